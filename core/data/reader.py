"""From a file or DataFrame to an `Experience`."""

from pathlib import Path
from typing import Any

import pandas as pd

from lapsekit.data import parsing
from lapsekit.data.census import cut_to_window, parse_census, window_findings
from lapsekit.data.experience import Experience, Origin
from lapsekit.data.grouped import parse_grouped, period_ends, read_market, whole_periods
from lapsekit.data.leaks import screen
from lapsekit.data.periods import Period
from lapsekit.data.roles import USUAL_HEADERS, find_kind, find_roles
from lapsekit.data.sheet import Sheet, Source, load_sheet
from lapsekit.data.study import Study
from lapsekit.errors import Finding, InputError
from lapsekit.settings import unknown

#: Names that views give to columns of their own, which a covariate must not shadow.
_RESERVED = {
    *(role for roles in USUAL_HEADERS.values() for role in roles),
    *("end_date", "entry_duration", "policy_year", "years", "count"),
} - {"company", "date"}


def read(
    source: Source,
    study: Study | str | Path | None = None,
    *,
    market: Source | None = None,
    **settings: Any,
) -> Experience:
    """Read a census, cells or a panel from a CSV file or a DataFrame.

    `study` is a `Study` or a study file, and `settings` override its keys:
    `read("policies.csv", study_end="2024-12-31", columns={"status": "state"})`.
    """
    if not isinstance(study, Study):
        study = Study.from_file(study) if study else Study()
    study = study.updated(**settings, market=None if isinstance(market, pd.DataFrame) else market)
    study = study.updated(market=study.market and study.market.resolve())
    sheet = load_sheet(source)
    kind = find_kind(sheet, study.columns)
    roles = _usable(sheet, find_roles(sheet, kind, study.columns), study)
    if kind == "census":
        whole, end, findings = parse_census(sheet, roles, study)
        period = study.period or Period.QUARTER
    else:
        whole, period, findings = parse_grouped(sheet, roles, study)
    columns = _add_covariates(whole, sheet, roles, findings)
    withheld = screen(whole, columns) | _ignored(sheet, columns, study)
    if kind == "census":
        table = cut_to_window(whole, study.study_start, end)
        findings += window_findings(whole, table)
    else:
        table = whole_periods(whole, period, study.study_start, study.study_end)
        if dropped := len(whole) - len(table):
            message = f"Rows left out as not wholly within the study window: {dropped:,}."
            findings.append(Finding("outside_study", roles["period"], message, "note"))
    if table.empty or ("exposure" in table and not table["exposure"].any()):
        raise InputError(
            f"{sheet.name} has no exposure within the study window. "
            "Check --study-start and --study-end."
        )
    if kind != "census":
        end = period_ends(table, period).max().date()
    kept = source if isinstance(source, pd.DataFrame) else Path(source).resolve()
    quotes = market if isinstance(market, pd.DataFrame) else study.market
    return Experience(
        kind,
        table,
        end,
        period,
        tuple(name for name in columns if name not in withheld),
        withheld,
        (*findings, *withheld.values()),
        Origin(sheet.name, len(whole), sheet.sha256, roles, study, kept),
        None if quotes is None else read_market(quotes),
    ).as_of(end)


def _usable(sheet: Sheet, roles: dict[str, str], study: Study) -> dict[str, str]:
    """Give up the roles that a header suggested but that the column does not play."""
    if {"exit_date", "duration"} <= roles.keys():
        del roles["exit_date" if study.columns.get("duration") else "duration"]
    guessed_amount = "amount" in roles and "amount" not in study.columns
    if guessed_amount and not parsing.is_numeric(sheet, roles["amount"]):
        del roles["amount"]
    return roles


def _add_covariates(
    table: pd.DataFrame, sheet: Sheet, roles: dict[str, str], findings: list[Finding]
) -> list[str]:
    names = ["company"] * ("company" in roles)
    for header in sheet.headers:
        if header in roles.values():
            continue
        name = header
        while name in _RESERVED or name in table or (name != header and name in sheet.headers):
            name += "_"
        if name != header:
            message = f"'{header}' is a name that lapsekit uses, so this column is '{name}'."
            findings.append(Finding("renamed", header, message, "note"))
        table[name] = parsing.covariate(sheet, header)
        names.append(name)
    return names


def _ignored(sheet: Sheet, columns: list[str], study: Study) -> dict[str, Finding]:
    for name in study.ignore:
        if name not in columns:
            raise InputError(
                f"{sheet.name}, setting 'ignore': {unknown('covariate', name, columns)}"
            )
    return {
        name: Finding("ignored", name, f"'{name}' is left out of default models, as asked.", "note")
        for name in study.ignore
    }
