import json
import sqlite3
import zipfile
from pathlib import Path

import pytest

import lapsekit
from lapsekit import Refused, StorageError, governance
from lapsekit.store.chain import GENESIS, link, sha256
from lapsekit.validation import export


def database(path):
    connection = sqlite3.connect(path / "trail.db", isolation_level=None)
    connection.executescript("DROP TRIGGER lapsekit_no_update; DROP TRIGGER lapsekit_no_delete")
    return connection


def artifact(run, name):
    return Path(".lapsekit/artifacts", run, "artifacts", name)


def found(**options):
    return {(problem.code, problem.entry) for problem in governance.verify(**options).problems}


def test_the_table_refuses_changes(stocked):
    assert not found()
    with pytest.raises(sqlite3.IntegrityError, match="append-only"):
        sqlite3.connect(stocked / "trail.db").execute("DELETE FROM lapsekit_trail")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("UPDATE T SET body = replace(body, 'bob', 'eve')", ("edited", 4)),
        ("UPDATE T SET body = 'junk' WHERE seq = 3", ("edited", 3)),
        ("UPDATE T SET name = 'x' WHERE seq = 2", ("edited", 2)),
        ("DELETE FROM T WHERE seq = 2", ("missing", 2)),
        ("DELETE FROM T WHERE seq = 5", ("unrecorded", None)),
        (
            "UPDATE T SET seq = -seq WHERE seq IN (2, 3); UPDATE T SET seq = 5 + seq WHERE seq < 0",
            ("out_of_order", 2),
        ),
        (
            "UPDATE T SET seq = 6 WHERE seq = 5; "
            "INSERT INTO T SELECT 5, kind, name, body, previous, hash FROM T WHERE seq = 3",
            ("out_of_order", 5),
        ),
    ],
)
def test_a_changed_trail_is_found_and_located(stocked, script, expected):
    database(stocked).executescript(script.replace(" T ", " lapsekit_trail "))
    assert expected in found()
    with pytest.raises(Refused, match="does not verify"):
        governance.checkpoint("head.json")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (lambda client, run: client.log_metric(run, "lapses", 1), ("metric", 1)),
        (lambda client, run: client.log_param(run, "new", 1), ("param", 1)),
        (lambda client, run: client.set_tag(run, "mlflow.user", "eve"), ("tag", 1)),
        (lambda client, run: artifact(run, "summary.json").write_text("{}"), ("artifact", 1)),
        (lambda client, run: artifact(run, "added.txt").write_text("x"), ("artifact", 1)),
        (lambda client, run: client.delete_run(run), ("run", 1)),
        (lambda client, run: client.set_registered_model_alias("m", "champion", "2"), ("alias", 5)),
        (
            lambda client, run: client.set_model_version_tag(
                "m", "2", "lapsekit.status", "approved"
            ),
            ("tag", 5),
        ),
        (lambda client, run: client.update_model_version("m", "1", "Pricing"), ("version", 1)),
        (lambda client, run: client.delete_model_version("m", "2"), ("version", 5)),
        (
            lambda client, run: client.create_model_version("m", f"runs:/{run}/model"),
            ("unrecorded", None),
        ),
    ],
)
def test_a_change_in_mlflow_is_found_and_located(stocked, change, expected):
    change(lapsekit.Workspace().client, lapsekit.load("m@1").run_id)
    assert found() == {expected}


def test_an_altered_model_is_not_loaded(stocked):
    for path in stocked.rglob("state.json"):
        path.write_text(path.read_text() + " ")
    with pytest.raises(StorageError, match=r"state\.json of entry 1 .* altered"):
        lapsekit.load("m@champion")


def test_a_checkpoint_shows_a_rebuilt_chain_and_a_cut_tail(stocked):
    signer = governance.checkpoint("head.json")["signature"]["key"]
    assert not found(checkpoints=["head.json"], signer=signer)
    assert found(checkpoints=["head.json"], signer=governance.public_key("e.pem")) == {
        ("checkpoint", None)
    }
    connection, previous = database(stocked), GENESIS
    for seq, kind, name, body, _, _ in connection.execute(
        "SELECT * FROM lapsekit_trail"
    ).fetchall():
        body = body.replace("It is sound.", "It is splendid.")
        row = body, previous, (previous := link(previous, seq, kind, name, sha256(body))), seq
        connection.execute("UPDATE lapsekit_trail SET body=?, previous=?, hash=? WHERE seq=?", row)
    assert not found()
    assert found(checkpoints=["head.json"]) == {("rebuilt", 5)}
    connection.execute("DELETE FROM lapsekit_trail WHERE seq > 3")
    assert ("cut", 4) in found(checkpoints=["head.json"])
    Path("head.json").write_text(
        Path("head.json").read_text().replace('"entries": 5', '"entries": 3')
    )
    assert ("checkpoint", None) in found(checkpoints=["head.json"])


def hide_the_approval(content):
    lines = [json.loads(line) for line in content.splitlines()]
    return "\n".join(json.dumps(x | {"body": None} if x["kind"] == "approve" else x) for x in lines)


@pytest.mark.parametrize(
    ("file", "change", "expected"),
    [
        ("dossier.html", lambda content: content + b"!", ("artifact", None)),
        ("evidence/1/model/data/state.json", lambda content: content + b" ", ("artifact", 1)),
        ("trail.jsonl", lambda content: content.replace(b"bob", b"eve"), ("edited", 4)),
        ("trail.jsonl", hide_the_approval, ("missing", 4)),
        ("manifest.json", lambda content: content.replace(b'"m"', b'"n"'), ("checkpoint", None)),
    ],
)
def test_a_changed_export_is_found(stocked, file, change, expected):
    assert governance.verify_archive(export("m@2", "m.zip")).passed
    with zipfile.ZipFile("m.zip", "a") as zipped_again:
        zipped_again.writestr("__MACOSX/._dossier.html", "")
    assert governance.verify_archive("m.zip").passed
    with zipfile.ZipFile("m.zip") as old, zipfile.ZipFile("changed.zip", "w") as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name == file else old.read(name))
    assert expected in {
        (p.code, p.entry) for p in governance.verify_archive("changed.zip").problems
    }
