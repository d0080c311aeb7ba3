"""The portfolio in force, in the grouped form that a fitted model can keep."""

from typing import Self

import numpy as np
import pandas as pd

from lapsekit.arrays import Array, Floats
from lapsekit.contract.model import State
from lapsekit.errors import Unsupported

_SCORE_WIDTH = 0.1
_SMALL_GROUP = 10


class Book(State):
    """Policies grouped by month of duration and by risk. It holds no row of the user's data.

    `scores` are logs of relative risks, a column each, and `x` the design matrix behind them.
    """

    duration: Array
    count: Array
    scores: Array
    x: Array

    @classmethod
    def of(
        cls, portfolio: pd.DataFrame, x: Floats | None = None, scores: Floats | None = None
    ) -> Self:
        """Group a portfolio. Each group keeps its total relative risk exactly.

        Groups of fewer than ten rows share one mean row of `x`, so none shows a policy's covariates.
        """
        held = portfolio["count"].to_numpy(dtype=float) > 0
        count, duration = (portfolio[c].to_numpy(dtype=float)[held] for c in ("count", "duration"))
        x = np.empty((len(count), 0)) if x is None else x[held]
        scores = np.zeros((len(count), 1)) if scores is None else scores[held]
        if not len(count):
            return cls(duration=[], count=[], scores=[], x=[])
        centre = count @ scores / count.sum()
        bands = np.column_stack([np.floor(12 * duration + 1e-9), (scores - centre) / _SCORE_WIDTH])
        keys = pd.DataFrame(bands.round())
        group = keys.groupby(list(keys)).ngroup().to_numpy()
        total = np.bincount(group, count)

        def means(columns: Floats) -> Floats:
            sums = [np.bincount(group, count * column) for column in columns.T]
            return np.reshape(sums, (-1, len(total))).T / total[:, None]

        mean_x, small = means(x), np.bincount(group) < _SMALL_GROUP
        if small.any():
            pool = small if small[group].sum() >= _SMALL_GROUP else slice(None)
            mean_x[small] = total[pool] @ mean_x[pool] / total[pool].sum()
        return cls(
            duration=means(duration[:, None])[:, 0],
            count=total,
            scores=centre + np.log(means(np.exp(scores - centre))),
            x=mean_x,
        )

    def occupied(self) -> Self:
        """The book itself, or a refusal if there is nothing in it to forecast."""
        if not len(self.count):
            raise Unsupported(
                "No policy was in force at the end of the data. Give a portfolio in a scenario."
            )
        return self
