"""The one-year loss of own funds against a full nested simulation.

A book of 60,000 policies has eight years of quarterly lapses. Each outer year is drawn from its
fitted `level` model, policy counts and all. The model is then fitted again with that year added,
and each model point is projected again with its own lapses and the new table. Nothing is regressed
or interpolated.

Usage: python examples/one_year_study.py [YEARS [SEED]]
"""

import sys

import numpy as np
import pandas as pd

import lapsekit
from lapsekit.extension.members import member
from lapsekit.plugins.solvency.capital import SolvencyII
from lapsekit.plugins.solvency.one_year import one_year_loss

QUARTERS, POLICIES = 32, 60_000
#: A year is refitted if its lapses, or its last quarter's, are in this top share, or else one in so many.
HIGH, THINNING = 0.02, 100
POINTS = pd.DataFrame(
    {
        "product": ["term", "endowment"],
        "age": [35, 45],
        "term": [20, 15],
        "duration": [2, 6],
        "sum_assured": [150_000, 20_000],
        "premium": [520, 1350],
        "count": [40_000, 20_000],
    }
)


def history():
    """A quarterly rate of 1.5% that walks by 8% a year, with noise of 5% a quarter."""
    rng = np.random.default_rng(0)
    logs = rng.normal(0, 0.04, QUARTERS).cumsum() + rng.normal(0, 0.05, QUARTERS)
    return rng.binomial(POLICIES, 0.015 * np.exp(logs)), np.full(QUARTERS, POLICIES)


def fitted_to(lapses, exposure):
    periods = pd.period_range("2016Q1", periods=len(lapses), freq="Q").astype(str)
    cells = pd.DataFrame({"period": periods, "exposure": exposure, "lapses": lapses})
    data = lapsekit.read(cells)
    return member("level", data).fit(data)


def valued(fitted):
    return SolvencyII(
        points=POINTS,
        curve=pd.DataFrame({"maturity": [50], "rate": [0.02]}),
        mortality=pd.DataFrame({"age": np.arange(100), "q": 5e-5 * 1.09 ** np.arange(100)}),
        basis={"expense": 40, "guaranteed_rate": 0.01},
    ).value(fitted)[0]


def outer_years(fitted, years, seed):
    """Lapses by quarter, model point and year."""
    rng = np.random.default_rng([seed, 9])
    force = -np.log1p(-fitted.base.fitted.lapse_table()["rate"].iloc[0]) / 4
    factors = fitted.level.factors(lapsekit.Scenario(draws=years, seed=seed + 1), fitted.period)
    in_force, lapses = POINTS[["count"]].to_numpy(), []
    for factor in factors[:, rng.permutation(years)]:
        lapses.append(rng.binomial(in_force, -np.expm1(-force * factor)))
        in_force = in_force - lapses[-1]
    return np.array(lapses)


def refitted_rate(year):
    """The table's rate, once the model has seen these four quarters too."""
    lapses, exposure = history()
    in_force = POLICIES - np.cumsum(year) + year
    return fitted_to(np.r_[lapses, year], np.r_[exposure, in_force]).lapse_table()["rate"].iloc[0]


def nested_losses(valuation, lapses, rates, mean_rate):
    """The table holds the mean of the refitted `rates`, so that the mean revision is nil."""
    later = np.log1p(-rates) / np.log1p(-mean_rate)
    shares = lapses.sum(axis=0) / POINTS[["count"]].to_numpy()
    coming = -np.log1p(-shares) / valuation.year_force[:, None]
    return sum(
        valuation.revalued(list(zip(own, later, strict=True)))[:, point]
        for point, own in enumerate(coming)
    )


def stratified(lapses):
    """The years to refit, and how many each stands for. None is ruled out, so there is no bias."""
    ranks = [pd.Series(own).rank(pct=True) for own in (lapses.sum(axis=0), lapses[-1])]
    is_high = np.maximum(*ranks).to_numpy() > 1 - HIGH
    chosen = np.flatnonzero(is_high | (np.arange(len(is_high)) % THINNING == 0))
    return chosen, np.where(is_high[chosen], 1.0, THINNING)


def main(years=100_000, seed=0):
    fitted = fitted_to(*history())
    valuation = valued(fitted)
    lapses = outer_years(fitted, years, seed)
    chosen, weights = stratified(lapses.sum(axis=1))
    lapses = lapses[..., chosen]
    rates = np.array([refitted_rate(year) for year in lapses.sum(axis=1).T])
    losses = nested_losses(valuation, lapses, rates, np.average(rates, weights=weights))

    def quantile(level, among=slice(None)):
        law = lapsekit.Distribution(losses[among], weights[among] / weights[among].sum())
        return law.quantile(level)

    for level in (0.99, 0.995, 0.999):
        own = one_year_loss(fitted, valuation, level, seed)[0]
        batches = [quantile(level, chosen * 10 // years == batch) for batch in range(10)]
        print(
            f"{level:.1%}: nested {quantile(level):,.0f} +/- {np.std(batches, ddof=1) / 10**0.5:,.0f}, "
            f"lapsekit {own['scr']:,.0f} +/- {own['standard_error']:,.0f}"
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
