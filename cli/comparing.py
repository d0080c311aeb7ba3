"""`compare` and `demo`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import lapsekit
from lapsekit import validation
from lapsekit.cli.options import File, Out, Reading, reads_data
from lapsekit.flags import AsJson, Level, Person, Place, check_output, in_parallel
from lapsekit.terminal import say, show_findings, show_json, show_table, working
from lapsekit.text import number, percent


@in_parallel
@reads_data
def compare(
    file: File,
    reading: Reading,
    model: Annotated[
        list[str] | None, Option(metavar="NAME", help="A model to include. Repeats. Else all.")
    ] = None,
    train_end: Annotated[
        str | None, Option(metavar="DATE", help="The first origin of the backtest.")
    ] = None,
    level: Level = 0.995,
    out: Out = Path("lapsekit-report.html"),
    by: Person = None,
    workspace: Place = None,
    as_json: AsJson = False,
) -> None:
    """Fit, backtest and rank models on your data, and write the report."""
    check_output(out, file, reading.config, reading.market)
    with working(f"Reading {file.name}") as progress:
        result = validation.compare(
            reading.read(file),
            model or None,
            train_end=train_end,
            level=level,
            out=out,
            workspace=lapsekit.Workspace(workspace, by),
            progress=progress,
        )
    (show_json if as_json else _show)(result.summary())


@in_parallel
def demo(
    seed: Annotated[int, Option(min=0, help="The seed of the portfolio and of every draw.")] = 0,
    out: Out = Path("lapsekit-demo.html"),
    workspace: Place = None,
    as_json: AsJson = False,
) -> None:
    """Compare all models on a synthetic portfolio."""
    with working("Making a synthetic portfolio") as progress:
        census = lapsekit.synthetic_census(seed=seed)
        experience = lapsekit.read(census, study_end="2024-12-31", seed=seed)
        result = validation.compare(experience, out=out, workspace=workspace, progress=progress)
    (show_json if as_json else _show)(result.summary())


def _show(result: dict[str, Any]) -> None:
    data, level = result["data"], f"{100 * result['level']:g}%"
    say(f"{data['file']}: {number(data['in_force'])} policies in force on {data['end']}", "bold")
    show_findings(data["findings"])
    say()
    show_table(
        [
            "model",
            "next\nyear",
            f"VaR\n{level}",
            f"TVaR\n{level}",
            "mass\nlapse",
            "MARE",
            "CRPS",
            "90%\ncover",
            "holds",
        ],
        [
            [
                m["name"] + "*" * (m["plugin"] == "baseline"),
                *(percent(m[key]) for key in ("mean", "var", "tvar")),
                percent(m["implied_mass_lapse"], 1),
                percent(m["backtest"]["mare"], 1),
                percent(m["backtest"]["crps"], 3),
                percent(m["backtest"]["coverage"], 0),
                "".join({"parameter": "E"}.get(kind, kind[0].upper()) for kind in m["uncertainty"]),
            ]
            for m in (*result["models"], *result["baselines"])
        ],
        left=(0, 8),
    )
    say("* naive baseline. Holds: P process, E estimation error, C common shock.", "dim")
    say(result["method"], "dim")
    say()
    for m in result["stresses"]:
        shocks = ", ".join(f"{name} {percent(share)}" for name, share in m["shocks"].items())
        say(f"Stress {m['name']}: best estimate {percent(m['mean'])}; {shocks}")
    for m in (*result["models"], *result["stresses"]):
        show_findings([f for f in m["findings"] if f["severity"] == "warning"], f"{m['name']}: ")
        if m["backtest"]["error"]:
            say(f"Not ranked: {m['name']}: {m['backtest']['error']}", "yellow")
    for skipped in result["skipped"]:
        say(f"Skipped {skipped['name']}: {skipped['reason']}", "dim")
    say()
    for position, line in enumerate(result["verdict"]):
        say(line, "" if position else "bold")
    say(f"Report: {result['report']}")
