"""The mean and variance of each period's count, given those before it.

The process is affine, which gives both exactly from the intensity at the period's start. A Kalman
filter carries that intensity along.
"""

import itertools
from dataclasses import dataclass, field

import numpy as np

from lapsekit.toolkit import Floats

_ORDERS = np.arange(12)
_FACTORIALS = np.cumprod(np.r_[1.0, 1:12])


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


def flow(beta: float, jump: float, spans: Floats) -> Floats:
    """For each span, the five moments of `kernels.kalman`: from a unit baseline, and a unit excess.

    They are columns of a matrix exponential, taken for all spans at once by scaling and squaring.
    """
    kappa = beta - jump
    rates = [
        [0, 0, 0, 0, 0, 0],
        [jump, -kappa, 0, 0, 0, 0],
        [1, 1, 0, 0, 0, 0],
        [2 * jump**2, 2 * jump**2, 0, -2 * kappa, 0, 0],
        [jump, jump, 0, 1, -kappa, 0],
        [1, 1, 0, 0, 2, 0],
    ]
    halvings = int(np.log2(1 + 16 * abs(kappa))) + 1
    powers = list(
        itertools.accumulate([np.array(rates) / 2**halvings] * 11, np.dot, initial=np.eye(6))
    )
    total = (spans[:, None] ** _ORDERS / _FACTORIALS @ np.reshape(powers, (12, 36))).reshape(
        -1, 6, 6
    )
    for _ in range(halvings):
        total = total @ total
    return np.asarray(total[:, 1:, :2])


def predict(
    data: Counts, base: float, beta: float, jump: float, outside: float
) -> tuple[Floats, Floats, float]:
    from lapsekit.plugins.contagion import kernels

    flows = flow(beta, jump, np.r_[1, 1 - data.hits % 1])
    when = data.hits.astype(np.int64)
    added = np.outer(base * data.expected, flows[0, :, 0]) + 1e-12
    carried = flows[0, :, 1].copy()
    added[0] += (
        base * data.expected[0] * jump / max(beta - jump, 0.05 * beta) * carried
    )  # under way
    added[:, 4] += data.unforeseen
    if len(when):
        hits = outside * data.size[when, None] * flows[1:, :, 1]
        hits[:, 2:] += hits[:, [0, 0, 1]] * hits[:, [0, 1, 1]]
        np.add.at(added, when, hits)
    return kernels.kalman(data.lapses, added, carried)
