"""A shock common to all policies: its size in the data, and its draws."""

from typing import Self

import numpy as np
import pandas as pd

from lapsekit.basics.arrays import Floats, Ints
from lapsekit.contract.model import State


def variance_beyond_chance(errors: Floats, chance: Floats, *, about_mean: bool = True) -> float:
    """The variance of errors, less the variance that `chance` among policies gives each of them.

    It is DerSimonian and Laird's (1986) moment estimate, and at least zero. The errors are taken
    about their mean, or else about zero, as a forecast's are.
    """
    weight = 1 / chance
    if not about_mean:
        return max(float(weight @ errors**2 - len(errors)) / weight.sum(), 0.0)
    if len(errors) < 2:
        return 0.0
    heterogeneity = weight @ (errors - np.average(errors, weights=weight)) ** 2
    scale = weight.sum() - weight @ weight / weight.sum()
    return max(float((heterogeneity - (len(errors) - 1)) / scale), 0.0)


class Shock(State):
    """A factor on the force of lapse that all policies share: its log is `sd` times Student's t."""

    sd: float
    degrees_of_freedom: float

    @classmethod
    def between_years(
        cls, year: Ints, residuals: Floats, slopes: Floats, variances: Floats
    ) -> Self | None:
        """The predictive law of a new year's level, or None with fewer than three years.

        The variance is that between years, plus the error that those years' own shocks leave in the
        fitted level. A year that expects less than one lapse says nothing.

        Parameters
        ----------
        year : The calendar year of each cell.
        residuals : Its actual less its expected lapses.
        slopes : The derivative of its expected lapses by the log force.
        variances : The variance of its lapses.
        """
        position = pd.factorize(year)[0]
        sums = np.array([np.bincount(position, v) for v in (residuals, slopes, variances)])
        residual, slope, variance = sums[:, sums[1] >= 1]
        if len(slope) < 3:
            return None
        weight = slope**2 / variance
        between = variance_beyond_chance(residual / slope, 1 / weight)
        concentration = weight @ weight / weight.sum() ** 2
        sd = np.sqrt(np.log1p(between) * (1 + concentration))
        return cls(sd=sd, degrees_of_freedom=len(weight) - 1)
