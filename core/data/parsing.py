"""From the cells of one column to numbers, dates, periods, statuses or categories.

Each distinct cell is interpreted once, so a long column costs little more than its vocabulary.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lapsekit.arrays import Bools, Floats, Ints
from lapsekit.data.periods import FIRST_YEAR, LAST_YEAR, Period, month_of, to_dates, to_days
from lapsekit.data.roles import plain
from lapsekit.data.sheet import Sheet
from lapsekit.errors import InputError

STATUSES = ("in_force", "lapse", "death", "other")
MISSING = "(missing)"

_USUAL_STATUSES = {
    "in_force": "in_force active live",
    "lapse": "lapse lapsed surrender surrendered cancelled canceled cancellation",
    "death": "death dead died deceased",
    "other": "other maturity matured expiry expired",
}
_NUMBER = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_ISO_DATE = r"^([0-9]{4}-[0-9]{2}-[0-9]{2})(?:[ T][0-9:.]+(?:Z|[+-][0-9:]+)?)?$"


def _vocabulary(sheet: Sheet, header: str) -> tuple[Ints, "pd.Series[str]"]:
    """Each row's position in the list of distinct trimmed texts. A missing cell is ''."""
    codes, values = pd.factorize(sheet.cells[header])
    texts = pd.Series([*(str(value).strip() for value in values), ""], dtype=object)
    return np.where(codes < 0, len(values), codes), texts


def _as_numbers(sheet: Sheet, header: str) -> tuple[Floats, Bools]:
    """The values, NaN for a blank, and which rows hold something that is not a number."""
    column = sheet.cells[header]
    if column.dtype.kind in "iuf":
        values = column.to_numpy(dtype=np.float64, na_value=np.nan)
        return values, np.isinf(values)
    codes, texts = _vocabulary(sheet, header)
    values = texts.where(texts.str.fullmatch(_NUMBER)).astype(float).to_numpy()
    return values[codes], (~np.isfinite(values) & (texts != "").to_numpy())[codes]


def is_numeric(sheet: Sheet, header: str) -> bool:
    return not _as_numbers(sheet, header)[1].any()


def numbers(sheet: Sheet, header: str) -> Floats:
    values, bad = _as_numbers(sheet, header)
    sheet.refuse(header, bad, "is not a number", "Write it as 1234.5, with no unit or separator.")
    return values


def dates(sheet: Sheet, header: str, *, open_ended: bool = False) -> "pd.Series[pd.Timestamp]":
    """ISO dates, NaT for a blank. With `open_ended`, a date in the year 9999 is a blank too."""
    codes, texts = _vocabulary(sheet, header)
    if open_ended:
        texts = texts.mask(texts.str.startswith("9999-"), "")
    parsed = pd.to_datetime(texts.str.extract(_ISO_DATE)[0], format="%Y-%m-%d", errors="coerce")
    bad = (texts != "") & ~parsed.dt.year.between(FIRST_YEAR, LAST_YEAR)
    sheet.refuse(
        header,
        bad.to_numpy()[codes],
        f"is not a date from {FIRST_YEAR} to {LAST_YEAR}",
        "Write it as YYYY-MM-DD.",
    )
    return pd.Series(parsed.to_numpy()[codes], index=sheet.cells.index)


