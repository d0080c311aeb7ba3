"""From a path or a DataFrame to a sheet. A file's kind is told from its first bytes."""

import bz2
import gzip
import hashlib
import io
import lzma
import warnings
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from lapsekit.basics.errors import InputError, LapsekitError
from lapsekit.basics.settings import unknown
from lapsekit.reading.column import Column, text_of
from lapsekit.reading.delimited import note_title, read_delimited
from lapsekit.reading.format import FileFormat, check_size
from lapsekit.reading.headers import FIRST_ROWS, header_position
from lapsekit.reading.sheet import Sheet

Source: TypeAlias = str | Path | pd.DataFrame
#: The share of the required columns that a row of headers has.
Suits: TypeAlias = Callable[[list[str]], float]

_PACKED: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}
_WORKBOOK = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_R = (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n")
_SAS = bytes(12) + b"\xc2\xea\x81\x60"
_EXCEL_ROWS = 2**20


def split_sheet(source: str | Path) -> tuple[Path, str | None]:
    """`book.xlsx#Policies` names a sheet, unless a file has just that name."""
    path = Path(source)
    file, _, sheet = path.name.rpartition("#")
    return (path.with_name(file), sheet) if file and not path.exists() else (path, None)


def load_sheet(source: Source, format: FileFormat, known: Collection[str], suits: Suits) -> Sheet:
    """`known` headers help to find the header row.

    A DataFrame's `attrs` may give its `name` and the number of its `first_row`, by default 1.
    """
    if isinstance(source, pd.DataFrame):
        return _of_frame(str(source.attrs.get("name", "DataFrame")), source, format)
    path, named = split_sheet(source)
    format = format.model_copy(update={"sheet": named or format.sheet})
    with _reading(path, "a file"):
        check_size(path.name, size=path.stat().st_size)
        content = path.read_bytes()
    with ThreadPoolExecutor(1) as beside:
        digest = beside.submit(hashlib.sha256, content)
        sheet = _of_bytes(path, _unpacked(path, content), format, known, suits)
    sheet.sha256 = digest.result().hexdigest()
    return sheet


@contextmanager
def _reading(path: Path, what: str) -> Iterator[None]:
    """Each library has its own errors for a damaged file."""
    try:
        yield
    except (LapsekitError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"{path}: {error.strerror}. Check the path.") from None
        raise InputError(
            f"{path.name} cannot be read as {what} ({str(error)[:120]}). Export it again, with no password."
        ) from None


def _unpacked(path: Path, content: bytes) -> bytes:
    for mark, opener in _PACKED.items():
        if content.startswith(mark):
            whole = io.BytesIO()
            with _reading(path, "a compressed file"), opener(io.BytesIO(content)) as file:
                while part := file.read(2**26):
                    check_size(path.name, size=whole.tell() + len(part))
                    whole.write(part)
            return whole.getvalue()
    return content


def _of_bytes(
    path: Path, content: bytes, format: FileFormat, known: Collection[str], suits: Suits
) -> Sheet:
    if content.startswith(_WORKBOOK):
        return _of_workbook(path, content, format, known, suits)
    if content.startswith(b"PAR1"):
        from pyarrow import parquet

        with _reading(path, "Parquet"):
            file = parquet.ParquetFile(io.BytesIO(content))
            check_size(path.name, file.metadata.num_rows, file.metadata.num_columns)
            frame = file.read().to_pandas(strings_to_categorical=True, date_as_object=False)
        return _of_frame(path.name, frame, format)
    if content.startswith((_SAS, b"HEADER RECORD*******LIB")):
        import pyreadstat

        with _reading(path, "SAS data"):
            reader = pyreadstat.read_sas7bdat if content.startswith(_SAS) else pyreadstat.read_xport
            frame = reader(io.BytesIO(content), encoding=format.encoding)[0]
        return _of_frame(
            path.name, frame, format.model_copy(update={"date_origin": format.date_origin or "sas"})
        )
    if content.startswith((*_R, b"X\n\x00\x00\x00")):
        frames = _r_frames(path, content)
        chosen = _choose(
            path.name, list(frames), format.sheet, lambda n: suits(list(map(str, frames[n])))
        )
        return _of_frame(path.name, frames[chosen], format)
    return read_delimited(path.name, content, format, known)


def flat(frame: pd.DataFrame) -> pd.DataFrame:
    """With an index that has a name, or holds dates, as a column."""
    if isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex) and frame.index.name is None:
        frame = frame.rename_axis("date")
    if all(level is not None and level not in frame for level in frame.index.names):
        frame = frame.reset_index()
    return frame


