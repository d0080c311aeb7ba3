"""The log of actual over expected lapses, as a level that wanders.

The state is a level, its damped slope, and a wave that fades or a shock that ends with its
calendar year. A period adds noise of its own, and
now and then a spike or a lasting jump. The sizes of these are not known, so a Kalman filter runs
for each point of a grid, and the forecast averages the points by their posterior probability.
"""

import itertools
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import fdtrc

from lapsekit.basics.arrays import Array, Floats
from lapsekit.contract.model import State

#: For each size, its values and their prior weights: the level's standard deviation over a year,
#: those of the yearly slope, a wave, a calendar year's shock and a quarter's noise, and the yearly
#: number of surprises. No point of the grid has both a wave and a yearly shock.
GRID: dict[str, dict[float, float]] = {
    "drift": {0.015: 2, 0.04: 2, 0.08: 2, 0.15: 1.5, 0.3: 0.3},
    "slope": {0.0: 2, 0.04: 1, 0.1: 0.5},
    "wave": {0.0: 1, 0.08: 0.7, 0.2: 0.3},
    "yearly_shock": {0.0: 1, 0.05: 1, 0.1: 1, 0.2: 0.4},
    "noise": {0.0: 3, 0.06: 2, 0.15: 0.7, 0.35: 0.2},
    "surprises": {0.05: 2, 0.4: 1},
}
#: What is left of the slope and of the wave after a year.
SLOPE_KEPT, WAVE_KEPT = 0.9, 0.25
#: A surprise is a spike or a jump, equally often. These are the mean and the standard deviation of a
#: spike that lasts a quarter, and the standard deviation of a jump.
SPIKE, SPIKE_SD, JUMP_SD = 0.4, 0.45, 0.35
_SEEN = np.array([1.0, 0.0, 1.0])
_START_SD, _NEGLIGIBLE = 0.5, 1e-4


@dataclass(frozen=True, eq=False)
class _Step:
    """One period's dynamics, a row a point of the grid."""

    years: float
    move: Floats
    sd: Floats
    fading: Floats
    yearly: Floats
    noise: Floats
    chance: Floats
    spike: tuple[float, float]

    @classmethod
    def of(cls, sizes: Floats, years: float) -> Self:
        drift, slope, wave, yearly, noise, surprises = sizes.T
        damping = SLOPE_KEPT**years
        fading = WAVE_KEPT**years
        brief = min(0.25 / years, 1.0)
        return cls(
            years,
            np.array([[1, years, 0], [0, damping, 0], [0, 0, 1]]),
            np.column_stack(
                [
                    drift * np.sqrt(years),
                    slope * np.sqrt(1 - damping**2),
                    wave * np.sqrt(1 - fading**2),
                ]
            ),
            np.where(yearly > 0, 1, fading),
            yearly,
            noise**2 * 0.25 / years,
            surprises * years / 2,
            (SPIKE * brief, SPIKE_SD * np.sqrt(brief)),
        )

    def into(self, middle: float) -> tuple[Floats, Floats]:
        """For the period with this middle: what is kept of each part, and the spread of what is new."""
        kept, sd = np.ones_like(self.sd), self.sd.copy()
        kept[:, 2] = self.fading
        if middle % 1 < self.years:
            kept[:, 2] = self.fading * (self.yearly == 0)
            sd[:, 2] = sd[:, 2] + self.yearly
        return kept, sd


