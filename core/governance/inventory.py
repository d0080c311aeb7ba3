"""Questions to the audit trail. Each answer is ready for JSON."""

import json
from datetime import UTC, date, datetime
from typing import Any

from lapsekit.basics.errors import InputError
from lapsekit.basics.settings import unknown
from lapsekit.data.study import parse_day
from lapsekit.store.chain import Entry
from lapsekit.store.history import DECISIONS, History
from lapsekit.store.location import same_person
from lapsekit.store.provenance import RECORD, STATE
from lapsekit.store.workspace import Place, Workspace

KINDS = (
    *("register", "fit", "backtest", "comparison", "validation", "capital", "reproduction"),
    *("study", "monitoring", *DECISIONS, "policy", "interrupted"),
)


def today() -> date:
    return datetime.now(UTC).date()


def inventory(*, on: date | str | None = None, workspace: Place = None) -> list[dict[str, Any]]:
    """Every version, with its status and whether its review is overdue, today or `on` a day."""
    workspace = Workspace.at(workspace)
    day = parse_day(on or today(), "--on")
    histories = [_until(workspace, name, day) for name in workspace.trail.names()]
    return [h.row(standing, day) for h in histories for standing in h.versions.values()]


def _until(workspace: Workspace, name: str, day: date) -> History:
    return History.of(name, (e for e in workspace.trail.entries(name) if e.time[:10] <= str(day)))


def champion_on(name: str, day: date | str, *, workspace: Place = None) -> dict[str, Any] | None:
    """The champion at the end of a day (UTC) and its approval, or None if there was none."""
    workspace = Workspace.at(workspace)
    day = parse_day(day, "--champion-on")
    workspace.history(name)
    history = _until(workspace, name, day)
    if history.champion is None:
        return None
    standing = history.versions[history.champion]
    assert standing.approval is not None
    return {**history.row(standing, day), "approval": describe(standing.approval)}


def show(ref: str, *, workspace: Place = None) -> dict[str, Any]:
    """A version's standing, record, fit and history. It needs no plugin to be installed."""
    workspace = Workspace.at(workspace)
    name, _, which = ref.partition("@")
    history = workspace.history(name)
    standing = history.find(which or "latest")
    files = workspace.artifacts(standing.registration, "model/data")
    state = json.loads(files[STATE])["state"]
    return {
        **history.row(standing, today()),
        **{key: state[key] for key in ("parameters", "assumptions", "limits", "findings")},
        "record": json.loads(files[RECORD]),
        "history": log(standing.registration.ref, workspace=workspace),
    }


def log(
    ref: str | None = None,
    *,
    kind: str | None = None,
    actor: str | None = None,
    since: date | str | None = None,
    until: date | str | None = None,
    workspace: Place = None,
) -> list[dict[str, Any]]:
    """Entries in order, about a model `NAME` or a version `NAME@3` if one is given."""
    workspace = Workspace.at(workspace)
    if kind and kind not in KINDS:
        raise InputError(unknown("kind of entry", kind, KINDS))
    first = str(parse_day(since or date.min, "--since"))
    last = str(parse_day(until or date.max, "--until"))
    name, _, which = (ref or "").partition("@")
    history = workspace.history(name) if name else None
    number = history.find(which).number if history and which else None
    return [
        describe(entry)
        for entry in workspace.trail.entries(name or None, [kind] if kind else [])
        if first <= entry.time[:10] <= last
        and (number is None or entry.details.get("version") == number)
        and (actor is None or same_person(actor, entry.actor))
    ]


def describe(entry: Entry) -> dict[str, Any]:
    details = entry.details
    words = [details.get("reason") or details.get("purpose") or details.get("title") or ""]
    if "passed" in details:
        words.append("passed" if details["passed"] else "FAILED")
    if details.get("override"):
        words.append(f"OVERRIDE, although {details['unmet']}: {details['override']}")
    words += [f"{key} {old} to {new}" for key, (old, new) in details.get("changes", {}).items()]
    return {**vars(entry), "ref": entry.ref, "summary": "; ".join(filter(None, words))}
