"""Maximum likelihood for the copycat mixture, with `p = scale * expected` in each period.

The likelihood has a peak for each reading of which periods were crises, so the search is over a
grid of p0 with the scale profiled out.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import xlog1py, xlogy

from lapsekit.toolkit import Floats

DROP_95 = 1.920729410347062  # half the 95% point of chi-squared on one degree of freedom
_HIGHEST = 1 - 1e-9


@dataclass(frozen=True, eq=False)
class History:
    """Policies exposed, lapses and the expected rate in each period."""

    exposure: Floats
    lapses: Floats
    expected: Floats

    def log_likelihood(self, scale: Floats | float, p0: float) -> Floats:
        """For each scale, without the binomial coefficients, which both modes share."""
        p = np.minimum(np.multiply.outer(scale, self.expected), _HIGHEST)
        stayed = np.maximum(self.exposure - self.lapses, 0)

        def binomial(rate: Floats) -> Floats:
            return np.asarray(xlogy(self.lapses, rate) + xlog1py(stayed, -rate))

        calm = binomial((1 - p0) * p)
        crisis = binomial(np.minimum(p0 + (1 - p0) * p, _HIGHEST))
        return np.asarray(np.logaddexp(np.log1p(-p) + calm, np.log(p) + crisis).sum(axis=-1))

    def best_scale(self, p0: float) -> tuple[float, float]:
        """The scale of highest likelihood at this p0, and that likelihood."""
        grid = np.linspace(-3, 1, 41) - np.log1p(-p0)
        values = self.log_likelihood(np.exp(grid), p0)
        log_scale, value = _refine(
            lambda s: float(self.log_likelihood(np.exp(s), p0)), grid, values
        )
        return float(np.exp(log_scale)), value


@dataclass(frozen=True)
class Estimate:
    scale: float
    scale_se: float | None
    """Given p0. None where the scale was not estimated."""
    p0: float
    p0_interval: tuple[float, float] | None
    """The hull of the 95% profile-likelihood set. None where p0 was not estimated."""
    log_likelihood: float


def estimate(history: History, p0: float | None = None, fit_scale: bool = True) -> Estimate:
    def profile(candidate: float) -> tuple[float, float]:
        if fit_scale:
            return history.best_scale(candidate)
        return 1.0, float(history.log_likelihood(1.0, candidate))

    interval = None
    if p0 is None:
        p0, interval = _search(lambda candidate: profile(candidate)[1], _candidates(history))
    scale, value = profile(p0)
    around = history.log_likelihood(scale * np.array([1 - 1e-3, 1 + 1e-3]), p0)
    curvature = (2 * value - around.sum()) / (1e-3 * scale) ** 2
    se = float(curvature**-0.5) if fit_scale and curvature > 0 else None
    return Estimate(scale, se, p0, interval, value)


def _candidates(history: History) -> Floats:
    """A fixed grid, and the p0 that would explain each of the worst periods exactly."""
    excess = np.sort(history.lapses / history.exposure - history.expected)[-8:]
    grid = np.r_[0, np.geomspace(1e-4, 0.1, 25), np.linspace(0.15, 0.95, 17), 0.999]
    return np.unique(np.r_[grid, excess[(excess > 0) & (excess < 0.999)]])


def _search(profile: Callable[[float], float], grid: Floats) -> tuple[float, tuple[float, float]]:
    values = np.array([profile(candidate) for candidate in grid])
    best, top = _refine(profile, grid, values)
    if top <= values[0] + 1e-7:
        best = 0.0
    inside = np.r_[grid[values >= top - DROP_95], best]
    below = grid[grid < inside.min()]
    above = grid[grid > inside.max()]

    def gap(candidate: float) -> float:
        return profile(candidate) - top + DROP_95

    low = brentq(gap, below[-1], inside.min()) if len(below) else 0.0
    high = brentq(gap, inside.max(), above[0]) if len(above) else 1.0
    return best, (low, high)


def _refine(f: Callable[[float], float], grid: Floats, values: Floats) -> tuple[float, float]:
    """The maximum between the neighbours of the best point of a grid."""
    best = int(np.argmax(values))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    found = minimize_scalar(
        lambda x: -f(x), bounds=bounds, method="bounded", options={"xatol": 1e-10}
    )
    if -found.fun < values[best]:
        return float(grid[best]), float(values[best])
    return float(found.x), -float(found.fun)
