"""A synthetic portfolio with known lapse behaviour, for the demo and for tests."""

import itertools

import numpy as np
import pandas as pd

from lapsekit.basics.arrays import Floats, Ints
from lapsekit.basics.periods import Period, completed_years, to_dates

#: Yearly force of lapse by policy year. A surrender charge ends after year 5.
_FORCE = np.array([0.10, 0.07, 0.055, 0.05, 0.045, 0.11, 0.06, 0.045])
_CHANNELS = {"agent": 1.0, "bank": 0.75, "broker": 1.5}


def _calendar(
    months: int, drift: float, trend: float, spikes: float, regimes: float, rng: np.random.Generator
) -> Floats:
    """Each month's factor on the force of lapse, about 1 on average."""
    steps = rng.normal(trend / 12, drift / np.sqrt(12), months)
    moves = rng.choice([-1, 1], months) * np.log(rng.uniform(1.2, 1.8, months))
    lasting = np.cumsum(steps + moves * (rng.random(months) < regimes / 12))
    brief = np.where(rng.random(months // 3) < spikes / 4, rng.uniform(1.5, 3, months // 3), 1)
    return np.asarray(np.exp(lasting - lasting.mean()) * np.repeat(brief, 3))


def _swings(months: int, factor: float, rng: np.random.Generator) -> Floats:
    """Each month's factor, where the best and the worst of six years differ by about `factor`."""
    kept = 0.92  # from month to month, so that about a third of a swing outlasts a year
    shocks = rng.standard_normal(months) * np.r_[1, np.full(months - 1, np.sqrt(1 - kept**2))]
    swing = np.array(list(itertools.accumulate(shocks, lambda so_far, new: kept * so_far + new)))
    return np.asarray(factor ** (swing / 2))


def synthetic_market() -> pd.DataFrame:
    """A synthetic monthly `yield_pct` from 2005 to 2024. It wanders, and rises by two points in 2018."""
    dates = pd.date_range("2004-12-31", "2024-12-31", freq="ME")
    wander = _swings(len(dates), 1.3, np.random.default_rng(0))
    rise = np.clip((dates - pd.Timestamp("2017-12-31")).days / 365, 0, 1)
    return pd.DataFrame({"date": dates, "yield_pct": (2.0 * wander + 2.0 * rise).round(3)})


def _answer_to_rates(market: pd.DataFrame, months: Ints) -> Floats:
    """Each month's factor: a point by which the rate tops its mean of the year before adds 40%."""
    quotes = market.set_index("date").iloc[:, 0]
    gap = (quotes - quotes.rolling("365D").mean()).clip(lower=0)
    return np.asarray(1.4 ** gap.reindex(to_dates(months), method="ffill").fillna(0).to_numpy())


def synthetic_census(
    policies: int = 20_000,
    *,
    years: int = 12,
    shock: float = 0.08,
    drift: float = 0.0,
    trend: float = 0.0,
    spikes: float = 0.0,
    regimes: float = 0.0,
    shock_lapse: float = 0.0,
    swings: float = 1.0,
    market: pd.DataFrame | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """Synthetic policies issued evenly over `years` years that end on 2024-12-31.

    Lapse depends on policy year, channel, smoking and age. `shock` is the standard deviation of
    the log of a factor that all policies share in a calendar year. That log also walks at random with
    the yearly standard deviation `drift`, and moves by `trend` a year. `spikes` is the yearly
    number of quarters in which lapses rise 1.5 to 3 times, and `regimes` that of lasting moves by
    a factor of 1.2 to 1.8 either way. The share `shock_lapse` leaves in policy year 6, beyond the usual.
    With `swings`, the highest yearly rate in six years is about that many times the lowest.
    `market` has a `date` and an interest rate in percent, and lapses rise for a while when that does.
    """
    rng = np.random.default_rng(seed)
    first, stop = (np.datetime64(f"{y}-01-01").astype(np.int64) for y in (2025 - years, 2025))
    issue = np.sort(rng.integers(first, stop, policies))
    channel = rng.choice(len(_CHANNELS), policies, p=[0.5, 0.3, 0.2])
    smoker = rng.random(policies) < 0.25
    age = rng.integers(25, 66, policies)
    risk = np.array([*_CHANNELS.values()])[channel] * 1.25**smoker * np.exp(-0.015 * (age - 45))
    level = np.repeat(rng.lognormal(-(shock**2) / 2, shock, years), 12)
    level *= _calendar(12 * years, drift, trend, spikes, regimes, np.random.default_rng([seed, 1]))
    level *= _swings(12 * years, swings, np.random.default_rng([seed, 2]))
    force = _FORCE - np.log1p(-shock_lapse) * (np.arange(len(_FORCE)) == 5)

    status = np.zeros(policies, dtype=np.int8)
    exit_day = np.zeros(policies, dtype=np.int64)
    starts = np.unique(Period.MONTH.bounds(np.arange(first, stop + 1))[0])
    if market is not None:
        level *= _answer_to_rates(market, starts[:-1])
    for month, following in enumerate(starts[1:]):
        row = np.flatnonzero((status == 0) & (issue < following))
        day = np.maximum(issue[row], starts[month])
        year = completed_years(issue[row], (day + following) // 2)
        lapse = force[np.minimum(year, len(force) - 1)] * risk[row] * level[month]
        death = 0.002 * np.exp(0.08 * (age[row] + year - 45)) * 1.8 ** smoker[row]
        when = day + rng.exponential(365.25 / (lapse + death)).astype(np.int64)
        cause = np.where(rng.random(len(row)) < lapse / (lapse + death), 1, 2)
        leaves = when < following
        status[row[leaves]], exit_day[row[leaves]] = cause[leaves], when[leaves]

    census = pd.DataFrame(
        {
            "policy_id": np.arange(1, policies + 1),
            "issue_date": to_dates(issue),
            "exit_date": pd.Series(to_dates(exit_day)).where(status > 0),
            "status": np.array(["in_force", "lapse", "death"], dtype=object)[status],
            "channel": np.array([*_CHANNELS], dtype=object)[channel],
            "smoker": np.array(["no", "yes"], dtype=object)[smoker.astype(int)],
            "issue_age": age,
        }
    )
    census.attrs["name"] = "a synthetic portfolio"
    return census
