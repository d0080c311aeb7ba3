"""The mean and variance of each period's count, given those before it.

The process is affine, which gives both exactly from the intensity at the period's start. A Kalman
filter carries that intensity along.
"""

from dataclasses import dataclass, field

import numpy as np

from lapsekit.toolkit import Floats


@dataclass(frozen=True, eq=False)
class Counts:
    """Lapses in consecutive periods of length `step`.

    The baseline is proportional to `expected`, and external jumps to `size`; both are 1 in the last
    period. `hits` are the times of external jumps, counted in periods.
    """

    lapses: Floats
    step: float
    expected: Floats
    size: Floats
    hits: Floats = field(default_factory=lambda: np.empty(0))
    unforeseen: Floats | float = 0.0
    """The variance that the moves of a level beneath the process give each count."""


def predict(
    data: Counts, base: float, beta: float, jump: float, outside: float
) -> tuple[Floats, Floats, float]:
    """Each count's mean and variance, and the excess intensity at the end."""
    from lapsekit.plugins.contagion import kernels

    unforeseen = np.zeros(len(data.lapses)) + data.unforeseen
    jumps = outside * data.size[data.hits.astype(np.int64)]
    return kernels.moments(
        data.lapses, base * data.expected, unforeseen, data.hits, jumps, beta, jump
    )


def log_likelihoods(data: Counts, base: float, beta: float, jump: float, outside: float) -> Floats:
    """Of each count, by the negative binomial with those two moments."""
    from lapsekit.plugins.contagion import kernels

    mean, variance, _ = predict(data, base, beta, jump, outside)
    return kernels.log_likelihoods(data.lapses, mean, variance)
