"""From a cell's totals to its rate, interval, credibility and actual over expected.

The intervals and limited-fluctuation credibility follow actxps, so that the two can be reconciled.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import bdtr, bdtrik, ndtri, stdtrit

from lapsekit.basics.arrays import Floats
from lapsekit.data.exposure import MOMENTS
from lapsekit.data.grouping import distinct_rows
from lapsekit.validation.experience_study.cube import YEAR, Cube, suffixes

#: Intervals leave this much in each tail. A rate is fully credible if it is within 5% as surely.
_TAIL, _PRECISION = 0.025, 0.05
Z = float(ndtri(1 - _TAIL))
FULL_CREDIBILITY = (Z / _PRECISION) ** 2
#: The trend is sought between falling and rising by this much a year, in logs.
_STEEPEST = 2.0


def _ratio(above: Any, below: Any) -> Floats:
    """NaN where there is nothing to divide by."""
    below = np.asarray(below, dtype=float)
    return np.asarray(np.asarray(above, dtype=float) / np.where(below > 0, below, np.nan))


def rates(totals: pd.DataFrame) -> dict[str, Floats]:
    """By count, and where there are amounts with the same keys ending in `_amount`."""
    lapses, exposure = totals["lapses"].to_numpy(), totals["exposure"].to_numpy()
    figures: dict[str, Floats] = {}
    for suffix in suffixes(totals):
        rate = _ratio(totals[f"lapses{suffix}"], totals[f"exposure{suffix}"])
        staying = 1 - np.minimum(rate, 1)
        lower, upper = _by_amount(totals, staying) if suffix else _by_count(lapses, exposure)
        # No lapse, or no policy that stayed, still leaves doubt.
        unseen = _TAIL ** (1 / np.maximum(exposure, 1e-9))
        # The variance of lapses by amount, over that of as many equal ones: Var(X) / E(X)^2 + 1 - q.
        dispersion = staying + (_amounts_cv2(totals, unbiased=True) if suffix else 0)
        needed = FULL_CREDIBILITY * np.where(dispersion > 0, dispersion, 1)
        figures |= {
            f"exposure{suffix}": totals[f"exposure{suffix}"].to_numpy(),
            f"lapses{suffix}": totals[f"lapses{suffix}"].to_numpy(),
            f"rate{suffix}": rate,
            f"lower{suffix}": np.where(staying == 0, unseen, lower),
            f"upper{suffix}": np.where(lapses == 0, 1 - unseen, upper),
            f"credibility{suffix}": np.minimum(np.sqrt(lapses / needed), 1),
        }
    return figures


def _by_count(lapses: Floats, exposure: Floats) -> tuple[Floats, Floats]:
    """The quantiles of the binomial law that has the observed rate."""
    trials = np.maximum(exposure.round(), 1).astype(np.int64)
    chance = np.clip(lapses / exposure, 1e-12, 1 - 1e-12)

    def quantile(level: float) -> Floats:
        above = np.ceil(np.nan_to_num(bdtrik(level, trials, chance))).clip(0, trials)
        below = np.maximum(above - 1, 0)
        return np.asarray(np.where(bdtr(below, trials, chance) >= level, below, above) / exposure)

    return np.minimum(quantile(_TAIL), chance), np.clip(quantile(1 - _TAIL), chance, 1)


def _amounts_cv2(totals: pd.DataFrame, unbiased: bool = False) -> Floats:
    """The variance of the amounts over the square of their mean."""
    count, first, second = (totals[name].to_numpy() for name in MOMENTS)
    cv2 = np.nan_to_num(_ratio(second * count, first**2) - 1).clip(0)
    return np.asarray(cv2 * np.where(count > 2, _ratio(count, count - 1), 2) if unbiased else cv2)


def _by_amount(totals: pd.DataFrame, staying: Floats) -> tuple[Floats, Floats]:
    """By the normal law, with the variance of a binomial number of unequal amounts."""
    mean = _ratio(totals[MOMENTS[1]], totals[MOMENTS[0]])
    error = Z * mean * np.sqrt(totals["lapses"].to_numpy() * (_amounts_cv2(totals) + staying))
    lower, upper = (
        _ratio(totals["lapses_amount"] + sign * error, totals["exposure_amount"])
        for sign in (-1, 1)
    )
    return lower.clip(0, 1), upper.clip(0, 1)


def against(totals: pd.DataFrame, number: int) -> dict[str, Floats]:
    """Actual over the `number`-th expectation."""
    figures: dict[str, Floats] = {}
    for suffix in suffixes(totals):
        expected = totals[f"expected_{number}{suffix}"].to_numpy()
        figures |= {
            f"expected{suffix}": expected,
            f"expected_rate{suffix}": _ratio(expected, totals[f"exposure{suffix}"]),
            f"actual_over_expected{suffix}": _ratio(totals[f"lapses{suffix}"], expected),
        }
    return figures


def buhlmann(totals: pd.DataFrame) -> dict[str, Floats]:
    """Bühlmann and Straub's credibility of each row's ratio to the first expectation, or else the mean rate.

    Within a row, the variance is the binomial one. That between rows is estimated by moments, and is
    0 if they differ no more than by chance. `credible_rate` mixes a row's ratio with that of all.
    """
    figures: dict[str, Floats] = {}
    for suffix in suffixes(totals):
        actual, exposure = (totals[f"{name}{suffix}"].to_numpy() for name in ("lapses", "exposure"))
        flat = exposure * np.nan_to_num(_ratio(actual.sum(), exposure.sum()))
        expected = np.asarray(totals.get(f"expected_0{suffix}", flat))
        rate, ratio = (
            np.nan_to_num(_ratio(expected, exposure)),
            np.nan_to_num(_ratio(actual, expected)),
        )
        mean, weight = (
            np.nan_to_num(_ratio(actual.sum(), expected.sum())),
            rate * totals["exposure"].to_numpy(),
        )
        within = mean * ((1 - mean * rate).clip(0.01) + (_amounts_cv2(totals) if suffix else 0))
        share = np.nan_to_num(_ratio(weight, weight.sum()))
        excess = weight @ (ratio - mean) ** 2 - (within * (1 - share)) @ (weight > 0)
        between = max(np.nan_to_num(_ratio(excess, weight @ (1 - share))), 0)
        credibility = np.nan_to_num(_ratio(weight * between, weight * between + within))
        collective = np.average(ratio, weights=credibility) if credibility.any() else mean
        figures[f"buhlmann{suffix}"] = credibility
        figures[f"credible_rate{suffix}"] = np.minimum(
            rate * (collective + credibility * (ratio - collective)), 1
        )
        figures[f"credible_rate{suffix}"][(expected == 0) & (actual > 0)] = np.nan
    return figures


def trend(cube: Cube) -> dict[str, float] | None:
    """The yearly change in actual over expected within segments, with its 95% interval.

    It is the slope of a Poisson model with a level for each policy year of each segment, so a change
    of mix is no trend. Its error is widened by how
    far whole calendar years scatter around it. None where the years do not determine it.
    """
    if YEAR not in cube.levels or cube.levels[YEAR].nunique() < 3:
        return None
    stratum = distinct_rows(cube.levels, cube.levels.columns.drop(YEAR))[0]
    year = (cube.levels[YEAR] - cube.levels[YEAR].min()).to_numpy()
    actual, expected = cube.totals["lapses"].to_numpy(), cube.expected

    def fitted(slope: float) -> Floats:
        shape = expected * np.exp(slope * (year - year.max() / 2))
        return np.asarray(
            shape
            * np.nan_to_num(_ratio(np.bincount(stratum, actual), np.bincount(stratum, shape)))[
                stratum
            ]
        )

    def score(slope: float) -> float:
        return float(year @ (actual - fitted(slope)))

    if not score(-_STEEPEST) > 1e-6 or not score(_STEEPEST) < -1e-6:
        return None
    slope = float(brentq(score, -_STEEPEST, _STEEPEST))
    mean = fitted(slope)
    centred = (
        year
        - np.nan_to_num(_ratio(np.bincount(stratum, mean * year), np.bincount(stratum, mean)))[
            stratum
        ]
    )
    by_year = np.bincount(year, mean)
    freedom = max(int(np.count_nonzero(by_year)) - 2, 1)
    scatter = np.nansum(_ratio((np.bincount(year, actual) - by_year) ** 2, by_year)) / freedom
    error = max(Z, stdtrit(freedom, 1 - _TAIL) * np.sqrt(scatter)) / np.sqrt(mean @ centred**2)
    if error > _STEEPEST / 4:
        return None
    changes = np.expm1([slope, slope - error, slope + error]).tolist()
    return dict(zip(("change", "lower", "upper"), changes, strict=True))
