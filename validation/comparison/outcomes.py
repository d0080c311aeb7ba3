"""One forecast beside what happened."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd

from lapsekit.basics.arrays import Floats
from lapsekit.basics.errors import Finding, LapsekitError
from lapsekit.contract.forecast import Forecast
from lapsekit.contract.model import FittedModel
from lapsekit.contract.scenario import Scenario
from lapsekit.risk.distributions import Distribution
from lapsekit.validation.comparison import scores
from lapsekit.validation.comparison.calibration import Placing
from lapsekit.validation.comparison.folds import Fold
from lapsekit.validation.comparison.targets import DRAWS_TO_PLACE, Target

#: Scores by policy and by segment take at most this many rows, evenly spaced.
_MOST_ROWS = 100_000
_YEAR_BANDS = [0, 1, 2, 5, 10, np.inf], ["1", "2", "3-5", "6-10", "11+"]


@dataclass(frozen=True, eq=False)
class Outcome:
    """`segments` has the actual and the expected lapses of each level of each category."""

    origin: date
    start: date
    horizon: float
    forecast: Forecast
    rates: Floats
    actual_rates: Floats
    actual: float
    brier: float | None = None
    concordance: float | None = None
    segments: pd.DataFrame | None = None
    findings: tuple[Finding, ...] = ()

    @property
    def law(self) -> Distribution | None:
        return self.forecast.distribution


def sound_forecast(fitted: FittedModel, scenario: Scenario) -> Forecast:
    """The forecast, unless it holds something that is no rate and must not be shown as one."""
    forecast = fitted.forecast(scenario)
    values = [*forecast.rates, *forecast.shocks.values(), forecast.mean]
    if forecast.distribution is not None:
        values += forecast.distribution.values[[0, -1]].tolist()
    if not all(-1e-9 <= value <= 1 + 1e-9 for value in values):
        raise LapsekitError("Its forecast holds a rate outside 0 to 1.")
    if len(forecast.rates) != scenario.periods(forecast.period):
        raise LapsekitError("Its forecast does not have one rate for each period of the horizon.")
    return forecast


def outcomes(fitted: FittedModel, fold: Fold, seed: int) -> list[Outcome]:
    found = []
    for target in fold.targets:
        forecast = sound_forecast(fitted, target.scenario(seed))
        each = None
        rows = _scored_rows(target)
        if len(rows) and "policy_probabilities" in fitted.capabilities():
            each = fitted.policy_probabilities(target.portfolio.take(rows), target.horizon)
        findings = fold.new_levels if each is not None else ()
        found.append(replace(outcome(forecast, fold, target, each), findings=findings))
    return found


def placings(
    fitted: FittedModel, fold: Fold, seed: int, scored: Sequence[Outcome]
) -> list[Placing]:
    """Where each outcome of a fold fell in its forecast. `scored` are the forecasts that are made."""
    laws = [(outcome.law, outcome.actual) for outcome in scored]
    in_periods = fold.training.period.months % fitted.period.months == 0
    for target in (*fold.targets * (not scored), *fold.by_period * in_periods):
        scenario = target.scenario(seed, draws=min(target.draws, DRAWS_TO_PLACE))
        laws.append((sound_forecast(fitted, scenario).distribution, target.share))
        if laws[-1][0] is None:  # a stress
            break
    return [Placing(fold.origin, scores.pit(law, actual)) for law, actual in laws if law]


def _scored_rows(target: Target) -> Floats:
    seen = np.empty(0, int) if target.lapses is None else np.flatnonzero(~np.isnan(target.lapses))
    return seen[:: len(seen) // _MOST_ROWS + 1]


def outcome(forecast: Forecast, fold: Fold, target: Target, each: Floats | None = None) -> Outcome:
    """Without a probability for `each` policy, every segment is given the portfolio's rate."""
    rates = forecast.rates_by(fold.training.period)
    whole = fold.origin, target.start, target.horizon, forecast, rates, target.rates, target.share
    if target.lapses is None or not len(rows := _scored_rows(target)):
        return Outcome(*whole)
    portfolio = target.portfolio.take(rows)
    lapses = target.lapses[rows]
    count = portfolio["count"].to_numpy()
    expected = count * (forecast.mean if each is None else each)
    by = {name: portfolio[name] for name in fold.training.categories}
    if fold.training.has_durations:
        by["policy year"] = pd.cut(
            portfolio["duration"], _YEAR_BANDS[0], labels=_YEAR_BANDS[1], right=False
        )
    segments = _segments(by, lapses, expected)
    if each is None:
        return Outcome(*whole, segments=segments)
    return Outcome(
        *whole, scores.brier(each, lapses, count), scores.concordance(each, lapses, count), segments
    )


def _segments(by: "dict[str, pd.Series[str]]", lapses: Floats, expected: Floats) -> pd.DataFrame:
    rows: list[Sequence[object]] = []
    for name, column in by.items():
        codes, levels = column.cat.codes.to_numpy(), column.cat.categories
        held, actual, due = (np.bincount(codes, v, len(levels)) for v in (None, lapses, expected))
        rows += [(name, str(levels[k]), actual[k], due[k]) for k in np.flatnonzero(held).tolist()]
    return pd.DataFrame(rows, columns=["column", "level", "actual", "expected"])
