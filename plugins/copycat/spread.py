"""p and p0 as S-curves in the spread between market and credited rate (sections 1 and 5)."""

from datetime import date

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, xlog1py, xlogy

from lapsekit import ConvergenceError, Scenario
from lapsekit.toolkit import Driver, Floats, State

#: Standard normal moves of the spread, over which the law is mixed.
_MOVES = np.linspace(-4.5, 4.5, 37)


class SCurve(State):
    """Both rise from their calm values to a plateau, by the share `expit((spread - midpoint) / width)`."""

    midpoint: float
    width: float
    plateau: float
    p0_plateau: float

    def at(
        self, spread: Floats | float, p: Floats | float, p0: Floats | float
    ) -> tuple[Floats, Floats]:
        share = expit((spread - self.midpoint) / self.width)
        rises = np.maximum(self.plateau - p, 0), np.maximum(self.p0_plateau - p0, 0)
        return np.asarray(p + share * rises[0]), np.asarray(p0 + share * rises[1])


class Spread(State):
    """`sd` is that of the spread's move over a year, which shifts the scenario's whole path."""

    curve: SCurve
    driver: Driver
    end: date
    sd: float

    def paths(self, scenario: Scenario) -> tuple[Floats, Floats]:
        """A row a path, and its weight. A scenario that gives the path leaves no doubt about it."""
        path = self.driver.ahead(scenario, self.end)
        if not self.sd or (
            scenario.market is not None and self.driver.quotes.name in scenario.market
        ):
            return path[None], np.ones(1)
        weights = np.exp(-(_MOVES**2) / 2)
        return path + self.sd * _MOVES[:, None], weights / weights.sum()


def fit_curve(
    spread: Floats, exposure: Floats, lapses: Floats, plateau: float
) -> tuple[float, float, float]:
    """The calm rate, the midpoint and the width, by binomial likelihood under the expert's plateau."""
    centre = spread.mean()
    unit = spread.std()
    overall = lapses.sum() / exposure.sum()

    def loss(point: Floats) -> float:
        calm = overall * point[0]
        rate = calm + (plateau - calm) * expit(
            ((spread - centre) / unit - point[1]) / np.exp(point[2])
        )
        return -float(
            (xlogy(lapses, rate) + xlog1py(exposure - lapses, -rate)).sum() / lapses.sum()
        )

    bounds = [(1e-6, 1.0), (-5.0, 50.0), (-3.0, 3.0)]
    tries = [
        minimize(
            loss,
            [0.7, far, 0.0],
            method="Nelder-Mead",
            bounds=bounds,
            tol=1e-10,
            options={"maxiter": 5000},
        )
        for far in (1.0, 3.0, 6.0)
    ]
    best = min(tries, key=lambda found: found.fun)
    if not best.success:
        raise ConvergenceError("The S-curve did not converge. Set its midpoint and width.")
    return overall * best.x[0], centre + unit * best.x[1], unit * np.exp(best.x[2])
