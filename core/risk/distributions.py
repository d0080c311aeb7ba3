"""Discrete distributions: exact on a lattice, or sampled."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from lapsekit.basics.arrays import Floats
from lapsekit.basics.errors import InputError

#: A cumulative probability this close below a level has reached it: the gap is rounding.
_ROUNDING = 1e-12
#: Terms of a binomial mixture that weigh less than this are left out.
_NEGLIGIBLE = 1e-18
_BATCHES = 20


class Distribution:
    """A law on finitely many values. Weights default to equal, and must add up to 1."""

    def __init__(self, values: ArrayLike, weights: ArrayLike | None = None) -> None:
        points = np.asarray(values, dtype=np.float64).ravel()
        if not points.size or not np.isfinite(points).all():
            raise InputError("A distribution needs at least one value, and only finite ones.")
        if weights is None:
            self.values, times = np.unique(points, return_counts=True)
            self.weights: Floats = times / points.size
            return
        mass = np.asarray(weights, dtype=np.float64)
        if not (mass.shape == points.shape and (mass >= 0).all() and abs(mass.sum() - 1) < 1e-6):
            raise InputError("A distribution needs a weight a value, none negative, summing to 1.")
        self.values, position = np.unique(points[mass > 0], return_inverse=True)
        self.weights = np.bincount(position, mass[mass > 0]) / mass.sum()

    @cached_property
    def _cumulative(self) -> Floats:
        return np.cumsum(self.weights)

    @property
    def mean(self) -> float:
        return float(self.values @ self.weights)

    @property
    def sd(self) -> float:
        return float(np.sqrt((self.values - self.mean) ** 2 @ self.weights))

    def cdf(self, value: float) -> float:
        """P(X <= value)."""
        return min(float(self.weights[self.values <= value].sum()), 1.0)

    def quantile(self, level: float) -> float:
        """The smallest value x with P(X <= x) >= level."""
        if not 0 <= level <= 1:
            raise InputError(f"A level lies between 0 and 1, and {level} does not.")
        position = int(np.searchsorted(self._cumulative, level - _ROUNDING))
        return float(self.values[min(position, len(self.values) - 1)])

    def affine(self, shift: float, scale: float) -> "Distribution":
        """The law of `shift + scale * X`."""
        return Distribution(shift + scale * self.values, self.weights)

    def monte_carlo_error(self, statistic: Callable[["Distribution"], float]) -> float:
        """The standard error that simulation leaves in a statistic: 0 for an exact law."""
        return 0.0

    def __repr__(self) -> str:
        return f"{type(self).__name__}(mean={self.mean:.6g}, sd={self.sd:.6g})"


class Lattice(Distribution):
    """The exact law of `count / size`, where `pmf[k]` is the probability of the count k."""

    def __init__(self, pmf: ArrayLike, size: int) -> None:
        mass = np.asarray(pmf, dtype=np.float64)
        counts = np.flatnonzero(mass)
        super().__init__(counts / size, mass[counts])
        self.size = size

    @classmethod
    def binomial_mixture(cls, size: int, rates: ArrayLike, weights: ArrayLike = 1.0) -> Self:
        """The share of `size` policies that lapse independently, at one of the `rates`."""
        from scipy.stats import binom

        pmf = np.zeros(size + 1)
        for rate, weight in np.broadcast(rates, weights):
            if not 0 <= rate <= 1:
                raise InputError(f"A lapse probability lies between 0 and 1, and {rate} does not.")
            if weight > _NEGLIGIBLE:
                # By Bernstein's inequality, less than 1e-18 lies beyond this reach.
                reach = 9.2 * np.sqrt(size * rate * (1 - rate)) + 30
                low = max(int(size * rate - reach), 0)
                high = min(int(size * rate + reach), size)
                counts = np.arange(low, high + 1)
                pmf[counts] += weight * binom.pmf(counts, size, rate if rate > 1e-290 else 0.0)
        return cls(pmf, size)


class Sampled(Distribution):
    """The empirical law of independent draws."""

    def __init__(self, draws: ArrayLike) -> None:
        self.draws: Floats = np.array(draws, dtype=np.float64).ravel()
        if len(self.draws) < _BATCHES:
            raise InputError(f"A sampled distribution needs at least {_BATCHES} draws.")
        super().__init__(self.draws)

    def affine(self, shift: float, scale: float) -> "Sampled":
        return Sampled(shift + scale * self.draws)

    def monte_carlo_error(self, statistic: Callable[[Distribution], float]) -> float:
        """By the spread of the statistic over batches."""
        return float(
            np.std([statistic(batch) for batch in self.batches()], ddof=1) / np.sqrt(_BATCHES)
        )

    def batches(self) -> list[Distribution]:
        """The draws, dealt at random into 20 laws."""
        dealt = np.random.default_rng(0).permutation(self.draws)
        return [Distribution(batch) for batch in np.array_split(dealt, _BATCHES)]


class Pooled(Distribution):
    """A mixture of laws."""

    def __init__(self, laws: Sequence[Distribution], weights: Sequence[float]) -> None:
        self.parts = list(zip(laws, weights, strict=True))
        super().__init__(
            np.concatenate([law.values for law in laws]),
            np.concatenate([w * law.weights for law, w in self.parts]),
        )

    def affine(self, shift: float, scale: float) -> "Pooled":
        return Pooled(
            [law.affine(shift, scale) for law, _ in self.parts], [w for _, w in self.parts]
        )

    def monte_carlo_error(self, statistic: Callable[[Distribution], float]) -> float:
        """By mixing one batch of each sampled part at a time."""
        if not any(isinstance(law, Sampled) for law, _ in self.parts):
            return 0.0
        batches = [
            law.batches() if isinstance(law, Sampled) else [law] * _BATCHES for law, _ in self.parts
        ]
        values = [
            statistic(Pooled(laws, [w for _, w in self.parts]))
            for laws in zip(*batches, strict=True)
        ]
        return float(np.std(values, ddof=1) / np.sqrt(_BATCHES))
