"""Terminal output, for the command line and for plugins' commands. Text is never markup."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout
from functools import partial
from typing import Any, TypeAlias

from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from lapsekit.basics.text import NOTHING, cell, printable

__all__ = ["say", "show_findings", "show_json", "show_rows", "show_table", "working"]

#: Told what is being done, how many steps are finished and how many there are.
Progress: TypeAlias = Callable[[str, int, int], None]


def say(text: object = "", style: str = "", *, stderr: bool = False) -> None:
    console = Console(stderr=stderr)
    console.print(Text(_legible(text, console), style), soft_wrap=True)


def _legible(text: object, console: Console) -> str:
    """The text in signs that the console's code page has. Any other is written as its escape."""
    shown = printable(text)
    if not NOTHING.encode(console.encoding, "ignore"):
        shown = shown.replace(NOTHING, "-")
    return shown.encode(console.encoding, "backslashreplace").decode(console.encoding)


def show_json(value: Mapping[str, Any]) -> None:
    """In ASCII with JSON's own escapes, so that it is the same in every code page."""
    print(json.dumps(value, indent=2, allow_nan=False))


def show_table(
    headers: Sequence[str], rows: Iterable[Sequence[object]], left: Sequence[int] = (0,)
) -> None:
    """Columns align right, but for those in `left`. No figure is ever cut short."""
    console = Console()
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for position, header in enumerate(headers):
        justify: Any = "left" if position in left else "right"
        table.add_column(Text(_legible(header, console)), justify=justify, overflow="fold")
    for row in rows:
        table.add_row(*(Text(_legible(cell, console)) for cell in row))
    console.width = max(console.width, 80 if console.is_terminal else 120)
    console.print(table)


def show_rows(title: str, rows: Sequence[Mapping[str, Any]], most: int = 40) -> None:
    say(f"\n{title[:1].upper()}{title[1:]}", "bold")
    show_table(
        [key.replace("_", " ") for key in rows[0]],
        ([cell(v) for v in r.values()] for r in rows[:most]),
    )
    if len(rows) > most:
        say(f"The first {most} of {len(rows):,} rows.", "dim")


def show_findings(findings: Iterable[Mapping[str, Any]], prefix: str = "") -> None:
    for finding in findings:
        style = {"error": "red", "warning": "yellow"}.get(finding["severity"], "dim")
        say(f"{finding['severity'].capitalize()}: {prefix}{finding['message']}", style)


@contextmanager
def working(task: str) -> Iterator[Progress]:
    """A progress bar on standard error, where anything that a plugin prints goes too."""
    from rich import progress

    console = Console(stderr=True)
    cropped = partial(Column, no_wrap=True, overflow="crop")  # not every code page has an ellipsis
    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False, table_column=cropped()),
        progress.BarColumn(),
        progress.TimeElapsedColumn(table_column=cropped()),
        console=console,
        transient=True,
        disable=not console.is_terminal,
    )
    with redirect_stdout(sys.stderr), bar:
        line = bar.add_task(_legible(task, console), total=None)

        def report(step: str, done: int, total: int) -> None:
            step = _legible(step, console)
            if not console.is_terminal and step != bar.tasks[0].description:
                say(f"[{done}/{total}] {step}", stderr=True)
            bar.update(line, description=step, completed=done, total=total)

        yield report
