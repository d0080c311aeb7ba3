"""Trials of a version against experience, and which of their results still stand."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from lapsekit.store.chain import Entry


@dataclass(frozen=True, eq=False)
class Trial:
    """A monitoring run, or a backtest in a comparison.

    `result` is the monitoring's details, or the version's row of the comparison. `reach` says how
    demanding the trial was: each of its values is higher for more evidence, such as a later end of
    the data. The first release recorded none.
    """

    entry: Entry
    result: Mapping[str, Any]
    reach: Mapping[str, Any]

    def covers(self, earlier: "Trial") -> bool:
        """Whether it reaches as far in every way, and so takes the earlier one's place."""
        return all(self.reach.get(key, value) >= value for key, value in earlier.reach.items())


def standing_faults(trials: Iterable[Trial], is_fault: Callable[[Trial], object]) -> list[Trial]:
    """The trials that found a fault, and that no later one covers.

    So a fault always counts, and a pass on less data or on another book does not end it.
    """
    faults: list[Trial] = []
    for trial in sorted(trials, key=lambda own: own.entry.seq):
        faults = [fault for fault in faults if not trial.covers(fault)]
        if is_fault(trial):
            faults.append(trial)
    return faults
