"""Numbers in any usual spelling. The decimal mark is decided for a whole column."""

import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lapsekit.basics.arrays import Bools, Floats
from lapsekit.basics.platforms import shell_word
from lapsekit.reading.column import Column, flags, matches
from lapsekit.reading.sheet import Sheet
from lapsekit.reading.units import (
    UNITS_PER_YEAR,
    money_scale,
    rate_unit,
    rate_unit_of_title,
    span_unit,
)

MISSING = r"|n\.?/?a\.?|nan|nat|null|none|missing|k\.a\.|\.|\?|\\N"
DASH = "[-\u2013\u2014]{1,3}"
_CURRENCY = r"US\$|[€$£¥₹]|EUR|USD|GBP|CHF|JPY|CAD|AUD|SEK|NOK|DKK|PLN|CZK"
_GROUPED = r"[0-9]{1,3}(?:[ '’][0-9]{3})+|[1-9][0-9]{0,2}(?:G[0-9]{2})*(?:G[0-9]{3})+"  # noqa: RUF001
_NUMBER = rf"[+-]?(?:(?:{_GROUPED}|[0-9]+)(?:D[0-9]*)?|D[0-9]+)(?:e[+-]?[0-9]+)?"
_STYLES = {
    "point": _NUMBER.replace("G", ",").replace("D", r"\."),
    "comma": _NUMBER.replace("G", r"\.").replace("D", ","),
}
_DIVISORS = {
    "fraction": 1,
    "percent": 100,
    "per_mille": 1000,
    "basis_points": 10_000,
    "per_100000": 100_000,
}


class UsualRates(NamedTuple):
    """What a column of such rates shows when it holds fractions."""

    least: float
    highest_median: float
    most: float


PROBABILITIES, INTEREST_RATES = UsualRates(0.0, 0.45, 1.0), UsualRates(-0.05, 0.2, 0.5)


@dataclass(eq=False)
class Spelling:
    """What the distinct texts of a column look like, once signs and units are set aside."""

    column: Column
    bare: Any
    divisor: Floats
    blank: Bools
    dash: Bools
    currencies: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, column: Column) -> "Spelling":
        texts = column.texts
        if not pc.all(pc.string_is_ascii(texts)).as_py():
            normal = (
                unicodedata.normalize("NFKC", t).replace("\u2212", "-") for t in texts.to_pylist()
            )
            texts = pa.array(normal, pa.large_string())
        signs = pc.struct_field(pc.extract_regex(texts, f"(?P<sign>{_CURRENCY})"), [0])
        divisor = np.where(
            matches(texts, ".*%|%.*"), 100.0, np.where(matches(texts, ".*‰"), 1000, 1)
        )
        for pattern, replacement in [
            (f" *(?:{_CURRENCY}|%|‰) *", ""),
            (r"^\((.+)\)$|^(.*[0-9])-$", r"-\1\2"),
            (r"([0-9])[,.][-\x{2013}]$", r"\1"),
        ]:
            texts = pc.replace_substring_regex(texts, pattern, replacement)
        blank = matches(column.texts, MISSING)
        if column.typed is not None:
            texts = pc.if_else(np.isnan(column.typed), texts, pa.scalar("0", texts.type))
        return cls(
            column,
            texts,
            divisor,
            blank,
            matches(texts, DASH),
            signs.drop_null().unique().to_pylist(),
        )

    @cached_property
    def fits(self) -> dict[str, Bools]:
        return {
            style: matches(self.bare, pattern) | self.blank | self.dash
            for style, pattern in _STYLES.items()
        }

    @property
    def shown(self) -> str | None:
        """The decimal mark, if more of the texts fit it than the other."""
        point, comma = (fits.sum() for fits in self.fits.values())
        return None if point == comma else "point" if point > comma else "comma"

    def groups_by(self, mark: str) -> bool:
        """Beside 950, the zero of 12,500 is no decimal place, unless 1500 shows that nothing is grouped."""
        patterns = "-?[1-9][0-9]{0,2}", "-?[0-9]{4,}", f".*{mark}[0-9]{{2}}0"
        short, long, zero = (matches(self.bare, pattern).any() for pattern in patterns)
        return bool(short and zero and not long and self.column.typed is None)

    @property
    def is_number(self) -> Bools:
        return self.fits["point"] | self.fits["comma"]


