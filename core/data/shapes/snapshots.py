"""Snapshots: a row for each policy at each of some dates."""

from dataclasses import dataclass
from datetime import date
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import pdtr

from lapsekit.basics.arrays import Bools, Ints
from lapsekit.basics.periods import Period, add_months, spread_evenly, to_dates, to_day, to_days
from lapsekit.data.maturity import maturity_days
from lapsekit.data.shapes.duplicates import drop_stale_rows
from lapsekit.data.shapes.history import History, Record, Spells, collapse, ends_group, policies_of
from lapsekit.data.shapes.statuses import ABSENT, EXITS
from lapsekit.data.study import Study
from lapsekit.reading.table import Table

_DAYS_A_MONTH = 365.25 / 12


@dataclass(frozen=True, eq=False)
class _Dates:
    """The days of the snapshots, and the usual number of months between two rows of a policy.

    They are not `common` where each policy has its own, such as its anniversaries.
    """

    days: Ints
    months: int
    common: bool

    @classmethod
    def of(cls, history: History) -> Self:
        in_force = history.keeping(~history.has_left) if not history.has_left.all() else history
        days = np.sort(pd.unique(in_force.day)).astype(np.int64)
        gaps = np.diff(in_force.day)[np.diff(in_force.policy) == 0]
        gap = float(np.median(gaps)) if len(gaps) else 365.25
        common = len(days) < 2 or np.median(np.diff(days)) > gap / 2
        return cls(days, max(round(gap / _DAYS_A_MONTH), 1), bool(common))

    def before(self, day: Ints) -> Ints:
        """The snapshot before each day. Before the first, it is where one would have been."""
        usual = add_months(day + 1, -self.months) - 1
        earlier = np.searchsorted(self.days, day) - 1
        return np.where(self.common & (earlier >= 0), self.days[earlier], usual)

    def after(self, day: Ints) -> Ints:
        usual = add_months(day + 1, self.months) - 1
        later = np.searchsorted(self.days, day, "right")
        return np.where(
            self.common & (later < len(self.days)), self.days[later % len(self.days)], usual
        )


def from_snapshots(table: Table, study: Study) -> tuple[Record, Study]:
    """Reduce the table to a census.

    Returns
    -------
    The record of the covariates, and the study within the days that the snapshots show.
    """
    history, shown = _history(table, study)
    dates, spells = _Dates.of(history), Spells.of(history, table, study)
    rows = spells.census_rows(table).drop(columns="snapshot_date")
    record = collapse(table, spells, rows, shown, carries_on=False)
    last_day = int(max(dates.days[-1], history.day[spells.closing].max()))
    message = (
        f"{len(record.sheet.index):,} rows are snapshots of {len(rows):,} policies by "
        f"'{table.roles['snapshot_date']}', from {to_day(dates.days[0])} to {to_day(last_day)}."
    )
    table.sheet.note_shape("snapshots", message)

    first_seen, closed = (
        history.day[own].astype(np.int64) for own in (spells.first, spells.closing)
    )
    shows_exits = bool(history.has_left.any())
    is_undated = _date_exits(table, study, rows, dates, closed, last_day)
    entry = _entries(rows, dates, first_seen, shows_exits, last_day)
    entry = np.where(spells.is_return, np.minimum(first_seen + 1, last_day), entry)
    entry = np.where(
        rows["status"] == "in_force", entry, np.minimum(entry, to_days(rows["exit_date"]))
    )
    entered = pd.Series(to_dates(entry), rows.index).where(entry > to_days(rows["issue_date"]))
    rows["entry_date"] = pd.concat([entered, rows.get("entry_date", entered)], axis=1).max(axis=1)
    table.frame = rows.sort_index()
    table.derived = (
        dict.fromkeys(["exit_date", "status"], table.roles["snapshot_date"]) | table.derived
    )

    start = _first_day_observed(rows, dates, is_undated) if dates.common else None
    coarse = is_undated.sum() > (rows["status"] != "in_force").sum() / 2
    period = Period.YEAR if coarse and dates.months > 3 and not study.period else None
    return record, _within(table, study, start, to_day(last_day)).updated(period=period)


def _history(table: Table, study: Study) -> tuple[History, Bools]:
    """With the rows that show a policy in force. A row may announce an exit that is still to come."""
    if "exit_date" not in table.frame:
        table.frame["exit_date"] = pd.Series(pd.NaT, table.frame.index, "M8[ns]")
    frame = table.frame
    has_left = frame["status"].isin(EXITS)
    frame["snapshot_date"] = frame["snapshot_date"].fillna(frame["exit_date"].where(has_left))
    table.refuse("snapshot_date", frame["snapshot_date"].isna(), "is not allowed", "Fill it in.")
    table.refuse("issue_date", frame["issue_date"].isna(), "is not allowed", "Fill it in.")
    policy, day = policies_of(table, "snapshots"), to_days(frame["snapshot_date"])
    key = policy.astype(np.int64) * (np.ptp(day) + 1) + (day - day.min())
    order = np.argsort(key, kind="stable")
    if (np.diff(key[order]) == 0).any():
        drop_stale_rows(table, study, key, "comes twice at one date")
        return _history(table, study)
    exits = frame["exit_date"]
    frame["exit_date"] = exits.mask(~has_left & (exits >= frame["snapshot_date"]))
    shown = (~has_left | (exits > frame["snapshot_date"])).to_numpy()[order]
    policy = policy[order]
    left = np.where(ends_group(policy), has_left.to_numpy()[order], ~shown)
    return History(order.astype(np.int32), policy, day[order].astype(np.int32), left), shown


