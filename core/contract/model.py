"""The two classes that a lapse model consists of."""

import json
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self, TypeAlias, final

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, Field, ValidationError
from pydantic_core import PydanticSerializationError, to_json

from lapsekit.basics.arrays import Floats
from lapsekit.basics.errors import Finding, InputError, ModelError, Unsupported
from lapsekit.basics.periods import Period
from lapsekit.basics.settings import Settings, unknown
from lapsekit.basics.source_lines import line_of
from lapsekit.contract.events import Event
from lapsekit.contract.forecast import Forecast
from lapsekit.contract.lapse_tables import LapseTables
from lapsekit.contract.scenario import Scenario
from lapsekit.contract.year_ahead import WITHOUT_CHANCE, YearAhead
from lapsekit.data.experience import Experience

if TYPE_CHECKING:
    from matplotlib.figure import Figure

View: TypeAlias = Literal["census", "cells", "panel", "market"]
_CAPABILITIES = ("lapse_table", "reference_table", "policy_probabilities", "simulate")
#: The code of the finding on a stored fit whose method a later release has corrected.
CORRECTED = "method_corrected"
_Z_95 = 1.959963984540054


class State(BaseModel):
    """A frozen part of a fitted model that is stored as JSON."""

    # A field of any type can be declared, so that `to_json` can say what to do about it.
    model_config = ConfigDict(
        frozen=True, extra="forbid", ser_json_inf_nan="strings", arbitrary_types_allowed=True
    )


class Parameter(State):
    """An estimate. `se` is None where it was given, or where a standard error would mislead."""

    estimate: float
    se: float | None = None
    interval: tuple[float, float] | None = None
    """A 95% interval, where the model has a better one than `estimate +/- 1.96 se`."""

    @property
    def bounds(self) -> tuple[float, float] | None:
        """The 95% interval, if there is one."""
        if self.interval is not None or self.se is None:
            return self.interval
        return self.estimate - _Z_95 * self.se, self.estimate + _Z_95 * self.se


