"""Sums over the risk sets of Fine and Gray (1999), in time linear in the number of policies.

A policy is at risk with weight 1 while it is observed. After a competing exit at T it stays at
risk with weight `G(t) / G(T)`, the chance that it would still have been observed. So each sum is
one backward and one forward cumulative sum over the distinct times of the event.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csc_array

from lapsekit.toolkit import Bools, Floats, Ints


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

    @cached_property
    def grid(self) -> tuple[Floats, Ints]:
        """The distinct times, and each row's position among them."""
        return np.unique(self.time, return_inverse=True)

    @property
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
    """The weight `w_i(t)` of each row at each time of the event, as a linear map."""

    def __init__(self, lives: Lives) -> None:
        times, position = lives.grid
        events = np.bincount(position, lives.weight * lives.event)
        self.has_event: Bools = events > 0
        self.times, self.events = times[self.has_event], events[self.has_event]
        self.passed: Ints = np.cumsum(self.has_event)[position]
        self.observation = (
            lives.observation[self.has_event] if lives.competing.any() else np.ones(len(self.times))
        )
        self.fade = np.zeros(len(position))
        if lives.competing.any():
            self.fade[lives.competing] = 1 / lives.observation[position[lives.competing]]
        size = len(self.times) + 1
        slots = [self.passed, size + self.passed]
        signs = [np.ones(len(position)), self.fade]
        if lives.enters_late:
            slots.append(np.searchsorted(self.times, lives.entry, side="right"))
            signs.append(-np.ones(len(position)))
        starts = len(slots) * np.arange(len(position) + 1)
        self._map = csc_array(
            (np.column_stack(signs).ravel(), np.column_stack(slots).ravel(), starts),
            shape=(2 * size, len(position)),
        )
        self._map.eliminate_zeros()

    def total(self, values: Floats) -> Floats:
        """`sum_i w_i(t) values[i]` at each time of the event. `values` has a column a quantity."""
        observed, departed = np.split(np.asarray(self._map @ values), 2)
        return (
            from_the_end(observed)[1:]
            + self.observation[:, None] * np.cumsum(departed, axis=0)[:-1]
        )

    def accumulate(self, values: Floats) -> Floats:
        """`sum_t w_i(t) values[t]` for each row: the transpose of `total`."""
        later = from_the_end(self.observation[:, None] * values)
        sums = np.concatenate([before(values), later, np.zeros((1, values.shape[1]))])
        return np.asarray(self._map.T @ sums)
