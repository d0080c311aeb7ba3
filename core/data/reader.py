"""From a file or DataFrame to an `Experience`."""

from dataclasses import asdict
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd

from lapsekit.basics.errors import Finding, InputError
from lapsekit.basics.periods import Period
from lapsekit.basics.settings import unknown
from lapsekit.data.census import cut_to_window, parse_census, window_findings
from lapsekit.data.experience import Experience, Origin, without_unused_levels
from lapsekit.data.grouped import parse_grouped, period_columns, period_ends, whole_periods
from lapsekit.data.layouts import CELLS, CENSUS, PANEL, Kind
from lapsekit.data.leaks import screen
from lapsekit.data.market import read_market
from lapsekit.data.maturity import MATURITY, MATURITY_ROLES, add_maturities, holds_dates
from lapsekit.data.reporting import late_reporting
from lapsekit.data.study import Study
from lapsekit.reading import labels
from lapsekit.reading.numbers import share_of_numbers
from lapsekit.reading.sheet import listed
from lapsekit.reading.sources import Source, split_sheet
from lapsekit.reading.table import FaultyRows, Table, find_sheet

_LAYOUTS = (CENSUS, PANEL, CELLS)
#: Names that views give to columns of their own, which a covariate must not shadow.
_RESERVED = {
    *(role for layout in _LAYOUTS for role in layout.roles),
    *("end_date", "entry_duration", "policy_year", "years", "count", MATURITY),
} - {"company", *MATURITY_ROLES}


def read(
    source: Source,
    study: Study | str | Path | None = None,
    *,
    market: Source | None = None,
    **settings: Any,
) -> Experience:
    """Read a census, cells or a panel from a file or a DataFrame.

    `study` is a `Study` or a study file, and `settings` override its keys:
    `read("policies.csv", study_end="2024-12-31", columns={"status": "state"})`.
    """
    if not isinstance(study, Study):
        study = Study.from_file(study) if study else Study()
    study = study.updated(**settings, market=None if isinstance(market, pd.DataFrame) else market)
    study = study.updated(market=study.market and study.market.resolve())
    if not isinstance(source, pd.DataFrame):
        source, named = split_sheet(source)
        study = study.updated(sheet=named)
    table = _open(source, study)
    sheet, kind = table.sheet, cast(Kind, table.layout.name)
    rows = len(sheet.index)
    last_day_is_open = False
    if kind == "census":
        end, last_day_is_open = parse_census(table, study)
        add_maturities(table)
        period = study.period or Period.QUARTER
    else:
        period = parse_grouped(table, study)
    columns, withheld = _covariates(table, study)
    whole, findings = table.frame, sheet.findings
    if kind == "census":
        kept = cut_to_window(whole, study.study_start, end)
        findings += window_findings(whole, kept)
    else:
        kept = whole_periods(whole, period, study.study_start, study.study_end)
        if dropped := len(whole) - len(kept):
            message = f"Rows left out as not wholly within the study window: {dropped:,}."
            sheet.note("outside_study", table.roles["period"], message)
    if kept.empty or ("exposure" in kept and not kept["exposure"].any()):
        raise InputError(
            f"{sheet.name} has no exposure within the study window. "
            "Check --study-start and --study-end."
        )
    if kind != "census":
        end = period_ends(kept, period).max().date()
    findings += [*late_reporting(kept, period, end), *withheld.values()]
    quotes = None
    if (series := market if isinstance(market, pd.DataFrame) else study.market) is not None:
        quotes, doubts = read_market(series, study.for_other_files(), study.columns.get("date"))
        quotes = quotes[quotes["date"] <= pd.Timestamp(end)]
        findings = findings + doubts
    place = source if isinstance(source, pd.DataFrame) else Path(source).resolve()
    return Experience(
        kind,
        kept if len(kept) == rows else without_unused_levels(kept),
        end,
        period,
        tuple(name for name in columns if name not in withheld),
        withheld,
        tuple(findings),
        Origin(
            sheet.name,
            rows,
            sheet.sha256,
            table.roles,
            study,
            place,
            table.columns(),
            table.excluded,
        ),
        quotes,
        _open_day=end if last_day_is_open else None,
    )


