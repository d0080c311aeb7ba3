"""The additive models for rho, xi and nu, and the paper's forward selection among them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd
from pydantic import Field
from scipy.linalg import block_diag
from scipy.special import chdtrc, expit

from lapsekit import ConvergenceError, InputError
from lapsekit.plugins.pot import gpd
from lapsekit.toolkit import (
    Array,
    Bools,
    Floats,
    Maximum,
    State,
    maximise,
    natural_spline,
    quantile_knots,
    roughness,
)

#: A term is tried only while each coefficient has this many observations.
_ROWS_A_TERM = 15


class Predictor(State):
    """An intercept and a natural spline in each covariate. Two knots make a straight line."""

    knots: dict[str, Array] = Field(default_factory=dict)

    def adding(self, rows: pd.DataFrame, name: str, df: int) -> Self:
        knots = quantile_knots(_values(rows, name), df)
        return type(self)(knots={**self.knots, name: knots}) if len(knots) > 1 else self

    def matrix(self, rows: pd.DataFrame) -> Floats:
        splines = [natural_spline(_values(rows, name), knots) for name, knots in self.knots.items()]
        return np.column_stack([np.ones(len(rows)), *splines])

    def penalty(self, smoothing: float) -> Floats:
        if not smoothing:
            return np.zeros((self.size, self.size))
        return np.asarray(
            smoothing * block_diag(np.zeros((1, 1)), *map(roughness, self.knots.values()))
        )

    @property
    def size(self) -> int:
        return 1 + sum(len(knots) - 1 for knots in self.knots.values())

    def labels(self) -> list[tuple[str, float]]:
        """Each coefficient's name, and what turns a straight line's into an effect per unit."""
        labels = [("intercept", 1.0)]
        for name, knots in self.knots.items():
            if len(knots) == 2:
                labels.append((name, 1 / (knots[1] - knots[0])))
            else:
                labels += [(f"{name} at knot {k}", 1.0) for k in range(1, len(knots))]
        return labels

    def __str__(self) -> str:
        return (
            " + ".join(
                n if len(k) == 2 else f"ns({n}, {len(k) - 1})" for n, k in self.knots.items()
            )
            or "1"
        )


def _values(rows: pd.DataFrame, name: str) -> Floats:
    is_numeric = name in rows and rows[name].dtype.kind in "iuf"
    if not is_numeric or np.isnan(values := rows[name].to_numpy(dtype=float)).any():
        raise InputError(
            f"'{name}' must be a column with a number in every row. Add it, or leave it out."
        )
    return values


def logistic(x: Floats, exceeds: Bools, predictor: Predictor, smoothing: float = 0.0) -> Maximum:
    rough = predictor.penalty(smoothing)

    def objective(b: Floats) -> tuple[float, Floats, Floats]:
        odds = x @ b
        p = expit(odds)
        value = exceeds @ odds - np.logaddexp(0, odds).sum()
        return (
            float(value - b @ rough @ b / 2),
            (exceeds - p) @ x - rough @ b,
            (x.T * (p * (1 - p))) @ x + rough,
        )

    names = [f"{name} on the chance of exceeding" for name, _ in predictor.labels()]
    return maximise(
        objective, np.zeros(len(names)), names, np.ones(len(names)), np.zeros(len(names))
    )


def severity(
    rows: pd.DataFrame,
    xi: Predictor,
    nu: Predictor,
    smoothing: float,
    near: gpd.Severity | None = None,
) -> gpd.Severity:
    """Starting from a smaller model's fit, a larger one can only gain likelihood."""
    a, b, start = xi.matrix(rows), nu.matrix(rows), None
    if near:
        start = np.r_[np.linalg.lstsq(a, near.xi)[0], np.linalg.lstsq(b, near.nu)[0]]
    penalty = block_diag(xi.penalty(smoothing), nu.penalty(smoothing)) if smoothing else None
    return gpd.fit(rows["excess"].to_numpy(), a, b, penalty, start)


#: From a predictor to its log-likelihood and its degrees of freedom.
Judge = Callable[[Predictor], tuple[float, float]]


@dataclass
class Selection:
    """Each candidate enters as a line, then as the spline at which AIC stops falling, if a
    likelihood-ratio test says so. `steps` and `curves` keep what was tried."""

    candidates: Sequence[str]
    significance: float
    max_df: int
    steps: list[dict[str, Any]] = field(default_factory=list)
    curves: list[dict[str, Any]] = field(default_factory=list)

    def choose(
        self, parameter: str, rows: pd.DataFrame, base: Predictor, judge: Judge
    ) -> Predictor:
        chosen, fit = base, judge(base)
        self._note(parameter, base, fit, None)
        for name in (name for name in self.candidates if name not in base.knots):
            tried: list[tuple[Predictor, tuple[float, float]]] = []
            for df in range(1, self.max_df + 1):
                larger = chosen.adding(rows, name, df)
                if larger.size != chosen.size + df or larger.size * _ROWS_A_TERM > len(rows):
                    break
                try:
                    found = judge(larger)
                except ConvergenceError:
                    self.steps.append(self._row(parameter, larger, None, None, "did not converge"))
                    break
                self.curves.append(
                    {"parameter": parameter, "term": name, "df": df, "aic": _aic(found)}
                )
                if tried and _aic(found) >= _aic(tried[-1][1]):
                    break
                tried.append((larger, found))
            for larger, found in tried[:1] + tried[1:][-1:]:
                p = float(chdtrc(max(found[1] - fit[1], 1e-3), max(2 * (found[0] - fit[0]), 0)))
                self._note(parameter, larger, found, p)
                if p < self.significance:
                    chosen, fit = larger, found
        return chosen

    def _note(
        self, parameter: str, predictor: Predictor, fit: tuple[float, float], p: float | None
    ) -> None:
        outcome = "start" if p is None else "kept" if p < self.significance else "rejected"
        self.steps.append(self._row(parameter, predictor, _aic(fit), p, outcome))

    @staticmethod
    def _row(
        parameter: str, predictor: Predictor, aic: float | None, p: float | None, outcome: str
    ) -> dict[str, Any]:
        return {
            "parameter": parameter,
            "model": str(predictor),
            "aic": aic,
            "p_value": p,
            "outcome": outcome,
        }


def _aic(fit: tuple[float, float]) -> float:
    return 2 * (fit[1] - fit[0])


def stated(
    rows: pd.DataFrame, controls: Sequence[str], terms: Mapping[str, int] | None
) -> Predictor:
    predictor = Predictor()
    for name, df in {**dict.fromkeys(controls, 1), **(terms or {})}.items():
        predictor = predictor.adding(rows, name, df)
    return predictor
