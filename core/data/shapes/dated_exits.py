"""Exits dated by a column for each cause, or by the date of the present status."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from lapsekit.basics.errors import InputError
from lapsekit.basics.periods import to_dates, to_days
from lapsekit.basics.platforms import shell_word
from lapsekit.data.layouts import CAUSE_DATES
from lapsekit.data.maturity import maturity_days
from lapsekit.data.shapes.statuses import BACK_ON, EXITS, LAPSED_ON, all_in_force
from lapsekit.data.study import Study
from lapsekit.reading.date_forms import reading_of
from lapsekit.reading.dates import dates
from lapsekit.reading.table import Table


def from_status_date(table: Table) -> None:
    """The status date of a policy that has left is its exit date."""
    frame, header = table.frame, table.roles["status_date"]
    has_left = frame["status"].isin([*EXITS, "paid_up"])
    frame["exit_date"] = frame.pop("status_date").where(has_left)
    table.derived["exit_date"] = header
    message = f"A policy that has left did so on its '{header}'."
    if end := table.roles.get("maturity_date"):
        message += f" '{end}' is the end of the contract."
    table.sheet.note_shape("status_date", message)


def from_cause_dates(table: Table, study: Study) -> None:
    """With no status, the earliest date gives the exit and its cause."""
    frame = table.frame
    roles = [role for role in CAUSE_DATES if role in frame]
    by_cause = pd.DataFrame({role.removesuffix("_date"): frame.pop(role) for role in roles})
    if BACK_ON in frame and "lapse" in by_cause:
        is_undone = by_cause["lapse"] <= frame[BACK_ON]
        if "status" in frame:
            is_undone &= frame["status"] != "lapse"
        frame[LAPSED_ON] = by_cause["lapse"].where(is_undone)
        by_cause["lapse"] = by_cause["lapse"].mask(is_undone)
    named = " and ".join(f"'{table.roles[role]}'" for role in roles)
    table.derived = dict.fromkeys(["exit_date", "status"], table.roles[roles[0]])
    table.sheet.note_shape("date_per_cause", f"Exits are dated by {named}.")
    if "status" in frame:
        _by_status(table, by_cause)
    else:
        _by_earliest(table, by_cause, study)
        _ask_about_other_dates(table, study)


def _by_status(table: Table, by_cause: pd.DataFrame) -> None:
    """The date of the cause that the status names, or else the earliest."""
    frame = table.frame
    exits = by_cause.min(axis=1)
    for cause, own in by_cause.items():
        exits = exits.mask((frame["status"] == cause) & own.notna(), own)
    frame["exit_date"] = exits.mask((frame["status"] == "other") & exits.isna(), _maturities(table))


def _by_earliest(table: Table, by_cause: pd.DataFrame, study: Study) -> None:
    frame = table.frame
    if several := int((by_cause.notna().sum(axis=1) > 1).sum()):
        message = f"{several:,} rows have dates for several causes. The earliest counts."
        table.sheet.note("several_exit_dates", None, message, "warning")
    # A maturity that has passed is an exit, though no column records it.
    latest = pd.concat([by_cause.max(), frame["issue_date"]]).max()
    known_until = frame.get("snapshot_date", pd.Timestamp(study.study_end or latest))
    due = _maturities(table)
    matured = due.where((due <= known_until) & by_cause.isna().all(axis=1))
    by_cause["other"] = by_cause.get("other", matured).fillna(matured)
    frame["exit_date"], frame["status"] = by_cause.min(axis=1), all_in_force(table)
    for cause in sorted(by_cause, key=lambda cause: cause == "death"):  # on one day, death counts
        frame.loc[by_cause[cause] == frame["exit_date"], "status"] = str(cause)


def _maturities(table: Table) -> "pd.Series[pd.Timestamp]":
    days = maturity_days(table)
    known = ~np.isnan(days)
    whole = np.where(known, days, to_days(table.frame["issue_date"]))
    return pd.Series(to_dates(whole), table.frame.index).where(known)


def _ask_about_other_dates(table: Table, study: Study) -> None:
    """With no status to show it, a cause whose header is not known would pass unseen.

    Its column has dates for some policies, and nearly all of those have no other exit.
    """
    sheet, in_force = table.sheet, (table.frame["status"] == "in_force").to_numpy()
    for header in sheet.headers:
        texts = sheet.columns[header].distinct.head(200)
        is_dated = any(
            reading_of(text).form not in ("unknown", "blank", "serial") for text in texts
        )
        if header in (*table.roles.values(), *study.ignore) or not is_dated:
            continue
        with suppress(InputError):
            days = dates(replace(sheet, findings=[], understood={}), header, "exit_date")
            is_filled = days >= table.frame["issue_date"].to_numpy()
            if 0 < is_filled.sum() < in_force.sum() and in_force[is_filled].mean() > 0.95:
                break
    else:
        return
    column = shell_word(header)
    fix = (
        f"Name its cause, as with --column surrender_date={column}, or lapse_date, death_date or "
        f"other_date. If it is no exit, give --ignore {column}."
    )
    sheet.refuse(header, is_filled, "may date an exit", fix, "--column")
