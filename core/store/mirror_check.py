"""Does MLflow still show what the trail says?"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote

from lapsekit.store import mirror_file
from lapsekit.store.chain import Entry, Problem
from lapsekit.store.history import BEARING, History, histories
from lapsekit.store.registered import CHAMPION, STATUS, Registered
from lapsekit.store.tracking import TOKEN, Tracking, facts, source
from lapsekit.store.version_tags import expected_tags

if TYPE_CHECKING:
    from mlflow.entities import Run as StoredRun


@dataclass(frozen=True)
class Unsettled:
    """What a writer left undone, and a reader may lack the right to finish. It is no tampering.

    `mirrored` is the last entry that MLflow must show, and `tokens` mark runs that await discarding.
    """

    mirrored: int
    tokens: frozenset[str]

    @classmethod
    def of(cls, notes: Mapping[str, str], entries: Iterable[Entry]) -> Unsettled:
        left = [entry.details.get("left") for entry in entries if entry.kind == "interrupted"]
        pending = notes["pending"].partition(" ")[0]
        return cls(int(notes["mirrored"]), frozenset(filter(None, [pending, *left])))


def differences(
    code: str,
    entry: int | None,
    where: str,
    then: Mapping[str, Any],
    now: Mapping[str, Any],
    earlier: Collection[Mapping[str, Any]] = (),
) -> Iterator[Problem]:
    """Each key that is `now` neither as it should be, nor as in one of the `earlier` states."""
    for key in {**then, **now}:
        if all(state.get(key) != now.get(key) for state in (then, *earlier)):
            was, found = (repr(side[key]) if key in side else "absent" for side in (then, now))
            yield Problem(code, entry, f"{where}: {code} '{key}' should be {was} and is {found}.")


def run_of(entry: Entry) -> str:
    return f"Run {entry.details['run']['id']} of entry {entry.seq}"


def mirror_problems(
    tracking: Tracking, entries: list[Entry], unsettled: Unsettled
) -> Iterator[Problem]:
    if tracking.local:
        with tracking.asking("read"):
            mirror_file.check_pages(tracking.local.database)
    runs = {run.info.run_id: run for run in tracking.runs()}
    for entry in entries:
        if "run" in entry.details:
            yield from run_problems(tracking, entry, runs.get(entry.details["run"]["id"]))
    yield from stray_runs(runs.values(), entries, unsettled)
    unfinished = {i for i, run in runs.items() if run.data.tags.get(TOKEN) in unsettled.tokens}
    models = histories(entries)
    last = {entry.name: entry.seq for entry in entries}
    for name, history in models.items():
        earlier = _not_yet_overwritten(name, entries, unsettled.mirrored)
        yield from _model_problems(Registered.of(tracking, history), earlier, last[name])
    yield from _stray_versions(tracking, models, runs, unfinished)


def run_problems(tracking: Tracking, entry: Entry, run: StoredRun | None) -> Iterator[Problem]:
    then, where = entry.details["run"], run_of(entry)
    if run is None:
        yield Problem("run", entry.seq, f"{where} is no longer in MLflow.")
        return
    now = facts(run)
    wanted, shown = {"status": then["status"]}, {"status": now["status"]}
    if tracking.local:  # lapsekit reads the files in the folder, and so must MLflow
        wanted["files"] = unquote(tracking.local.files_of(then["id"]))
        shown["files"] = unquote(run.info.artifact_uri or "")
    yield from differences("run", entry.seq, where, wanted, shown)
    for part in ("params", "metrics", "tags"):
        yield from differences(part[:-1], entry.seq, where, then[part], now[part])


def stray_runs(
    runs: Iterable[StoredRun], entries: Iterable[Entry], unsettled: Unsettled
) -> Iterator[Problem]:
    recorded = {entry.details["run"]["id"] for entry in entries if "run" in entry.details}
    for run in runs:
        run_id, tags = run.info.run_id, run.data.tags
        accounted_for = run_id in recorded or tags.get(TOKEN) in unsettled.tokens
        if "lapsekit.kind" in tags and not accounted_for:
            message = f"Run {run_id} has no entry: it is forged, or its entry is gone."
            yield Problem("unrecorded", None, message)


def _not_yet_overwritten(name: str, entries: list[Entry], mirrored: int) -> list[History]:
    """The model as it stood before each entry that is still to be mirrored."""
    bearing = [entry for entry in entries if entry.kind in BEARING]
    return [History.of(name, bearing[:i]) for i, each in enumerate(bearing) if each.seq > mirrored]


def _model_problems(shown: Registered, earlier: list[History], last: int) -> Iterator[Problem]:
    def aliases(history: History) -> dict[str, int]:
        return {CHAMPION: history.champion} if history.champion else {}

    history = shown.history
    before = [aliases(each) for each in earlier]
    yield from differences("alias", last, history.name, aliases(history), shown.aliases, before)
    for number, standing in history.versions.items():
        made, now = standing.registration, shown.versions.get(number)
        if now is None:
            yield Problem("version", made.seq, f"{made.ref} is no longer in MLflow's registry.")
            continue
        run_id = made.details["run"]["id"]
        wanted = {
            "source": source(run_id),
            "run": run_id,
            "purpose": made.details["purpose"],
            "stage": "None",
        }
        found = {
            "source": now.source,
            "run": now.run_id,
            "purpose": now.description or "",
            "stage": now.current_stage,
        }
        yield from differences("version", made.seq, made.ref, wanted, found)
        tags = [
            expected_tags(each.versions[number], now.tags) if number in each.versions else {}
            for each in earlier
        ]
        expected = expected_tags(standing, now.tags)
        yield from differences("tag", made.seq, made.ref, expected, now.tags, tags)


def _stray_versions(
    tracking: Tracking,
    models: Mapping[str, History],
    runs: Collection[str],
    unfinished: Collection[str],
) -> Iterator[Problem]:
    """Versions that pass for ours and have no entry. Another team's on a server are its own."""
    for version in tracking.versions():
        name, number, mirrored = version.name, int(version.version), STATUS in version.tags
        if name in models:
            awaited = version.run_id in unfinished and not mirrored
            stray = number not in models[name].versions and not awaited
        else:
            stray = mirrored and (tracking.local is not None or version.run_id in runs)
        if stray:
            message = f"{name}@{number} is in MLflow's registry with no entry."
            yield Problem("unrecorded", None, message)
