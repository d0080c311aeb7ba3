"""One table that is split over several files."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from lapsekit.basics.arrays import Floats
from lapsekit.basics.errors import InputError
from lapsekit.reading.column import Column, matches
from lapsekit.reading.dates import dates
from lapsekit.reading.format import check_size
from lapsekit.reading.headers import plain
from lapsekit.reading.numbers import numbers, share_of_numbers
from lapsekit.reading.sheet import FILE_STEP, Sheet

_DAY_AND_MONTH = r"[0-9]{1,2}[-/.][0-9]{1,2}[-/.][0-9]{2}.*"


def stacked(name: str, parts: Sequence[Sheet], role_of: Callable[[str], str | None]) -> Sheet:
    """The rows of all `parts`, in order. A column that a file lacks is blank in its rows."""
    if len(parts) == 1:
        return parts[0]
    check_size(name, rows=sum(len(part.index) for part in parts))
    _refuse_copies(parts)
    if len({_conventions(part) for part in parts}) > 1:
        for part in parts:
            _in_standard_form(part)
    by_key = [_by_key(part, parts, role_of) for part in parts]
    headers = {key: header for own in reversed(by_key) for key, header in own.items()}
    order = dict.fromkeys(key for own in by_key for key in own)
    rows = [part.index.to_numpy() + FILE_STEP * k for k, part in enumerate(parts, 1)]
    sheet = Sheet(
        name,
        {},
        pd.Index(np.concatenate(rows)),
        parts[0].format,
        [finding for part in parts for finding in part.findings],
        points_are_decimal=all(part.points_are_decimal for part in parts),
        files=tuple(part.name for part in parts),
    )
    listed = "; ".join(f"{k} is {part.name}" for k, part in enumerate(parts, 1))
    sheet.note_shape("several_files", f"{len(parts)} files are read as one table. File {listed}.")
    for key in order:
        columns = [
            part.columns.pop(own[key]) if key in own else _blank(len(part.index))
            for part, own in zip(parts, by_key, strict=True)
        ]
        sheet.columns[headers[key]] = _joined(columns)
        if lacking := [
            part.name for part, own in zip(parts, by_key, strict=True) if key not in own
        ]:
            message = f"'{headers[key]}' is not in {', '.join(lacking[:4])}, so it is blank there."
            sheet.note("column_not_in_every_file", headers[key], message, "warning")
    return sheet


def _by_key(
    part: Sheet, parts: Sequence[Sheet], role_of: Callable[[str], str | None]
) -> dict[str, str]:
    """Its headers by what joins them to the other files': their spelling, or else their role."""
    everywhere = set.intersection(*({plain(header) for header in own.headers} for own in parts))
    keys = [
        f"role {role}"
        if plain(header) not in everywhere and (role := role_of(header))
        else plain(header)
        for header in part.headers
    ]
    return {
        key if key and keys.count(key) == 1 else h: h
        for key, h in zip(keys, part.headers, strict=True)
    }


def _refuse_copies(parts: Sequence[Sheet]) -> None:
    first: dict[tuple[str | None, str | None], Sheet] = {}
    for part in parts:
        if (same := first.setdefault((part.sha256, part.format.sheet), part)) is not part:
            raise InputError(
                f"{part.name} is the same as {same.name}, so its rows would count twice. Give it once."
            )


def _conventions(part: Sheet) -> tuple[object, ...]:
    format = part.format
    return part.points_are_decimal, format.decimal, format.date_order, format.date_origin


def _in_standard_form(part: Sheet) -> None:
    """Settle a file's dates and decimals by its own conventions, since the others' differ."""
    settled = {}
    for header, column in part.columns.items():
        if column.is_numeric and not part.format.date_origin:
            continue
        texts = column.texts[:200]
        counts_days = part.format.date_origin and re.search("dat|dt", plain(header))
        if counts_days or (matches(texts, _DAY_AND_MONTH).any() and not part.errors(header).any()):
            settled[header] = pd.Series(dates(part, header, "exit_date"))
        elif matches(column.texts, ".*[0-9][.,][0-9][^%‰]*").any():
            if share_of_numbers(part, header)[0] == 1:
                settled[header] = pd.Series(numbers(part, header, dash=0.0))
    part.columns |= {header: Column.of(values) for header, values in settled.items()}


def _blank(rows: int) -> Column:
    return Column(pa.array([""], pa.large_string()), np.zeros(rows, np.int32))


def _joined(columns: Sequence[Column]) -> Column:
    if all(column.is_numeric for column in columns):
        same = len({column.values.type for column in columns}) == 1
        return Column(
            pa.concat_arrays([c.values if same else c.values.cast(pa.float64()) for c in columns])
        )
    columns = [column.distinct for column in columns]
    texts = pa.concat_arrays([column.texts.cast(pa.large_string()) for column in columns])
    typed = np.concatenate([_typed(column) for column in columns])
    found = texts.dictionary_encode()
    position = found.indices.to_numpy()
    starts = np.cumsum([0, *(len(column.values) for column in columns)])
    codes = [
        column.by_row(position[start : start + len(column.values)])
        for column, start in zip(columns, starts, strict=False)
    ]
    values = np.full(len(found.dictionary), np.nan)
    values[position[~np.isnan(typed)]] = typed[~np.isnan(typed)]
    return Column(
        found.dictionary, np.concatenate(codes), None if np.isnan(values).all() else values
    )


def _typed(column: Column) -> Floats:
    """Each distinct value, where its file stored it as a number."""
    if column.is_numeric:
        return np.asarray(column.values.to_numpy(zero_copy_only=False), dtype=np.float64)
    return np.full(len(column.values), np.nan) if column.typed is None else column.typed
