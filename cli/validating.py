"""`validate` and `new-plugin`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

import lapsekit
from lapsekit import validation
from lapsekit.cli.options import Out
from lapsekit.flags import AsJson, Person, Place
from lapsekit.terminal import say, show_json, show_table, working


def validate(
    ref: Annotated[
        str | None, Argument(help="A plugin, a model or NAME@3. Else everything installed.")
    ] = None,
    profile: Annotated[str | None, Option(help="quick or thorough. Else the policy's.")] = None,
    data: Annotated[
        Path | None, Option(metavar="FILE", help="Backtest a version on its data.")
    ] = None,
    seed: Annotated[int, Option(min=0, help="The seed of every random draw.")] = 0,
    golden: Annotated[
        Path | None, Option(metavar="FOLDER", help="Of snapshots. Else beside the model's source.")
    ] = None,
    update_golden: Annotated[
        bool, Option("--update-golden", help="Write the snapshots anew.")
    ] = False,
    out: Out = Path("lapsekit-validation.html"),
    by: Person = None,
    workspace: Place = None,
    as_json: AsJson = False,
) -> None:
    """Run the validation harness, record the result and write its report."""
    with working("Loading the harness") as progress:
        result = validation.validate(
            ref,
            data=data,
            profile=profile,
            seed=seed,
            golden=golden,
            update_golden=update_golden,
            out=out,
            workspace=lapsekit.Workspace(workspace, by),
            progress=progress,
        )
    if as_json:
        show_json(result.summary())
    else:
        rows = [(c.subject, c.name, c.kind, c.status) for c in result.checks]
        show_table(["of", "check", "kind", "result"], rows, left=range(4))
        for check in result.checks:
            if check.status != "passed":
                style = "red" if check.status == "failed" else "dim"
                say(f"\n{check.status.capitalize()}: {check.subject} {check.name}", style)
                say(check.message)
        say(f"\n{result.headline}", "bold")
        say(f"Report: {result.report}")
    if not result.passed:
        raise Exit(1)


def new_plugin(
    name: Annotated[str, Argument(help="The name of the plugin and of its model.")],
    out: Annotated[Path | None, Option(metavar="FOLDER", help="Else ./NAME.")] = None,
    as_json: AsJson = False,
) -> None:
    """Write an installable package with a working model and its test."""
    from lapsekit.validation import scaffold

    folder = scaffold.new_plugin(name, out)
    if as_json:
        show_json({"name": name, "path": str(folder)})
        return
    say(f"Wrote {folder}. Next:", "bold")
    say(f"  pip install -e {folder}\n  lapsekit validate {name}\n  lapsekit demo")
