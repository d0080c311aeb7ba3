"""The built wheel and outside plugins, in an environment of their own."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
SOURCES = ("core", "plugins", "validation", "cli")


def run(*command, status=0, **options):
    ran = subprocess.run([str(part) for part in command], capture_output=True, text=True, **options)
    assert ran.returncode == status, ran.stdout + ran.stderr
    return ran


def clean_environment(uv):
    """A new environment with the locked dependencies, and the wheel built from a copy."""
    copy = Path("copy").resolve()
    for folder in SOURCES:
        shutil.copytree(ROOT / folder, copy / folder)
    for file in ("pyproject.toml", "uv.lock", "README.md"):
        shutil.copy(ROOT / file, copy)
    run(uv, "build", "--wheel", cwd=copy)
    alone = {**os.environ, "UV_PROJECT_ENVIRONMENT": str(Path("env").resolve())}
    run(uv, "sync", "--frozen", "--no-dev", "--no-install-project", cwd=copy, env=alone)
    run(uv, "pip", "install", "--python", "env", "--no-deps", *copy.glob("dist/*.whl"))
    return Path("env/bin").resolve()


def test_a_new_plugin_is_listed_validated_and_ranked(census_file):
    uv = shutil.which("uv") or os.environ.get("UV") or pytest.skip("This test needs uv.")
    tools = clean_environment(uv)
    lapsekit = tools / "lapsekit"
    for name in ("my-model", "faulty"):
        run(lapsekit, "new-plugin", name)
    assert len(Path("my-model/src/lapsekit_my_model/model.py").read_text().splitlines()) <= 50
    Path("faulty/src/lapsekit_faulty/__init__.py").write_text("raise ImportError('no such thing')")
    shutil.copytree(ROOT / "examples/credibility", "credibility")
    run(
        uv,
        "pip",
        "install",
        "--python",
        "env",
        "--no-deps",
        "./my-model",
        "./faulty",
        "./credibility",
    )

    listed = run(lapsekit, "plugins", "--json")
    assert {"my-model", "credibility", "glm"} <= {
        m["name"] for m in json.loads(listed.stdout)["models"]
    }
    assert "Plugin 'faulty'" in listed.stderr
    assert json.loads(run(lapsekit, "validate", "my-model", "--json").stdout)["passed"]
    assert "no such thing" in run(lapsekit, "validate", "faulty", status=1).stdout
    own_tests = run(tools / "pytest", "-v", "credibility").stdout
    for check in ("blend_lies_between", "credibility_as_anova", "golden_snapshot"):
        assert f"{check}] PASSED" in own_tests
    assert " passed" in run(tools / "pytest", "my-model", "-k", "contract").stdout
    models = ("--model", "my-model", "--model", "credibility", "--model", "glm")
    ranked = json.loads(run(lapsekit, "compare", census_file, *models, "--json").stdout)["models"]
    assert [model["backtest"]["crps"] > 0 for model in ranked] == [True] * 3
