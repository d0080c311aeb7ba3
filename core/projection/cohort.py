"""The product limit, and a closed cohort that runs off by it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lapsekit.basics.arrays import Floats, share
from lapsekit.basics.periods import Period
from lapsekit.contract.forecast import Forecast
from lapsekit.contract.scenario import Scenario


def product_limit(lapsing: Floats, staying: Floats) -> tuple[Floats, Floats]:
    """The probabilities of being in force when each step begins, and of lapsing in it.

    Parameters
    ----------
    lapsing : The probability that a policy which enters a step lapses in it. Steps run along the
        last axis.
    staying : The probability that it is still in force after the step.

    Examples
    --------
    >>> product_limit(np.array([0.2, 0.5]), np.array([0.8, 0.5]))
    (array([1. , 0.8]), array([0.2, 0.4]))
    """
    opening = np.ones(staying.shape)
    np.cumprod(staying[..., :-1], axis=-1, out=opening[..., 1:])
    return opening, opening * lapsing


def competing(lapse: Floats, other: Floats) -> tuple[Floats, Floats]:
    """The probabilities of lapsing and of staying, under two forces that act together."""
    total = lapse + other
    return share(lapse, total) * -np.expm1(-total), np.exp(-total)


@dataclass(frozen=True, eq=False)
class Cohort:
    """Groups of policies, with the force of each exit integrated over each period.

    `lapse` and `other` have a row a group and a column a period.
    """

    count: Floats
    lapse: Floats
    other: Floats

    @cached_property
    def _flows(self) -> tuple[Floats, Floats]:
        return product_limit(*competing(self.lapse, self.other))

    @property
    def lapses(self) -> Floats:
        """Each group's probability of lapsing in each period."""
        return self._flows[1]

    @property
    def probabilities(self) -> Floats:
        """Each group's probability of lapsing within the horizon."""
        return np.asarray(np.minimum(self._flows[1].sum(axis=1), 1.0))

    @property
    def mean(self) -> float:
        return float(self.count @ self.probabilities / self.count.sum())

    @property
    def in_force(self) -> Floats:
        return np.asarray(self.count @ self._flows[0] / float(self.count.sum()))

    @property
    def rates(self) -> Floats:
        opening, lapses = (self.count @ flow for flow in self._flows)
        return np.asarray(np.minimum(share(lapses, opening), 1.0))

    def policies(self, scenario: Scenario) -> int:
        return scenario.policies or max(round(self.count.sum()), 1)

    def best_estimate(self, period: Period, scenario: Scenario) -> Forecast:
        """The expected rates alone, with the scenario's multiplier applied."""
        own = self.scaled(scenario.multiplier)
        return Forecast(period, own.rates, None, (), own.in_force, own.policies(scenario))

    def scaled(self, multiplier: float) -> "Cohort":
        return Cohort(self.count, self.lapse * multiplier, self.other)
