import os
import subprocess
import sys
from pathlib import Path

import pytest

import lapsekit
from lapsekit import InputError


@pytest.mark.slow
def test_versions_are_numbered_recorded_and_load_as_they_were(synthetic):
    place = Path("a b%20#?é")
    first, second = (lapsekit.fit("glm", synthetic, name="best", workspace=place) for _ in "12")
    assert (first.ref, second.ref, lapsekit.load("best@latest", place).number) == (
        "best@1",
        "best@2",
        2,
    )
    assert lapsekit.load("best@1", place).forecast().summary() == first.forecast().summary()
    run = lapsekit.Workspace(place).client.get_run(first.run_id)
    assert run.info.status == "FINISHED"
    assert run.data.params["data.fingerprint"] == synthetic.fingerprint
    assert {"seed", "setting.formula", "version.numpy"} <= set(run.data.params)
    assert list(Path().iterdir()) == [place]
    with pytest.raises(InputError, match="best@1, best@2"):
        lapsekit.load("best@7", place)


def test_a_refused_fit_creates_nothing(synthetic):
    with pytest.raises(InputError, match="cannot name a model"):
        lapsekit.fit("glm", synthetic, name="../x")
    assert not list(Path().iterdir())


def test_a_later_format_is_refused():
    Path("w").mkdir()
    Path("w/workspace.json").write_text('{"format": 99}')
    with pytest.raises(InputError, match="Upgrade lapsekit"):
        lapsekit.Workspace("w")


@pytest.mark.slow
def test_telemetry_is_off_outside_ci_and_pytest():
    code = (
        "import lapsekit.store.tracking as w; w.import_mlflow(); "
        "from mlflow.telemetry.utils import is_telemetry_disabled as off; print(off())"
    )
    clean = {"PATH": os.environ["PATH"]}
    ran = subprocess.run([sys.executable, "-c", code], env=clean, capture_output=True, text=True)
    assert ran.stdout.strip() == "True", ran.stderr
