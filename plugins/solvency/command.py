"""The command `scr`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import lapsekit
from lapsekit import flags
from lapsekit.terminal import say, show_findings, show_json, show_rows, show_table, working


def _file(text: str) -> Any:
    return Option(metavar="FILE", help=text)


@flags.in_parallel
@flags.option_group("formatting", flags.Formatting)
def scr(
    file: Annotated[Path, Argument(help="Model points, or provisions by scenario.")],
    formatting: flags.Formatting,
    curve: Annotated[Path | None, _file("Spot rates, or EIOPA's workbook.")] = None,
    mortality: Annotated[Path | None, _file("Yearly rates by age.")] = None,
    lapse: Annotated[
        list[str] | None,
        Option(metavar="FILE|REF", help="A lapse table, NAME@champion, or one of each."),
    ] = None,
    basis: Annotated[Path | None, _file("Expenses, charges and timing, in TOML.")] = None,
    shocks: Annotated[
        Path | None, _file("Other shocks or rules than Article 142's, in TOML.")
    ] = None,
    sets: flags.Sets = None,
    config: Annotated[Path | None, _file("A study file. Flags override its capital table.")] = None,
    currency: Annotated[
        str | None, Option(metavar="CODE", help="In EIOPA's workbook, such as USD. Else EUR.")
    ] = None,
    volatility_adjustment: Annotated[
        bool, Option("--volatility-adjustment", help="Likewise.")
    ] = False,
    own_funds: Annotated[
        float | None, Option(metavar="AMOUNT", help="Find the mass lapse that uses this up.")
    ] = None,
    event: flags.EventName = None,
    level: flags.Level = 0.995,
    column: Annotated[
        list[str] | None, Option(metavar="ROLE=HEADER", help="A column's role. Repeats.")
    ] = None,
    product: Annotated[
        list[str] | None, Option(metavar="LABEL=KIND", help="What a product label means. Repeats.")
    ] = None,
    out: Annotated[Path | None, _file("Write the tables to .xlsx or .csv.")] = None,
    by: flags.Person = None,
    workspace: flags.Place = None,
    as_json: flags.AsJson = False,
) -> None:
    """Compute the lapse capital of a portfolio."""
    from lapsekit.plugins.solvency.capital import Basis, Shocks, SolvencyII
    from lapsekit.toolkit import merged, read_toml, unknown

    refs = [
        each for each in lapse or () if "@" in each and "." not in each and not Path(each).exists()
    ]
    tables = [Path(each) for each in lapse or () if each not in refs]
    if len(refs) > 1 or len(tables) > 1:
        raise lapsekit.InputError("--lapse takes one table and one version at most.")
    study = dict(lapsekit.Study.from_file(config).capital) if config else {}
    study.pop("rule", None)
    given = {
        "points": file,
        "curve": curve,
        "mortality": mortality,
        "lapse": next(iter(tables), None),
        "currency": currency,
        "volatility_adjustment": volatility_adjustment,
    }
    rule = SolvencyII(**study | {key: value for key, value in given.items() if value})
    if out:
        read = (rule.points, rule.curve, rule.mortality, rule.lapse)
        flags.check_output(out, *(each for each in read if isinstance(each, Path)), tables=True)
    stated = flags.settings(sets)
    known = [*Basis.model_fields, *Shocks.model_fields]
    for key in set(stated) - set(known):
        raise lapsekit.InputError(unknown("setting", key, known))

    def chosen(kind: Any, before: Any, path: Path | None) -> Any:
        values = before.model_dump(exclude_unset=True) | (read_toml(path) if path else {})
        values |= {k: v for k, v in stated.items() if k in kind.model_fields}
        try:
            return kind(**values)
        except lapsekit.InputError as error:
            raise lapsekit.InputError(f"{path}: {error}" if path else str(error)) from None

    with working(f"Valuing {file.name}"):
        form = {key: value for key, value in formatting.of_format().items() if value is not None}
        form["units"] = rule.files.units | form["units"]
        form["by_file"] = merged(rule.files.by_file, form.get("by_file", {}))
        capital = rule.model_copy(
            update={
                "columns": rule.columns | flags.pairs(column, "--column"),
                "products": rule.products | flags.pairs(product, "--product"),
                "files": lapsekit.FileFormat(**dict(rule.files) | form),
                "basis": chosen(Basis, rule.basis, basis),
                "shocks": chosen(Shocks, rule.shocks, shocks),
            }
        ).scr(
            next(iter(refs), None),
            own_funds=own_funds,
            event=event,
            level=level,
            workspace=lapsekit.Workspace(workspace, by),
        )
        if out:
            lapsekit.write_tables(out, capital.tables())
    if as_json:
        show_json(capital.summary())
    else:
        _show(capital.summary(), event)


def _money(value: float | None) -> str:
    return "" if value is None else f"{value:,.0f}"


def _show(result: dict[str, Any], event: str | None) -> None:
    show_findings(result["findings"])
    internal, rows = result["internal"], []
    if len(breakdown := result["breakdown"]) > 1:
        shown = [
            {k: _money(v) if isinstance(v, float) else v for k, v in row.items()}
            for row in breakdown
        ]
        show_rows("loss by product and policy year", shown)
    for name, own in [
        (event or "standard formula", result),
        *[(internal and internal["ref"], internal)] * bool(internal),
    ]:
        rows.append(
            [name, *(_money(own.get(key)) for key in ("up", "down", "mass", "scr")), own["binding"]]
        )
        if any(abs(own[key] - net) > 0.5 for key, net in own["net"].items()):
            rows.append(
                [
                    "  net",
                    *(_money(own["net"].get(key)) for key in ("up", "down", "mass", "scr")),
                    "",
                ]
            )
    say()
    show_table(["", "up", "down", "mass", "SCR", "binding"], rows, left=(0, 5))
    say(f"Provisions are {_money(result['provisions'])}. {result['rule']}", "dim")
    if internal:
        sizes = internal["shocks"]
        kind = internal["treatment"].replace("_", "-")
        size = f" for {internal['policies']:,} policies" if internal["policies"] else ""
        say(
            f"{internal['ref']} implies {kind} shocks of +{sizes['up']:.2%} and "
            f"-{sizes['down']:.2%}{size}.",
            "dim",
        )
    if (stress := result["reverse_stress"]) and stress["mass_lapse"]:
        say(
            f"A mass lapse of {stress['mass_lapse']:.1%} uses up own funds of {_money(stress['own_funds'])}."
        )
        if (chance := stress.get("probability")) is not None:
            odds = f"{chance:.2%}" if chance >= 1e-4 else "less than 0.01%"
            say(f"{internal['ref']} gives that a probability of {odds} next year.")
    elif stress:
        say(
            f"No mass lapse uses up those own funds: the largest loss is {_money(stress['largest_loss'])}."
        )
    answer = f"Lapse SCR by the standard formula: {_money(result['scr'])}"
    if event:
        answer = f"Loss under {event}: {_money(result['mass'])}"
    say(f"{answer}. Recorded as entry {result['entry']}.", "bold")
