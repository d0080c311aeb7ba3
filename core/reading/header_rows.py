"""The rows of a file that hold its headers, and the title above them."""

import itertools
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Self, TypeAlias

from lapsekit.basics.errors import InputError
from lapsekit.reading.date_forms import reading_of
from lapsekit.reading.error_cells import ERROR_VALUE
from lapsekit.reading.format import FileFormat
from lapsekit.reading.headers import recognised
from lapsekit.reading.numbers import DASH, MISSING
from lapsekit.reading.sheet import Sheet
from lapsekit.reading.units import names_a_unit

Row: TypeAlias = Sequence[str]

#: How far down a header is looked for.
FIRST_ROWS = 60
#: So many rows under a header show which columns hold numbers or dates.
_TELLING_ROWS = 8


@dataclass(frozen=True)
class Header:
    """The columns' `names`, from the rows `first` to `last`, which are counted from 0."""

    names: list[str]
    first: int
    last: int
    title: str

    @classmethod
    def find(
        cls, name: str, rows: Sequence[Row], known: Collection[str], format: FileFormat
    ) -> Self:
        """A header may go on in the row below it, and may have labels of groups above it."""
        first = last = _position(name, rows, known, format)
        names = list(rows[first])
        below = [row for row in rows[first + 1 :] if _filled(row)][: _TELLING_ROWS + 1]
        if first and not format.header_row and _starts_above(names, rows[first - 1], known):
            names, first = _with_lower_row(rows[first - 1], names, known), first - 1
        elif len(below) > 1 and below[0] is rows[first + 1] and _goes_on(names, below, known):
            names, last = _with_lower_row(names, below[0], known), first + 1
        above = next((k for k in reversed(range(first)) if _filled(rows[k])), None)
        if above is not None and _needs_groups(names, rows[above]):
            names, first = _with_groups(names, rows[above]), above
        return cls(names, first, last, " ".join(" ".join(itertools.chain(*rows[:first])).split()))

    def note_on(self, sheet: Sheet) -> None:
        sheet.title = self.title
        if self.title:
            message = (
                f"The header of {sheet.name} is in row {self.first + 1}, under "
                f"'{self.title[:60]}'. If not, give {sheet.format._flag('--header-row', 'N')}."
            )
            sheet.note("title", None, message)
        if self.last > self.first:
            rows = f"{self.first + 1} to {self.last + 1}"
            sheet.note_shape(
                "header_rows", f"The headers of {sheet.name} are joined from rows {rows}."
            )


def _filled(row: Row) -> list[str]:
    return [cell.strip() for cell in row if cell.strip()]


def _position(name: str, rows: Sequence[Row], known: Collection[str], format: FileFormat) -> int:
    """The row with the most known headers, or else the first wide one. Titles stand above it."""
    filled = [_filled(row) for row in rows]
    if not any(filled) or (format.header_row or 0) > len(rows):
        raise InputError(
            f"{name} has no header. Check the export, and any --header-row.", flag="--header-row"
        )
    if format.header_row:
        return format.header_row - 1
    counts = [recognised(row, known) for row in filled[:FIRST_ROWS]]
    if max(counts) > 1:
        return counts.index(max(counts))
    widest = max(map(len, filled))
    wide = next(position for position, row in enumerate(filled) if len(row) >= 0.75 * widest)
    if all(map(_is_value, filled[wide])) and not _counts_up(filled[wide]):
        # Merged cells make a header narrower than its data.
        named = [k for k, count in enumerate(counts[:wide]) if count and len(filled[k]) > 1]
        return named[-1] if named else wide
    named = [
        k
        for k in range(wide, len(counts))
        if counts[k] and len(filled[k]) >= 0.75 * widest and not any(map(_is_value, filled[k]))
    ]
    is_under_words = named and not any(
        _is_value(cell) for row in filled[wide : named[0]] for cell in row
    )
    return named[0] if is_under_words else wide


def _is_value(text: str) -> bool:
    """Whether it is a number, a band of numbers or a date."""
    bare = re.sub("EUR|USD|GBP|CHF|[eE][+-]?[0-9]+$", "", text)
    is_number = re.fullmatch(r"[\d\W]+", bare) and re.search(r"\d", bare)
    return bool(is_number) or reading_of(text).form not in ("unknown", "blank")


def _counts_up(cells: Sequence[str]) -> bool:
    """As the durations over a select table do."""
    numbers = [int(cell) for cell in cells if re.fullmatch("[0-9]{1,3}", cell)]
    rising = all(b == a + 1 for a, b in itertools.pairwise(numbers))
    return rising and len(numbers) >= max(len(cells) - 2, 2) and numbers[0] <= 1


def _goes_on(names: Row, below: Sequence[Row], known: Collection[str]) -> bool:
    """Whether the first row `below` is more header. A faulty row of data must not pass for that."""
    columns = [
        [cell.strip() for cell in column]
        for column in itertools.zip_longest(names, *below, fillvalue="")
    ]
    labels = [label for _, label, *_ in columns if label]
    spans = any(label and not name for name, label, *_ in columns)
    if spans and _counts_up(labels):
        return not columns[0][1]
    over_values = [
        label for _, label, *cells in columns if any(cells) and all(map(_is_value, _filled(cells)))
    ]
    no_label = f"{MISSING}|{DASH}|{ERROR_VALUE}"
    if (
        any(_is_value(label) and not names_a_unit(label) for label in labels)
        or all(re.fullmatch(no_label, label, re.IGNORECASE) for label in over_values)
        or any(label and label in cells for _, label, *cells in columns)
    ):
        return False
    joined = _with_lower_row(names, below[0], known)
    return (
        spans
        or not columns[0][1]
        or all(map(names_a_unit, labels))
        or recognised(joined, known) > recognised(names, known)
    )


def _with_lower_row(upper: Row, lower: Row, known: Collection[str]) -> list[str]:
    """A header with blanks to its right spans them. Under any other, the lower text is a remark."""
    pairs = [(a.strip(), b.strip()) for a, b in itertools.zip_longest(upper, lower, fillvalue="")]
    names, span = [], ""
    for (name, label), (next_name, next_label) in itertools.pairwise([*pairs, ("", "")]):
        span = name or span
        if not label:
            names.append(name)
        elif not name or (next_label and not next_name):
            # As `Age` does, under each of two tables that stand side by side.
            is_usual = span and label == pairs[0][1] and recognised([label], known)
            names.append(f"{label} ({span})" if is_usual else f"{span} {label}")
        else:
            names.append(f"{name} ({label.strip('()[]')})")
    return names


def _starts_above(names: Row, above: Row, known: Collection[str]) -> bool:
    """Whether a usual header stands over a blank of this row, as a cell merged over both leaves it."""
    raised = [label for name, label in zip(names, above, strict=False) if not name.strip()]
    return len(_filled(above)) > 1 and recognised(_filled(raised), known) > 0


def _needs_groups(names: Row, above: Row) -> bool:
    """Whether headers repeat under a row that could tell them apart."""
    texts = [name for name in _filled(names) if not _is_value(name) or name.isdigit()]
    return (
        len(_filled(above)) > 1 and len(set(texts)) < len(texts) and not all(map(_is_value, names))
    )


def _with_groups(names: Row, above: Row) -> list[str]:
    """Each label above holds for the columns to its right, up to the next."""
    grouped, group = [], ""
    for name, label in zip(names, itertools.chain(above, itertools.repeat("")), strict=False):
        group = label.strip() or group
        grouped.append(f"{name.strip()} ({group})" if group and name.strip() else name)
    return grouped
