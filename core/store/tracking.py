"""Everything that is asked of MLflow."""

from __future__ import annotations

import logging
import math
import os
import re
import sqlite3
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

from lapsekit.store.chain import sha256
from lapsekit.store.history import History

if TYPE_CHECKING:
    from mlflow.entities import Run as StoredRun
    from mlflow.entities.model_registry import ModelVersion

EXPERIMENT = "lapsekit"


@dataclass(frozen=True)
class Run:
    """Finished work, to be recorded. `artifacts` maps a relative path to its content.

    `about` is the registered model that it concerns, and `details` go into its audit entry.
    """

    kind: str
    name: str
    params: Mapping[str, Any] = field(default_factory=dict)
    metrics: Mapping[str, float | None] = field(default_factory=dict)
    artifacts: Mapping[str, str | bytes] = field(default_factory=dict)
    parent: str | None = None
    error: str | None = None
    about: str = ""
    details: Mapping[str, Any] = field(default_factory=dict)


def import_mlflow() -> None:
    """Import MLflow with its telemetry off, unless the user has set that, and its chatter too."""
    os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
    os.environ.setdefault("MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR", "false")
    os.environ.setdefault("MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT", "true")
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "2")
    import mlflow

    logging.getLogger(mlflow.__name__).setLevel(logging.WARNING)


def sqlite_uri(path: Path) -> str:
    return f"sqlite:///{quote(path.as_posix(), safe='/:')}"


class Tracking:
    """A server at `uri`, or else a store in `folder`. Open it under the workspace's lock."""

    def __init__(self, folder: Path, uri: str | None) -> None:
        import_mlflow()
        from mlflow import MlflowClient

        database = folder / "mlflow.db"
        root = (folder / "artifacts").as_uri()
        if not uri and not database.exists():
            _create(database)
        self.uri = uri or sqlite_uri(database)
        self.client = MlflowClient(self.uri, self.uri)
        experiment = self.client.get_experiment_by_name(EXPERIMENT)
        if experiment is None:
            self.experiment = self.client.create_experiment(EXPERIMENT, None if uri else root)
            return
        self.experiment = experiment.experiment_id
        if not uri and experiment.artifact_location != root:
            _relocate(database, self.experiment, experiment.artifact_location, root)

    def store(self, run: Run, actor: str, token: str) -> dict[str, Any]:
        """Write a run. Return it as MLflow now shows it, with the hash of each artifact."""
        from mlflow.entities import Metric, Param

        tags = {
            "lapsekit.kind": run.kind,
            "lapsekit.token": token,
            "lapsekit.error": run.error,
            "mlflow.user": actor,
            "mlflow.parentRunId": run.parent,
        }
        now, client = int(time.time() * 1000), self.client
        tags = {key: value[:4000] for key, value in tags.items() if value}
        run_id = client.create_run(self.experiment, now, tags, run.name[:250]).info.run_id
        metrics = {
            _key(k): float(v) for k, v in run.metrics.items() if v is not None and math.isfinite(v)
        }
        params = {_key(key): str(value)[:6000] for key, value in run.params.items()}
        client.log_batch(
            run_id,
            [Metric(key, value, now, 0) for key, value in metrics.items()],
            [Param(key, value) for key, value in params.items()],
        )
        with tempfile.TemporaryDirectory() as folder:
            for name, content in run.artifacts.items():
                (path := Path(folder, name)).parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(content.encode() if isinstance(content, str) else content)
            self._files(run_id).log_artifacts(folder)
        client.set_terminated(run_id, "FAILED" if run.error else "FINISHED")
        hashes = {name: sha256(content) for name, content in run.artifacts.items()}
        return {"id": run_id, **facts(client.get_run(run_id)), "artifacts": hashes}

    def _files(self, run_id: str) -> Any:
        """The client remembers a run's folder by its id, and would read a copied store's original."""
        from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

        return get_artifact_repository(
            self.client.get_run(run_id).info.artifact_uri or "", self.uri
        )

    def add_version(self, name: str, run_id: str, purpose: str) -> int:
        from mlflow import MlflowException

        with suppress(MlflowException):  # it exists already; any other fault shows in the next call
            self.client.create_registered_model(name)
        made = self.client.create_model_version(
            name, source(run_id), run_id, description=purpose or None
        )
        return int(made.version)

    def discard(self, token: str) -> None:
        """Remove a run that never reached the trail, and any version made of it."""
        for run in self.client.search_runs([self.experiment], f"tags.`lapsekit.token` = '{token}'"):
            for version in self.client.search_model_versions(f"run_id = '{run.info.run_id}'"):
                self.client.delete_model_version(version.name, version.version)
            self.client.set_terminated(run.info.run_id, "KILLED")
            self.client.delete_run(run.info.run_id)

    def mirror(self, history: History, number: int, champion: bool) -> None:
        """Show one version's standing in MLflow's registry, and the champion if that moved."""
        for key, value in history.versions[number].tags().items():
            self.client.set_model_version_tag(history.name, str(number), key, value)
        if champion and history.champion:
            self.client.set_registered_model_alias(history.name, "champion", str(history.champion))
        elif champion:
            self.client.delete_registered_model_alias(history.name, "champion")

    def artifacts(self, run_id: str, path: str = "") -> dict[str, bytes]:
        """The files of a run under `path`, by their paths in the run."""
        from mlflow import MlflowException

        with tempfile.TemporaryDirectory() as folder:
            with suppress(
                MlflowException, FileNotFoundError
            ):  # the caller knows what should be there
                self._files(run_id).download_artifacts(path, folder)
            files = (file for file in Path(folder).rglob("*") if file.is_file())
            return {file.relative_to(folder).as_posix(): file.read_bytes() for file in files}

    def runs(self) -> Iterator[StoredRun]:
        return _pages(lambda token: self.client.search_runs([self.experiment], page_token=token))

    def versions(self) -> Iterator[ModelVersion]:
        return _pages(lambda token: self.client.search_model_versions(page_token=token))

    def aliases(self) -> dict[str, dict[str, int]]:
        models = _pages(lambda token: self.client.search_registered_models(page_token=token))
        return {model.name: {k: int(v) for k, v in model.aliases.items()} for model in models}


