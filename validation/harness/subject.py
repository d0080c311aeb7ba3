"""A model under test, with the data that suits it and the fits that checks share."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

from hypothesis import strategies as st

from lapsekit.contract.combining import Wrapper
from lapsekit.contract.model import FittedModel, Model
from lapsekit.contract.scenario import Scenario
from lapsekit.data.experience import Experience
from lapsekit.data.layouts import Kind
from lapsekit.extension.discovery import installed
from lapsekit.validation.harness.case import Profile, search
from lapsekit.validation.harness.forecasts import Forecasting
from lapsekit.validation.strategies import Portfolio, portfolios, scenarios

PLAIN = Scenario(policies=5000, draws=10_000)
#: Where rates that are scaled or compounded carelessly leave their range.
SEVERE = Scenario(policies=5000, draws=10_000, horizon=5, multiplier=20)


@dataclass(frozen=True)
class Example:
    portfolio: Portfolio | None
    scenario: Scenario

    def __repr__(self) -> str:
        stated = self.scenario.model_dump(exclude_defaults=True).items()
        scenario = f"Scenario({', '.join(f'{key}={value}' for key, value in stated)})"
        return scenario if self.portfolio is None else f"{self.portfolio}, {scenario}"


@lru_cache(maxsize=64)
def experience_of(portfolio: Portfolio) -> Experience:
    return portfolio.experience()


class Subject:
    def __init__(self, model: Model, profile: Profile, seed: int) -> None:
        self.model, self.profile, self.seed = model, profile, seed
        self.fit = lru_cache(maxsize=256)(lambda portfolio: model.fit(experience_of(portfolio)))
        self._forecasts: dict[str, Forecasting] = {}
        classes = [type(model)]
        if (
            isinstance(model, Wrapper)
            and (inner := getattr(model, "model", "")) in installed().models
        ):
            classes.insert(0, installed().models[inner])
        #: A wrapper needs and claims what the model within does, too.
        self.needs = {view for each in classes for view in each.needs}
        self.claims = {kind for each in classes for kind in each.claims}
        self.name = "_".join(each.name for each in classes)

    def of(self, example: Example) -> Forecasting:
        """The fit and the forecast for an example, which all checks share."""
        if (key := repr(example)) not in self._forecasts:
            self._forecasts[key] = Forecasting(self.fit(example.portfolio), example.scenario)
        return self._forecasts[key]

    @property
    def kinds(self) -> tuple[Kind, ...]:
        """The kinds of data that give the views it needs."""
        if "census" in self.needs:
            return ("census",)
        return ("cells", "census") if "cells" in self.needs else ("panel", "cells", "census")

    @property
    def standard(self) -> Portfolio:
        """The data that every model must be able to fit."""
        return Portfolio(self.kinds[0], market="market" in self.needs)

    @cached_property
    def fitted(self) -> FittedModel:
        return self.fit(self.standard)

    def holds(self, test: Callable[[Example], object], severe: bool = True) -> str:
        """Search portfolios and scenarios for a failure. Every check meets the same ones.

        So it does the standard portfolio, under a plain scenario and, if asked, a `severe` one.
        """
        recipes = portfolios(*self.kinds, market=self.standard.market)
        always = [Example(self.standard, scenario) for scenario in (PLAIN, SEVERE)[: 1 + severe]]
        examples = st.builds(Example, recipes, scenarios())
        return search(examples, test, self.profile.examples, self.seed, always)
