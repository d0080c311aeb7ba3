"""The post-blackened bootstrap (Chavez-Demoulin and Davison 2005), and one over whole blocks."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from lapsekit import ConvergenceError
from lapsekit.plugins.pot import gpd
from lapsekit.toolkit import Floats, Ints, spread

_A_STRATUM = 50
_AT_ONCE = 25


@dataclass(frozen=True, eq=False)
class Problem:
    """With `blocks`, whole years or companies are drawn, which keeps the dependence within them."""

    excess: Floats
    for_xi: Floats
    for_nu: Floats
    penalty: Floats
    fit: gpd.Severity
    time: Floats
    blocks: Ints | None = None


def strata(scale: Floats, time: Floats) -> Ints:
    """Up to five bands of time by five of fitted scale, with about 50 excesses or more in each."""
    bands = int(np.clip(np.sqrt(len(scale) / _A_STRATUM), 1, 5))
    stratum = np.zeros(len(scale), dtype=np.int64)
    for k, rows in enumerate(np.array_split(np.argsort(time, kind="stable"), bands)):
        for j, part in enumerate(
            np.array_split(rows[np.argsort(scale[rows], kind="stable")], bands)
        ):
            stratum[part] = k * bands + j
    return stratum


def _refits(problem: Problem, seed: int, numbers: range) -> list[Floats]:
    fit, found = problem.fit, []
    groups = strata(fit.beta, problem.time) if problem.blocks is None else problem.blocks
    members = [np.flatnonzero(groups == group) for group in np.unique(groups)]
    residuals = gpd.residual_of(problem.excess, fit.xi, fit.beta)
    for number in numbers:
        rng = np.random.default_rng([seed, number])
        if problem.blocks is None:
            drawn, rows = np.empty_like(residuals), np.arange(len(residuals))
            for own in members:
                drawn[own] = rng.choice(residuals[own], len(own))
            excess = gpd.excess_at(drawn, fit.xi, fit.beta)
        else:
            rows = np.concatenate(
                [members[k] for k in rng.integers(len(members), size=len(members))]
            )
            excess = problem.excess[rows]
        try:
            refit = gpd.fit(
                excess,
                problem.for_xi[rows],
                problem.for_nu[rows],
                problem.penalty,
                fit.coefficients,
            )
        except ConvergenceError:
            continue
        found.append(refit.coefficients)
    return found


def resample(problem: Problem, replicates: int, seed: int) -> Floats:
    """The coefficients of each replicate that converged, a row each."""
    batches = [range(k, min(k + _AT_ONCE, replicates)) for k in range(0, replicates, _AT_ONCE)]
    found = [row for rows in spread(partial(_refits, problem, seed), batches) for row in rows]
    return np.reshape(found, (-1, len(problem.fit.coefficients)))
