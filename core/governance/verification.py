"""Is the trail whole, and does MLflow still show what the trail says?"""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from lapsekit.basics.errors import InputError, Refused, StorageError
from lapsekit.basics.files import check_writable, write_whole
from lapsekit.governance.policy import Policy
from lapsekit.governance.signing import KeyFile, is_signed, sign
from lapsekit.store.chain import GENESIS, TRAIL_FORMAT, Entry, Problem, broken_links, sha256
from lapsekit.store.history import History
from lapsekit.store.tracking import Tracking, facts, source
from lapsekit.store.trail import intact
from lapsekit.store.workspace import Place, Workspace


@dataclass(frozen=True)
class Verification:
    """`signers` are the public keys behind the checkpoints and the export that were checked."""

    entries: int
    head: str
    problems: tuple[Problem, ...]
    signers: tuple[str, ...] = ()

    @property
    def passed(self) -> bool:
        return not self.problems

    def summary(self) -> dict[str, Any]:
        return {"passed": self.passed, **asdict(self)}


def verify(
    *, checkpoints: Iterable[str | Path] = (), signer: str | None = None, workspace: Place = None
) -> Verification:
    """Check the chain, the signatures, every artifact and all that MLflow shows.

    Only a checkpoint can show a cut tail or a rebuilt chain for certain. `signer` is the public
    key that checkpoints must be signed with.
    """
    workspace = Workspace.at(workspace)
    marks = [read_checkpoint(path) for path in checkpoints]
    trail, problems = workspace.trail, []
    with workspace.locked():
        try:
            with workspace.writing():
                pass
        except Exception as error:
            problems.append(
                Problem("unrecovered", None, f"Unfinished work cannot be settled: {error}")
            )
        rows = list(trail.rows())
        problems += broken_links((*row[:3], sha256(row.body), *row[4:]) for row in rows)
        entries = [Entry.of(row) for row in rows if not problems or intact(row)]
        problems += unsigned_decisions(entries)
        problems += _runs(workspace.tracking, entries)
        problems += _registry(workspace.tracking, entries)
    problems += against_checkpoints({row.seq: row.hash for row in rows}, marks, signer)
    signers = tuple(mark["signature"]["key"] for mark in marks)
    return Verification(len(rows), rows[-1].hash if rows else GENESIS, tuple(problems), signers)


def unsigned_decisions(entries: Iterable[Entry]) -> Iterator[Problem]:
    policy = Policy()
    for entry in entries:
        if entry.kind in ("approve", "policy") and not policy.accepts(entry):
            message = (
                f"Entry {entry.seq} lacks the signature that the policy lists for {entry.actor}."
            )
            yield Problem("signature", entry.seq, message)
        if entry.kind == "policy":
            policy = Policy(**entry.details["policy"])


def _differences(
    code: str, entry: int | None, where: str, then: Mapping[str, Any], now: Mapping[str, Any]
) -> Iterator[Problem]:
    for key in {**then, **now}:
        if then.get(key) != now.get(key):
            was, found = (repr(side[key]) if key in side else "absent" for side in (then, now))
            yield Problem(code, entry, f"{where}: {code} '{key}' should be {was} and is {found}.")


def _runs(tracking: Tracking, entries: list[Entry]) -> Iterator[Problem]:
    found = {run.info.run_id: facts(run) for run in tracking.runs()}
    for entry in (entry for entry in entries if "run" in entry.details):
        then = entry.details["run"]
        where = f"Run {then['id']} of entry {entry.seq}"
        now = found.pop(then["id"], None)
        if now is None:
            yield Problem("run", entry.seq, f"{where} is no longer in MLflow.")
            continue
        yield from _differences(
            "run", entry.seq, where, *({"status": r["status"]} for r in (then, now))
        )
        for part in ("params", "metrics", "tags"):
            yield from _differences(part[:-1], entry.seq, where, then[part], now[part])
        hashes = {name: sha256(content) for name, content in tracking.artifacts(then["id"]).items()}
        yield from _differences("artifact", entry.seq, where, then["artifacts"], hashes)
    for run_id, now in found.items():
        if "lapsekit.kind" in now["tags"]:
            yield Problem(
                "unrecorded",
                None,
                f"Run {run_id} has no entry: it is forged, or its entry is gone.",
            )