class FittedModel(State, ABC):
    """Everything needed to forecast. Its fields are its stored state.

    Implement `project`. Overriding `lapse_table`, `reference_table`, `policy_probabilities` or
    `simulate` declares that capability.
    """

    #: Raise this when the fields change, and bring older states forward in `migrate`.
    state_format: ClassVar[int] = 1

    period: Period
    parameters: dict[str, Parameter] = Field(default_factory=dict)
    diagnostics: dict[str, float] = Field(default_factory=dict)
    tables: dict[str, list[dict[str, Any]]] = Field(default_factory=dict)
    """Further results by title, each a list of rows. Reports show them."""
    assumptions: tuple[str, ...] = ()
    limits: tuple[str, ...] = ()
    findings: tuple[Finding, ...] = ()
    drivers: tuple[str, ...] = ()
    """The market series that the forecast responds to."""

    @abstractmethod
    def project(self, scenario: Scenario) -> Forecast:
        """The forecast under the scenario, leaving its `mass_lapse` and `event` to `forecast`."""

    def best_estimate(self, scenario: Scenario) -> Forecast:
        """The expected rates of `project`. Override it where they cost much less than the distribution."""
        return self.project(scenario.updated(draws=1000))

    @final
    def forecast(self, scenario: Scenario | None = None, **changes: Any) -> Forecast:
        """The forecast under a scenario, by default next year for the policies in force."""
        scenario = (scenario or Scenario()).updated(**changes)
        if scenario.company is not None:
            scenario = scenario.updated(segment=("company", scenario.company))
        forecast = self.project(self._narrowed(scenario) if scenario.segment else scenario)
        _require_rates(type(self), forecast, scenario)
        if scenario.by_amount and forecast.amount is None:
            raise Unsupported("This model forecasts by count only.")
        corrections = [finding for finding in self.findings if finding.code == CORRECTED]
        if scenario.findings or corrections:
            findings = (*corrections, *scenario.findings, *forecast.findings)
            forecast = replace(forecast, findings=findings)
        if scenario.market is not None:
            if unused := [name for name in scenario.market if name not in ("date", *self.drivers)]:
                message = (
                    f"The model does not respond to the path of {', '.join(map(str, unused))}."
                )
                finding = Finding("market_unused", None, message).warn()
                forecast = replace(forecast, findings=(*forecast.findings, finding))
        if scenario.event:
            forecast = _under(Event.named(scenario.event), forecast)
        return forecast.after_mass_lapse(scenario.mass_lapse) if scenario.mass_lapse else forecast

    def year_ahead(self, scenario: Scenario) -> YearAhead:
        """Draws of the coming year and of the level after it, for a one-year loss of own funds.

        The scenario is read as by `project`, but for its horizon. By default all that the forecast
        holds beyond chance among policies is taken to last. Override it to say what passes.
        """
        year = scenario.updated(horizon=1)
        ahead = YearAhead.of_forecast(self.project(year.updated(policies=WITHOUT_CHANCE)), year)
        with suppress(InputError, Unsupported):  # it may have no portfolio of its own
            ahead = replace(ahead, policies=self.project(Scenario(draws=1000)).policies)
        return ahead

    def segments(self) -> dict[str, dict[str, float]]:
        """The policies in force in each level of each category that it can forecast by itself."""
        return {}

    @final
    def forecast_by(
        self, category: str, scenario: Scenario | None = None, **changes: Any
    ) -> dict[str, Forecast]:
        """A forecast for each level of a category, such as each sales channel.

        The levels' expected lapses add up to the whole portfolio's. Their VaRs do not.
        """
        scenario = (scenario or Scenario()).updated(**changes)
        return {
            level: self.forecast(scenario, segment=(category, level))
            for level in self._levels(category, scenario)
        }

    def _levels(self, category: str, scenario: Scenario) -> dict[str, float]:
        """The policies in each level, of the scenario's portfolio or else of the model's own."""
        if (portfolio := scenario.portfolio) is not None:
            if category not in portfolio:
                raise InputError(unknown("column of the portfolio", category, map(str, portfolio)))
            counts = portfolio["count"].groupby(portfolio[category].astype(str)).sum()
            return {str(level): float(count) for level, count in counts.items() if count > 0}
        if not (segments := self.segments()):
            raise Unsupported(
                "This fit keeps no segments. Give a portfolio in a scenario, or fit it again on "
                "data with categories."
            )
        if category not in segments:
            raise InputError(unknown("category", category, segments))
        return segments[category]

    def _narrowed(self, scenario: Scenario) -> Scenario:
        """The scenario with the segment's part of its portfolio and of its size."""
        assert scenario.segment is not None
        (category, level), portfolio = scenario.segment, scenario.portfolio
        levels = self._levels(category, scenario)
        if level not in levels:
            raise InputError(f"In '{category}': {unknown('level', level, levels)}")
        if portfolio is not None:
            portfolio = portfolio[portfolio[category].astype(str) == level]
        part = levels[level] / sum(levels.values())
        part = 1 if scenario.company is not None else part  # a company's size is its own
        policies = scenario.policies and max(round(scenario.policies * part), 1)
        return scenario.updated(portfolio=portfolio, policies=policies)

    def lapse_table(self) -> pd.DataFrame:
        """The yearly lapse `rate` by `policy_year`, in the absence of other exits."""
        raise Unsupported("This model has no lapse table.")

    def lapse_tables(self, policies: pd.DataFrame) -> LapseTables:
        """A lapse table for each row of `policies`, by those of the model's covariates that it has.

        By default every row takes `lapse_table`.
        """
        return LapseTables.for_all(self.lapse_table()["rate"].to_numpy(), len(policies))

    def market_factors(self, series: Mapping[str, Floats]) -> Floats:
        """The factor on the force of `lapse_table`, by scenario and coming year, under market paths.

        `series` has each of `drivers`, a row a scenario and a column a month from today.
        """
        raise Unsupported("This model has no market layer that a projection can follow.")

    def reference_table(self, period: Period = Period.YEAR) -> pd.DataFrame:
        """The same for the reference profile, by any period. `table("multipliers")` adjusts it."""
        raise Unsupported("This model has no reference profile.")

    def policy_probabilities(self, portfolio: pd.DataFrame, horizon: float = 1.0) -> Floats:
        """For each row of a portfolio, the probability of lapsing within `horizon` years."""
        raise Unsupported("This model gives no probabilities for single policies.")

    def simulate(self, like: Experience, seed: int) -> Experience:
        """New experience that follows this model, with the policies and the window of `like`."""
        raise Unsupported("This model cannot simulate its own data.")

    @classmethod
    def capabilities(cls) -> tuple[str, ...]:
        return tuple(c for c in _CAPABILITIES if getattr(cls, c) is not getattr(FittedModel, c))

    def figures(self) -> dict[str, "Figure"]:
        """The model's own plots by caption. Reports show them."""
        return {}

    def table(self, title: str) -> pd.DataFrame:
        if title not in self.tables:
            raise InputError(unknown("table", title, self.tables))
        return pd.DataFrame(self.tables[title])

    def parameter_table(self) -> pd.DataFrame:
        """A row a term: `estimate`, `se`, and the 95% interval as `lower` and `upper`."""
        rows = [(p.estimate, p.se, *(p.bounds or (None, None))) for p in self.parameters.values()]
        terms = pd.Index(list(self.parameters), name="term")
        return pd.DataFrame(rows, terms, ["estimate", "se", "lower", "upper"], dtype=float)

    def summary(self) -> dict[str, Any]:
        """What a reader needs to judge the fit, ready for JSON. What is not finite is None."""
        fields = {"parameters", "diagnostics", "tables", "assumptions", "limits", "findings"}
        shown = self.model_dump(include=fields)
        for name, parameter in self.parameters.items():
            shown["parameters"][name]["interval"] = parameter.bounds
        shown["tables"] = {title: rows for title, rows in shown["tables"].items() if rows}
        result: dict[str, Any] = json.loads(to_json(shown, inf_nan_mode="null"))
        return result

    def to_json(self) -> str:
        try:
            return f'{{"format": {self.state_format}, "state": {self.model_dump_json()}}}'
        except PydanticSerializationError:
            for name, value in self:
                self._require_storable(name, value)
            raise

    def _require_storable(self, name: str, value: object) -> None:
        try:
            self.model_dump_json(include={name}, warnings=False)
        except PydanticSerializationError:
            raise ModelError(
                f"{line_of(type(self), name)}: the field '{name}' holds a {type(value).__name__}, "
                "which cannot be stored as JSON. Keep numbers, text, lists and dicts, declare an "
                "array as lapsekit.toolkit.Array, and wrap an estimator with lapsekit.from_estimator."
            ) from None

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        try:
            stored = json.loads(text)
            found, state = stored["format"], stored["state"]
            if found > cls.state_format:
                raise InputError(
                    f"The model was saved in format {found}, and its installed plugin reads up to "
                    f"{cls.state_format}. Upgrade the plugin."
                )
            return cls.model_validate(
                state if found == cls.state_format else cls.migrate(state, found)
            )
        except (json.JSONDecodeError, KeyError, TypeError, ValidationError) as error:
            raise InputError(f"This is not a saved {cls.__name__}: {error}") from None

    @classmethod
    def migrate(cls, state: dict[str, Any], stored_format: int) -> dict[str, Any]:
        """A state saved in an older format, as the present format would hold it."""
        raise InputError(f"{cls.__name__} has no migration from format {stored_format}.")

    def __repr__(self) -> str:
        return f"{type(self).__name__}\n{self.parameter_table()}"

    __str__ = __repr__


