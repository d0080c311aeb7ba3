"""Is the trail whole, and does MLflow still show what the trail says?"""

import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from lapsekit.basics.errors import InputError, Refused, StorageError
from lapsekit.basics.files import check_writable, write_whole
from lapsekit.governance.policy import Policy
from lapsekit.governance.signing import KeyFile, is_signed, sign
from lapsekit.store.chain import GENESIS, TRAIL_FORMAT, Entry, Problem, Row, broken_links, sha256
from lapsekit.store.faults import Damaged, ReadOnly
from lapsekit.store.mirror_check import Unsettled, differences, mirror_problems, run_of
from lapsekit.store.trail import intact
from lapsekit.store.workspace import Place, Workspace

_ATTEMPTS = 3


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
    try:
        with settled(workspace):
            record = Record.of(workspace)
            problems = record.problems(workspace)
    except ReadOnly:
        record, problems = _without_lock(workspace)
    rows = record.rows
    problems += against_checkpoints({row.seq: row.hash for row in rows}, marks, signer)
    signers = tuple(mark["signature"]["key"] for mark in marks)
    return Verification(len(rows), rows[-1].hash if rows else GENESIS, tuple(problems), signers)


@contextmanager
def settled(workspace: Workspace) -> Iterator[None]:
    """Hold the lock, having cleared up after a crash as far as this user can."""
    workspace.trail.head()  # a mistake must not create a workspace
    with workspace.locked():
        with suppress(StorageError), workspace.writing():
            pass
        yield


def _without_lock(workspace: Workspace) -> tuple["Record", list[Problem]]:
    """A read-only user cannot keep writers out, so what one of them overtook is checked again."""
    for _ in range(_ATTEMPTS):
        record = Record.of(workspace)
        problems = record.problems(workspace)
        if not problems or Record.of(workspace) == record:
            return record, problems
    raise StorageError("Others keep writing to this read-only workspace. Verify it again later.")


@dataclass(frozen=True)
class Record:
    """The trail at one moment. `entries` are those of its `rows` that match their hashes."""

    rows: list[Row]
    entries: list[Entry]
    broken: list[Problem]
    unsettled: Unsettled

    @classmethod
    def of(cls, workspace: Workspace) -> "Record":
        notes, rows = workspace.trail.notes(), list(workspace.trail.rows())
        broken = list(broken_links((*row[:3], sha256(row.body), *row[4:]) for row in rows))
        entries = [Entry.of(row) for row in rows if not broken or intact(row)]
        unsettled, last = Unsettled.of(notes, entries), rows[-1].seq if rows else 0
        if unsettled.mirrored > last:
            message = f"The trail had {unsettled.mirrored} entries, and now ends at {last}."
            broken.append(Problem("cut", last + 1, message))
        return cls(rows, entries, broken, unsettled)

    def problems(self, workspace: Workspace) -> list[Problem]:
        return self.in_evidence(workspace) + self.in_mirror(workspace)

    def in_evidence(self, workspace: Workspace) -> list[Problem]:
        """What is wrong with the chain, the signatures and the artifacts. Nothing can mend these."""
        problems = [*self.broken, *unsigned_decisions(self.entries)]
        for entry in self.entries:
            if "run" in entry.details and (files := workspace.files_now(entry)) is not None:
                now = {name: sha256(content) for name, content in files.items()}
                then = entry.details["run"]["artifacts"]
                problems += differences("artifact", entry.seq, run_of(entry), then, now)
        return problems

    def in_mirror(self, workspace: Workspace) -> list[Problem]:
        """Where MLflow differs from the trail. If it cannot be asked, that is an error instead."""
        try:
            return list(mirror_problems(workspace.tracking, self.entries, self.unsettled))
        except Damaged as error:
            return [Problem("mirror", None, str(error))]


def unsigned_decisions(entries: Iterable[Entry]) -> Iterator[Problem]:
    policy = Policy()
    for entry in entries:
        if not policy.accepts(entry):
            message = (
                f"Entry {entry.seq} lacks the signature that the policy lists for {entry.actor}."
            )
            yield Problem("signature", entry.seq, message)
        if entry.kind == "policy":
            policy = Policy(**entry.details["policy"])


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
