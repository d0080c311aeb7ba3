"""Entries of the audit trail, and the hashes that chain them. docs/workspace.md gives the format."""

import hashlib
import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

TRAIL_FORMAT = 1
GENESIS = "0" * 64


def canonical(value: Any) -> str:
    return json.dumps(value, sort_keys=True, separators=(",", ":"), allow_nan=False)


def sha256(content: str | bytes) -> str:
    return hashlib.sha256(content.encode() if isinstance(content, str) else content).hexdigest()


def link(previous: str, seq: int, kind: str, name: str, digest: str) -> str:
    """The hash of an entry. Its body enters by digest, so an export can leave a body out."""
    return sha256(f"{previous}\n{seq}\n{kind}\n{name}\n{digest}")


class Row(NamedTuple):
    """An entry as it is stored. `name` is the registered model that it is about, or empty."""

    seq: int
    kind: str
    name: str
    body: str
    previous: str
    hash: str


@dataclass(frozen=True)
class Entry:
    """Who did what, and when (UTC)."""

    seq: int
    time: str
    kind: str
    actor: str
    name: str
    details: dict[str, Any]
    previous: str
    hash: str

    @classmethod
    def of(cls, row: Row) -> "Entry":
        body = json.loads(row.body)
        time = body["time"]
        actor = body["actor"]
        details = body["details"]
        return cls(row.seq, time, row.kind, actor, row.name, details, row.previous, row.hash)

    @property
    def ref(self) -> str:
        return f"{self.name}@{self.details['version']}" if "version" in self.details else self.name


@dataclass(frozen=True)
class Problem:
    """Something that verification found, and the entry at which it shows."""

    code: str
    entry: int | None
    message: str


def broken_links(links: Iterable[tuple[int, str, str, str, str, str]]) -> Iterator[Problem]:
    """Walk rows in which the body has been replaced by its digest."""
    expected, last = 1, GENESIS
    for seq, kind, name, digest, previous, stated in links:
        if seq != expected:
            gap = (
                f"Entry {expected} is"
                if seq == expected + 1
                else f"Entries {expected} to {seq - 1} are"
            )
            yield Problem("missing", expected, f"{gap} missing.")
        elif previous != last:
            message = (
                f"Entry {seq} does not follow the one before: one was inserted, moved or replaced."
            )
            yield Problem("out_of_order", seq, message)
        if link(previous, seq, kind, name, digest) != stated:
            yield Problem(
                "edited", seq, f"Entry {seq} does not match its hash: it was edited or moved."
            )
        expected, last = seq + 1, stated
