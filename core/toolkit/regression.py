"""A rate for each band of durations, and effects of covariates that all bands share."""

from dataclasses import dataclass

import numpy as np

from lapsekit.basics.arrays import Floats, Ints
from lapsekit.toolkit.newton import maximise

#: The prior standard deviation of an effect, for one standard deviation of its column. It matters
#: only where exits are few, or where a group has none.
EFFECT_SD = 0.5
#: That of a band's log force about the share seen, which keeps shares of 0% and 100% finite.
_BAND_SD = 5.0
#: With fewer exits than this, a score test cannot be trusted.
_TESTED_EXITS = 20
#: Above this log force an exit is certain to 14 digits.
_HIGHEST_LOG_FORCE = 3.5


def log_force_of_share(exits: Floats, at_risk: Floats) -> Floats:
    """`log(-log(1 - share))`, where no exit counts as half of one, and no survivor as none."""
    share = np.where(exits > 0, exits, 0.5) / np.where(exits > 0, at_risk, at_risk + 1)
    return np.asarray(np.log(-np.log1p(-np.minimum(share, 1 - 1e-9))))


def poisson_terms(predictor: Floats, exits: Floats, time: Floats) -> tuple[Floats, Floats, Floats]:
    """Each cell's log-likelihood, score and information, for a force `exp(predictor)`."""
    expected = time * np.exp(predictor)
    return exits * predictor - expected, exits - expected, expected


def cloglog_terms(
    predictor: Floats, exits: Floats, exposed: Floats
) -> tuple[Floats, Floats, Floats]:
    """The same, where each of the `exposed` leaves with probability `1 - exp(-exp(predictor))`."""
    force = np.exp(np.minimum(predictor, _HIGHEST_LOG_FORCE))
    rate = -np.expm1(-force)
    return (
        exits * np.log(rate) - (exposed - exits) * force,
        (exits - exposed * rate) * force / rate,
        exposed * force**2 * np.exp(-force) / rate,
    )


@dataclass(frozen=True, eq=False)
class Effects:
    """The log force of a policy in band k is `bands[k] + x @ slopes`."""

    bands: Floats
    slopes: Floats


def regress_by_band(
    band: Ints, x: Floats, exits: Floats, exposure: Floats, prior_mean: Floats, *, binomial: bool
) -> Effects:
    """Maximum likelihood on cells, with the effects drawn weakly towards `prior_mean`.

    `exposure` is time lived, or with `binomial` the policies that met a point mass.
    """
    bands = int(band.max()) + 1
    seen, exposed = np.bincount(band, exits), np.bincount(band, exposure)
    crude = log_force_of_share(seen, exposed) if binomial else np.log(seen.clip(0.5) / exposed)
    if not x.shape[1]:
        return Effects(crude, np.empty(0))
    centre = exposure @ x / exposure.sum()
    x = x - centre
    scale = np.sqrt(exposure @ x**2 / exposure.sum())
    scale = np.where(scale > 1e-9 * (1 + np.abs(centre)), scale, 1.0)
    offset, terms = crude[band] + x @ prior_mean, cloglog_terms if binomial else poisson_terms

    def objective(move: Floats) -> tuple[float, Floats, Floats]:
        value, score, weight = terms(offset + move[band] + x @ move[bands:], exits, exposure)
        cross = np.array([np.bincount(band, weight * column, bands) for column in x.T])
        information = np.block(
            [[np.diag(np.bincount(band, weight)), cross.T], [cross, (x.T * weight) @ x]]
        )
        return float(value.sum()), np.r_[np.bincount(band, score), score @ x], information

    names = ["a duration"] * bands + ["a covariate"] * len(scale)
    penalty = np.r_[np.full(bands, _BAND_SD**-2), (scale / EFFECT_SD) ** 2]
    found = maximise(objective, np.zeros(len(names)), names, np.r_[np.ones(bands), scale], penalty)
    slopes = prior_mean + found.estimate[bands:]
    return Effects(crude + found.estimate[:bands] - centre @ slopes, slopes)


def departures(band: Ints, x: Floats, exits: Floats, exposed: Floats, found: Effects) -> Floats:
    """For each band of a binomial fit, the p-value that the shared effects hold in it."""
    _, score, weight = cloglog_terms(found.bands[band] + x @ found.slopes, exits, exposed)
    p_values = np.ones(len(found.bands))
    for k in np.flatnonzero(np.bincount(band, exits) >= _TESTED_EXITS):
        rows = band == k
        apart = x[rows] - weight[rows] @ x[rows] / weight[rows].sum()
        p_values[k] = score_test(score[rows] @ apart, (apart.T * weight[rows]) @ apart)
    return p_values


def score_test(score: Floats, information: Floats) -> float:
    """The p-value that the effects are as supposed. Columns that others determine count once."""
    from scipy.special import chdtrc

    scale = np.sqrt(np.diag(information).clip(1e-12))
    sizes, directions = np.linalg.eigh(information / np.outer(scale, scale))
    own = sizes > 1e-8
    if not own.any():
        return 1.0
    return float(
        chdtrc(own.sum(), (((score / scale) @ directions[:, own]) ** 2 / sizes[own]).sum())
    )
