"""The sizes of the point masses that a census shows, and the cells from which they are estimated."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from lapsekit.basics.arrays import Floats, Ints
from lapsekit.basics.periods import Period, last_day_lived, to_dates, to_days
from lapsekit.data.experience import Experience
from lapsekit.data.grouping import distinct_profiles, distinct_rows
from lapsekit.data.heaps import Heaps
from lapsekit.projection.force_table import Masses
from lapsekit.toolkit.durations import YearBands
from lapsekit.toolkit.regression import Effects, log_force_of_share, regress_by_band

#: A yearly mass this soon after the anniversary, in years, does not come after issue itself.
_SOON = 0.25


@dataclass(frozen=True, eq=False)
class _Series:
    """A mass that returns each year: its first duration, its bands, and where they start among all."""

    first: float
    years: YearBands
    offset: int


@dataclass(frozen=True, eq=False)
class MassBands:
    """The masses of one cause, pooled into bands that each get one size."""

    heaps: Heaps
    band: Ints
    """Of each heap."""
    labels: list[str]
    series: list[_Series]

    @classmethod
    def of(cls, heaps: Heaps) -> Self:
        band, labels, series = np.zeros(len(heaps.at), dtype=np.int64), list[str](), []
        for number in np.unique(heaps.series[heaps.series >= 0]):
            own = heaps.series == number
            first = heaps.at[own][0] % 1
            first += first < _SOON
            year = np.round(heaps.at[own] - first).astype(np.int64) + 1
            years = YearBands.of(year, heaps.exits[own], heaps.at_risk[own])
            band[own] = len(labels) + years.band(year)
            series.append(_Series(first, years, len(labels)))
            labels += [_label(first + year - 1) for year in years.first_year]
            labels[-1] += "+"
        for position in np.flatnonzero(heaps.series < 0):
            band[position] = len(labels)
            labels.append(_label(heaps.at[position]))
        return cls(heaps, band, labels, series)

    def __len__(self) -> int:
        return len(self.labels)

    def total(self, by_heap: Floats) -> Floats:
        return np.bincount(self.band, by_heap, len(self))

    @property
    def log_forces(self) -> Floats:
        """Of each band, from the share of all policies that left there."""
        return log_force_of_share(self.total(self.heaps.exits), self.total(self.heaps.at_risk))

    def masses(self, log_forces: Floats) -> tuple[Masses, Floats]:
        """The masses of a forecast, and the weights by which the bands' log forces make theirs."""
        if not len(self):
            return Masses(), np.zeros((0, 0))
        alone = np.flatnonzero(self.heaps.series < 0)
        at, rows = [self.heaps.at[alone]], [np.eye(len(self))[self.band[alone]]]
        by_year = [
            own.years.weights(log_forces[own.offset : own.offset + len(own.years)])
            for own in self.series
        ]
        last_years = [own.first + len(w) - 1 for own, w in zip(self.series, by_year, strict=True)]
        repeat_from = int(max([*last_years, *(at[0] + 1)]))
        for own, weights in zip(self.series, by_year, strict=True):
            years = np.arange(repeat_from - int(own.first) + 1)
            at.append(own.first + years)
            rows.append(np.zeros((len(years), len(self))))
            rows[-1][:, own.offset : own.offset + len(own.years)] = weights[
                np.minimum(years, len(weights) - 1)
            ]
        order = np.argsort(np.concatenate(at))
        weights = np.vstack(rows)[order]
        return Masses(
            at=np.concatenate(at)[order],
            force=np.exp(weights @ log_forces),
            repeat_from=repeat_from if self.series else None,
        ), weights

    def regress(self, x: Floats, prior_mean: Floats, count: Floats | None = None) -> Effects:
        """Each band's log force and the effects of `x`, which has a row for each policy.

        A mass is a probability, so the link is the complementary log-log.
        """
        policy, heap, left = self.heaps.meetings()
        profile, example = distinct_profiles(x)
        cell, keys = pd.factorize(profile[policy] * len(self) + self.band[heap], sort=True)
        weight = np.ones(len(policy)) if count is None else count[policy]
        return regress_by_band(
            keys % len(self),
            x[example[keys // len(self)]],
            np.bincount(cell, weight * left),
            np.bincount(cell, weight),
            prior_mean,
            binomial=True,
        )


def _label(at: float) -> str:
    return f"{round(at, 2):g}"


def mass_cells(
    experience: Experience, heaps: Heaps, period: Period, by: Sequence[str] = ()
) -> pd.DataFrame:
    """The policies that met each mass (`exposure`) and left there (`lapses`), by calendar `period`.

    `heap` is the position of the mass, `policy_year` the year in which it falls, and `by` names
    further columns. A census with amounts also gives `exposure_amount` and `lapse_amount`.
    """
    census = experience._table
    factors = [name for name in by if name != "policy_year"]
    policy, heap, left = heaps.meetings()
    issue, entry = (to_days(census[name])[policy] for name in ("issue_date", "entry_date"))
    day = np.clip(last_day_lived(issue, heaps.at[heap]), entry, to_days(census["end_date"]).max())
    profile = distinct_rows(census, factors)[0]
    keys = pd.DataFrame({"period": period.bounds(day)[0], "heap": heap, "profile": profile[policy]})
    cell, example = distinct_rows(keys, keys.columns)
    cells = census[factors].take(policy[example]).reset_index(drop=True)
    cells["period"] = to_dates(keys["period"].to_numpy()[example])
    cells["heap"] = heap[example]
    cells["policy_year"] = heaps.at[heap[example]].astype(np.int64) + 1
    cells["exposure"], cells["lapses"] = np.bincount(cell) * 1.0, np.bincount(cell, left)
    if "amount" in census:
        amount = census["amount"].to_numpy(dtype=float)[policy]
        cells["exposure_amount"] = np.bincount(cell, amount)
        cells["lapse_amount"] = np.bincount(cell, amount * left)
    return cells
