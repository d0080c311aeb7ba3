"""Dates and periods in any usual spelling. The order of day and month is decided for a column."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lapsekit.basics.arrays import Floats, Ints
from lapsekit.basics.errors import InputError
from lapsekit.basics.periods import FIRST_YEAR, LAST_YEAR, Period, add_months, month_of, to_dates
from lapsekit.reading.column import Column, matches
from lapsekit.reading.date_forms import ORDERS, PIVOT, TIME, Reading, full_year, reading_of
from lapsekit.reading.sheet import Sheet

_ORIGINS = {"excel": -25_569, "excel_1904": -24_107, "sas": -3653, "unix": 0}
#: Counts of days that all lie below this, 1985 in Excel, more likely have another origin.
_RECENT_SERIAL = 31_048
_FIRST, _END, _NEVER, _NO_DATE = (
    np.datetime64(day).astype(np.int64)
    for day in (f"{FIRST_YEAR}-01-01", f"{LAST_YEAR + 1}-01-01", "2999-01-01", "1900-01-01")
)
_FISCAL = r"(?:FY|CY|GJ|WJ|YE)[ _'-]?"
_YEARS = (r"(?P<year>[0-9]{4})(?:[.,]0+)?", rf"{_FISCAL}(?P<year>[0-9]{{4}}|[0-9]{{2}})")
_SPLIT_YEAR = (
    rf"(?:{_FISCAL})?(?P<year>[0-9]{{4}}|[0-9]{{2}}) ?[-/\u2013] ?(?P<next>[0-9]{{4}}|[0-9]{{2}})"
)
_QUARTERS = (
    rf"(?:{_FISCAL})?(?P<year>[0-9]{{4}})[ /_.-]*[QT](?P<part>[1-4])",
    rf"[QT](?P<part>[1-4])[ /_.-]*(?:{_FISCAL})?(?P<year>[0-9]{{4}})",
    r"(?P<part>[1-4])\.? ?(?:Q|T|Quartal)[ /_.-]*(?P<year>[0-9]{4})",
)


def _without_time(column: Column) -> Column:
    """The day is the one written, whatever the time zone."""
    if column.is_numeric or not pc.any(pc.match_substring(column.texts, ":")).as_py():
        return column.distinct
    days = Column(pc.replace_substring_regex(column.texts, TIME, "")).distinct
    assert days.codes is not None
    return Column(days.values, column.by_row(days.codes))


def _readings(column: Column) -> list[Reading]:
    return [reading_of(text) for text in column.texts.to_pylist()]


def _orders(readings: list[Reading]) -> list[str]:
    """The orders that the most texts allow. With dots, the day comes first if it can."""
    counts = {order: sum(order in each.parts for each in readings) for order in ORDERS}
    best = [order for order in ORDERS if counts[order] == max(counts.values()) > 0]
    return best[:1] if all(each.form != "ordered" for each in readings) else best


def _order(sheet: Sheet, header: str, column: Column, readings: list[Reading]) -> str:
    """The column's own, else the stated one, else that of the other columns."""
    orders, stated = _orders(readings), sheet.format.date_order
    ordered = np.array([each.form in ("ordered", "dotted") for each in readings])
    if stated and all(stated in readings[k].parts for k in np.flatnonzero(ordered)):
        return stated
    options = orders if len(orders) > 1 else ORDERS[:2]
    fix = f"Say which with {' or '.join(sheet.format._flag('--date-order', o) for o in options)}."
    if ordered.any() and any(each.form == "ISO" and each.parts[""][0] < 2999 for each in readings):
        problem = (
            "is not written like the column's other dates, in which a spreadsheet may have "
            "swapped day and month"
        )
        sheet.refuse(header, column.by_row(ordered), problem, f"Check them. {fix}", "--date-order")
    differs = np.array(
        [len({each.parts[o] for o in orders if o in each.parts}) > 1 for each in readings]
    )
    if not differs.any():
        return orders[0] if orders else ""
    shown = set()
    for other in sheet.columns.values():
        if (
            not other.is_numeric
            and matches(other.texts[:200], r"[0-9]{1,2}[-/][0-9]{1,2}[-/].*").any()
        ):
            own = _orders(_readings(_without_time(other)))
            shown |= set(own) if len(own) == 1 else set()
    if len(shown) != 1 or not shown <= set(orders):
        problem = "could have the day or the month first"
        sheet.refuse(header, column.by_row(differs), problem, fix, "--date-order")
    return shown.pop()


