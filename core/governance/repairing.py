"""Rebuilding MLflow's mirror from the trail and the artifacts, without hiding anything."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

from lapsekit.basics.errors import Refused
from lapsekit.governance.verification import Record
from lapsekit.store import mending
from lapsekit.store.chain import Problem
from lapsekit.store.faults import Denied
from lapsekit.store.history import histories
from lapsekit.store.mirror_check import run_problems, stray_runs
from lapsekit.store.tracking import Tracking
from lapsekit.store.workspace import Place, Workspace

_FROM_BACKUP = "Restore the MLflow server's database from a backup."
#: Why a problem of each code can outlast a repair, and what to do about it.
_LIMITS = {
    "run": f"MLflow's API cannot bring back a purged run, or move one. {_FROM_BACKUP}",
    "param": f"MLflow's API cannot change or remove a parameter. {_FROM_BACKUP}",
    "metric": f"MLflow's API cannot remove a metric. {_FROM_BACKUP}",
    "version": (
        "MLflow's API never gives out a version's number twice. Delete the whole registered model "
        "in MLflow and repair again: it is then rebuilt with every number as it was."
    ),
    "unrecorded": (
        "A repair deletes no version that the trail does not know. If it is a stray of your own, "
        "delete it in MLflow."
    ),
}


@dataclass(frozen=True)
class Repair:
    """What a repair did, as its `entry` records. `advice` says why any problem is `remaining`."""

    entry: int
    title: str
    mended: tuple[Problem, ...]
    remaining: tuple[Problem, ...]
    advice: tuple[str, ...]

    @property
    def passed(self) -> bool:
        """Whether the workspace now verifies."""
        return not self.remaining

    def summary(self) -> dict[str, Any]:
        return {"passed": self.passed, **asdict(self)}


def repair(*, workspace: Place = None) -> Repair:
    """Make MLflow show what the trail says, and record in the trail what had differed.

    It rebuilds a lost or ruined mlflow.db, brings back deleted runs, versions and models under
    their own numbers, and rewrites metrics, aliases and every version's tags. On a server it does
    what MLflow's API allows, and returns the rest as `remaining`.

    It is `Refused` if the chain is broken, an artifact is altered, or MLflow has a run whose
    entry may have been cut off. The trail and the artifacts themselves are never rewritten.
    """
    workspace = Workspace.at(workspace)
    workspace.trail.head()  # a mistake must not create a workspace
    with workspace.locked():
        record = Record.of(workspace)
        _refuse(record.in_evidence(workspace), "Restore the workspace from a backup.")
        found = record.in_mirror(workspace)
        if any(problem.code == "mirror" for problem in found):
            workspace.replace_mirror()
        tracking = workspace.tracking
        _refuse(
            list(stray_runs(tracking.runs(), record.entries, record.unsettled)),
            "Restore the trail from a backup. If no entry is lost, delete that run in MLflow.",
        )
        with workspace.writing(), workspace.attempting(f"repair of {_count(found)}"):
            record = Record.of(workspace)
            advice = _mend(tracking, record)
            remaining = record.in_mirror(workspace)
            mended = [problem for problem in found if problem not in remaining]
            title = _title(mended, remaining)
            lists = {"mended": mended, "remaining": remaining}
            details = {key: [asdict(each) for each in own] for key, own in lists.items()}
            entry = workspace.commit("repair", "", {"title": title, **details})
    if not advice:
        advice = [_LIMITS[problem.code] for problem in remaining if problem.code in _LIMITS]
    return Repair(entry.seq, title, tuple(mended), tuple(remaining), tuple(dict.fromkeys(advice)))


def _refuse(problems: list[Problem], way_out: str) -> None:
    if problems:
        raise Refused(f"A repair would hide this: {problems[0].message} {way_out}")


def _mend(tracking: Tracking, record: Record) -> list[str]:
    """Take every step that the user has the right to. Return what stood in the way of the others."""
    obstacles = []
    for step in _steps(tracking, record):
        try:
            step()
        except (Denied, Refused) as error:
            obstacles.append(str(error))
    return obstacles


def _steps(tracking: Tracking, record: Record) -> Iterator[Callable[[], None]]:
    yield partial(mending.mend_experiment, tracking)
    for token in record.unsettled.tokens:
        yield partial(tracking.discard, token)
    runs = {run.info.run_id: run for run in tracking.runs()}
    for entry in record.entries:
        if "run" in entry.details:
            if any(run_problems(tracking, entry, runs.get(entry.details["run"]["id"]))):
                yield partial(mending.mend_run, tracking, entry)
    for history in histories(record.entries).values():
        yield partial(mending.mend_model, tracking, history)


def _count(problems: list[Problem]) -> str:
    """Such as `2 tags, 1 alias`."""
    words = {"mirror": "lost or damaged mlflow.db", "unrecorded": "unrecorded version"}
    counts = Counter(words.get(problem.code, problem.code) for problem in problems)
    plurals = {word: f"{word}es" if word.endswith("s") else f"{word}s" for word in counts}
    return ", ".join(f"{n} {w if n == 1 else plurals[w]}" for w, n in counts.items()) or "nothing"


def _title(mended: list[Problem], remaining: list[Problem]) -> str:
    done = (
        f"Mended {_count(mended)} in MLflow" if mended else "Rewrote the versions' tags in MLflow"
    )
    return f"{done}; could not mend {_count(remaining)}" if remaining else done
