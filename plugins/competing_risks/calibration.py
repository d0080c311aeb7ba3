"""From a model's relative risks to rates among the policies in force.

A model of the incidence implies a force of lapse only through a quotient, `dF / S`, which goes
astray where few policies are left. So a model gives only the relative risks here. The hazard that
they multiply comes from the policies that were in force, which also correct those relative risks.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from lapsekit import Finding
from lapsekit.plugins.competing_risks.hazard import Hazard
from lapsekit.plugins.competing_risks.in_force import InForce, OtherCause
from lapsekit.plugins.competing_risks.partial_likelihood import Likelihood, solve
from lapsekit.plugins.competing_risks.pieces import Pieces
from lapsekit.plugins.competing_risks.risk_sets import Lives
from lapsekit.plugins.competing_risks.sample import Sample, lives_of
from lapsekit.toolkit import (
    EXITS_A_TERM,
    Exits,
    Floats,
    Ints,
    MassBands,
    MassEffects,
    NoMaximum,
    maximise,
    score_test,
    share,
)

#: Relative risks are held for at most this many bands of duration, each with this many lapses.
_MOST_BANDS, _LAPSES_A_BAND = 6, 100
#: A finding says so if chance would part them from the policies in force less often than this.
_SIGNIFICANT = 0.01
#: The prior standard deviation of a correction, for one standard deviation of its column.
_CORRECTION_SD = 2.0

#: From a cause's lives, the effects of the sample's columns on it and their covariance.
CoxFit = Callable[[str, Lives], tuple[Floats, Floats]]


def band_starts(lives: Lives, longest: float) -> Floats:
    """Whole policy years, from 0, that part the lapses before the duration `longest` evenly."""
    rows = lives.event & (lives.time <= longest)
    lapses, count = lives.time[rows], lives.count[rows]
    bands = min(int(count.sum()) // _LAPSES_A_BAND, _MOST_BANDS)
    if bands < 2:
        return np.zeros(1)
    starts = np.unique(
        np.quantile(
            lapses, np.arange(1, bands) / bands, weights=count, method="inverted_cdf"
        ).round()
    )
    return np.asarray(np.r_[0, starts[(starts > lapses.min() + 0.25) & (starts < longest - 0.5)]])


@dataclass(frozen=True, eq=False)
class Calibration:
    rates: InForce
    findings: list[Finding]
    other_causes: dict[str, tuple[Floats, Floats]]
    """The effects on each other cause that has covariates, and their covariance."""


def calibrate(
    sample: Sample,
    exits: Exits,
    centre: Floats,
    scores_of: Callable[[Floats], Floats],
    starts: Floats,
    market: Floats | float = 0.0,
    cox: CoxFit | None = None,
) -> Calibration:
    """The rates of all exits among the policies in force.

    Parameters
    ----------
    sample : Every policy of the census behind `exits`.
    centre : What is taken from the design's columns to centre them.
    scores_of : From centred columns to the model's log relative risk of lapse in each band.
    starts : The durations at which those bands begin.
    market : The log factor of the model's drivers, for each profile of the sample.
    cox : What estimates the other causes. By default it is Breslow's partial likelihood.
    """
    lives = sample.lives
    x = sample.x[:, : len(centre)] - centre
    of_model = scores_of(x)
    is_spread = exits.lapses.left_at < 0
    continuous = lives.event & (is_spread if lives.policy is None else is_spread[lives.policy])
    pieces = Pieces.of(lives, continuous, starts, len(x))
    episodes = pieces.lives
    columns = np.column_stack([x[pieces.profile], of_model[pieces.profile, pieces.band]])
    offset = np.broadcast_to(market, len(x))[pieces.profile]
    correction, departs, effect_covariance = _correction(pieces, columns, offset)
    if cox and not exits.lapses.exits.any():  # these very lapses gave the model its effects
        correction, departs = None, False
    scores = columns[:, -1] if correction is None else columns @ correction
    hazard, year_covariance = Hazard.fit(episodes, np.exp(scores + offset)[episodes.profiles])

    first = slice(None) if lives.policy is None else np.unique(lives.policy, return_index=True)[1]
    profile, weight = lives.profiles[first], lives.weight[first]
    typical = _typical_effects(x, of_model, np.bincount(profile, minlength=len(x)))
    lapse_masses, mass_covariance = _masses(MassBands.of(exits.lapses), x, profile, typical, weight)
    if lapse_masses and exits.lapses.exits.sum() > episodes.count @ episodes.event:
        effect_covariance = _from_spread(lives, x, lives.by_profile(None, len(x)))
    others, estimated, findings = _other_causes(sample, exits, x, profile, lives.count[first], cox)
    at_other_masses = sample.census["status"][exits.others.left_at >= 0]
    rates = InForce(
        lapse=hazard,
        starts=starts,
        correction=correction,
        departs=departs,
        lapse_masses=lapse_masses,
        others=others,
        other_masses=_masses(MassBands.of(exits.others), x, profile, 0 * typical, weight)[0],
        deaths_among_masses=float(share((at_other_masses == "death").sum(), len(at_other_masses))),
        year_of_month=np.arange(len(hazard.force)) // 12,
        mean_x=_mean_x(episodes, columns[:, :-1], len(year_covariance)),
        covariance=block_diag(effect_covariance, year_covariance, mass_covariance),
    )
    return Calibration(rates, [*findings, *[_CORRECTED] * departs], estimated)


_CORRECTED = Finding(
    "relative_risks_corrected",
    None,
    "The policies in force did not lapse in the proportions that these effects imply. That happens "
    "where mortality or the lapses at anniversaries depend on the covariates in other ways. The "
    "forecast uses effects that were corrected on the policies in force.",
    "note",
)


def _typical_effects(x: Floats, of_model: Floats, policies: Floats) -> Floats:
    """The effects that come closest to the model's scores, by least squares over the policies."""
    root = np.sqrt(policies)
    columns = np.column_stack([x, np.ones(len(x))]) * root[:, None]
    return np.asarray(np.linalg.lstsq(columns, of_model.mean(axis=1) * root)[0][:-1])


