"""Covariates that change over time: from the record of each day to episodes."""

from collections.abc import Collection, Hashable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lapsekit.basics.arrays import Bools, Ints
from lapsekit.basics.periods import to_dates, to_days, years_elapsed
from lapsekit.data.episodes import EPISODE_OF
from lapsekit.data.layouts import STATUSES
from lapsekit.data.shapes.history import History, Record, ends_group, starts_group
from lapsekit.reading import labels

_ROWS_AT_ONCE = 1_000_000


def in_episodes(
    census: pd.DataFrame, record: Record, columns: dict[str, Any], watched: Collection[str]
) -> pd.DataFrame:
    """The census with its covariates, and each policy cut wherever a `watched` one changes.

    `columns` have a value for each row of the record's sheet, and are used up. What was known at the
    end of a day holds from the next. A policy's first values also stand for the time before they
    were recorded.
    """
    known, policy = _while_observed(census, record)
    begins = starts_group(known.policy)
    cuts, changing = begins.copy(), []
    for name in list(columns):
        position = _recorded(columns[name], known, begins) if record.carries_on else known.position
        columns[name] = columns[name].take(position)
        if name in watched and (differs := _differs(columns[name]) & ~begins).any():
            cuts |= differs
            changing.append(name)
        if _is_rewritten_at_exit(_codes(columns[name]), known.has_left):
            columns[name] = columns[name].take(
                _borrowed(known, to_days(census["issue_date"])[policy])
            )
            message = (
                f"'{name}' is overwritten once a policy has left. The {known.has_left.sum():,} "
                "policies that were never seen in force take it from the policy issued nearest in time."
            )
            record.sheet.note("overwritten_at_exit", name, message, "warning")
    policy, day, rows = policy[cuts], known.day[cuts], record.sheet.index[known.position[cuts]]
    del known  # with ten million rows, each array counts
    episodes = {name: _taken(column, policy) for name, column in census.items()}
    episodes |= {name: columns.pop(name)[cuts] for name in list(columns)}
    if changing:
        _cut_at_changes(episodes, policy, day)
        message = (
            f"These change over time: {', '.join(changing)}. Models see each value from the day "
            "after it was recorded, and a forecast holds the latest."
        )
        record.sheet.note_shape("changing_covariates", message)
    return pd.DataFrame(episodes, rows, copy=False)


def _taken(column: "pd.Series[Any]", rows: Ints) -> Any:
    return (column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array).take(rows)


def _codes(column: Any) -> NDArray[Any]:
    return np.asarray(getattr(column, "codes", column))


def _differs(column: Any) -> Bools:
    """Whether each value differs from the one before. Two blanks do not."""
    now, before = _codes(column)[1:], _codes(column)[:-1]
    return np.asarray(np.r_[False, (now != before) & ~(pd.isna(now) & pd.isna(before))])


def _cut_at_changes(episodes: dict[Hashable, Any], policy: Ints, day: Ints) -> None:
    """Each episode comes with its policy's whole span, and `day` is when its values were recorded."""
    is_first, is_last = starts_group(policy), ends_group(policy)
    issue, entry, end, duration = (
        np.asarray(episodes[name]) for name in ("issue_date", "entry_date", "end_date", "duration")
    )
    for start in range(0, len(policy), _ROWS_AT_ONCE):
        later = start + np.flatnonzero(~is_first[start : start + _ROWS_AT_ONCE])
        changed_on = day[later].astype(np.int64)
        entry[later] = np.maximum(entry[later], to_dates(changed_on + 1))
        end[later - 1] = to_dates(changed_on)
        duration[later - 1] = years_elapsed(to_days(pd.Series(issue[later])), changed_on + 1)
    status = labels.coded(episodes["status"].codes * is_last, STATUSES)
    episodes |= {"entry_date": entry, "end_date": end, "duration": duration, "status": status}
    episodes[EPISODE_OF] = np.cumsum(is_first, dtype=np.int32) - 1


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


def _is_rewritten_at_exit(values: NDArray[Any], has_left: Bools) -> bool:
    """Whether nearly all rows of exits hold one value, such as a fund of 0, that few others do."""
    if has_left.sum() < 3 or has_left.all():
        return False
    at_exit = pd.Series(values[has_left]).value_counts(normalize=True, dropna=False)
    elsewhere = float(pd.Series(values[~has_left][:100_000]).isin(at_exit.index[:1]).mean())
    return bool(at_exit.iloc[0] > 0.9 and elsewhere ** has_left.sum() < 1e-4 and elsewhere < 0.5)


def _borrowed(known: History, issue: Ints) -> Ints:
    """Each row's own position, or for an exit the first row of a policy that was issued about then."""
    donors = np.flatnonzero(starts_group(known.policy) & ~known.has_left)
    donors = donors[np.argsort(issue[donors], kind="stable")]
    nearest = np.searchsorted(issue[donors], issue[known.has_left]).clip(max=len(donors) - 1)
    position = np.arange(len(issue))
    position[known.has_left] = donors[nearest]
    return position
