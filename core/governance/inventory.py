"""Questions to the audit trail. Each answer is ready for JSON."""

import json
from collections.abc import Iterable
from datetime import date
from typing import Any

from lapsekit.basics.errors import InputError
from lapsekit.basics.settings import unknown
from lapsekit.data.study import parse_day
from lapsekit.governance.summaries import describe
from lapsekit.store.artifact_files import RECORD, STATE
from lapsekit.store.chain import Entry
from lapsekit.store.health import today
from lapsekit.store.history import BEARING, DECISIONS, History, histories
from lapsekit.store.location import same_person
from lapsekit.store.workspace import Place, Workspace

KINDS = (
    *("register", "fit", "backtest", "comparison", "validation", "capital", "reproduction"),
    *("study", "monitoring", *DECISIONS, "finding", "closure", "overlay"),
    *("proposal", "policy", "interrupted", "repair"),
)


def inventory(*, on: date | str | None = None, workspace: Place = None) -> list[dict[str, Any]]:
    """Every version, with its status, its health and what is overdue, today or `on` a day."""
    day = parse_day(on or today(), "--on")
    models = histories_on(Workspace.at(workspace).trail.entries(kinds=BEARING), day)
    return [h.row(standing, day) for h in models.values() for standing in h.versions.values()]


def histories_on(entries: Iterable[Entry], day: date) -> dict[str, History]:
    """Each registered model as it stood at the end of a day, in the order of their names."""
    found = histories(entry for entry in entries if entry.time[:10] <= str(day))
    return {name: found[name] for name in sorted(found)}


def champion_on(name: str, day: date | str, *, workspace: Place = None) -> dict[str, Any] | None:
    """The champion at the end of a day (UTC) and its approval, or None if there was none."""
    workspace = Workspace.at(workspace)
    day = parse_day(day, "--champion-on")
    workspace.history(name)
    history = histories_on(workspace.trail.entries(kinds=BEARING), day).get(name)
    if history is None or history.champion is None:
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
        "actions": [action.summary(today()) for action in standing.actions],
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
    """Entries in order, about a model `NAME` or a version `NAME@3` if one is given.

    Those include the comparisons, studies and capital runs that concern it.
    """
    workspace = Workspace.at(workspace)
    if kind and kind not in KINDS:
        raise InputError(unknown("kind of entry", kind, KINDS))
    first = str(parse_day(since or date.min, "--since"))
    last = str(parse_day(until or date.max, "--until"))
    entries = (
        _about(ref, workspace) if ref else workspace.trail.entries(None, [kind] if kind else [])
    )
    return [
        describe(entry)
        for entry in entries
        if first <= entry.time[:10] <= last
        and kind in (None, "", entry.kind)
        and (actor is None or same_person(actor, entry.actor))
    ]


def _about(ref: str, workspace: Workspace) -> list[Entry]:
    name, _, which = ref.partition("@")
    history = workspace.history(name)
    versions = [history.find(which)] if which else history.versions.values()
    unnamed = workspace.trail.entries("", ["comparison", "study", "capital"])
    entries = sorted([*workspace.trail.entries(name), *unnamed], key=lambda entry: entry.seq)
    return [entry for entry in entries if any(own.is_concerned_by(entry) for own in versions)]
