"""Reading a census beside pyarrow, and exposure beside actxps."""

from dataclasses import replace

import numpy as np
import pyarrow.csv

import lapsekit
from benchmarks.measure import Row, Rows, faster, timed

END = "2024-12-31"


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
