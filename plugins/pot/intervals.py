"""Profile-likelihood intervals for one generalised Pareto tail."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from lapsekit.plugins.pot import gpd
from lapsekit.toolkit import Floats

_DROP_95 = 1.920729410347062  # half the 95% point of chi-squared on one degree of freedom
_HIGHEST_XI = 5.0


def _likelihood(excess: Floats, xi: float, beta: float) -> float:
    u = xi * excess / beta
    if u.min() <= -1:
        return -1e12
    return (
        float(-len(u) * np.log(beta) - (1 + 1 / xi) * np.log1p(u).sum())
        if xi
        else _likelihood(excess, 1e-12, beta)
    )


def _best(f: Callable[[float], float], low: float, high: float) -> float:
    return -float(minimize_scalar(lambda x: -f(x), bounds=(low, high), method="bounded").fun)


def _bounds(
    profile: Callable[[float], float], at: float, step: float, limits: tuple[float, float]
) -> tuple[float, float]:
    floor, ends = profile(at) - _DROP_95, []
    for sign, limit in zip((-1, 1), limits, strict=True):
        near, far = at, float(np.clip(at + 2 * sign * step, *limits))
        while (inside := profile(far) > floor) and far != limit:
            near, far = far, float(np.clip(at + 2 * (far - at), *limits))
        ends.append(limit if inside else brentq(lambda x: profile(x) - floor, near, far, xtol=1e-6))
    return ends[0], ends[1]


def for_xi(excess: Floats, xi: float, beta: float) -> tuple[float, float]:
    def profile(shape: float) -> float:
        least = max(-shape * excess.max(), beta * 1e-3)
        return _best(
            lambda s: _likelihood(excess, shape, np.exp(s)),
            np.log(least),
            np.log(least + 30 * beta),
        )

    return _bounds(profile, xi, len(excess) ** -0.5, (-1.0, _HIGHEST_XI))


def for_excess(
    excess: Floats, xi: float, beta: float, residual: float | None
) -> tuple[float, float]:
    """For the excess that is passed with probability `exp(-residual)`, or for beta if that is None."""

    def per_scale(shape: float) -> float:
        return 1.0 if residual is None else float(gpd.excess_at(residual, shape, 1.0))

    def profile(log_size: float) -> float:
        def at(shape: float) -> float:
            return _likelihood(excess, shape, np.exp(log_size) / per_scale(shape))

        grid = np.clip(
            xi + (1 + xi) * np.linspace(-6, 6, 13) / np.sqrt(len(excess)), -1, _HIGHEST_XI
        )
        best = int(np.argmax([at(shape) for shape in grid]))
        return max(_best(at, grid[max(best - 1, 0)], grid[min(best + 1, 12)]), at(grid[best]))

    at = np.log(beta * per_scale(xi))
    low, high = _bounds(profile, at, 2 * len(excess) ** -0.5, (at - 10, at + 20))
    return float(np.exp(low)), float(np.exp(high))