def _plain(sheet: Sheet, header: str) -> Floats | None:
    """The values of a column that needs no interpreting."""
    column = sheet.columns[header]
    if column.is_numeric:
        values = np.asarray(column.values.to_numpy(zero_copy_only=False), dtype=np.float64)
        return None if np.isinf(values).any() else values
    with suppress(pa.ArrowInvalid):
        texts = pc.if_else(column.empty, None, column.texts) if column.empty.any() else column.texts
        values = texts.cast(pa.float64()).to_numpy(zero_copy_only=False)
        sure = sheet.points_are_decimal and sheet.format.decimal != "comma"
        if not np.isinf(values).any() and (
            sure or not matches(column.texts, r".*\.[0-9]{3}").any()
        ):
            return np.asarray(values)
    return None


def _decimal_mark(sheet: Sheet, header: str, spelling: Spelling) -> str:
    """The column's own, else the stated one, else that of the other columns."""
    marked = matches(spelling.bare, r".*[0-9][.,][0-9].*") & spelling.is_number
    if spelling.shown or not marked.any():
        return spelling.shown or "point"
    if sheet.format.decimal:
        return sheet.format.decimal
    others = [Spelling.of(c) for c in sheet.columns.values() if not c.is_numeric]
    others = [each for each in others if each.is_number.all()]
    if len(shown := {each.shown for each in others} - {None}) == 1:
        return str(shown.pop())
    commas = matches(spelling.bare, ".*,.*")[marked].all()
    if sheet.points_are_decimal and not commas:
        return "point"
    grouping = (each.groups_by("," if commas else r"\.") for each in (spelling, *others))
    if not any(grouping):
        advice = (sheet.format._flag("--decimal", mark) for mark in _STYLES)
        sheet.refuse(
            header,
            spelling.column.by_row(marked),
            "could have a decimal mark or a thousands separator",
            f"Say which mark the decimals have, with {' or '.join(advice)}.",
            "--decimal",
        )
    return "point" if commas else "comma"


def numbers(sheet: Sheet, header: str, dash: float = np.nan) -> Floats:
    """NaN for a blank. A cell with a percent sign gives a fraction."""
    column = sheet.columns[header]
    if (values := _plain(sheet, header)) is not None:
        sheet.understood[header] = "number"
        return column.by_row(values)
    sheet.refuse_errors(header)
    spelling = Spelling.of(column)
    sheet.refuse(
        header,
        column.by_row(~spelling.is_number),
        "is not a number",
        "Correct it, or leave it blank.",
    )
    mark = _decimal_mark(sheet, header, spelling)
    problem = f"does not have the decimal {mark} of the rest of the column"
    sheet.refuse(header, column.by_row(~spelling.fits[mark]), problem, "Write all alike.")
    if len(spelling.currencies) > 1:
        other = flags(pc.match_substring(column.texts, spelling.currencies[1]))
        sheet.refuse(
            header,
            column.by_row(other),
            f"is not in {spelling.currencies[0]} like the rows before",
            "Use one currency.",
        )
    digits = pc.replace_substring_regex(
        spelling.bare, f"[ '\u2019+{',' if mark == 'point' else '.'}]", ""
    )
    digits = pc.if_else(
        spelling.blank | spelling.dash, None, pc.replace_substring(digits, ",", ".")
    )
    values = _divided(digits.cast(pa.float64()).to_numpy(zero_copy_only=False), spelling.divisor)
    if column.typed is not None:
        values = np.where(np.isnan(column.typed), values, column.typed)
    sheet.refuse(header, column.by_row(np.isinf(values)), "is too large", "Correct it.")
    if signed := (spelling.divisor > 1).any():
        bare = (spelling.divisor == 1) & (np.abs(values) > 0)
        sheet.refuse(
            header,
            column.by_row(bare),
            "lacks the percent sign of the other rows",
            "Write all alike.",
        )
    traits = [f"decimal {mark}", *spelling.currencies, *["percent sign"] * int(signed)]
    sheet.understood[header] = f"number ({', '.join(traits)})"
    if spelling.dash.any() and dash == 0:
        count = column.by_row(spelling.dash).sum()
        sheet.note(
            "dash",
            header,
            f"In '{header}' of {sheet.name}, a dash is read as zero: {count:,} rows.",
        )
    return column.by_row(np.where(spelling.dash, dash, values))


