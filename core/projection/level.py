"""The level layer: where the whole book has drifted to, and how sure that is."""

from dataclasses import dataclass
from datetime import date
from typing import Self

import numpy as np
import pandas as pd

from lapsekit.basics.arrays import Array, Bools, Floats, share
from lapsekit.basics.errors import Unsupported
from lapsekit.basics.periods import Period
from lapsekit.contract.model import State
from lapsekit.contract.scenario import Scenario
from lapsekit.projection.state_space import GRID, Belief, seasons

#: A period tells something if it expects this many lapses, and a level needs this many such.
LEAST_LAPSES, LEAST_PERIODS = 2.0, 3


@dataclass(frozen=True, eq=False)
class LevelHistory:
    """Logs of factors on the expected force of lapse, in each past period."""

    time: Floats
    """The middle of the period, in calendar years."""
    informative: Bools
    """Whether it expects enough lapses to say anything."""
    actual: Floats
    predicted: Floats
    """The level as it was expected when the period began."""
    filtered: Floats
    """The level as it was known when the period ended."""


class DriftingLevel(State):
    """A factor on every force of lapse that wanders with the calendar. See `state_space.py`."""

    belief: Belief
    season: Array
    """The log factor of each period of the year after `end`."""
    end: date

    @classmethod
    def fit(cls, past: pd.DataFrame, period: Period, end: date) -> tuple[Self, LevelHistory]:
        """Filter actual over expected lapses, or raise `Unsupported` if there are too few.

        Parameters
        ----------
        past : A row for each consecutive period up to `end`: its first day `start`, in days since
            1970, its `exposure`, its `lapses` and the `expected` rate.
        """
        exposure = past["exposure"].to_numpy()
        rate = np.minimum(past["expected"].to_numpy(), 1 - 1e-9)
        informative = exposure * rate >= LEAST_LAPSES
        if informative.sum() < LEAST_PERIODS:
            raise Unsupported(
                f"A level needs {LEAST_PERIODS} {period}s that expect {LEAST_LAPSES:g} lapses or "
                f"more, and the data has {informative.sum()}."
            )
        rate = np.where(informative, rate, 0.5)
        # The filter weighs a log by the root of actual times expected lapses, which leaves small
        # counts without bias. That pull is strongest at this floor, so fewer lapses count as it.
        actual = np.maximum(share(past["lapses"].to_numpy(), exposure), rate * np.exp(-2))
        actual = np.minimum(actual, 1 - 0.5 / (exposure + 2))
        logs = np.where(informative, np.log(np.log1p(-actual) / np.log1p(-rate)), np.nan)
        information = np.maximum(exposure * np.log1p(-rate) ** 2 * (1 - rate) / rate, 1e-9)
        time = 1970 + past["start"].to_numpy() / 365.25 + period.years / 2

        since = slice(informative.argmax(), None)
        season = seasons(logs[since], information[since], period.per_year)
        in_season = season[(np.arange(len(logs)) - len(logs)) % len(season)]
        belief, predicted, filtered = Belief.filtered(
            (logs - in_season)[since],
            (information * np.exp(in_season))[since],
            period.years,
            time[-1],
        )
        predicted[0] = filtered[0]  # nothing came before, so the first period sets the level
        before = np.full(since.start, filtered[0])
        history = LevelHistory(
            time, informative, logs, np.r_[before, predicted], np.r_[before, filtered]
        )
        return cls(belief=belief, season=season, end=end), history

    @property
    def estimates(self) -> dict[str, float]:
        """The yearly trend of the log level, and the size of each kind of move."""
        belief = self.belief
        sizes = dict(zip(GRID, belief.weights @ belief.sizes, strict=True))
        return {"trend": belief.weights @ belief.means[:, 1], **sizes}

    def factors(self, scenario: Scenario, period: Period) -> Floats:
        """Draws of the factor: a row for each period of the scenario, and a column a draw."""
        days = ((scenario.start or self.end) - self.end).days
        skipped, periods = max(round(days / 365.25 / period.years), 0), scenario.periods(period)
        rng = np.random.default_rng([scenario.seed, 0])
        season = self.season[(skipped + np.arange(periods)) % len(self.season), None]
        return np.asarray(np.exp(self.belief.paths(skipped, periods, scenario.draws, rng) + season))
