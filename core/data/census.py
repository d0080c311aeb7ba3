"""A census in its working form: a row a policy, cut to the study window.

Beside the user's columns it holds `entry_date` and `end_date`, the first and last day observed,
and the same two instants in policy years: `entry_duration` and `duration`.
"""

from datetime import date

import numpy as np
import pandas as pd

from lapsekit.data import parsing, schemas
from lapsekit.data.periods import (
    LAST_YEAR,
    add_months,
    completed_years,
    day_number,
    last_day_lived,
    to_dates,
    to_days,
    years_elapsed,
)
from lapsekit.data.sheet import Sheet
from lapsekit.data.study import UNITS_PER_YEAR, Study
from lapsekit.errors import Finding, InputError

#: A policy that leaves at issue was at risk for an instant.
_INSTANT = 1e-9
#: Durations are rounded, so those of policies in force may end a little before the extract does.
_SLACK_DAYS = 31


def parse_census(
    sheet: Sheet, roles: dict[str, str], study: Study
) -> tuple[pd.DataFrame, date, list[Finding]]:
    """The whole extract, the study end, and what is doubtful in them."""
    table = _typed(sheet, roles, study)
    issue = to_days(table["issue_date"])
    in_force = (table["status"] == "in_force").to_numpy()
    if "exit_date" in table:
        exits = table.pop("exit_date")
        latest = pd.concat([exits[~in_force], table["issue_date"]]).max().date()
        end = study.study_end or latest
        sheet.refuse(
            roles["exit_date"],
            in_force & (exits < pd.Timestamp(end)).to_numpy(),
            "is an exit date for a policy in force",
            "Clear it, or correct the status.",
        )
        last = to_days(exits.mask(in_force, pd.Timestamp(max(end, latest))))
        if study.anniversary_exit == "ended_year":
            years = completed_years(issue, last)
            last = last - (~in_force & (years > 0) & (add_months(issue, 12 * years) == last))
        table["duration"] = years_elapsed(issue, last + 1)
    else:
        last = last_day_lived(issue, table["duration"].to_numpy())
        too_late = last > day_number(date(LAST_YEAR, 12, 31))
        sheet.refuse(roles["duration"], too_late, "ends too late", "Check --duration-unit.")
        table["duration"] = table["duration"].clip(lower=_INSTANT)
        latest = pd.Timestamp(to_dates(last).max()).date()
        end = study.study_end or latest
    table["end_date"] = to_dates(last)
    table["entry_date"] = table.get("entry_date", table["issue_date"]).fillna(table["issue_date"])
    if "entry_date" in roles:
        sheet.refuse(
            roles["entry_date"],
            ~in_force & (table["entry_date"] > table["end_date"]).to_numpy(),
            "is after the policy's exit",
            "Correct one of the dates.",
        )
    return table, end, _doubts(table, roles, study, end, latest)


def _typed(sheet: Sheet, roles: dict[str, str], study: Study) -> pd.DataFrame:
    table = pd.DataFrame(index=sheet.cells.index)
    if "policy_id" in roles:
        table["policy_id"] = parsing.categories(sheet, roles["policy_id"])
    for role in ("issue_date", "entry_date", "exit_date"):
        if role in roles:
            table[role] = parsing.dates(sheet, roles[role], open_ended=role == "exit_date")
    table["status"] = parsing.statuses(sheet, roles["status"], study.statuses)
    if "amount" in roles:
        table["amount"] = parsing.numbers(sheet, roles["amount"])
    if "duration" in roles:
        if study.duration_unit is None:
            raise InputError(
                f"{sheet.name}, column '{roles['duration']}': the unit of the durations is not "
                f"known. Give it with --duration-unit ({', '.join(UNITS_PER_YEAR)})."
            )
        table["duration"] = parsing.numbers(sheet, roles["duration"])
        table["duration"] /= UNITS_PER_YEAR[study.duration_unit]
    schemas.enforce(schemas.CENSUS, table, sheet, roles)
    if "duration" in roles and study.duration_unit == "days":
        issue = to_days(table["issue_date"])
        days = parsing.numbers(sheet, roles["duration"])
        whole = days.astype(np.int64)
        today, tomorrow = (years_elapsed(issue, issue + whole + k) for k in (0, 1))
        table["duration"] = today + (days - whole) * (tomorrow - today)
    return table


def _doubts(
    table: pd.DataFrame, roles: dict[str, str], study: Study, end: date, latest: date
) -> list[Finding]:
    findings = []
    if study.study_end is None:
        message = (
            f"No study end was given, so the latest date in the data, {end}, is used. If exits "
            "were not complete up to that day, rates are too low: give --study-end."
        )
        findings.append(Finding("study_end_assumed", None, message))
    elif (end - latest).days > 92:
        message = (
            f"Nothing happens in the data after {latest}, yet the study runs to {end}. "
            "If the extract is older than that, rates are too low: correct --study-end."
        )
        findings.append(Finding("study_end_after_data", None, message))
    stops = table.loc[table["status"] == "in_force", "end_date"]
    if early := int((stops < pd.Timestamp(end) - pd.Timedelta(days=_SLACK_DAYS)).sum()):
        message = (
            f"The durations of {early:,} policies in force end more than a month before {end}. "
            "They count as unobserved from then on. Check --duration-unit and --study-end."
        )
        findings.append(Finding("in_force_ends_early", roles["duration"], message))
    if "policy_id" in table and (repeats := table.index[table["policy_id"].duplicated()]).size:
        message = (
            f"{repeats.size:,} rows repeat a policy number, the first in row {repeats[0]}. "
            "Each row counts as a policy of its own."
        )
        findings.append(Finding("duplicate_policy", roles["policy_id"], message))
    return findings


def cut_to_window(table: pd.DataFrame, start: date | None, end: date) -> pd.DataFrame:
    """The policies observed between two days, as they stood at the end of the later one."""
    entry = to_days(table["entry_date"])
    entry = np.maximum(entry, day_number(start)) if start else entry
    observed = entry <= np.minimum(to_days(table["end_date"]), day_number(end))
    table = table.loc[observed].assign(entry_date=to_dates(entry[observed]))
    issue = to_days(table["issue_date"])
    later = (table["end_date"] > pd.Timestamp(end)).to_numpy()
    table.loc[later, "status"] = "in_force"
    table.loc[later, "end_date"] = pd.Timestamp(end)
    table.loc[later, "duration"] = years_elapsed(issue, np.full_like(issue, day_number(end) + 1))[
        later
    ]
    table["entry_duration"] = years_elapsed(issue, to_days(table["entry_date"]))
    return table


def window_findings(whole: pd.DataFrame, kept: pd.DataFrame) -> list[Finding]:
    """What cutting to the window changed."""
    findings = []
    if dropped := len(whole) - len(kept):
        first = whole.index.difference(kept.index)[0]
        message = (
            f"Left out because they were never in force within the study window: {dropped:,} of "
            f"{len(whole):,} policies, the first in row {first}."
        )
        findings.append(Finding("outside_study", None, message, "note"))
    if censored := int((whole.loc[kept.index, "status"] != kept["status"]).sum()):
        message = f"Exits after the study end, whose policies count as in force: {censored:,}."
        findings.append(Finding("exit_after_study_end", None, message, "note"))
    return findings
