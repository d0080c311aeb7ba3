"""Risk measures: a distribution to a number."""

from abc import ABC, abstractmethod
from typing import ClassVar, Literal, TypeAlias

import numpy as np
from pydantic import Field

from lapsekit.basics.settings import Settings
from lapsekit.risk.distributions import Distribution

#: With r the measure: `monotone`, X <= Y gives r(X) <= r(Y); `shift_additive`, r(X + c) = r(X) + c;
#: `shift_invariant`, r(X + c) = r(X); `scale`, r(cX) = c r(X) for c > 0;
#: `subadditive`, r(X + Y) <= r(X) + r(Y).
Property: TypeAlias = Literal[
    "monotone", "shift_additive", "shift_invariant", "scale", "subadditive"
]


class RiskMeasure(Settings, ABC):
    """Its fields are its settings. Call it on a distribution."""

    name: ClassVar[str]

    @abstractmethod
    def __call__(self, distribution: Distribution) -> float: ...

    @property
    def claims(self) -> frozenset[Property]:
        """The properties that the measure has with these settings."""
        return frozenset({"monotone"})


class _InTail(RiskMeasure):
    level: float = Field(default=0.995, gt=0, lt=1)
    """The confidence level, in either tail: 0.995 is one year in 200."""
    tail: Literal["upper", "lower"] = "upper"
    """Too many lapses, or too few."""

    def _quantile(self, distribution: Distribution) -> float:
        return distribution.quantile(self.level if self.tail == "upper" else 1 - self.level)


class VaR(_InTail):
    """Value at risk: the lower quantile at `level`, or at `1 - level` in the lower tail."""

    name = "var"

    def __call__(self, distribution: Distribution) -> float:
        return self._quantile(distribution)

    @property
    def claims(self) -> frozenset[Property]:
        return frozenset({"monotone", "shift_additive", "scale"})


class TVaR(_InTail):
    """Tail value at risk: the mean of VaR over the levels beyond `level`.

    That is `VaR + E[(X - VaR)+] / (1 - level)`, which on a discrete law is not `E[X | X > VaR]`.
    """

    name = "tvar"

    def __call__(self, distribution: Distribution) -> float:
        var = self._quantile(distribution)
        sign = 1 if self.tail == "upper" else -1
        beyond = np.maximum(sign * (distribution.values - var), 0) @ distribution.weights
        tvar = var + sign * beyond / (1 - self.level)
        return float(np.clip(tvar, distribution.values[0], distribution.values[-1]))

    @property
    def claims(self) -> frozenset[Property]:
        shared: frozenset[Property] = frozenset({"monotone", "shift_additive", "scale"})
        return shared | {"subadditive"} if self.tail == "upper" else shared


class EconomicCapital(_InTail):
    """The distance from the mean to VaR, as a share of the portfolio."""

    name = "economic_capital"

    def __call__(self, distribution: Distribution) -> float:
        gap = self._quantile(distribution) - distribution.mean
        return gap if self.tail == "upper" else -gap

    @property
    def claims(self) -> frozenset[Property]:
        return frozenset({"shift_invariant", "scale"})


class StopLoss(RiskMeasure):
    """The expected share that lapses above a retention: `E[(X - retention)+]`."""

    name = "stop_loss"
    retention: float = 0.0
    """The share of the portfolio above which lapses count."""

    def __call__(self, distribution: Distribution) -> float:
        return float(np.maximum(distribution.values - self.retention, 0) @ distribution.weights)
