"""Numbered versions of fitted models, in MLflow's model registry."""

import json
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lapsekit.contract.forecast import Forecast
from lapsekit.contract.model import FittedModel, Model
from lapsekit.contract.scenario import Scenario
from lapsekit.data.experience import Experience
from lapsekit.errors import InputError
from lapsekit.extension.discovery import NAME, installed
from lapsekit.settings import unknown
from lapsekit.store.provenance import fit_record, fit_run
from lapsekit.store.workspace import Workspace


@dataclass(frozen=True, repr=False)
class Version:
    """A registered fit, and the `record` of what it was made from."""

    name: str
    number: int
    run_id: str
    fitted: FittedModel
    record: dict[str, Any]

    @property
    def ref(self) -> str:
        return f"{self.name}@{self.number}"

    def forecast(self, scenario: Scenario | None = None, **changes: Any) -> Forecast:
        """The fitted model's forecast, by default with the seed of its record."""
        scenario = scenario or Scenario()
        if "seed" not in scenario.model_fields_set:
            scenario = scenario.updated(seed=self.record["seed"])
        return self.fitted.forecast(scenario, **changes)

    def summary(self) -> dict[str, Any]:
        """The version and its parameters, ready for JSON."""
        return {
            "name": self.name,
            "version": self.number,
            "model": self.record["model"],
            "run_id": self.run_id,
            **self.fitted.summary(),
            "data": self.record["data"],
        }

    def __repr__(self) -> str:
        return f"{self.ref}: {self.fitted!r}"


def configured(model: str | Model, experience: Experience, **settings: Any) -> Model:
    """A model by name, with the study's settings for it and then the given ones."""
    if isinstance(model, Model):
        return model
    stated = experience.origin.study.models
    for name in stated:
        installed().models[name]  # a misspelt table of settings must not pass unnoticed
    model_class = installed().models[model]
    try:
        return model_class(**stated.get(model, {}) | settings)
    except InputError as error:
        raise InputError(f"Model '{model}': {error}") from None


def fit(
    model: str | Model,
    experience: Experience,
    *,
    name: str | None = None,
    workspace: Workspace | str | Path | None = None,
) -> Version:
    """Fit a model and register the next version of `name`, by default the model's own."""
    model, workspace = configured(model, experience), Workspace(workspace)
    name = model.name if name is None else name
    if not NAME.fullmatch(name):
        raise InputError(
            f"{name!r} cannot name a model. Start with a letter, and use up to 64 letters, "
            "digits, _ and -."
        )
    experience.require(model.needs)
    fitted, record = model.fit(experience), fit_record(model, experience)
    run_id = workspace.record(fit_run(name, record, fitted))
    from mlflow import MlflowException

    with suppress(MlflowException):  # it exists already; any other fault shows in the next call
        workspace.client.create_registered_model(name)
    version = workspace.client.create_model_version(name, f"runs:/{run_id}/model", run_id)
    return Version(name, int(version.version), run_id, fitted, record)


def load(ref: str, workspace: Workspace | str | Path | None = None) -> Version:
    """The version `NAME@3`, or `NAME@latest`."""
    workspace = Workspace(workspace)
    name, _, which = ref.partition("@")
    if not workspace.exists:
        raise InputError(
            f"There is no workspace at {workspace.path}. Fit a model first, or give --workspace."
        )
    names = [model.name for model in workspace.client.search_registered_models(max_results=1000)]
    if name not in names:
        raise InputError(unknown("registered model", name, names))
    found = workspace.client.search_model_versions(f"name = '{name}'")
    versions = {str(v.version): v for v in sorted(found, key=lambda v: int(v.version))}
    which = next(reversed(versions), "") if which == "latest" else which
    if which not in versions:
        raise InputError(unknown("version", ref, [f"{name}@{v}" for v in [*versions, "latest"]]))
    run_id = versions[which].run_id
    assert run_id is not None
    record = json.loads(workspace.artifact(run_id, "model/record.json"))
    state = workspace.artifact(run_id, "model/state.json")
    fitted = installed().models[record["model"]].fitted.from_json(state)
    return Version(name, int(which), run_id, fitted, record)


def resolve(
    ref: str, settings: dict[str, Any], workspace: Workspace | str | Path | None = None
) -> Version | FittedModel:
    """A registered version, or a model built from given parameters."""
    if "@" in ref:
        if settings:
            raise InputError(
                f"{ref} is fitted already, so it takes no settings. Fit a new version."
            )
        return load(ref, workspace)
    if ref not in installed().models:
        hint = unknown("model", ref, installed().models)
        raise InputError(f"{hint} For a registered version, write {ref}@latest.")
    return installed().models[ref](**settings).given()
