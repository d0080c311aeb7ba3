"""The workspace, and the order of writes that lets it survive a crash.

Under one lock, a writer notes what is pending, writes the MLflow run, appends the audit entry
and then mirrors the new standing into MLflow's registry. The entry is the commit: whoever next
takes the lock discards a run that has none, and mirrors an entry that was not mirrored.
"""

from __future__ import annotations

import json
import os
import sqlite3
import threading
import uuid
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import sqlalchemy as sa
from filelock import FileLock

from lapsekit.basics import interrupts
from lapsekit.basics.errors import InputError, StorageError
from lapsekit.basics.files import write_whole
from lapsekit.basics.settings import unknown
from lapsekit.store.chain import Entry, sha256
from lapsekit.store.history import BEARING, COMMON, History
from lapsekit.store.location import FORMAT, MARKER, Servers, check_folder, person
from lapsekit.store.tracking import Run, Tracking
from lapsekit.store.trail import Trail, intact

if TYPE_CHECKING:
    from mlflow import MlflowClient

Place: TypeAlias = "Workspace | str | Path | None"


class Workspace:
    """Where work is recorded: `path`, else `LAPSEKIT_WORKSPACE`, else `./.lapsekit`.

    `user` is who acts in it: else `LAPSEKIT_USER`, else the login name. Nothing is created until
    something is recorded.
    """

    def __init__(self, path: str | Path | None = None, user: str | None = None) -> None:
        self.path = Path(path or os.environ.get("LAPSEKIT_WORKSPACE") or ".lapsekit").resolve()
        self.user = person(user)
        check_folder(self.path)
        self._servers = Servers.of(self.path)
        self._threads, self._held = threading.RLock(), False

    @classmethod
    def at(cls, place: Place) -> Workspace:
        return place if isinstance(place, Workspace) else cls(place)

    @property
    def shared(self) -> bool:
        """Whether it is a team's, on servers."""
        return bool(self._servers.trail_uri)

    @property
    def client(self) -> MlflowClient:
        """MLflow's client on this workspace."""
        return self.tracking.client

    @property
    def tracking_uri(self) -> str:
        """What to give `mlflow.set_tracking_uri`."""
        return self.tracking.uri

    @cached_property
    def tracking(self) -> Tracking:
        with self.locked():
            return Tracking(self.path, self._servers.tracking_uri)

    @cached_property
    def _table(self) -> Trail:
        if not self._servers.trail_uri:
            return Trail(sa.URL.create("sqlite", database=str(self.path / "trail.db")))
        try:
            return Trail(sa.make_url(self._servers.trail_uri).set(drivername="postgresql+psycopg"))
        except ModuleNotFoundError:
            raise InputError("PostgreSQL needs the extra: install lapsekit[postgres].") from None

    @cached_property
    def trail(self) -> Trail:
        if not self.shared and not (self.path / MARKER).exists():
            raise InputError(
                f"There is no workspace at {self.path}. Fit a model first, or give --workspace."
            )
        with self.locked():
            self._table.create()
        return self._table

    @contextmanager
    def locked(self) -> Iterator[None]:
        with self._threads, ExitStack() as stack:
            if not self._held:
                stack.enter_context(self._explaining())
                if self.shared:
                    stack.enter_context(self._table.server_lock())
                else:
                    self.path.mkdir(parents=True, exist_ok=True)
                    stack.enter_context(FileLock(self.path / "workspace.lock"))
                self._held = True
                stack.callback(setattr, self, "_held", False)
            yield

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            ours = isinstance(error, OSError | sqlite3.Error | sa.exc.SQLAlchemyError)
            if not ours and not type(error).__module__.startswith("mlflow"):
                raise
            cause = str(getattr(error, "orig", error)).strip().partition("\n")[0]
            where = "The team's workspace" if self.shared else f"The workspace {self.path}"
            raise StorageError(f"{where} cannot be used: {cause}") from error

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Hold the lock on a workspace that exists and has nothing half done.

        Ctrl-C waits, since a transaction that it cut could keep the database locked.
        """
        with self.locked(), interrupts.postponed():
            if not self.shared and not (self.path / MARKER).exists():
                write_whole(self.path / MARKER, json.dumps({"format": FORMAT}))
            self._recover()
            yield

    def _recover(self) -> None:
        notes = self.trail.notes()
        if notes["pending"]:
            token, _, what = notes["pending"].partition(" ")
            self.tracking.discard(token)
            self.trail.append("interrupted", "", self.user, {"title": what})
        self._mirror(int(notes["mirrored"]))

    def _mirror(self, after: int) -> None:
        rows = list(self.trail.rows(after=after))
        bearing = [row for row in rows if row.kind in BEARING and intact(row)]
        common = any(row.kind in COMMON for row in bearing)
        for name in self.trail.names() if common else dict.fromkeys(row.name for row in bearing):
            history = self.history(name)
            moved = any(row.name == name and row.kind in ("approve", "retire") for row in bearing)
            for number, standing in history.versions.items():
                if standing.changed > after:
                    self.tracking.mirror(history, number, moved)
        if rows:
            self.trail.note("mirrored", str(rows[-1].seq))

    def record(self, run: Run) -> Entry:
        """Store a run and its audit entry, or neither. A `register` run also makes a version."""
        with self.writing():
            tracking, token = self.tracking, uuid.uuid4().hex
            self.trail.note("pending", f"{token} {run.kind} {run.name}")
            try:
                stored = tracking.store(run, self.user, token)
                details = {"title": run.name, **run.details, "run": stored}
                if run.kind == "register":
                    details["version"] = tracking.add_version(
                        run.about, stored["id"], details["purpose"]
                    )
                return self.commit(run.kind, run.about, details)
            except BaseException:
                with suppress(Exception):  # or else the next writer does it
                    self._recover()
                raise

    def commit(self, kind: str, name: str, details: dict[str, Any]) -> Entry:
        """Append an entry. The caller is `writing`."""
        entry = self.trail.append(kind, name, self.user, details)
        try:
            self._mirror(entry.seq - 1)
        except Exception as error:
            message = f"Entry {entry.seq} is recorded. MLflow will show it later: {error}"
            warnings.warn(message, stacklevel=2)
        return entry

    def history(self, name: str) -> History:
        entries = [*self.trail.entries(name, BEARING), *self.trail.entries("", COMMON)]
        history = History.of(name, sorted(entries, key=lambda entry: entry.seq))
        if not history.versions:
            raise InputError(unknown("registered model", name, self.trail.names()))
        return history

    def artifacts(self, entry: Entry, path: str = "") -> dict[str, bytes]:
        """The files of an entry's run under `path`, which must be as the trail has them."""
        run = entry.details["run"]
        with self._explaining():
            # MLflow's stores agree on where a download lands only for a top folder.
            found = self.tracking.artifacts(run["id"], path.partition("/")[0])
        wanted = {
            name: digest for name, digest in run["artifacts"].items() if name.startswith(path)
        }
        for name, digest in wanted.items():
            if name not in found or sha256(found[name]) != digest:
                raise StorageError(
                    f"The file {name} of entry {entry.seq} ({entry.ref or entry.kind}) is missing or "
                    "altered. Run `lapsekit audit verify`, and restore it from a backup."
                )
        return {name: found[name] for name in wanted}