def _correction(
    pieces: Pieces, columns: Floats, offset: Floats
) -> tuple[Floats | None, bool, Floats]:
    """The corrected effects, whether they clearly depart from the model's, and their covariance.

    Among policies in force, a Cox model in the covariates and the model's score should find no
    effect of the first and an effect of 1 of the second, which is the last column. What it does
    find is the correction. With too few lapses there is none.
    """
    episodes, terms = pieces.lives, columns.shape[1] - 1
    if not terms or episodes.count @ episodes.event < EXITS_A_TERM * terms:
        return None, False, _from_spread(episodes, columns[:, :-1], pieces.rows)
    likelihood = Likelihood(episodes, columns, offset)
    null = np.r_[np.zeros(terms), 1]
    scale = np.sqrt(np.diag(_covariance(columns, pieces.rows))).clip(1e-6)
    penalty = np.r_[scale[:-1] / _CORRECTION_SD, 1] ** 2
    _, score, information = likelihood(null)
    precision = information + np.diag(penalty)
    covariance = np.linalg.inv(precision[:-1, :-1])
    if score_test(score, information) > _SIGNIFICANT:  # so close that one step of Newton's will do
        step = np.linalg.solve(precision / np.outer(scale, scale), score / scale) / scale
        return null + step, False, covariance
    names = ["a covariate"] * terms + ["the model's relative risk"]
    found = maximise(lambda move: likelihood(null + move), 0 * null, names, scale, penalty)
    return null + found.estimate, True, covariance


def _covariance(x: Floats, rows: Floats) -> Floats:
    """Of the columns, where each profile stands for so many `rows`."""
    apart = x - rows @ x / rows.sum()
    return np.asarray((apart.T * rows) @ apart / rows.sum())


def _from_spread(lives: Lives, x: Floats, rows: Floats) -> Floats:
    """About the covariance of the effects, from the number of lapses and the covariates' spread."""
    spread = _covariance(x, rows)
    prior = np.diag(np.diag(spread).clip(1e-12)) / _CORRECTION_SD**2
    return np.asarray(np.linalg.inv((lives.weight @ lives.event) * spread + prior))


def _mean_x(lives: Lives, x: Floats, years: int) -> Floats:
    """The mean covariates of the lapses in each policy year, drawn to that of all where they are few."""
    year = np.minimum(lives.time[lives.event].astype(np.int64), years - 1)
    profile = lives.profiles[lives.event]
    sums = np.reshape([np.bincount(year, own[profile], years) for own in x.T], (-1, years)).T
    overall = share(sums.sum(axis=0), len(year))
    return np.asarray((sums + 10 * overall) / (np.bincount(year, minlength=years)[:, None] + 10))


def _masses(
    bands: MassBands, x: Floats, profile: Ints, prior_mean: Floats, weight: Floats
) -> tuple[MassEffects | None, Floats]:
    """The point masses of one cause, and the covariance of their log forces."""
    return bands.with_effects(x[profile], prior_mean, weight) if bands else (None, np.zeros((0, 0)))


def _other_causes(
    sample: Sample, exits: Exits, x: Floats, profile: Ints, count: Floats, cox: CoxFit | None
) -> tuple[dict[str, OtherCause], dict[str, tuple[Floats, Floats]], list[Finding]]:
    """A Cox model for the continuous exits of each other cause, if they are enough for one."""
    others, estimated, findings, names = {}, {}, [], sample.design.names

    def breslow(cause: str, lives: Lives) -> tuple[Floats, Floats]:
        found = solve(lives, x, names, sample.design.penalty, sandwich=False)
        return found.maximum.estimate, found.covariance

    for cause in ("death", "other"):
        lives = lives_of(sample.census, cause, count)
        event = lives.event & (exits.others.left_at < 0)
        if not (number := round(float(count @ event))):
            continue
        lives = replace(lives, event=event, competing=np.zeros_like(event), profile=profile)
        why = f"There are only {number} of them."
        if names and number >= EXITS_A_TERM * len(names):
            try:
                estimated[cause] = (cox or breslow)(cause, lives)
            except NoMaximum as error:
                why = f"The data sets no limit to the effect of '{error.term}'."
        if names and cause not in estimated:
            message = f"Exits by '{cause}' are modelled without covariates. {why}"
            findings.append(Finding("cause_without_covariates", None, message, "note"))
        effects = estimated[cause][0] if cause in estimated else np.zeros(len(names))
        others[cause] = OtherCause(
            hazard=Hazard.fit(lives, np.exp(x @ effects)[profile])[0], effects=effects
        )
    return others, estimated, findings
