"""Headers and labels without their spelling."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from functools import lru_cache

THOUSANDS = {"000", "000s", "thousand", "thousands", "tsd", "tausend", "milliers"} | {
    prefix + currency for prefix in "kt" for currency in ("eur", "usd", "gbp", "chf")
}
MILLIONS = {"million", "millions", "mio", "millionen", "mn", "meur", "musd", "mgbp", "mchf"}
_FILLERS = {"of", "the", "de", "d", "du", "des", "la", "le", "l", "der", "in", "en"}
_UNITS = {"eur", "usd", "gbp", "chf", "pct", "percent", "prozent", "pourcent", "bp", "bps", "k"}
_UNITS |= THOUSANDS | MILLIONS | {"1000"}


@lru_cache(maxsize=8192)
def words(text: str) -> tuple[str, ...]:
    """In lower case and without accents. An umlaut and its spelling with e are the same."""
    text = unicodedata.normalize("NFKD", text.replace("°", "o"))
    text = "".join(letter for letter in text if not unicodedata.combining(letter))
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold()
    return tuple(re.findall(r"[^\W_]+", re.sub("([aou])e", r"\1", text)))


def plain(text: str) -> str:
    return "".join(words(text))


def spellings(header: str, unit_words: Collection[str] = ()) -> set[str]:
    """A header as it stands, and without small words, a unit or a remark in brackets.

    `unit_words` are further words that only give the unit of this kind of column.
    """
    bare = words(re.sub(r"[(\[].*?[)\]]", " ", header))
    short = [word for word in bare if word not in _FILLERS and word not in _UNITS]
    without_unit = (word for word in short if word not in unit_words)
    return {*in_full(header), *map("".join, (bare, short, without_unit))}


def in_full(header: str) -> set[str]:
    """With all its words, where a remark may also come first: `Age (attained)` is an attained age."""
    return {plain(header), plain(re.sub(r"(.*?)[(\[](.*?)[)\]]", r"\2 \1", header))}


def recognised(row: Sequence[str], known: Collection[str]) -> int:
    named = {
        cell for cell in row if len(cell) < 80 and not cell[:1].isdigit() and not cell.endswith(":")
    }
    return sum(any(form in known for form in spellings(cell)) for cell in named)
