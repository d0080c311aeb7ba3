"""Lives cut at the start of each band of durations, within which a relative risk is constant."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from lapsekit.plugins.competing_risks.risk_sets import Lives
from lapsekit.toolkit import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Pieces:
    """A profile of `lives` is one of the uncut lives' in one band. The arrays have a value for each.

    Policies of one profile that live through the whole of a band are one row there, so the pieces
    are hardly more than the policies.
    """

    lives: Lives
    profile: Ints
    band: Ints
    rows: Floats
    """How many of the uncut rows spend time there."""

    @classmethod
    def of(cls, lives: Lives, event: Bools, starts: Floats, profiles: int) -> Self:
        """`event` marks the rows that end in one. Any other exit is censoring."""
        of_row, parts, found, before = lives.profiles, [], [], 0
        for band, (start, end) in enumerate(zip(starts, np.r_[starts[1:], np.inf], strict=True)):
            is_through = (lives.entry <= start) & (lives.time > end)
            through = np.flatnonzero(is_through)
            partly = np.flatnonzero((lives.entry < end) & (lives.time > start) & ~is_through)
            passing, count, weight = (
                np.bincount(of_row[through], values, profiles)
                for values in (None, lives.count[through], lives.weight[through])
            )
            rows = passing + np.bincount(of_row[partly], minlength=profiles)
            pooled, time = np.flatnonzero(passing), lives.time[partly]
            number = before + np.cumsum(rows > 0) - 1
            parts.append(
                (
                    np.r_[np.maximum(lives.entry[partly], start), np.full(len(pooled), start)],
                    np.r_[np.minimum(time, end), np.full(len(pooled), end)],
                    np.r_[event[partly] & (time <= end), np.zeros(len(pooled), dtype=bool)],
                    np.r_[lives.count[partly], count[pooled]],
                    np.r_[lives.weight[partly], weight[pooled]],
                    number[np.r_[of_row[partly], pooled]],
                )
            )
            present = np.flatnonzero(rows)
            found.append((present, np.full(len(present), band), rows[present]))
            before += len(present)
        entry, time, event, count, weight, profile = map(np.concatenate, zip(*parts, strict=True))
        cut = Lives(entry, time, event, np.zeros_like(event), count, weight, profile=profile)
        return cls(cut, *map(np.concatenate, zip(*found, strict=True)))
