"""Options that several commands share."""

import dataclasses
import functools
import inspect
import json
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import lapsekit
from lapsekit.errors import InputError
from lapsekit.files import check_writable

File = Annotated[Path, Argument(help="A census, cells or a panel.", show_default=False)]
AsJson = Annotated[bool, Option("--json", help="Print one JSON object.")]
Level = Annotated[float, Option(help="The level of VaR and TVaR.")]
Out = Annotated[Path, Option(metavar="FILE", help="Where to write the HTML report.")]
Place = Annotated[
    Path | None,
    Option("--workspace", help="The workspace. Else LAPSEKIT_WORKSPACE, else ./.lapsekit."),
]
Ref = Annotated[str, Argument(help="NAME@3, NAME@latest or NAME@champion.")]
Person = Annotated[
    str | None, Option("--as", metavar="PERSON", help="Who acts. Else LAPSEKIT_USER or your login.")
]
Key = Annotated[Path | None, Option(metavar="FILE", help="A private key. Else your own.")]
Sets = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="A model's setting. Repeats.")
]


def _reading(text: str, metavar: str | None = None) -> Any:
    return Option(help=text, metavar=metavar, rich_help_panel="Reading the data")


@dataclasses.dataclass(frozen=True)
class Reading:
    """How to read a data file. A flag overrides the study file."""

    config: Annotated[Path | None, _reading("A study file in TOML.", "FILE")] = None
    column: Annotated[list[str] | None, _reading("A column's role. Repeats.", "ROLE=HEADER")] = None
    status: Annotated[
        list[str] | None, _reading("What a status label means. Repeats.", "LABEL=MEANING")
    ] = None
    duration_unit: Annotated[str | None, _reading("days, months, quarters or years.", "UNIT")] = (
        None
    )
    study_start: Annotated[str | None, _reading("The first day observed.", "DATE")] = None
    study_end: Annotated[str | None, _reading("The last day observed.", "DATE")] = None
    period: Annotated[str | None, _reading("Of rates: month, quarter or year.", "PERIOD")] = None
    ignore: Annotated[list[str] | None, _reading("A column to leave out. Repeats.", "HEADER")] = (
        None
    )
    market: Annotated[Path | None, _reading("Dated market series.", "FILE")] = None
    seed: Annotated[int | None, _reading("The seed of every random draw.")] = None

    def read(self, file: Path) -> "lapsekit.Experience":
        settings = dataclasses.asdict(self)
        settings["columns"] = pairs(settings.pop("column"), "--column")
        settings["statuses"] = pairs(settings.pop("status"), "--status")
        return lapsekit.read(file, settings.pop("config"), **settings)


def check_output(out: Path, file: Path, reading: Reading) -> None:
    check_writable(out)
    if out.resolve() in {path.resolve() for path in (file, reading.config, reading.market) if path}:
        raise InputError(f"--out names {out}, which is an input. Choose another file.")


def pairs(items: list[str] | None, flag: str) -> dict[str, str]:
    found = {}
    for item in items or []:
        key, equals, value = item.partition("=")
        if not equals:
            raise InputError(f"{flag} takes a name, '=' and a value, and '{item}' has no '='.")
        found[key.strip()] = value.strip()
    return found


def settings(items: list[str] | None) -> dict[str, Any]:
    """Values stay text for the model to interpret, except lists and tables written as JSON."""
    found: dict[str, Any] = pairs(items, "--set")
    for key, value in found.items():
        if value.startswith(("[", "{")) or value == "null":
            try:
                found[key] = json.loads(value)
            except ValueError as error:
                raise InputError(f"--set {key}: this is not JSON ({error}).") from None
    return found


def reads_data(command: Callable[..., None]) -> Callable[..., None]:
    """Offer the fields of `Reading` as options, and pass them as the argument `reading`."""
    signature, shared = inspect.signature(command), inspect.signature(Reading).parameters

    @functools.wraps(command)
    def wrapper(**values: Any) -> None:
        reading = Reading(**{name: values.pop(name) for name in shared})
        command(reading=reading, **values)

    own = [p for p in signature.parameters.values() if p.name != "reading"]
    parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in (*own, *shared.values())]
    wrapper.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {p.name: p.annotation for p in parameters}
    return wrapper
