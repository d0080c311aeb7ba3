"""`models`: the inventory and its life cycle."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option, Typer

import lapsekit
from lapsekit import governance
from lapsekit.basics.text import number, percent
from lapsekit.cli.audit import show_entries
from lapsekit.cli.options import Key, Ref
from lapsekit.flags import AsJson, Person, Place
from lapsekit.terminal import say, show_findings, show_json, show_table

app = Typer(no_args_is_help=True, help="The inventory and its life cycle.")
Reason = Annotated[str, Option(metavar="TEXT", help="Why. It goes into the audit trail.")]


def _status(row: dict[str, Any]) -> str:
    marks = [("champion", "champion"), ("overdue", "OVERDUE"), ("override", "OVERRIDE")]
    return ", ".join([row["status"], *(word for key, word in marks if row[key])])


@app.command("list")
def list_models(
    on: Annotated[str | None, Option(metavar="DATE", help="As it stands on this day.")] = None,
    workspace: Place = None,
    as_json: AsJson = False,
) -> None:
    """List every version, with its status and review date."""
    rows = governance.inventory(on=on, workspace=workspace)
    if as_json:
        show_json({"models": rows})
        return
    show_table(
        ["version", "model", "status", "owner", "approved by", "review by"],
        [
            (
                f"{r['name']}@{r['version']}",
                r["model"],
                _status(r),
                r["owner"],
                r["approved_by"] or "",
                r["review_by"] or "",
            )
            for r in rows
        ],
        left=range(6),
    )


@app.command()
def show(ref: Ref, workspace: Place = None, as_json: AsJson = False) -> None:
    """Show a version's record and history."""
    found = governance.show(ref, workspace=workspace)
    if as_json:
        show_json(found)
        return
    record, data = found["record"], found["record"]["data"]
    say(f"{found['name']}@{found['version']}: {found['model']}, {_status(found)}", "bold")
    say(
        f"Author {found['author']}, owner {found['owner']}. Purpose: {found['purpose'] or 'not stated'}"
    )
    say(f"Settings: {record['settings']}, seed {record['seed']}")
    say(
        f"Data: {data['file']}, {data['start']} to {data['end']}, fingerprint {data['fingerprint']}"
    )
    for label, key in [("Assumes", "assumptions"), ("Limit", "limits")]:
        for line in found[key]:
            say(f"{label}: {line}", "dim")
    show_findings([*data["findings"], *found["findings"]])
    show_entries(found["history"])


@app.command()
def diff(
    old: Ref,
    new: Annotated[str | None, Argument(help="Else OLD is held against the one before.")] = None,
    scenario: Annotated[Path | None, Option(metavar="FILE", help="A scenario for both.")] = None,
    workspace: Place = None,
    as_json: AsJson = False,
) -> None:
    """Show what changed between two versions, and whether that is major."""
    asked = lapsekit.read_scenario(scenario) if scenario else None
    found = governance.diff(old, new, scenario=asked, workspace=workspace)
    if as_json:
        show_json(found)
        return
    rows = [
        (f"{part}: {key}", *(number(v) if isinstance(v, float) else v for v in values))
        for part in ("settings", "code", "data", "parameters")
        for key, values in found[part].items()
    ]
    show_table(["", found["from"], found["to"]], rows)
    for step in {s["from"]: s for s in (found, found["since_approval"]) if s}.values():
        moves = [
            f"{label} {percent(e['old'])} to {percent(e['new'])} ({percent(e['change'], 1)})"
            for label, e in zip(("best estimate", "VaR"), step["effect"].values(), strict=True)
        ]
        say(f"From {step['from']}: {', '.join(moves)}")
    say(f"The portfolio is {found['portfolio']}.", "dim")
    say(" ".join([f"The change is {found['class']}.", *found["reasons"]]), "bold")


def _done(entry: Any, as_json: bool) -> None:
    from lapsekit.governance.inventory import describe

    if as_json:
        show_json(describe(entry))
    else:
        show_entries([describe(entry)])


@app.command()
def submit(
    ref: Ref,
    reason: Reason = "",
    by: Person = None,
    workspace: Place = None,
    as_json: AsJson = False,
) -> None:
    """Put a version forward for approval."""
    _done(governance.submit(ref, reason, workspace=lapsekit.Workspace(workspace, by)), as_json)


@app.command()
def approve(
    ref: Ref,
    reason: Reason,
    by: Person = None,
    review_by: Annotated[
        str | None, Option(metavar="DATE", help="Else as the policy says.")
    ] = None,
    champion: Annotated[bool, Option(help="Whether it becomes the champion.")] = True,
    override: Annotated[
        str | None, Option(metavar="TEXT", help="A reason to do without a passed validation.")
    ] = None,
    key: Key = None,
    workspace: Place = None,
    as_json: AsJson = False,
) -> None:
    """Approve a submitted version, or renew an approval."""
    entry = governance.approve(
        ref,
        reason,
        review_by=review_by,
        champion=champion,
        override=override,
        key=key,
        workspace=lapsekit.Workspace(workspace, by),
    )
    _done(entry, as_json)


@app.command()
def reject(
    ref: Ref, reason: Reason, by: Person = None, workspace: Place = None, as_json: AsJson = False
) -> None:
    """Turn a submitted version down."""
    _done(governance.reject(ref, reason, workspace=lapsekit.Workspace(workspace, by)), as_json)


@app.command()
def retire(
    ref: Ref, reason: Reason, by: Person = None, workspace: Place = None, as_json: AsJson = False
) -> None:
    """End a version's use for good."""
    _done(governance.retire(ref, reason, workspace=lapsekit.Workspace(workspace, by)), as_json)


@app.command()
def policy(
    file: Annotated[Path | None, Argument(help="A policy file to put in force.")] = None,
    reason: Reason = "",
    by: Person = None,
    key: Key = None,
    workspace: Place = None,
    as_json: AsJson = False,
) -> None:
    """Show the policy in force, or adopt a new one."""
    from lapsekit.governance.policy import policy_in_force

    place = lapsekit.Workspace(workspace, by)
    if file:
        governance.adopt_policy(file, reason, key=key, workspace=place)
    found, entry = policy_in_force(place)
    if as_json:
        show_json({"entry": entry, "policy": found.model_dump(mode="json")})
        return
    say(f"The policy of entry {entry}" if entry else "The default policy", "bold")
    show_table(["key", "value"], found.model_dump().items(), left=(0, 1))
