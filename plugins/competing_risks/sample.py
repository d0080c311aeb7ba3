"""A census as the rows that the estimators take."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from lapsekit import Experience, Finding, InputError, Unsupported
from lapsekit.plugins.competing_risks.risk_sets import Lives
from lapsekit.toolkit import Design, Driver, Exits, Floats, Formula, Ints, distinct_rows, episodes


def census_of(experience: Experience, columns: Sequence[str]) -> pd.DataFrame:
    """With these columns. A known maturity ends a policy's follow-up, and is no competing exit."""
    return Exits.of(experience).unplanned.including(columns)._census()


def lives_of(census: pd.DataFrame, cause: str = "lapse", count: Floats | None = None) -> Lives:
    event = (census["status"] == cause).to_numpy()
    left = (census["status"] != "in_force").to_numpy()
    count = np.ones(len(census)) if count is None else count
    entry = census["entry_duration"].to_numpy()
    time = census["duration"].to_numpy()
    return Lives(entry, time, event, left & ~event, count, count)


def check_unbroken(lives: Lives) -> None:
    if (
        lives.enters_late
        and (lives.ending(lives.event | lives.competing) >= lives.observed)[:-1].any()
    ):
        raise Unsupported(
            "At some duration every policy observed left, and others entered later, so no "
            "incidence carries across that point. Start the study where more are observed."
        )


@dataclass(frozen=True, eq=False)
class Sample:
    """`x` has a row for each profile of the lives: the design's columns and then the drivers'.

    With drivers, a row of the lives is an episode.
    """

    census: pd.DataFrame
    lives: Lives
    design: Design
    x: Floats
    findings: tuple[Finding, ...]
    drivers: tuple[Driver, ...] = ()

    @classmethod
    def of(
        cls,
        experience: Experience,
        formula: Formula,
        counts: str | None = None,
        weights: str | None = None,
        census: pd.DataFrame | None = None,
    ) -> Self:
        if census is None:
            census = census_of(experience, [*formula.columns, counts or "", weights or ""])
        lives = lives_of(census, count=_positive(census, counts))
        if weights:
            importance = _positive(census, weights)
            lives = replace(
                lives, weight=lives.count * importance / np.average(importance, weights=lives.count)
            )
        if not lives.event.any():
            raise Unsupported("There are no lapses in the data.")
        profile, profiles = _profiles(census, formula.columns)
        lapses, policies = (
            np.bincount(profile, v) for v in (lives.event * lives.count, lives.count)
        )
        design, x, findings = Design.build(formula, profiles, lapses, policies)
        return cls(census, replace(lives, profile=profile), design, x, tuple(findings))

    def for_census(self, census: pd.DataFrame) -> Self:
        """Other policies under the same design."""
        profile, profiles = _profiles(census, self.design.variables)
        lives = replace(lives_of(census), profile=profile)
        return replace(self, census=census, lives=lives, x=self.design.matrix(profiles))

    @property
    def names(self) -> list[str]:
        return [*self.design.names, *(driver.name for driver in self.drivers)]

    @property
    def penalty(self) -> Floats:
        return np.asarray(np.r_[self.design.penalty, np.zeros(len(self.drivers))])

    def driven_by(self, specs: Sequence[str], experience: Experience) -> Self:
        """Split each policy at the start of every calendar period, and add the drivers."""
        if not specs:
            return self
        row, start, entry, time, last = episodes(self.census, experience.period)
        drivers = [Driver.parse(spec, experience, experience.period) for spec in specs]
        whole = self.lives
        keys = pd.DataFrame({"profile": whole.profiles[row], "start": start}, copy=False)
        profile, example = distinct_rows(keys, keys.columns)
        values = np.column_stack([driver.observed(start) for driver in drivers])
        ends = whole.event[row] & last, whole.competing[row] & last
        return replace(
            self,
            lives=Lives(entry, time, *ends, whole.count[row], whole.weight[row], row, profile),
            x=np.column_stack([self.x[whole.profiles[row[example]]], values[example]]),
            drivers=tuple(
                driver.for_keeping(experience.end, mean, own)
                for driver, mean, own in zip(drivers, values.mean(axis=0), values.T, strict=True)
            ),
        )


def _profiles(census: pd.DataFrame, columns: Sequence[str]) -> tuple[Ints, pd.DataFrame]:
    """Each policy's profile, which is its values in these columns, and one policy of each."""
    profile, example = distinct_rows(census, columns)
    return profile, census.take(example)


def _positive(census: pd.DataFrame, name: str | None) -> Floats:
    if name is None:
        return np.ones(len(census))
    if name not in census or census[name].dtype.kind not in "iuf":
        raise InputError(f"There is no column of numbers called '{name}' to weight by.")
    if (bad := ~(census[name] > 0)).any():
        raise InputError(
            f"Row {bad.idxmax()}, column '{name}': a weight must be above zero. Correct it."
        )
    return census[name].to_numpy(dtype=float)
