"""The built wheel and outside plugins, in an environment of their own."""

import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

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
    only = ("--frozen", "--no-dev", "--no-install-project", "--no-compile-bytecode")
    run(uv, "sync", *only, cwd=copy, env=alone)
    run(uv, "pip", "install", "--python", "env", "pip")
    run("env/bin/pip", "install", "--no-deps", *copy.glob("dist/*.whl"))
    run("env/bin/pip", "check")
    return Path("env/bin").resolve()


def installing(page):
    """The block of a page that installs a plugin."""
    return re.search(
        r"```sh\n(lapsekit new-plugin \w+\n.*?)```", (ROOT / page).read_text(), re.DOTALL
    )[1]


def test_the_wheel_runs_the_demo_and_takes_new_plugins(monkeypatch):
    monkeypatch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)
    uv = shutil.which("uv") or os.environ.get("UV") or pytest.skip("This test needs uv.")
    tools = clean_environment(uv)
    lapsekit = tools / "lapsekit"
    path = {**os.environ, "PATH": f"{tools}{os.pathsep}{os.environ['PATH']}"}
    assert "Passed" in run("sh", "-ec", installing("docs/plugins.md"), env=path).stdout
    run(lapsekit, "new-plugin", "faulty")
    assert len(Path("mine/src/lapsekit_mine/model.py").read_text().splitlines()) <= 15
    Path("faulty/src/lapsekit_faulty/__init__.py").write_text("raise ImportError('no such thing')")
    shutil.copytree(ROOT / "examples/credibility", "credibility")
    run(uv, "pip", "install", "--python", "env", "--no-deps", "./faulty", "./credibility")

    listed = run(lapsekit, "plugins", "--json")
    assert {"mine", "credibility", "glm"} <= {
        m["name"] for m in json.loads(listed.stdout)["models"]
    }
    assert "Plugin 'faulty'" in listed.stderr
    assert json.loads(run(lapsekit, "validate", "macro_glm", "--json").stdout)["passed"]
    assert "no such thing" in run(lapsekit, "validate", "faulty", status=1).stdout
    own_tests = run(tools / "pytest", "-v", "credibility").stdout
    for check in ("blend_lies_between", "credibility_as_anova", "golden_snapshot"):
        assert f"{check}] PASSED" in own_tests
    assert "truth_steady] PASSED" in own_tests
    assert " passed" in run(tools / "pytest", "mine", "-k", "contract").stdout
    demo = run(lapsekit, "demo")
    assert "Skipped" not in demo.stdout
    assert "Under yield_pct +2 points" in demo.stdout
    assert "Fitting" in demo.stderr
    assert "synthetic" in demo.stdout
    assert "synthetic" in Path("lapsekit-demo.html").read_text()
    for name in ("mine", "credibility", "contagion", "macro_glm", "blend"):
        assert re.search(rf"^ ?{name}(_level)?( +\(?[0-9.]+%\)?){{4}}", demo.stdout, re.MULTILINE)