def source(run_id: str) -> str:
    return f"runs:/{run_id}/model"


def facts(run: StoredRun) -> dict[str, Any]:
    data = run.data
    return {
        "status": run.info.status,
        "params": data.params,
        "metrics": data.metrics,
        "tags": data.tags,
    }


def _pages(search: Callable[[str | None], Any]) -> Iterator[Any]:
    page = search(None)
    yield from page
    while page.token:
        page = search(page.token)
        yield from page


def _key(name: str) -> str:
    """A name that MLflow takes for a parameter or a metric."""
    return re.sub(r"[^\w. -]", "_", name).lstrip(".")[:250]


def _create(database: Path) -> None:
    """Migrate a draft and move it into place, since a migration cut short cannot be resumed."""
    from mlflow import MlflowClient

    with tempfile.TemporaryDirectory(dir=database.parent, prefix=".draft") as folder:
        draft = Path(folder, database.name)
        MlflowClient(sqlite_uri(draft), sqlite_uri(draft)).search_registered_models()
        draft.replace(database)


def _relocate(database: Path, experiment: str, old: str, new: str) -> None:
    """MLflow keeps absolute paths and has no call to change them, so a moved store needs SQL."""
    values = {"experiment": experiment, "old": old, "new": new}
    with closing(sqlite3.connect(database, timeout=120)) as connection, connection:
        for table, column in [("experiments", "artifact_location"), ("runs", "artifact_uri")]:
            connection.execute(
                f"UPDATE {table} SET {column} = :new || substr({column}, length(:old) + 1) "
                f"WHERE experiment_id = :experiment AND substr({column}, 1, length(:old)) = :old",
                values,
            )
