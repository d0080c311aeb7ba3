"""Sums over the risk sets of Fine and Gray (1999), in time linear in the number of policies.

A policy is at risk with weight 1 while it is observed. After a competing exit at T it stays at
risk with weight `G(t) / G(T)`, the chance that it would still have been observed. So each sum is
one backward and one forward cumulative sum over the distinct times of the event.

Policies with the same covariates share a profile, which is one row of the design. So nothing here
holds a column of the design for each policy.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy.sparse import coo_array

from lapsekit.toolkit import Bools, Floats, Ints

#: Durations are whole days. A hash table made for so few stays in the cache, and grows if need be.
_FEW_TIMES = 4096


@dataclass(frozen=True, eq=False)
class Lives:
    """Each row is observed on `(entry, time]`, up to the event, a competing exit or neither."""

    entry: Floats
    time: Floats
    event: Bools
    competing: Bools
    count: Floats
    """How many policies the row stands for."""
    weight: Floats
    """What it weighs in the likelihood."""
    policy: Ints | None = None
    """Which rows are episodes of one policy."""
    profile: Ints | None = None
    """Each row's position in the design. Left out, the design has a row for each."""

    @cached_property
    def profiles(self) -> Ints:
        return np.arange(len(self.time)) if self.profile is None else self.profile

    def by_profile(self, values: Floats | None, profiles: int) -> Floats:
        """The sum of the rows' values in each of so many profiles, or else the number of rows."""
        if self.profile is None:
            return np.ones(profiles) if values is None else values
        return np.bincount(self.profile, values, profiles)

    def mean(self, x: Floats) -> Floats:
        """Of the design's columns, over the rows."""
        return np.asarray(self.by_profile(None, len(x)) @ x / len(self.time))

    def thinned(self, step: int) -> Self:
        """One row in every `step`, for a design with a row for each."""
        columns = self.entry, self.time, self.event, self.competing, self.count, self.weight
        entry, time, event, competing, count, weight = (values[::step] for values in columns)
        return type(self)(entry, time, event, competing, count, weight)

    @cached_property
    def grid(self) -> tuple[Floats, Ints]:
        """The distinct times, and each row's position among them."""
        position, times = pd.factorize(self.time, sort=True, size_hint=_FEW_TIMES)
        return times, position

    @cached_property
    def enters_late(self) -> bool:
        return bool(self.entry.any())

    def ending(self, rows: Bools) -> Floats:
        """The number of policies in these rows that end at each distinct time."""
        return np.bincount(self.grid[1], self.count * rows)

    @cached_property
    def observed(self) -> Floats:
        """The number under observation at each distinct time."""
        times, position = self.grid
        change = np.bincount(position, self.count)
        if self.enters_late:
            first = np.searchsorted(times, self.entry, side="right")
            change -= np.bincount(first, self.count, len(times) + 1)[1:]
        return from_the_end(change)

    @cached_property
    def observation(self) -> Floats:
        """G just before each distinct time, up to a constant.

        It is the Kaplan-Meier estimate for censoring, as in cmprsk. With late entry it is that
        times the law of entry, which together are `observed / S(t-)` (Geskus 2011).
        """
        exits = self.event | self.competing
        leaving = self.ending(exits if self.enters_late else ~exits)
        staying = np.cumprod(np.r_[1, 1 - leaving[:-1] / self.observed[:-1]])
        return self.observed / staying if self.enters_late else staying


def from_the_end(values: Floats) -> Floats:
    """Sums of each row and all later ones."""
    return np.cumsum(values[::-1], axis=0)[::-1]


def before(values: Floats) -> Floats:
    """Sums of the rows before each position, the one past the end included."""
    return np.concatenate([np.zeros((1, *values.shape[1:])), np.cumsum(values, axis=0)])


