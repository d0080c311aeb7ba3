"""Whether a saved model forecasts the same in a process that has never seen it."""

import json
import os
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

from lapsekit.contract.model import FittedModel
from lapsekit.extension.catalogue import LOCAL
from lapsekit.extension.discovery import installed
from lapsekit.validation.harness.case import Skip, require
from lapsekit.validation.harness.forecasts import figures, require_same
from lapsekit.validation.harness.subject import PLAIN

_LOAD_AND_FORECAST = """
import json, pkgutil, sys
import lapsekit
asked = json.load(sys.stdin)
for file in asked["files"]:
    lapsekit.load_plugin(file)
if asked["model"]:
    cls = lapsekit.installed().models[asked["model"]].fitted
else:
    cls = pkgutil.resolve_name(asked["class"])
forecast = cls.from_json(asked["state"]).forecast(lapsekit.Scenario(**asked["scenario"]))
tail = [forecast.var(), forecast.tvar()] if forecast.distribution else []
print("\\n" + json.dumps([forecast.mean, *tail]))
"""


def _can_be_imported(cls: type) -> bool:
    module = sys.modules.get(cls.__module__)
    is_a_module = getattr(module, "__spec__", None) and cls.__module__ != "__main__"
    return bool(is_a_module) and getattr(module, cls.__qualname__, None) is cls


class NewProcess:
    """Python takes seconds to start, so this can run beside the other checks."""

    def __init__(self, fitted: Callable[[], FittedModel]) -> None:
        self._fitted = fitted
        self._running: Future[subprocess.CompletedProcess[str]] | None = None

    def start(self) -> "Future[subprocess.CompletedProcess[str]]":
        if self._running is None:
            self._running = ThreadPoolExecutor(1).submit(
                subprocess.run,
                [sys.executable, "-c", _LOAD_AND_FORECAST],
                input=_request(self._fitted()),
                env={
                    **os.environ,
                    "PYTHONPATH": os.pathsep.join(sys.path),
                    "PYTHONIOENCODING": "utf-8",
                },
                capture_output=True,
                encoding="utf-8",
                errors="replace",
            )
        return self._running

    def check(self) -> str:
        ran = self.start().result()
        last_words = ran.stderr.strip().rpartition("\n")[2]
        require(not ran.returncode, f"The new process failed: {last_words}")
        there, here = json.loads(ran.stdout.splitlines()[-1]), self._fitted().forecast(PLAIN)
        require_same(figures(here)[: len(there)], there, "In a new process")
        return "The forecast is the same."


def _request(fitted: FittedModel) -> str:
    """In the new process the class comes from its plugin, or else from its module."""
    cls, models = type(fitted), installed().models
    given = [n for n in models if models[n].fitted is cls and models.plugin_of[n] is not LOCAL]
    if not given and not _can_be_imported(cls):
        raise Skip("Another process cannot import this class. Put it in a file to check this.")
    asked = {
        "files": [str(file.path) for file in installed().files.values()],
        "model": None if _can_be_imported(cls) else given[0],
        "class": f"{cls.__module__}:{cls.__qualname__}",
        "state": fitted.to_json(),
        "scenario": PLAIN.model_dump(exclude_defaults=True),
    }
    return json.dumps(asked)
