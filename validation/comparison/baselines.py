"""The naive forecasts that a model has to beat: one rate for every policy."""

from typing import ClassVar

import numpy as np
import pandas as pd

from lapsekit.basics.arrays import Floats
from lapsekit.basics.periods import Period
from lapsekit.contract.forecast import Forecast
from lapsekit.contract.model import FittedModel, Model, Parameter
from lapsekit.contract.scenario import Scenario
from lapsekit.data.experience import Experience
from lapsekit.risk.distributions import Distribution
from lapsekit.toolkit import Array, Cohort, Shock, cohort_forecast, duration_table

#: A year with fewer lapses than this says too little about the error of a forecast.
_ENOUGH_LAPSES = 5
_YEARS_OF_ERRORS = 10


class FittedBaseline(FittedModel):
    lapse: float
    other: float
    """The yearly forces of lapse and of other exits."""
    variance: float
    """Of the log of `lapse`. It is zero where `shock`, made of past errors, already holds it."""
    shock: Shock | None
    policies: float
    company_rates: Array | None = None
    """Of a panel, where a company's rate is any of the rates seen."""

    def project(self, scenario: Scenario) -> Forecast:
        if self.company_rates is not None:
            return _any_of(self.company_rates, self.period, scenario)
        span = np.full((1, scenario.periods(self.period)), self.period.years)
        held = self.policies if scenario.portfolio is None else scenario.portfolio["count"].sum()

        def cohort_at(delta: Floats) -> Cohort:
            count = np.array([max(held, 1.0)])
            return Cohort(count, span * self.lapse * np.exp(delta[0]), span * self.other)

        covariance = np.array([[self.variance]])
        return cohort_forecast(cohort_at, covariance, self.period, scenario, self.shock)

    def lapse_table(self) -> pd.DataFrame:
        return duration_table(-np.expm1([-self.lapse]), Period.YEAR)

    def policy_probabilities(self, portfolio: pd.DataFrame, horizon: float = 1.0) -> Floats:
        one = Cohort(
            np.ones(1), np.array([[self.lapse * horizon]]), np.array([[self.other * horizon]])
        )
        return np.full(len(portfolio), one.mean)


def _any_of(seen: Floats, period: Period, scenario: Scenario) -> Forecast:
    periods = scenario.periods(period)
    rates = 1 - (1 - seen) ** scenario.multiplier
    opening = (1 - rates) ** np.arange(periods)[:, None]
    in_force = opening.mean(axis=1)
    law = Distribution(1 - (1 - rates) ** periods)
    by_period = (opening * rates).mean(axis=1) / np.maximum(in_force, 1e-300)
    return Forecast(period, by_period, law, ("process", "common_shock"), in_force)


class _Baseline(Model):
    fitted = FittedBaseline
    needs = ("panel",)
    #: How many years back it looks, or None for all.
    memory: ClassVar[int | None]

    def fit(self, experience: Experience) -> FittedBaseline:
        if experience.kind == "panel":
            panel = experience.panel()
            since = panel["period"].max() - pd.DateOffset(years=self.memory or 200)
            rates = panel.loc[panel["period"] > since, "rate"].to_numpy()
            return FittedBaseline(
                period=experience.period,
                lapse=-np.log1p(-min(rates.mean(), 1 - 1e-12)) * experience.period.per_year,
                other=0,
                variance=0,
                shock=None,
                policies=1,
                company_rates=rates,
            )
        lapses, others, years = _by_year(experience)

        def force(exits: Floats, until: int) -> float:
            window = slice(max(until - (self.memory or until), 0), until)
            return float(exits[window].sum() / years[window].sum())

        telling = [
            year
            for year in range(1, len(years))
            if min(lapses[year - 1], lapses[year]) >= _ENOUGH_LAPSES
        ][-_YEARS_OF_ERRORS:]
        shock = None
        if len(telling) >= 2:
            errors = np.log([lapses[y] / years[y] / force(lapses, y) for y in telling])
            beyond_chance = np.average(errors**2 - 1 / lapses[telling], weights=lapses[telling])
            if beyond_chance > 0:
                shock = Shock(sd=np.sqrt(beyond_chance), degrees_of_freedom=len(telling))
        latest = force(lapses, len(years))
        return FittedBaseline(
            period=experience.period,
            parameters={"yearly_rate": Parameter(estimate=-np.expm1(-latest))},
            assumptions=("The spread is that of its own errors a year ahead in the past.",),
            lapse=latest,
            other=force(others, len(years)),
            variance=0.0 if shock else 1 / max(lapses[-(self.memory or 0) :].sum(), 1),
            shock=shock,
            policies=experience.in_force()["count"].sum(),
        )


def _by_year(experience: Experience) -> tuple[Floats, Floats, Floats]:
    """Lapses, other exits and time at risk in each year, counted back from the end."""
    cells = experience.cells()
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
