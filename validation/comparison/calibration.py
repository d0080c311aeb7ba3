"""Whether a model's forecasts were as wide as its errors, and centred on them.

Each outcome becomes the normal score of its place in its forecast, which is standard normal for a
sound model. Outcomes of one origin share their year's luck, so they count as fewer than they are.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Literal, Self, TypeAlias

import numpy as np
import pandas as pd
from scipy.special import bdtrc, chdtr, chdtrc, ndtri, stdtr

from lapsekit.basics.arrays import Floats

Status: TypeAlias = Literal["ok", "too_narrow", "too_wide", "biased", "unknown"]
#: The level of each of the four tests.
_SIGNIFICANT = 0.01
#: A miss must also matter: errors this many times as large as forecast, or this few, or a mean
#: score this far from zero.
_NARROW, _WIDE, _BIAS = 1.25, 0.6, 0.5
#: An outcome outside all of a forecast's draws counts as this far into its tail.
_FURTHEST = 1e-4
#: Outcomes of one origin are taken to be at least this correlated.
_LEAST_CORRELATION = 0.25
_LEAST_ORIGINS = 3


@dataclass(frozen=True)
class Placing:
    """Where one outcome fell: `pit` is the forecast's probability of fewer lapses than there were."""

    origin: date
    pit: float


@dataclass(frozen=True)
class Calibration:
    status: Status
    message: str

    @property
    def failed(self) -> bool:
        return self.status not in ("ok", "unknown")

    @classmethod
    def of(cls, placings: Sequence[Placing], level: float = 0.995) -> Self:
        """`level` is that of the VaR whose breaches are counted."""
        origin = pd.factorize(np.array([placing.origin for placing in placings]))[0]
        if (origins := origin.max(initial=-1) + 1) == 0:
            return cls("unknown", "It has no forecasts out of time.")
        pit = np.array([placing.pit for placing in placings])
        score = ndtri(pit.clip(_FURTHEST, 1 - _FURTHEST))
        counts = np.bincount(origin)
        by_origin, square = np.bincount(origin, score) / counts, float(np.mean(score**2))
        breaches, size = pit > level, np.sqrt(square)
        seen = (
            f"Of {len(pit)} forecasts from {origins} origin{'s' * int(origins > 1)}, the 90% interval "
            f"held {(np.abs(pit - 0.5) <= 0.45).mean():.0%}, and {breaches.sum()} passed the VaR."
        )
        freedom = _degrees_of_freedom(by_origin, counts, square)
        if _is_biased(by_origin, square):
            side = "low" if by_origin.mean() > 0 else "high"
            return cls("biased", f"Its forecasts were too {side} year after year. {seen}")
        # One bad year can breach for all its periods or companies, and counts twice at most.
        counted = int(np.minimum(np.bincount(origin, breaches), 2).sum())
        is_breached = counted > 2 and bdtrc(counted - 1, len(pit), 1 - level) < _SIGNIFICANT
        if is_breached or (size > _NARROW and chdtrc(freedom, freedom * square) < _SIGNIFICANT):
            return cls("too_narrow", f"Its errors were larger than it allowed for. {seen}")
        if size < _WIDE and chdtr(freedom, freedom * square) < _SIGNIFICANT:
            return cls(
                "too_wide", f"Its errors were only {size:.0%} of what it allowed for. {seen}"
            )
        if origins < _LEAST_ORIGINS:
            return cls("unknown", f"That takes {_LEAST_ORIGINS} years out of time. {seen}")
        return cls("ok", seen)


def _is_biased(by_origin: Floats, square: float) -> bool:
    """By a t test on the origins' mean scores. The bias must also be a good part of the error."""
    if (count := len(by_origin)) < _LEAST_ORIGINS:
        return False
    mean = abs(by_origin.mean())
    statistic = mean * np.sqrt(count) / max(by_origin.std(ddof=1), 1e-9)
    matters = mean > max(_BIAS, np.sqrt(square) / 2)
    return bool(matters and 2 * stdtr(count - 1, -statistic) < _SIGNIFICANT)


def _degrees_of_freedom(by_origin: Floats, counts: Floats, square: float) -> float:
    """Satterthwaite's, for the mean square of scores that are equally correlated within an origin."""
    each = counts.mean()
    if each == 1:
        return float(len(counts))
    shared = (each * np.mean(by_origin**2) / max(square, 1e-9) - 1) / (each - 1)
    correlation = np.clip(shared, _LEAST_CORRELATION, 1)
    return float(counts.sum() / (1 + (each - 1) * correlation**2))
