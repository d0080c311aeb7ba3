import shutil

import pytest

from governing import approved, register


@pytest.fixture(scope="session")
def template(tmp_path_factory):
    """Entries 1 to 4 take m@1 to champion, and entry 5 registers m@2."""
    path = tmp_path_factory.mktemp("template") / "workspace"
    approved(path, purpose="Best estimate")
    register(lapses=206, path=path)
    return path


@pytest.fixture
def stocked(template, tmp_path):
    """A copy as the default workspace, which is therefore also a moved one."""
    return shutil.copytree(template, tmp_path / ".lapsekit")
