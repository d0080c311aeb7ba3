"""`level`: another model's expected rates, at a calendar level that wanders."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self, TypeGuard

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
    Period,
    Scenario,
    Unsupported,
    Wrapper,
    installed,
)
from lapsekit.extension.members import Stored, member
from lapsekit.toolkit import (
    Array,
    CompanyLevels,
    DriftingLevel,
    Expectation,
    Expecting,
    Filtered,
    Floats,
    LayeredModel,
    Layers,
    LevelPrior,
    Past,
    Ratios,
    asked_companies,
    corrected,
    drawing,
    duration_table,
    prior_weights,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: Alone, a level goes around one rate for all policies.
_NO_MODEL = "all_history"
_LIMITS = (
    "With few years of data, the chance of a spike or a jump is mostly the prior's.",
    "The tail extends the past's moves. It knows no run on the insurer.",
)
#: What the fit within has found that holds for the level's forecast too.
_PASSED_ON = (
    "leak_in_formula",
    "point_masses",
    "point_masses_of_other_exits",
    "durations_not_seen",
)


def _is_a_base(fitted: FittedModel) -> TypeGuard[LayeredModel]:
    """Whether its expected rates are those of a base and a market layer."""
    if not isinstance(fitted, LayeredModel):
        return False
    layers = fitted.layers(Scenario())
    return not (layers.level or layers.crisis)


class FittedLevel(FittedModel):
    state_format = 2

    base: Stored | None = None
    level: DriftingLevel | None = None
    """Of the whole book. A panel that has only rates has neither."""
    policies: float = 0.0
    history: Array = Field(default=(), validate_default=True)
    """A row a past period: its middle in years, its factor, and the level then."""
    companies: CompanyLevels | None = None

    @classmethod
    def migrate(cls, state: dict[str, Any], stored_format: int) -> dict[str, Any]:
        level = {key: state.pop(key) for key in ("belief", "season", "end")}
        fault = "took the rhythm of anniversaries for a move of the level, and knew no maturities"
        return corrected(state, fault) | {"level": level}

    @property
    def prior(self) -> LevelPrior:
        """What a panel says of any insurer's level. Give it to `lapsekit.read` as `prior`."""
        if self.companies is None or self.companies.vintage is None:
            raise Unsupported(
                "A prior takes a fit of level to a panel of 20 company-years or more."
            )
        return self.companies.prior(f"A panel of {len(self.companies.histories)} companies")

    @property
    def _book(self) -> tuple[FittedModel, DriftingLevel]:
        """The model within, and the level around it."""
        if self.base is None or self.level is None:
            raise Unsupported("A panel of rates has no policies. Forecast a company of it.")
        return self.base.fitted, self.level

    def _layers(self, within: LayeredModel, scenario: Scenario) -> Layers:
        return replace(within.layers(scenario), level=self.level)

    def segments(self) -> dict[str, dict[str, float]]:
        own = self.base.fitted.segments() if self.base else {}
        return own | ({"company": self.companies.in_force} if self.companies else {})

    def project(self, scenario: Scenario) -> Forecast:
        """Only the expected rates are the other model's, so no shock of its own is counted again."""
        if self.companies and (
            self.base is None or asked_companies(scenario, self.companies.histories)[0]
        ):
            return self.companies.forecast(scenario)
        within, level = self._book
        if _is_a_base(within):
            expectation = within.expectation(scenario, self._layers(within, scenario))
        else:
            expectation = Expectation(within.best_estimate(scenario))
        best = expectation.best
        if best.period != self.period:
            raise Unsupported(
                f"The model within works by {best.period}, and the data by {self.period}."
            )
        policies = best.policies or scenario.policies or max(round(self.policies), 1)
        best = replace(best, policies=policies, count=None, shocks={})
        return replace(expectation, best=best).forecast(scenario, level=level)

    def lapse_table(self) -> pd.DataFrame:
        within, level = self._book
        table = within.lapse_table()
        factor = level.factors(Scenario(draws=20_000), self.period).mean()
        if not len(level.tilt):
            return table.assign(rate=1 - (1 - table["rate"]) ** factor)
        years = np.arange(max(len(table), len(level.tilt)))
        rates, tilt = (
            np.take(own, years, mode="clip") for own in (table["rate"].to_numpy(), level.tilt)
        )
        return duration_table(1 - (1 - rates) ** (factor * tilt), Period.YEAR)

    def policy_probabilities(self, portfolio: pd.DataFrame, horizon: float = 1.0) -> Floats:
        """The other model's, at the one level that gives the portfolio its best estimate."""
        from scipy.optimize import brentq

        model, scenario = self._book[0], Scenario(portfolio=portfolio, horizon=horizon, draws=5000)
        if _is_a_base(model):
            within = model.probabilities(scenario, self._layers(model, scenario))
        else:
            within = model.policy_probabilities(portfolio, horizon)
        force = -np.log1p(-np.minimum(within, 1 - 1e-12))
        mean = self.project(scenario).mean

        def at(log_factor: float) -> Floats:
            return np.asarray(-np.expm1(-np.exp(log_factor) * force))

        def excess(log_factor: float) -> float:
            return float(np.average(at(log_factor), weights=portfolio.get("count"))) - mean

        return at(brentq(excess, -9, 9, xtol=1e-8) if excess(-9) < 0 < excess(9) else 0)

    def figures(self) -> dict[str, Figure]:
        if self.base is None:
            return {}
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
    needs = ("panel",)

    model: str = _NO_MODEL
    """The model within. It must give probabilities for single policies."""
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
        if experience.kind == "panel" and self.model == _NO_MODEL:
            return self._of_panel(experience)
        return self._of_book(experience)

    def _of_panel(self, experience: Experience) -> FittedLevel:
        """Each company's own level. With counts, all companies together are a book as well."""
        companies = CompanyLevels.fit(experience)[0]
        fitted = FittedLevel(period=experience.period, limits=_LIMITS)
        with suppress(Unsupported):
            fitted = self._of_book(experience)
        pulls = ("to_the_middle", "of_extrapolation", "scale")
        shared = {name: Parameter(estimate=getattr(companies, name)) for name in pulls}
        assumption = "Each company has a level of its own, which is shrunk to the panel."
        return fitted.model_copy(
            update={
                "companies": companies,
                "parameters": fitted.parameters | shared,
                "diagnostics": fitted.diagnostics | {"companies": len(companies.histories)},
                "assumptions": (*fitted.assumptions, assumption),
            }
        )

    def _of_book(self, experience: Experience) -> FittedLevel:
        experience.require(["cells"])
        # A naive rate would leave the anniversaries for the level to explain.
        naive = {} if self.model in installed().models else {"point_masses": True}
        model = member(self.model, experience, naive | self.settings)
        return self.fit_around(model, model.fit(experience), experience)

    def fit_around(self, model: Model, fitted: FittedModel, experience: Experience) -> FittedLevel:
        if self.around(model) is None or (fitted.drivers and not _is_a_base(fitted)):
            raise Unsupported(
                "A level needs probabilities for single policies, and any market drivers as a "
                f"layer, which '{model.name}' does not offer."
            )
        if _is_a_base(fitted):
            past = fitted.past(experience)
        else:  # only a base can be tilted by policy year
            past = replace(Past.of(experience, Expecting.of(fitted)), by_band=None)
        found = Filtered.of(Ratios.of(past), prior_weights(past, experience.origin.study.prior))
        ratios, level, known = found.ratios, found.level, np.exp(found.track.known)
        shown = np.column_stack([past.time, np.exp(ratios.logs + ratios.in_season), known])
        return FittedLevel(
            period=experience.period,
            parameters={"level": Parameter(estimate=known[-1]), **level.estimates},
            diagnostics={
                "periods": int(ratios.informative.sum()),
                "seasonal_range": float(np.ptp(level.season)),
            },
            tables={"level by policy year": level.tilts},
            assumptions=(
                f"Policies differ as {model.name} has it, and one factor moves all their forces of lapse.",
                "The factor's uncertainty replaces that model's own, so no shock is counted twice.",
            ),
            limits=_LIMITS,
            drivers=fitted.drivers,
            findings=tuple(finding for finding in fitted.findings if finding.code in _PASSED_ON),
            base=Stored.of(model, fitted),
            level=level,
            policies=experience.in_force()["count"].sum(),
            history=shown[ratios.informative],
        )
