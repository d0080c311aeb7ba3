"""Single policies under a base: what it expects of their past, and draws of their exits."""

import numpy as np
import pandas as pd

from lapsekit.basics.arrays import Bools, Floats, Ints, share
from lapsekit.basics.periods import Period
from lapsekit.data.grouping import distinct_rows
from lapsekit.data.maturity import MATURITY
from lapsekit.projection.book import Book
from lapsekit.projection.layers import Layers, Steps


def one_by_one(layers: Layers, policies: pd.DataFrame) -> Book:
    risks = layers.base.risks(policies)
    return Book.ungrouped(policies, risks.x, risks.scores)


def without_repeats(layers: Layers, rows: pd.DataFrame) -> tuple[pd.DataFrame, Ints | slice]:
    """The rows that differ for the base, and the position of each row among them.

    Cells have whole durations, and repeat in every period. Policies seldom repeat, and are all kept.
    """
    duration = rows["duration"].to_numpy()
    if not layers.base._is_by_policy_year or (duration != np.floor(duration)).any():
        return rows, slice(None)
    read = [name for name in ("duration", MATURITY, *layers.base.variables) if name in rows]
    position, example = distinct_rows(rows, read)
    return rows.take(example), position


def _base_error(layers: Layers) -> Floats:
    return layers.split(layers.no_error, 1)[0]


def forces_from_issue(
    layers: Layers,
    book: Book,
    period: Period,
    years: int,
    shift: float = 0.0,
    step: Period = Period.MONTH,
) -> tuple[Floats, Floats]:
    """The forces of lapse and of other exits in each policy month, quarter or year, masses included.

    They have a row a group. `shift` is the market's log factor throughout. A longer `step` is
    quicker, and gives the same where the base integrates its forces exactly.
    """
    error, count = _base_error(layers), step.per_year * years
    steps = Steps(np.tile(np.arange(count + 1) / step.per_year, (len(book.count), 1)), shift)
    lapse, other = (np.maximum(force, 0) for force in layers.base.forces(book, steps, error))
    for force, masses, mass_force in zip(
        (lapse, other), layers.base.masses, layers.base.mass_forces(book, error), strict=True
    ):
        at, position = masses.until(years)
        in_step = (step.per_year * at).astype(np.int64)[:, None] == np.arange(count)
        force += mass_force[:, position] @ in_step * (np.exp(shift) if force is lapse else 1)
    in_period = period.months // step.months
    lapse, other = (f.reshape(len(f), -1, in_period).sum(axis=2) for f in (lapse, other))
    return lapse, other


def expected_lapses(layers: Layers, census: pd.DataFrame) -> Floats:
    """The lapses that the base expects of each policy of a census, in the time that it was seen."""
    book, error = one_by_one(layers, census), _base_error(layers)
    entry, duration = (census[[name]].to_numpy() for name in ("entry_duration", "duration"))
    times = np.clip(np.arange(int(duration.max()) + 2), entry, duration)
    continuous = layers.base.forces(book, Steps(times), error)[0].sum(axis=1)
    at, position = layers.base.masses[0].until(duration.max())
    masses = -np.expm1(-layers.base.mass_forces(book, error)[0][:, position])
    return np.asarray(continuous + (masses * ((entry < at) & (at < duration))).sum(axis=1))


def draw_exits(
    layers: Layers, census: pd.DataFrame, steps_a_year: int, rng: np.random.Generator
) -> tuple[Floats, Bools]:
    """A duration at exit for each policy of a census under the base, and whether it is a lapse.

    The draw is exact where forces are constant within each of `steps_a_year` steps. A policy that
    outlives the census has an infinite duration.
    """
    book, error = one_by_one(layers, census), _base_error(layers)
    entry = census["entry_duration"].to_numpy()
    longest = (census["end_date"].max() - census["issue_date"].min()).days / 365 + 1
    times = np.maximum(np.arange(int(longest * steps_a_year) + 1) / steps_a_year, entry[:, None])
    forces = layers.base.forces(book, Steps(times), error)
    lapse, other = (first_event(np.cumsum(force, axis=1), times, rng) for force in forces)
    if any(layers.base.masses):
        at_lapse, at_other = (
            masses.draw(entry, np.broadcast_to(force, (len(entry), len(masses))), longest, rng)
            for masses, force in zip(
                layers.base.masses, layers.base.mass_forces(book, error), strict=True
            )
        )
        lapse, other = np.minimum(lapse, at_lapse), np.minimum(other, at_other)
    if MATURITY in census:
        other = np.fmin(other, census[MATURITY].to_numpy())
    return np.minimum(lapse, other), lapse < other


def first_event(cumulative: Floats, times: Floats, rng: np.random.Generator) -> Floats:
    """A time of event for each row of a cumulative force at `times[:, 1:]`, or infinity if later."""
    reach, rows = rng.exponential(size=len(cumulative)), np.arange(len(cumulative))
    step = np.minimum((cumulative < reach[:, None]).sum(axis=1), cumulative.shape[1] - 1)
    low, high = np.where(step > 0, cumulative[rows, step - 1], 0), cumulative[rows, step]
    start, end = times[rows, step], times[rows, step + 1]
    within = start + (end - start) * share(reach - low, high - low)
    return np.where(reach <= cumulative[:, -1], within, np.inf)
