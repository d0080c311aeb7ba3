"""The store under a simulation of those systems' rules for files. It is not run on them."""

import errno
import os
import shutil
import unicodedata
from contextlib import suppress
from pathlib import Path, PureWindowsPath

import pytest
import sqlalchemy as sa

import lapsekit
from lapsekit import InputError, governance
from lapsekit.governance.repairing import repair
from lapsekit.store import tracking
from lapsekit.store.mirror_file import sqlite_uri
from lapsekit.store.tracking import Run, _create

from governing import approved, as_, problems, register


def open_files():
    for handle in Path("/proc/self/fd").iterdir():
        with suppress(FileNotFoundError):
            yield handle.readlink()


@pytest.fixture
def windows(monkeypatch):
    """Nothing open is renamed or deleted, no folder is opened, and only a writer forces a file."""
    if not Path("/proc/self/fd").exists():
        pytest.skip("The simulation needs Linux.")
    import fcntl

    def unless_open(call):
        def guarded(*paths, **options):
            # filelock probes the disk in a way of its own for each system.
            for path in (path for path in paths if ".filelock-probe" not in str(path)):
                if any(file.is_relative_to(Path(path).absolute()) for file in open_files()):
                    raise PermissionError(errno.EACCES, "In use by another process", str(path))
            return call(*paths, **options)

        return guarded

    def open_file(path, *arguments, call=os.open, **options):
        if Path(path).is_dir():
            raise PermissionError(errno.EACCES, "Permission denied", str(path))
        return call(path, *arguments, **options)

    def force(handle, call=os.fsync):
        if fcntl.fcntl(handle, fcntl.F_GETFL) & os.O_ACCMODE == os.O_RDONLY:
            raise OSError(errno.EBADF, "Bad file descriptor")
        call(handle)

    def remove_tree(path, *_, **__):
        for each in sorted(Path(path).rglob("*"), reverse=True):
            (each.rmdir if each.is_dir() else each.unlink)()
        Path(path).rmdir()

    for name in ("rename", "replace", "unlink", "remove", "rmdir"):
        monkeypatch.setattr(os, name, unless_open(getattr(os, name)))
    monkeypatch.setattr(os, "open", open_file)
    monkeypatch.setattr(os, "fsync", force)
    monkeypatch.setattr(shutil, "rmtree", remove_tree)


@pytest.mark.slow
def test_a_workspace_is_made_used_and_moved_with_no_file_left_open(windows, monkeypatch):
    monkeypatch.setattr(tracking, "_create", _create)  # the real one, which other tests skip
    approved("Prüfung 100% #1")
    workspace = as_("ann", "Prüfung 100% #1")
    assert workspace.client.get_model_version_by_alias("m", "champion").version == 1
    assert not problems(workspace=workspace)
    workspace.path.rename("moved")
    assert not problems(workspace="moved")


@pytest.mark.slow
def test_a_database_is_migrated_and_repaired_under_those_rules(folder, older_database, windows):
    (folder / "mlflow.db").write_bytes(older_database)
    with (folder / "mlflow.db").open("rb"):  # as `lapsekit ui` has it
        assert register().number == 4
    (folder / "mlflow.db").write_bytes(b"ruined" * 1000)
    assert repair().passed


@pytest.mark.parametrize("path", [r"C:\Users\Zoë A\50% #1\mlflow.db", r"\\host\share\w\mlflow.db"])
def test_a_windows_path_survives_the_address(path):
    address = sa.make_url(sqlite_uri(PureWindowsPath(path)) + "?timeout=20")
    assert PureWindowsPath(address.database) == PureWindowsPath(path)


def test_litter_is_passed_over_and_a_real_change_is_not(folder):
    for place in [folder, *filter(Path.is_dir, folder.rglob("*"))]:
        for name in (".DS_Store", "Thumbs.db", "Desktop.ini", "._state.json"):
            (place / name).write_bytes(b"\0")
    assert not problems()
    run = folder / "artifacts" / lapsekit.load("m@1").run_id / "artifacts"
    for name in ("._hidden/added.py", "Thumbs.db.py", "SUMMARY.json"):
        (run / name).parent.mkdir(exist_ok=True)
        (run / name).write_text("x")
        assert [name in p.message for p in governance.verify().problems] == [True]
        (run / name).unlink()


def test_a_recorded_file_is_checked_however_it_is_named_or_respelt(folder):
    entry = as_("ann").record(Run("study", "s", artifacts={"données.csv": "1", "._a": "2"}))
    run = folder / "artifacts" / entry.details["run"]["id"] / "artifacts"
    (run / "données.csv").rename(run / unicodedata.normalize("NFD", "données.csv"))  # as HFS+ does
    assert not problems()
    assert as_("ann").artifacts(entry) == {"données.csv": b"1", "._a": b"2"}
    (run / "._a").write_text("3")
    assert problems() == {"artifact"}


def test_files_whose_names_differ_only_in_case_are_refused(folder):
    with pytest.raises(InputError, match="one file on Windows and macOS"):
        as_("ann").record(Run("study", "s", artifacts={"glm/a.json": "1", "GLM/a.json": "2"}))