class Belief(State):
    """After the last period: for each point of the grid, its weight and the state's normal law."""

    years: float
    middle: float
    """Of the last period, in calendar years."""
    sizes: Array
    weights: Array
    means: Array
    covariances: Array

    @classmethod
    def filtered(
        cls, logs: Floats, due: Floats, years: float, middle: float, sizes: Floats | None = None
    ) -> tuple[Self, Floats, Floats]:
        """The belief, and the level before and after each period. `logs` is NaN where one tells nothing.

        Chance alone gives a log the variance `1 / (due exp(log))`, where `due` may be infinite.
        """
        log_weight = np.zeros(1)
        if sizes is None:
            points = np.array(list(itertools.product(*(grid.items() for grid in GRID.values()))))
            points = points[points[:, 2, 0] * points[:, 3, 0] == 0]
            sizes = points[..., 0]
            log_weight = np.log(points[..., 1]).sum(axis=1)
        step = _Step.of(sizes, years)
        mean = np.zeros((len(sizes), 3))
        predicted, levels = [], []
        weights = np.exp(log_weight - log_weight.max())
        start = np.column_stack(
            [np.full(len(sizes), _START_SD), sizes[:, 1], sizes[:, 2] + sizes[:, 3]]
        )
        covariance = start[:, :, None] ** 2 * np.eye(3)
        both = np.kron(step.move, step.move).T
        for back, seen, expected in zip(range(len(logs) - 1, -1, -1), logs, due, strict=True):
            kept, sd = step.into(middle - back * years)
            mean = mean @ step.move.T * kept
            covariance = (covariance.reshape(-1, 9) @ both).reshape(-1, 3, 3)
            covariance = covariance * kept[:, :, None] * kept[:, None] + sd[
                :, :, None
            ] ** 2 * np.eye(3)
            predicted.append(weights @ mean @ _SEEN / weights.sum())
            if not np.isnan(seen):
                sampling = 1 / (expected * np.exp((mean @ _SEEN + seen) / 2))
                mean, covariance, density = _update(step, mean, covariance, seen, sampling)
                log_weight = log_weight + np.log(density)
            weights = np.exp(log_weight - log_weight.max())
            levels.append(weights @ mean @ _SEEN / weights.sum())
        held = weights > _NEGLIGIBLE * weights.sum()
        return (
            cls(
                years=years,
                middle=middle,
                sizes=sizes[held],
                weights=weights[held] / weights[held].sum(),
                means=mean[held],
                covariances=covariance[held],
            ),
            np.array(predicted),
            np.array(levels),
        )

    def ahead(self, periods: int) -> Floats:
        """The log level that each coming period is expected to have, without surprises."""
        step, state, found = _Step.of(self.sizes, self.years), self.means, []
        for ahead in range(1, periods + 1):
            state = state @ step.move.T * step.into(self.middle + ahead * self.years)[0]
            found.append(self.weights @ state @ _SEEN)
        return np.array(found)

    def paths(self, skipped: int, periods: int, draws: int, rng: np.random.Generator) -> Floats:
        """The log factor in each period after those `skipped`: a row a period, a column a draw."""
        point = np.searchsorted(np.cumsum(self.weights)[:-1], (np.arange(draws) + 0.5) / draws)
        step = _Step.of(self.sizes[point], self.years)
        roots = np.linalg.cholesky(self.covariances + 1e-12 * np.eye(3))
        state = self.means[point] + np.einsum(
            "ijk,ik->ij", roots[point], rng.standard_normal((draws, 3))
        )
        found = []
        for ahead in range(1, skipped + periods + 1):
            luck, size = rng.random(draws), rng.standard_normal((2, draws))
            kept, sd = step.into(self.middle + ahead * self.years)
            state = state @ step.move.T * kept + sd * rng.standard_normal((draws, 3))
            state[:, 0] += (luck < step.chance) * JUMP_SD * size[0]
            spike = (1 - luck < step.chance) * (step.spike[0] + step.spike[1] * size[0])
            found.append(state @ _SEEN + np.sqrt(step.noise) * size[1] + spike)
        return np.array(found[skipped:])


def _update(
    step: _Step, mean: Floats, covariance: Floats, seen: float, sampling: Floats
) -> tuple[Floats, Floats, Floats]:
    """An ordinary period, a spike or a jump. The three posteriors merge into one with their moments."""
    link = np.array([covariance @ _SEEN] * 3)
    link[2, :, 0] += JUMP_SD**2
    variance = link @ _SEEN + sampling + step.noise + np.array([[0], [step.spike[1] ** 2], [0]])
    error = seen - mean @ _SEEN - np.array([[0], [step.spike[0]], [0]])
    chance = np.array([1 - 2 * step.chance, step.chance, step.chance])
    density = chance * (np.exp(-(error**2) / (2 * variance)) + 1e-200) / np.sqrt(variance)
    weight, gain = density / density.sum(axis=0), error / variance
    moved = np.einsum("hg,hgi->gi", weight * gain, link)
    learnt = (link * (weight * (gain**2 - 1 / variance))[..., None]).transpose(
        1, 2, 0
    ) @ link.transpose(1, 0, 2)
    after = covariance + learnt - moved[:, :, None] * moved[:, None]
    after[:, 0, 0] += weight[2] * JUMP_SD**2
    return mean + moved, after, density.sum(axis=0)


def seasons(logs: Floats, due: Floats, per_year: int) -> Floats:
    """The effect on each of the next year's periods, if an F test finds any at 5%, drawn towards 0.

    Each period is held against the mean of the year around it.
    """
    if per_year == 1 or len(logs) < 3 * per_year:
        return np.zeros(per_year)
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
