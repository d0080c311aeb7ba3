"""Exits drawn from fitted hazards."""

import numpy as np
import pandas as pd

from lapsekit.toolkit import Floats


def subdistribution_exits(
    lapse: Floats, exits: Floats, times: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """A duration at exit for each row of cumulative hazards at `times`, and whether it is a lapse."""
    lapse_at = invert(lapse, times, rng)
    other_at = invert(np.maximum.accumulate(np.maximum(exits - lapse, 0), axis=1), times, rng)
    lapsed = np.isfinite(lapse_at)
    return np.where(lapsed, lapse_at, other_at), lapsed


def invert(cumulative: Floats, times: Floats, rng: np.random.Generator) -> Floats:
    """A time of event for each row of a cumulative hazard, or infinity if it is after `times`."""
    reach = rng.exponential(size=len(cumulative))
    rows = np.arange(len(cumulative))
    step = np.minimum((cumulative[:, 1:] < reach[:, None]).sum(axis=1), len(times) - 2)
    low, high = cumulative[rows, step], cumulative[rows, step + 1]
    within = times[step] + np.diff(times)[step] * (reach - low) / np.maximum(high - low, 1e-100)
    return np.where(reach <= cumulative[:, -1], within, np.inf)


def months_ahead(census: pd.DataFrame) -> Floats:
    """Monthly durations that reach past the oldest policy."""
    span = census["end_date"].max() - census["issue_date"].min()
    return np.arange(span.days // 30 + 2) / 12
