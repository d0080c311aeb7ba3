"""A fitted `glm`: from its coefficients to forecasts and lapse tables."""

from collections.abc import Callable
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from lapsekit import Experience, Finding, FittedModel, Forecast, Period, Scenario, Unsupported
from lapsekit.plugins.glm.cells import YEAR, Link, yearly_force
from lapsekit.toolkit import (
    Array,
    Book,
    Cohort,
    Design,
    Driver,
    Floats,
    ForceTable,
    Shock,
    cohort_forecast,
    duration_table,
    with_exits,
    with_rows,
)


class FittedGlm(FittedModel):
    """The coefficients are the intercept's, the design's, the seasons' and the drivers'."""

    link: Link
    design: Design
    coefficients: Array
    covariance: Array
    years: tuple[str, ...] | tuple[int, ...]
    """The value of `policy_year` that policy years 1, 2, ... take in the design."""
    centre: Array
    """The mean of each design column, without its factor in the policy year."""
    seasons: int
    market: tuple[Driver, ...]
    end: date
    other: ForceTable
    shock: Shock | None
    book: Book

    def _split(self, coefficients: Floats) -> list[Floats]:
        return np.split(coefficients, np.cumsum([1, len(self.design.columns), self.seasons - 1]))

    def _by_year(self) -> Floats:
        """Each design column's factor in the policy year: a row a year."""
        others = set(self.design.variables) - {YEAR}
        return self.design.matrix(pd.DataFrame({YEAR: self.years}), without=others)

    def _interacts(self) -> bool:
        return any(YEAR in term and len(term) > 1 for term in self.design.terms)

    def _scores(self, x: Floats, duration: Floats) -> Floats:
        """The predictor without the calendar: now, then in each policy year if factors interact.

        Without interactions one column does, and the policy year's effect is left out of it.
        """
        intercept, slopes = self._split(self.coefficients)[:2]
        if not self._interacts():
            return np.asarray(intercept + x @ np.where(self._is_year(), 0, slopes))[:, None]
        each = intercept + x @ (self._by_year() * slopes).T
        now = each[np.arange(len(x)), np.minimum(duration.astype(int), len(self.years) - 1)]
        return np.column_stack([now, each])

    def _is_year(self) -> list[bool]:
        return [parts[0].column == YEAR for parts in self.design.columns]

    def columns(self, portfolio: pd.DataFrame) -> tuple[Floats, Floats]:
        x = self.design.matrix(portfolio, without=[YEAR])
        return x, self._scores(x, portfolio["duration"].to_numpy(dtype=float))

    def _predictors(self, scores: Floats, by_year: Floats) -> Floats:
        """A row a group and a column a policy year."""
        if self._interacts():
            return scores[:, 1:]
        slopes = self._split(self.coefficients)[1]
        return np.asarray(scores + by_year @ np.where(self._is_year(), slopes, 0))

    def _calendar(self, scenario: Scenario) -> Floats:
        """The seasons' and the drivers' columns in each period of the horizon."""
        first = (pd.Timestamp(scenario.start or self.end) + pd.Timedelta(days=15)).month - 1
        months = first + self.period.months * np.arange(scenario.periods(self.period))
        season = np.eye(self.seasons)[months % 12 * self.seasons // 12, 1:]
        return np.column_stack([season, *(d.ahead(scenario, self.end) for d in self.market)])

    def _cohorts(self, book: Book, scenario: Scenario) -> Callable[[Floats], Cohort]:
        """The cohort when the coefficients are off by a given amount."""
        calendar = self._calendar(scenario)
        by_year = self._by_year()
        length = self.period.years
        base = self._predictors(book.scores, by_year)
        rows = np.arange(len(book.count))[:, None]
        start = book.duration[:, None] + length * np.arange(len(calendar))
        year = np.floor(start + 1e-9).astype(int)
        before = np.minimum(year + 1 - start, length)  # a period can hold one anniversary
        other = self.other.over(book.duration, self.period, len(calendar))
        x = book.x

        def cohort_at(delta: Floats) -> Cohort:
            intercept, slopes = self._split(delta)[:2]
            predictors = base + intercept + x @ (by_year * slopes).T if delta.any() else base
            shift = calendar @ (self.coefficients + delta)[1 + len(slopes) :]
            lapse = sum(
                span * self._force(predictors[rows, np.minimum(year + k, len(by_year) - 1)] + shift)
                for k, span in enumerate([before, length - before])
            )
            return Cohort(book.count, np.asarray(lapse), other)

        return cohort_at

    def _force(self, predictor: Floats) -> Floats:
        return yearly_force(predictor, self.link, self.period)

    def _book(self, scenario: Scenario) -> Book:
        portfolio = scenario.portfolio
        return (
            self.book if portfolio is None else Book.of(portfolio, *self.columns(portfolio))
        ).occupied()

    def best_estimate(self, scenario: Scenario) -> Forecast:
        cohort = self._cohorts(self._book(scenario), scenario)(np.zeros(len(self.coefficients)))
        return replace(
            cohort.best_estimate(self.period, scenario), findings=self._unseen(scenario.portfolio)
        )

    def project(self, scenario: Scenario) -> Forecast:
        book = self._book(scenario)
        whole, sketch = (self._cohorts(each, scenario) for each in (book, book.sketch()))
        forecast = cohort_forecast(
            whole, self.covariance, self.period, scenario, self.shock, sketch
        )
        return replace(forecast, findings=self._unseen(scenario.portfolio))

    def _unseen(self, portfolio: pd.DataFrame | None) -> tuple[Finding, ...]:
        return self.design.unseen(
            None if portfolio is None else portfolio.drop(columns=YEAR, errors="ignore")
        )

    def policy_probabilities(self, portfolio: pd.DataFrame, horizon: float = 1.0) -> Floats:
        scenario = Scenario(horizon=horizon, portfolio=portfolio)
        self._unseen(portfolio)
        each = Book.ungrouped(portfolio, *self.columns(portfolio))
        return self._cohorts(each, scenario)(np.zeros(len(self.coefficients))).probabilities

    def _typical_force(self, scores: Floats) -> Floats:
        """By policy year, over all seasons and with each driver at its mean."""
        seasons, drivers = self._split(self.coefficients)[2:]
        shifts = np.r_[0, seasons] + drivers @ [driver.mean for driver in self.market]
        predictors = self._predictors(scores, self._by_year())
        return np.asarray(sum(self._force(predictors + shift) for shift in shifts) / len(shifts))

    def lapse_table(self) -> pd.DataFrame:
        book = self.book.occupied()
        rates = book.count @ -np.expm1(-self._typical_force(book.scores)) / book.count.sum()
        return duration_table(np.minimum(rates, 1), Period.YEAR)

    def reference_table(self, period: Period = Period.YEAR) -> pd.DataFrame:
        numeric = [all(p.level is None or p.column == YEAR for p in c) for c in self.design.columns]
        scores = self._scores(np.where(numeric, self.centre, 0.0)[None], np.zeros(1))
        rates = -np.expm1(-self._typical_force(scores)[0] * period.years)
        return duration_table(np.repeat(rates, period.per_year), period)

    def simulate(self, like: Experience, seed: int) -> Experience:
        """Independent policies: there is no calendar shock and no overdispersion."""
        if self.market or self.seasons > 1:
            raise Unsupported("With seasons or drivers it cannot simulate its own data.")
        rng = np.random.default_rng(seed)
        factors = sorted(set(self.design.variables) - {YEAR})
        if like.kind == "census":
            rows = like.including(factors).census()
            entry = rows["entry_duration"].to_numpy()
            force = self._typical_force(self.columns(rows)[1])
            lived = np.clip(
                entry[:, None] - np.arange(len(self.years)),
                0,
                np.r_[np.ones(len(self.years) - 1), np.inf],
            )
            reach = (force * lived).sum(axis=1) + rng.exponential(size=len(rows))
            starts = np.cumsum(force, axis=1) - force
            at = np.arange(len(rows)), (starts <= reach[:, None]).sum(axis=1) - 1
            lapse = at[1] + (reach - starts[at]) / force[at]
            other = self.other.draw(entry, 1.0, rng)
            return with_exits(like, np.minimum(lapse, other), lapse < other)
        rows = like.cells(by=[*[YEAR] * like.has_durations, *factors])
        portfolio = rows.assign(duration=rows.get(YEAR, 1) - 1.0)
        exposed = np.ceil(rows["exposure"]).astype(np.int64)
        lapses = rng.binomial(exposed, self.policy_probabilities(portfolio, like.period.years))
        return with_rows(like, rows.assign(exposure=exposed * 1.0, lapses=lapses * 1.0))
