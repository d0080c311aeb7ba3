"""A proposed table: the book's experience, smoothed over policy years."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from pydantic import Field, PositiveFloat, model_validator

from lapsekit import Experience, FileFormat, Finding, InputError, Model, Parameter
from lapsekit.plugins.tables import whittaker
from lapsekit.plugins.tables.adherence import adherence
from lapsekit.plugins.tables.fitted import FittedTable, Kept, force_of, with_table_read
from lapsekit.toolkit import (
    BEST_ESTIMATE_KINDS,
    BY_COVARIATES,
    Assumption,
    Floats,
    Names,
    Numbers,
    exposure_rows,
    unknown,
)

_YEAR = "policy_year"
_DECIMALS, _MOST_SEGMENTS, _SIGNIFICANT = 6, 500, 0.01


@dataclass(frozen=True, eq=False)
class _Segments:
    """`labels` has a row a segment. So have the arrays, with a column a policy year."""

    labels: pd.DataFrame
    lapses: Floats
    years: Floats

    @classmethod
    def of(cls, rows: pd.DataFrame, by: Sequence[str], length: int) -> Self:
        grouped = rows.groupby(list(by), observed=True) if by else None
        segment = grouped.ngroup().to_numpy() if grouped is not None else np.zeros(len(rows), int)
        if segment.max() >= _MOST_SEGMENTS:
            raise InputError(
                f"{', '.join(by)} make over {_MOST_SEGMENTS} segments. Name fewer in `by`."
            )
        totals = np.zeros((2, segment.max() + 1, length))
        for total, name in zip(totals, ("lapses", "years"), strict=True):
            np.add.at(total, (segment, rows[_YEAR] - 1), rows[name])
        return cls(rows[list(by)].take(np.unique(segment, return_index=True)[1]), *totals)

    def every_year(self) -> pd.DataFrame:
        count, length = self.lapses.shape
        rows = self.labels.take(np.repeat(np.arange(count), length)).reset_index(drop=True)
        return rows.assign(**{_YEAR: np.tile(np.arange(1, length + 1), count)})


class Graduated(Model):
    """A smooth lapse table from experience, by Whittaker-Henderson graduation over policy years.

    The smoothing is chosen from the data, and shock years stay sharp. Each segment is drawn by its
    credibility towards the whole book, or towards a table that you give.
    """

    name = "graduated"
    fitted = FittedTable
    disclaims = dict.fromkeys(
        BY_COVARIATES, "It has segments only for the categories named in `by`."
    )
    claims = BEST_ESTIMATE_KINDS - BY_COVARIATES

    by: Names = ()
    """Categories whose segments get rates of their own. Those of `towards` are added."""
    towards: str | None = None
    """The file of a table, such as the one in use, to draw thin segments to. Else the whole book."""
    smoothing: PositiveFloat | None = None
    """The weight of the penalty on the book's differences. By default the most likely."""
    order: int = Field(default=2, ge=1, le=3)
    """Of those differences."""
    shock_years: Numbers | None = None
    """The policy years that are not smoothed. By default they are found in the data."""
    columns: dict[str, str] = Field(default_factory=dict)
    """Role to header in the file of `towards`."""
    format: FileFormat = FileFormat()
    """That file's format, where it is ambiguous."""
    table_as_read: Kept | None = None
    """Filled in from that file."""

    @model_validator(mode="before")
    @classmethod
    def _read(cls, settings: Any) -> Any:
        return with_table_read(settings, "towards")

    def fit(self, experience: Experience) -> FittedTable:
        experience.require(self.needs)
        kept = self.table_as_read
        target = kept.assumption.matched_to(experience) if kept else None
        by = list(
            dict.fromkeys([*self._categories(experience), *(target.categories if target else ())])
        )
        rows = exposure_rows(experience.including(by), by)
        if target:
            rows = rows.assign(
                **{name: target.labels_of(name, rows[name]) for name in target.categories}
            )
        # One year more than was seen, so that a shock in the last does not go on for ever.
        length = max(
            rows[_YEAR].max() + experience.has_durations, target.rows[_YEAR].max() if target else 0
        )
        segments = _Segments.of(rows, by, length)
        book, force, shocks = self._of_the_book(segments)
        table, parameters, tables = segments.every_year(), book.parameters, {}
        if target:
            force, parameters = force_of(target.rates(table)).reshape(-1, length), 0
        force = np.broadcast_to(force, segments.lapses.shape)
        if target or by:
            moved = whittaker.departures(segments.lapses, force * segments.years, shocks)
            tables["credibility"] = _credibility(segments, force, moved)
            force, parameters = force * moved.factors, parameters + moved.parameters
        table = table.astype(dict.fromkeys(by, str)).assign(
            rate=-np.expm1(-force.ravel()).round(_DECIMALS)
        )
        tests = adherence(segments.lapses, force * segments.years, parameters)
        return FittedTable.on(
            experience,
            Assumption(_with_unseen_segments(table, target)),
            parameters={} if target else {"smoothing": Parameter(estimate=book.smoothing)},
            diagnostics={"lapses": segments.lapses.sum(), "effective_parameters": parameters},
            tables=tables
            | {"tests of the graduation": tests, "experience": _crude(segments, force)},
            findings=(*(target.findings if target else ()), *_findings(tests, shocks)),
            assumptions=(
                "The log force of lapse is smooth over policy years, but for shock years.",
                f"Segments are drawn towards {target.name if target else 'the whole book'}.",
                "Beyond the policy years seen, the nearest rate goes on."
                if not target
                else "Beyond the policy years seen, the nearest ratio to that table goes on.",
            ),
            limits=("It weighs all calendar years alike, so it lags a drifting rate.",),
        )

    def _categories(self, experience: Experience) -> Sequence[str]:
        known = experience.including(experience.withheld).categories
        for name in set(self.by) - set(known):
            raise InputError(f"Setting 'by': {unknown('category', name, known)}")
        return self.by

    def _of_the_book(self, segments: _Segments) -> tuple[whittaker.Graduation, Floats, list[int]]:
        """The graduation of the years seen, its force in every year, and its shock years from 0."""
        lapses, years = segments.lapses.sum(axis=0), segments.years.sum(axis=0)
        seen = np.flatnonzero(years > 0)
        if self.shock_years is None:
            book = whittaker.with_shocks_found(
                lapses[seen], years[seen], self.order, self.smoothing
            )
        else:
            stated = np.flatnonzero(np.isin(seen + 1, self.shock_years)).tolist()
            book = whittaker.graduate(lapses[seen], years[seen], self.order, self.smoothing, stated)
        # A year that was not seen, as within a band of cells, takes the last one before it.
        before = (np.searchsorted(seen, np.arange(len(lapses)), "right") - 1).clip(0)
        force = book.smooth[before]
        force[seen] = book.force
        return book, force, seen[list(book.shocks)].tolist()


