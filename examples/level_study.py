"""How much the stochastic level gains over the naive baselines, on many synthetic portfolios.

Usage: python examples/level_study.py [PORTFOLIOS [SEED]]
"""

import sys
import tempfile

import numpy as np
import pandas as pd

import lapsekit
from lapsekit.toolkit import spread
from lapsekit.validation import compare

KINDS = {
    "steady": {"shock": 0.0},
    "yearly shocks": {"shock": 0.1},
    "drift": {"shock": 0.03, "drift": 0.12},
    "trend": {"shock": 0.03, "drift": 0.04, "trend": -0.07},
    "spikes": {"shock": 0.03, "spikes": 0.3},
    "regimes": {"shock": 0.03, "regimes": 0.25},
    "shock lapse": {"shock": 0.05, "drift": 0.05, "shock_lapse": 0.4},
    "all": {"shock": 0.05, "drift": 0.08, "spikes": 0.15, "regimes": 0.1, "shock_lapse": 0.2},
    "small and restless": {"shock": 0.05, "swings": 2.5},
}


def one(seed):
    kind = list(KINDS)[seed % len(KINDS)]
    rng = np.random.default_rng(seed)
    size = rng.choice([5000, 20_000, 60_000])
    years = rng.integers(8, 15)
    if "swings" in KINDS[kind]:  # a young savings book
        size, years = rng.choice([1500, 3000, 8000]), rng.integers(6, 9)
    census = lapsekit.synthetic_census(size, years=years, seed=seed, **KINDS[kind])
    with tempfile.TemporaryDirectory() as workspace:
        data = lapsekit.read(census, study_end="2024-12-31")
        result = compare(data, ["glm", "glm_level"], train_end="2020-12-31", workspace=workspace)
    table = result.table()
    rate = table.loc["glm_level", "mean"]
    return table.assign(kind=kind, crps=table["crps"] / rate)[["kind", "crps", "coverage", "mare"]]


def main(portfolios=180, seed=1000):
    rows = pd.concat(spread(one, range(seed, seed + portfolios))).reset_index()
    rows = pd.concat([rows, rows.assign(kind="overall")])
    means = rows.pivot_table(["crps", "coverage"], "kind", "name", sort=False)
    naive = means["crps"][["all_history", "last_year"]].min(axis=1)
    table = {
        "CRPS of glm": means["crps", "glm"] / naive,
        "CRPS of glm_level": means["crps", "glm_level"] / naive,
        "coverage of glm": means["coverage", "glm"],
        "coverage of glm_level": means["coverage", "glm_level"],
    }
    print("CRPS is over that of the better naive baseline. Coverage is of 90% intervals.")
    print(pd.DataFrame(table).round(3).to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
