"""A cause's continuous force among policies in force, by month of duration."""

from typing import Self

import numpy as np

from lapsekit.plugins.competing_risks.risk_sets import Lives
from lapsekit.toolkit import Array, Floats, State, YearBands, share, supported_months, time_by_month


def integral(force: Floats, years: Floats) -> Floats:
    """Up to each duration, of a yearly force that is given by month and whose last value goes on."""
    month = np.minimum((12 * years).astype(np.int64), len(force) - 1)
    return np.asarray(
        (np.cumsum(np.r_[0, force])[month] + (12 * years - month) * force[month]) / 12
    )


class Hazard(State):
    """The yearly force in each month, for a relative risk of 1. The last value goes on."""

    as_seen: Array
    """Each month's exits over its time at risk, where enough policies lived through it."""
    force: Array
    """For a forecast: the same, but smoothed by year in the thin ends of the data."""

    @classmethod
    def fit(cls, lives: Lives, risk: Floats) -> tuple[Self, Floats]:
        """The hazard of the event, and the covariance of the log of each policy year's.

        `risk` is the relative risk of each row.
        """
        month = np.maximum(np.ceil(12 * lives.time - 1e-9).astype(np.int64) - 1, 0)
        months = 12 * (int(month.max()) // 12 + 1)
        exits = np.bincount(month, lives.weight * lives.event, months)
        if not exits.any():
            return cls(as_seen=[0.0], force=[0.0]), np.zeros((1, 1))
        time = time_by_month(lives.entry, lives.time, lives.weight * risk, months)
        policies = 12 * time_by_month(lives.entry, lives.time, lives.count, months)
        year = np.arange(months) // 12 + 1
        lived = time > 1e-12
        bands = YearBands.of(year[lived], exits[lived], time[lived])
        log_force = np.log(bands.exits.clip(0.5) / np.bincount(bands.band(year), time))
        weights = bands.weights(log_force)

        # One more year holds the force that goes on for ever.
        years = np.arange(max(months // 12, len(weights)) + 1)
        weights = weights[np.minimum(years, len(weights) - 1)]
        smooth = np.repeat(np.exp(weights @ log_force), 12)
        own, supported = share(exits, time), supported_months(policies)
        as_seen, force = smooth.copy(), smooth.copy()
        as_seen[:months] = np.where(supported, own, smooth[:months])
        is_own_year = np.isin(years + 1, bands.first_year[:-1]) & (weights.max(axis=1) > 1 - 1e-9)
        is_own_year[len(bands.as_seen) - 1] = weights[len(bands.as_seen) - 1].max() > 1 - 1e-9
        keeps = supported & np.repeat(is_own_year, 12)[:months]
        force[:months] = np.where(keeps, own, smooth[:months])
        covariance = (weights / bands.exits.clip(0.5)) @ weights.T
        return cls(as_seen=as_seen, force=force), covariance
