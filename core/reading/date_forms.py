"""What one text could mean as a date."""

import re
import unicodedata
from datetime import date
from typing import NamedTuple

from lapsekit.reading.headers import plain
from lapsekit.reading.numbers import DASH, MISSING

#: A year of two digits is in the 2000s below this, and else in the 1900s.
PIVOT = 40
ORDERS = ("day_first", "month_first", "year_first")
TIME = (
    r"[ T:,]+[0-9]{1,2}:[0-9]{2}(?::[0-9]{2}(?:[.,][0-9]+)?)?"
    r" ?(?:[AaPp][Mm])? ?(?:Z|UTC|[+-][0-9]{2}:?[0-9]{0,2})?$"
)
_NAMES = (
    "january januar janvier|february februar fevrier|march marz mars mrz|april avril|may mai|june juni juin|"
    "july juli juillet|august aout|september septembre|october oktober octobre|november "
    "novembre|december dezember decembre"
)
_MONTHS = [
    (plain(name), k) for k, names in enumerate(_NAMES.split("|"), 1) for name in names.split()
]
_WORD = r"([^\W\d_]{3,9})\.?"


class Reading(NamedTuple):
    """The `form` of a text, and its year, month and day under each order that it could have.

    A form that needs no order has them under the key "". The day of a month alone is 0.
    """

    form: str
    parts: dict[str, tuple[int, int, int]]
    serial: float = 0.0
    short_year: bool = False


def month_number(word: str) -> int:
    """From the start of its English, German or French name. It is 0 for any other word."""
    found = {number for name, number in _MONTHS if name.startswith(plain(word))}
    return found.pop() if len(found) == 1 else 0


def full_year(digits: str) -> int:
    return int(digits) + (0 if len(digits) > 2 else 2000 if int(digits) < PIVOT else 1900)


def _real(year: int, month: int, day: int) -> bool:
    try:
        return bool(date(year, month, day or 1))
    except ValueError:
        return False


def _reading(form: str, year: str, options: dict[str, tuple[int, int, int]]) -> Reading:
    parts = {k: v for k, v in options.items() if _real(*v) and (v[2] > 0) == (form != "month")}
    return Reading(form if parts else "unknown", parts, short_year=len(year) == 2)


def _one(form: str, year: str, month: int, day: str = "0") -> Reading:
    return _reading(form, year, {"": (full_year(year), month, int(day))})


def reading_of(text: str) -> Reading:
    text = unicodedata.normalize("NFKC", text)
    if re.fullmatch(f"{MISSING}|{DASH}|[0./ -]+", text, re.IGNORECASE):
        return Reading("blank", {})
    if m := re.fullmatch(r"(\d{4})[-/. ](\d\d?)[-/. ](\d\d?)", text) or re.fullmatch(
        r"(\d{4})(\d\d)(\d\d)(?:\d{6}|[.,]0+)?", text
    ):
        return _one("ISO" if "-" in text else "year first", m[1], int(m[2]), m[3])
    if m := re.fullmatch(r"(\d\d?)([-/. ]) ?(\d\d?)\2 ?(\d{4}|\d\d)", text):
        a, b, year = int(m[1]), int(m[3]), full_year(m[4])
        options = {"day_first": (year, b, a), "month_first": (year, a, b)}
        if len(m[4]) == len(m[1]) == 2 and m[2] == "-":
            options["year_first"] = (full_year(m[1]), b, int(m[4]))
        return _reading("dotted" if m[2] == "." else "ordered", m[4], options)
    if m := re.fullmatch(
        rf"(?:\w+, )?(\d\d?)(?:st|nd|rd|th|er|\.)?[-/ ]?{_WORD}[-/, ]*(\d{{4}}|\d\d)", text
    ):
        return _one("named month", m[3], month_number(m[2]), m[1])
    if m := re.fullmatch(rf"(?:\w+, )?{_WORD}[-/ ](\d\d?)(?:st|nd|rd|th)?[-/, ]+(\d{{4}})", text):
        return _one("named month", m[3], month_number(m[1]), m[2])
    if m := re.fullmatch(rf"(\d{{4}})[-/ ]{_WORD}(?:[-/ ](\d\d?))?", text):
        return _one("named month" if m[3] else "month", m[1], month_number(m[2]), m[3] or "0")
    if m := re.fullmatch(r"(\d{4})(?:[-/]|[Mm]|(?=\d\d$))(\d\d?)", text):
        return _one("month", m[1], int(m[2]))
    if m := re.fullmatch(rf"(?:(\d\d?)[-/.](?=\d{{4}})|{_WORD}[-/ ]?)(\d{{4}}|\d\d)", text):
        return _one("month", m[3], int(m[1]) if m[1] else month_number(m[2]))
    if re.fullmatch(r"-?(?:\d{1,5}|2958465|2936549)(?:[.,]\d+)?", text):
        return Reading("serial", {}, float(text.replace(",", ".")))
    return Reading("unknown", {})