def _require_rates(fitted: type[FittedModel], forecast: Forecast, scenario: Scenario) -> None:
    """Refuse what `project` gave, if it would be shown as a lapse rate and is none."""
    if not isinstance(forecast, Forecast):
        fault = f"returns a {type(forecast).__name__}. Return a lapsekit.Forecast"
    elif abs(len(forecast.rates) - (due := scenario.horizon * forecast.period.per_year)) >= 1:
        fault = (
            f"gives {len(forecast.rates)} rates for {due:g} periods. Give one for each of "
            "scenario.periods(self.period)"
        )
    elif forecast.rates.max(initial=0) > 1 + 1e-9:
        fault = (
            f"gives a rate of {forecast.rates.max():.4g}. Rates are fractions, at most 1: write 5% "
            "as 0.05, and let a multiplier act on the force of lapse"
        )
    else:
        return
    raise ModelError(f"{line_of(fitted, 'project')}: `project` {fault}.")


def _under(event: Event, forecast: Forecast) -> Forecast:
    """The event comes at the outset. What is ordinary is the forecast's rate while it lasts."""
    period = forecast.period
    rates = forecast.rates[: max(round(event.years / period.years), 1)]
    mass_lapse = event.mass_lapse(1 - float(np.prod(1 - rates)) ** (period.per_year / len(rates)))
    stressed = forecast.after_mass_lapse(mass_lapse)
    return replace(stressed, findings=(*forecast.findings, event.finding(mass_lapse)))


def corrected(state: dict[str, Any], fault: str) -> dict[str, Any]:
    """For `migrate`: the state, with the finding that its method has since been corrected.

    Loading the version and each of its forecasts then say so, and `reproduce` gives it as the reason
    for a difference. `fault` ends the sentence "That method ...".
    """
    message = (
        f"This version was fitted by a method that has since been corrected. That method {fault}. "
        "The version forecasts as it did: fit a new one."
    )
    return state | {"findings": [*state.get("findings", ()), Finding(CORRECTED, None, message)]}


class Model(Settings, ABC):
    """A lapse model before it has seen data. Its fields are its settings."""

    name: ClassVar[str]
    fitted: ClassVar[type[FittedModel]]
    needs: ClassVar[tuple[View, ...]] = ("cells",)
    #: The checks of the validation harness that do not apply, each with the reason.
    exemptions: ClassVar[Mapping[str, str]] = {}
    #: The kinds of book that it must be right on to pass, such as "duration". Steady books bind every
    #: model, and drift and shocks any whose forecast holds a common shock.
    claims: ClassVar[Collection[str]] = ()
    #: For kinds that it does not claim, the reason. The scorecard shows it.
    disclaims: ClassVar[Mapping[str, str]] = {}

    @abstractmethod
    def fit(self, experience: Experience) -> FittedModel:
        """Estimate the model, or raise `Unsupported` with the reason why this data will not do."""

    def given(self) -> FittedModel:
        """The model from its settings alone, for parameters that are an expert's."""
        raise Unsupported(
            f"'{self.name}' has to be fitted. Run `lapsekit fit {self.name} FILE`, "
            "then name the version that it prints."
        )

    def alternatives(self, fitted: Any) -> list[dict[str, Any]]:
        """Changes of settings that show what the fit's tail rests on. A comparison tries each."""
        return []

    @classmethod
    def example(cls) -> Self:
        """The settings with which the validation harness tries the model."""
        return cls()

    @classmethod
    def simulation_example(cls) -> tuple[Self, Experience] | None:
        """Settings and data that identify every parameter, where the harness's own would not."""
        return None
