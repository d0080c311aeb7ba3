"""The naive forecasts that a model has to beat: one rate for every policy."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from lapsekit.basics.arrays import Array, Floats
from lapsekit.basics.periods import Period
from lapsekit.contract.model import Model, Parameter
from lapsekit.contract.scenario import Scenario
from lapsekit.data.exits import Exits
from lapsekit.data.experience import Experience
from lapsekit.projection.book import Book
from lapsekit.projection.force_table import ForceTable, Masses
from lapsekit.projection.layers import Layers, TableBase
from lapsekit.projection.model import LayeredModel
from lapsekit.projection.outcomes import Crisis, Ordinary, Outcomes
from lapsekit.projection.shock import Shock, variance_beyond_chance
from lapsekit.toolkit.point_masses import MassBands
from lapsekit.toolkit.tables import duration_table

#: A year with fewer lapses than this says too little about the error of a forecast.
_ENOUGH_LAPSES = 5
_YEARS_OF_ERRORS = 10


@dataclass(frozen=True, eq=False)
class _AnyCompany(Crisis):
    """The rate is that of any one of the companies seen, in every period."""

    rates: Floats

    def outcomes(self, ordinary: Ordinary, scenario: Scenario) -> Outcomes:
        paths = np.tile(1 - (1 - self.rates) ** scenario.multiplier, (len(ordinary.other), 1))
        weights = np.full(len(self.rates), 1 / len(self.rates))
        return replace(Outcomes.of(paths, ordinary.other, weights), chance="unsized")


class FittedBaseline(LayeredModel):
    state_format = 2

    lapse: float
    other: float
    """The yearly forces of lapse and of other exits."""
    variance: float
    """Of the log of `lapse`. It is zero where `shock`, made of past errors, already holds it."""
    shock: Shock | None
    masses: tuple[Masses, Masses] = (Masses(), Masses())
    company_rates: Array | None = None
    """Of a panel, where a company's rate is any of the rates seen."""

    @property
    def _base(self) -> TableBase:
        lapse, other = (
            ForceTable.of(np.array([force]), masses)
            for force, masses in zip((self.lapse, self.other), self.masses, strict=True)
        )
        return TableBase(lapse, other)

    def layers(self, scenario: Scenario) -> Layers:
        if self.company_rates is not None:
            return Layers(self._base, crisis=_AnyCompany(self.company_rates))
        return Layers(self._base, shock=self.shock, covariance=np.array([[self.variance]]))

    def lapse_table(self) -> pd.DataFrame:
        return duration_table(-np.expm1(-self._base.lapse.force), Period.YEAR)

    def policy_probabilities(self, portfolio: pd.DataFrame, horizon: float = 1.0) -> Floats:
        return self.probabilities(Scenario(portfolio=portfolio, horizon=horizon))

    @classmethod
    def migrate(cls, state: dict[str, Any], stored_format: int) -> dict[str, Any]:
        """Format 1 kept only the number of policies."""
        policies = pd.DataFrame({"duration": [0.0], "count": [max(state.pop("policies"), 1.0)]})
        is_panel = state["company_rates"] is not None
        return state | {"holdings": None if is_panel else {"book": Book.of(policies)}}


class _Baseline(Model):
    fitted = FittedBaseline
    needs = ("panel",)
    #: How many years back it looks, or None for all.
    memory: ClassVar[int | None]

    point_masses: bool = False
    """Keep the exits at anniversaries apart from the one rate, where the data shows any."""

    def fit(self, experience: Experience) -> FittedBaseline:
        if experience.kind == "panel":
            return self._of_panel(experience)
        exits = Exits.of(experience)
        lapses, others, years = _by_year(experience, apart=self.point_masses)
        masses = [Masses(), Masses()]
        if self.point_masses:
            bands = map(MassBands.of, (exits.lapses, exits.others))
            masses = [own.masses(own.log_forces)[0] for own in bands]

        def force(counts: Floats, until: int) -> float:
            window = slice(max(until - (self.memory or until), 0), until)
            return float(counts[window].sum() / years[window].sum())

        informative = [
            year
            for year in range(1, len(years))
            if min(lapses[year - 1], lapses[year]) >= _ENOUGH_LAPSES
        ][-_YEARS_OF_ERRORS:]
        shock = None
        if len(informative) >= 2:
            errors = np.log([lapses[y] / years[y] / force(lapses, y) for y in informative])
            if variance := variance_beyond_chance(
                errors, 1 / lapses[informative], about_mean=False
            ):
                shock = Shock(sd=np.sqrt(variance), degrees_of_freedom=len(informative))
        latest = force(lapses, len(years))
        counted = lapses[-(self.memory or 0) :].sum() + self.point_masses * exits.lapses.exits.sum()
        return FittedBaseline(
            period=experience.period,
            parameters={"yearly_rate": Parameter(estimate=-np.expm1(-latest))},
            assumptions=("The spread is that of its own errors a year ahead in the past.",),
            lapse=latest,
            other=force(others, len(years)),
            variance=0.0 if shock else 1 / max(counted, 1),
            shock=shock,
            masses=masses,
        ).holding(experience, by_duration=False)

    def _of_panel(self, experience: Experience) -> FittedBaseline:
        panel = experience.panel()
        since = panel["period"].max() - pd.DateOffset(years=self.memory or 200)
        rates = panel.loc[panel["period"] > since, "rate"].to_numpy()
        return FittedBaseline(
            period=experience.period,
            lapse=ForceTable.flat(min(rates.mean(), 1 - 1e-12), experience.period).force[0],
            other=0,
            variance=0,
            shock=None,
            company_rates=rates,
        )


def _by_year(experience: Experience, apart: bool) -> tuple[Floats, Floats, Floats]:
    """Lapses, other exits and time at risk in each year, counted back from the end.

    Known maturities are no exits here, and neither are point masses if they are kept `apart`.
    """
    exits = Exits.of(experience)
    cells = (exits.continuous if apart else exits.unplanned).cells()
    months = (12 * cells["period"].dt.year + cells["period"].dt.month).to_numpy()
    year = np.unique(-((months.max() - months) // 12), return_inverse=True)[1]
    lapses = np.bincount(year, cells["lapses"])
    if experience.kind == "census":
        others = np.bincount(year, cells["deaths"] + cells["other"])
        return lapses, others, np.bincount(year, cells["years"])
    exposure = np.bincount(year, cells["exposure"])
    rate = np.clip(lapses / exposure, 1e-12, 1 - 1e-12)
    return lapses, 0 * lapses, exposure * experience.period.years * rate / -np.log1p(-rate)


class AllHistory(_Baseline):
    """The lapse rate of the whole history."""

    name = "all_history"
    memory = None


class LastYear(_Baseline):
    """The lapse rate of the last twelve months."""

    name = "last_year"
    memory = 1


BASELINES = (AllHistory(), LastYear())
