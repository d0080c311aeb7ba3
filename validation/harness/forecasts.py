"""What must hold of any fitted model under any scenario."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lapsekit.contract.forecast import Forecast
from lapsekit.contract.model import FittedModel
from lapsekit.contract.scenario import Scenario
from lapsekit.validation.harness.case import require

_ROUNDING = 1e-9
_LEVELS = (0.005, 0.5, 0.9, 0.99, 0.995)


def rates_in_range(fitted: FittedModel, scenario: Scenario) -> None:
    forecast = fitted.forecast(scenario)
    periods = scenario.periods(forecast.period)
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


def distribution_is_proper(fitted: FittedModel, scenario: Scenario) -> None:
    forecast = fitted.forecast(scenario)
    law = forecast.distribution
    if law is None:
        require(forecast.shocks, "It gives neither a distribution nor shocks.")
        return
    low = law.values.min()
    high = law.values.max()
    total = law.weights.sum()
    require(low >= -_ROUNDING and high <= 1 + _ROUNDING, f"It spans {low:.6g} to {high:.6g}.")
    require(law.weights.min() >= 0 and abs(total - 1) < 1e-9, f"Its weights sum to {total:.9g}.")
    require(forecast.uncertainty, "It does not say which uncertainty it holds.")


def mean_agrees(fitted: FittedModel, scenario: Scenario) -> None:
    forecast = fitted.forecast(scenario)
    if law := forecast.distribution:
        # A sample can miss an outcome as rare as a few in its number of draws.
        unseen = 5 / len(law.draws) / (forecast.policies or 1) if hasattr(law, "draws") else 0
        allowed = 6 * law.monte_carlo_error(lambda d: d.mean) + 1e-3 * forecast.mean + unseen
        require(
            abs(law.mean - forecast.mean) <= allowed + _ROUNDING,
            f"The distribution's mean is {law.mean:.6g}, and the rates give {forecast.mean:.6g}.",
        )


def var_rises_with_level(fitted: FittedModel, scenario: Scenario) -> None:
    forecast = fitted.forecast(scenario)
    for low, high in itertools.pairwise(_LEVELS if forecast.distribution else ()):
        below, above = forecast.var(low), forecast.var(high)
        require(below <= above, f"VaR is {below:.6g} at {low} and {above:.6g} at {high}.")


def tvar_at_least_var(fitted: FittedModel, scenario: Scenario) -> None:
    forecast = fitted.forecast(scenario)
    for level in _LEVELS if forecast.distribution else ():
        var, tvar = forecast.var(level), forecast.tvar(level)
        require(tvar >= var - _ROUNDING, f"At {level}, TVaR is {tvar:.6g} and VaR {var:.6g}.")


def responds_to_scenario(fitted: FittedModel, scenario: Scenario) -> None:
    base = fitted.forecast(scenario)
    if not _ROUNDING < base.mean < 0.5:
        return
    for what, changed in [
        ("a doubled multiplier", scenario.updated(multiplier=2 * scenario.multiplier)),
        ("one more year", scenario.updated(horizon=scenario.horizon + 1)),
    ]:
        mean = fitted.forecast(changed).mean
        require(mean > base.mean, f"With {what} the mean goes from {base.mean:.6g} to {mean:.6g}.")


def figures(forecast: Forecast) -> list[float]:
    tail = [forecast.var(), forecast.tvar(), forecast.var(0.5)] if forecast.distribution else []
    return [forecast.mean, *tail, *forecast.shocks.values(), *forecast.rates.tolist()]


def require_same(first: list[float], second: list[float], what: str) -> None:
    same = len(first) == len(second) and np.allclose(first, second, rtol=1e-10, atol=0)
    require(same, f"{what}, the mean, VaR and TVaR go from {first[:3]} to {second[:3]}.")


def same_seed_same_forecast(fitted: FittedModel, scenario: Scenario) -> None:
    first, second = (figures(fitted.forecast(scenario)) for _ in range(2))
    require_same(first, second, "On a second call")


def survives_saving(fitted: FittedModel, scenario: Scenario) -> None:
    loaded = type(fitted).from_json(fitted.to_json())
    before, after = (figures(model.forecast(scenario)) for model in (fitted, loaded))
    require_same(before, after, "After loading")
    require(
        loaded.summary() == fitted.summary(), "The parameters or findings differ after loading."
    )


@dataclass(frozen=True)
class ForecastRule:
    test: Callable[[FittedModel, Scenario], None]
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
        "VaR does not fall as the level rises.",
        "Return a plain Forecast, and let lapsekit take the quantiles.",
    ),
    ForecastRule(
        tvar_at_least_var,
        "TVaR is at least VaR.",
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
