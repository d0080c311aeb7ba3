"""Exact simulation, lapse by lapse."""

import numpy as np

from lapsekit import Unsupported
from lapsekit.plugins.contagion.process import Process
from lapsekit.toolkit import Floats, Ints

MOST_LAPSES = 50_000_000
#: A path that is drawn by families is held in memory, so it may expect this many lapses at most.
_MOST_IN_FAMILIES = 1_000_000


def _suits_families(process: Process, horizon: float) -> bool:
    """They are quicker to draw than by thinning, if they die out well within the horizon."""
    return (
        process.lambda0 >= process.lambda_c
        and process.kappa * horizon >= 1
        and process.mean_count(horizon) <= _MOST_IN_FAMILIES
    )


def _simulate(
    process: Process, horizon: float, paths: int, seed: int, times: Floats | None = None
) -> Ints:
    """The count on each path. `times` takes as many lapse times as it has room for."""
    from lapsekit.plugins.contagion import kernels

    rng, market = np.random.default_rng(seed), process.market
    hits = market.draw(horizon, paths, rng) if market else np.full((paths, 1), np.inf)
    size, end = 1 / market.delta if market else 0.0, float(horizon)
    base, start = float(process.lambda_c), float(process.lambda0 - process.lambda_c)
    waves = start, float(process.beta), 1 / process.gamma, hits
    if times is None and _suits_families(process, horizon):
        counts = kernels.families(end, base, *waves, size, MOST_LAPSES, rng)
    else:
        sizes, times = np.full(hits.shape[1], size), np.empty(0) if times is None else times
        counts = kernels.thin(
            np.array([end]), np.array([base]), *waves, sizes, times, MOST_LAPSES, rng
        )[:, 0]
    if counts.max() >= MOST_LAPSES:
        raise Unsupported(
            f"A path reached {MOST_LAPSES:,} lapses. Raise beta or gamma, or shorten the horizon."
        )
    return counts


def simulate_counts(process: Process, horizon: float, paths: int, seed: int) -> Ints:
    """The number of lapses on each of some independent paths."""
    return _simulate(process, horizon, paths, seed)


def simulate_events(process: Process, horizon: float, seed: int) -> Floats:
    """The times of the lapses on one path."""
    times = np.empty(int(min(2 * process.mean_count(horizon) + 1000, MOST_LAPSES)))
    count = int(_simulate(process, horizon, 1, seed, times)[0])
    if count > len(times):
        _simulate(process, horizon, 1, seed, times := np.empty(count))
    return times[:count]
