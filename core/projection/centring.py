"""The one factor on the forces of lapse under which a portfolio has a given mean."""

import numpy as np

from lapsekit.basics.arrays import Floats

#: Newton's method squares its error, so after a step this small only rounding is left.
_SETTLED = 1e-8
#: Halving alone would settle in a third as many steps.
_MOST_STEPS = 100


def log_factor_for(mean: float, force: Floats, weights: Floats, limit: float) -> float:
    """The s at which `weights @ (1 - exp(-exp(s) * force))` is the mean.

    It is 0 if there is none between `-limit` and `limit`. The search is Newton's, and it halves the
    interval where a step would leave it.

    Examples
    --------
    >>> round(log_factor_for(0.75, np.array([np.log(2)]), np.ones(1), 9), 6)  # log(2)
    0.693147
    """

    def excess_and_slope(log_factor: float) -> tuple[float, float]:
        scaled = np.exp(log_factor) * force
        lapsing = -np.expm1(-scaled)
        return float(weights @ lapsing) - mean, float(weights @ (scaled * (1 - lapsing)))

    low, at, high = -limit, 0.0, limit
    for _ in range(_MOST_STEPS):
        excess, slope = excess_and_slope(at)
        step = -excess / slope if slope else np.inf
        if abs(step) < _SETTLED:
            return at + step
        low, high = (at, high) if excess < 0 else (low, at)
        at = at + step if low < at + step < high else (low + high) / 2
        if high - low < _SETTLED:
            break
    return at if -limit < low and high < limit else 0.0
