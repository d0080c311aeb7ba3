"""The base layer of the three models: forces of exit among the policies in force.

The force of lapse is `hazard(duration) * exp(score)`, where the model gives each policy's score in
a few bands of duration. Point masses and the other causes have effects of their own.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from lapsekit import Finding
from lapsekit.plugins.competing_risks.hazard import Hazard, integral
from lapsekit.toolkit import (
    Array,
    Base,
    Book,
    Design,
    Floats,
    Masses,
    Risks,
    State,
    Steps,
    exit_classes,
)


class MassesWithEffects(State):
    """The masses of a policy at the centre, and the effects of the covariates on their log force."""

    masses: Masses
    effects: Array


class OtherCause(State):
    hazard: Hazard
    effects: Array


class InForce(State):
    """What `InForceBase` is made of. Covariates are centred."""

    lapse: Hazard
    starts: Array
    """The durations at which the bands of the scores begin, from 0."""
    correction: Array | None = None
    """Effects of the covariates that are added to the model's scores, and then the factor on those."""
    departs: bool = False
    """Whether that correction is more than chance."""
    lapse_masses: MassesWithEffects | None = None
    others: dict[str, OtherCause]
    other_masses: MassesWithEffects | None = None
    deaths_among_masses: float = 0.0
    year_of_month: Array
    """For each month of `lapse`, the policy year whose error it shares, from 0."""
    mean_x: Array
    """For each of those years, how fast its log hazard falls as each effect rises."""
    covariance: Array
    """Of the effects on lapse, the log hazard of each of those years, and the log of each mass."""

    def scores(self, x: Floats, of_model: Floats) -> Floats:
        """The model's scores by band, with any correction."""
        if self.correction is None:
            return of_model
        return np.asarray(self.correction[-1] * of_model + (x @ self.correction[:-1])[:, None])


@dataclass(frozen=True, eq=False)
class SurvivalBase(Base):
    """A base whose policies differ by a centred design matrix."""

    design: Design
    centre: Floats

    def risks_of(self, x: Floats, duration: Floats) -> Risks:
        raise NotImplementedError

    def risks(self, portfolio: pd.DataFrame) -> Risks:
        x = self.design.matrix(portfolio) - self.centre
        return self.risks_of(x, portfolio["duration"].to_numpy(dtype=float))

    def at_issue(self, book: Book) -> Book:
        """The same groups as new policies."""
        return book

    @property
    def variables(self) -> list[str]:
        return self.design.variables

    def doubts(self, portfolio: pd.DataFrame) -> tuple[Finding, ...]:
        return self.design.unseen(portfolio)


@dataclass(frozen=True, eq=False)
class InForceBase(SurvivalBase):
    """A book's scores are that of lapse now, those of its bands if there are several, and the rest."""

    rates: InForce
    scores_of_model: Callable[[Floats], Floats]
    as_seen: bool = False

    @cached_property
    def _bands(self) -> slice:
        count = len(self.rates.starts)
        return slice(1, 1 + count) if count > 1 else slice(1)

    @cached_property
    def _effects(self) -> dict[str, Floats]:
        """By name, those behind the columns that follow the bands."""
        rates = self.rates
        masses = {"lapse masses": rates.lapse_masses, "other masses": rates.other_masses}
        effects = {name: cause.effects for name, cause in rates.others.items()}
        return effects | {name: own.effects for name, own in masses.items() if own}

    def _risk(self, book: Book, name: str) -> Floats:
        return np.asarray(
            np.exp(book.scores[:, [self._bands.stop + list(self._effects).index(name)]])
        )

    def _force(self, hazard: Hazard) -> Floats:
        return hazard.as_seen if self.as_seen else hazard.force

    def risks_of(self, x: Floats, duration: Floats) -> Risks:
        rates = self.rates
        by_band = rates.scores(x, self.scores_of_model(x))
        band = np.searchsorted(rates.starts, duration, "right") - 1
        rows = np.arange(len(x))
        now = by_band[rows, band]
        others = {name: x @ effects for name, effects in self._effects.items()}
        classes = [5 * (others[name] - now) for name in ("lapse masses",) if name in others]
        scores = [now, *others.values()]
        if len(rates.starts) > 1:
            scores.insert(1, by_band)
            later = np.searchsorted(rates.starts, duration + 3, "right") - 1
            classes.append(5 * (by_band[rows, later] - now))
        leaving = sum(
            np.exp(others[name]) * cause.hazard.force.mean() for name, cause in rates.others.items()
        ) + np.zeros(len(x))
        if rates.other_masses:
            leaving += np.exp(others["other masses"]) * rates.other_masses.masses.force.min()
        return Risks(x, np.column_stack(scores), np.column_stack([*classes, exit_classes(leaving)]))

    def _split(self, error: Floats) -> list[Floats]:
        return np.split(error, np.cumsum([len(self.centre), len(self.rates.mean_x)]))

    def forces(self, book: Book, steps: Steps, error: Floats) -> tuple[Floats, Floats]:
        rates, scores = self.rates, book.scores[:, self._bands]
        force = self._force(rates.lapse)
        if error.any():
            effects, years, _ = self._split(error)
            by_year = years - rates.mean_x.reshape(len(years), -1) @ effects
            force = force * np.exp(by_year[rates.year_of_month.astype(np.int64)])
            scores = scores + (book.x @ effects)[:, None]
        risk, at_starts = np.exp(scores), integral(force, rates.starts)
        before = np.cumsum(risk[:, :-1] * np.diff(at_starts), axis=1)
        offset = np.column_stack([np.zeros(len(risk)), before]) - risk * at_starts
        band = np.searchsorted(rates.starts, steps.times, "right") - 1
        risk, offset = (np.take_along_axis(values, band, axis=1) for values in (risk, offset))
        lapse = np.diff(offset + risk * integral(force, steps.times)) * np.exp(steps.shift)
        return lapse, sum((self.cause(name, book, steps.times) for name in rates.others), 0 * lapse)

    def cause(self, name: str, book: Book, times: Floats) -> Floats:
        """The continuous force of one of the other causes, between the times."""
        if name not in self.rates.others:
            return np.zeros(np.diff(times).shape)
        force = self._force(self.rates.others[name].hazard)
        return np.asarray(self._risk(book, name) * np.diff(integral(force, times)))

    @property
    def masses(self) -> tuple[Masses, Masses]:
        lapse, other = self.rates.lapse_masses, self.rates.other_masses
        return lapse.masses if lapse else Masses(), other.masses if other else Masses()

    def mass_forces(self, book: Book, error: Floats) -> tuple[Floats, Floats]:
        lapse, other = super().mass_forces(book, error)
        if self.rates.lapse_masses:
            effects, _, masses = self._split(error)
            moved = np.exp((book.x @ effects)[:, None] + masses) if error.any() else 1.0
            lapse = lapse * self._risk(book, "lapse masses") * moved
        if self.rates.other_masses:
            other = other * self._risk(book, "other masses")
        return lapse, other
