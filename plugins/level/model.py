"""`level`: another model's expected rates, at a calendar level that wanders."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from pydantic import Field

from lapsekit import (
    Ensemble,
    Experience,
    FittedModel,
    Forecast,
    InputError,
    Model,
    Parameter,
    Scenario,
    Unsupported,
    Wrapper,
    installed,
)
from lapsekit.extension.members import Stored, member
from lapsekit.toolkit import (
    Array,
    DriftingLevel,
    Expectation,
    Floats,
    LayeredModel,
    against_expected,
    corrected,
    drawing,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: What the fit within has found that holds for the level's forecast too.
_PASSED_ON = (
    "leak_in_formula",
    "point_masses",
    "point_masses_of_other_exits",
    "durations_not_seen",
)


class FittedLevel(FittedModel):
    state_format = 2

    base: Stored
    level: DriftingLevel
    policies: float
    history: Array
    """A row a past period: its middle in years, its factor, and the level then."""

    @classmethod
    def migrate(cls, state: dict[str, Any], stored_format: int) -> dict[str, Any]:
        level = {key: state.pop(key) for key in ("belief", "season", "end")}
        fault = "took the rhythm of anniversaries for a move of the level, and knew no maturities"
        return corrected(state, fault) | {"level": level}

    def segments(self) -> dict[str, dict[str, float]]:
        return self.base.fitted.segments()

    def project(self, scenario: Scenario) -> Forecast:
        """Only the expected rates are the other model's, so no shock of its own is counted again."""
        within = self.base.fitted
        if isinstance(within, LayeredModel):
            expectation = within.expectation(scenario)
        else:
            expectation = Expectation(within.best_estimate(scenario))
        best = expectation.best
        if best.period != self.period:
            raise Unsupported(
                f"The model within works by {best.period}, and the data by {self.period}."
            )
        policies = best.policies or scenario.policies or max(round(self.policies), 1)
        best = replace(best, policies=policies, count=None, shocks={})
        return replace(expectation, best=best).forecast(scenario, level=self.level)

    def lapse_table(self) -> pd.DataFrame:
        table = self.base.fitted.lapse_table()
        factor = self.level.factors(Scenario(draws=20_000), self.period).mean()
        return table.assign(rate=1 - (1 - table["rate"]) ** factor)

    def policy_probabilities(self, portfolio: pd.DataFrame, horizon: float = 1.0) -> Floats:
        """The other model's, at the one level that gives the portfolio its best estimate."""
        from scipy.optimize import brentq

        within = self.base.fitted.policy_probabilities(portfolio, horizon)
        force = -np.log1p(-np.minimum(within, 1 - 1e-12))
        mean = self.project(Scenario(portfolio=portfolio, horizon=horizon, draws=5000)).mean

        def at(log_factor: float) -> Floats:
            return np.asarray(-np.expm1(-np.exp(log_factor) * force))

        def excess(log_factor: float) -> float:
            return float(np.average(at(log_factor), weights=portfolio.get("count"))) - mean

        return at(brentq(excess, -9, 9, xtol=1e-8) if excess(-9) < 0 < excess(9) else 0)

    def figures(self) -> dict[str, Figure]:
        time, factor, level = self.history.T
        with drawing.panels(height=1.9) as (figure, [axes]):
            axes.plot(time, factor, "o", color=drawing.INK, ms=3, label="actual over expected")
            axes.plot(time, level, color=drawing.BLUE, label="level, as known then")
            axes.locator_params(axis="x", integer=True)
            axes.xaxis.set_major_formatter("{x:.0f}")
            figure.legend(loc="outside upper right", ncols=2)
        return {f"Lapses against those that {self.base.model} expects, by {self.period}.": figure}


class Level(Wrapper):
    """A stochastic calendar level around another model, or around one rate for all policies.

    The level, its trend, its seasons and how far it wanders are estimated from actual over
    expected lapses. `NAME_level` is short for this model around NAME.
    """

    name = "level"
    fitted = FittedLevel

    model: str = "all_history"
    """The model within. It must give probabilities for single policies, and have no drivers."""
    settings: dict[str, Any] = Field(default_factory=dict)
    """Its settings."""

    @classmethod
    def around(cls, model: Model) -> Self | None:
        if isinstance(model, cls) or "policy_probabilities" not in model.fitted.capabilities():
            return None
        return cls(model=model.name, settings=model.model_dump(mode="json", exclude_defaults=True))

    def fit(self, experience: Experience) -> FittedLevel:
        models = installed().models
        if self.model in models and issubclass(models[self.model], Level | Ensemble):
            raise InputError(f"A level cannot go around '{self.model}'. Name another model.")
        # A naive rate would leave the anniversaries for the level to explain.
        naive = {} if self.model in models else {"point_masses": True}
        model = member(self.model, experience, naive | self.settings)
        return self.fit_around(model, model.fit(experience), experience)

    def fit_around(self, model: Model, fitted: FittedModel, experience: Experience) -> FittedLevel:
        if self.around(model) is None or fitted.drivers:
            raise Unsupported(
                "A level needs probabilities for single policies and no market drivers, which "
                f"'{model.name}' does not offer."
            )
        past = against_expected(fitted, experience)
        level, history = DriftingLevel.fit(past, experience.period, experience.end)
        estimates = {"level": np.exp(history.filtered[-1]), **level.estimates}
        shown = np.column_stack([history.time, np.exp(history.actual), np.exp(history.filtered)])
        return FittedLevel(
            period=experience.period,
            parameters={name: Parameter(estimate=value) for name, value in estimates.items()},
            diagnostics={
                "periods": int(history.informative.sum()),
                "seasonal_range": float(np.ptp(level.season)),
            },
            assumptions=(
                f"Policies differ as {model.name} has it, and one factor moves all their forces of lapse.",
                "The factor's uncertainty replaces that model's own, so no shock is counted twice.",
            ),
            limits=(
                "With few years of data, the chance of a spike or a jump is mostly the prior's.",
                "The tail extends the past's moves. It knows no run on the insurer.",
            ),
            findings=tuple(finding for finding in fitted.findings if finding.code in _PASSED_ON),
            base=Stored.of(model, fitted),
            level=level,
            policies=experience.in_force()["count"].sum(),
            history=shown[history.informative],
        )