def periods(sheet: Sheet, header: str, stated: Period | None) -> tuple[Any, Period]:
    """The first day of each row's period, and the period: 2019, 2019Q1, 2019-03 or any date."""
    codes, texts = _vocabulary(sheet, header)
    labels = {
        Period.YEAR: r"([0-9]{4})()(?:\.0)?",
        Period.QUARTER: r"([0-9]{4})[ -]?[Qq]([1-4])",
        Period.MONTH: r"([0-9]{4})-(0[1-9]|1[0-2])",
    }
    fix = "Write every period the same way: 2019, 2019Q1, 2019-03 or 2019-03-31."
    for period, pattern in labels.items():
        if not re.fullmatch(pattern, texts[int(codes[0])]):
            continue
        parts = texts.str.extract(f"^{pattern}$").apply(pd.to_numeric)
        bad = ~parts[0].between(FIRST_YEAR, LAST_YEAR).to_numpy()[codes]
        sheet.refuse(header, bad, f"is not a {period}", fix)
        if stated not in (None, period):
            raise InputError(
                f"{sheet.name}, column '{header}': the rows are by {period}, not by {stated}. "
                "Remove the period setting."
            )
        months = (parts[0] - 1970) * 12 + (parts[1].fillna(1) - 1) * period.months
        return months.to_numpy()[codes].astype(np.int64).astype("M8[M]").astype("M8[ns]"), period
    sheet.refuse(
        header, texts.str.extract(_ISO_DATE)[0].isna().to_numpy()[codes], "is no period", fix
    )
    days = to_days(dates(sheet, header))
    period = stated or _spacing(sheet, header, days)
    return to_dates(period.bounds(days)[0]), period


def _spacing(sheet: Sheet, header: str, days: Ints) -> Period:
    steps = np.diff(month_of(np.unique(days)))
    for period in Period:
        if len(steps) and steps.min() == period.months and not (steps % period.months).any():
            return period
    raise InputError(
        f"{sheet.name}, column '{header}': the dates are not a month, a quarter or a year apart. "
        "Give one date a period, or say which it is with --period."
    )


def statuses(sheet: Sheet, header: str, given: Mapping[str, str]) -> "pd.Categorical":
    meaning = {plain(w): status for status, words in _USUAL_STATUSES.items() for w in words.split()}
    stated = {label.strip().casefold(): status for label, status in given.items()}
    codes, texts = _vocabulary(sheet, header)
    found = [stated.get(text.casefold()) or meaning.get(plain(text)) for text in texts]
    positions = np.array([STATUSES.index(status) if status else -1 for status in found])[codes]
    if (positions < 0).any():
        counts = pd.Series(texts.to_numpy()[codes[positions < 0]]).value_counts()
        listed = ", ".join(f"'{label}' ({count:,})" for label, count in counts.head(10).items())
        sheet.refuse(
            header,
            positions < 0,
            "is not a known status",
            f"Unknown: {listed}. Map each with --status LABEL=MEANING, "
            f"where the meaning is one of {', '.join(STATUSES)}.",
        )
    return coded(positions, STATUSES)


def coded(codes: Any, levels: Any) -> "pd.Categorical":
    return pd.Categorical.from_codes(codes, pd.Index(levels))


def categories(sheet: Sheet, header: str) -> "pd.Categorical":
    """The texts as they stand, with blanks as a level of their own."""
    codes, texts = _vocabulary(sheet, header)
    level_of, levels = pd.factorize(texts.replace("", MISSING), sort=True)
    return coded(level_of[codes], levels).remove_unused_categories()


def covariate(sheet: Sheet, header: str) -> "Floats | pd.Categorical":
    """Numbers where every cell is one. Codes with a leading zero stay categories."""
    values, bad = _as_numbers(sheet, header)
    if bad.any():
        return categories(sheet, header)
    if sheet.cells[header].dtype.kind not in "iuf":
        if _vocabulary(sheet, header)[1].str.match(r"0[0-9]").any():
            return categories(sheet, header)
    return values


def first_numbers(sheet: Sheet, header: str) -> Floats:
    """Numbers, where a band such as `6-9` or `13+` counts as its lower end."""
    if is_numeric(sheet, header):
        return numbers(sheet, header)
    codes, texts = _vocabulary(sheet, header)
    lower = texts.str.extract(r"^([0-9]+) *(?:\+|- *[0-9]+)?$")[0].astype(float).to_numpy()[codes]
    sheet.refuse(header, np.isnan(lower), "is not a duration", "Write it as 7, 6-9 or 13+.")
    return lower
