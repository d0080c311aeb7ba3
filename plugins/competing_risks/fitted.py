"""What the three models share once they are fitted: from forces of exit to forecasts and tables."""

from abc import abstractmethod
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from lapsekit import FittedModel, Forecast, Period, Scenario
from lapsekit.toolkit import Array, Book, Cohort, Design, Floats, cohort_forecast, duration_table


class FittedSurvival(FittedModel):
    design: Design
    centre: Array
    """The mean of the design's columns, at which baselines are held."""
    months: int
    """How many months of duration the data covers."""
    book: Book

    @abstractmethod
    def _scores(self, x: Floats, duration: Floats) -> Floats:
        """The logs of relative risks by which policies are grouped, from centred columns."""

    @abstractmethod
    def _forces(
        self, book: Book, times: Floats, delta: Floats, scenario: Scenario | None
    ) -> tuple[Floats, Floats]:
        """The forces of lapse and of other exits between `times`, with parameters off by `delta`."""

    @abstractmethod
    def _covariance(self) -> Floats: ...

    def grouped(self, portfolio: pd.DataFrame) -> Book:
        return Book.of(portfolio, *self._columns(portfolio))

    def _columns(self, portfolio: pd.DataFrame) -> tuple[Floats, Floats]:
        x = self.design.matrix(portfolio) - self.centre
        return x, self._scores(x, portfolio["duration"].to_numpy(dtype=float))

    def _cohort(self, book: Book, scenario: Scenario, delta: Floats) -> Cohort:
        steps = self.period.years * np.arange(scenario.periods(self.period) + 1)
        return Cohort(
            book.count, *self._forces(book, book.duration[:, None] + steps, delta, scenario)
        )

    def _book(self, scenario: Scenario) -> Book:
        return (
            self.book if scenario.portfolio is None else self.grouped(scenario.portfolio)
        ).occupied()

    def best_estimate(self, scenario: Scenario) -> Forecast:
        forecast = self._cohort(self._book(scenario), scenario, self._unmoved).best_estimate(
            self.period, scenario
        )
        return replace(forecast, findings=self.design.unseen(scenario.portfolio))

    def project(self, scenario: Scenario) -> Forecast:
        book = self._book(scenario)
        whole, sketch = (partial(self._cohort, each, scenario) for each in (book, book.sketch()))
        forecast = cohort_forecast(
            whole, self._covariance(), self.period, scenario, sketch_at=sketch
        )
        return replace(forecast, findings=self.design.unseen(scenario.portfolio))

    def policy_probabilities(self, portfolio: pd.DataFrame, horizon: float = 1.0) -> Floats:
        return self.probabilities(Scenario(portfolio=portfolio, horizon=horizon))

    def probabilities(self, scenario: Scenario) -> Floats:
        """Equation 7 for each row of the scenario's portfolio, under its market path."""
        assert scenario.portfolio is not None
        self.design.unseen(scenario.portfolio)
        each = Book.ungrouped(scenario.portfolio, *self._columns(scenario.portfolio))
        return self._cohort(each, scenario, self._unmoved).probabilities

    @property
    def _unmoved(self) -> Floats:
        return np.zeros(len(self._covariance()))

    def _from_issue(self, x: Floats, count: Floats, scores: Floats, months: int) -> Cohort:
        book = Book(
            duration=0 * count, count=count, scores=scores, profiles=x, profile=np.arange(len(x))
        )
        times = np.tile(np.arange(months + 1) / 12, (len(x), 1))
        return Cohort(count, *self._forces(book, times, self._unmoved, None))

    def _table(self, x: Floats, count: Floats, scores: Floats, period: Period) -> pd.DataFrame:
        months = 12 * (self.months // 12 + 1)
        force = self._from_issue(x, count, scores, months).lapse
        rates = -np.expm1(-force.reshape(len(x), -1, period.months).sum(axis=2))
        return duration_table(count @ rates / count.sum(), period)

    def lapse_table(self) -> pd.DataFrame:
        book = self.book.occupied()
        return self._table(book.x, book.count, self._scores_at_issue(book), Period.YEAR)

    def _scores_at_issue(self, book: Book) -> Floats:
        return book.scores

    def reference_table(self, period: Period = Period.YEAR) -> pd.DataFrame:
        x = (self.design.reference(self.centre) - self.centre)[None]
        return self._table(x, np.ones(1), self._scores(x, np.zeros(1)), period)

    def incidence(self, profiles: pd.DataFrame, years: Floats, cause: str = "lapse") -> Floats:
        """The probability of having left by a cause: a row a profile and a column a duration.

        The cause is `lapse`, or `competing` for all others together.
        """
        x, scores = self._columns(profiles.assign(duration=0.0))
        months = int(12 * np.max(years)) + 1
        cohort = self._from_issue(x, np.ones(len(x)), scores, months)
        flows = {"lapse": cohort, "competing": Cohort(cohort.count, cohort.other, cohort.lapse)}[
            cause
        ].lapses
        grid = np.arange(months + 1) / 12
        return np.array([np.interp(years, grid, np.cumsum(np.r_[0, row])) for row in flows])


def among_in_force(
    lapse: Floats, exits: Floats, factor: Floats | float = 1.0
) -> tuple[Floats, Floats]:
    """The forces of lapse and other exits, from the cumulative subdistribution and all-cause hazards.

    The rate is `(F(d2) - F(d1)) / S(d1)`, where S is at most `1 - F`. `factor` multiplies the
    subdistribution hazard within each step.
    """
    departed = np.clip(exits - lapse, 0, 50)[:, :-1]
    rate = np.clip(-np.expm1(-np.diff(lapse)) * np.exp(departed), 0, 1 - 1e-12)
    leaving = np.clip(-np.expm1(-np.diff(exits)), rate, 1 - 1e-12)
    force = -np.log1p(-leaving) / np.maximum(leaving, 1e-300)
    return force * rate * factor, force * (leaving - rate)