def _with_unseen_segments(table: pd.DataFrame, target: Assumption | None) -> pd.DataFrame:
    """A segment of the target that has no experience keeps its rates."""
    if not target or not target.categories:
        return table
    seen = pd.MultiIndex.from_frame(table[target.categories])
    unseen = target.rows[~pd.MultiIndex.from_frame(target.rows[target.categories]).isin(seen)]
    unseen = unseen.assign(**{name: "all" for name in table.columns if name not in unseen})
    return pd.concat([table, unseen], ignore_index=True) if len(unseen) else table


def _credibility(
    segments: _Segments, force: Floats, moved: whittaker.Departures
) -> list[dict[str, Any]]:
    """Each segment's lapses, and its ratio to the table that it is drawn to: as seen, and as proposed."""
    expected = force * segments.years
    figures = {
        "lapses": segments.lapses.sum(axis=1),
        "actual_over_expected": segments.lapses.sum(axis=1) / expected.sum(axis=1),
        "credibility": moved.credibility,
        "proposed_over_expected": (expected * moved.factors).sum(axis=1) / expected.sum(axis=1),
    }
    return Assumption(segments.labels.astype(str).assign(**figures)).records()


def _crude(segments: _Segments, force: Floats) -> list[dict[str, Any]]:
    """The whole book by policy year: its own rate beside the graduated one."""
    lapses, years = segments.lapses.sum(axis=0), segments.years.sum(axis=0)
    expected = (force * segments.years).sum(axis=0)
    return [
        {
            _YEAR: int(year + 1),
            "lapses": float(lapses[year]),
            "expected": float(expected[year]),
            "crude_rate": float(-np.expm1(-lapses[year] / years[year])),
            "graduated_rate": float(-np.expm1(-expected[year] / years[year])),
        }
        for year in np.flatnonzero(years > 0)
    ]


def _findings(tests: list[dict[str, Any]], shocks: Sequence[int]) -> list[Finding]:
    found = []
    if shocks:
        listed = ", ".join(str(year + 1) for year in shocks)
        found.append(
            Finding("shock_years", None, f"These policy years are not smoothed: {listed}.", "note")
        )
    if failed := [
        own["test"] for own in tests if own["p_value"] is not None and own["p_value"] < _SIGNIFICANT
    ]:
        message = (
            f"The graduation fails these tests at 1%: {', '.join(failed)}. Look at its table "
            "'experience', and consider `shock_years` or less `smoothing`."
        )
        found.append(Finding("graduation_fails_tests", None, message))
    return found
