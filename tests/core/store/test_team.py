"""A real MLflow server and PostgreSQL, behind a proxy that can refuse or fail as a test asks."""

import http.client
import re
import sys
import threading
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

import pytest
import sqlalchemy as sa

import lapsekit
from lapsekit import InputError, StorageError, governance
from lapsekit.governance.repairing import repair
from lapsekit.store.tracking import Tracking, import_mlflow

from governing import (
    approved,
    as_,
    fail_to_register,
    free_port,
    note_validation,
    postgres,
    problems,
    pyfunc_mean,
    register,
    serving,
    write_together,
)
from making import series

pytestmark = pytest.mark.slow

RUN_WRITES = r"POST .*/runs/(?!search)|PUT "


class Relay(BaseHTTPRequestHandler):
    """A request that matches the server's `fault`, a pattern and a status, gets that status."""

    def relay(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        pattern, status = self.server.fault
        content, kind = b"No.", "text/plain"
        if not (status and re.search(pattern, f"{self.command} {self.path}")):
            with closing(http.client.HTTPConnection("127.0.0.1", self.server.behind)) as mlflow:
                mlflow.request(self.command, self.path, body, dict(self.headers))
                answer = mlflow.getresponse()
                status, content, kind = answer.status, answer.read(), answer.headers["Content-Type"]
        self.send_response_only(status)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content)

    do_GET = do_POST = do_PUT = do_PATCH = do_DELETE = relay


@dataclass
class Team:
    proxy: ThreadingHTTPServer
    client: Any
    database: sa.URL

    def answer(self, status=None, to=""):
        self.proxy.fault = to, status

    def sql(self, *statements):
        """As the administrator. It gives the first value of the last result."""
        engine = sa.create_engine(self.database, poolclass=sa.NullPool)
        with engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
            last = [connection.exec_driver_sql(statement) for statement in statements][-1]
            return last.scalar() if last.returns_rows else None


@pytest.fixture(scope="module")
def servers(tmp_path_factory):
    import_mlflow()
    from mlflow import MlflowClient

    port, files = free_port(), tmp_path_factory.mktemp("served")
    command = [sys.executable, "-m", "mlflow", "server", "--port", str(port), "--workers", "1"]
    command += ["--artifacts-destination", files, "--backend-store-uri"]
    with (
        postgres() as database,
        serving([*command, database], port) as url,
        ThreadingHTTPServer(("127.0.0.1", 0), Relay) as proxy,
    ):
        proxy.behind = port
        threading.Thread(target=proxy.serve_forever).start()
        team = Team(proxy, MlflowClient(url, url), sa.make_url(database))
        team.sql("CREATE ROLE member LOGIN")
        yield team
        proxy.shutdown()


@pytest.fixture
def team(servers, monkeypatch):
    """An empty trail, used by a member with only the rights that the manual lists."""
    servers.answer()
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
    monkeypatch.setenv("LAPSEKIT_TRACKING_URI", f"http://127.0.0.1:{servers.proxy.server_port}")
    monkeypatch.setenv("LAPSEKIT_TRAIL_URI", str(servers.database))
    assert governance.log() == []
    servers.sql(
        "GRANT SELECT, INSERT ON lapsekit_trail TO member",
        "GRANT SELECT, UPDATE ON lapsekit_notes TO member",
    )
    monkeypatch.setenv("LAPSEKIT_TRAIL_URI", str(servers.database.set(username="member")))
    yield servers
    servers.sql(
        "DROP TABLE lapsekit_trail, lapsekit_notes",
        "DROP FUNCTION lapsekit_refuse",
        "ALTER ROLE member RESET ALL",
        f"UPDATE experiments SET name = '{uuid.uuid4()}' WHERE name = 'lapsekit'",
    )
    for model in servers.client.search_registered_models():
        servers.client.delete_registered_model(model.name)


def submitted():
    version = register()
    note_validation(version.number)
    governance.submit(version.ref)
    return version


