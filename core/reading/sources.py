"""From a path or a DataFrame to a sheet. A file's kind is told from its first bytes."""

import glob
import hashlib
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import TypeAlias

import pandas as pd

from lapsekit.basics.errors import InputError
from lapsekit.basics.platforms import is_left_behind
from lapsekit.basics.settings import unknown
from lapsekit.reading import other_systems, workbooks, xtbml
from lapsekit.reading.archives import ZIP, Archive, decompressed
from lapsekit.reading.column import Column
from lapsekit.reading.delimited import read_delimited
from lapsekit.reading.format import FileFormat, check_size, reading_as
from lapsekit.reading.sheet import NoRows, Sheet
from lapsekit.reading.stacking import stacked

Source: TypeAlias = str | Path | pd.DataFrame

_ALL_SHEETS = "*"
_TABLE_FILE = re.compile(
    r"\.(?:csv|tsv|txt|dat|psv|xls[xmb]?|ods|parquet|pq|sas7bdat|xpt|rda|rds|rdata|xml)(?:\.\w+)?$",
    re.IGNORECASE,
)
_NOTE_TO_THE_READER = re.compile(r"read_?me|licen[cs]e", re.IGNORECASE)


@dataclass(frozen=True)
class Wanted:
    """What a reader looks for, which picks the header row, the sheet and the files of a zip."""

    known: Collection[str]
    """The usual headers."""
    suits: Callable[[list[str]], float]
    """The share of the required columns that a row of headers has."""
    may_be_split: bool = False
    """Whether several files that suit are parts of one table, and not alternatives."""
    role_of: Callable[[str], str | None] = lambda _: None
    """The role that a header usually has, by which parts that spell it differently are joined."""


def split_sheet(source: str | Path) -> tuple[Path, str | None]:
    """`book.xlsx#Policies` names a sheet, unless a file has just that name.

    In the same way `extracts.zip#2024/policies.csv` names a member of a zip file.
    """
    path = Path(source)
    file, _, sheet = path.name.rpartition("#")
    if path.exists():
        return path, None
    if inside := re.fullmatch(r"(.*\.zip)#(.+)", path.as_posix(), re.IGNORECASE):
        return Path(inside[1]), inside[2]
    return (path.with_name(file), sheet) if file else (path, None)


def files_of(sources: Sequence[str | Path]) -> list[Path]:
    """With each folder, and each pattern such as `extract_*.csv`, replaced by its files."""
    if not sources:
        raise InputError("No file is given. Name one.")
    files = []
    for path in map(Path, sources):
        if path.is_dir():
            found = [own for own in path.iterdir() if own.is_file() and _holds_a_table(own.name)]
        elif not split_sheet(path)[0].exists() and re.search(r"[*?]", str(path)):
            matches = map(Path, glob.glob(str(path)))  # noqa: PTH207, as it may be absolute
            found = [own for own in matches if not is_left_behind(own.name)]
        else:
            found = [path]
        if not found:
            raise InputError(f"{path} holds no file with a table. Check the path.")
        files += sorted(found, key=lambda own: own.parts)  # Windows would sort without case
    return files


def _holds_a_table(name: str) -> bool:
    return bool(_TABLE_FILE.search(name)) and not _is_clutter(name)


def _is_clutter(name: str) -> bool:
    return any(is_left_behind(part) or _NOTE_TO_THE_READER.match(part) for part in name.split("/"))


def load_sheet(source: Source | Sequence[Path], format: FileFormat, wanted: Wanted) -> Sheet:
    """A DataFrame's `attrs` may give its `name` and the number of its `first_row`, by default 1."""
    if isinstance(source, pd.DataFrame):
        return _of_frame(str(source.attrs.get("name", "DataFrame")), source, format)
    if not isinstance(source, str | Path):
        parts, empty = [], list[NoRows]()
        for path in source:
            with _unless_empty(empty):
                parts.append(
                    _of_file(
                        path, format.for_table(split_sheet(path)[0].name, is_main=True), wanted
                    )
                )
        # A file with no rows has no sheet to carry its digest.
        digest = joint_digest(
            [_digest_of(split_sheet(path)[0]) for path in source]
            if empty
            else [str(part.sha256) for part in parts]
        )
        sheet = _of_parts(f"{source[0].name} and {len(source) - 1} more", parts, wanted, empty)
        sheet.sha256 = digest
        return sheet
    return _of_file(source, format, wanted)