def _date_exits(
    table: Table, study: Study, rows: pd.DataFrame, dates: _Dates, closed: Ints, last_day: int
) -> Bools:
    """Spread the exits that have no date of their own between two snapshots, and mark them.

    `closed` is the day of the row that shows each exit, or else of the policy's last row.
    """
    has_left = (rows["status"] != "in_force").to_numpy()
    issue, exits = to_days(rows["issue_date"]), to_days(rows["exit_date"])
    is_undated = has_left & rows["exit_date"].isna().to_numpy()
    if dates.months > 1 and has_left.any() and np.isin(exits[has_left], dates.days).mean() > 0.9:
        is_undated |= (
            dates.common & has_left & (exits == closed)
        )  # stamped with the snapshot's date
    vanished = ~has_left & (dates.after(closed) + 5 * (not dates.common) <= last_day)
    until = np.where(vanished, dates.after(closed), closed)
    since = np.maximum(np.where(vanished, closed, dates.before(closed)) + 1, issue)
    day = since + np.floor(spread_evenly(np.arange(len(rows))) * (until - since + 1).clip(0))
    if vanished.any():
        due = pd.Series(maturity_days(table), table.frame.index)[rows.index].to_numpy()
        matured = vanished & (due <= until) & (due >= since - 1)
        day = np.where(matured, due, day)
        rows.loc[matured, "status"] = "other"
        if (unexplained := vanished & ~matured).any():
            rows.loc[unexplained, "status"] = _fate_of_absent(table, study, rows.index[unexplained])
    is_undated |= vanished
    rows["exit_date"] = rows["exit_date"].mask(is_undated, pd.Series(to_dates(day), rows.index))
    if is_undated.any():
        message = (
            f"{is_undated.sum():,} exits have no date of their own, so they are spread evenly "
            "between two snapshots. Exit dates would show whether they fall on anniversaries."
        )
        table.sheet.note("exits_between_snapshots", None, message, "warning")
    return np.asarray(is_undated)


def _fate_of_absent(table: Table, study: Study, rows: "pd.Index[int]") -> str:
    meaning = {label.casefold(): own for label, own in study.statuses.items()}.get(ABSENT)
    if meaning not in EXITS:
        problem = "is in force here, and missing from every later snapshot"
        fix = (
            f"Add its exit, or say what became of such policies with --status {ABSENT}=lapse, or "
            "death or other."
        )
        table.sheet.fail(table.roles["policy_id"], sorted(rows), problem, fix, "--status")
    message = (
        f"{len(rows):,} policies vanish from the snapshots and count as {meaning}, as asked. That "
        "holds for any of them that left by another cause, too."
    )
    table.sheet.note("absent_policies", None, message, "warning")
    return str(meaning)


def _entries(
    rows: pd.DataFrame, dates: _Dates, first_seen: Ints, shows_exits: bool, last_day: int
) -> Ints:
    """The first day on which the snapshots would have shown each policy's exit.

    Where they hold only policies in force, one that left before its first snapshot is not there.
    """
    issue = to_days(rows["issue_date"])
    next_day = np.minimum(first_seen + 1, last_day)
    if not shows_exits:
        return np.asarray(next_day)
    previous = dates.before(first_seen)
    if not dates.common:
        return np.where(issue < previous - 5, next_day, issue)
    return np.where(first_seen > dates.days[0], previous + 1, issue)


def _first_day_observed(rows: pd.DataFrame, dates: _Dates, is_undated: Bools) -> date | None:
    """As far back as the first snapshot has exits, if it has enough of them. None is from issue."""
    first = int(dates.days[0])
    issue, has_left = to_days(rows["issue_date"]), (rows["status"] != "in_force").to_numpy()
    last = np.where(has_left, to_days(rows["exit_date"]), dates.days[-1])
    is_early = has_left & (last <= first)
    earliest = last[is_early].min(initial=first)
    steps = int((first - earliest) / (_DAYS_A_MONTH * dates.months)) + 1
    start = int(add_months(np.array([first + 1]), -steps * dates.months)[0])
    if is_early.any():
        has_past = not (is_undated & is_early).any() or issue.min() >= start
    else:
        has_past = issue.min() >= start and not is_undated[has_left].all()
    days_before = (np.minimum(last, first) - np.maximum(issue, start)).clip(0).sum()
    days_after = (last - np.maximum(issue, first)).clip(0).sum()
    expected = (has_left & ~is_early).sum() * days_before / max(days_after, 1)
    if not has_past or pdtr(is_early.sum(), expected / 2) < 0.01:
        start = first + 1
    return to_day(start) if issue.min() < start else None


def _within(table: Table, study: Study, start: date | None, end: date) -> Study:
    if start and start > (study.study_start or date.min):
        message = (
            f"The snapshots do not show the exits before {start}, so the study starts then. Older "
            "policies enter late."
        )
        table.sheet.note("study_start_from_snapshots", None, message)
        study = study.updated(study_start=min(start, end))
    if study.study_end and study.study_end > end:
        message = (
            f"The last snapshot is of {end}, so the study ends then, and not on {study.study_end}."
        )
        table.sheet.note("study_end_after_data", None, message, "warning")
    return study.updated(study_end=min(study.study_end or end, end))