def _from_serials(sheet: Sheet, header: str, column: Column, serials: Floats) -> Floats:
    origin = sheet.format.date_origin
    real = serials < 100_000
    if (
        origin is None
        and real.any()
        and (serials[real].max() < _RECENT_SERIAL or serials[real].min() < 10_000)
    ):
        flags = [sheet.format._flag("--date-origin", own) for own in ("excel", "sas", "unix")]
        fix = f"If it counts days, say from when with {' or '.join(flags)}."
        earliest = column.by_row(serials == serials[real].min())
        sheet.refuse(header, earliest, "is not a date", fix, "--date-origin")
    if origin is None:
        message = (
            f"'{header}' of {sheet.name} is read as Excel's day numbers. If they are not, give "
            f"{sheet.format._flag('--date-origin', 'NAME')}."
        )
        sheet.note("serial_dates", header, message)
    return np.asarray(np.floor(serials) + _ORIGINS[origin or "excel"])


def _days(sheet: Sheet, header: str, column: Column) -> tuple[Floats, Floats]:
    """Each value's day since 1970, NaN for a blank, and whether it is a month alone."""
    with suppress(pa.ArrowInvalid):
        if not column.is_numeric:
            days = pc.if_else(column.empty, None, column.texts).cast(pa.date32()).cast(pa.int32())
            sheet.understood[header] = "date (ISO)"
            return days.to_numpy(zero_copy_only=False).astype(float), np.zeros(len(days), bool)
    sheet.refuse_errors(header)
    readings = _readings(column)
    forms = np.array([each.form for each in readings])
    sheet.refuse(
        header, column.by_row(forms == "unknown"), "is not a date", "Write it as YYYY-MM-DD."
    )
    order = _order(sheet, header, column, readings)
    parts = [each.parts.get("") or each.parts.get(order) for each in readings]
    against = np.array(
        [bool(each.parts) and not part for each, part in zip(readings, parts, strict=True)]
    )
    sheet.refuse(
        header,
        column.by_row(against),
        f"is not {order.replace('_', ' ')} like the rest of the column",
        "Write all alike.",
    )
    year, month, day = np.array([part or (1970, 1, 1) for part in parts]).T
    first = (12 * (year - 1970) + month - 1).astype("M8[M]").astype("M8[D]").astype(np.int64)
    days = np.where(forms == "blank", np.nan, first + np.maximum(day, 1) - 1)
    if (serial := forms == "serial").any():
        serials = np.where(serial, [each.serial for each in readings], np.nan)
        days = np.where(serial, _from_serials(sheet, header, column, serials), days)
    if any(each.short_year for each in readings):
        message = (
            f"'{header}' of {sheet.name} has years of two digits, read as {1900 + PIVOT} to "
            f"{1999 + PIVOT}."
        )
        sheet.note("two_digit_years", header, message, "warning")
    names = {
        "ordered": order,
        "dotted": order,
        "serial": f"days, origin {sheet.format.date_origin or 'excel'}",
    }
    shown = sorted(
        {str(names.get(form, form)).replace("_", " ") for form in forms if form != "blank"}
    )
    sheet.understood[header] = f"date ({', '.join(shown) or 'blank'})"
    return days, forms == "month"


def _checked(sheet: Sheet, header: str, column: Column, days: Floats) -> None:
    if (outside := (days < _FIRST) | (days >= _END)).any():
        sheet.refuse(
            header,
            column.by_row(outside),
            f"is not a date from {FIRST_YEAR} to {LAST_YEAR}",
            "Correct it.",
        )


def dates(
    sheet: Sheet, header: str, kind: Literal["date", "exit_date", "quote_date"] = "date"
) -> Any:
    """NaT for a blank. For an exit, so is a date that stands for none, such as 9999-12-31.

    A month alone is its first day. For a quote, a month, quarter or year alone is its last day,
    since the value was not known before.
    """
    column = _without_time(sheet.columns[header])
    if kind == "quote_date" and (labelled := _labelled(sheet, header, column)):
        return column.by_row(to_dates(add_months(labelled[0], labelled[1].months) - 1))
    days, month_only = _days(sheet, header, column)
    if kind == "exit_date":
        days[(days >= _NEVER) | (np.abs(days - _NO_DATE) <= 2) | (days < -700_000)] = np.nan
    _checked(sheet, header, column, days)
    whole = np.nan_to_num(days).astype(np.int64)
    if month_only.any():
        end = kind == "quote_date"
        whole = np.where(month_only & end, add_months(whole, 1) - 1, whole)
        sheet.note(
            "month_only",
            header,
            f"In '{header}' of {sheet.name}, a month is read as its {'last' if end else 'first'} day.",
        )
    return column.by_row(np.where(np.isnan(days), np.datetime64("NaT"), to_dates(whole)))