def _digest_of(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


@contextmanager
def _unless_empty(empty: list[NoRows]) -> Iterator[None]:
    """One part of a table may have no rows, as the exits of a quiet month do."""
    try:
        yield
    except NoRows as error:
        empty.append(error)


def joint_digest(digests: Sequence[str]) -> str:
    """The SHA-256 of several files together, from that of each."""
    return (
        digests[0] if len(digests) == 1 else hashlib.sha256(" ".join(digests).encode()).hexdigest()
    )


def _of_file(source: str | Path, format: FileFormat, wanted: Wanted) -> Sheet:
    path, named = split_sheet(source)
    format = format._for_file(path.name)
    format = format.model_copy(update={"sheet": named or format.sheet})
    with reading_as(path.name, "a file"):
        check_size(path.name, size=path.stat().st_size)
        content = path.read_bytes()
    with ThreadPoolExecutor(1) as beside:
        digest = beside.submit(hashlib.sha256, content)
        if content.startswith(ZIP) and not workbooks.is_workbook(path.name, content):
            sheet = _of_archive(Archive(path.name, content), format, wanted)
        else:
            sheet = _of_bytes(path.name, decompressed(path.name, content), format, wanted)
    sheet.sha256 = digest.result().hexdigest()
    sheet.sources.add(path.name)
    return sheet


def _of_archive(archive: Archive, format: FileFormat, wanted: Wanted) -> Sheet:
    members = sorted(filter(_holds_a_table, archive.members))
    members = members or [member for member in archive.members if not _is_clutter(member)]
    stated = (format.sheet or "").replace("\\", "/")
    if named := [member for member in members if stated in (member, PurePosixPath(member).name)]:
        members, format = named, format.model_copy(update={"sheet": None})
    elif _TABLE_FILE.search(stated) or not members:
        raise InputError(f"{archive.name}: {unknown('file', stated or 'to read', members)}")
    parts, empty = {}, list[NoRows]()
    for member in members:
        name, own_name = f"{archive.name}#{member}", PurePosixPath(member).name
        own = (
            format.for_table(own_name, is_main=True)
            if len(members) > 1
            else format._for_file(own_name)
        )
        content = archive.read(member)
        with _unless_empty(empty):
            parts[member] = _of_bytes(name, content, own, wanted)
            parts[member].sha256 = hashlib.sha256(content).hexdigest()
            parts[member].sources.add(own_name)
    if wanted.may_be_split or not parts:
        return _of_parts(archive.name, list(parts.values()), wanted, empty)
    return parts[
        _choose(archive.name, list(parts), format, lambda m: wanted.suits(parts[m].headers), None)
    ]


def _of_parts(name: str, parts: Sequence[Sheet], wanted: Wanted, empty: Sequence[NoRows]) -> Sheet:
    """Files of another kind, such as market series beside the extracts, are passed over."""
    if not parts:
        raise empty[0]
    shares = [wanted.suits(part.headers) for part in parts]
    best = parts[shares.index(max(shares))]
    belongs = [
        share == max(shares) or len(set(part.headers) & set(best.headers)) > 1
        for part, share in zip(parts, shares, strict=True)
    ]
    sheet = stacked(
        name, [part for part, is_one in zip(parts, belongs, strict=True) if is_one], wanted.role_of
    )
    for error in empty:
        sheet.note("file_not_read", None, str(error), "warning")
    for part, is_one in zip(parts, belongs, strict=True):
        sheet.sources |= part.sources
        if not is_one:
            message = f"{part.name} has other columns than {best.name}, so it is not read."
            sheet.note("file_not_read", None, message, "warning")
    return sheet


def _of_bytes(name: str, content: bytes, format: FileFormat, wanted: Wanted) -> Sheet:
    if content.startswith((ZIP, workbooks.XLS)):
        return _of_workbook(name, content, format, wanted)
    if content.startswith(other_systems.PARQUET):
        return _of_frame(name, other_systems.parquet_frame(name, content), format)
    if content.startswith(other_systems.SAS):
        frame = other_systems.sas_frame(name, content, format.encoding)
        origin = format.date_origin or "sas"
        return _of_frame(name, frame, format.model_copy(update={"date_origin": origin}))
    if content.startswith(other_systems.R):
        frames = other_systems.r_frames(name, content)

        def suits(key: str) -> float:
            return wanted.suits(list(map(str, frames[key])))

        return _of_frame(
            name, frames[_choose(name, list(frames), format, suits, format.sheet)], format
        )
    if xtbml.is_xml(content):
        sheet = _of_frame(name, xtbml.xtbml_frame(name, content), format)
        sheet.note_shape(
            "xtbml", f"{name} is XTbML. Its rows are counted in the order of its values."
        )
        return sheet
    return read_delimited(name, content, format, wanted.known)


def flat(frame: pd.DataFrame) -> pd.DataFrame:
    """With an index that has a name, or holds dates, as a column."""
    if isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex) and frame.index.name is None:
        frame = frame.rename_axis("date")
    if all(level is not None and level not in frame for level in frame.index.names):
        frame = frame.reset_index()
    return frame


