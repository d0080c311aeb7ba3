"""Cumulative incidence without a model (Aalen and Johansen 1978), and Gray's (1988) test.

Exits at one duration are taken together, and come before censoring at it.
"""

from dataclasses import dataclass

import numpy as np

from lapsekit.plugins.competing_risks.risk_sets import Lives
from lapsekit.toolkit import Floats, Ints


@dataclass(frozen=True, eq=False)
class Table:
    """Counts at each distinct duration, along the first axis."""

    at_risk: Floats
    events: Floats
    competing: Floats

    @property
    def survival(self) -> Floats:
        return np.cumprod(1 - _ratio(self.events + self.competing, self.at_risk), axis=0)

    @property
    def survival_before(self) -> Floats:
        return _shifted(self.survival, 1.0)

    @property
    def incidence(self) -> Floats:
        return np.cumsum(self.survival_before * _ratio(self.events, self.at_risk), axis=0)

    def jump_variance(self, exits: Floats) -> Floats:
        """Of the step that these exits make in an incidence, corrected for ties."""
        untied = 1 - _ratio(np.maximum(exits - 1, 0), self.at_risk - 1)
        return np.asarray(untied * exits * _ratio(self.survival_before, self.at_risk) ** 2)


def _ratio(top: Floats | float, bottom: Floats) -> Floats:
    return np.asarray(np.where(bottom > 1e-12, top / np.where(bottom > 1e-12, bottom, 1), 0.0))


def _shifted(values: Floats, first: float) -> Floats:
    return np.concatenate([np.full_like(values[:1], first), values[:-1]])


def aalen_johansen(lives: Lives) -> tuple[Floats, Floats, Floats]:
    """The distinct durations, the incidence of the event at each, and Aalen's variance of it."""
    table = Table(lives.observed, lives.ending(lives.event), lives.ending(lives.competing))
    incidence, inverse = table.incidence, _ratio(1.0, table.survival)
    variance = np.zeros_like(incidence)
    for exits, own in [(table.events, 1), (table.competing, 0)]:
        # The sum over u <= t of (own - (F(t) - F(u)) / S(u))^2 times the variance of the jump.
        jump = table.jump_variance(exits)
        level = own + incidence * inverse
        variance += np.cumsum(level**2 * jump) + incidence**2 * np.cumsum(inverse**2 * jump)
        variance -= 2 * incidence * np.cumsum(level * inverse * jump)
    return lives.grid[0], incidence, np.maximum(variance, 0)


def gray_test(lives: Lives, group: Ints) -> tuple[float, int]:
    """The chi-squared statistic that all groups share one incidence, and its degrees of freedom."""
    times, position = lives.grid
    groups = int(group.max()) + 1

    def counts(at: Ints, rows: Floats) -> Floats:
        return np.bincount(at * groups + group, rows, (len(times) + 1) * groups).reshape(-1, groups)

    entered = counts(np.searchsorted(times, lives.entry, side="right"), lives.count)
    at_risk = np.cumsum(entered - _shifted(counts(position, lives.count), 0), axis=0)[:-1]
    table = Table(
        at_risk, *(counts(position, lives.count * r)[:-1] for r in (lives.event, lives.competing))
    )
    events = table.events.sum(axis=1, keepdims=True)
    size = _ratio(at_risk, table.survival_before)
    total = size.sum(axis=1, keepdims=True)
    pooled = np.cumsum(_ratio(events, total), axis=0)
    risk = size * (1 - _shifted(table.incidence, 0))
    score = (table.events - events * _ratio(risk, risk.sum(axis=1, keepdims=True))).sum(axis=0)

    hazard = _ratio(events, total * (1 - _shifted(pooled, 0)))
    left = _ratio(1 - pooled, table.survival)
    untied = 1 - _ratio(np.maximum(events - 1, 0), total * table.survival_before - 1)
    of_events = untied * _ratio(table.survival_before * events, total * at_risk)
    of_others = table.jump_variance(table.competing)
    covariance = np.zeros((groups, groups))
    for k in range(groups):  # what chance in group k does to every group's score
        direct = size[:, [k]] * (np.eye(groups)[k] - _ratio(size, total))
        later = (direct * hazard).sum(axis=0) - np.cumsum(direct * hazard, axis=0)
        for effect, variance in [
            (direct + (1 - left[:, [k]]) * later, of_events[:, k]),
            (left[:, [k]] * later, of_others[:, k]),
        ]:
            covariance += (effect.T * variance) @ effect
    inner = covariance[:-1, :-1]
    return float(score[:-1] @ np.linalg.pinv(inner) @ score[:-1]), groups - 1
