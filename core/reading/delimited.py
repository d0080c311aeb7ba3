"""Text files: their separator, their header and their rows."""

import csv as dialects
import io
import re
from collections import Counter
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from lapsekit.basics.errors import InputError
from lapsekit.reading.column import Column
from lapsekit.reading.encodings import as_utf8
from lapsekit.reading.format import MAX_ROWS, FileFormat, check_size
from lapsekit.reading.header_rows import FIRST_ROWS, Header
from lapsekit.reading.headers import recognised
from lapsekit.reading.sheet import TOTAL, NoRows, Sheet

_SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "pipe": "|"}
_SAMPLE_BYTES, _SAMPLE_ROWS, _MOST_RAGGED = 2**20, 1500, 100_000


def read_delimited(name: str, content: bytes, format: FileFormat, known: Collection[str]) -> Sheet:
    content, findings = as_utf8(name, content, format)
    content = content.rstrip(b"\x1a\x00")
    start = content[:_SAMPLE_BYTES].decode(errors="ignore")
    if "\x00" in start or start.lstrip()[:1] in ("<", "{"):
        what = (
            "markup"
            if "\x00" not in start
            else f"a zero byte in row {start.count(chr(10), 0, start.index(chr(0))) + 1}"
        )
        raise InputError(
            f"{name} holds {what}, so it is no plain table. Save it as CSV, Excel or Parquet."
        )
    if len(content) > 2 * MAX_ROWS:
        check_size(name, rows=content.count(b"\n") - FIRST_ROWS)
    lines = io.StringIO(start, newline="").readlines()[: _SAMPLE_ROWS + 1]
    lines = lines[:-1] if len(lines) > FIRST_ROWS else lines  # the last may be cut short
    separator = _SEPARATORS[format.separator or _separator(name, lines, known)]
    rows, ends = _records(name, lines, separator)
    header = Header.find(name, rows[: FIRST_ROWS + (format.header_row or 0)], known, format)
    above, headers = header.last, header.names
    body = [row for row in rows[above + 1 :] if len(row) > 1]
    check_size(name, columns=len(headers))
    if len(headers) == 1:
        raise InputError(
            f"{name}, row {above + 1}: '{headers[0][:60]}' is a single column. Separate the "
            "columns by commas, semicolons or tabs."
        )
    headers = _as_wide_as_the_rows(headers, body)
    offset = len("".join(lines[: ends[above]]).encode())
    columns, index = _columns(name, content, offset, separator, len(headers), body, above + 2)
    sheet = Sheet.of(name, headers, columns, index, format)
    sheet.findings[:0] = findings
    sheet.points_are_decimal = separator == ","
    header.note_on(sheet)
    return sheet


def _records(name: str, lines: list[str], separator: str) -> tuple[list[list[str]], list[int]]:
    """The rows, and how many lines have passed at the end of each."""
    reader = dialects.reader(lines, delimiter=separator, skipinitialspace=True)
    rows = []
    ends = []
    try:
        for row in reader:
            rows.append(row)
            ends.append(reader.line_num)
    except dialects.Error:
        raise InputError(
            f"{name}, row {len(rows) + 1}: a quote is never closed. Close or remove it."
        ) from None
    return rows, ends


def _separator(name: str, lines: list[str], known: Collection[str]) -> str:
    """The one that shows the most known headers, and then the most rows of one width."""

    def merit(separator: str) -> tuple[int, int, int]:
        rows = _records(name, lines[:FIRST_ROWS], _SEPARATORS[separator])[0]
        widths = Counter(len(row) for row in rows if len(row) > 1).most_common(1) or [(0, 0)]
        headers = max((recognised(row, known) for row in rows if len(row) > 1), default=0)
        return headers, widths[0][1], widths[0][0]

    return max(_SEPARATORS, key=merit)


