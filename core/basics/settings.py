"""Typed settings, whose mistakes are reported in the user's terms."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from lapsekit.basics.errors import InputError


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


def merged(first: Mapping[str, Any], second: Mapping[str, Any]) -> dict[str, Any]:
    """The keys of both, at every depth. Where they disagree, the second holds."""
    both = dict(first)
    for key, value in second.items():
        is_nested = isinstance(value, Mapping) and isinstance(both.get(key), Mapping)
        both[key] = merged(both[key], value) if is_nested else value
    return both
