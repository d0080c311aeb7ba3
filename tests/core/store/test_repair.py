import shutil
import warnings
from pathlib import Path

import pytest

import lapsekit
from lapsekit import Refused, StorageError, governance
from lapsekit.governance.repairing import repair

from governing import contents, problems, pyfunc_mean, raising, register, sql

DATABASE = Path(".lapsekit/mlflow.db")


def overwrite_pages(*_):
    content = DATABASE.read_bytes()
    half = len(content) // 2
    DATABASE.write_bytes(content[:half] + b"\xff" * half)


def alter_everything(client, run):
    client.log_metric(run, "lapses", 1, step=7)
    client.log_metric(run, "new", 1)
    client.log_param(run, "new", 1)
    client.set_tag(run, "mlflow.user", "eve")
    client.set_tag(run, "new", "1")
    client.set_terminated(run, "FAILED")
    client.update_model_version("m", "3", "Pricing")
    client.set_model_version_tag("m", "3", "lapsekit.status", "approved")
    client.set_model_version_tag("m", "1", "new", "1")
    client.set_registered_model_alias("m", "champion", "3")
    client.set_registered_model_alias("m", "best", "3")
    with warnings.catch_warnings(action="ignore"):
        client.transition_model_version_stage("m", "3", "Production")


HARMS = {
    "lost": lambda *_: DATABASE.unlink(),
    "empty": lambda *_: DATABASE.write_bytes(b""),
    "pages": overwrite_pages,
    "table": lambda *_: sql(DATABASE, "DROP TABLE params"),
    "half migrated": lambda *_: sql(
        DATABASE, "UPDATE alembic_version SET version_num = 'dc11669786a5'"
    ),
    "run": lambda client, run: client.delete_run(run),
    "experiment": lambda client, run: client.delete_experiment("1"),
    "version": lambda client, run: client.delete_model_version("m", "1"),
    "model": lambda client, run: client.delete_registered_model("m"),
    "files": lambda *_: sql(DATABASE, "UPDATE runs SET artifact_uri = 'file:///elsewhere'"),
    "values": alter_everything,
}


@pytest.mark.slow
@pytest.mark.parametrize("harm", HARMS)
def test_the_mirror_is_rebuilt_with_its_numbers(folder, harm):
    runs = {number: lapsekit.load(f"m@{number}").run_id for number in (1, 3)}
    HARMS[harm](lapsekit.Workspace().client, runs[3])
    found = governance.verify().problems
    result = repair()
    assert found
    assert (result.mended, result.remaining) == (found, ())
    assert not problems()
    client = lapsekit.Workspace().client
    assert {n: client.get_model_version("m", str(n)).run_id for n in runs} == runs
    assert register().number == 4


@pytest.mark.slow
def test_a_repair_is_an_entry_and_mlflow_loads_from_what_it_rebuilt(folder, cli):
    DATABASE.write_bytes(b"ruined" * 1000)
    assert "audit repair" in cli("audit", "verify", status=1).out
    assert cli("audit", "repair", "--as", "cro", "--json").json["passed"]
    entry = governance.log()[-1]
    assert (entry["kind"], entry["actor"]) == ("repair", "cro")
    assert entry["summary"] == "Mended 1 lost or damaged mlflow.db in MLflow"
    assert [path.read_bytes() for path in folder.glob("*damaged*")] == [b"ruined" * 1000]
    assert pyfunc_mean(lapsekit.Workspace()) == lapsekit.load("m@1").forecast().mean
    assert "Rewrote the versions' tags" in cli("audit", "repair").out


def change_trail(statement):
    drop = "DROP TRIGGER lapsekit_no_update; DROP TRIGGER lapsekit_no_delete"
    sql(".lapsekit/trail.db", f"{drop}; {statement}")


EVIDENCE = {
    "was edited": lambda: change_trail("UPDATE lapsekit_trail SET name = 'x' WHERE seq = 2"),
    "now ends at 5": lambda: change_trail("DELETE FROM lapsekit_trail WHERE seq = 6"),
    "has no entry": lambda: change_trail(
        "DELETE FROM lapsekit_trail WHERE seq = 6; "
        "UPDATE lapsekit_notes SET value = '5' WHERE key = 'mirrored'"
    ),
    "artifact": lambda: next(Path().rglob("v.json")).write_text("[]"),
    "is absent": lambda: shutil.rmtree(".lapsekit/artifacts"),
}


@pytest.mark.parametrize("told", EVIDENCE)
def test_a_repair_hides_nothing(folder, told):
    lapsekit.Workspace().client.delete_model_version("m", "1")
    EVIDENCE[told]()
    before = contents(folder)
    with pytest.raises(Refused, match=f"would hide this: .*{told}"):
        repair()
    assert contents(folder) == before


def test_a_version_with_no_entry_is_reported_and_kept(folder, cli):
    lapsekit.Workspace().client.create_model_version("m", "file:///elsewhere")
    assert "NOT mended: m@4" in cli("audit", "repair", status=1).out
    assert problems() == {"unrecorded"}


def test_a_repair_that_is_cut_short_leaves_an_entry_and_can_be_run_again(folder, monkeypatch):
    lapsekit.Workspace().client.delete_registered_model("m")
    with monkeypatch.context() as patch:
        patch.setattr("mlflow.MlflowClient.set_model_version_tag", raising(KeyboardInterrupt()))
        with pytest.raises(KeyboardInterrupt):
            repair()
    entry = governance.log()[-1]
    assert (entry["kind"], entry["summary"]) == ("interrupted", "repair of 1 alias, 2 versions")
    assert repair().passed


def test_a_version_deleted_in_mlflow_and_then_retired_blocks_nothing(folder):
    lapsekit.Workspace().client.delete_model_version("m", "1")
    with pytest.warns(UserWarning, match="MLflow"):
        governance.retire("m@1", "It is gone.")
    assert register().number == 4
    assert problems() == {"version"}
    assert repair().passed


@pytest.mark.parametrize("harm", ["lost", "model", "experiment"])
def test_a_fit_asks_for_a_repair_and_gives_out_no_number_twice(folder, harm):
    HARMS[harm](lapsekit.Workspace().client, None)
    with pytest.raises(StorageError, match="audit repair"):
        register()
    assert lapsekit.load("m@1").status == "approved"
