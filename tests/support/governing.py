"""Steps of the life cycle, and servers for a team."""

import os
import shutil
import signal
import socket
import sqlite3
import subprocess
import sys
import tempfile
import time
import urllib.request
from contextlib import closing, contextmanager
from pathlib import Path

import pandas as pd
import pytest

import lapsekit
from lapsekit import governance
from lapsekit.governance.policy import policy_in_force
from lapsekit.store.tracking import Run

from making import series


def as_(user, path=None):
    return lapsekit.Workspace(path, user)


def register(user="ann", lapses=200, path=None, **options):
    return lapsekit.fit(
        "glm", series([lapses] * 16), name="m", workspace=as_(user, path), **options
    )


def note_validation(number, passed=True, user="val", path=None):
    """The entry that the harness leaves, without the wait."""
    workspace = as_(user, path)
    details = {"version": number, "passed": passed, "policy": policy_in_force(workspace)[1]}
    run = Run(
        "validation", "v", {}, {"passed": passed}, {"v.json": "{}"}, about="m", details=details
    )
    return workspace.record(run)


def approved(path=None, **options):
    version = register(path=path, **options)
    note_validation(version.number, path=path)
    governance.submit(version.ref, workspace=as_("ann", path))
    governance.approve(version.ref, "It is sound.", workspace=as_("bob", path))
    return version


def adopt(text, user="cro", **options):
    Path("policy.toml").write_text(text)
    return governance.adopt_policy("policy.toml", "The board's.", workspace=as_(user), **options)


def needs(found, what):
    if not found:
        (pytest.fail if os.environ.get("LAPSEKIT_REQUIRE_DATA") else pytest.skip)(
            f"Install {what}."
        )
    return found


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def serving(command, port):
    """Run a command until the block ends. It starts once the server answers."""
    url, quiet = f"http://127.0.0.1:{port}", {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    env = {**os.environ, **quiet, "MLFLOW_DISABLE_TELEMETRY": "true"}
    process = subprocess.Popen(command, env=env, start_new_session=True)
    try:
        for _ in range(600):
            try:
                fetch(f"{url}/health")
                break
            except OSError:
                assert process.poll() is None
                time.sleep(0.2)
        yield url
    finally:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def fetch(url):
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
        url, timeout=60
    ) as answer:
        return answer.read().decode()


@contextmanager
def postgres():
    tools = needs(sorted(Path("/usr/lib/postgresql").glob("*/bin")), "PostgreSQL")[-1]
    port, user = free_port(), "postgres" if os.getuid() == 0 else None
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)

        def run(tool, *arguments):
            subprocess.run([tools / tool, *arguments], user=user, cwd=folder, check=True)

        run("initdb", "-D", "data", "-A", "trust", "-U", "team", "-E", "UTF8", "--no-sync")
        run(
            "pg_ctl",
            "-D",
            "data",
            "-l",
            "log",
            "-o",
            f"-p {port} -h 127.0.0.1 -k {folder}",
            "start",
        )
        try:
            yield f"postgresql+psycopg://team@127.0.0.1:{port}/postgres"
        finally:
            run("pg_ctl", "-D", "data", "-m", "immediate", "stop")


#: It forks, so that the libraries are imported once and the writers start at the same moment.
WRITERS = """
import multiprocessing, sys
from governing import approved
from lapsekit.store.tracking import import_mlflow
import_mlflow()
import lapsekit.plugins.glm.model, mlflow.store.tracking.sqlalchemy_store
def write():
    together.wait()
    sys.stdout.write(f"{approved().number}\\n")
forks = multiprocessing.get_context("fork")
together = forks.Barrier(int(sys.argv[1]))
for _ in range(together.parties):
    forks.Process(target=write).start()
"""


def write_together(count):
    """Each of `count` processes registers, validates, submits and approves a version."""
    env = {**os.environ, "PYTHONPATH": str(Path(__file__).parent)}
    printed = subprocess.check_output([sys.executable, "-c", WRITERS, str(count)], env=env)
    return sorted(map(int, printed.split()))


def pyfunc_mean(workspace):
    import mlflow

    mlflow.set_tracking_uri(workspace.tracking_uri)
    model = mlflow.pyfunc.load_model("models:/m@champion")
    return model.predict(pd.DataFrame({"horizon": [1, 2]}))["mean"][0]


def problems(**options):
    return {problem.code for problem in governance.verify(**options).problems}


def contents(folder):
    """Every name under a folder, with the bytes of each file."""
    return {path: path.is_file() and path.read_bytes() for path in Path(folder).rglob("*")}


def sql(database, script):
    with closing(sqlite3.connect(database)) as connection:
        connection.executescript(script)


def fail_to_register(**options):
    """Use up a version's number, as a full disk does."""
    with pytest.MonkeyPatch.context() as patch, pytest.raises(lapsekit.StorageError):  # noqa: PT012
        patch.setattr(lapsekit.Workspace, "commit", raising(OSError(28, "No space left")))
        register(**options)


def raising(error):
    def fail(*_, **__):
        raise error

    return fail