def _of_frame(name: str, frame: pd.DataFrame, format: FileFormat) -> Sheet:
    check_size(name, *frame.shape)
    about, frame = frame.attrs, flat(frame)
    headers = [" ".join(map(str, h)) if isinstance(h, tuple) else h for h in frame.columns]
    columns = [Column.of(cells) for _, cells in frame.items()]
    first = int(about.get("first_row", 1))
    sheet = Sheet.of(name, headers, columns, pd.RangeIndex(first, first + len(frame)), format)
    sheet.remarks = about.get(xtbml.REMARKS, {})
    if moved := about.get(other_systems.ZONE_INFERRED):
        message = (
            f"In {name}, the times of {', '.join(moved)} are midnight in a zone east of Greenwich, "
            "so the days are read as they were there."
        )
        sheet.note("time_zone_inferred", None, message)
    return sheet


def _choose(
    file: str,
    names: list[str],
    format: FileFormat,
    suits: Callable[[str], float],
    stated: str | None,
) -> str:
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
            f"Name one with {format._flag('--sheet', 'NAME')}, or as '{file}#NAME'. Choose from: "
            f"{choices}.",
            flag="--sheet",
        )
    return found[0]


def _of_workbook(name: str, content: bytes, format: FileFormat, wanted: Wanted) -> Sheet:
    sheets = workbooks.sheets_of(name, content)

    def suits(sheet: str) -> float:
        return max(map(wanted.suits, workbooks.first_rows(sheets[sheet](), format)))

    filled = [sheet for sheet in sheets if format.sheet or sheets[sheet]()]
    if wanted.may_be_split and format.sheet in (None, _ALL_SHEETS) and len(filled) > 1:
        shares = {sheet: suits(sheet) for sheet in filled if sheets[sheet]()}
        parts = _sheets_of_one_table(name, sheets, shares, format, wanted)
        if format.sheet and parts:
            return stacked(name, list(parts.values()), wanted.role_of)
        if len(parts) > 1:
            raise InputError(
                f"{name} has several tables with the columns needed. If they are parts of one, such "
                f"as snapshots, give {format._flag('--sheet', _ALL_SHEETS)}. Else name one with "
                f"{format._flag('--sheet', 'NAME')}, or as '{name}#NAME'. Choose from: "
                f"{', '.join(parts)}.",
                flag="--sheet",
            )
    chosen = _choose(name, filled, format, suits, format.sheet)
    name = name if len(filled) == 1 else f"{name}#{chosen}"
    return workbooks.sheet_of_cells(name, sheets[chosen](), format, wanted.known)


def _sheets_of_one_table(
    name: str,
    sheets: Mapping[str, Callable[[], workbooks.Cells]],
    shares: Mapping[str, float],
    format: FileFormat,
    wanted: Wanted,
) -> dict[str, Sheet]:
    """Those that suit best, and those that have some of their columns for other rows."""
    best, read = max(shares.values(), default=0), {}
    if best <= 0.5 or sum(share > 0 for share in shares.values()) < 2 - bool(format.sheet):
        return {}
    for own in (own for own, share in shares.items() if share > 0):
        with suppress(InputError) if shares[own] < best else nullcontext():
            named = format.model_copy(update={"sheet": own})
            read[own] = workbooks.sheet_of_cells(
                f"{name}#{own}", sheets[own](), named, wanted.known
            )
    first = next(sheet for own, sheet in read.items() if shares[own] == best)

    def has_other_rows(sheet: Sheet) -> bool:
        shared = [header for header in first.headers if header in sheet.columns]
        if len(shared) < 2:
            return False
        ours, theirs = (
            set(each.columns[shared[0]].distinct.texts.to_pylist()) for each in (first, sheet)
        )
        return len(ours & theirs) < len(theirs) / 2

    return {
        own: sheet for own, sheet in read.items() if shares[own] == best or has_other_rows(sheet)
    }
