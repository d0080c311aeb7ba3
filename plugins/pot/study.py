"""The paper's simulation study (section 2.4), with its four estimators."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

from lapsekit import ConvergenceError
from lapsekit.plugins.pot import gpd
from lapsekit.plugins.pot.additive import logistic, severity, stated
from lapsekit.toolkit import Floats, spread

__all__ = ["simulated_panel", "simulation_study"]

ESTIMATORS = ("classic", "joint threshold", "individual thresholds", "one by one")
_FEWEST_ALONE = 15


def simulated_panel(years: int = 20, seed: int = 0) -> pd.DataFrame:
    """Synthetic lognormal rates of 1,000 companies (equation 2.9), and each `true` 99.5% quantile."""
    x = np.repeat(np.r_[np.linspace(0.2, 0.4, 900), np.linspace(0.7, 0.8, 100)], years)
    t = np.tile(np.linspace(0, 0.1, years), 1000)
    mu, sigma = x + t - 3.5, 1.1 * x + 2 * t + 0.1
    value = np.random.default_rng(seed).lognormal(mu, sigma)
    company = np.repeat(np.arange(1000), years)
    true = np.exp(mu + sigma * ndtri(0.995))
    return pd.DataFrame({"company": company, "x": x, "t": t, "value": value, "true": true})


def _errors(
    rows: pd.DataFrame, threshold: "float | pd.Series[float]", terms: dict[str, int]
) -> Floats:
    """The relative error of the quantile at each excess."""
    rows = rows.assign(threshold=threshold, excess=rows["value"] - threshold)
    exceeds = (rows["excess"] > 0).to_numpy()
    peaks = rows.loc[exceeds]
    own = stated(peaks, (), terms)
    frequency = stated(rows, (), terms if (~exceeds).sum() > 3 else {})
    fit = severity(peaks, own, own, 0.0)
    rho = expit(
        frequency.matrix(peaks) @ logistic(frequency.matrix(rows), exceeds, frequency).estimate
    )
    cut = peaks["threshold"].to_numpy()
    quantile = np.fmax(gpd.quantile(0.995, cut, rho, fit.xi, fit.beta), cut)
    return np.asarray(np.abs(quantile / peaks["true"].to_numpy() - 1))


def _one_by_one(panel: pd.DataFrame, level: float) -> tuple[float, int]:
    errors, failed = [], 0
    for _, rows in panel.groupby("company"):
        if (1 - level) * len(rows) < _FEWEST_ALONE:
            return np.nan, 0
        try:
            errors.append(_errors(rows, rows["value"].quantile(level), {"t": 1}))
        except ConvergenceError:
            failed += 1
    return float(np.concatenate(errors).mean()), failed


def _run(
    years: int, levels: Sequence[float], estimators: Sequence[str], seed: int
) -> list[tuple[str, float, float, int]]:
    panel = simulated_panel(years, seed)
    found = []
    linear = {"x": 1, "t": 1}
    for level in levels:
        joint = panel["value"].quantile(level)
        own = panel.groupby("company")["value"].transform("quantile", level)
        for name in estimators:
            if name == "one by one":
                found.append((name, level, *_one_by_one(panel, level)))
            else:
                errors = _errors(
                    panel,
                    own if name == "individual thresholds" else joint,
                    {} if name == "classic" else linear,
                )
                found.append((name, level, float(errors.mean()), 0))
    return found


def simulation_study(
    years: int = 20,
    runs: int = 30,
    levels: Sequence[float] = (0.0, 0.3, 0.6, 0.9),
    estimators: Sequence[str] = ESTIMATORS,
    seed: int = 0,
) -> pd.DataFrame:
    """Table 1: the mean relative `error` of the 99.5% quantile, by estimator and threshold."""
    seeds = np.random.default_rng(seed).integers(2**31, size=runs).tolist()
    rows = [row for run in spread(partial(_run, years, levels, estimators), seeds) for row in run]
    table = pd.DataFrame(rows, columns=["estimator", "threshold", "error", "failed"])
    grouped = table.groupby(["estimator", "threshold"], sort=False)
    return grouped.agg(error=("error", "mean"), se=("error", "sem"), failed_fits=("failed", "sum"))