def approve(ref="m@1"):
    return governance.approve(ref, "It is sound.", workspace=as_("bob"))


def test_a_team_writes_together(team, monkeypatch):
    assert write_together(3) == [1, 2, 3]
    result = governance.verify()
    assert (result.problems, result.entries) == ((), 12)
    champion, workspace = lapsekit.load("m@champion"), as_("ann")
    assert pyfunc_mean(workspace) == champion.forecast().mean
    with pytest.raises(Exception, match="append-only"):
        team.sql("DELETE FROM lapsekit_trail")
    workspace.client.log_metric(champion.run_id, "lapses", 0)
    assert problems() == {"metric"}
    assert not Path(".lapsekit").exists()
    monkeypatch.setenv("LAPSEKIT_TRAIL_URI", str(team.database.set(database="absent")))
    with pytest.raises(StorageError, match="team's workspace cannot be used"):
        governance.log()


def theirs(team):
    """Another team's next version of `m`, which is its champion."""
    version = team.client.create_model_version("m", "s3://theirs/model").version
    team.client.set_registered_model_alias("m", "champion", version)


def test_another_teams_model_is_not_taken_over(team):
    team.client.create_registered_model("m")
    for _ in ("while it is empty", "and with a version"):
        with pytest.raises(InputError, match="this workspace did not make"):
            register()
        theirs(team)
    team.answer(403, "registered-models/get")  # as for a model that is hidden, or is not there
    with pytest.raises(InputError, match="this workspace did not make"):
        register()
    assert (governance.log(), problems()) == ([], set())
    team.client.delete_registered_model("m")
    with pytest.warns(UserWarning, match="right to read the registered model"):
        assert register().number == 1


def test_nor_is_a_name_that_another_team_took_after_ours_was_deleted(team):
    submitted()
    team.client.delete_registered_model("m")
    team.client.create_registered_model("m")
    theirs(team)
    with pytest.warns(UserWarning, match="MLflow"):  # noqa: PT031
        approve()
        governance.retire("m@1", "Old.")
    version = team.client.get_model_version_by_alias("m", "champion")
    assert (version.source, version.tags) == ("s3://theirs/model", {})
    assert "someone else's model" in repair().advice[0]


def test_a_model_of_the_first_release_stays_ours_but_not_an_alias_on_their_version(team):
    register()
    team.sql("DELETE FROM registered_model_tags")
    assert approved().number == 2
    assert not problems()
    theirs(team)
    submitted()
    with pytest.warns(UserWarning, match="someone else's version"):
        approve("m@4")
    assert team.client.get_registered_model("m").aliases == {"champion": "3"}


def test_two_teams_with_an_experiment_each_do_not_meet(team, monkeypatch):
    approved()
    team.sql("CREATE DATABASE pricing")
    monkeypatch.setenv("LAPSEKIT_TRAIL_URI", str(team.database.set(database="pricing")))
    with pytest.raises(InputError, match="this workspace did not make"):
        register()
    monkeypatch.setenv("LAPSEKIT_EXPERIMENT", "pricing")
    note_validation(1)
    assert not problems()


def test_an_approver_who_may_only_read_runs_approves_even_after_a_crash(team):
    submitted()
    team.answer(403, r"/delete")
    fail_to_register()
    team.answer(403, f"{RUN_WRITES}|/delete")
    approve()
    assert team.client.get_registered_model("m").aliases == {"champion": "1"}
    assert not problems()
    with pytest.raises(StorageError, match="lack the right to edit the runs of the experiment"):
        register()
    team.answer()
    assert repair().passed
    assert [v.version for v in team.client.search_model_versions()] == ["1"]


