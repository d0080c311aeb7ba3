"""The generalised Pareto law, and its likelihood in `xi` and `nu = log(beta (1 + xi))`."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.special import exprel

from lapsekit import ConvergenceError
from lapsekit.toolkit import Floats

Values: TypeAlias = Floats | float

#: The likelihood has no maximum as xi falls to -1, so a penalty sets in here.
LOWEST_XI = -0.9
_WALL = 1e4


def excess_at(residual: Values, xi: Values, beta: Values) -> Floats:
    """The excess that is passed with probability `exp(-residual)`."""
    return np.asarray(beta * residual * exprel(np.minimum(xi * residual, 200)))


def residual_of(excess: Values, xi: Values, beta: Values) -> Floats:
    """Minus the log of the chance of passing this excess: standard exponential under the model."""
    z = np.asarray(excess / beta)
    inside = xi * z > -1
    return np.where(inside, z * _log_ratio(np.where(inside, xi * z, 0))[0], np.inf)


def quantile(level: float, threshold: Values, rho: Values, xi: Values, beta: Values) -> Floats:
    """Equation 2.8. It is NaN where the level lies below the threshold."""
    residual = np.log(np.maximum(rho, 1e-300) / (1 - level))
    return np.where(residual >= 0, threshold + excess_at(np.maximum(residual, 0), xi, beta), np.nan)


def _log_ratio(u: Floats) -> tuple[Floats, Floats, Floats]:
    """`log(1 + u) / u` and two derivatives, by their series where the quotients would cancel."""
    small = np.abs(u) < 1e-3
    v = np.where(small, 1.0, u)
    h, inverse = np.asarray(np.log1p(v) / v), 1 / (1 + v)
    first = np.asarray((inverse - h) / v)
    second = np.asarray(-(inverse**2 + 2 * first) / v)
    s = u[small]
    h[small] = 1 - s * (1 / 2 - s * (1 / 3 - s * (1 / 4 - s / 5)))
    first[small] = -1 / 2 + s * (2 / 3 - s * (3 / 4 - s * 4 / 5))
    second[small] = 2 / 3 - s * (3 / 2 - s * (12 / 5 - s * 10 / 3))
    return h, first, second


def terms(excess: Floats, xi: Values, nu: Values) -> tuple[Floats, ...] | None:
    """Each excess's log-likelihood, then its derivatives by xi, nu, xi xi, xi nu and nu nu.

    None if an excess lies outside the support.
    """
    if np.min(xi) <= -1 or np.abs(nu).max() > 200:
        return None
    z = excess * (np.exp(-nu) * (1 + xi))
    u = xi * z
    if u.min() <= -1:
        return None
    h, first, second = _log_ratio(u)
    w, c = z / (1 + u), -1 / (1 + xi)
    by_scale, scale_scale = (1 + xi) * w - 1, -(1 + xi) * w / (1 + u)
    mixed = w * (1 - z) / (1 + u)
    below = np.maximum(LOWEST_XI - xi, 0)
    return (
        np.log1p(xi) - nu - (u + z) * h - _WALL * below**3,
        -w - z * z * first + c * by_scale + 3 * _WALL * below**2,
        by_scale,
        w * w
        - z * z * z * second
        + 2 * c * mixed
        + c * c * (scale_scale + by_scale)
        - 6 * _WALL * below,
        mixed + c * scale_scale,
        scale_scale,
    )


@dataclass(frozen=True, eq=False)
class Severity:
    """`coefficients` are those of xi and then of nu. `freedom` is their effective number."""

    coefficients: Floats
    covariance: Floats
    log_likelihood: float
    freedom: float
    xi: Floats
    nu: Floats

    @property
    def beta(self) -> Floats:
        return np.asarray(np.exp(self.nu) / (1 + self.xi))


def fit(
    excess: Floats,
    for_xi: Floats | None = None,
    for_nu: Floats | None = None,
    penalty: Floats | None = None,
    start: Floats | None = None,
) -> Severity:
    """One joint maximum, by Newton's method. Each design starts with a column of ones.

    `penalty` is a matrix P, and `b P b / 2` is taken from the log-likelihood.
    """
    ones = np.ones((len(excess), 1))
    a, b = (ones if design is None else design for design in (for_xi, for_nu))
    k, size = a.shape[1], a.shape[1] + b.shape[1]
    rough = np.zeros((size, size)) if penalty is None else penalty

    def evaluate(point: Floats) -> tuple[float, Floats, Floats] | None:
        found = terms(
            excess,
            point[0] if k == 1 else a @ point[:k],
            point[k] if size == k + 1 else b @ point[k:],
        )
        if found is None:
            return None
        value, by_xi, by_nu, xi_xi, xi_nu, nu_nu = found
        cross = (a.T * xi_nu) @ b
        hessian = np.block([[(a.T * xi_xi) @ a, cross], [cross.T, (b.T * nu_nu) @ b]])
        pull = rough @ point
        return (
            float(value.sum() - pull @ point / 2),
            np.r_[by_xi @ a, by_nu @ b] - pull,
            rough - hessian,
        )

    point, now = start, None if start is None else evaluate(start)
    if point is None or now is None:
        point = np.zeros(size)
        point[0] = np.clip((1 - excess.mean() ** 2 / max(excess.var(), 1e-300)) / 2, 0, 0.5)
        point[k] = np.log(excess.mean() * (1 - point[0] ** 2))
        now = evaluate(point)
    for _ in range(300):
        if now is None or not np.isfinite(now[2]).all():
            break
        value, gradient, information = now
        units = np.sqrt(np.abs(np.diag(information)) + 1e-12)
        sizes, directions = np.linalg.eigh(information / np.outer(units, units))
        directions = directions / units[:, None]
        inverse = (directions / np.maximum(np.abs(sizes), 1e-12)) @ directions.T
        step = inverse @ gradient
        if step @ gradient < 1e-12 + 1e-15 * abs(value) and sizes[0] > 0:
            freedom = size - float(np.vdot(inverse, rough))
            value += float(point @ rough @ point) / 2
            return Severity(point, inverse, value, freedom, a @ point[:k], b @ point[k:])
        for _ in range(60):
            now = evaluate(point + step)
            if now is not None and now[0] >= value - 1e-13 * abs(value):
                break
            step /= 2
        point = point + step
    raise ConvergenceError(
        f"The Pareto fit to {len(excess)} excesses did not converge. Lower the threshold, or use fewer terms."
    )


def anderson_darling(residuals: Floats) -> float:
    """The distance of the residuals from the standard exponential, with weight on both ends."""
    ordered, count = np.sort(residuals), len(residuals)
    logs = np.log(-np.expm1(-np.maximum(ordered, 1e-12))) - ordered[::-1]
    return float(-count - (2 * np.arange(count) + 1) @ logs / count)
