"""Whole commands, each in a new process. A comparison also starts in a new workspace."""

import json
import statistics
import tempfile

import lapsekit
from benchmarks import capital
from benchmarks.measure import LAPSEKIT, Rows, command, in_imports, public, under, usual_seconds


def comparison(*words: object) -> tuple[float, float]:
    """Seconds and peak GB. A model that failed would have saved time, so none may."""
    seconds, peak, out = command(
        LAPSEKIT, *words, "--json", "--workspace", tempfile.mkdtemp(dir=".")
    )
    result = json.loads(out)
    assert all("market" in skipped["reason"] for skipped in result["skipped"]), result["skipped"]
    assert not any(model["backtest"]["error"] for model in result["models"])
    return seconds, peak


def synthetic(size: int) -> tuple[float, float]:
    lapsekit.synthetic_census(size, drift=0.08).to_csv("census.csv", index=False)
    return comparison("compare", "census.csv", "--study-end", "2024-12-31")


def short_commands() -> Rows:
    """In a workspace that exists."""
    yield under("`--help`", usual_seconds(LAPSEKIT, "--help"), 0.5, "s")
    lapsekit.synthetic_census(400).to_csv("small.csv", index=False)
    fit = LAPSEKIT, "fit", "glm", "small.csv", "--study-end", "2024-12-31"
    command(*fit)
    yield in_imports("`forecast REF`", usual_seconds(LAPSEKIT, "forecast", "glm@1"), 3)
    yield in_imports("`models show`", usual_seconds(LAPSEKIT, "models", "show", "glm@1"), 3)
    yield in_imports("`fit glm` on 400 policies", usual_seconds(*fit), 6)
    seconds = statistics.median(capital.scr(100_000)[0] for _ in range(3))
    yield in_imports("`scr` on 100,000 points", seconds, 8)


def run() -> Rows:
    yield from short_commands()
    yield in_imports("`demo`", min(comparison("demo")[0] for _ in range(2)), 25)
    us = public("us_whole_life.csv"), "--duration-unit", "quarters", "--study-end", "2008-12-31"
    yield in_imports("`compare` on the US portfolio", comparison("compare", *us)[0], 35)
