"""Upgrades of MLflow, locks, the disk, and a process that outlives its workspace."""

import os
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import sqlalchemy as sa

import lapsekit
from lapsekit import InputError, StorageError, governance
from lapsekit.store.tracking import Run, Tracking
from lapsekit.store.trail import Trail

from governing import approved, as_, contents, problems, pyfunc_mean, register, sql


@pytest.mark.slow
def test_ctrl_c_in_a_migration_leaves_the_database_as_it_was(folder, older_database):
    def press(connection, cursor, statement, *_):
        if statement.startswith("UPDATE alembic_version"):
            raise KeyboardInterrupt

    (folder / "mlflow.db").write_bytes(older_database)
    before = contents(folder)
    sa.event.listen(sa.Engine, "before_cursor_execute", press)
    try:
        with pytest.raises(KeyboardInterrupt):
            governance.verify()
    finally:
        sa.event.remove(sa.Engine, "before_cursor_execute", press)
    assert contents(folder) == before
    (folder / "mlflow.db.draft").write_text("What a kill would leave.")
    assert register().number == 4
    assert not problems()
    assert not list(folder.glob("*draft*"))


def test_a_database_of_a_later_mlflow_is_named_and_left_alone(folder):
    sql(folder / "mlflow.db", "UPDATE alembic_version SET version_num = 'later'")
    before = contents(folder)
    for act in (register, governance.verify):
        with pytest.raises(StorageError, match="written by a later MLflow"):
            act()
    assert lapsekit.load("m@champion").number == 1
    assert contents(folder) == before


@pytest.mark.slow
def test_a_notebook_outlives_its_workspace(folder):
    workspace = as_("ann")
    first = pyfunc_mean(workspace)
    shutil.copytree(folder, "backup")
    assert register().number == 4
    shutil.rmtree(folder)
    with pytest.raises(InputError, match="no workspace"):
        governance.log(workspace=workspace)
    anew = approved(lapses=300)
    assert anew.number == 1
    assert pyfunc_mean(workspace) == anew.forecast().mean != first
    assert not problems(workspace=workspace)
    shutil.rmtree(folder)
    shutil.move("backup", folder)
    governance.submit("m@3", workspace=workspace)
    assert not problems(workspace=workspace)


def test_a_lost_trail_is_not_replaced_by_an_empty_one(folder):
    (folder / "trail.db").unlink()
    for act in (register, governance.log):
        with pytest.raises(StorageError, match="restore it from a backup"):
            act()
    assert not (folder / "trail.db").exists()


def test_artifacts_and_their_folders_are_forced_to_disk_before_the_entry(folder, monkeypatch):
    forced, by_then = set(), set()

    def force(handle, call=os.fsync):
        forced.add(os.fstat(handle).st_ino)
        call(handle)

    def append(*arguments, call=Trail.append):
        by_then.update(forced)
        return call(*arguments)

    monkeypatch.setattr(os, "fsync", force)
    monkeypatch.setattr(Trail, "append", append)
    run = folder / "artifacts" / register().run_id
    assert {path.stat().st_ino for path in [folder, run.parent, run, *run.rglob("*")]} <= by_then


def test_a_migration_is_forced_to_disk_once_and_a_record_at_every_step(
    folder, older_database, monkeypatch
):
    modes, forced = set(), []

    def note(connection):
        mode = connection.connection.driver_connection.execute("PRAGMA synchronous").fetchone()[0]
        modes.add((Path(connection.engine.url.database).name, mode > 0))

    def force(handle, call=os.fsync):
        if (draft := folder / "mlflow.db.draft").exists():
            forced.append(os.fstat(handle).st_ino == draft.stat().st_ino)
        call(handle)

    (folder / "mlflow.db").write_bytes(older_database)
    monkeypatch.setattr(os, "fsync", force)
    sa.event.listen(sa.Engine, "commit", note)
    try:
        as_("ann").record(Run("fit", "one"))
    finally:
        sa.event.remove(sa.Engine, "commit", note)
    assert modes == {("mlflow.db.draft", False), ("mlflow.db", True), ("trail.db", True)}
    assert forced == [True]


def test_runs_under_one_lock_share_one_opening_of_mlflow(folder, monkeypatch):
    workspace, calls = as_("ann"), []

    def counted(owner, name):
        call = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *given: (calls.append(name), call(*given))[1])

    for owner, name in [(Tracking, "in_folder"), (Tracking, "experiment_id"), (Trail, "note")]:
        counted(owner, name)
    with workspace.writing():
        entries = [workspace.record(Run("fit", name)) for name in "abc"]
    assert sorted(calls) == ["experiment_id", "in_folder", *["note"] * 3]
    assert workspace.trail.notes()["mirrored"] == str(entries[-1].seq)
    assert not problems()


def test_a_wait_for_the_lock_names_its_holder_and_ends(folder, monkeypatch):
    monkeypatch.setenv("LAPSEKIT_LOCK_TIMEOUT", "0")
    workspace = as_("Zoë")
    with ThreadPoolExecutor() as pool, workspace.writing():
        for other, holder in [(as_("bob"), "Zoë"), (workspace, "another thread of Zoë")]:
            waiting = pool.submit(governance.submit, "m@3", workspace=other)
            with pytest.raises(StorageError, match=rf"by {holder} \(process {os.getpid()} on "):
                waiting.result(timeout=20)
    assert not Path(folder, "workspace.holder").exists()
    monkeypatch.setenv("LAPSEKIT_LOCK_TIMEOUT", "soon")
    with pytest.raises(InputError, match="LAPSEKIT_LOCK_TIMEOUT is 'soon'"):
        register()


def test_a_writer_says_for_whom_it_waits_and_then_goes_on(folder, monkeypatch):
    said, heard = [], threading.Event()
    monkeypatch.setattr("lapsekit.store.locks._QUIET_SECONDS", 0)
    monkeypatch.setattr("warnings.warn", lambda text, **_: (said.append(text), heard.set()))
    with ThreadPoolExecutor() as pool, as_("ann").writing():
        waiting = pool.submit(governance.submit, "m@3", workspace=as_("bob"))
        assert heard.wait(20)
    assert waiting.result().kind == "submit"
    assert said[0].startswith("Waiting for the workspace, which ann (process ")
