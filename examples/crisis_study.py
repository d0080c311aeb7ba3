"""Whether each crisis layer earns its place, on synthetic books with its paper's own kind of crisis.

A book has 12 years of quarterly cells, and a level that drifts by 6% a year. Its next year is drawn
20,000 times, which gives the expected loss of each model's 99.5% quantile. The books are drawn with
none of lapsekit's code.

Usage: python examples/crisis_study.py [BOOKS [SEED]]
"""

import sys
import warnings

import numpy as np
import pandas as pd

import lapsekit
from lapsekit.extension.members import member
from lapsekit.toolkit import spread

QUARTERS, FUTURES, RATE, DRIFT = 48, 20_000, 0.025, 0.06
BARRIER, VOLATILITY, DAYS = 0.25, 0.2, 63


def herd(calm, policies, rng, p0):
    return rng.binomial(policies, (1 - p0) * calm + p0 * (rng.random(calm.shape) < calm))


def peaks(calm, policies, rng, chance, xi, beta):
    excess = beta * (rng.random(calm.shape) ** -xi - 1) / xi
    return rng.binomial(
        policies, 1 - (1 - calm) ** (1 + excess * (rng.random(calm.shape) < chance))
    )


def waves(calm, policies, rng, branching):
    """Hawkes's process by generations, with waves that die out within their quarter."""
    events = generation = rng.poisson((1 - branching) * policies * calm)
    while generation.any():
        generation = rng.poisson(branching * rng.gamma(generation))
        events = events + generation
    return np.round(-policies * np.expm1(-events / policies))


#: For each kind: its paper's model, the size of a book, and how its lapses come about.
KINDS = {
    "small herd": ("copycat", 100_000, herd, {"p0": 0.05}),
    "large herd": ("copycat", 100_000, herd, {"p0": 0.2}),
    "frequent peaks": ("pot", 100_000, peaks, {"chance": 0.15, "xi": 0.2, "beta": 0.8}),
    "rare peaks": ("pot", 100_000, peaks, {"chance": 0.05, "xi": 0.3, "beta": 1.5}),
    "waves in a small book": ("hawkes", 3000, waves, {"branching": 5 / 6}),
    "waves in a large book": ("hawkes", 50_000, waves, {"branching": 0.9}),
    "waves after rate rises": ("contagion", 20_000, waves, {"branching": 0.5}),
}


def walks(past, future, mean, sd, rng):
    """A random walk over `past` steps, and its continuations: a row a step, and a column a future."""
    so_far = np.cumsum(rng.normal(mean, sd, past))
    return so_far, so_far[-1] + np.cumsum(rng.normal(mean, sd, (future, FUTURES)), axis=0)


def outside_waves(log_rates, credited, to_come, rng):
    """Each quarter's extra lapse rate, and the credited rate and what is still to come at the end.

    When the daily rate outruns the credited rate, that is reset, and a wave of 4% on average starts.
    A tenth of what is left of it comes each day.
    """
    daily = []
    for rate in log_rates:
        is_hit = rate - credited >= np.log1p(BARRIER)
        credited = np.where(is_hit, rate, credited)
        to_come = to_come + is_hit * rng.exponential(0.04, np.shape(rate))
        daily.append(0.1 * to_come)
        to_come = 0.9 * to_come
    return np.reshape(daily, (-1, DAYS, *log_rates.shape[1:])).sum(axis=1), credited, to_come


def rate_rises(rng):
    """A market rate's history, and the extra lapse rates that it causes in the past and the future."""
    past, future = walks(QUARTERS * DAYS, 4 * DAYS, 0.025 / DAYS, VOLATILITY / 2 / DAYS**0.5, rng)
    so_far, *state = outside_waves(past, past[0], 0.0, rng)
    days = pd.date_range("2013-01-01", "2024-12-31", periods=len(past)).normalize()
    market = pd.DataFrame({"date": days, "rate": np.exp(past)})
    return market, so_far, outside_waves(future, *state, rng)[0]


def losses(kind, seed):
    """The expected quantile loss of the paper's model, of `level`, and of the true quantile."""
    warnings.simplefilter("ignore", lapsekit.LapsekitWarning)
    (paper, policies, lapses_of, sizes), rng = KINDS[kind], np.random.default_rng(seed)
    before, after = (RATE * np.exp(logs) for logs in walks(QUARTERS, 4, 0, DRIFT / 2, rng))
    market, settings = None, {}
    if paper == "contagion":
        market, past_waves, future_waves = rate_rises(rng)
        before, after, settings = before + past_waves, after + future_waves, {"barrier": BARRIER}
    past = lapses_of(before, policies, rng, **sizes)
    future = 1 - np.prod(1 - lapses_of(after, policies, rng, **sizes) / policies, axis=0)
    periods = pd.period_range("2013", periods=QUARTERS, freq="Q")
    cells = pd.DataFrame({"period": periods.astype(str), "exposure": policies, "lapses": past})
    data = lapsekit.read(cells, market=market)
    try:
        own = member(paper, data, settings).fit(data)
    except lapsekit.Unsupported:  # the rate never hit the barrier
        return {"kind": kind}
    quantiles = {
        "its paper's model": own.forecast(draws=20_000).var(),
        "level": member("level", data).fit(data).forecast(draws=20_000).var(),
        "the truth": np.quantile(future, 0.995),
    }
    return {"kind": kind} | {
        name: np.mean((0.995 - (future < var)) * (future - var)) for name, var in quantiles.items()
    }


def main(books=60, seed=1000):
    cases = [(kind, each) for kind in KINDS for each in range(seed, seed + books)]
    rows = pd.DataFrame(spread(lambda case: losses(*case), cases)).dropna()
    rows["gain"] = rows["level"] - rows["its paper's model"]
    by_kind = rows.groupby("kind", sort=False)
    table = by_kind.mean().assign(se_of_gain=by_kind["gain"].sem(), books=by_kind.size())
    print("Expected loss of the 99.5% quantile of a year's lapses.")
    print(table.round(6).to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
