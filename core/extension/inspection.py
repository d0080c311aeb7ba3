"""How any table is read: experience, market series, a portfolio, or a table of a capital rule."""

from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from lapsekit.basics.errors import Finding, InputError
from lapsekit.basics.settings import unknown
from lapsekit.data.layouts import MARKET, PORTFOLIO, WITHDRAWAL_TABLES
from lapsekit.data.market import market_table
from lapsekit.data.reader import LAYOUTS, Sources, closest_layout, located, read, stated_columns
from lapsekit.data.study import Study
from lapsekit.extension.discovery import installed
from lapsekit.extension.scenario_file import portfolio_table
from lapsekit.reading.sheet import Sheet
from lapsekit.reading.sources import Source
from lapsekit.reading.table import FaultyRows, Table, find_sheet

_EXPERIENCE = "experience"


def inspect(
    source: Sources, study: Study | str | Path | None = None, **settings: Any
) -> dict[str, Any]:
    """How a table is read, and what is doubtful in it, ready for JSON.

    For experience this is the summary of `read`. Rows that would stop it are findings, and are left
    out of the counts. The kind of table is told from its headers, unless `kind` names it, as in
    `inspect("rates.csv", kind="curve")`. The other settings are those of `read`.
    """
    kind, study = settings.pop("kind", None), Study.of(study)
    if kind in (None, _EXPERIENCE):
        try:
            return _of_experience(source, study, dict(settings))
        except InputError as error:
            if kind or isinstance(error, FaultyRows):
                raise
            refusal = error
    settings.pop("market", None)
    place, study = located(source, study.updated(**settings))
    found = None if isinstance(place, tuple) else _of_another_kind(place, study, kind)
    if found is not None:
        return found
    if kind is None:
        raise refusal
    rules = installed().capital_rules
    kinds = [
        _EXPERIENCE,
        "market",
        "portfolio",
        *WITHDRAWAL_TABLES,
        *(k for name in rules for k in rules[name].table_kinds),
    ]
    raise InputError(unknown("kind of single table", kind, kinds))


def _of_experience(source: Sources, study: Study, settings: dict[str, Any]) -> dict[str, Any]:
    faults: list[Finding] = []
    exclude = settings["exclude"] = [*(settings.get("exclude") or study.exclude)]
    first_refusal = None
    while True:  # a later step may find faults of its own
        try:
            found = read(source, study, **settings).summary()
            break
        except FaultyRows as error:
            first_refusal = first_refusal or error
            if {fault.code for fault in error.findings} <= set(exclude):
                raise first_refusal from None
            faults += error.findings
            exclude += [fault.code for fault in error.findings]
        except InputError as error:
            raise first_refusal or error from None
    rest = [each for each in found["findings"] if not (faults and each["code"] == "excluded")]
    return found | {"findings": [*map(asdict, faults), *rest]}


def _of_another_kind(source: Source, study: Study, kind: str | None) -> dict[str, Any] | None:
    sheet, share = None, 0.0
    if kind is None:
        with suppress(InputError):  # its header or sheet may be one that only another kind finds
            given = stated_columns(study)
            sheet = find_sheet(source, [*LAYOUTS, MARKET, PORTFOLIO], given, study)
            share = closest_layout(sheet, given)[1]
    if share == 1:
        return None
    rules = installed().capital_rules
    for rule in (rules[name] for name in rules):
        if kind in (None, *rule.table_kinds):
            if (found := rule.inspect(source, kind, study)) is not None:
                return found
    if sheet is not None:
        kind = _plain_kind(sheet, study)
    if kind in WITHDRAWAL_TABLES:
        return _summary(
            kind, Table.read(source, WITHDRAWAL_TABLES[kind], study.columns, study).check()
        )
    if kind == "market":
        return _summary(kind, market_table(source, study, study.columns.get("date")))
    return _summary(kind, portfolio_table(source, study)) if kind == "portfolio" else None


def _plain_kind(sheet: Sheet, study: Study) -> str | None:
    """These need few columns, so they are no guess for what looks like faulty experience."""
    telling = ("issue_date", "status", "exposure", "in_force", "lapses", "company")
    if any(own.candidates(sheet.headers, r) for own in LAYOUTS for r in telling if r in own.roles):
        return None
    layouts = {**WITHDRAWAL_TABLES, "market": MARKET, "portfolio": PORTFOLIO}
    return next(
        (kind for kind, own in layouts.items() if all(own.filled(sheet.headers, study.columns))),
        None,
    )


def _summary(kind: str, table: Table) -> dict[str, Any]:
    return {"kind": kind, **table.summary()}