def _divided(values: Floats, divisor: Floats | int) -> Floats:
    """4.5 / 100 must be the number that 0.045 is, so the quotient keeps 15 digits."""
    quotient = np.asarray(values / divisor)
    moved = np.broadcast_to(divisor != 1, quotient.shape) & np.isfinite(quotient)
    distinct, position = np.unique(quotient[moved], return_inverse=True)
    quotient[moved] = np.array([float(f"{value:.15g}") for value in distinct])[position]
    return quotient


def share_of_numbers(sheet: Sheet, header: str) -> tuple[float, Bools]:
    """The share of the filled rows that hold a number, and the rows that hold something else."""
    column = sheet.columns[header]
    if _plain(sheet, header) is not None:
        return 1.0, np.zeros(len(sheet.index), dtype=bool)
    if not matches(column.texts, r"(?s).*\pN.*").any():
        return 0.0, np.ones(len(sheet.index), dtype=bool)
    spelling = Spelling.of(column)
    errors = sheet.errors(header)  # they show nothing about the kind of column
    other = column.by_row(~spelling.is_number) & ~errors
    filled = column.by_row(~spelling.blank & ~spelling.dash) & ~errors
    return float(1 - other.sum() / max(filled.sum(), 1)), other


def amounts(sheet: Sheet, header: str) -> Floats:
    """A dash is zero, and a header such as `Sum assured (000s)` gives the scale."""
    values = numbers(sheet, header, dash=0.0)
    if (scale := money_scale(header)) == 1:
        return values
    sheet.understood[header] += f", times {scale:,}"
    sheet.note_shape("units", f"'{header}' of {sheet.name} is multiplied by {scale:,}.")
    return values * scale


def years(sheet: Sheet, header: str) -> Floats:
    """A length of time in years, from the unit that the header names."""
    values, unit = numbers(sheet, header), span_unit(header) or "years"
    if unit != "years":
        sheet.understood[header] += f", in {unit}"
        sheet.note_shape("units", f"'{header}' of {sheet.name} is in {unit}.")
    return values / UNITS_PER_YEAR[unit]


def rates(sheet: Sheet, headers: Sequence[str], usual: UsualRates) -> list[Floats]:
    """Fractions, from columns that share one unit."""
    values = {header: numbers(sheet, header, dash=0.0) for header in headers}
    if unsigned := {h: v for h, v in values.items() if "percent sign" not in sheet.understood[h]}:
        unit = stated_unit(sheet, headers) or _unit_shown(sheet, unsigned, usual)
        for header in unsigned:
            sheet.understood[header] = f"rate, as {unit.replace('_', ' ')}"
            values[header] = _divided(values[header], _DIVISORS[unit])
    return list(values.values())


def stated_unit(sheet: Sheet, headers: Sequence[str]) -> str | None:
    keys = (key for header in headers for key in (f"{sheet.name}:{header}", header))
    return next((sheet.format.units[key] for key in keys if key in sheet.format.units), None)


def unit_advice(sheet: Sheet, header: str) -> str:
    flag = shell_word(f"{sheet.name}:{header}=percent")
    return f"Say which with --unit {flag}, or fraction or per_mille."


def _unit_shown(sheet: Sheet, values: dict[str, Floats], usual: UsualRates) -> str:
    """The unit that the headers or the title name, if the values bear it out, or else fractions."""
    pooled = np.concatenate(list(values.values()))
    if not (pooled := pooled[~np.isnan(pooled)]).any():
        return "fraction"
    most = usual.highest_median if np.median(pooled) > usual.highest_median else usual.most
    outside = {header: (own < usual.least) | (own > most) for header, own in values.items()}
    named = next(filter(None, map(rate_unit, values)), None) or rate_unit_of_title(sheet.title)
    for header, own in values.items():
        fix = unit_advice(sheet, header)
        if not named:
            problem = "is not a usual rate as a fraction, and may be in percent"
            sheet.refuse(header, outside[header], problem, fix, "--unit")
        elif not any(rows.any() for rows in outside.values()):
            problem = (
                f"could be in {named.replace('_', ' ')}, as the header says, or a fraction already"
            )
            sheet.refuse(header, np.abs(own) > 0, problem, fix, "--unit")
    return named or "fraction"
