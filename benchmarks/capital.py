"""The projection beside lifelib's, and the capital of a large portfolio."""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import LAPSEKIT, Rows, command, faster, timed, under
from lapsekit import FileFormat
from lapsekit.plugins.solvency import layouts, tables
from lapsekit.plugins.solvency.curve import discount_factors
from lapsekit.plugins.solvency.lapses import Lapses
from lapsekit.plugins.solvency.mortality import mortality_rates
from lapsekit.plugins.solvency.projection import Projection
from lapsekit.plugins.solvency.settings import Basis

RATES = np.array([0.1, 0.08, 0.06, 0.04, 0.02])
BASIC_TERM = Basis(
    step="month",
    first="death",
    claims_at="start",
    expense=60,
    inflation=0.01,
    acquisition=300,
    first_commission=1,
)


def scr(size: int) -> tuple[float, float]:
    """The seconds and peak GB of the command, on synthetic model points of all four products."""
    rng, ages = np.random.default_rng(0), np.arange(111)
    product = rng.integers(4, size=size)
    files = {
        "points": {
            "product": pd.Categorical.from_codes(product, list(layouts.PRODUCTS)),
            "age": rng.integers(20, 60, size),
            "term": rng.integers(15, 35, size),
            "duration": rng.integers(0, 15, size),
            "sum_assured": (amount := 1000 * rng.integers(10, 300, size)),
            "premium": (amount * np.array([0.005, 0.04, 0.02, 0])[product]).round(),
        },
        "curve": {"maturity": [1, 10, 120], "rate": [0.01, 0.02, 0.03]},
        "mortality": {"age": ages, "q": np.minimum(5e-5 * 1.09**ages, 1)},
        "lapse": {"policy_year": range(1, 6), "rate": RATES},
    }
    for name, table in files.items():
        pd.DataFrame(table).to_csv(f"{name}.csv", index=False)
    options = [word for name in list(files)[1:] for word in (f"--{name}", f"{name}.csv")]
    return command(LAPSEKIT, "scr", "points.csv", *options)[:2]


def run() -> Rows:
    import lifelib
    import modelx

    model = modelx.read_model(Path(lifelib.__file__).parent / "libraries/basiclife/BasicTerm_M")
    term = model.Projection

    def by_lifelib() -> pd.Series:
        model.clear_all()
        return term.result_pv()["PV Net Cashflow"]

    peer, theirs = timed(by_lifelib)
    names = {"age_at_entry": "age", "policy_term": "term", "sum_assured": "sum_assured"}
    points = term.model_point_table[list(names)].rename(columns=names).reset_index(drop=True)
    points = points.assign(product="term", duration=0, premium=12 * term.premium_pp())
    q = term.mort_table.rename(columns=lambda year: int(year) + 1).stack()
    months, files = np.arange(1, 241), tables.Files({}, FileFormat())
    curve = pd.DataFrame(
        {"maturity": months / 12, "rate": term.disc_rate_ann.to_numpy()[months // 12]}
    )
    q = q.rename_axis(["age", "policy_year"]).reset_index(name="q")
    projection = Projection.of(
        files.read("points", points),
        mortality_rates(files.read("mortality", q)),
        discount_factors(files.read("curve", curve)),
        BASIC_TERM,
    )
    own, ours = timed(lambda: projection.run(Lapses.of(RATES)))
    np.testing.assert_allclose(-ours.provisions, theirs, atol=1e-6)
    yield faster(f"Projecting {len(points):,} policies by month, against lifelib", own, peer, 20)
    seconds, peak = scr(1_000_000)
    yield under(
        f"Peak memory of `scr` on a million policies, which takes {seconds:.0f} s", peak, 2, "GB"
    )
