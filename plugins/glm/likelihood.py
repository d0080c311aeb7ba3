"""The likelihoods of a linear predictor `x @ b`, and the spread of calendar years around a fit."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar
from scipy.special import expit

from lapsekit import ConvergenceError
from lapsekit.toolkit import Floats, Ints, Maximum, Shock, log_rising_ratio, maximise

#: From the predictor of each cell to its log-likelihood, score and Fisher information.
Family: TypeAlias = Callable[[Floats], tuple[Floats, Floats, Floats]]
_BLOCK = 8192


def poisson(lapses: Floats, years: Floats) -> Family:
    def family(predictor: Floats) -> tuple[Floats, Floats, Floats]:
        expected = years * np.exp(predictor)
        return lapses * predictor - expected, lapses - expected, expected

    return family


def negative_binomial(lapses: Floats, years: Floats, alpha: float) -> Family:
    """A cell's variance is `mean + alpha mean^2`."""

    def family(predictor: Floats) -> tuple[Floats, Floats, Floats]:
        mean = years * np.exp(predictor)
        value = lapses * predictor - (lapses + 1 / alpha) * np.log1p(alpha * mean)
        return value, (lapses - mean) / (1 + alpha * mean), mean / (1 + alpha * mean)

    return family


def cloglog(lapses: Floats, exposed: Floats, length: float) -> Family:
    """Lapses among the policies exposed for a period of `length` years."""

    def family(predictor: Floats) -> tuple[Floats, Floats, Floats]:
        force = length * np.exp(predictor)
        rate = -np.expm1(-force)
        return (
            lapses * np.log(rate) - (exposed - lapses) * force,
            (lapses - exposed * rate) * force / rate,
            exposed * force**2 * np.exp(-force) / rate,
        )

    return family


def logit(lapses: Floats, exposed: Floats) -> Family:
    def family(predictor: Floats) -> tuple[Floats, Floats, Floats]:
        rate = expit(predictor)
        value = lapses * predictor - exposed * np.logaddexp(0, predictor)
        return value, lapses - exposed * rate, exposed * rate * (1 - rate)

    return family


def regress(
    family: Family, x: Floats, names: Sequence[str], penalty: Floats, start: Floats
) -> Maximum:
    """Fisher scoring. The intercept comes first, and `x` has no column for it.

    The columns are centred a block at a time, so a large design is never copied.
    """
    centre, blocks = x.mean(axis=0), range(0, len(x), _BLOCK)
    uncentre = np.eye(len(start))
    uncentre[0, 1:] = -centre

    def objective(b: Floats) -> tuple[float, Floats, Floats]:
        value, score, weight = family(x @ b[1:] + uncentre[0] @ b)
        gradient = np.zeros(len(b))
        information = np.zeros((len(b), len(b)))
        for first in blocks:
            rows = slice(first, first + _BLOCK)
            block = np.ones((len(score[rows]), len(b)), order="F")
            np.subtract(x[rows], centre, out=block[:, 1:])
            gradient += score[rows] @ block
            block *= np.sqrt(weight[rows])[:, None]
            information += block.T @ block
        return float(value.sum()), gradient, information

    scale = np.r_[1, [column.std() for column in x.T]]
    found = maximise(objective, np.linalg.solve(uncentre, start), names, scale, np.r_[0, penalty])
    covariance = uncentre @ found.inverse_information @ uncentre.T
    return Maximum(uncentre @ found.estimate, covariance, found.log_likelihood, found.steps)


def regress_negative_binomial(
    lapses: Floats, years: Floats, x: Floats, names: Sequence[str], penalty: Floats, start: Floats
) -> tuple[Maximum, float]:
    """The coefficients and alpha in turn, each by maximum likelihood, until neither moves."""
    found = regress(poisson(lapses, years), x, names, penalty, start)
    last = np.inf

    def loss(log_alpha: float, predictor: Floats) -> float:
        alpha = np.exp(log_alpha)
        ways = log_rising_ratio(1 / alpha, lapses)
        return -float((ways + negative_binomial(lapses, years, alpha)(predictor)[0]).sum())

    for _ in range(50):
        predictor = found.estimate[0] + x @ found.estimate[1:]
        best = minimize_scalar(
            loss, bounds=(-14, 5), args=(predictor,), method="bounded", options={"xatol": 1e-8}
        )
        alpha = float(np.exp(best.x))
        found = regress(negative_binomial(lapses, years, alpha), x, names, penalty, found.estimate)
        if abs(alpha - last) < 1e-6 * (alpha + 1):
            return found, alpha
        last = alpha
    raise ConvergenceError("The negative binomial fit did not converge. Set family=poisson.")


def dispersion(residuals: Floats, variances: Floats, terms: int) -> tuple[float, bool]:
    """Pearson's statistic over its degrees of freedom, and whether it exceeds 1 beyond doubt.

    The doubt is three standard errors of the terms' own spread, which sparse cells make wide.
    """
    squares = residuals**2 / np.maximum(variances, 1e-300)
    if (freedom := len(squares) - terms) < 1:
        return 1.0, False
    ratio = float(squares.sum() / freedom)
    return ratio, bool(
        ratio - 1 > 3 * max(squares.std(), np.sqrt(2)) * np.sqrt(len(squares)) / freedom
    )


def calendar_shock(
    year: Ints, residuals: Floats, slopes: Floats, variances: Floats
) -> Shock | None:
    """The predictive law of a new year's level, or None with fewer than three years.

    `slopes` are the derivatives of expected lapses by the log force. The variance is DerSimonian
    and Laird's moment estimate between years, plus the error that those years' own shocks leave
    in the fitted level.
    """
    position = pd.factorize(year)[0]
    residual, slope, variance = (np.bincount(position, v) for v in (residuals, slopes, variances))
    if len(slope) < 3:
        return None
    effect, weight = residual / slope, slope**2 / variance
    concentration = weight @ weight / weight.sum() ** 2
    heterogeneity = weight @ (effect - np.average(effect, weights=weight)) ** 2
    between = max(heterogeneity - (len(weight) - 1), 0) / (weight.sum() * (1 - concentration))
    sd = np.sqrt(np.log1p(between) * (1 + concentration))
    return Shock(sd=sd, degrees_of_freedom=len(weight) - 1)