def _as_wide_as_the_rows(headers: list[str], body: list[list[str]]) -> list[str]:
    """Where the header or the rows end in separators that the other lacks."""
    width = Counter(map(len, body)).most_common(1)[0][0] if body else len(headers)
    if any(cell.strip() for row in [headers, *body] for cell in row[min(width, len(headers)) :]):
        return headers
    return (headers + [""] * width)[:width]


def _columns(
    name: str,
    content: bytes,
    offset: int,
    separator: str,
    width: int,
    sample: list[list[str]],
    first: int,
) -> tuple[list[Column], "pd.Index[int]"]:
    if not content[offset : offset + _SAMPLE_BYTES].strip():
        raise NoRows(f"{name} has no rows under its header. Check the export.")
    quoted, ragged = b'"' in content, list[Any]()

    def note(row: Any) -> str:
        ragged.append(row)
        return "skip" if len(ragged) < _MOST_RAGGED else "error"

    def kind(position: int) -> Any:
        cells = [row[position] for row in sample if len(row) == width]
        unique = len(set(cells)) > 0.97 * len(cells) > 100
        return pa.large_string() if unique else pa.dictionary(pa.int32(), pa.string())

    types = {str(position): kind(position) for position in range(width)}
    body = pa.py_buffer(content)[offset:]
    if quoted and re.search(rb'[,;|] +"', content[offset : offset + _SAMPLE_BYTES]):
        body = pa.py_buffer(
            re.sub(
                re.escape(separator).encode() + rb' +"', separator.encode() + b'"', content[offset:]
            )
        )

    def parse(serial: bool) -> Any:
        return csv.read_csv(
            body,
            csv.ReadOptions(use_threads=not serial, column_names=list(types), block_size=2**22),
            csv.ParseOptions(
                delimiter=separator,
                ignore_empty_lines=False,
                newlines_in_values=quoted,
                invalid_row_handler=note if serial else None,
            ),
            csv.ConvertOptions(column_types=types, check_utf8=False),
        )

    try:
        table = parse(serial=False)
    except pa.ArrowInvalid:
        try:
            table = parse(serial=True)  # only a serial read knows its row numbers
        except pa.ArrowInvalid as error:
            _check_ragged(name, ragged, first, None, separator)
            raise InputError(
                f"{name} cannot be read as a table. Look for a quote that is never closed. "
                f"({str(error)[:80]})"
            ) from None
    index: pd.Index[int] = pd.RangeIndex(first, first + len(table) + len(ragged))
    index = index.delete([row.number - 1 for row in ragged]) if ragged else index
    columns = [Column.of_texts(column.combine_chunks()) for column in table.columns]
    if ragged:
        filled = np.logical_or.reduce([~column.by_row(column.empty) for column in columns])
        _check_ragged(name, ragged, first, index[filled].max() if filled.any() else None, separator)
    for column in columns if quoted else ():
        swallows = pc.match_substring_regex(
            column.values, f"[\r\n](.*[{separator}]){{{min(width - 1, 20)}}}"
        )
        if (rows := index[column.by_row(swallows.to_numpy(zero_copy_only=False))]).size:
            raise InputError(
                f"{name}, row {rows[0]}: a quote runs on into the next rows. Close or remove it."
            )
    return columns, index


def _check_ragged(
    name: str, ragged: list[Any], first: int, last: int | None, separator: str
) -> None:
    """A row of another width may be empty, or be a total or a note below the `last` row."""
    for row in ragged:
        number = row.number + first - 1
        text = row.text.strip(f'{separator}" \t')
        is_note = row.actual_columns == 1 and re.search(r"\w[ :]+\w", text) and "\n" not in text
        is_footer = is_note or re.match(f"(?:{TOTAL})(?:$|\\W)", text, re.IGNORECASE)
        if text and not (is_footer and last is not None and number > last):
            raise InputError(
                f"{name}, row {number}: {row.actual_columns} fields where the header has "
                f"{row.expected_columns}. Complete the row, or quote any value that holds "
                f"'{separator}'."
            )
