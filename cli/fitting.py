"""`fit`, `forecast` and `table`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import lapsekit
from lapsekit.basics.files import write_whole
from lapsekit.basics.text import number, percent
from lapsekit.cli.options import File, Reading, Ref, reads_data
from lapsekit.flags import AsJson, Level, Person, Place, Sets, check_output, in_parallel, settings
from lapsekit.terminal import say, show_findings, show_json, show_rows, show_table, working


@in_parallel
@reads_data
def fit(
    model: Annotated[str, Argument(help="A model that `lapsekit plugins` lists.")],
    file: File,
    reading: Reading,
    name: Annotated[str | None, Option(help="The name to register. Else the model's.")] = None,
    sets: Sets = None,
    owner: Annotated[str | None, Option(metavar="PERSON", help="Else the author.")] = None,
    purpose: Annotated[str, Option(metavar="TEXT", help="What the model is for.")] = "",
    keep_data: Annotated[
        bool, Option("--keep-data", help="Copy the data into the workspace.")
    ] = False,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Also write a report with plots.")
    ] = None,
    by: Person = None,
    workspace: Place = None,
    as_json: AsJson = False,
) -> None:
    """Fit a model and register it as a numbered version."""
    from lapsekit.store.registry import configured

    if out:
        check_output(out, file, reading.config, reading.market)
    with working(f"Fitting {model}"):
        experience = reading.read(file)
        chosen = configured(model, experience, **settings(sets))
        version = lapsekit.fit(
            chosen,
            experience,
            name=name,
            owner=owner,
            purpose=purpose,
            keep_data=keep_data,
            workspace=lapsekit.Workspace(workspace, by),
        )
        if out:
            from lapsekit.validation.reports.model import model_page

            write_whole(out, model_page(version))
    result = version.summary()
    if as_json:
        show_json(result)
        return
    show_findings(result["data"]["findings"])
    rows = [(t, number(p["estimate"]), number(p["se"])) for t, p in result["parameters"].items()]
    show_table(["term", "estimate", "se"], rows)
    for title, table_rows in result["tables"].items():
        if title != "multipliers":
            show_rows(title, table_rows)
    show_findings(result["findings"])
    say(f"Registered {result['name']}@{result['version']}", "bold")


def forecast(
    ref: Annotated[str, Argument(help="NAME@3, NAME@champion, or a model with --set parameters.")],
    sets: Sets = None,
    policies: Annotated[int | None, Option(help="The size of the portfolio.")] = None,
    horizon: Annotated[float | None, Option(help="In years. Else 1.")] = None,
    level: Level = 0.995,
    scenario: Annotated[Path | None, Option(metavar="FILE", help="A scenario file.")] = None,
    seed: Annotated[int | None, Option(help="The seed of a simulated forecast.")] = None,
    workspace: Place = None,
    as_json: AsJson = False,
) -> None:
    """Forecast the share of policies that lapse, with its VaR and TVaR."""
    from lapsekit.store.registry import resolve

    with working(f"Forecasting with {ref}"):
        source = resolve(ref, settings(sets), workspace)
        asked = lapsekit.read_scenario(scenario) if scenario else None
        made = source.forecast(asked, policies=policies, horizon=horizon, seed=seed)
        result = made.summary(level)
    if isinstance(source, lapsekit.Version):
        result |= {"ref": source.ref, "status": source.status}
        ref = f"{source.ref} ({source.status})"
    if as_json:
        show_json(result)
        return
    size = f"{result['policies']:,} policies, " if result["policies"] else ""
    say(f"{ref}: {size}{len(result['rates'])} x {result['period']}", "bold")
    counts, at = result.get("count", {}), f"{100 * level:g}%"
    names = {"mean": "best estimate", "var": f"VaR {at}", "tvar": f"TVaR {at}"}
    names |= {"var_lower": f"VaR {at}, lower tail", "implied_mass_lapse": "implied mass lapse"}
    rows = [
        (label, percent(result[key], 3), number(counts.get(key)))
        for key, label in names.items()
        if result[key] is not None
    ]
    rows += [(f"stress {k}", percent(v, 3), number(None)) for k, v in result["shocks"].items()]
    show_table(["", "share", "policies"], rows)
    if result["uncertainty"]:
        say(f"Uncertainty held: {', '.join(result['uncertainty']).replace('_', ' ')}.", "dim")
    if result["var_monte_carlo_error"]:
        say(f"Monte Carlo error of VaR: {percent(result['var_monte_carlo_error'], 3)}.", "dim")
    show_findings(result["findings"])


def table(
    ref: Ref,
    reference: Annotated[
        bool, Option("--reference", help="For the reference profile, with multipliers.")
    ] = False,
    by: Annotated[
        str, Option(metavar="PERIOD", help="year, quarter or month of duration.")
    ] = "year",
    title: Annotated[str | None, Option(help="Another of the model's tables instead.")] = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="A .csv or .xlsx file.")] = None,
    workspace: Place = None,
    as_json: AsJson = False,
) -> None:
    """Show or write a version's lapse table."""
    from lapsekit.basics.spreadsheets import write_tables
    from lapsekit.store.tables import lapse_tables

    fitted = lapsekit.load(ref, workspace).fitted
    tables = {title: fitted.table(title)} if title else lapse_tables(fitted, by, reference)
    rows: dict[str, Any] = {name: found.to_dict("records") for name, found in tables.items()}
    files = [str(path) for path in write_tables(out, tables)] if out else []
    if as_json:
        show_json({"tables": rows, "files": files})
    elif files:
        say(f"Wrote {', '.join(files)}")
    else:
        for name in filter(rows.get, rows):
            show_rows(name, rows[name], most=2000)