def _are_split_years(texts: list[str]) -> bool:
    """Whether each names a year and the next. `2010-11` alone is November."""
    found = [re.fullmatch(_SPLIT_YEAR, text, re.IGNORECASE) for text in texts]
    follow = all(
        m and full_year(m["next"]) % 100 == (full_year(m["year"]) + 1) % 100 for m in found
    )
    return follow and (len(texts) > 1 or reading_of(texts[0]).form != "month")


def _labelled(sheet: Sheet, header: str, column: Column) -> tuple[Ints, Period] | None:
    """The first days of years or quarters, if the column's middle row is one."""
    texts = column.texts.to_pylist()
    middle = column.cell(len(sheet.index) // 2)
    years = (_SPLIT_YEAR,) if _are_split_years(texts) else _YEARS
    for period, patterns in [(Period.YEAR, years), (Period.QUARTER, _QUARTERS)]:
        if any(re.fullmatch(pattern, middle, re.IGNORECASE) for pattern in patterns):
            months = np.array([_first_month(text, patterns) for text in texts])
            sheet.refuse_errors(header)
            sheet.refuse(
                header,
                column.by_row(np.isnan(months)),
                f"is not a {period}",
                "Write every period alike: 2019, 2019Q1 or 2019-03.",
            )
            sheet.understood[header] = str(period)
            if years != _YEARS or re.search(_FISCAL, middle, re.IGNORECASE):
                message = (
                    f"In '{header}', a period such as '{middle}' is placed in the first calendar "
                    "year that it names."
                )
                sheet.note_shape("fiscal_years", message)
            return months.astype(np.int64).astype("M8[M]").astype("M8[D]").astype(np.int64), period
    return None


def _first_month(text: str, patterns: Sequence[str]) -> float:
    """Of a year or a quarter, in months since 1970. NaN if no pattern fits."""
    for found in filter(None, (re.fullmatch(pattern, text, re.IGNORECASE) for pattern in patterns)):
        if FIRST_YEAR <= (year := full_year(found["year"])) <= LAST_YEAR:
            return 12 * (year - 1970) + 3 * (int(found.groupdict().get("part", 1)) - 1)
    return np.nan


def holds_dates(sheet: Sheet, header: str) -> bool:
    """Whether a column's first values are mostly dates, if only as a spreadsheet's day numbers."""
    texts = [text for text in sheet.columns[header].head(200) if text]
    return 2 * sum(len(text) > 4 and any(map(str.isdigit, text)) for text in texts) > len(texts)


def holds_periods(sheet: Sheet, header: str) -> bool:
    """Whether a column's first values are all years, quarters, months or dates."""
    texts = [re.sub(TIME, "", text) for text in sheet.columns[header].head(200) if text]
    return bool(texts) and (
        _are_split_years(texts)
        or all(
            _first_month(text, (*_YEARS, *_QUARTERS)) < 12 * (2100 - 1970)
            or reading_of(text).form not in ("unknown", "serial", "blank")
            for text in texts
        )
    )


def periods(sheet: Sheet, header: str, stated: Period | None) -> tuple[Ints, Period]:
    """The first day of each row's period, and the period: by its label, or by the dates' spacing."""
    column = _without_time(sheet.columns[header])
    if labelled := _labelled(sheet, header, column):
        if stated not in (None, labelled[1]):
            raise InputError(
                f"{sheet.name}, column '{header}': the rows are by {labelled[1]}, not by "
                f"{stated}. Remove the period setting."
            )
        return column.by_row(labelled[0]), labelled[1]
    days, month_only = _days(sheet, header, column)
    sheet.refuse(header, column.by_row(np.isnan(days)), "is no period", "Fill it in.")
    _checked(sheet, header, column, days)
    whole = days.astype(np.int64)
    steps = np.diff(month_of(np.unique(whole)))
    spaced = [
        p for p in Period if len(steps) and steps.min() == p.months and not (steps % p.months).any()
    ]
    period = stated or (spaced[0] if spaced else Period.MONTH if month_only.all() else None)
    if period is None:
        raise InputError(
            f"{sheet.name}, column '{header}': the dates are not a month, a quarter or a year "
            "apart. Give one date a period, or say which it is with --period.",
            flag="--period",
        )
    sheet.understood[header] = f"{period}, from a {sheet.understood[header]}"
    return column.by_row(period.bounds(whole)[0]), period
