"""Time and memory at 100,000, a million and ten million policies. It needs about 20 GB."""

from collections.abc import Callable
from functools import partial

import lapsekit
from benchmarks import capital, commands, survival
from benchmarks.measure import Row, Rows, alone, in_imports, timed, under

SIZES = (100_000, 1_000_000, 10_000_000)


def read_and_expose() -> float:
    by = ["policy_year", "channel"]
    return timed(lambda: lapsekit.read("census.csv", study_end="2024-12-31").cells(by=by), 1)[0]


def exposure(size: int) -> tuple[float, float]:
    lapsekit.synthetic_census(size).to_csv("census.csv", index=False)
    return alone(read_and_expose)


def run() -> Rows:
    jobs: dict[str, Callable[[int], tuple[float, float]]] = {
        "Reading and exposure": exposure,
        "Fine-Gray": partial(alone, survival.fine_gray),
        "`scr`": capital.scr,
    }
    for name, job in jobs.items():
        seconds, peaks = zip(*map(job, SIZES), strict=True)
        growth = max(seconds[-1] / seconds[0], peaks[-1] / peaks[0])
        measured = "; ".join(
            f"{s:.3g} s and {gb:.2g} GB" for s, gb in zip(seconds, peaks, strict=True)
        )
        yield Row(
            f"{name} at 100,000, a million and ten million",
            f"{measured}. Growth of {growth:.0f} times",
            "Growth of 100 times at most",
            growth <= 100,
        )
    for name, size, imports, gigabytes in [
        ("a million", 10**6, 90, 2),
        ("ten million", 10**7, 600, 8),
    ]:
        elapsed, peak = commands.synthetic(size)
        yield in_imports(f"`compare` on {name} policies", elapsed, imports)
        yield under("Its peak memory", peak, gigabytes, "GB")
