"""From forces of exit to the forecast for a closed cohort."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from lapsekit.basics.arrays import Floats
from lapsekit.basics.periods import Period
from lapsekit.contract.forecast import Forecast, Uncertainty
from lapsekit.contract.model import State
from lapsekit.contract.scenario import Scenario
from lapsekit.risk.distributions import Sampled

_RISK_BANDS = 8


class Shock(State):
    """A factor on the force of lapse that all policies share: its log is `sd` times Student's t."""

    sd: float
    degrees_of_freedom: float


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
        """The probabilities of being in force at the start of each period, and of lapsing in it."""
        total = self.lapse + self.other
        opening = np.exp(total - np.cumsum(total, axis=1))
        share = np.divide(self.lapse, total, out=np.zeros_like(total), where=total > 0)
        return opening, opening * share * -np.expm1(-total)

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
        return np.asarray(np.minimum(lapses / np.maximum(opening, 1e-300), 1.0))

    def policies(self, scenario: Scenario) -> int:
        return scenario.policies or max(round(self.count.sum()), 1)

    def best_estimate(self, period: Period, scenario: Scenario) -> Forecast:
        """The expected rates alone, with the scenario's multiplier applied."""
        own = self.scaled(scenario.multiplier)
        return Forecast(period, own.rates, None, (), own.in_force, own.policies(scenario))

    def scaled(self, multiplier: float) -> "Cohort":
        return Cohort(self.count, self.lapse * multiplier, self.other)


def cohort_forecast(
    cohort_at: Callable[[Floats], Cohort],
    covariance: Floats,
    period: Period,
    scenario: Scenario,
    shock: Shock | None = None,
    sketch_at: Callable[[Floats], Cohort] | None = None,
) -> Forecast:
    """Simulate the share that lapses, with the scenario's multiplier applied.

    `cohort_at(delta)` is the cohort when the parameters move by `delta` from their estimate, and
    `covariance` is theirs. The delta method turns that into a lognormal factor on the force of
    lapse, which joins the common `shock`. The factor is centred so that the mean of the draws
    is the best estimate. Given the factor, policies lapse independently.

    `sketch_at` is the same for a smaller cohort, on which the delta method is quicker.
    """

    def stressed(delta: Floats) -> Cohort:
        return (sketch_at or cohort_at)(delta).scaled(scenario.multiplier)

    cohort = cohort_at(np.zeros(len(covariance))).scaled(scenario.multiplier)
    policies, mean = cohort.policies(scenario), cohort.mean
    sizes, forces = _risk_bands(cohort, policies)
    rng = np.random.default_rng(scenario.seed)
    sensitivity = sizes @ (forces * np.exp(-forces)) / policies  # d mean / d log factor
    spread = _sd_of_mean(stressed, covariance) / sensitivity if sensitivity > 1e-12 else 0.0
    log_factor = spread * rng.standard_normal(scenario.draws)
    uncertainty: tuple[Uncertainty, ...] = ("process", "parameter") if spread else ("process",)
    if shock and shock.sd:
        log_factor += shock.sd * rng.standard_t(shock.degrees_of_freedom, scenario.draws)
        uncertainty = (*uncertainty, "common_shock")

    def probabilities(log_factors: Floats) -> Floats:
        return np.asarray(-np.expm1(-np.outer(np.exp(np.minimum(log_factors, 50)), forces)))

    def excess(shift: float) -> float:
        return float(probabilities(nodes + shift).mean(axis=0) @ sizes / policies - mean)

    nodes = np.sort(log_factor)[: len(log_factor) // 1000 * 1000].reshape(1000, -1).mean(axis=1)
    shift = brentq(excess, -30, 30) if excess(-30) < 0 < excess(30) else 0.0
    lapses = sum(
        rng.binomial(size, probability)
        for size, probability in zip(sizes, probabilities(log_factor + shift).T, strict=True)
    )
    return Forecast(
        period, cohort.rates, Sampled(lapses / policies), uncertainty, cohort.in_force, policies
    )


def _risk_bands(cohort: Cohort, policies: int) -> tuple[np.ndarray, Floats]:
    """Equal bands of policies by rising risk: their sizes, and their forces over the horizon."""
    order = np.argsort(cohort.probabilities)
    share = cohort.count[order] / cohort.count.sum()
    edges = np.unique(np.linspace(0, policies, _RISK_BANDS + 1).round().astype(np.int64))
    lapses = np.cumsum(np.r_[0, share * cohort.probabilities[order]])
    within = np.diff(np.interp(edges / policies, np.cumsum(np.r_[0, share]), lapses))
    sizes = np.diff(edges)
    return sizes, -np.log1p(-np.clip(within * policies / sizes, 0, 1 - 1e-15))


def _sd_of_mean(cohort_at: Callable[[Floats], Cohort], covariance: Floats) -> float:
    sd = np.sqrt(np.diag(covariance))
    mean = cohort_at(np.zeros(len(covariance))).mean
    gradient = np.zeros(len(sd))  # by standard deviation of each parameter
    for position in np.flatnonzero(sd):
        delta = np.zeros(len(sd))
        delta[position] = 1e-6 * sd[position]
        gradient[position] = (cohort_at(delta).mean - mean) / delta[position]
    return float(np.sqrt(max(float(gradient @ covariance @ gradient), 0)))
