import shutil

import pytest

from governing import approved, fail_to_register, register


@pytest.fixture(scope="session")
def with_a_gap(tmp_path_factory):
    path = tmp_path_factory.mktemp("gap") / "workspace"
    approved(path, purpose="Best estimate")
    fail_to_register(path=path)
    assert register(lapses=206, path=path).number == 3
    return path


@pytest.fixture
def folder(with_a_gap, tmp_path):
    """The default workspace, a moved one: m@1 is champion, 2 was skipped, and m@3 is a draft."""
    return shutil.copytree(with_a_gap, tmp_path / ".lapsekit")


@pytest.fixture(scope="session")
def older_database(with_a_gap, tmp_path_factory):
    """Its mlflow.db, taken back by MLflow's own scripts to before its latest tables."""
    from alembic import command
    from mlflow.store.db.utils import _get_alembic_config

    path = shutil.copy(with_a_gap / "mlflow.db", tmp_path_factory.mktemp("older") / "mlflow.db")
    command.downgrade(_get_alembic_config(f"sqlite:///{path}"), "dc11669786a5")
    return path.read_bytes()