class RiskSets:
    """The weight `w_i(t)` of each row at each time of the event, as a linear map.

    A row adds to the sums at a few slots. The first half of the slots count back from the end, for
    those observed. The second half count forward, for those who left by a competing exit.
    """

    def __init__(self, lives: Lives, profiles: int) -> None:
        self.lives = lives
        times, position = lives.grid
        events = np.bincount(position, lives.weight * lives.event)
        self.has_event: Bools = events > 0
        self.times, self.events = times[self.has_event], events[self.has_event]
        self.passed: Ints = np.cumsum(self.has_event, dtype=np.int32).take(position)
        """How many times of the event each row lived to."""
        self.observation = (
            lives.observation[self.has_event] if lives.competing.any() else np.ones(len(self.times))
        )
        self._map = self._weights_by_slot(profiles)
        self._transposed = self._map.T

    def _weights_by_slot(self, profiles: int) -> coo_array:
        """A row a slot and a column a profile."""
        lives, shape = self.lives, (2 * (len(self.times) + 1), profiles)
        slot, row, factor = self._other_slots()
        profile, weight = lives.profiles[row], factor * lives.weight[row]
        if shape[0] * profiles > 4 * len(self.passed):
            slot = np.concatenate([self.passed, slot], dtype=np.int32)
            profile = np.concatenate([lives.profiles, profile], dtype=np.int32)
            return coo_array((np.r_[lives.weight, weight], (slot, profile)), shape=shape)
        # Many rows share a slot and a profile, and are added up once and for all.
        cell = np.multiply(self.passed, profiles, dtype=np.int64)
        cell += lives.profiles
        sums = np.bincount(cell, lives.weight, shape[0] * profiles)
        np.add.at(sums, slot.astype(np.int64) * profiles + profile, weight)
        cell = np.flatnonzero(sums != 0)
        return coo_array((sums[cell], np.divmod(cell, profiles)), shape=shape)

    @cached_property
    def _others(self) -> tuple[Ints, Ints, Floats]:
        return self._other_slots()

    def _other_slots(self) -> tuple[Ints, Ints, Floats]:
        """Each competing exit and late entry, in the order of the rows: its slot, row and factor."""
        lives = self.lives
        left = np.flatnonzero(lives.competing)
        fade = 1 / lives.observation[lives.grid[1][left]] if len(left) else np.empty(0)
        slot = len(self.times) + 1 + self.passed[left]
        if not lives.enters_late:
            return slot, left, fade
        late = np.flatnonzero(lives.entry > 0)
        position, entries = pd.factorize(lives.entry[late], size_hint=_FEW_TIMES)
        entered = np.searchsorted(self.times, entries, side="right")[position]
        order = np.argsort(np.r_[left, late], kind="stable") if len(left) else slice(None)
        return (
            np.r_[slot, entered][order],
            np.r_[left, late][order],
            np.r_[fade, -np.ones(len(late))][order],
        )

    def totals(self, risk: Floats, x: Floats) -> tuple[Floats, Floats]:
        """At each time of the event, the sums of `w_i(t) weight_i risk_i` and of that times `x_i`."""
        weighted = risk.take(self._map.col)
        weighted *= self._map.data
        at_risk = coo_array((weighted, self._map.coords), shape=self._map.shape)
        by_slot = np.column_stack([at_risk @ np.ones(len(x)), at_risk @ x])
        observed, departed = np.split(by_slot, 2)
        sums = from_the_end(observed)[1:]
        sums += self.observation[:, None] * np.cumsum(departed, axis=0)[:-1]
        return sums[:, 0], sums[:, 1:]

    def by_slot(self, values: Floats) -> Floats:
        """What each slot takes of `values`, which have a row for each time of the event."""
        later = from_the_end(self.observation[:, None] * values)
        return np.concatenate([before(values), later, np.zeros((1, values.shape[1]))])

    def accumulate(self, values: Floats) -> Floats:
        """`sum_t w_i(t) weight_i values[t]`, added up by profile: the transpose of `totals`."""
        return np.atleast_1d(self._transposed @ self.by_slot(values[:, None])[:, 0])

    def of_rows(self, by_slot: Floats, rows: slice) -> Floats:
        """`sum_t w_i(t) values[t]` for each of these rows, from `by_slot(values)`."""
        sums = by_slot.take(self.passed[rows], axis=0)
        own = slice(*np.searchsorted(self._others[1], [rows.start, rows.stop]))
        slot, row, factor = (values[own] for values in self._others)
        for kind in (factor > 0, factor < 0):  # a row has at most one exit and one entry
            sums[row[kind] - rows.start] += factor[kind, None] * by_slot[slot[kind]]
        return sums
