"""Exits drawn from a model of the incidence."""

import numpy as np
import pandas as pd

from lapsekit.toolkit import Floats, first_event


def subdistribution_exits(
    lapse: Floats, exits: Floats, times: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """A duration at exit for each row of cumulative hazards at `times`, and whether it is a lapse."""
    other = np.maximum.accumulate(np.maximum(exits - lapse, 0), axis=1)
    times = np.broadcast_to(times, lapse.shape)
    lapse_at, other_at = (first_event(hazard[:, 1:], times, rng) for hazard in (lapse, other))
    lapsed = np.isfinite(lapse_at)
    return np.where(lapsed, lapse_at, other_at), lapsed


def months_ahead(census: pd.DataFrame) -> Floats:
    """Monthly durations that reach past the oldest policy."""
    span = census["end_date"].max() - census["issue_date"].min()
    return np.arange(span.days // 30 + 2) / 12
