"""The exact law of lapses when some policyholders copy a consensus.

Each copies with probability p0, and otherwise decides alone. The consensus and each lone decision
are to lapse with probability p. Given the consensus, policies are independent, so the double sum
of the paper's section 3.1 is `p Bin(n, p0 + (1 - p0) p) + (1 - p) Bin(n, (1 - p0) p)`. Over
several periods, each path of the consensus gives one binomial.
"""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from lapsekit import Lattice
from lapsekit.toolkit import Floats

Dependence: TypeAlias = Literal["independent", "persistent"]

#: Beyond this many paths, those with nearly the same outcome so far are merged.
MAX_PATHS = 4096


@dataclass(frozen=True, eq=False)
class Mixture:
    """With probability `weights[k]`, each policy lapses with `probabilities[k]`."""

    weights: Floats
    probabilities: Floats
    rates: Floats
    in_force: Floats
    merged: bool


def one_period(policies: int, p: float, p0: float) -> Lattice:
    return Lattice.binomial_mixture(policies, [(1 - p0) * p, min(p0 + (1 - p0) * p, 1)], [1 - p, p])


def simulate(policies: int, p: float, p0: float, draws: int, seed: int) -> Floats:
    """The share that lapses, drawn decision by decision as the paper defines it."""
    rng, shares = np.random.default_rng(seed), []
    for block in np.array_split(np.arange(draws), draws * policies // 5_000_000 + 1):
        copies, alone = (rng.random((len(block), policies)) < chance for chance in (p0, p))
        shares.append(np.where(copies, rng.random((len(block), 1)) < p, alone).mean(axis=1))
    return np.concatenate(shares)


def mixed(parts: list[Mixture], weights: Floats) -> Mixture:
    weight = np.concatenate([w * part.weights for w, part in zip(weights, parts, strict=True)])
    lapsed = np.concatenate([part.probabilities for part in parts])
    if merged := len(weight) > MAX_PATHS:
        weight, lapsed, _ = _merge(weight, lapsed, lapsed)
    in_force = weights @ [part.in_force for part in parts]
    rates = weights @ [part.rates * part.in_force for part in parts] / np.maximum(in_force, 1e-300)
    return Mixture(
        weight, np.minimum(lapsed, 1), rates, in_force, merged or any(p.merged for p in parts)
    )


def compound(p: Floats, p0: Floats, other: Floats, dependence: Dependence) -> Mixture:
    """Follow the consensus through the periods. `other` is the exit rate of those who do not lapse.

    `independent` draws a new consensus each period. `persistent` draws one uniform U for the
    horizon, and the consensus is to lapse in each period where U < p.
    """
    edges = np.unique(np.r_[0, p, 1]) if dependence == "persistent" else np.array([0.0, 1.0])
    weight = np.diff(edges)
    lapsed, staying = np.zeros(len(weight)), np.ones(len(weight))
    rates, in_force, merged = [], [], False
    for chance, copying, leaving in zip(p, p0, other, strict=True):
        if dependence == "persistent":
            herd = edges[1:] <= chance
        elif copying == 0:
            herd = np.zeros(len(weight), dtype=bool)
        else:
            herd = np.repeat([False, True], len(weight))
            weight = np.r_[weight * (1 - chance), weight * chance]
            lapsed, staying = np.tile(lapsed, 2), np.tile(staying, 2)
        rate = (1 - copying) * chance + copying * herd
        in_force.append(weight @ staying)
        rates.append(weight @ (staying * rate) / max(in_force[-1], 1e-300))
        lapsed = lapsed + staying * rate
        staying = staying * (1 - rate) * (1 - leaving)
        if len(weight) > MAX_PATHS:
            weight, lapsed, staying = _merge(weight, lapsed, staying)
            merged = True
    return Mixture(weight, np.minimum(lapsed, 1), np.minimum(rates, 1), np.array(in_force), merged)


def _merge(weight: Floats, lapsed: Floats, staying: Floats) -> tuple[Floats, Floats, Floats]:
    """Pool the paths within 1/4096 of the range of outcomes. Every mean is kept."""
    band = ((lapsed - lapsed.min()) / max(np.ptp(lapsed), 1e-300) * (MAX_PATHS - 1)).astype(int)
    total = np.bincount(band, weight)
    held = total > 1e-300
    lapsed, staying = (np.bincount(band, weight * x)[held] / total[held] for x in (lapsed, staying))
    return total[held], lapsed, staying
