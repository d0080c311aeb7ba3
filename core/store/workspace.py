"""A folder that holds an MLflow store in SQLite and the artifacts of its runs."""

from __future__ import annotations

import json
import logging
import math
import os
import re
import tempfile
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

from filelock import FileLock

from lapsekit.errors import InputError
from lapsekit.files import write_whole

if TYPE_CHECKING:
    from mlflow import MlflowClient

FORMAT = 1
EXPERIMENT = "lapsekit"


@dataclass(frozen=True)
class Run:
    """Finished work, to be recorded. `artifacts` maps a relative path to its text."""

    kind: str
    name: str
    params: Mapping[str, Any] = field(default_factory=dict)
    metrics: Mapping[str, float | None] = field(default_factory=dict)
    artifacts: Mapping[str, str] = field(default_factory=dict)
    parent: str | None = None
    error: str | None = None


class Workspace:
    """Where runs and versions are kept: `path`, else `LAPSEKIT_WORKSPACE`, else `./.lapsekit`.

    Nothing is created until something is recorded.
    """

    def __init__(self, path: str | Path | Workspace | None = None) -> None:
        if isinstance(path, Workspace):
            path = path.path
        self.path: Path = Path(
            path or os.environ.get("LAPSEKIT_WORKSPACE") or ".lapsekit"
        ).resolve()
        self._marker = self.path / "workspace.json"
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"The workspace {self.path} is a file. Name a folder.")
        if self.exists:
            self._check_format()

    @property
    def exists(self) -> bool:
        return self._marker.exists()

    def _check_format(self) -> None:
        try:
            found = int(json.loads(self._marker.read_bytes())["format"])
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{self._marker} is damaged. Restore it from a backup.") from None
        if found > FORMAT:
            raise InputError(
                f"The workspace {self.path} has format {found}, and this lapsekit reads up to "
                f"{FORMAT}. Upgrade lapsekit."
            )

    @cached_property
    def client(self) -> MlflowClient:
        """MLflow's client on this workspace, which is created if need be."""
        import_mlflow()
        from mlflow import MlflowClient

        try:
            self.path.mkdir(parents=True, exist_ok=True)
            # Processes that open one new store together crash in MLflow's migration.
            with FileLock(self.path / "workspace.lock"):
                uri = f"sqlite:///{quote((self.path / 'mlflow.db').as_posix(), safe='/:')}"
                client = MlflowClient(uri, uri)
                if client.get_experiment_by_name(EXPERIMENT) is None:
                    client.create_experiment(EXPERIMENT, (self.path / "artifacts").as_uri())
                if not self.exists:
                    write_whole(self._marker, json.dumps({"format": FORMAT}))
        except OSError as error:
            raise InputError(
                f"The workspace {self.path} cannot be opened: {error.strerror}. "
                "Choose another with --workspace."
            ) from None
        return client

    def record(self, run: Run) -> str:
        """Store a run, and return its id. It is never left open."""
        client = self.client
        from mlflow.entities import Metric, Param

        experiment = client.get_experiment_by_name(EXPERIMENT)
        assert experiment is not None
        tags = {
            "lapsekit.kind": run.kind,
            "mlflow.parentRunId": run.parent,
            "lapsekit.error": run.error,
        }
        now = int(time.time() * 1000)
        run_id: str = client.create_run(
            experiment.experiment_id, now, {k: v[:4000] for k, v in tags.items() if v}, run.name
        ).info.run_id
        status = "KILLED"
        try:
            client.log_batch(
                run_id,
                [
                    Metric(_key(key), float(value), now, 0)
                    for key, value in run.metrics.items()
                    if value is not None and math.isfinite(value)
                ],
                [Param(_key(key), str(value)[:6000]) for key, value in run.params.items()],
            )
            with tempfile.TemporaryDirectory() as folder:
                for name, text in run.artifacts.items():
                    (Path(folder) / name).parent.mkdir(parents=True, exist_ok=True)
                    (Path(folder) / name).write_bytes(text.encode())
                client.log_artifacts(run_id, folder)
            status = "FAILED" if run.error else "FINISHED"
        finally:
            client.set_terminated(run_id, status)
        return run_id

    def artifact(self, run_id: str, name: str) -> bytes:
        with tempfile.TemporaryDirectory() as folder:
            return Path(self.client.download_artifacts(run_id, name, folder)).read_bytes()


def _key(name: str) -> str:
    """A name that MLflow takes for a parameter or a metric."""
    return re.sub(r"[^\w. -]", "_", name)[:250]


def import_mlflow() -> None:
    """Import MLflow with its telemetry off, unless the user has set that, and its chatter too."""
    os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
    import mlflow

    logging.getLogger(mlflow.__name__).setLevel(logging.WARNING)
