"""An install, a home and a working folder that the user cannot write to."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import lapsekit

from governing import needs, register

pytestmark = pytest.mark.slow

COMMANDS = """
import json, os, sys
import lapsekit
from lapsekit.cli.main import main
assert not any(os.access(own, os.W_OK) for own in (lapsekit.__path__[0], os.environ["HOME"], "."))
for command in json.loads(sys.argv[1]):
    try:
        main(command)
    except SystemExit as stop:
        print("status", stop.code or 0)
"""


def bound_by_modes():
    """Root writes anywhere, unless it gives up that right."""
    if os.getuid():
        return []
    setpriv = needs(shutil.which("setpriv"), "util-linux")
    return [setpriv, "--bounding-set=-dac_override", "--inh-caps=-dac_override"]


def test_it_fits_draws_and_validates_and_says_why_it_has_no_key(census_file, tmp_path):
    register(path="open/workspace")
    shutil.copytree(lapsekit.__path__[0], "closed/lapsekit", ignore=lambda *_: ["__pycache__"])
    closed, report = tmp_path / "closed", tmp_path / "open/fit.html"
    commands = [
        ["fit", "level", str(census_file), "--study-end", "2024-12-31", "--out", str(report)],
        ["validate", "scaled_lapses", "--out", str(report.with_stem("checks"))],
        ["audit", "key"],
    ]
    env = {
        "HOME": str(closed),
        "PATH": os.environ["PATH"],
        "LAPSEKIT_WORKSPACE": str(tmp_path / "open/workspace"),
        "OPENBLAS_NUM_THREADS": "1",
    }
    subprocess.run(["chmod", "-R", "a-w", closed], check=True)
    try:
        ran = subprocess.run(
            [*bound_by_modes(), sys.executable, "-c", COMMANDS, json.dumps(commands)],
            cwd=closed,
            env=env,
            capture_output=True,
            text=True,
        )
    finally:
        subprocess.run(["chmod", "-R", "u+w", closed], check=True)
    statuses = [line for line in ran.stdout.splitlines() if line.startswith("status")]
    assert statuses == ["status 0", "status 0", "status 2"], ran.stderr
    assert "image/svg" in report.read_text()
    assert "cannot be made" in ran.stderr
    assert "LAPSEKIT_KEY" in ran.stderr
    assert not list(Path("closed").rglob("__pycache__"))