def _of_frame(name: str, frame: pd.DataFrame, format: FileFormat) -> Sheet:
    check_size(name, *frame.shape)
    frame = flat(frame)
    columns = [Column.of(cells) for _, cells in frame.items()]
    first = int(frame.attrs.get("first_row", 1))
    return Sheet.of(
        name, list(frame.columns), columns, pd.RangeIndex(first, first + len(frame)), format
    )


def _choose(file: str, names: list[str], stated: str | None, suits: Callable[[str], float]) -> str:
    if stated is not None:
        if stated not in names:
            raise InputError(f"{file}: {unknown('sheet', stated, names)}")
        return stated
    shares = {name: suits(name) if len(names) > 1 else 1.0 for name in names}
    found = [name for name in names if shares[name] == max(shares.values()) > 0.5]
    if len(found) != 1:
        choices = ", ".join(found or names) or "none"
        raise InputError(
            f"{file} has {'several tables' if found else 'no table'} with the columns needed. "
            f"Name one with --sheet, or as '{file}#NAME'. Choose from: {choices}.",
            flag="--sheet",
        )
    return found[0]


def workbook(path: Path) -> dict[str, Callable[[], list[list[Any]]]]:
    """For each sheet of a workbook, a call that gives its cells. Any other file has none."""
    with _reading(path, "a file"), path.open("rb") as file:
        return _sheets(path, path.read_bytes()) if file.read(4) in _WORKBOOK else {}


def _sheets(path: Path, content: bytes) -> dict[str, Callable[[], list[list[Any]]]]:
    from python_calamine import CalamineWorkbook

    def cells(name: str) -> list[list[Any]]:
        with _reading(path, "a workbook"):
            return list(book.get_sheet_by_name(name).to_python(skip_empty_area=False))

    with _reading(path, "a workbook"):
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    return {name: cache(partial(cells, name)) for name in book.sheet_names}


def _of_workbook(
    path: Path, content: bytes, format: FileFormat, known: Collection[str], suits: Suits
) -> Sheet:
    sheets = _sheets(path, content)

    def start(name: str) -> list[list[str]]:
        return [
            list(map(text_of, row))
            for row in sheets[name]()[: max(FIRST_ROWS, format.header_row or 0)]
        ]

    filled = [name for name in sheets if format.sheet or sheets[name]()]
    chosen = _choose(path.name, filled, format.sheet, lambda name: max(map(suits, start(name))))
    name, rows = path.name if len(filled) == 1 else f"{path.name}#{chosen}", sheets[chosen]()
    above = header_position(name, start(chosen), known, format.header_row)
    sheet = _of_cells(name, start(chosen)[above], rows[above + 1 :], above + 2, format)
    note_title(sheet, start(chosen)[:above])
    if len(rows) == _EXCEL_ROWS:
        message = (
            f"{name} ends at the last row that Excel has, so rows may be lost. Export it as CSV."
        )
        sheet.note("full_sheet", None, message, "warning")
    return sheet


def _of_cells(
    name: str, headers: list[str], rows: list[list[Any]], first: int, format: FileFormat
) -> Sheet:
    """A sheet from rows of a workbook, the first of which has the number `first`."""
    columns = [
        Column.of(pd.Series([row[k] for row in rows], dtype=object)) for k in range(len(headers))
    ]
    sheet = Sheet.of(name, headers, columns, pd.RangeIndex(first, first + len(rows)), format)
    sheet.points_are_decimal = False
    return sheet


def _r_frames(path: Path, content: bytes) -> dict[str, pd.DataFrame]:
    try:
        from rdata import conversion, parser
    except ImportError:
        raise InputError(
            f"{path.name} is R data, which needs the extra: install lapsekit[r]."
        ) from None

    def days(values: Any, _: Any) -> Any:
        return pd.DatetimeIndex(
            (np.ma.filled(np.ma.asarray(values, dtype=float), np.nan) * 86_400).astype("M8[s]")
        )

    def instants(values: Any, attributes: Any) -> Any:
        zone = str([*attributes.get("tzone", ()), ""][0]) or "UTC"
        return pd.to_datetime(np.asarray(values, dtype=float), unit="s", utc=True).tz_convert(zone)

    with _reading(path, "R data"), warnings.catch_warnings(), np.errstate(invalid="ignore"):
        warnings.simplefilter("ignore")  # of classes such as tibble, which are data frames too
        parsed = parser.parse_data(content, extension=".rda" if content.startswith(_R) else ".rds")
        found = conversion.convert(
            parsed,
            constructor_dict={**conversion.DEFAULT_CLASS_MAP, "Date": days, "POSIXct": instants},
        )
    named = found if isinstance(found, dict) else {path.stem: found}
    return {str(name): value for name, value in named.items() if isinstance(value, pd.DataFrame)}
