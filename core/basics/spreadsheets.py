"""Writing tables to CSV and Excel, so that text stays text."""

import io
import math
import re
from collections.abc import Mapping
from datetime import date, datetime
from itertools import count
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lapsekit.basics.files import check_table_file, write_whole
from lapsekit.basics.text import printable


def write_tables(path: str | Path, tables: Mapping[str, pd.DataFrame]) -> list[Path]:
    """A sheet a table in `.xlsx`. For `.csv`, the first goes to `path` and the rest beside it."""
    check_table_file(path := Path(path))
    if path.suffix.lower() == ".xlsx":
        write_whole(path, _workbook(tables))
        return [path]
    paths = [path, *_beside(path, list(tables)[1:])]
    for file in paths[1:]:
        check_table_file(file)
    for file, table in zip(paths, tables.values(), strict=True):
        text = _inert_table(table).to_csv(index=False, lineterminator="\n")
        # Without the byte-order mark, Excel takes UTF-8 for the machine's own code page.
        write_whole(file, text.encode("ascii" if text.isascii() else "utf-8-sig"))
    return paths


def _beside(path: Path, names: list[str]) -> list[Path]:
    """A file for each name. They differ by more than case, which Windows and macOS ignore."""
    files: dict[str, Path] = {}
    for name in names:
        stem = f"{path.stem}-{_slug(name).replace(' ', '-')}"
        numbered = (stem if number == 1 else f"{stem}-{number}" for number in count(1))
        free = next(own for own in numbered if own.casefold() not in files)
        files[free.casefold()] = path.with_stem(free)
    return list(files.values())


def _slug(name: str) -> str:
    return re.sub(r"[^\w -]", "_", name)


def _inert_table(table: pd.DataFrame) -> pd.DataFrame:
    """Columns of numbers and dates keep their types, so that a missing value makes no 1.0 of a 1."""
    safe = table.rename(columns=_inert)
    for position, (_, cells) in enumerate(table.items()):
        if cells.dtype.kind == "O":
            safe.isetitem(position, np.array([*map(_inert, cells)], dtype=object))
    return safe


def _inert(value: object) -> object:
    """A spreadsheet would run text that starts like a formula. An apostrophe stops it."""
    runs = isinstance(value, str) and value.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{value}" if runs else value


def _cell(value: Any) -> object:
    """What Excel can hold. Any kind of missing value is an empty cell."""
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return None
    if isinstance(value, datetime):
        return value.replace(tzinfo=None)
    if isinstance(value, date | np.bool_) or (isinstance(value, Real) and math.isfinite(value)):
        return value.item() if isinstance(value, np.generic) else value
    return printable(value)


def _workbook(tables: Mapping[str, pd.DataFrame]) -> bytes:
    from openpyxl import Workbook

    book, buffer = Workbook(), io.BytesIO()
    book.remove(book.worksheets[0])
    for name, table in tables.items():
        sheet = book.create_sheet(_slug(name)[:29])
        for row in [list(table), *table.astype(object).to_numpy().tolist()]:
            sheet.append([_cell(value) for value in row])
        for column in sheet.columns:
            sheet.column_dimensions[column[0].column_letter].width = 18
            for cell in column:
                if isinstance(cell.value, str):
                    cell.data_type = "s"
        sheet.freeze_panes = "A2"
    book.save(buffer)
    return buffer.getvalue()