def test_a_missing_right_is_named_and_the_mirror_follows_later(team):
    submitted()
    team.answer(403, "mlflow-artifacts")
    with pytest.raises(StorageError, match="lack the right to read the runs of the experiment"):
        approve()
    team.answer(403, "POST .*/(model-versions|registered-models)/")
    with pytest.warns(UserWarning, match="right to edit the registered model 'm'"):  # noqa: PT031
        approve()
        assert not problems()
    team.answer(403, r"get\?name=m$")
    lapsekit.fit("glm", series([200] * 16), name="other")
    assert team.client.get_model_version("other", "1").tags["lapsekit.status"] == "draft"
    team.answer()
    assert not problems()
    assert team.client.get_registered_model("m").aliases == {"champion": "1"}


def test_an_outage_is_never_called_tampering(team):
    submitted()
    acts = [governance.verify, lambda: lapsekit.load("m@1"), approve]
    for status, request in [(503, "state.json"), (503, "artifacts"), (404, "runs/get"), (502, "")]:
        team.answer(status, request)
        for act in acts:
            with pytest.raises(StorageError, match="has an outage"):
                act()
    team.answer()
    assert not problems()


def test_a_repair_does_what_the_api_allows_and_says_what_it_cannot(team):
    first, client = approved(purpose="Best estimate"), team.client
    fail_to_register()
    third = register()
    client.log_metric(first.run_id, "lapses", 0, step=5)
    client.set_tag(first.run_id, "mlflow.user", "eve")
    client.delete_run(third.run_id)
    client.delete_model_version("m", "3")
    result = repair()
    assert {problem.code for problem in result.mended} == {"metric", "tag", "run"}
    assert result.title.endswith("could not mend 1 version")
    assert "Delete the whole registered model" in result.advice[0]
    client.delete_registered_model("m")
    assert repair().passed
    assert client.get_model_version("m", "3").run_id == third.run_id
    client.log_param(first.run_id, "new", 1)
    assert "cannot change or remove a parameter" in repair().advice[0]


@pytest.mark.parametrize("overtaken", [False, True])
def test_a_writer_that_idled_out_of_its_lock_does_not_commit(team, monkeypatch, overtaken):
    def store(*arguments, call=Tracking.store):
        monkeypatch.setattr(Tracking, "store", call)
        # What an idle timeout does, at a moment that the test chooses.
        team.sql("SELECT pg_terminate_backend(pid) FROM pg_locks WHERE locktype = 'advisory'")
        while team.sql("SELECT count(*) FROM pg_locks WHERE locktype = 'advisory'"):
            time.sleep(0.01)
        if overtaken:
            governance.submit("m@1")
        return call(*arguments)

    register()
    monkeypatch.setattr(Tracking, "store", store)
    with pytest.raises(StorageError, match=r"lock .* was lost"):
        note_validation(1)
    assert not problems()
    assert [e["kind"] for e in governance.log()][1:] == ["interrupted", *["submit"] * overtaken]


def test_a_real_idle_timeout_stops_a_decision(team):
    register()
    workspace = as_("ann")
    timeouts = ("idle_session_timeout", "idle_in_transaction_session_timeout")
    team.sql(*(f"ALTER ROLE member SET {name} = 500" for name in timeouts))
    with pytest.raises(StorageError) as stopped, workspace.locked():  # noqa: PT012
        while team.sql("SELECT count(*) FROM pg_locks WHERE locktype = 'advisory'"):
            time.sleep(0.05)
        workspace.commit("submit", "m", {"version": 1, "reason": ""})
    assert team.sql("SELECT count(*) FROM lapsekit_trail") == 1
    assert stopped.match("was lost")


def test_a_wait_names_the_holder_and_ends_and_a_reader_does_not_wait(team, monkeypatch):
    register()
    monkeypatch.setenv("LAPSEKIT_LOCK_TIMEOUT", "0")
    with ThreadPoolExecutor() as pool, as_("ann").writing():
        assert pool.submit(lapsekit.load, "m@1").result(timeout=20).number == 1
        with pytest.raises(StorageError, match=r"by ann \(process .* session \d+ of member"):
            pool.submit(governance.submit, "m@1").result(timeout=20)
