"""MLflow's own interface on a workspace."""

import os
import socket
import subprocess
import sys
from typing import NoReturn

from lapsekit.basics import platforms
from lapsekit.basics.errors import InputError
from lapsekit.store.workspace import Workspace

HOST = "127.0.0.1"


def command(workspace: Workspace, port: int) -> list[str]:
    """The command that serves a local workspace on loopback."""
    workspace.trail.head()  # there must be one
    with socket.socket() as probe:
        if not platforms.WINDOWS:  # there this option would take a port that is in use
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((HOST, port))
        except OSError as error:
            raise InputError(
                f"Port {port}: {error.strerror}. Choose another with --port."
            ) from None
    return [
        *(sys.executable, "-m", "mlflow", "server", "--host", HOST, "--port", str(port)),
        *("--workers", "1", "--backend-store-uri", workspace.tracking_uri, "--no-serve-artifacts"),
        *("--default-artifact-root", (workspace.path / "artifacts").as_uri()),
    ]


def serve(arguments: list[str]) -> NoReturn:
    """Become the server. Windows cannot replace a process, so there it is started and waited for."""
    env = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", **os.environ}
    if platforms.WINDOWS:
        sys.exit(subprocess.call(arguments, env=env))
    os.execve(arguments[0], arguments, env)
