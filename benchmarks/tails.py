"""The generalised Pareto fit beside scipy's, and the whole dynamic procedure."""

import numpy as np
import pandas as pd
from scipy.stats import genpareto

import lapsekit
from benchmarks.measure import Rows, faster, timed, under
from lapsekit.plugins.pot import gpd
from lapsekit.plugins.pot.dynamic import DynamicPot


def panel() -> lapsekit.Experience:
    """Synthetic, with the paper's 7,336 rows, and three covariates of which two matter."""
    rng = np.random.default_rng(0)
    (company, year) = np.indices((524, 14)).reshape(2, -1)
    size, growth, other = rng.random((3, 524))[:, company]
    excess = genpareto.rvs(0.2 * growth, scale=0.02 * np.exp(-np.sin(4 * size)), random_state=rng)
    rate = np.where(rng.random(len(year)) < 0.5, 0.05 + excess, 0.05 * rng.random(len(year)) ** 0.3)
    columns = {"size": size, "growth": growth, "leverage": other, "rate": np.minimum(rate, 1)}
    return lapsekit.read(pd.DataFrame({"company": company, "period": 2000 + year, **columns}))


def run() -> Rows:
    excess = genpareto.rvs(0.2, scale=0.03, size=100_000, random_state=0)
    peer, theirs = timed(lambda: genpareto.fit(excess, floc=0))
    own, ours = timed(lambda: gpd.fit(excess))
    assert (
        genpareto.nnlf((ours.xi[0], 0, ours.beta[0]), excess)
        <= genpareto.nnlf(theirs, excess) + 1e-6
    )
    yield faster("A tail of 100,000 excesses, against scipy", own, peer, 10)

    data = panel()
    seconds, fitted = timed(lambda: DynamicPot(resamples=1000).fit(data), 1)
    assert len(fitted.replicates) > 990
    yield under("Selection and 1,000 bootstrap refits on 7,336 rows", seconds, 60, "s")
