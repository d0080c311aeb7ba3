"""A table as the user gave it, before any cell is interpreted."""

import hashlib
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from lapsekit.arrays import Bools
from lapsekit.errors import InputError

Source: TypeAlias = str | Path | pd.DataFrame
_SAVE_AS = "Save it as comma-separated text in UTF-8."


@dataclass(frozen=True, eq=False)
class Sheet:
    """Cells under their own headers. The index is the row number that the user sees."""

    name: str
    cells: pd.DataFrame
    sha256: str | None = None

    @property
    def headers(self) -> list[str]:
        return list(self.cells.columns)

    def refuse(self, header: str, bad: Bools, problem: str, fix: str) -> None:
        """Raise for the first row marked `bad`, if there is one."""
        if bad.any():
            self.fail(header, self.cells.index[bad].to_list(), problem, fix)

    def fail(self, header: str, rows: list[int], problem: str, fix: str) -> NoReturn:
        value = self.cells.loc[rows[0], header]
        shown = "a blank" if pd.isna(value) or value == "" else f"'{str(value)[:60]}'"
        others = len(rows) - 1
        more = f" (and {others:,} more row{'s' * (others > 1)})" if others else ""
        raise InputError(
            f"{self.name}, row {rows[0]}{more}, column '{header}': {shown} {problem}. {fix}"
        )


def load_sheet(source: Source) -> Sheet:
    """A CSV file, plain or gzipped, or a DataFrame. A DataFrame's first row is row 1."""
    if isinstance(source, pd.DataFrame):
        cells = source.set_axis(pd.RangeIndex(1, len(source) + 1))
        return _tidy(Sheet(str(source.attrs.get("name", "DataFrame")), cells))
    path = Path(source)
    try:
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
        cells = _read_csv(path)
    except (UnicodeDecodeError, pa.ArrowInvalid) as error:
        raise InputError(f"{path.name} cannot be read as CSV ({error}). {_SAVE_AS}") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}. Check the file.") from None
    return _tidy(Sheet(path.name, cells, digest))


def _read_csv(path: Path) -> pd.DataFrame:
    ragged: list[Any] = []

    def note(row: Any) -> str:
        ragged.append(row)
        return "skip"

    reading = csv.ReadOptions(use_threads=False)  # only a serial read knows its row numbers
    parsing = csv.ParseOptions(
        ignore_empty_lines=False, newlines_in_values=True, invalid_row_handler=note
    )
    with csv.open_csv(path, reading, parsing) as start:
        headers = start.schema.names
    if len(headers) == 1:
        raise InputError(f"{path.name}, row 1: no commas in '{headers[0][:60]}'. {_SAVE_AS}")
    as_text = csv.ConvertOptions(column_types=dict.fromkeys(headers, pa.string()))
    table = csv.read_csv(path, reading, parsing, as_text)
    if ragged:
        row = ragged[0]
        raise InputError(
            f"{path.name}, row {row.number}: {row.actual_columns} fields where the header has "
            f"{row.expected_columns}. Complete the row, or quote any value that holds a comma."
        )
    columns = [pd.Series(column.dictionary_encode().to_pandas()) for column in table.columns]
    cells = pd.concat(columns, axis=1).set_axis(headers, axis=1)
    cells.index = pd.RangeIndex(2, len(cells) + 2)
    blank: Bools = np.logical_and.reduce([(column == "").to_numpy() for column in columns])
    return cells.loc[~blank]


def _tidy(sheet: Sheet) -> Sheet:
    headers = [str(header).strip() or f"column_{i}" for i, header in enumerate(sheet.cells, 1)]
    repeated = [header for header, count in Counter(headers).items() if count > 1]
    if repeated:
        raise InputError(f"{sheet.name} has two columns called '{repeated[0]}'. Rename one.")
    if sheet.cells.empty:
        raise InputError(f"{sheet.name} has no rows under its header. Check the export.")
    return Sheet(sheet.name, sheet.cells.set_axis(headers, axis=1), sheet.sha256)
