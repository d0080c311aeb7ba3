import gc
import json
import os
import sys
from dataclasses import dataclass
from pathlib import Path

# The tests run in parallel already.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("LOKY_MAX_CPU_COUNT", "1")  # a stated number of workers still starts

import pytest
from hypothesis import settings

import lapsekit
from lapsekit.basics import parallel
from lapsekit.cli.main import main
from lapsekit.store import tracking

settings.register_profile(
    "lapsekit", derandomize=True, deadline=None, database=None, max_examples=40
)
settings.load_profile("lapsekit")

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A test of public data is slow. The longest come first, so that no core is left alone with one."""
    for item in items:
        if "shared" in item.fixturenames:
            item.add_marker(pytest.mark.slow)
    items.sort(key=lambda item: item.path.name not in ("test_packaging.py", "test_docs.py"))


def pytest_collection_finish():
    """Searching the libraries' lasting objects for garbage would take a good part of the run."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session")
def shared():
    """The path of a public file beside the checkout."""

    def find(name):
        path = SHARED / (name if "/" in name else f"data/{name}")
        if not path.exists():
            stop = pytest.fail if os.environ.get("LAPSEKIT_REQUIRE_DATA") else pytest.skip
            stop(f"../shared/{path.relative_to(SHARED)} is missing: docs/testing.md has its source")
        return path

    return find


@pytest.fixture(scope="session")
def us_all_rows(shared):
    return lapsekit.read(shared("us_whole_life.csv"), duration_unit="quarters")


@pytest.fixture(scope="session")
def us(shared):
    return lapsekit.read(
        shared("us_whole_life.csv"), duration_unit="quarters", study_end="2008-12-31"
    )


@pytest.fixture(scope="session")
def soa(shared):
    return lapsekit.read(shared("soa_post_level_term.csv.gz"))


@pytest.fixture(scope="session")
def synthetic():
    return lapsekit.read(lapsekit.synthetic_census(5000, years=7), study_end="2024-12-31")


@pytest.fixture(scope="session")
def census_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("data") / "policies.csv"
    lapsekit.synthetic_census(3000, years=5).to_csv(path, index=False)
    return path


@pytest.fixture(scope="session", autouse=True)
def _migrate_once():
    """MLflow takes seconds to make an empty database, so later workspaces copy the first."""
    made = []

    def create(database, migrate=tracking._create):
        if not made:
            migrate(database)
            made.append(database.read_bytes())
        else:
            database.write_bytes(made[0])

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tracking, "_create", create)
        yield


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    """Each test has its own working folder, and so its own default workspace."""
    monkeypatch.chdir(tmp_path)
    places = ("LAPSEKIT_", "MLFLOW_TRACKING", "MLFLOW_REGISTRY")
    for name in [name for name in os.environ if name.startswith(places)]:
        if name != "LAPSEKIT_REQUIRE_DATA":
            monkeypatch.delenv(name)
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path.with_name(f"{tmp_path.name}-settings")))
    yield
    if mlflow := sys.modules.get("mlflow"):  # it keeps this for the whole process
        mlflow.set_tracking_uri(None)


@dataclass
class Ran:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capsys):
    """Run the command line in this process, and insist on an exit status."""

    def run(*arguments, status=0):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        ran = Ran(stop.value.code or 0, *capsys.readouterr())
        assert ran.status == status, ran.err + ran.out
        return ran

    return run


@pytest.fixture
def own_plugins(monkeypatch):
    """Plugins that the test loads or blocks are forgotten after it."""
    monkeypatch.setattr(parallel, "_PREPARATIONS", {})
    lapsekit.installed.cache_clear()
    yield
    lapsekit.installed.cache_clear()
