"""Typed settings, whose mistakes are reported in the user's terms."""

import re
import tomllib
from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from lapsekit.errors import InputError


def _listed(value: Any) -> Any:
    return (
        [part.strip() for part in value.split(",") if part.strip()]
        if isinstance(value, str)
        else value
    )


#: Lists as settings. On the command line they are written with commas.
Names = Annotated[tuple[str, ...], BeforeValidator(_listed)]
Numbers = Annotated[tuple[float, ...], BeforeValidator(_listed)]


class Settings(BaseModel):
    """A frozen pydantic model that raises `InputError`, and knows every key that it takes."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True
    )

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise InputError(self._describe(error)) from None

    @classmethod
    def _describe(cls, error: ValidationError) -> str:
        problems = []
        for item in error.errors():
            key = ".".join(map(str, item["loc"]))
            text = item["msg"].removeprefix("Value error, ").rstrip(".")
            if item["type"] == "extra_forbidden":
                problems.append(unknown("setting", key, cls.model_fields))
            elif item["type"] == "missing":
                problems.append(f"The setting '{key}' is required.")
            elif not key:
                problems.append(f"{text}.")
            else:
                problems.append(f"Setting '{key}' is {item['input']!r}: {text}.")
        return " ".join(problems)


def unknown(what: str, name: str, known: Iterable[str]) -> str:
    """The message for a name that is not among the known ones."""
    choices = list(known)
    close = get_close_matches(name, choices, n=1)
    hint = f" Did you mean '{close[0]}'?" if close else ""
    return f"There is no {what} '{name}'.{hint} Choose from: {', '.join(choices) or 'none'}."


def read_text(path: Path) -> str:
    """A small file that a person typed, in any encoding and with any line end."""
    from lapsekit.reading.encodings import as_utf8

    try:
        return re.sub(r"\r\r?\n?", "\n", as_utf8(path.name, path.read_bytes())[0].decode()).rstrip(
            "\x1a"
        )
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None


def read_toml(path: Path) -> dict[str, Any]:
    """The contents of a settings file, less its `format` key, which must be 1 if present."""
    text = read_text(path).replace("\N{NO-BREAK SPACE}", " ")
    try:
        values = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not TOML: {error}. Write numbers as 0.045, dates as 2024-12-31, and text "
            "and paths in straight single quotes."
        ) from None
    if re.search(r"[\x08\t\n\x0c\r]", "".join(v for v in values.values() if isinstance(v, str))):
        raise InputError(
            f"{path}: a backslash within double quotes is no part of a path. Use single quotes."
        )
    if (found := values.pop("format", 1)) != 1:
        raise InputError(f"{path} has format {found!r}, and this lapsekit reads format 1.")
    return values
