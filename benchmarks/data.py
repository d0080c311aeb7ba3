"""Reading a census beside pyarrow, and exposure beside actxps."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow.csv

import lapsekit
from benchmarks.measure import LAPSEKIT, Row, Rows, command, faster, timed, under
from lapsekit import validation

END = "2024-12-31"


def write_snapshots(rows: int) -> int:
    """Year ends of a synthetic book whose funds change in every row. It returns the lapses."""
    census = lapsekit.synthetic_census(int(rows / 5))
    rng, parts = np.random.default_rng(0), []
    for day in pd.date_range(census["issue_date"].min(), END, freq="YE"):
        held = census[(census["issue_date"] <= day) & ~(census["exit_date"].dt.year < day.year)]
        has_left = held["exit_date"] <= day
        known = {
            "status": held["status"].where(has_left, "in_force"),
            "exit_date": held["exit_date"].where(has_left),
            "fund": rng.integers(1000, 90_000, len(held)),
        }
        parts.append(held.assign(snapshot_date=day, **known))
    table = pyarrow.Table.from_pandas(pd.concat(parts), preserve_index=False)
    assert len(table) >= rows
    days = [(f.name, pyarrow.date32() if f.name.endswith("date") else f.type) for f in table.schema]
    pyarrow.csv.write_csv(table.cast(pyarrow.schema(days)), "snapshots.csv")
    return int((census["status"] == "lapse").sum())


def _snapshots() -> Row:
    lapses = write_snapshots(10_000_000)
    seconds, peak, out = command(LAPSEKIT, "inspect", "snapshots.csv", "--json")
    assert json.loads(out)["exits"]["lapse"] == lapses
    what = f"Peak memory of reading ten million rows of snapshots, which takes {seconds:.0f} s"
    return under(what, peak, 4, "GB")


def run() -> Rows:
    import actxps
    import polars as pl

    census = lapsekit.synthetic_census(1_000_000)
    # For an issue on 1 March, actxps can put an exit on 29 February in the next policy year.
    leap = (census["exit_date"].dt.month == 2) & (census["exit_date"].dt.day == 29)
    census.loc[leap, "exit_date"] -= np.timedelta64(1, "D")
    census.to_csv("census.csv", index=False)
    bare, table = timed(lambda: pyarrow.csv.read_csv("census.csv"), 5)
    own, data = timed(lambda: lapsekit.read("census.csv", study_end=END), 5)
    assert data.summary()["exits"]["lapse"] == table["status"].to_pylist().count("lapse")
    measured = f"{own / bare:.1f} times as long ({own:.3g} s against {bare:.3g} s)"
    yield Row("Reading a million policies, against pyarrow", measured, "3 times", own <= 3 * bare)

    policies = pl.from_arrow(table).rename({"policy_id": "pol_num", "exit_date": "term_date"})

    def by_actxps() -> pl.DataFrame:
        rows = actxps.ExposedDF(
            policies, END, target_status="lapse", default_status="in_force"
        ).data
        lapses = (pl.col("status") == "lapse").sum()
        return rows.group_by("pol_yr").agg(pl.col("exposure").sum(), lapses).sort("pol_yr")

    peer, theirs = timed(by_actxps)
    own, ours = timed(lambda: replace(data).cells("policy_year"))  # a copy remembers no cells
    np.testing.assert_allclose(
        ours[["exposure", "lapses"]], theirs["exposure", "status"], rtol=1e-9
    )
    yield faster("Exposure of a million policies, against actxps", own, peer, 5)

    columns = ["policy_year", "channel", "smoker"]

    def study_by_actxps() -> pl.DataFrame:
        exposed = actxps.ExposedDF(policies, END, target_status="lapse", default_status="in_force")
        return (
            exposed.group_by("pol_yr", *columns[1:]).exp_stats(conf_int=True, credibility=True).data
        )

    peer, theirs = timed(study_by_actxps)
    own, ours = timed(lambda: validation.study(replace(data), columns, record=False).table())
    np.testing.assert_allclose(
        ours[["rate", "credibility"]], theirs["q_obs", "credibility"], rtol=1e-9
    )
    yield faster("A study of a million policies by three columns, against actxps", own, peer, 5)
    words = ["study", "census.csv", "--study-end", END, *(f"--by={name}" for name in columns)]
    seconds = min(command(LAPSEKIT, *words)[0] for _ in range(3))
    yield under("The command `study` for that, in a workspace that exists", seconds, 5, "s")
    yield _snapshots()
