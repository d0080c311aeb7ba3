"""The portfolio in force, in the grouped form that a fitted model can keep."""

from typing import Self

import numpy as np
import pandas as pd

from lapsekit.basics.arrays import Array, Floats
from lapsekit.basics.errors import Unsupported
from lapsekit.contract.model import State

_SCORE_WIDTH = 0.1
_SMALL_GROUP = 10
_SKETCH = 300


class Book(State):
    """Policies grouped by month of duration and by risk of lapse. It holds no row of the user's data.

    `scores` are logs of relative risks, a column each, that of lapse first.
    The design matrix behind them is `x`, whose
    distinct rows are stored once as `profiles`.
    """

    duration: Array
    count: Array
    scores: Array
    profiles: Array
    profile: Array

    @property
    def x(self) -> Floats:
        return self.profiles[self.profile.astype(np.int64)]

    @classmethod
    def empty(cls) -> Self:
        return cls(duration=[], count=[], scores=[], profiles=[], profile=[])

    @classmethod
    def ungrouped(cls, portfolio: pd.DataFrame, x: Floats, scores: Floats) -> Self:
        """A group of one for each row, for results policy by policy. It is not for storing."""
        rows = np.arange(len(x))
        return cls(
            duration=portfolio["duration"],
            count=np.ones(len(x)),
            scores=scores,
            profiles=x,
            profile=rows,
        )

    @classmethod
    def of(
        cls, portfolio: pd.DataFrame, x: Floats | None = None, scores: Floats | None = None
    ) -> Self:
        """Group a portfolio. Each group keeps its total relative risk to 0.05%, and the whole exactly.

        Groups of fewer than ten rows share one mean row of `x`, so none shows one policy's.
        """
        held = portfolio["count"].to_numpy(dtype=float) > 0
        count, duration = (portfolio[c].to_numpy(dtype=float)[held] for c in ("count", "duration"))
        x = np.empty((len(count), 0)) if x is None else x[held]
        scores = np.zeros((len(count), 1)) if scores is None else scores[held]
        if not len(count):
            return cls.empty()
        centre = count @ scores / count.sum()
        month = np.floor(12 * duration + 1e-9).astype(np.int64)
        duration = np.bincount(month, count * duration)[month] / np.bincount(month, count)[month]
        band = np.round((scores[:, 0] - centre[0]) / _SCORE_WIDTH).clip(-999, 999)
        group = pd.factorize(2000 * month + band.astype(np.int64), sort=True)[0]
        total = np.bincount(group, count)

        def means(columns: Floats) -> Floats:
            sums = [np.bincount(group, count * column) for column in columns.T]
            return np.reshape(sums, (-1, len(total))).T / total[:, None]

        mean_x, small = means(x), np.bincount(group) < _SMALL_GROUP
        if small.any():
            pool = small if small[group].sum() >= _SMALL_GROUP else slice(None)
            mean_x[small] = total[pool] @ mean_x[pool] / total[pool].sum()
        profiles, profile = np.unique(mean_x, axis=0, return_inverse=True)
        risks = means(np.exp(scores - centre))
        rounded = np.log(risks).round(3)
        return cls(
            duration=means(duration[:, None])[:, 0].round(9),
            count=total,
            scores=centre + rounded + np.log(total @ risks / (total @ np.exp(rounded))),
            profiles=profiles,
            profile=profile,
        )

    def sketch(self) -> Self:
        """A few hundred groups, evenly through the policies, that stand for all of them."""
        if len(self.count) <= _SKETCH:
            return self
        marks = (np.arange(_SKETCH) + 0.5) / _SKETCH * self.count.sum()
        rows, times = np.unique(np.searchsorted(np.cumsum(self.count), marks), return_counts=True)
        return type(self)(
            duration=self.duration[rows],
            count=times,
            scores=self.scores[rows],
            profiles=self.x[rows],
            profile=np.arange(len(rows)),
        )

    def occupied(self) -> Self:
        """The book itself, or a refusal if there is nothing in it to forecast."""
        if not len(self.count):
            raise Unsupported(
                "No policy was in force at the end of the data. Give a portfolio in a scenario."
            )
        return self
