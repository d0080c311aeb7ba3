"""What must hold of any fitted model under any scenario."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lapsekit.contract.forecast import Forecast
from lapsekit.contract.model import FittedModel
from lapsekit.contract.scenario import Scenario
from lapsekit.risk.distributions import Distribution
from lapsekit.validation.harness.case import Skip, require

_ROUNDING = 1e-9
#: With this many lapses expected, and as many policies staying, chance alone spreads the outcome.
_SOME_LAPSES = 10
_LEVELS = (0.005, 0.5, 0.9, 0.99, 0.995)


@dataclass(frozen=True, eq=False)
class Forecasting:
    """A fit under a scenario. Its forecast is made once."""

    fitted: FittedModel
    scenario: Scenario

    @cached_property
    def forecast(self) -> Forecast:
        return self.fitted.forecast(self.scenario)

    @property
    def law(self) -> Distribution:
        if self.forecast.distribution is None:
            raise Skip("It gives stresses, and no distribution.")
        return self.forecast.distribution


def rates_in_range(own: Forecasting) -> None:
    forecast = own.forecast
    periods = own.scenario.periods(forecast.period)
    require(
        forecast.rates.shape == forecast.in_force.shape == (periods,),
        f"There are {forecast.rates.size} rates for {periods} periods.",
    )
    for what, values in [
        ("A rate", list(forecast.rates)),
        ("A share in force", list(forecast.in_force)),
        ("The mean", [forecast.mean]),
        ("A shocked share", list(forecast.shocks.values())),
    ]:
        for value in values:
            require(-_ROUNDING <= value <= 1 + _ROUNDING, f"{what} is {value:.6g}.")


def distribution_is_proper(own: Forecasting) -> None:
    forecast = own.forecast
    require(forecast.distribution or forecast.shocks, "It gives no distribution and no shocks.")
    law = own.law
    low = law.values.min()
    high = law.values.max()
    total = law.weights.sum()
    require(low >= -_ROUNDING and high <= 1 + _ROUNDING, f"It spans {low:.6g} to {high:.6g}.")
    require(law.weights.min() >= 0 and abs(total - 1) < 1e-9, f"Its weights sum to {total:.9g}.")
    require(forecast.uncertainty, "It does not say which uncertainty it holds.")


def mean_agrees(own: Forecasting) -> None:
    forecast, law = own.forecast, own.law
    # A sample can miss an outcome as rare as a few in its number of draws.
    unseen = 5 / len(law.draws) / (forecast.policies or 1) if hasattr(law, "draws") else 0
    allowed = 6 * law.monte_carlo_error(lambda d: d.mean) + 1e-3 * forecast.mean + unseen
    require(
        abs(law.mean - forecast.mean) <= allowed + _ROUNDING,
        f"The distribution's mean is {law.mean:.6g}, and the rates give {forecast.mean:.6g}.",
    )


def var_rises_with_level(own: Forecasting) -> None:
    forecast, mean = own.forecast, own.law.mean
    for low, high in itertools.pairwise(_LEVELS):
        below, above = forecast.var(low), forecast.var(high)
        require(below <= above, f"VaR is {below:.6g} at {low} and {above:.6g} at {high}.")
    if (forecast.policies or 0) * min(mean, 1 - mean) >= _SOME_LAPSES:
        median = forecast.var(0.5)
        require(
            forecast.var() > median or median == 1, f"VaR is no more than the median, {median:.6g}."
        )


def tvar_at_least_var(own: Forecasting) -> None:
    forecast, law = own.forecast, own.law
    for level in _LEVELS:
        var, tvar = forecast.var(level), forecast.tvar(level)
        require(tvar >= var - _ROUNDING, f"At {level}, TVaR is {tvar:.6g} and VaR {var:.6g}.")
        tail = var + law.weights @ np.maximum(law.values - var, 0) / (1 - level)
        require(abs(tvar - tail) < 1e-6, f"At {level}, TVaR is {tvar:.6g} and the tail {tail:.6g}.")


def responds_to_scenario(own: Forecasting) -> None:
    base, scenario = own.forecast, own.scenario
    if not _ROUNDING < base.mean < 0.5:
        raise Skip("It expects no lapses, or so many that more need not show.")
    for what, changed in [
        ("a doubled multiplier", scenario.updated(multiplier=2 * scenario.multiplier)),
        ("one more year", scenario.updated(horizon=scenario.horizon + 1)),
    ]:
        mean = own.fitted.forecast(changed).mean
        require(mean > base.mean, f"With {what} the mean goes from {base.mean:.6g} to {mean:.6g}.")


def figures(forecast: Forecast) -> list[float]:
    tail = [forecast.var(), forecast.tvar(), forecast.var(0.5)] if forecast.distribution else []
    return [forecast.mean, *tail, *forecast.shocks.values(), *forecast.rates.tolist()]


def require_same(first: list[float], second: list[float], what: str) -> None:
    same = len(first) == len(second) and np.allclose(first, second, rtol=1e-10, atol=0)
    require(same, f"{what}, the mean, VaR and TVaR go from {first[:3]} to {second[:3]}.")


def same_seed_same_forecast(own: Forecasting) -> None:
    first, second = figures(own.forecast), figures(own.fitted.forecast(own.scenario))
    require_same(first, second, "On a second call")


def survives_saving(own: Forecasting) -> None:
    fitted = own.fitted
    loaded = type(fitted).from_json(fitted.to_json())
    require_same(figures(own.forecast), figures(loaded.forecast(own.scenario)), "After loading")
    require(
        loaded.summary() == fitted.summary(), "The parameters or findings differ after loading."
    )


@dataclass(frozen=True)
class ForecastRule:
    test: Callable[[Forecasting], None]
    rule: str
    fix: str


#: Together these say that a forecast can be shown at all.
SOUNDNESS = (
    ForecastRule(
        rates_in_range,
        "There is a rate for each period, and rates lie in [0, 1].",
        "Scale the force of lapse, not the rate, and compound periods instead of adding them.",
    ),
    ForecastRule(
        distribution_is_proper,
        "The distribution is a proper law on [0, 1], and says which uncertainty it holds.",
        "Give the share of the opening portfolio, not a count, and cap it by depletion.",
    ),
    ForecastRule(
        mean_agrees,
        "The distribution's mean is the rates' mean, to 0.1% and Monte Carlo error.",
        "Derive both from one model. A shock on the log scale needs centring.",
    ),
)
RULES = (
    *SOUNDNESS,
    ForecastRule(
        var_rises_with_level,
        "VaR never falls as the level rises, and a bad year is worse than the median one.",
        "Draw the lapses of the policies, and let lapsekit take the quantiles.",
    ),
    ForecastRule(
        tvar_at_least_var,
        "TVaR is at least VaR, and is the mean of the distribution's tail.",
        "Return a plain Forecast, and let lapsekit take the measures.",
    ),
    ForecastRule(
        responds_to_scenario,
        "A higher multiplier and a longer horizon each give more lapses.",
        "Use scenario.multiplier and scenario.periods(), or raise Unsupported.",
    ),
    ForecastRule(
        same_seed_same_forecast,
        "The same seed gives the same forecast.",
        "Draw only from numpy.random.default_rng(scenario.seed).",
    ),
    ForecastRule(
        survives_saving,
        "A saved and loaded model gives the same forecast.",
        "Keep all state in fields, and store them unrounded.",
    ),
)
