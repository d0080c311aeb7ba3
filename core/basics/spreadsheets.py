"""Writing tables to CSV and Excel, so that text stays text."""

import io
import re
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from lapsekit.basics.files import check_table_file, write_whole
from lapsekit.basics.text import printable


def write_tables(path: str | Path, tables: Mapping[str, pd.DataFrame]) -> list[Path]:
    """A sheet a table in `.xlsx`. For `.csv`, the first goes to `path` and the rest beside it."""
    check_table_file(path := Path(path))
    if path.suffix.lower() == ".xlsx":
        write_whole(path, _workbook(tables))
        return [path]
    stems = [f"{path.stem}-{_slug(name).replace(' ', '-')}" for name in tables]
    paths = [path, *map(path.with_stem, stems[1:])]
    for file, table in zip(paths, tables.values(), strict=True):
        write_whole(file, table.map(_inert).rename(columns=_inert).to_csv(index=False))
    return paths


def _slug(name: str) -> str:
    return re.sub(r"[^\w -]", "_", name)


def _inert(value: object) -> object:
    """A spreadsheet would run text that starts like a formula. An apostrophe stops it."""
    runs = isinstance(value, str) and value.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{value}" if runs else value


def _workbook(tables: Mapping[str, pd.DataFrame]) -> bytes:
    from openpyxl import Workbook

    book, buffer = Workbook(), io.BytesIO()
    book.remove(book.worksheets[0])
    for name, table in tables.items():
        sheet = book.create_sheet(_slug(name)[:29])
        for row in [list(table), *table.astype(object).to_numpy().tolist()]:
            sheet.append(
                [printable(v) if isinstance(v, str) else v if v == v else None for v in row]
            )
        for column in sheet.columns:
            sheet.column_dimensions[column[0].column_letter].width = 18
            for cell in column:
                if isinstance(cell.value, str):
                    cell.data_type = "s"
        sheet.freeze_panes = "A2"
    book.save(buffer)
    return buffer.getvalue()