def _registry(tracking: Tracking, entries: list[Entry]) -> Iterator[Problem]:
    by_name = defaultdict(list)
    for entry in entries:
        by_name[entry.name].append(entry)
    histories = [h for name in by_name if (h := History.of(name, entries)).versions]
    found = {(v.name, int(v.version)): v for v in tracking.versions()}
    aliases = tracking.aliases()
    for history in histories:
        name = history.name
        champion = {"champion": history.champion} if history.champion else {}
        yield from _differences(
            "alias", by_name[name][-1].seq, name, champion, aliases.get(name, {})
        )
        for number, standing in history.versions.items():
            made = standing.registration
            now = found.pop((name, number), None)
            if now is None:
                yield Problem("version", made.seq, f"{made.ref} is no longer in MLflow's registry.")
                continue
            then = {
                "source": source(made.details["run"]["id"]),
                "purpose": made.details["purpose"],
                "stage": "None",
            }
            shown = {
                "source": now.source,
                "purpose": now.description or "",
                "stage": now.current_stage,
            }
            yield from _differences("version", made.seq, made.ref, then, shown)
            yield from _differences(
                "tag", made.seq, made.ref, standing.expected_tags(now.tags), now.tags
            )
    ours = {history.name for history in histories}
    for (name, number), now in found.items():
        if name in ours or "lapsekit.status" in now.tags:
            yield Problem(
                "unrecorded", None, f"{name}@{number} is in MLflow's registry with no entry."
            )


def signed(statement: dict[str, Any], key: KeyFile) -> str:
    statement = {
        "format": TRAIL_FORMAT,
        "time": datetime.now(UTC).isoformat("T", "seconds"),
        **statement,
    }
    return json.dumps({**statement, "signature": sign(statement, key)}, indent=1) + "\n"


def verified(workspace: Workspace) -> Verification:
    """Nobody should put a signature to a trail that does not verify."""
    result = verify(workspace=workspace)
    if not result.passed:
        raise Refused(
            f"The trail does not verify. {result.problems[0].message} Run `lapsekit audit verify`."
        )
    return result


def checkpoint(out: str | Path, *, key: KeyFile = None, workspace: Place = None) -> dict[str, Any]:
    """Verify the trail, and write its signed head to a file that belongs somewhere else."""
    check_writable(Path(out))
    if Path(out).exists():
        raise InputError(f"{out} exists, and an old checkpoint is evidence. Choose another name.")
    result = verified(Workspace.at(workspace))
    text = signed({"signs": "checkpoint", "entries": result.entries, "head": result.head}, key)
    write_whole(Path(out), text)
    return dict(json.loads(text))


def read_checkpoint(path: str | Path) -> dict[str, Any]:
    try:
        return parse_signed(Path(path).read_bytes(), str(path))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None


def parse_signed(content: bytes, name: str) -> dict[str, Any]:
    try:
        mark = dict(json.loads(content))
        later = mark["format"] > TRAIL_FORMAT
        int(mark["entries"]), mark["head"], mark["time"], mark["signature"]["key"]
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{name} is not a checkpoint or manifest that lapsekit wrote.") from None
    if later:
        raise StorageError(f"{name} is from a later lapsekit. Upgrade lapsekit.")
    return mark


def against_checkpoints(
    hashes: Mapping[int, str], marks: Iterable[dict[str, Any]], signer: str | None
) -> Iterator[Problem]:
    for mark in marks:
        statement, count = dict(mark), mark["entries"]
        signature = statement.pop("signature")
        what = f"The {mark.get('signs')} of {mark['time']}"
        if not is_signed(statement, signature) or signer not in (None, signature["key"]):
            yield Problem("checkpoint", None, f"{what} is altered, or signed with another key.")
        elif count > (last := max(hashes, default=0)):
            yield Problem(
                "cut", last + 1, f"{what} has {count} entries, and the trail ends at {last}."
            )
        elif hashes.get(count, GENESIS) != mark["head"]:
            yield Problem(
                "rebuilt",
                count,
                f"{what} has another hash: the chain up to entry {count} was rebuilt.",
            )
