"""What a forecast is asked about."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from pydantic import ConfigDict, Field, field_validator

from lapsekit.basics.errors import Finding, InputError
from lapsekit.basics.periods import Period
from lapsekit.basics.settings import Settings
from lapsekit.contract.events import EVENTS
from lapsekit.data.study import Day, Seed


class Scenario(Settings):
    """The horizon, the policies in force, a market path and any stress."""

    model_config = ConfigDict(arbitrary_types_allowed=True)

    horizon: float = Field(default=1.0, gt=0, le=50)
    """In years. It must be a whole number of the model's periods."""
    start: Day | None = None
    """The last day before the horizon. By default the end of the model's data."""
    portfolio: pd.DataFrame | None = None
    """`duration` in years, `count` and covariates. By default what was in force in the data."""
    policies: int | None = Field(default=None, ge=1, le=100_000_000)
    """Scale the portfolio to this many policies."""
    market: pd.DataFrame | None = None
    """A `date` column and a column a series, over the horizon."""
    multiplier: float = Field(default=1.0, ge=0, le=1000)
    """A stress: the force of lapse is multiplied by this throughout."""
    mass_lapse: float = Field(default=0.0, ge=0, lt=1)
    """A stress: this share leaves at once, and the rest lapse as usual."""
    event: str | None = None
    """A stress: a run that is on record happens again. docs/scenarios.md lists them."""
    by_amount: bool = False
    """Forecast the share of the portfolio's amount that lapses, and not of its policies."""
    segment: tuple[str, str] | None = None
    """A category and one of its levels: forecast only those policies."""
    company: str | None = None
    """Of a panel: forecast this company from its own history. It is short for a segment."""
    seed: Seed = 0
    """The seed of a simulated forecast."""
    draws: int = Field(default=100_000, ge=1000, le=10_000_000)
    """The number of draws of a simulated forecast."""
    findings: tuple[Finding, ...] = ()
    """What is doubtful in the files behind it. A forecast repeats them."""

    @field_validator("event")
    @classmethod
    def _event_is_known(cls, event: str | None) -> str | None:
        if event is not None and event not in EVENTS:
            raise ValueError(f"choose from {', '.join(EVENTS)}")
        return event

    @field_validator("portfolio")
    @classmethod
    def _portfolio_is_sound(cls, portfolio: pd.DataFrame | None) -> pd.DataFrame | None:
        if portfolio is None:
            return None
        portfolio = portfolio if "count" in portfolio else portfolio.assign(count=1.0)
        for name in ("duration", "count"):
            if name not in portfolio or (column := portfolio[name]).dtype.kind not in "iuf":
                raise ValueError(f"it needs a column of numbers called '{name}'")
            values = column.to_numpy(dtype=float)
            if not (np.isfinite(values) & (values >= 0)).all():
                raise ValueError(f"every '{name}' must be zero or more")
        if not values.any():
            raise ValueError("it holds no policies")
        return portfolio

    def periods(self, period: Period) -> int:
        """How many of these periods make the horizon."""
        count = self.horizon * period.per_year
        if round(count) < 1 or abs(count - round(count)) > 1e-3:
            raise InputError(
                f"The model works by {period}, and a horizon of {self.horizon:g} years is not a "
                f"whole number of {period}s. Choose a multiple of {period.years:.4g}."
            )
        return round(count)

    def updated(self, **changes: Any) -> Self:
        """A checked copy with the changes that are not None."""
        given = {key: value for key, value in changes.items() if value is not None}
        return type(self)(**{key: getattr(self, key) for key in self.model_fields_set} | given)


class ScenarioRule(Settings, ABC):
    """A named change to a scenario, which plugins can contribute. Its fields are its settings."""

    name: ClassVar[str]

    @abstractmethod
    def apply(self, scenario: Scenario) -> Scenario:
        """A new scenario. The given one is left as it is."""


class ScaledLapses(ScenarioRule):
    """The force of lapse is multiplied by a factor, on top of any other stress."""

    name = "scaled_lapses"
    factor: float = Field(default=2.0, ge=0)
    """2 doubles the force of lapse, and 0.5 halves it."""

    def apply(self, scenario: Scenario) -> Scenario:
        return scenario.updated(multiplier=scenario.multiplier * self.factor)
