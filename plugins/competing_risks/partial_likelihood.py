"""The partial likelihood of Fine and Gray (1999), with Breslow's rule for ties.

With no competing exits it is Cox's.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lapsekit.plugins.competing_risks.risk_sets import Lives, RiskSets, before, from_the_end
from lapsekit.toolkit import Floats, Maximum, maximise


@dataclass(frozen=True, eq=False)
class Solution:
    """The hazard of a policy with covariates x jumps by `jumps * exp((x - centre) @ estimate)`."""

    maximum: Maximum
    centre: Floats
    times: Floats
    jumps: Floats
    events: Floats
    mean_x: Floats
    """The mean of `x - centre` over the risk set at each time."""
    covariance: Floats


class Likelihood:
    """Call it on the effects, for its value, score and information. `offset` joins each row's log risk."""

    def __init__(self, lives: Lives, x: Floats, offset: Floats | float = 0.0) -> None:
        self.lives, self.offset = lives, offset
        self.sets = RiskSets(lives)
        self.centre = x.mean(axis=0)
        self.x = np.subtract(x, self.centre, order="C")
        self.event_x = (lives.weight * lives.event) @ self.x
        self._work = np.empty_like(self.x)

    def moments(self, beta: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Each row's risk; and at each event time the total risk, the mean of x and the jump."""
        risk = (self.lives.weight * np.exp(self.x @ beta + self.offset))[:, None]
        total = self.sets.total(risk)
        mean_x = self.sets.total(np.multiply(risk, self.x, out=self._work)) / total
        return risk, total[:, 0], mean_x, self.sets.events[:, None] / total

    def information(self, risk: Floats, mean_x: Floats, jumps: Floats, by_time: Floats) -> Floats:
        """The sum over event times of `by_time` times the covariance of x in the risk set."""
        np.multiply(self.x, risk * self.sets.accumulate(jumps * by_time[:, None]), out=self._work)
        return np.asarray(
            self._work.T @ self.x - (mean_x.T * (self.sets.events * by_time)) @ mean_x
        )

    def __call__(self, beta: Floats) -> tuple[float, Floats, Floats]:
        risk, total, mean_x, jumps = self.moments(beta)
        return (
            float(self.event_x @ beta - self.sets.events @ np.log(total)),
            self.event_x - self.sets.events @ mean_x,
            self.information(risk, mean_x, jumps, np.ones(len(total))),
        )

    def solution(self, maximum: Maximum) -> Solution:
        _, _, mean_x, jumps = self.moments(maximum.estimate)
        sets, covariance = self.sets, maximum.inverse_information
        return Solution(
            maximum, self.centre, sets.times, jumps[:, 0], sets.events, mean_x, covariance
        )


def solve(
    lives: Lives, x: Floats, names: Sequence[str], penalty: Floats, *, sandwich: bool = True
) -> Solution:
    """The covariance is the sandwich, or the inverse information without it."""
    likelihood = Likelihood(lives, x)
    x = likelihood.x
    scale = np.sqrt(np.einsum("ij,ij->j", x, x) / len(x))
    found = likelihood.solution(maximise(likelihood, np.zeros(x.shape[1]), names, scale, penalty))
    if not sandwich:
        return found
    risk = np.exp(x @ found.maximum.estimate)[:, None]
    scores = _influence(lives, likelihood.sets, x, risk, found.mean_x, found.jumps[:, None])
    scores *= np.sqrt(lives.count)[:, None]
    if lives.policy is not None:
        scores = np.column_stack([np.bincount(lives.policy, column) for column in scores.T])
    bread = found.covariance
    return replace(found, covariance=bread @ (scores.T @ scores + np.diag(penalty)) @ bread)


def proportionality(lives: Lives, x: Floats, solution: Solution) -> Floats:
    """For each column, the score statistic for an effect that is linear in duration.

    It is chi-squared on one degree of freedom (Grambsch and Therneau 1994).
    """
    likelihood = Likelihood(lives, x)
    risk, _, mean_x, jumps = likelihood.moments(solution.maximum.estimate)
    middle = np.average(solution.times, weights=solution.events)
    time = solution.times - middle
    score = (lives.weight * lives.event * (lives.time - middle)) @ likelihood.x
    score -= (solution.events * time) @ mean_x
    cross, own = (likelihood.information(risk, mean_x, jumps, time**power) for power in (1, 2))
    variance = np.diag(own - cross @ solution.maximum.inverse_information @ cross)
    return np.asarray(np.where(variance > 1e-12, score**2 / np.maximum(variance, 1e-12), 0.0))


def _influence(
    lives: Lives, sets: RiskSets, x: Floats, risk: Floats, mean_x: Floats, jumps: Floats
) -> Floats:
    """Each row's contribution to the score: Fine and Gray's eta, plus psi for estimating G.

    With late entry G is taken as known, as in R's survival::finegray.
    """
    scores = sets.accumulate(mean_x * jumps)
    scores -= x * sets.accumulate(jumps)
    scores *= risk
    scores[lives.event] += x[lives.event] - mean_x[sets.passed[lives.event] - 1]
    scores *= (lives.weight / lives.count)[:, None]
    if lives.enters_late or not lives.competing.any():
        return scores

    # q(u) sums, over competing exits before u and events from u on, what G(u) carries of the score.
    position, rows = lives.grid[1], lives.competing
    departed = np.zeros((len(lives.observed), x.shape[1] + 1))
    carried = (lives.weight * sets.fade)[rows, None] * risk[rows]
    np.add.at(departed, position[rows], carried * np.column_stack([np.ones(rows.sum()), x[rows]]))
    departed = before(departed)[:-1]
    hazard = np.zeros_like(departed)
    hazard[sets.has_event] = (
        sets.observation[:, None] * jumps * np.column_stack([np.ones(len(jumps)), mean_x])
    )
    hazard = from_the_end(hazard)
    q = (departed[:, 1:] * hazard[:, :1] - departed[:, :1] * hazard[:, 1:]) / lives.observed[
        :, None
    ]
    censored = ~(lives.event | lives.competing)
    scores -= np.cumsum(q * (lives.ending(censored) / lives.observed)[:, None], axis=0)[position]
    scores[censored] += q[position[censored]]
    return scores
