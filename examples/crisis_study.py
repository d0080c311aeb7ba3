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
BARRIER, VOLATILITY = 0.25, 0.2


def herd(calm, policies, rng, p0):
    return rng.binomial(policies, (1 - p0) * calm + p0 * (rng.random(calm.shape) < calm))


def peaks(calm, policies, rng, chance, xi, beta):
    excess = beta * (rng.random(calm.shape) ** -xi - 1) / xi
    return rng.binomial(policies, 1 - (1 - calm) ** (1 + excess * (rng.random(calm.shape) < chance)))


def waves(calm, policies, rng, branching, outside=0.0):
    """Hawkes's process by generations, with waves that die out within their quarter."""
    events = generation = rng.poisson((1 - branching) * policies * (calm + outside))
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


def walks(steps, sd, rng):
    """A row a step. The columns share their first QUARTERS steps, and then each goes its own way."""
    moves = rng.normal(0, sd, (steps, FUTURES))
    moves[:QUARTERS] = moves[:QUARTERS, :1]
    return np.cumsum(moves, axis=0)


def rate_rises(rng):
    """The log of a market rate as each quarter begins, and whether it then outruns the credited rate."""
    rates = walks(QUARTERS + 4, VOLATILITY / 2, rng) + 0.025 * np.arange(QUARTERS + 4)[:, None]
    rates[0], credited, hits = 0, np.zeros(FUTURES), []
    for rate in rates:
        hits.append(rate - credited >= np.log1p(BARRIER))
        credited = np.where(hits[-1], rate, credited)
    return rates[:QUARTERS, 0], np.array(hits)


def losses(kind, seed):
    """The expected quantile loss of the paper's model, of `level`, and of the true quantile."""
    warnings.simplefilter("ignore", lapsekit.LapsekitWarning)
    (paper, policies, lapses_of, sizes), rng = KINDS[kind], np.random.default_rng(seed)
    calm, market, settings = RATE * np.exp(walks(QUARTERS + 4, DRIFT / 2, rng)), None, {}
    periods = pd.period_range("2013", periods=QUARTERS, freq="Q")
    if paper == "contagion":
        rates, hits = rate_rises(rng)
        calm = calm + hits * rng.exponential(0.04, hits.shape)
        market = pd.DataFrame({"date": periods.start_time + pd.Timedelta(days=1), "rate": np.exp(rates)})
        settings = {"barrier": BARRIER}
    past = lapses_of(calm[:QUARTERS, 0], policies, rng, **sizes)
    future = 1 - np.prod(1 - lapses_of(calm[QUARTERS:], policies, rng, **sizes) / policies, axis=0)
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
