"""A short command imports only what it uses, since imports are most of its time."""

import json
import subprocess
import sys

import pytest

import lapsekit

pytestmark = pytest.mark.slow

SLOW = ("mlflow", "matplotlib", "numba", "scipy.stats", "statsmodels", "lifelines", "pandera")
CODE = """
import contextlib, json, sys
from lapsekit.cli.main import main

loaded = []
for words in sys.argv[1:]:
    with contextlib.redirect_stdout(sys.stderr):
        try:
            main(words.split())
        except SystemExit as stop:
            assert not stop.code
    loaded.append(list(sys.modules))
print(json.dumps(loaded))
"""


def test_reading_a_version_loads_its_own_plugin_and_no_slow_library():
    census = lapsekit.read(lapsekit.synthetic_census(400), study_end="2024-12-31")
    lapsekit.fit("glm", census, name="m")
    words = [sys.executable, "-c", CODE, "models show m@1", "forecast m@1"]
    ran = subprocess.run(words, capture_output=True, text=True, timeout=120)
    assert ran.returncode == 0, ran.stderr
    shown, forecast = map(set, json.loads(ran.stdout))
    assert not shown & {*SLOW, "scipy", "lapsekit.contract"}
    assert not forecast & set(SLOW)
    methods = {name for name in forecast - shown if name.startswith("lapsekit.plugins.")}
    assert {name.split(".")[2] for name in methods} == {"glm"}
