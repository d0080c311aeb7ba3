"""Whittaker-Henderson graduation of a force of lapse, by penalised Poisson likelihood.

With lapses d, years at risk e and log force t in each policy year, it maximises

    sum(d * t - e * exp(t)) - smoothing / 2 * sum((differences of t) ** 2).

The penalty is a Gaussian prior, so the smoothing is that of the highest marginal likelihood, by
Laplace's approximation. A shock year has a jump of its own beside the smooth curve.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize, minimize_scalar

from lapsekit import ConvergenceError
from lapsekit.toolkit import Floats

#: The range of the log of the smoothing: from following every year to a straight line.
_LOG_SMOOTHING = (-4.0, 16.0)
#: The prior spread of a shock year's jump in the log force, which lets it be what the data says.
_JUMP_SD = 3.0
#: A year is a shock if that makes the data more likely by this much, in logs, and is this far off.
_EVIDENCE, _LEAST_JUMP = 5.0, 0.3
#: So many of the years that stand out most are tried at a time.
_TRIED = 3
#: The range of the log of a standard deviation among segments.
_LOG_SPREAD = (-6.0, 1.0)
_MOST_STEPS, _LONGEST_STEP = 200, 2.0


@dataclass(frozen=True, eq=False)
class Posterior:
    """The most likely coefficients, their covariance and the log marginal likelihood, less a constant."""

    coefficients: Floats
    covariance: Floats
    evidence: float


def posterior(lapses: Floats, expected: Floats, design: Floats, precision: Floats) -> Posterior:
    """For Poisson `lapses` with the mean `expected * exp(design @ coefficients)`, by Newton's method.

    The evidence leaves out the prior's own constant, half the log of the determinant of `precision`.
    """
    coefficients = np.zeros(design.shape[1])
    for _ in range(_MOST_STEPS):
        mean = expected * np.exp(design @ coefficients)
        information = (design.T * mean) @ design + precision
        step = np.linalg.solve(information, design.T @ (lapses - mean) - precision @ coefficients)
        if (longest := np.abs(design @ step).max()) < 1e-7:
            fit = lapses @ design @ coefficients - mean.sum()
            penalty = coefficients @ precision @ coefficients
            evidence = fit - (penalty + np.linalg.slogdet(information)[1]) / 2
            return Posterior(coefficients + step, np.linalg.inv(information), float(evidence))
        coefficients = coefficients + step * min(1, _LONGEST_STEP / longest)
    raise ConvergenceError("The graduation found no maximum: too few policy years have lapses.")


@dataclass(frozen=True, eq=False)
class Graduation:
    """`force` has the shocks in it, and `smooth` has not. Years are counted from 0."""

    force: Floats
    smooth: Floats
    smoothing: float
    shocks: tuple[int, ...]
    parameters: float
    """Their effective number: the trace of the hat matrix."""
    evidence: float


def graduate(
    lapses: Floats,
    years: Floats,
    order: int = 2,
    smoothing: float | None = None,
    shocks: Sequence[int] = (),
) -> Graduation:
    """With differences of this `order`, and the given `smoothing` or else the most likely."""
    count = len(lapses)
    # A line through the lapses of too few years would fall without end.
    order = max(min(order, int(np.count_nonzero(np.delete(lapses, list(shocks)))) - 1), 1)
    differences = np.diff(np.eye(count), order, axis=0)
    design = np.column_stack([np.eye(count), np.eye(count)[:, list(shocks)]])
    overall = lapses.sum() / years.sum()

    def at(log_smoothing: float) -> Graduation:
        precision = np.diag(np.r_[np.zeros(count), np.full(len(shocks), _JUMP_SD**-2)])
        precision[:count, :count] = np.exp(log_smoothing) * differences.T @ differences
        found = posterior(lapses, overall * years, design, precision)
        prior = len(differences) * log_smoothing / 2 - len(shocks) * np.log(_JUMP_SD)
        force = overall * np.exp(design @ found.coefficients)
        parameters = np.einsum("ij,jk,ik,i", design, found.covariance, design, force * years)
        smooth = overall * np.exp(found.coefficients[:count])
        return Graduation(
            force,
            smooth,
            float(np.exp(log_smoothing)),
            tuple(shocks),
            parameters,
            found.evidence + prior,
        )

    if smoothing is not None or not len(differences):
        return at(np.log(smoothing or 1))
    grid = np.linspace(*_LOG_SMOOTHING, 9)
    best = int(np.argmax([at(each).evidence for each in grid]))
    around = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    return at(
        minimize_scalar(lambda each: -at(each).evidence, bounds=around, options={"xatol": 1e-3}).x
    )


def with_shocks_found(
    lapses: Floats, years: Floats, order: int, smoothing: float | None
) -> Graduation:
    """One at a time, a year becomes a shock while that makes the data far more likely."""
    best = graduate(lapses, years, order)
    while len(best.shocks) < len(lapses) // 3:
        tried = [
            graduate(lapses, years, order, None, sorted([*best.shocks, k]))
            for k in _standing_out(lapses, years, best.shocks)
        ]
        sharp = [
            own
            for own in tried
            if (np.abs(np.log(own.force / own.smooth))[list(own.shocks)] > _LEAST_JUMP).all()
        ]
        better = max(sharp, key=lambda own: own.evidence, default=best)
        if better.evidence < best.evidence + _EVIDENCE:
            break
        best = better
    return best if smoothing is None else graduate(lapses, years, order, smoothing, best.shocks)


def _standing_out(lapses: Floats, years: Floats, shocks: Sequence[int]) -> list[int]:
    """The years furthest from the mean of their neighbours, in standard errors."""
    usual = np.setdiff1d(np.flatnonzero(years > 0), shocks)
    if len(usual) < 3:
        return []
    log_force, variance = np.log((lapses[usual] + 0.5) / years[usual]), 1 / (lapses[usual] + 0.5)

    def of_neighbours(values: Floats) -> Floats:
        padded = np.pad(values, 1, "reflect")
        return np.asarray((padded[:-2] + padded[2:]) / 2)

    gap = np.abs(log_force - of_neighbours(log_force))
    distance = gap / np.sqrt(variance + of_neighbours(variance) / 2)
    return [
        int(usual[k])
        for k in np.argsort(-distance)[:_TRIED]
        if distance[k] > 3 and gap[k] > _LEAST_JUMP / 2
    ]


@dataclass(frozen=True, eq=False)
class Departures:
    """A row a segment: the factor on the force that it is drawn to, in each policy year."""

    factors: Floats
    credibility: Floats
    """The share of the prior's doubt about the segment's level that its own data removes."""
    parameters: float


def departures(lapses: Floats, expected: Floats, shocks: Sequence[int]) -> Departures:
    """How far each segment's experience moves it from the table that gives `expected`.

    A segment's log factor is a level, plus a random walk over policy years, plus a jump in each shock
    year. That is Whittaker-Henderson with first differences, held to 0 as in Bühlmann's credibility.
    The three spreads are those that make all segments together most likely.
    """
    count = lapses.shape[1]
    share = expected.sum(axis=0) / expected.sum()
    steps = np.tril(np.ones((count, count)), -1)[:, :-1]
    parts = [np.ones((count, 1)), steps - share @ steps, np.eye(count)[:, list(shocks)]]
    parts = [part for part in parts if part.size]
    design, sizes = np.column_stack(parts), [part.shape[1] for part in parts]

    def at(log_spreads: Floats) -> list[Posterior]:
        precision = np.diag(np.repeat(np.exp(-2 * log_spreads), sizes))
        return [posterior(*own, design, precision) for own in zip(lapses, expected, strict=True)]

    def loss(log_spreads: Floats) -> float:
        return float(
            len(lapses) * (log_spreads @ sizes) - sum(own.evidence for own in at(log_spreads))
        )

    start = np.log([0.2, 0.05, 0.2][: len(parts)])
    best = minimize(
        loss,
        start,
        method="L-BFGS-B",
        bounds=[_LOG_SPREAD] * len(parts),
        options={"eps": 1e-4, "ftol": 1e-12, "gtol": 1e-3},
    )
    found = at(best.x)
    factors = np.exp([design @ own.coefficients for own in found])
    leverage = [np.einsum("ij,jk,ik->i", design, own.covariance, design) for own in found]
    credibility = np.array([1 - own.covariance[0, 0] * np.exp(-2 * best.x[0]) for own in found])
    return Departures(
        factors, credibility.clip(0, 1), float((np.array(leverage) * factors * expected).sum())
    )
