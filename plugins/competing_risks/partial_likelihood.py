"""The partial likelihood of Fine and Gray (1999), with Breslow's rule for ties.

With no competing exits it is Cox's.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from lapsekit.plugins.competing_risks.risk_sets import Lives, RiskSets, before, from_the_end
from lapsekit.toolkit import Floats, Maximum, NoMaximum, maximise

#: So many rows of a design stay in the processor's cache.
_ROWS_AT_ONCE = 8192
#: A design with this many rows starts from the estimate on one policy in `_THINNING`.
_LARGE, _THINNING = 50_000, 10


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
    """Call it on the effects, for its value, score and information.

    `x` has a row for each profile of the lives, and `offset` joins each profile's log risk.
    """

    def __init__(self, lives: Lives, x: Floats, offset: Floats | float = 0.0) -> None:
        self.lives, self.offset = lives, offset
        self.sets = RiskSets(lives, len(x))
        self.centre = lives.mean(x)
        self.x = np.subtract(x, self.centre, order="C")
        self.event_x = self.at_events(lives.weight)

    def at_events(self, values: Floats) -> Floats:
        """The sum of the rows' values times x, over the events."""
        return np.asarray(self.lives.by_profile(values * self.lives.event, len(self.x)) @ self.x)

    def spread(self) -> Floats:
        """The standard deviation of each column, over the rows."""
        rows = self.lives.by_profile(None, len(self.x))
        squares = sum(rows[block] @ self.x[block] ** 2 for block in _blocks(len(rows)))
        return np.asarray(np.sqrt(squares / rows.sum()))

    def moments(self, beta: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Each profile's risk; and at each event time the total risk, the mean of x and the jump."""
        risk = self.x @ beta
        risk += self.offset
        total, total_x = self.sets.totals(np.exp(risk, out=risk), self.x)
        return risk, total, total_x / total[:, None], self.sets.events / total

    def information(self, risk: Floats, mean_x: Floats, jumps: Floats, by_time: Floats) -> Floats:
        """The sum over event times of `by_time` times the covariance of x in the risk set."""
        weight = self.sets.accumulate(jumps * by_time)
        weight *= risk
        information = -(mean_x.T * (self.sets.events * by_time)) @ mean_x
        for rows in _blocks(len(self.x)):
            information += (self.x[rows].T * weight[rows]) @ self.x[rows]
        return np.asarray(information)

    def __call__(self, beta: Floats) -> tuple[float, Floats, Floats]:
        risk, total, mean_x, jumps = self.moments(beta)
        return (
            float(self.event_x @ beta - self.sets.events @ np.log(total)),
            self.event_x - self.sets.events @ mean_x,
            self.information(risk, mean_x, jumps, np.ones(len(total))),
        )


def _blocks(rows: int) -> Iterator[slice]:
    return (slice(first, first + _ROWS_AT_ONCE) for first in range(0, rows, _ROWS_AT_ONCE))


def solve(
    lives: Lives, x: Floats, names: Sequence[str], penalty: Floats, *, sandwich: bool = True
) -> Solution:
    """The covariance is the sandwich, or the inverse information without it."""
    likelihood = Likelihood(lives, x)
    maximum = _maximum(likelihood, names, likelihood.spread(), penalty)
    risk, _, mean_x, jumps = likelihood.moments(maximum.estimate)
    sets, bread = likelihood.sets, maximum.inverse_information
    found = Solution(maximum, likelihood.centre, sets.times, jumps, sets.events, mean_x, bread)
    if not sandwich:
        return found
    meat = np.diag(penalty).astype(float)
    blocks = _influence(likelihood, risk, mean_x, jumps[:, None])
    if lives.policy is not None:
        by_row = np.concatenate(list(blocks))
        blocks = iter([np.column_stack([np.bincount(lives.policy, own) for own in by_row.T])])
    for scores in blocks:
        meat += scores.T @ scores
    return replace(found, covariance=bread @ meat @ bread)


def _maximum(
    likelihood: Likelihood, names: Sequence[str], scale: Floats, penalty: Floats
) -> Maximum:
    """Over a large design each step is dear, so the first few are taken on a sample."""
    lives, x, start = likelihood.lives, likelihood.x, np.zeros(len(scale))
    if len(x) >= _LARGE:
        with suppress(NoMaximum), np.errstate(all="ignore"):
            sample = Likelihood(lives.thinned(_THINNING), x[lives.profiles[::_THINNING]])
            start = _maximum(sample, names, scale, penalty).estimate
    return maximise(likelihood, start, names, scale, penalty)


def proportionality(lives: Lives, x: Floats, solution: Solution) -> Floats:
    """For each column, the score statistic for an effect that is linear in duration.

    It is chi-squared on one degree of freedom (Grambsch and Therneau 1994).
    """
    likelihood = Likelihood(lives, x)
    risk, _, mean_x, jumps = likelihood.moments(solution.maximum.estimate)
    middle = np.average(solution.times, weights=solution.events)
    time = solution.times - middle
    score = likelihood.at_events(lives.weight * (lives.time - middle))
    score -= (solution.events * time) @ mean_x
    cross, own = (likelihood.information(risk, mean_x, jumps, time**power) for power in (1, 2))
    variance = np.diag(own - cross @ solution.maximum.inverse_information @ cross)
    return np.asarray(np.where(variance > 1e-12, score**2 / np.maximum(variance, 1e-12), 0.0))


def _influence(
    likelihood: Likelihood, risk: Floats, mean_x: Floats, jumps: Floats
) -> Iterator[Floats]:
    """Each row's contribution to the score, a block of rows at a time, times the root of its count.

    It is Fine and Gray's eta, plus psi for estimating G. With late entry G is taken as known, as in
    R's survival::finegray.
    """
    lives, sets, profile = likelihood.lives, likelihood.sets, likelihood.lives.profiles
    hazard, hazard_x = sets.by_slot(jumps), sets.by_slot(mean_x * jumps)
    estimates_g = lives.competing.any() and not lives.enters_late
    psi = _through_censoring(likelihood, risk, mean_x, jumps) if estimates_g else None
    mean_at_event = np.concatenate([np.zeros((1, mean_x.shape[1])), mean_x])
    for rows in _blocks(len(profile)):
        x, event = likelihood.x.take(profile[rows], axis=0), lives.event[rows]
        root = np.sqrt(lives.count[rows])
        weight, own_risk = lives.weight[rows] / root, risk.take(profile[rows])
        # eta is (x - mean_x) at the row's own event, less its risk times that over its hazard.
        scores = sets.of_rows(hazard_x, rows)
        scores *= (weight * own_risk)[:, None]
        x *= (weight * (event - own_risk * sets.of_rows(hazard, rows)[:, 0]))[:, None]
        scores += x
        scores -= _times(weight, mean_at_event.take(sets.passed[rows] * event, axis=0))
        if psi is not None:
            is_censored = ~(event | lives.competing[rows])
            position = lives.grid[1][rows] + len(lives.observed) * is_censored
            scores += _times(root, psi.take(position, axis=0))
        yield scores


def _times(factor: Floats, rows: Floats) -> Floats:
    """Each row times its factor. Those are all 1 unless policies have counts or weights."""
    return rows if (factor == 1).all() else factor[:, None] * rows


def _through_censoring(
    likelihood: Likelihood, risk: Floats, mean_x: Floats, jumps: Floats
) -> Floats:
    """Psi for a policy that exits at each distinct time, and below that for one censored then."""
    lives, sets, rows = likelihood.lives, likelihood.sets, likelihood.lives.competing
    # q(u) sums, over competing exits before u and events from u on, what G(u) carries of the score.
    position, profile = lives.grid[1][rows], lives.profiles[rows]
    carried = lives.weight[rows] / lives.observation[position] * risk[profile]
    columns = [1.0, *likelihood.x.take(profile, axis=0).T]
    departed = np.column_stack(
        [np.bincount(position, carried * column, len(lives.observed)) for column in columns]
    )
    departed = before(departed)[:-1]
    hazard = np.zeros_like(departed)
    hazard[sets.has_event] = (
        sets.observation[:, None] * jumps * np.column_stack([np.ones(len(jumps)), mean_x])
    )
    hazard = from_the_end(hazard)
    q = departed[:, 1:] * hazard[:, :1] - departed[:, :1] * hazard[:, 1:]
    q /= lives.observed[:, None]
    censoring = lives.ending(~(lives.event | lives.competing)) / lives.observed
    at_exit = -np.cumsum(q * censoring[:, None], axis=0)
    return np.concatenate([at_exit, at_exit + q])
