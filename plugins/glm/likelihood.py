"""Likelihoods for a force of lapse `exp(x @ b)`, and the spread of calendar years around it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from lapsekit.toolkit import Floats, Ints, Maximum, Shock, maximise

#: From the log force of each cell to its log-likelihood, score and Fisher information.
Family: TypeAlias = Callable[[Floats], tuple[Floats, Floats, Floats]]


def poisson(lapses: Floats, years: Floats) -> Family:
    """Lapses in an exactly known time at risk."""

    def family(log_force: Floats) -> tuple[Floats, Floats, Floats]:
        expected = years * np.exp(log_force)
        return lapses * log_force - expected, lapses - expected, expected

    return family


def cloglog(lapses: Floats, exposed: Floats, length: float) -> Family:
    """Lapses among the policies exposed for a period of `length` years."""

    def family(log_force: Floats) -> tuple[Floats, Floats, Floats]:
        force = length * np.exp(log_force)
        rate = -np.expm1(-force)
        return (
            lapses * np.log(rate) - (exposed - lapses) * force,
            (lapses - exposed * rate) * force / rate,
            exposed * force**2 * np.exp(-force) / rate,
        )

    return family


@dataclass(frozen=True, eq=False)
class Regression:
    """The intercept comes first. `score` and `information` are each cell's, at the maximum."""

    maximum: Maximum
    score: Floats
    information: Floats


def regress(
    family: Family, x: Floats, names: Sequence[str], penalty: Floats, log_force: float
) -> Regression:
    """Fisher scoring on centred columns, from a constant `log_force`."""
    centre = x.mean(axis=0)
    centred = np.empty((len(x), x.shape[1] + 1), order="F")
    centred[:, 0], centred[:, 1:] = 1, x - centre

    def objective(b: Floats) -> tuple[float, Floats, Floats]:
        value, score, information = family(centred @ b)
        weighted = centred * np.sqrt(information)[:, None]
        return float(value.sum()), score @ centred, weighted.T @ weighted

    start = np.r_[log_force, np.zeros(x.shape[1])]
    found = maximise(objective, start, names, np.r_[1, x.std(axis=0)], np.r_[0, penalty])
    uncentre = np.eye(len(start))
    uncentre[0, 1:] = -centre
    maximum = Maximum(
        uncentre @ found.estimate,
        uncentre @ found.inverse_information @ uncentre.T,
        found.log_likelihood,
        found.steps,
    )
    return Regression(maximum, *family(centred @ found.estimate)[1:])


def calendar_shock(year: Ints, score: Floats, information: Floats) -> Shock | None:
    """The predictive law of a new year's level, or None with fewer than three years.

    Its variance is DerSimonian and Laird's moment estimate between years, plus the error that
    those years' own shocks leave in the fitted level.
    """
    position = np.unique(year, return_inverse=True)[1]
    total, weight = np.bincount(position, score), np.bincount(position, information)
    if len(weight) < 3:
        return None
    concentration = weight @ weight / weight.sum() ** 2
    heterogeneity = total @ (total / weight) - total.sum() ** 2 / weight.sum()
    variance = max(heterogeneity - (len(weight) - 1), 0) / (weight.sum() * (1 - concentration))
    sd = np.sqrt(np.log1p(variance) * (1 + concentration))
    return Shock(sd=sd, degrees_of_freedom=len(weight) - 1)
