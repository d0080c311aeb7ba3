"""A version as an MLflow model: its environment, loading it, and serving it."""

import json
import os
import shutil
import sys
import urllib.error
import urllib.request
from importlib import metadata
from pathlib import Path

import pandas as pd
import pytest

import lapsekit
from lapsekit import InputError, governance
from lapsekit.extension.catalogue import Plugin
from lapsekit.store.pyfunc import flavour
from lapsekit.store.tracking import import_mlflow
from lapsekit.validation.scaffold import new_plugin

from governing import fetch, free_port, register, serving
from making import series

FIGURES = ("mean", "var", "tvar", "implied_mass_lapse")


def loaded(uri, workspace=None):
    import_mlflow()
    import mlflow

    mlflow.set_tracking_uri(lapsekit.Workspace(workspace).tracking_uri)
    return mlflow.pyfunc.load_model(uri)


def figures(version, level=0.995, **scenario):
    summary = version.forecast(**scenario).summary(level)
    return {key: summary[key] for key in FIGURES}


def pins(record):
    return set(flavour(record)["model/requirements.txt"].split())


def pinned(*packages):
    return {f"{name}=={metadata.version(name)}" for name in packages}


@pytest.mark.slow
def test_mlflow_serves_the_figures_of_the_version(synthetic, monkeypatch):
    version, port = lapsekit.fit("glm", synthetic, name="m"), free_port()
    monkeypatch.setenv("MLFLOW_TRACKING_URI", lapsekit.Workspace().tracking_uri)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    command = ["mlflow", "models", "serve", "-m", "models:/m/1", "--env-manager", "local"]
    category, levels = next(iter(version.fitted.segments().items()))
    rows = [
        {},
        {"horizon": 2, "level": 0.99, "seed": 7},
        {"segment": [category, next(iter(levels))]},
        {"mass_lapse": 0.4, "policies": 500},
    ]

    def answer(body):
        kind = {"Content-Type": "application/json"}
        request = urllib.request.Request(f"{url}/invocations", json.dumps(body).encode(), kind)
        return json.loads(fetch(request), parse_constant=pytest.fail)["predictions"]

    with serving([*command, "--host", "127.0.0.1", "--port", str(port)], port) as url:
        for body, message in [
            ({"dataframe_records": [{"horizn": 1}]}, "Row 1: There is no setting 'horizn'"),
            ({"dataframe_records": [{}, {"level": 99.5}]}, "Row 2: Setting 'level'"),
            ({"dataframe_records": [{"portfolio": "policies.csv"}]}, "a list of rows"),
            ({"inputs": [1, 2]}, "There is no setting '0'"),
            ({"inputs": "next year"}, "a row for each forecast"),
        ]:
            with pytest.raises(urllib.error.HTTPError) as refused:
                answer(body)
            assert refused.value.code == 400
            assert message in json.load(refused.value)["message"]
        assert answer({"dataframe_records": rows}) == [figures(version, **row) for row in rows]
        assert answer({"dataframe_records": [{}]}) == [figures(version)]
        assert answer({"inputs": {"horizon": [2]}}) == [figures(version, horizon=2)]
    assert governance.verify().passed


def test_a_request_may_hold_a_portfolio_and_a_market_path():
    version = register()
    portfolio = [{"duration": 1.5, "count": 700}, {"duration": 4.0, "count": 300}]
    market = [{"date": "2030-12-31", "rate": 0.03}]
    model = loaded("models:/m/1")
    answer = model.predict([{"portfolio": portfolio, "market": market}])
    assert answer.to_dict("records") == [figures(version, portfolio=pd.DataFrame(portfolio))]
    with pytest.raises(InputError, match="duration"):
        model.predict([{"portfolio": [{"count": 3}]}])
    with pytest.raises(lapsekit.Unsupported, match="Row 1"):
        model.predict([{"by_amount": True}])


def test_the_environment_is_one_that_mlflow_reads():
    from mlflow.utils.environment import _PythonEnv

    version = register()
    flavor = loaded("models:/m/1").metadata.flavors["python_function"]
    [folder] = Path(".lapsekit").glob("artifacts/*/artifacts/model")
    conda = _PythonEnv.from_conda_yaml(folder / flavor["env"]["conda"])
    virtual = _PythonEnv.from_yaml(folder / flavor["env"]["virtualenv"])
    assert conda.python == virtual.python == version.record["versions"]["python"]
    assert virtual.dependencies == ["-r requirements.txt"]
    assert set(conda.dependencies) == set((folder / "requirements.txt").read_text().split())
    assert set(conda.dependencies) >= pinned(
        "lapsekit", "mlflow", "numpy", "scipy", "numba", "skops"
    )


@pytest.mark.usefixtures("own_plugins")
def test_the_package_of_a_model_within_another_is_pinned_with_what_it_needs():
    record = lapsekit.fit("glm_level", series([200] * 16)).record
    assert not pins(record) & pinned("glum", "tabmat")
    lapsekit.installed().models.plugin_of["glm"] = Plugin("g", "glum", metadata.version("glum"))
    assert pins(record) >= pinned("glum", "tabmat")


@pytest.mark.slow
@pytest.mark.usefixtures("own_plugins")
def test_a_version_from_a_plain_file_loads_once_that_file_is_named(monkeypatch):
    mine = new_plugin("mine.py")
    mine.write_text(f"import yaml\n{mine.read_text()}")
    lapsekit.load_plugin(mine)
    version = lapsekit.fit("mine", series([200] * 16))
    lapsekit.installed.cache_clear()
    with pytest.raises(InputError, match=r"mine\.py.*never run unasked.*LAPSEKIT_SERVE_PLUGINS"):
        loaded("models:/mine/1")
    monkeypatch.setenv("LAPSEKIT_SERVE_PLUGINS", str(mine))
    assert loaded("models:/mine/1").predict([{}]).to_dict("records") == [figures(version)]
    assert pins(version.record) >= pinned("pyyaml")
    mine.write_text(mine.read_text().replace("return self.rate", "return 2 * self.rate"))
    with pytest.raises(InputError, match=r"mine\.py has changed"):
        loaded("models:/mine/1")


@pytest.mark.usefixtures("own_plugins")
def test_a_version_of_the_release_loads_and_warns_or_names_what_it_lacks():
    shutil.unpack_archive(Path(__file__).parents[2] / "fixtures" / "workspace-1.zip")
    with pytest.warns(lapsekit.LapsekitWarning, match="has since been corrected"):
        model = loaded("models:/fine_gray/1", "workspace")
    version = lapsekit.load("fine_gray@1", "workspace")
    assert model.predict({"horizon": [1]}).to_dict("records") == [figures(version)]
    lapsekit.installed().block("competing_risks")
    with pytest.raises(InputError, match=r"not installed\. Add lapsekit"):
        loaded("models:/fine_gray/1", "workspace")
