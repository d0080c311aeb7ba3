"""Small tables for tests."""

import numpy as np
import pandas as pd

import lapsekit


def census(*rows, **settings):
    """Rows of issue date, exit date and status."""
    table = pd.DataFrame(rows, columns=["issue_date", "exit_date", "status"])
    return lapsekit.read(table, **settings)


def lives(time, status, **covariates):
    """Policies by duration in years. Status 1 is a lapse, 2 a death and 0 in force."""
    labels = np.array(["in_force", "lapse", "death"])[np.asarray(status)]
    table = pd.DataFrame(
        {"issue_date": "2000-01-01", "duration": time, "status": labels, **covariates}
    )
    return lapsekit.read(table, duration_unit="years")


def series(lapses, exposure=10_000, frequency="Q", **settings):
    """Cells with no factors, from 2000."""
    periods = pd.period_range("2000", periods=len(lapses), freq=frequency).astype(str)
    table = pd.DataFrame({"period": periods, "exposure": exposure, "lapses": lapses})
    return lapsekit.read(table, **settings)


def write_capital_tables(points=40):
    """points.csv, curve.csv, mortality.csv and lapses.csv, in the working folder."""
    k, ages = np.arange(points), np.arange(111)
    tables = {
        "points": {
            "product": np.array(["term", "endowment"])[k % 2],
            "age": 30 + k % 20,
            "term": 20,
            "duration": k % 15,
            "sum_assured": 100_000,
            "premium": np.array([600, 4800])[k % 2],
            "count": 50,
        },
        "curve": {"maturity": [1, 10, 60], "rate": [0.01, 0.02, 0.03]},
        "mortality": {"age": ages, "q": np.minimum(5e-5 * 1.09**ages, 1)},
        "lapses": {"policy_year": [1, 2, 3], "rate": [0.08, 0.06, 0.04]},
    }
    for name, table in tables.items():
        pd.DataFrame(table).to_csv(f"{name}.csv", index=False)


def wandering_panel(drift, kept=1.0, frequency="Y"):
    """24 companies from 2000 to 2013, whose log rates walk by `drift` a year and keep `kept` of it."""
    periods = pd.period_range("2000-01", "2013-12", freq=frequency)
    rng, per_year = np.random.default_rng(0), len(periods) / 14
    logs = [rng.normal(0, 0.4, 24)]
    for _ in periods[1:]:
        logs.append(kept ** (1 / per_year) * logs[-1] + rng.normal(0, drift / per_year**0.5, 24))
    return pd.DataFrame(
        {
            "company": [f"c{k}" for k in range(24)] * len(periods),
            "period": periods.astype(str).repeat(24),
            "rate": -np.expm1(-0.08 / per_year * np.exp(np.ravel(logs))),
        }
    )
