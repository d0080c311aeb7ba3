"""Whole commands, each in a new process and a new workspace."""

import json
import tempfile

import lapsekit
from benchmarks.measure import LAPSEKIT, Rows, command, public, under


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


def run() -> Rows:
    yield under("`--help`", min(command(LAPSEKIT, "--help")[0] for _ in range(5)), 0.5, "s")
    yield under("`demo`", min(comparison("demo")[0] for _ in range(2)), 30, "s")
    us = public("us_whole_life.csv"), "--duration-unit", "quarters", "--study-end", "2008-12-31"
    yield under("`compare` on the US portfolio", comparison("compare", *us)[0], 60, "s")
    seconds, peak = synthetic(1_000_000)
    yield under("`compare` on a million policies", seconds, 300, "s")
    yield under("Its peak memory", peak, 4, "GB")
