"""Exposure: from a census to cells. docs/exposure.md states the conventions."""

from collections.abc import Iterator, Sequence
from datetime import date
from typing import Literal

import numpy as np
import pandas as pd

from lapsekit.arrays import Bools, Floats, Ints
from lapsekit.data.periods import (
    Period,
    add_months,
    completed_years,
    month_of,
    to_dates,
    to_days,
    years_elapsed,
)

Method = Literal["annual", "exact"]

#: A cell's key packs its profile, the first day of its period and its policy year.
_DAYS, _DAY_OFFSET, _YEARS = 2**18, 2**16, 2**9
_EXITS = {"lapses": "lapse", "deaths": "death", "other": "other"}


def expose(
    census: pd.DataFrame, end: date, period: Period | None, by: Sequence[str], method: Method
) -> pd.DataFrame:
    """Exposure and exits by calendar `period`, or by policy year where that is None.

    `by` names further columns to split by; `policy_year` splits a period at anniversaries.
    A policy issued on the last day of the study has no exposure yet.
    """
    just_issued = (census["issue_date"] == pd.Timestamp(end)) & (census["status"] == "in_force")
    if just_issued.any() and not just_issued.all():
        census = census[~just_issued]
    factors = [name for name in by if name != "policy_year"]
    by_year = period is None or "policy_year" in by
    profile: Ints = np.zeros(len(census), dtype=np.int64)
    if factors:
        groups = census.groupby(factors, observed=True, dropna=False).ngroup()
        profile = groups.to_numpy(dtype=np.int64)
    pieces = list(_pieces(census, profile, period, by_year, method))
    keys, totals = _add_up(
        np.concatenate([keys for keys, _ in pieces]),
        {name: np.concatenate([piece[name] for _, piece in pieces]) for name in pieces[0][1]},
        sort=True,
    )
    cells = pd.DataFrame(index=range(len(keys)))
    if period is not None:
        cells["period"] = to_dates(keys // _YEARS % _DAYS - _DAY_OFFSET)
    if by_year:
        cells["policy_year"] = keys % _YEARS
    example = np.unique(profile, return_index=True)[1][keys // (_YEARS * _DAYS)]
    for name in factors:
        cells[name] = census[name].array[example]
    return cells.assign(**totals)


def _pieces(
    census: pd.DataFrame, profile: Ints, period: Period | None, by_year: bool, method: Method
) -> Iterator[tuple[Ints, dict[str, Floats]]]:
    """Walk all policies forward together, from one anniversary or period start to the next."""
    issue, day = to_days(census["issue_date"]), to_days(census["entry_date"])
    stop = to_days(census["end_date"]) + 1
    exits = {name: (census["status"] == status).to_numpy() for name, status in _EXITS.items()}
    amount = census["amount"].to_numpy() if "amount" in census else None
    row = np.arange(len(census))
    year = completed_years(issue, day)
    while len(row):
        year_start, year_end = (add_months(issue[row], 12 * (year + k)) for k in (0, 1))
        start, end = (year_start, year_end) if period is None else period.bounds(day)
        until = np.minimum(np.minimum(end, year_end), stop[row])
        leaves = until == stop[row]
        counts = {name: (leaves & left[row]).astype(float) for name, left in exits.items()}
        counted = np.where(counts["lapses"], end, until) if method == "annual" else until
        values = {
            "exposure": (counted - day) / (end - start),
            "years": (until - day) / (year_end - year_start),
            **counts,
        }
        if amount is not None:
            values["exposure_amount"] = values["exposure"] * amount[row]
            values["lapse_amount"] = values["lapses"] * amount[row]
        key = (profile[row] * _DAYS + (0 if period is None else start + _DAY_OFFSET)) * _YEARS
        yield _add_up(key + (year + 1) * by_year, values, sort=False)
        row, day, year = row[~leaves], until[~leaves], (year + (until == year_end))[~leaves]


def _add_up(keys: Ints, values: dict[str, Floats], sort: bool) -> tuple[Ints, dict[str, Floats]]:
    position, distinct = pd.factorize(keys, sort=sort)
    return distinct, {name: np.bincount(position, column) for name, column in values.items()}


def episodes(census: pd.DataFrame, period: Period) -> tuple[Ints, Ints, Floats, Floats, Bools]:
    """Each policy cut at the start of every calendar period.

    An episode has its policy's position, its period's first day, its durations at start and end,
    and whether it is the policy's last.
    """
    first, last = (period.bounds(to_days(census[name]))[0] for name in ("entry_date", "end_date"))
    counts = (month_of(last) - month_of(first)) // period.months + 1
    row = np.repeat(np.arange(len(census)), counts)
    step = np.arange(len(row)) - np.repeat(np.cumsum(counts) - counts, counts)
    start, is_last = add_months(first[row], step * period.months), step == counts[row] - 1
    entry = np.maximum(
        years_elapsed(to_days(census["issue_date"])[row], start),
        census["entry_duration"].to_numpy()[row],
    )
    return (
        row,
        start,
        entry,
        np.where(is_last, census["duration"].to_numpy()[row], np.roll(entry, -1)),
        is_last,
    )
