"""Lapse rates, as the array that a projection takes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from lapsekit.plugins.solvency import segments
from lapsekit.plugins.solvency.layouts import LONGEST
from lapsekit.toolkit import Floats
from lapsekit.toolkit.reading import Table, rate_tables


@dataclass(frozen=True, eq=False)
class Lapses:
    """The force of lapse in each policy month, a row a segment. NaN marks one with no rates."""

    force: Floats

    @classmethod
    def of(cls, rates: Floats, months: int = 12) -> Self:
        """From the rates of successive spans of months. The last policy year goes on for ever."""
        force = np.repeat(-np.log1p(-np.minimum(rates, 1 - 1e-15)) / months, months)
        force = np.r_[force, np.full(-len(force) % 12, force[-1])]
        whole = np.r_[force, np.tile(force[-12:], LONGEST // 12)][:LONGEST]
        return cls(np.tile(whole, (segments.COUNT, 1)))

    @classmethod
    def of_table(cls, table: Table) -> Self:
        months = next(own for role, own in rate_tables.DURATIONS.items() if role in table.frame)

        def of(rows: pd.DataFrame) -> Floats:
            return np.asarray(cls.of(rows["rate"].to_numpy(), months).force[0])

        return cls(segments.by_segment(table.frame, of, (LONGEST,)))

    @property
    def yearly(self) -> Floats:
        return np.asarray(-np.expm1(-self.force.reshape(len(self.force), -1, 12).sum(axis=2)))

    def shocked(self, shock: Callable[[Floats], Floats]) -> Self:
        """The shock applies to yearly rates, and each year keeps its shape."""
        before, after = (
            np.repeat(-np.log1p(-np.minimum(q, 1 - 1e-15)), 12, axis=1)
            for q in (self.yearly, shock(self.yearly))
        )
        return type(self)(self.force * after / np.maximum(before, 1e-300))

    def by_step(self, months: int) -> Floats:
        """From each month, the chance of lapsing before the next step of this length begins."""
        steps = self.force.reshape(len(self.force), -1, months)
        return np.asarray(
            -np.expm1(-np.cumsum(steps[..., ::-1], axis=2)[..., ::-1]).reshape(self.force.shape)
        )