def inspect(
    source: Source, study: Study | str | Path | None = None, **settings: Any
) -> dict[str, Any]:
    """The summary of `read`. Rows that would stop it are findings, and are left out of the counts."""
    try:
        return read(source, study, **settings).summary()
    except FaultyRows as error:
        faults = error.findings
        stated = study if isinstance(study, Study) else Study.from_file(study) if study else Study()
        exclude = [*(settings.get("exclude") or stated.exclude), *(fault.code for fault in faults)]
        try:
            settings["exclude"] = exclude
            found = read(source, stated, **settings).summary()
        except InputError:
            raise error from None
    rest = [finding for finding in found["findings"] if finding["code"] != "excluded"]
    return found | {"findings": [*map(asdict, faults), *rest]}


def _open(source: Source, study: Study) -> Table:
    """As the kind of table whose required roles the headers come closest to filling."""
    given = {role: header for role, header in study.columns.items() if role != "date"}
    sheet = find_sheet(source, _LAYOUTS, given, study)
    met = {layout: layout.filled(sheet.headers, given) for layout in _LAYOUTS}
    layout = max(
        _LAYOUTS, key=lambda each: np.mean(met[each]) * (each is not PANEL or met[PANEL][0])
    )
    if layout is not CENSUS:
        given = period_columns(sheet, given, layout.candidates(sheet.headers, "period")) | given
    given = {role: header for role, header in given.items() if header or role in layout.roles}
    roles = layout.find_roles(sheet, given)
    if {"exit_date", "duration"} <= roles.keys():
        del roles["exit_date" if given.get("duration") else "duration"]
    if (
        "amount" in roles
        and "amount" not in given
        and share_of_numbers(sheet, roles["amount"])[0] < 0.5
    ):
        del roles["amount"]  # it holds bands, so it is a covariate
    if "maturity_date" in roles and "maturity_date" not in given:
        if not holds_dates(sheet, roles["maturity_date"]):
            del roles["maturity_date"]  # such as a flag, or a year alone
    return Table.of(sheet, layout, roles)


def _covariates(table: Table, study: Study) -> tuple[list[str], dict[str, Finding]]:
    """Add every other column to the frame, and say which default models must not use."""
    sheet = table.sheet
    names = ["company"] * ("company" in table.roles)
    added: dict[str, Any] = {}
    taken = {header for role, header in table.roles.items() if role not in MATURITY_ROLES}
    for header in (header for header in sheet.headers if header not in taken):
        name = header
        while (
            name in _RESERVED
            or name in table.frame
            or name in added
            or (name != header and name in sheet.headers)
        ):
            name += "_"
        if name != header:
            sheet.note(
                "renamed",
                header,
                f"'{header}' is a name that lapsekit uses, so this column is '{name}'.",
            )
        added[name] = labels.covariate(sheet, header)
        names.append(name)
    table.frame = pd.concat(
        [table.frame, pd.DataFrame(added, table.frame.index)], axis=1, copy=False
    )
    ignored = {}
    if (header := table.roles.get("maturity_date", "")) in names:
        message = f"'{header}' is a date, so it is left out of the covariates of default models."
        ignored[header] = Finding("maturity_date", header, message, "note")
    for name in study.ignore:
        if name not in names:
            raise InputError(f"{sheet.name}, setting 'ignore': {unknown('covariate', name, names)}")
        ignored[name] = Finding(
            "ignored", name, f"'{name}' is left out of default models, as asked.", "note"
        )
    withheld = screen(table.frame, names) | ignored
    wanted = [name for name in names if name not in withheld or withheld[name].code == "missing"]
    blanks = {name: rows for name in wanted if (rows := _blank_rows(table.frame[name]))}
    if "missing_covariate" in study.exclude and blanks:
        table.leave_out("missing_covariate", [row for rows in blanks.values() for row in rows])
        return names, screen(table.frame, names) | ignored
    for name in (name for name in blanks if name not in withheld):
        message = (
            f"'{name}' has {len(blanks[name]):,} blanks, in rows {listed(blanks[name])}. They are "
            "a level of their own, unless you give --exclude missing_covariate."
        )
        sheet.note("missing", name, message, "warning")
    return names, withheld


def _blank_rows(column: "pd.Series[Any]") -> list[int]:
    return list(
        column.index[column == labels.BLANK if column.dtype == "category" else column.isna()]
    )
