"""The partial likelihood of Fine and Gray (1999), with Breslow's rule for ties.

With no competing exits it is Cox's.
"""

from collections.abc import Sequence
from dataclasses import dataclass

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


def solve(
    lives: Lives, x: Floats, names: Sequence[str], penalty: Floats, *, sandwich: bool = True
) -> Solution:
    """The covariance is the sandwich, or the inverse information without it."""
    sets, centre = RiskSets(lives), x.mean(axis=0)
    x = np.subtract(x, centre, order="C")
    counted = lives.weight * lives.event
    event_x = counted @ x

    def moments(beta: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        risk = (lives.weight * np.exp(x @ beta))[:, None]
        total = sets.total(risk)
        return risk, total[:, 0], sets.total(risk * x) / total, sets.events[:, None] / total

    def objective(beta: Floats) -> tuple[float, Floats, Floats]:
        risk, total, mean_x, jumps = moments(beta)
        weighted = x * np.sqrt(np.maximum(risk * sets.accumulate(jumps), 0))
        return (
            float(event_x @ beta - sets.events @ np.log(total)),
            event_x - sets.events @ mean_x,
            weighted.T @ weighted - (mean_x.T * sets.events) @ mean_x,
        )

    scale = np.sqrt(np.einsum("ij,ij->j", x, x) / len(x))
    maximum = maximise(objective, np.zeros(x.shape[1]), names, scale, penalty)
    _, _, mean_x, jumps = moments(maximum.estimate)
    covariance = bread = maximum.inverse_information
    if sandwich:
        scores = _influence(lives, sets, x, np.exp(x @ maximum.estimate)[:, None], mean_x, jumps)
        scores *= np.sqrt(lives.weight)[:, None]
        covariance = bread @ (scores.T @ scores + np.diag(penalty)) @ bread
    return Solution(maximum, centre, sets.times, jumps[:, 0], sets.events, mean_x, covariance)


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
