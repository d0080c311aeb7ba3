"""`compare` and `demo`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option

import lapsekit
from lapsekit import validation
from lapsekit.basics.text import number, percent
from lapsekit.cli.options import File, Out, Reading, Ref, reads_data
from lapsekit.flags import AsJson, Level, Person, Place, check_output, in_parallel
from lapsekit.terminal import say, show_findings, show_json, show_table, working


def _capital(text: str) -> Any:
    return Option(metavar="FILE", help=text, rich_help_panel="Capital by model")


@in_parallel
@reads_data
def compare(
    file: File,
    reading: Reading,
    model: Annotated[
        list[str] | None,
        Option(
            metavar="NAME", help="A model, NAME_level, blend or NAME@champion. Repeats. Else all."
        ),
    ] = None,
    train_end: Annotated[
        str | None, Option(metavar="DATE", help="The first origin of the backtest.")
    ] = None,
    conditional: Annotated[
        bool, Option("--conditional", help="Tell the backtest how the market went.")
    ] = False,
    scenario: Annotated[
        list[Path] | None, Option(metavar="FILE", help="A scenario to show. Repeats.")
    ] = None,
    points: Annotated[Path | None, _capital("Model points, or provisions by scenario.")] = None,
    curve: Annotated[Path | None, _capital("Their discount curve.")] = None,
    mortality: Annotated[Path | None, _capital("Their mortality table.")] = None,
    lapse: Annotated[Path | None, _capital("Their lapse table. Else the best model's.")] = None,
    level: Level = 0.995,
    out: Out = Path("lapsekit-report.html"),
    excel: Annotated[
        Path | None, Option(metavar="FILE", help="Also write the tables to .xlsx.")
    ] = None,
    by: Person = None,
    workspace: Place = None,
    as_json: AsJson = False,
) -> None:
    """Fit, backtest and rank models on your data, and write the report."""
    valued = {"points": points, "curve": curve, "mortality": mortality, "lapse": lapse}
    inputs = [file, reading.config, reading.market, *valued.values(), *(scenario or ())]
    check_output(out, *inputs)
    if excel:
        check_output(excel, *inputs, tables=True)
    settings = reading.settings()
    capital: dict[str, Any] = {key: path for key, path in valued.items() if path}
    for role in [role for role in settings["columns"] if role.partition(".")[0] in valued]:
        capital.setdefault("columns", {})[role] = settings["columns"].pop(role)
    with working(f"Reading {file.name}") as progress:
        result = validation.compare(
            lapsekit.read(file, **settings),
            model or None,
            train_end=train_end,
            conditional=conditional,
            scenarios={path.name: lapsekit.read_scenario(path) for path in scenario or ()},
            capital=capital,
            level=level,
            out=out,
            workspace=lapsekit.Workspace(workspace, by),
            progress=progress,
        )
        if excel:
            lapsekit.write_tables(excel, result.tables())
    if as_json:
        show_json(result.summary())
    else:
        _show(result.summary(), [path.name for path in scenario or ()])


@in_parallel
def demo(
    seed: Annotated[int, Option(min=0, help="The seed of the portfolio and of every draw.")] = 0,
    out: Out = Path("lapsekit-demo.html"),
    workspace: Place = None,
    as_json: AsJson = False,
) -> None:
    """Compare all models on a synthetic portfolio."""
    with working("Making a synthetic portfolio") as progress:
        census = lapsekit.synthetic_census(drift=0.08, seed=seed)
        experience = lapsekit.read(census, study_end="2024-12-31", seed=seed)
        result = validation.compare(experience, out=out, workspace=workspace, progress=progress)
    (show_json if as_json else _show)(result.summary())


@reads_data
def monitor(
    ref: Ref,
    file: File,
    reading: Reading,
    by: Person = None,
    workspace: Place = None,
    as_json: AsJson = False,
) -> None:
    """Hold a version against newer data and the policy's limits."""
    with working(f"Monitoring {ref}"):
        place = lapsekit.Workspace(workspace, by)
        settings = reading.settings()
        if reading.config is None:  # read the file as the version's own was read
            recorded = lapsekit.load(ref, place).record["study"]
            settings["study"] = lapsekit.Study(**recorded | {"study_end": None, "market": None})
        found = validation.monitor(ref, lapsekit.read(file, **settings), workspace=place)
    if as_json:
        show_json(found)
    else:
        rows = [
            (f["start"], percent(f["mean"]), percent(f["actual"]))
            for f in found["backtest"]["forecasts"]
        ]
        show_table(["after", "expected", "actual"], rows[:40])
        say()
        rows = [
            (
                f"{each['name']} = {each['limit']:g}",
                number(each["value"]),
                "met" if each["met"] else "BREACHED",
            )
            for each in found["limits"]
        ]
        show_table(["limit", "seen", ""], rows)
        say(
            f"{found['ref']} is {'within' if found['passed'] else 'OUTSIDE'} the policy's limits.",
            "bold",
        )
    if not found["passed"]:
        raise Exit(1)


def _show_scenario(rows: list[dict[str, Any]], level: str) -> None:
    years = rows[0]["horizon"]
    say()
    say(f"Under {rows[0]['scenario']}, over {years:g} year{'s' * (years != 1)}", "bold")
    show_table(
        ["model", "mean", f"VaR {level}", ""],
        [(row["model"], percent(row["mean"]), percent(row["var"]), row["note"]) for row in rows],
        left=(0, 3),
    )


def _show_capital(capital: dict[str, Any]) -> None:
    say()
    show_table(
        ["basis", "capital", "binding", "shock up"],
        [
            (
                row["name"],
                number(row["scr"]),
                row["binding"],
                percent(row.get("shocks", {}).get("up")),
            )
            for row in capital["rows"]
        ],
        left=(0, 2),
    )
    say(capital["basis"], "dim")
    show_findings(capital["findings"])


def _show(result: dict[str, Any], scenarios: Sequence[str] = ()) -> None:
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
    for name in scenarios:
        _show_scenario([row for row in result["scenarios"] if row["scenario"] == name], level)
    if result["capital"]:
        _show_capital(result["capital"])
    say()
    for position, line in enumerate(result["verdict"]):
        say(line, "" if position else "bold")
    say(f"Report: {result['report']}")
