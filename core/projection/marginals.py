"""How each covariate is spread over the policies in force, without any row of the data."""

import math
from collections.abc import Callable
from typing import Any, Self

import numpy as np
import pandas as pd

from lapsekit.basics.arrays import Floats
from lapsekit.contract.model import State

#: A number with more values than this is kept as so many bands of about equal weight.
_BANDS = 10


class Marginal(State):
    """The `shares` of the policies in force that have each of the `values` of one covariate."""

    values: tuple[str, ...] | tuple[float, ...]
    shares: tuple[float, ...]
    seen: tuple[float, float] | None = None
    """For a number: its least and its greatest in all the data, rounded outwards."""

    @classmethod
    def of(cls, in_force: "pd.Series[Any]", count: Floats, ever: "pd.Series[Any]") -> Self:
        """From the column of the portfolio, its rows' counts, and the column of all the data."""
        totals = pd.Series(count).groupby(in_force.reset_index(drop=True), observed=True).sum()
        totals = totals[totals > 0] / totals.sum()
        if in_force.dtype.kind not in "iuf":
            return cls(values=tuple(map(str, totals.index)), shares=tuple(totals.round(8)))
        values, shares = totals.index.to_numpy(dtype=float), totals.to_numpy()
        if len(values) > _BANDS:
            values, shares = _in_bands(values, shares)
        seen = _rounded(ever.min(), 2, math.floor), _rounded(ever.max(), 2, math.ceil)
        return cls(values=tuple(values), shares=tuple(shares.round(8)), seen=seen)


def _in_bands(values: Floats, shares: Floats) -> tuple[Floats, Floats]:
    """Each band's mean, and its share. The means of whole numbers are whole."""
    middle = (np.cumsum(shares) - shares / 2).round(9)
    band = pd.factorize(np.floor(_BANDS * middle))[0]
    total = np.bincount(band, shares)
    means = np.array(
        [_rounded(mean, 4, round) for mean in np.bincount(band, shares * values) / total]
    )
    return means if (values % 1).any() else means.round(), total


def _rounded(number: float, digits: int, way: Callable[[float], int]) -> float:
    """To so many significant digits, so that no policy's own figure is stored."""
    if not number:
        return 0.0
    power = math.floor(math.log10(abs(number))) + 1 - digits
    return float(f"{way(number / 10.0**power)}e{power}")
