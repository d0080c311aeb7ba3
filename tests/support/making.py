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
