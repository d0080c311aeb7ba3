"""Time, peak memory, and the rows of the table."""

import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeAlias, TypeVar

import psutil

T = TypeVar("T")
ROOT = Path(__file__).resolve().parents[1]
LAPSEKIT = str(Path(sys.executable).with_name("lapsekit"))


class Row(NamedTuple):
    what: str
    measured: str
    target: str
    met: bool


Rows: TypeAlias = Iterator[Row]


def public(name: str) -> Path:
    if not (path := ROOT.parent / "shared/data" / name).exists():
        sys.exit(f"../shared/data/{name} is missing: docs/testing.md has its source.")
    return path


def timed(work: Callable[[], T], repeats: int = 3) -> tuple[float, T]:
    """The shortest of some runs, in seconds, and the result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return min(seconds), result


def faster(what: str, own: float, peer: float, least: float) -> Row:
    measured = f"{peer / own:,.1f} times as fast ({own:.3g} s against {peer:.3g} s)"
    return Row(what, measured, f"{least:g} times", peer / own >= least)


def under(what: str, value: float, most: float, unit: str) -> Row:
    return Row(what, f"{value:.3g} {unit}", f"{most:g} {unit}", value <= most)


def usual_seconds(*words: object, repeats: int = 5) -> float:
    """The median time of a short command, with nothing running beside it to watch its memory."""
    run = partial(subprocess.run, list(map(str, words)), check=True, capture_output=True)
    return statistics.median(timed(run, 1)[0] for _ in range(repeats))


def pandas_import() -> float:
    """The unit of waiting, in seconds. Take it next to each job, as a shared machine's pace varies."""
    return usual_seconds(sys.executable, "-c", "import pandas")


def in_imports(what: str, seconds: float, most: float) -> Row:
    unit = pandas_import()
    measured = f"{seconds / unit:,.1f} imports ({seconds:.3g} s; an import took {unit:.2f} s)"
    return Row(what, measured, f"{most:g} imports", seconds / unit <= most)


def command(*words: object) -> tuple[float, float, str]:
    """A command's seconds, the peak GB of all its processes together, and its output."""
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as errors:
        start, peak = time.perf_counter(), 0
        process = psutil.Popen([str(word) for word in words], stdout=out, stderr=errors)
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(each.memory_info().rss for each in family))
            time.sleep(0.05)
        seconds = time.perf_counter() - start
        out.seek(0)
        errors.seek(0)
        if process.returncode:
            raise RuntimeError(errors.read())
        return seconds, peak / 1e9, out.read()


def alone(work: Callable[..., float], *arguments: object) -> tuple[float, float]:
    """Call a function that returns its seconds in a new process. The peak GB includes its data."""
    call = f"from {work.__module__} import {work.__name__} as f; print(f(*{arguments!r}))"
    _, peak, out = command(
        sys.executable, "-c", f"import sys; sys.path[:0] = [{str(ROOT)!r}]; {call}"
    )
    return float(out), peak
