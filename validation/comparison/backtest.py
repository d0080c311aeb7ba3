"""One model against the folds."""

import warnings
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from lapsekit.arrays import Floats
from lapsekit.contract.forecast import Forecast
from lapsekit.contract.model import FittedModel, Model
from lapsekit.contract.scenario import Scenario
from lapsekit.data.periods import Period
from lapsekit.errors import LapsekitError, LapsekitWarning, explain
from lapsekit.validation.comparison import scores
from lapsekit.validation.comparison.folds import Fold, Target

#: The quantiles kept of each forecast. The outer two bound the interval whose coverage is scored.
FAN = (0.05, 0.25, 0.5, 0.75, 0.95)


@dataclass(frozen=True, eq=False)
class Outcome:
    """One forecast beside what happened. A stress has no `fan` and no `crps`."""

    start: date
    horizon: float
    rates: Floats
    actual_rates: Floats
    mean: float
    actual: float
    fan: tuple[float, ...] | None
    crps: float | None


@dataclass(frozen=True, eq=False)
class Backtest:
    """Outcomes in time order. A model that failed in any fold has none, and an `error`."""

    outcomes: tuple[Outcome, ...] = ()
    error: str | None = None

    @property
    def crps(self) -> float | None:
        return _mean([outcome.crps for outcome in self.outcomes])

    def scores(self) -> dict[str, float | None]:
        if not self.outcomes:
            return dict.fromkeys(["mare", "crps", "coverage"])
        expected = np.concatenate([outcome.rates for outcome in self.outcomes])
        actual = np.concatenate([outcome.actual_rates for outcome in self.outcomes])
        covered = [
            o.fan[0] - 1e-12 <= o.actual <= o.fan[-1] + 1e-12 if o.fan else None
            for o in self.outcomes
        ]
        return {
            "mare": scores.mean_absolute_relative_error(expected, actual),
            "crps": self.crps,
            "coverage": _mean(covered),
        }

    def summary(self) -> dict[str, Any]:
        forecasts = [
            {
                "start": str(o.start),
                "mean": o.mean,
                "actual": o.actual,
                "interval": o.fan and [o.fan[0], o.fan[-1]],
                "crps": o.crps,
                "rates": o.rates.tolist(),
                "actual_rates": o.actual_rates.tolist(),
            }
            for o in self.outcomes
        ]
        return {**self.scores(), "error": self.error, "forecasts": forecasts}


def _mean(values: list[Any]) -> float | None:
    return None if not values or None in values else float(np.mean(values))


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


def backtest(model: Model, plan: list[Fold], seed: int) -> Backtest:
    outcomes = []
    for fold in plan:
        try:
            outcomes += run_fold(model, fold, seed)
        except (Exception, SystemExit) as error:
            return Backtest(error=f"It failed on the data up to {fold.origin}: {explain(error)}")
    return Backtest(tuple(outcomes))


def run_fold(model: Model, fold: Fold, seed: int) -> list[Outcome]:
    """Fit on what was known at the origin, and answer the fold's questions."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", LapsekitWarning)  # the final fit gives each doubt once
        fitted = model.fit(fold.training)
        return [
            _outcome(sound_forecast(fitted, target.scenario(seed)), target, fold.training.period)
            for target in fold.targets
        ]


def _outcome(forecast: Forecast, target: Target, period: Period) -> Outcome:
    law = forecast.distribution
    return Outcome(
        target.start,
        target.horizon,
        forecast.rates_by(period),
        target.rates,
        forecast.mean,
        target.share,
        None if law is None else tuple(law.quantile(level) for level in FAN),
        None if law is None else scores.crps(law, target.share),
    )
