"""Exact simulation, lapse by lapse."""

import numpy as np

from lapsekit import Unsupported
from lapsekit.plugins.contagion.process import Process
from lapsekit.toolkit import Floats, Ints

MOST_LAPSES = 50_000_000


def _simulate(process: Process, horizon: float, paths: int, times: Floats, seed: int) -> Ints:
    from lapsekit.plugins.contagion import kernels

    rng, market = np.random.default_rng(seed), process.market
    hits = market.draw(horizon, paths, rng) if market else np.full((paths, 1), np.inf)
    sizes = np.full(hits.shape[1], 1 / market.delta if market else 0.0)
    ends = np.array([float(horizon)])
    base = np.array([float(process.lambda_c)])
    start = float(process.lambda0 - process.lambda_c)
    beta = float(process.beta)
    counts = kernels.thin(
        ends, base, start, beta, 1 / process.gamma, hits, sizes, times, MOST_LAPSES, rng
    )
    if counts.max() >= MOST_LAPSES:
        raise Unsupported(
            f"A path reached {MOST_LAPSES:,} lapses. Raise beta or gamma, or shorten the horizon."
        )
    return counts[:, 0]


def simulate_counts(process: Process, horizon: float, paths: int, seed: int) -> Ints:
    """The number of lapses on each of some independent paths."""
    return _simulate(process, horizon, paths, np.empty(0), seed)


def simulate_events(process: Process, horizon: float, seed: int) -> Floats:
    """The times of the lapses on one path."""
    times = np.empty(int(min(2 * process.mean_count(horizon) + 1000, MOST_LAPSES)))
    count = int(_simulate(process, horizon, 1, times, seed)[0])
    if count > len(times):
        _simulate(process, horizon, 1, times := np.empty(count), seed)
    return times[:count]
