"""A synthetic portfolio with known lapse behaviour, for the demo and for tests."""

import numpy as np
import pandas as pd

from lapsekit.data.periods import Period, completed_years, to_dates

#: Yearly force of lapse by policy year. A surrender charge ends after year 5.
_FORCE = np.array([0.10, 0.07, 0.055, 0.05, 0.045, 0.11, 0.06, 0.045])
_CHANNELS = {"agent": 1.0, "bank": 0.75, "broker": 1.5}


def synthetic_census(
    policies: int = 20_000, *, years: int = 12, shock: float = 0.08, seed: int = 0
) -> pd.DataFrame:
    """Synthetic policies issued evenly over `years` years that end on 2024-12-31.

    Lapse depends on policy year, channel, smoking and age. `shock` is the standard deviation of
    the log of a factor that all policies share in a calendar year.
    """
    rng = np.random.default_rng(seed)
    first, stop = (np.datetime64(f"{y}-01-01").astype(np.int64) for y in (2025 - years, 2025))
    issue = np.sort(rng.integers(first, stop, policies))
    channel = rng.choice(len(_CHANNELS), policies, p=[0.5, 0.3, 0.2])
    smoker = rng.random(policies) < 0.25
    age = rng.integers(25, 66, policies)
    risk = np.array([*_CHANNELS.values()])[channel] * 1.25**smoker * np.exp(-0.015 * (age - 45))
    shocks = rng.lognormal(-(shock**2) / 2, shock, years)

    status = np.full(policies, "in_force", dtype=object)
    exit_day = np.zeros(policies, dtype=np.int64)
    starts = np.unique(Period.MONTH.bounds(np.arange(first, stop + 1))[0])
    for month, following in enumerate(starts[1:]):
        row = np.flatnonzero((status == "in_force") & (issue < following))
        day = np.maximum(issue[row], starts[month])
        year = completed_years(issue[row], (day + following) // 2)
        lapse = _FORCE[np.minimum(year, len(_FORCE) - 1)] * risk[row] * shocks[month // 12]
        death = 0.002 * np.exp(0.08 * (age[row] + year - 45)) * 1.8 ** smoker[row]
        when = day + rng.exponential(365.25 / (lapse + death)).astype(np.int64)
        cause = np.where(rng.random(len(row)) < lapse / (lapse + death), "lapse", "death")
        leaves = when < following
        status[row[leaves]], exit_day[row[leaves]] = cause[leaves], when[leaves]

    census = pd.DataFrame(
        {
            "policy_id": np.arange(1, policies + 1),
            "issue_date": to_dates(issue),
            "exit_date": pd.Series(to_dates(exit_day)).where(status != "in_force"),
            "status": status,
            "channel": np.array([*_CHANNELS])[channel],
            "smoker": np.where(smoker, "yes", "no"),
            "issue_age": age,
        }
    )
    census.attrs["name"] = "a synthetic portfolio"
    return census
