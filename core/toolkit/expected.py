"""What would lapse without a crisis: a table by policy year, at a level that drifts slowly."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from lapsekit.basics.arrays import Array, Floats
from lapsekit.basics.errors import InputError, Unsupported
from lapsekit.basics.periods import Period
from lapsekit.contract.model import State
from lapsekit.contract.scenario import Scenario
from lapsekit.data.experience import Experience
from lapsekit.toolkit.book import Book
from lapsekit.toolkit.cohort import Cohort

#: The highest policy years are pooled until they hold this many exits.
_TAIL_EXITS = 10
#: A level is taken over about a year, or as much longer as holds this many lapses.
_WINDOW_LAPSES = 50


class ForceTable(State):
    """The yearly force of an exit in policy years 1, 2, ... The last goes on for ever."""

    force: Array

    @classmethod
    def flat(cls, rate: float, period: Period) -> Self:
        return cls(force=[-np.log1p(-min(rate, 1 - 1e-16)) * period.per_year])

    def over(self, duration: Floats, period: Period, periods: int) -> Floats:
        """The integrated force in each coming period: a row for each duration, in years."""
        times = duration[:, None] + period.years * np.arange(periods + 1)
        return np.asarray(np.maximum(np.diff(self.cumulative(times), axis=1), 0))

    def cumulative(self, duration: Floats) -> Floats:
        year = np.minimum(duration.astype(np.int64), len(self.force) - 1)
        whole = np.cumsum(np.r_[0, self.force])[year]
        return np.asarray(whole + (duration - year) * self.force[year])

    def draw(self, entry: Floats, risk: Floats | float, rng: np.random.Generator) -> Floats:
        """A duration at exit for each policy, given its duration at entry and its relative risk."""
        reach = self.cumulative(entry) + rng.exponential(size=len(entry)) / risk
        starts = np.cumsum(np.r_[0, self.force[:-1]])
        year = np.searchsorted(starts, reach, side="right") - 1
        return np.asarray(year + (reach - starts[year]) / np.maximum(self.force[year], 1e-100))

    @staticmethod
    def bands(policy_year: np.ndarray, exits: Floats) -> np.ndarray:
        """For policy years 1, 2, ..., the observed year whose rate each takes.

        The highest years are pooled until they hold ten exits. A year with no exposure takes the
        last observed year before it, or else the first.
        """
        seen = np.unique(policy_year)
        from_top = np.cumsum(np.bincount(policy_year, exits)[seen][::-1])[::-1]
        seen = seen[: max((from_top >= _TAIL_EXITS).sum(), 1)]
        years = np.arange(1, seen[-1] + 1)
        return seen[np.maximum(np.searchsorted(seen, years, side="right") - 1, 0)]


def _banded(cells: pd.DataFrame, exits: Floats) -> tuple[np.ndarray, np.ndarray]:
    """The band of each policy year, and of each cell."""
    years = cells["policy_year"].to_numpy() if "policy_year" in cells else np.ones(len(cells), int)
    bands = ForceTable.bands(years, exits)
    return bands, bands[np.minimum(years, len(bands)) - 1]


def other_exits(experience: Experience) -> ForceTable:
    """The force of death and other exits. It is zero for cells, whose exposure is net of them."""
    if experience.kind != "census":
        return ForceTable(force=[0.0])
    cells = experience.cells(by=["policy_year"])
    exits = (cells["deaths"] + cells["other"]).to_numpy()
    bands, band = _banded(cells, exits)
    return ForceTable(
        force=np.bincount(band, exits)[bands] / np.bincount(band, cells["years"])[bands]
    )


@dataclass(frozen=True, eq=False)
class ExpectedRate:
    """The rate around which tail and herd models are fitted.

    `history` has `exposure`, `lapses`, the `expected` rate and the `level` of each `period`. `table` is the
    force of lapse at the latest level. Scheduled jumps are in the table and drift is in the level,
    which is a trimmed running mean and so passes over a single bad period.
    """

    history: pd.DataFrame
    table: ForceTable

    @classmethod
    def of(cls, experience: Experience, period: Period) -> Self:
        cells = experience.cells(period, by=["policy_year"] * experience.has_durations)
        exposure = cells["exposure"].to_numpy()
        lapses = cells["lapses"].to_numpy()
        if not lapses.any():
            raise Unsupported("There are no lapses in the data.")
        bands, band = _banded(cells, lapses)
        when = pd.factorize(cells["period"], sort=True)[0]
        actual = np.bincount(when, lapses)
        level = np.ones(len(actual))
        for _ in range(10):  # the table and the level settle in a few turns
            rate = np.bincount(band, lapses) / np.bincount(band, exposure * level[when]).clip(
                1e-300
            )
            expected = np.bincount(when, exposure * rate[band])
            level = _running_level(actual, expected, period)
        history = cells.groupby("period")[["exposure", "lapses"]].sum().reset_index()
        history["expected"] = (expected * level / history["exposure"]).clip(1e-9, 1 - 1e-9)
        history["level"] = level
        latest = np.minimum(rate[bands] * level[-1], 1 - 1e-9)
        return cls(history, ForceTable(force=-np.log1p(-latest) * period.per_year))

    @classmethod
    def flat(cls, experience: Experience, period: Period, rate: float | None = None) -> Self:
        """One rate throughout, by default the data's own."""
        history = experience.cells(period)[["period", "exposure", "lapses"]]
        if not history["lapses"].any():
            raise Unsupported("There are no lapses in the data.")
        rate = rate or min(history["lapses"].sum() / history["exposure"].sum(), 1 - 1e-9)
        return cls(history.assign(expected=rate, level=1.0), ForceTable.flat(rate, period))


def expected_path(
    book: Book | None, lapse: ForceTable, other: ForceTable, period: Period, scenario: Scenario
) -> tuple[Floats, Floats, int]:
    """Each period's expected rate, the exit rate of those who do not lapse, and the size.

    The scenario's multiplier is applied. With no book, the scenario must give the size.
    """
    if book is None and scenario.policies is None:
        raise InputError("The size of the portfolio is not known. Give it with --policies.")
    book = (book or Book.of(pd.DataFrame({"duration": [0.0], "count": [1.0]}))).occupied()
    steps = book.duration, period, scenario.periods(period) + 1
    cohort = Cohort(book.count, lapse.over(*steps), other.over(*steps)).scaled(scenario.multiplier)
    rates, in_force = cohort.rates[:-1], cohort.in_force
    staying = in_force[1:] / np.maximum(in_force[:-1] * (1 - rates), 1e-300)
    return rates, np.clip(1 - staying, 0, 1), cohort.policies(scenario)


def _running_level(actual: Floats, expected: Floats, period: Period) -> Floats:
    width = max(period.per_year + 1, 3, int(_WINDOW_LAPSES / actual.mean())) | 1
    width = min(width, len(actual))
    starts = np.clip(np.arange(len(actual)) - width // 2, 0, len(actual) - width)
    windows = starts[:, None] + np.arange(width)
    trim = (width + 1) // 4 if actual.mean() >= 5 else min(1, (width - 1) // 2)
    order = np.argsort((actual / expected.clip(1e-300))[windows], axis=1, kind="stable")
    kept = np.take_along_axis(windows, order[:, trim : width - trim], axis=1)
    level: Floats = (actual[kept].sum(axis=1) + 0.5) / (expected[kept].sum(axis=1) + 0.5)
    return level
