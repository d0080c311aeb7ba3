"""The log of actual over expected lapses, as a level that wanders.

The state is a level, its damped slope, and a wave that fades or a shock that ends with its
calendar year. A period adds noise of its own, and now and then a spike or a lasting jump. The sizes
of these are not known, so a Kalman filter runs for each point of a grid, and the forecast averages
the points by their posterior probability.
"""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import fdtrc

from lapsekit.basics.arrays import Array, Floats, Ints
from lapsekit.contract.model import State

#: A point of the grid has these sizes: the level's standard deviation over a year, those of the
#: yearly slope, a wave, a calendar year's shock and a quarter's noise, and the surprises in a year.
SIZES = ("drift", "slope", "wave", "yearly_shock", "noise", "surprises")
#: For each kind of move, its possible sizes with their weights in the broad prior. A passing shock
#: is a wave or a yearly shock, and never both.
MOVES: dict[str, dict[tuple[float, ...], float]] = {
    "drift": {(0.01,): 3, (0.04,): 2, (0.08,): 2, (0.15,): 1.5, (0.3,): 0.3},
    "slope": {(0.0,): 2, (0.04,): 1, (0.1,): 0.5},
    "passing": {
        (0.0, 0.0): 2,
        **{(0.08, 0.0): 0.7, (0.2, 0.0): 0.3, (0.5, 0.0): 0.2},
        **{(0.0, 0.05): 1, (0.0, 0.1): 1, (0.0, 0.2): 0.4, (0.0, 0.45): 0.15},
    },
    "noise": {(0.0,): 3, (0.06,): 2, (0.15,): 0.7, (0.35,): 0.2},
    "surprises": {(0.02,): 2, (0.12,): 1.5, (0.5,): 0.7},
}
#: A row a point: which size of each move it has, and those sizes in the order of `SIZES`.
CHOICES = np.array(list(itertools.product(*(range(len(own)) for own in MOVES.values()))))
GRID = np.array([sum(point, ()) for point in itertools.product(*MOVES.values())])
#: What is left of the slope and of the wave after a year.
SLOPE_KEPT, WAVE_KEPT = 0.9, 0.25
#: What is left, after a year, of a period's evidence on the sizes. Books calm down and flare up.
EVIDENCE_KEPT = 0.9
#: A surprise is a spike or a jump, equally often. These are the mean and the standard deviation of a
#: spike that lasts a quarter, and the standard deviation of a jump.
SPIKE, SPIKE_SD, JUMP_SD = 0.4, 0.45, 0.35
_SEEN = np.array([1.0, 0.0, 1.0])
_START_SD = 0.5
#: This many median absolute deviations are about four standard deviations.
_OUTLYING = 6
#: The points that a stored belief leaves out weigh this much together.
_NEGLIGIBLE = 0.002
#: No period is so unlikely that it rules out every point.
_LEAST_DENSITY = 1e-200


def grid_weights(by_move: Mapping[str, ArrayLike] | None = None) -> Floats:
    """The weight of each point, where moves are independent. One left out has its broad weights."""
    stated = {move: list(sizes.values()) for move, sizes in MOVES.items()} | dict(by_move or {})
    weights = np.prod([np.take(stated[move], CHOICES[:, k]) for k, move in enumerate(MOVES)], 0)
    return np.asarray(weights / weights.sum())


@dataclass(frozen=True, eq=False)
class _Step:
    """One period's dynamics. The last axis runs over the points of the grid."""

    years: float
    sd: Floats
    fading: Floats
    yearly: Floats
    noise: Floats
    chance: Floats
    spike: tuple[float, float]

    @classmethod
    def of(cls, sizes: Floats, years: float) -> Self:
        drift, slope, wave, yearly, noise, surprises = np.ascontiguousarray(sizes.T)
        damping, fading = SLOPE_KEPT**years, WAVE_KEPT**years
        brief = min(0.25 / years, 1.0)
        new = [
            drift * np.sqrt(years),
            slope * np.sqrt(1 - damping**2),
            wave * np.sqrt(1 - fading**2),
        ]
        return cls(
            years,
            np.array(new),
            np.where(yearly > 0, 1, fading),
            yearly,
            noise**2 * 0.25 / years,
            surprises * years / 2,
            (SPIKE * brief, SPIKE_SD * np.sqrt(brief)),
        )

    def _opens_a_year(self, middle: float) -> bool:
        return middle % 1 < self.years

    def moved(self, state: Floats, middle: float) -> Floats:
        """What is left of the level, the slope and the passing shock in the period with this middle."""
        level, slope, passing = state
        kept = self.fading * (self.yearly == 0) if self._opens_a_year(middle) else self.fading
        return np.array(
            [level + self.years * slope, SLOPE_KEPT**self.years * slope, kept * passing]
        )

    def new(self, middle: float) -> Floats:
        """The standard deviation of what that period adds to each."""
        return np.asarray(self.sd + np.outer([0, 0, self._opens_a_year(middle)], self.yearly))


