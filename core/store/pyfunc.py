"""A registered version as an MLflow pyfunc model, with JSON for its data."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from lapsekit.contract.model import FittedModel
from lapsekit.contract.scenario import Scenario
from lapsekit.extension.discovery import installed
from lapsekit.store.tracking import import_mlflow


def flavour(record: dict[str, Any]) -> dict[str, str]:
    """The files that make `model/` loadable by `mlflow.pyfunc.load_model`."""
    import_mlflow()
    from mlflow import models, pyfunc

    model = models.Model()
    pyfunc.add_to_model(model, loader_module=__name__, data="data")
    plugin = record["plugin"]
    packages = {"lapsekit": record["versions"]["lapsekit"], plugin["package"]: plugin["version"]}
    return {
        "model/MLmodel": model.to_yaml(),
        "model/requirements.txt": "".join(
            f"{p}=={version}\n" for p, version in packages.items() if p
        ),
    }


@dataclass(frozen=True)
class _Forecaster:
    fitted: FittedModel
    seed: int

    def predict(self, model_input: Any, params: dict[str, Any] | None = None) -> pd.DataFrame:
        """A row of figures for each row of scenario settings, which may include a `level`."""
        figures = []
        for row in pd.DataFrame(model_input).to_dict("records"):
            asked = {str(key): value for key, value in row.items() if pd.notna(value)}
            level = asked.pop("level", 0.995)
            figures.append(
                self.fitted.forecast(Scenario(**{"seed": self.seed} | asked)).summary(level)
            )
        return pd.DataFrame(figures, columns=["mean", "var", "tvar", "implied_mass_lapse"])


def _load_pyfunc(path: str) -> _Forecaster:
    """MLflow calls this by the module's name, which is stored with every version."""
    record = json.loads(Path(path, "record.json").read_bytes())
    state = Path(path, "state.json").read_bytes()
    return _Forecaster(installed().models[record["model"]].fitted.from_json(state), record["seed"])
