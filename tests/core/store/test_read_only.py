import ctypes
import os
import subprocess
import sys
from contextlib import contextmanager

import pytest

import lapsekit
from lapsekit import StorageError, governance

from governing import as_, contents, problems, raising, register, sql


@contextmanager
def bound_by_modes():
    """Root ignores modes by the capability CAP_DAC_OVERRIDE, which this thread gives up."""
    if os.geteuid():
        yield
        return
    libc = ctypes.CDLL(None)
    header, sets = (ctypes.c_uint32 * 2)(0x20080522, 0), (ctypes.c_uint32 * 6)()
    assert libc.capget(header, sets) == 0
    effective = sets[0]
    sets[0] &= ~(1 << 1)
    assert libc.capset(header, sets) == 0
    try:
        yield
    finally:
        sets[0] = effective
        libc.capset(header, sets)


@contextmanager
def read_only(folder):
    """No byte and no name may have changed when the block ends."""
    before, modes = contents(folder), {p: p.stat().st_mode for p in [folder, *folder.rglob("*")]}
    for path, mode in modes.items():
        path.chmod(mode & ~0o222)
    try:
        with bound_by_modes():
            with pytest.raises(PermissionError):
                (folder / "probe").touch()
            yield
    finally:
        for path, mode in modes.items():
            path.chmod(mode)
    assert contents(folder) == before


@pytest.mark.parametrize("older", [False, True])
def test_a_moved_read_only_workspace_can_be_read_in_every_way(folder, older_database, older, cli):
    if older:
        (folder / "mlflow.db").write_bytes(older_database)
    with read_only(folder):
        assert len(governance.inventory()) == 2
        assert governance.show("m@3")["status"] == "draft"
        assert lapsekit.load("m@champion").number == 1
        cli("audit", "checkpoint", "--out", "head.json")
        cli("audit", "verify", "--checkpoint", "head.json")
        cli("audit", "export", "m@3", "--out", "m.zip")
    assert governance.verify_archive("m.zip").passed


def test_a_write_to_it_is_refused_plainly(folder, cli):
    with read_only(folder):
        with pytest.raises(StorageError, match="is read-only"):
            register()
        assert "is read-only" in cli("models", "submit", "m@3", status=2).err
        assert "is read-only" in cli("audit", "repair", status=2).err
        client = lapsekit.Workspace().client
        with pytest.raises(Exception, match="readonly"):
            client.set_registered_model_alias("m", "champion", "3")


def test_a_crash_that_cannot_be_cleared_up_is_not_tampering_but_tampering_is(folder, monkeypatch):
    with monkeypatch.context() as patch:  # a crash between an entry and its mirror
        patch.setattr("mlflow.MlflowClient.set_model_version_tag", raising(KeyboardInterrupt()))
        with pytest.raises(KeyboardInterrupt):
            governance.retire("m@1", "Old.")
    with read_only(folder):
        assert not problems()
    sql(folder / "mlflow.db", "UPDATE model_version_tags SET value = 'x' WHERE version = 1")
    with read_only(folder):
        assert problems() == {"tag"}


def test_a_run_that_awaits_discarding_is_not_tampering(folder, monkeypatch):
    with monkeypatch.context() as patch:  # a crash before the entry
        patch.setattr("lapsekit.store.trail.Trail.append", raising(KeyboardInterrupt()))
        patch.setattr("lapsekit.store.tracking.Tracking.discard", raising(OSError()))
        with pytest.raises(KeyboardInterrupt):
            register()
    with read_only(folder):
        assert not problems()


def test_a_reader_neither_waits_for_a_writer_nor_imports_mlflow(folder):
    code = "import sys, lapsekit; lapsekit.governance.show('m'); assert 'mlflow' not in sys.modules"
    with as_("ann").writing():
        subprocess.run([sys.executable, "-c", code], check=True, timeout=60)