@dataclass(frozen=True, eq=False)
class Track:
    """What the filter held of the log level in each period, on average over the grid."""

    foreseen: Floats
    """As it was expected when the period began."""
    doubt: Floats
    """The variance of that, with the period's noise, where it brings no surprise."""
    jump_chance: Floats
    known: Floats
    """As it was known when the period had ended."""
    evidence: Floats
    """The period's log likelihood, with a column for each point of the grid."""


class Belief(State):
    """After the last period: for each point of the grid, its weight and the state's normal law."""

    years: float
    middle: float
    """Of the last period, in calendar years."""
    sizes: Array
    weights: Array
    means: Array
    covariances: Array
    spikes: bool = True
    """Whether the future has spikes. It has none where a crisis layer stands for them."""

    @classmethod
    def filtered(
        cls, logs: Floats, due: Floats, years: float, middle: float, sizes: Floats, prior: Floats
    ) -> tuple[Self, Track]:
        """Run the filter for each row of `sizes`, whose weights at the start are `prior`.

        `logs` is NaN where a period tells nothing. Chance alone gives a log the variance
        `1 / (due exp(log))`, where `due` may be infinite.
        """
        step, weights = _Step.of(sizes, years), prior / prior.sum()
        start = [np.full(len(sizes), _START_SD), sizes[:, 1], sizes[:, 2] + sizes[:, 3]]
        mean, covariance = np.zeros((3, len(sizes))), np.eye(3)[:, :, None] * np.square(start)
        evidence, so_far, track = np.zeros((len(logs), len(sizes))), np.zeros(len(sizes)), []
        for period, (seen, expected) in enumerate(zip(logs, due, strict=True)):
            now = middle - (len(logs) - 1 - period) * years
            mean = step.moved(mean, now)
            covariance = step.moved(step.moved(covariance, now).swapaxes(0, 1), now)
            covariance[[0, 1, 2], [0, 1, 2]] += step.new(now) ** 2
            level = _SEEN @ mean
            foreseen = weights @ level
            doubt = _SEEN @ (covariance[0] + covariance[2]) + step.noise + (level - foreseen) ** 2
            before = foreseen, weights @ doubt, weights @ step.chance
            if not np.isnan(seen):
                sampling = np.exp(-(level + seen) / 2) / expected
                mean, covariance, density = _update(step, mean, covariance, seen, sampling)
                evidence[period] = np.log(density)
            so_far = EVIDENCE_KEPT**years * so_far + evidence[period]
            weights = prior * np.exp(so_far - so_far.max())
            weights /= weights.sum()
            track.append((*before, weights @ (_SEEN @ mean)))
        lightest_first = np.sort(weights)
        held = weights >= lightest_first[np.searchsorted(np.cumsum(lightest_first), _NEGLIGIBLE)]
        belief = cls(
            years=years,
            middle=middle,
            sizes=sizes[held],
            weights=weights[held] / weights[held].sum(),
            means=mean.T[held],
            covariances=covariance.T[held],
        )
        foreseen, doubt, jump_chance, known = np.transpose(track)
        return belief, Track(foreseen, doubt, jump_chance, known, evidence)

    def scaled(self, factor: float) -> Self:
        """With all standard deviations but those of surprises that many times as large."""
        sizes = self.sizes * np.where(np.array(SIZES) == "surprises", 1, factor)
        return self.model_copy(update={"sizes": sizes, "covariances": factor**2 * self.covariances})

    def ahead(self, periods: int) -> Floats:
        """The log level that each coming period is expected to have, without surprises."""
        step, state, found = _Step.of(self.sizes, self.years), self.means.T, []
        for ahead in range(1, periods + 1):
            state = step.moved(state, self.middle + ahead * self.years)
            found.append(_SEEN @ state @ self.weights)
        return np.array(found)

    def paths(self, skipped: int, periods: int, draws: int, rng: np.random.Generator) -> Floats:
        """The log factor in each period after those `skipped`: a row a period, a column a draw."""
        return self._simulated(skipped + periods, draws, rng)[0][skipped:]

    def paths_and_outlook(
        self, skipped: int, periods: int, draws: int, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """The `paths`, and the log of the factor that each then expects in as many further periods."""
        logs, state, point = self._simulated(skipped + periods, draws, rng)
        step, drawn = _Step.of(self.sizes, self.years), _Step.of(self.sizes[point], self.years)
        jump = np.log1p(step.chance * np.expm1(JUMP_SD**2 / 2))
        spike = np.log1p(
            step.chance * self.spikes * np.expm1(step.spike[0] + step.spike[1] ** 2 / 2)
        )
        covariance, outlook = np.zeros((3, 3, len(self.sizes))), []
        for further in range(1, periods + 1):
            now = self.middle + (skipped + periods + further) * self.years
            state = drawn.moved(state, now)
            covariance = step.moved(step.moved(covariance, now).swapaxes(0, 1), now)
            covariance[[0, 1, 2], [0, 1, 2]] += step.new(now) ** 2
            variance = _SEEN @ (covariance[0] + covariance[2]) + step.noise
            outlook.append(_SEEN @ state + (variance / 2 + further * jump + spike)[point])
        return logs[skipped:], np.array(outlook)

    def _simulated(
        self, periods: int, draws: int, rng: np.random.Generator
    ) -> tuple[Floats, Floats, Ints]:
        """The log factors of the next periods, each draw's last state, and its point of the grid."""
        point = np.searchsorted(np.cumsum(self.weights)[:-1], (np.arange(draws) + 0.5) / draws)
        step = _Step.of(self.sizes[point], self.years)
        roots = np.linalg.cholesky(self.covariances + 1e-12 * np.eye(3))
        state = self.means[point].T + np.einsum(
            "ijk,ik->ji", roots[point], rng.standard_normal((draws, 3))
        )
        found = []
        for ahead in range(1, periods + 1):
            luck, size = rng.random(draws), rng.standard_normal((2, draws))
            now = self.middle + ahead * self.years
            state = step.moved(state, now) + step.new(now) * rng.standard_normal((draws, 3)).T
            state[0] += (luck < step.chance) * JUMP_SD * size[0]
            spike = (1 - luck < step.chance * self.spikes) * (
                step.spike[0] + step.spike[1] * size[0]
            )
            found.append(_SEEN @ state + np.sqrt(step.noise) * size[1] + spike)
        return np.array(found), state, point


def _update(
    step: _Step, mean: Floats, covariance: Floats, seen: float, sampling: Floats
) -> tuple[Floats, Floats, Floats]:
    """An ordinary period, a spike or a jump. The three posteriors merge into one with their moments."""
    link = covariance[0] + covariance[2]  # of each part of the state with what is seen
    jump_link = link + np.array([[JUMP_SD**2], [0], [0]])
    variance = _SEEN @ link + sampling + step.noise + [[0], [step.spike[1] ** 2], [JUMP_SD**2]]
    error = seen - _SEEN @ mean - [[0], [step.spike[0]], [0]]
    chance = np.array([1 - 2 * step.chance, step.chance, step.chance])
    gain = error / variance
    density = chance * (np.exp(-error * gain / 2) + _LEAST_DENSITY) / np.sqrt(variance)
    weight = density / density.sum(axis=0)
    pull, learnt = weight * gain, weight * (gain**2 - 1 / variance)
    moved = (pull[0] + pull[1]) * link + pull[2] * jump_link
    after = covariance + (learnt[0] + learnt[1]) * link * link[:, None]
    after += learnt[2] * jump_link * jump_link[:, None] - moved * moved[:, None]
    after[0, 0] += weight[2] * JUMP_SD**2
    return mean + moved, after, density.sum(axis=0)


def seasons(logs: Floats, due: Floats, per_year: int) -> Floats:
    """The effect on each of the next year's periods, if an F test finds any at 5%, drawn towards 0.

    Each period is held against the mean of the year around it.
    """
    if per_year == 1 or len(logs) < 3 * per_year:
        return np.zeros(per_year)
    logs = _without_spikes(logs, per_year)
    window = np.r_[0.5, np.ones(per_year - 1), 0.5] / per_year
    half = per_year // 2
    gaps = logs[half:-half] - np.convolve(logs, window, "valid")
    known = ~np.isnan(gaps)
    season = ((np.arange(half, len(logs) - half) - len(logs)) % per_year)[known]
    gaps = gaps[known]
    weight = 1 / (1 / due[half:-half][known] + 0.05**2)
    if np.bincount(season, minlength=per_year).min() < 2:
        return np.zeros(per_year)
    total = np.bincount(season, weight)
    effects = np.bincount(season, weight * gaps) / total
    within = weight @ (gaps - effects[season]) ** 2 / (len(gaps) - per_year)
    effects -= effects.mean()
    ratio = total @ effects**2 / (per_year - 1) / max(within, 1e-300)
    found = fdtrc(per_year - 1, len(gaps) - per_year, ratio) < 0.05
    return np.asarray(effects * (1 - 1 / ratio)) if found else np.zeros(per_year)


def _without_spikes(logs: Floats, per_year: int) -> Floats:
    """With outliers from their season drawn in, so that a few spikes in one quarter make no season."""
    series = pd.Series(logs)
    gaps = series - series.rolling(2 * per_year + 1, min_periods=1, center=True).median()
    unusual = gaps - gaps.groupby(np.arange(len(logs)) % per_year).transform("median")
    reach = _OUTLYING * unusual.abs().median()
    return np.asarray(series - unusual + unusual.clip(-reach, reach))
