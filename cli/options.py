"""Options that several commands share."""

import dataclasses
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import lapsekit
from lapsekit.flags import Formatting, option_group, pairs

File = Annotated[
    list[Path],
    Argument(
        help="A census, cells or a panel, or the files that it is split over.", show_default=False
    ),
]
Out = Annotated[Path, Option(metavar="FILE", help="Where to write the HTML report.")]
Ref = Annotated[str, Argument(help="NAME@3, NAME@latest or NAME@champion.")]
Key = Annotated[Path | None, Option(metavar="FILE", help="A private key. Else your own.")]


def _reading(text: str, metavar: str | None = None) -> Any:
    return Option(help=text, metavar=metavar, rich_help_panel="Reading the data")


@dataclasses.dataclass(frozen=True)
class Reading(Formatting):
    """How to read a data file. A flag overrides the study file."""

    config: Annotated[Path | None, _reading("A study file in TOML.", "FILE")] = None
    column: Annotated[list[str] | None, _reading("A column's role. Repeats.", "ROLE=HEADER")] = None
    status: Annotated[
        list[str] | None, _reading("What a status label means. Repeats.", "LABEL=MEANING")
    ] = None
    exits: Annotated[str | None, _reading("Study both, or lapse or surrender alone.", "KIND")] = (
        None
    )
    paid_up: Annotated[
        str | None,
        _reading("Paid-up policies stay in_force, or leave as lapse or other.", "MEANING"),
    ] = None
    reinstated: Annotated[
        str | None, _reading("net undoes a reinstated lapse, and gross counts it.", "BASIS")
    ] = None
    amount_per: Annotated[
        str | None, _reading("Beside a count, amounts are per policy or per row.", "UNIT")
    ] = None
    exclude: Annotated[
        list[str] | None, _reading("Leave out the rows with this fault. Repeats.", "CODE")
    ] = None
    duration_unit: Annotated[str | None, _reading("days, months, quarters or years.", "UNIT")] = (
        None
    )
    study_start: Annotated[str | None, _reading("The first day observed.", "DATE")] = None
    study_end: Annotated[str | None, _reading("The last day observed.", "DATE")] = None
    period: Annotated[str | None, _reading("Of rates: month, quarter or year.", "PERIOD")] = None
    anniversary_exit: Annotated[
        str | None,
        _reading("An exit on an anniversary is in the new_year or the ended_year.", "YEAR"),
    ] = None
    ignore: Annotated[list[str] | None, _reading("A column to leave out. Repeats.", "HEADER")] = (
        None
    )
    market: Annotated[Path | None, _reading("Dated market series.", "FILE")] = None
    prior: Annotated[
        str | None, _reading("A version of level on your own panel. Else the industry's.", "REF")
    ] = None
    seed: Annotated[int | None, _reading("The seed of every random draw.")] = None

    def settings(self, workspace: Path | None = None) -> dict[str, Any]:
        """The arguments of `lapsekit.read`. The workspace is where a prior is registered."""
        found = dataclasses.asdict(self) | self.of_format()
        found["columns"] = pairs(found.pop("column"), "--column")
        found["statuses"] = pairs(found.pop("status"), "--status")
        found["study"] = found.pop("config")
        del found["unit"]
        if self.prior:
            fitted = lapsekit.load(self.prior, workspace).fitted
            if (prior := getattr(fitted, "prior", None)) is None:
                raise lapsekit.InputError(
                    f"{self.prior} holds no prior. Register one with `lapsekit fit level PANEL`."
                )
            found["prior"] = prior
        return found


def for_other_tables(
    settings: dict[str, Any], tables: Sequence[tuple[str, Path | None]]
) -> tuple[dict[str, str], dict[str, Any]]:
    """Take out of the reading settings those that name one of these tables, or its file.

    Returns
    -------
    Their columns as `TABLE.ROLE`, and the keys of their `FileFormat`.
    """
    keys = [key for key, _ in tables]
    names = [*keys, *(path.name.partition("#")[0] for _, path in tables if path)]
    theirs = {
        "columns": [role for role in settings["columns"] if role.partition(".")[0] in keys],
        "by_file": [name for name in settings["by_file"] if name in names],
        "units": [header for header in settings["units"] if re.split("[:#]", header)[0] in names],
    }
    taken = {
        key: {own: settings[key].pop(own) for own in found}
        for key, found in theirs.items()
        if found
    }
    return taken.pop("columns", {}), taken


reads_data = option_group("reading", Reading)
