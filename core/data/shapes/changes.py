"""Covariates that change over time: from the record of each day to episodes."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from lapsekit.basics.arrays import Bools, Ints
from lapsekit.basics.periods import to_dates, to_days, years_elapsed
from lapsekit.data.episodes import EPISODE_OF
from lapsekit.data.layouts import STATUSES
from lapsekit.data.shapes.history import History, Record, ends_group, starts_group
from lapsekit.reading import labels


def in_episodes(
    census: pd.DataFrame, record: Record, columns: Mapping[str, Any], watched: Collection[str]
) -> pd.DataFrame:
    """The census with its covariates, and each policy cut wherever a `watched` one changes.

    `columns` have a value for each row of the record's sheet. What was known at the end of a day
    holds from the next. A policy's first values also stand for the time before they were recorded.
    """
    known, policy = _while_observed(census, record)
    issue, last = to_days(census["issue_date"]), to_days(census["end_date"])
    begins = starts_group(known.policy)
    source, cuts, changing = {}, begins.copy(), []
    for name, column in columns.items():
        codes = np.asarray(getattr(column, "codes", column))
        position = _recorded(column, known, begins) if record.carries_on else known.position
        values = codes[position]
        differs = (
            ~begins
            & (values != np.roll(values, 1))
            & ~(pd.isna(values) & pd.isna(np.roll(values, 1)))
        )
        if name in watched and differs.any():
            cuts |= differs
            changing.append(name)
        if _is_rewritten_at_exit(values, known.has_left):
            position = _borrowed(position, known, issue[policy])
            message = (
                f"'{name}' is overwritten once a policy has left. The {known.has_left.sum():,} "
                "policies that were never seen in force take it from the policy issued nearest in time."
            )
            record.sheet.note("overwritten_at_exit", name, message, "warning")
        source[name] = position
    policy, day = policy[cuts], known.day[cuts]
    episodes = census.take(policy).assign(
        **{name: column.take(source[name][cuts]) for name, column in columns.items()}
    )
    episodes.index = record.sheet.index[known.position[cuts]]
    if not changing:
        return episodes
    message = (
        f"These change over time: {', '.join(changing)}. Models see each value from the day after "
        "it was recorded, and a forecast holds the latest."
    )
    record.sheet.note_shape("changing_covariates", message)
    is_first, is_last = starts_group(policy), ends_group(policy)
    entry, until = (
        to_days(episodes["entry_date"]),
        np.where(is_last, last[policy], np.roll(day, -1)),
    )
    episodes["entry_date"] = to_dates(np.where(is_first, entry, np.maximum(entry, day + 1)))
    episodes["end_date"] = to_dates(until)
    episodes["duration"] = np.where(
        is_last, episodes["duration"], years_elapsed(issue[policy], until + 1)
    )
    episodes["status"] = labels.coded(episodes["status"].cat.codes * is_last, STATUSES)
    episodes[EPISODE_OF] = np.cumsum(is_first, dtype=np.int32) - 1
    return episodes


def _while_observed(census: pd.DataFrame, record: Record) -> tuple[History, Ints]:
    """The recorded rows that bear on some day of their policy, and that policy's place in the census."""
    known = record.known
    policy = census.index.get_indexer(pd.Index(record.spell_rows)).astype(np.int32)[known.policy]
    last = to_days(census["end_date"]) - (census["status"] != "in_force").to_numpy()
    in_time = starts_group(known.policy) | (known.day <= last[policy])
    overtaken = np.roll(known.day, -1) < to_days(census["entry_date"])[policy]
    overtaken |= np.roll(known.day, -1) == known.day
    keep = (policy >= 0) & in_time
    if not record.carries_on:
        keep &= ends_group(known.policy) | ~overtaken | ~np.roll(in_time, -1)
    return known.keeping(keep), policy[keep]


def _recorded(column: Any, known: History, begins: Bools) -> Ints:
    """For each row, that of the policy's last value which is not blank, or else of its first."""
    filled = ~np.asarray(column == labels.BLANK if hasattr(column, "codes") else pd.isna(column))
    positions = pd.Series(known.position).where(filled[known.position]).groupby(np.cumsum(begins))
    found = positions.ffill().fillna(positions.transform("first"))
    return found.fillna(pd.Series(known.position)).to_numpy(dtype=np.int64)


def _is_rewritten_at_exit(values: "np.ndarray[Any, Any]", has_left: Bools) -> bool:
    """Whether nearly all rows of exits hold one value, such as a fund of 0, that few others do."""
    if has_left.sum() < 3 or has_left.all():
        return False
    at_exit = pd.Series(values[has_left]).value_counts(normalize=True, dropna=False)
    elsewhere = float(pd.Series(values[~has_left][:100_000]).isin(at_exit.index[:1]).mean())
    return bool(at_exit.iloc[0] > 0.9 and elsewhere ** has_left.sum() < 1e-4 and elsewhere < 0.5)


def _borrowed(position: Ints, known: History, issue: Ints) -> Ints:
    """With each row of an exit replaced by the first row of a policy that was issued about then."""
    donors = np.flatnonzero(starts_group(known.policy) & ~known.has_left)
    donors = donors[np.argsort(issue[donors], kind="stable")]
    nearest = np.searchsorted(issue[donors], issue[known.has_left]).clip(max=len(donors) - 1)
    position = position.copy()
    position[known.has_left] = position[donors[nearest]]
    return position
