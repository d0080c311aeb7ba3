"""Terminal output, for the command line and for plugins' commands. Text is never markup."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import Any, TypeAlias

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from lapsekit.basics.text import cell, printable

__all__ = ["say", "show_findings", "show_json", "show_rows", "show_table", "working"]

#: Told what is being done, how many steps are finished and how many there are.
Progress: TypeAlias = Callable[[str, int, int], None]


def say(text: object = "", style: str = "", *, stderr: bool = False) -> None:
    Console(stderr=stderr).print(Text(printable(text), style), soft_wrap=True)


def show_json(value: Mapping[str, Any]) -> None:
    print(json.dumps(value, indent=2, allow_nan=False))


def show_table(
    headers: Sequence[str], rows: Iterable[Sequence[object]], left: Sequence[int] = (0,)
) -> None:
    """Columns align right, but for those in `left`. No figure is ever cut short."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for position, header in enumerate(headers):
        justify: Any = "left" if position in left else "right"
        table.add_column(Text(header), justify=justify, overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    console = Console()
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
    columns = progress.TextColumn("{task.description}", markup=False), progress.BarColumn()
    bar = progress.Progress(
        *columns,
        progress.TimeElapsedColumn(),
        console=console,
        transient=True,
        disable=not console.is_terminal,
    )
    with redirect_stdout(sys.stderr), bar:
        line = bar.add_task(task, total=None)

        def report(step: str, done: int, total: int) -> None:
            if not console.is_terminal and step != bar.tasks[0].description:
                say(f"[{done}/{total}] {step}", stderr=True)
            bar.update(line, description=step, completed=done, total=total)

        yield report
