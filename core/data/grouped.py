"""Cells, panels and market series in their working form."""

from datetime import date

import numpy as np
import pandas as pd

from lapsekit.data import parsing, schemas
from lapsekit.data.periods import Period, to_dates, to_days
from lapsekit.data.roles import find_roles
from lapsekit.data.sheet import Sheet, Source, load_sheet
from lapsekit.data.study import UNITS_PER_YEAR, Study
from lapsekit.errors import Finding, InputError


def parse_grouped(
    sheet: Sheet, roles: dict[str, str], study: Study
) -> tuple[pd.DataFrame, Period, list[Finding]]:
    """Cells or a panel, the period of their rows, and what is doubtful in them."""
    table = pd.DataFrame(index=sheet.cells.index)
    table["period"], period = parsing.periods(sheet, roles["period"], study.period)
    for role, header in roles.items():
        if role == "company":
            table[role] = parsing.categories(sheet, header)
        elif role == "duration":
            table[role] = parsing.first_numbers(sheet, header)
        elif role != "period":
            table[role] = parsing.numbers(sheet, header)
    schemas.enforce(schemas.PANEL if "company" in roles else schemas.CELLS, table, sheet, roles)
    findings = []
    if "duration" in table:
        findings += _to_policy_years(table, sheet, roles["duration"], study)
    if {"exposure", "lapses"} <= roles.keys():
        findings += _count_doubts(table, sheet, roles)
    starts = table["period"].drop_duplicates().sort_values()
    following = to_dates(period.bounds(to_days(starts))[1])
    if (gaps := following[:-1][following[:-1] != starts.to_numpy()[1:]]).size:
        message = f"The series has gaps: {gaps.size}, the first from {str(gaps[0])[:10]}."
        findings.append(Finding("gap", roles["period"], message))
    return table, period, findings


def _to_policy_years(table: pd.DataFrame, sheet: Sheet, header: str, study: Study) -> list[Finding]:
    duration = table.pop("duration")
    from_zero = duration.min() < 1
    years = (duration - (not from_zero)) // UNITS_PER_YEAR[study.duration_unit or "years"] + 1
    sheet.refuse(
        header,
        (years > 125).to_numpy(),
        "is more than 125 policy years",
        f"Check --duration-unit. If these are calendar years, pass --column period={header}.",
    )
    table["policy_year"] = years.astype(np.int64)
    message = (
        f"'{header}' is read as {study.duration_unit or 'years'} counted from "
        f"{0 if from_zero else 1}, giving policy years {years.min():.0f} to {years.max():.0f}."
    )
    return [Finding("duration_read_as", header, message, "note")]


def _count_doubts(table: pd.DataFrame, sheet: Sheet, roles: dict[str, str]) -> list[Finding]:
    totals = table.groupby("period")[["exposure", "lapses"]].transform("sum")
    sheet.refuse(
        roles["lapses"],
        (totals["lapses"] > totals["exposure"] * (1 + 1e-9)).to_numpy(),
        "is in a period with more lapses than exposure",
        "Give exposure as policies exposed in the period, a lapse counting for all of it.",
    )
    findings = []
    if (empty := table["exposure"] == 0).any():
        message = (
            f"{empty.sum():,} rows have no exposure, the first row {empty.idxmax()}. They hold "
            f"{table.loc[empty, 'lapses'].sum():,.0f} lapses and take no part in any rate."
        )
        findings.append(Finding("no_exposure", roles["exposure"], message))
    if (over := ~empty & (table["lapses"] > table["exposure"])).any():
        message = f"{over.sum():,} rows have more lapses than exposure, first row {over.idxmax()}."
        findings.append(Finding("lapses_exceed_exposure", roles["lapses"], message))
    return findings


def period_ends(table: pd.DataFrame, period: Period) -> "pd.Series[pd.Timestamp]":
    """The last day of each row's period."""
    return pd.Series(to_dates(period.bounds(to_days(table["period"]))[1] - 1), index=table.index)


def whole_periods(
    table: pd.DataFrame, period: Period, start: date | None, end: date | None
) -> pd.DataFrame:
    """The rows whose period lies wholly between two days."""
    inside = period_ends(table, period) <= pd.Timestamp(end or pd.Timestamp.max)
    return table[inside & (table["period"] >= pd.Timestamp(start or pd.Timestamp.min))].copy()


def read_market(source: Source) -> pd.DataFrame:
    """A `date` column and a column a series, in date order. A blank is a day with no quote."""
    sheet = load_sheet(source)
    roles = find_roles(sheet, "market", {})
    table = pd.DataFrame({"date": parsing.dates(sheet, roles["date"])})
    for header in sheet.headers:
        if header != roles["date"]:
            table[header] = parsing.numbers(sheet, header)
    if table.shape[1] == 1:
        raise InputError(f"{sheet.name} has dates and no series. Add a column of values.")
    schemas.enforce(schemas.MARKET, table, sheet, roles)
    return table.sort_values("date", ignore_index=True)
