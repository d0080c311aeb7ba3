"""The exact law of lapses when some policyholders copy a consensus.

Each copies with probability p0, and otherwise decides alone. The consensus and each lone decision
are to lapse with probability p. Given the consensus, policies are independent, so the double sum
of the paper's section 3.1 is `p Bin(n, p0 + (1 - p0) p) + (1 - p) Bin(n, (1 - p0) p)`. Over
several periods, each path of the consensus gives one binomial.
"""

from typing import Literal, TypeAlias

import numpy as np

from lapsekit import Lattice
from lapsekit.toolkit import Floats, Outcomes

Dependence: TypeAlias = Literal["independent", "persistent"]


def one_period(policies: int, p: float, p0: float) -> Lattice:
    return Lattice.binomial_mixture(policies, [(1 - p0) * p, min(p0 + (1 - p0) * p, 1)], [1 - p, p])


def simulate(policies: int, p: float, p0: float, draws: int, seed: int) -> Floats:
    """The share that lapses, drawn decision by decision as the paper defines it."""
    rng, shares = np.random.default_rng(seed), []
    for block in np.array_split(np.arange(draws), draws * policies // 5_000_000 + 1):
        copies, alone = (rng.random((len(block), policies)) < chance for chance in (p0, p))
        shares.append(np.where(copies, rng.random((len(block), 1)) < p, alone).mean(axis=1))
    return np.concatenate(shares)


def consensus_paths(p: Floats, p0: Floats, other: Floats, dependence: Dependence) -> Outcomes:
    """Follow the consensus through the periods. `other` is the exit rate of those who do not lapse.

    `independent` draws a new consensus each period. `persistent` draws one uniform U for the
    horizon, and the consensus is to lapse in each period where U < p.
    """
    alone = ((1 - p0) * p)[:, None]
    if dependence == "persistent":
        edges = np.unique(np.r_[0, p, 1])
        herd = edges[1:] <= p[:, None]
        return Outcomes.of(alone + p0[:, None] * herd, other, np.diff(edges))
    crisis = np.where(p0 > 0, p, 0)
    return Outcomes.branching(
        alone + p0[:, None] * [0, 1], np.column_stack([1 - crisis, crisis]), other
    )
