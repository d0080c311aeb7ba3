"""Scores of a forecast against what happened. Lower is better, coverage apart."""

import numpy as np

from lapsekit.arrays import Floats
from lapsekit.risk.distributions import Distribution


def crps(distribution: Distribution, actual: float) -> float:
    """The continuous ranked probability score, `E|X - y| - E|X - X'| / 2`, in units of X."""
    below = np.cumsum(distribution.weights)[:-1]
    spread = (below * (1 - below)) @ np.diff(distribution.values)
    return float(np.abs(distribution.values - actual) @ distribution.weights - spread)


def mean_absolute_relative_error(expected: Floats, actual: Floats) -> float | None:
    """The mean of `|expected - actual| / actual`, over the periods that had a lapse."""
    had = actual > 0
    return float(np.mean(np.abs(expected[had] / actual[had] - 1))) if had.any() else None
