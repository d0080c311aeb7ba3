"""Headers and labels without their spelling, and the row of a file that holds the headers."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from functools import lru_cache

from lapsekit.basics.errors import InputError

#: How far down a header is looked for.
FIRST_ROWS = 60
_FILLERS = {"of", "the", "de", "d", "du", "des", "la", "le", "l", "der", "in", "en"}
_UNITS = {"eur", "usd", "gbp", "chf", "pct", "percent", "prozent", "pourcent"}


@lru_cache(maxsize=8192)
def words(text: str) -> tuple[str, ...]:
    """In lower case and without accents. An umlaut and its spelling with e are the same."""
    text = unicodedata.normalize("NFKD", text.replace("°", "o"))
    text = "".join(letter for letter in text if not unicodedata.combining(letter))
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold()
    return tuple(re.findall(r"[^\W_]+", re.sub("([aou])e", r"\1", text)))


def plain(text: str) -> str:
    return "".join(words(text))


def spellings(header: str) -> set[str]:
    """A header as it stands, and without small words, a unit or a remark in brackets."""
    bare = words(re.sub(r"[(\[].*?[)\]]", " ", header))
    return {plain(header), "".join(bare), "".join(w for w in bare if w not in _FILLERS | _UNITS)}


def header_position(
    name: str, rows: Sequence[Sequence[str]], known: Collection[str], stated: int | None
) -> int:
    """The row with the most known headers, or else the first wide one. Titles stand above it."""
    filled = [[cell.strip() for cell in row if cell.strip()] for row in rows]
    if not any(filled) or (stated or 0) > len(rows):
        raise InputError(
            f"{name} has no header. Check the export, and any --header-row.", flag="--header-row"
        )
    if stated:
        return stated - 1
    counts = [recognised(row, known) for row in filled]
    if max(counts) > 1:
        return counts.index(max(counts))
    widest = max(map(len, filled))
    return next(position for position, row in enumerate(filled) if len(row) >= 0.75 * widest)


def recognised(row: Sequence[str], known: Collection[str]) -> int:
    named = {
        cell for cell in row if len(cell) < 80 and not cell[:1].isdigit() and not cell.endswith(":")
    }
    return sum(any(form in known for form in spellings(cell)) for cell in named)
