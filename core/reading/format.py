"""The settings that settle what a file leaves open, and the limits on its size."""

import codecs
from typing import Literal

from pydantic import Field, field_validator

from lapsekit.basics.errors import InputError
from lapsekit.basics.settings import Settings

MAX_ROWS, MAX_COLUMNS, MAX_BYTES = 50_000_000, 2000, 16 * 2**30


class FileFormat(Settings):
    """Each is needed only where a file does not show it. docs/data.md explains them."""

    sheet: str | None = None
    header_row: int | None = Field(default=None, ge=1, le=1000)
    encoding: str | None = None
    separator: Literal["comma", "semicolon", "tab", "pipe"] | None = None
    decimal: Literal["point", "comma"] | None = None
    date_order: Literal["day_first", "month_first", "year_first"] | None = None
    date_origin: Literal["excel", "excel_1904", "sas", "unix"] | None = None
    units: dict[str, Literal["fraction", "percent", "per_mille"]] = Field(default_factory=dict)

    @field_validator("encoding")
    @classmethod
    def _is_encoding(cls, name: str | None) -> str | None:
        try:
            "".encode(codecs.lookup(name or "utf-8").name)
        except LookupError:
            raise ValueError("name an encoding, such as cp1252 or cp1250") from None
        return name

    def for_other_files(self) -> "FileFormat":
        """Without the settings that describe the layout of one file."""
        shared = set(FileFormat.model_fields) - {"sheet", "header_row", "separator"}
        return FileFormat(**self.model_dump(include=shared))


def check_size(name: str, rows: int = 0, columns: int = 0, size: int = 0) -> None:
    for what, found, limit in [
        ("rows", rows, MAX_ROWS),
        ("columns", columns, MAX_COLUMNS),
        ("bytes", size, MAX_BYTES),
    ]:
        if found > limit:
            raise InputError(
                f"{name} has more than the limit of {limit:,} {what}. Export only what the study "
                "needs, or group the policies into cells."
            )
