"""A column's cells before they are interpreted.

Each distinct cell is held once, so a long column costs little more than its vocabulary.
"""

import unicodedata
from datetime import date
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from lapsekit.basics.arrays import Bools, Floats, Ints


class Column:
    """`values` are texts or numbers, and `codes` give each row's. Without codes, they are the rows.

    Among texts, `typed` holds the value of each cell that its file stored as a number.
    """

    def __init__(self, values: Any, codes: Ints | None = None, typed: Floats | None = None) -> None:
        self.values, self.codes, self.typed = values, codes, typed

    @classmethod
    def of_texts(cls, texts: Any) -> "Column":
        """From Arrow's strings, or its dictionary of them."""
        if pa.types.is_dictionary(texts.type):
            return cls(texts.dictionary, texts.indices.to_numpy())
        return cls(texts)

    @classmethod
    def of(cls, cells: "pd.Series[Any]") -> "Column":
        if cells.dtype.kind in "iuf":
            if cells.dtype == np.float32:  # 0.1 must not become 0.10000000149
                return cls(pa.array(cells, from_pandas=True).cast(pa.string()).cast(pa.float64()))
            return cls(pa.chunked_array([pa.array(cells, from_pandas=True)]).combine_chunks())
        try:
            codes, values = pd.factorize(cells)
        except TypeError:  # lists or other cells that have no hash
            codes, values = pd.factorize(cells.astype(str))
        if isinstance(values, pd.DatetimeIndex):
            distinct: list[Any] = np.datetime_as_string(
                values.tz_localize(None).to_numpy(), "D"
            ).tolist()
        else:
            distinct = list(values)
        distinct += [""] * bool((codes < 0).any())
        typed = np.array([float(v) if _is_number(v) else np.nan for v in distinct])
        texts = pa.array(map(text_of, distinct), pa.large_string())
        return cls(
            texts, codes % max(len(distinct), 1), typed if np.isfinite(typed).any() else None
        )

    @property
    def is_numeric(self) -> bool:
        return bool(pa.types.is_integer(self.values.type) or pa.types.is_floating(self.values.type))

    @cached_property
    def texts(self) -> Any:
        """The values as trimmed texts. A missing one is empty."""
        if self.is_numeric and pa.types.is_floating(self.values.type):
            return pa.array(
                ("" if v is None else text_of(v) for v in self.values.to_pylist()), pa.string()
            )
        texts = pc.utf8_trim_whitespace(self.values.cast(pa.large_string()).fill_null(""))
        if pc.any(pc.starts_with(texts, '="')).as_py():  # how exports keep zeros from Excel
            texts = pc.replace_substring_regex(texts, '^="(.*)"$', r"\1")
        if not pc.all(pc.string_is_ascii(texts)).as_py():
            texts = pa.array(
                (unicodedata.normalize("NFC", t.strip("\ufeff\u200b ")) for t in texts.to_pylist()),
                pa.large_string(),
            )
        return texts

    @cached_property
    def distinct(self) -> "Column":
        """The same column with codes."""
        if self.codes is not None:
            return self
        found = self.values.dictionary_encode(null_encoding="encode")
        return Column(found.dictionary, found.indices.to_numpy())

    def by_row(self, each: Floats) -> Floats:
        """From something for each value to something for each row."""
        return each if self.codes is None else each.take(self.codes)

    @cached_property
    def empty(self) -> Bools:
        """Which values are blank."""
        return flags(self.values.is_null() if self.is_numeric else pc.equal(self.texts, ""))

    def cell(self, position: int) -> str:
        value = self.values[position if self.codes is None else int(self.codes[position])].as_py()
        return "" if value is None else text_of(value).strip()

    def head(self, count: int) -> list[str]:
        """Some of the first values that are not missing, as trimmed texts."""
        return list(Column(self.values.drop_null()[:count]).texts.to_pylist())

    def keeping(self, rows: Bools) -> "Column":
        if self.codes is None:
            return Column(self.values.filter(rows))
        used = np.bincount(codes := self.codes[rows], minlength=len(self.values)) > 0
        typed = None if self.typed is None else self.typed[used]
        return Column(self.values.filter(used), (np.cumsum(used) - 1)[codes], typed)


def flags(booleans: Any) -> Bools:
    return np.asarray(booleans.to_numpy(zero_copy_only=False))


def matches(texts: Any, pattern: str) -> Bools:
    return flags(pc.match_substring_regex(texts, f"^(?:{pattern})$", ignore_case=True))


def _is_number(value: object) -> bool:
    return isinstance(value, int | float | Decimal | np.number) and not isinstance(value, bool)


def text_of(value: Any) -> str:
    """A cell as text: a whole number has no decimals, and a date is ISO."""
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < 2**53 else str(value)
    if isinstance(value, date):
        return value.isoformat()[:10]
    return value.decode("latin-1") if isinstance(value, bytes) else str(value)


def release_memory() -> None:
    """Arrow keeps what its dropped arrays took, where numpy cannot use it."""
    pa.default_memory_pool().release_unused()
