"""Calendar arithmetic on arrays of days since 1970-01-01."""

from datetime import date
from enum import StrEnum

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lapsekit.arrays import Floats, Ints

FIRST_YEAR, LAST_YEAR = 1850, 2199
_FIRST_MONTH = (FIRST_YEAR - 1970) * 12
_MONTH_STARTS = (
    np.arange(_FIRST_MONTH, (2 * LAST_YEAR - FIRST_YEAR - 1967) * 12)
    .astype("M8[M]")
    .astype("M8[D]")
    .astype(np.int64)
)
_MONTH_OF_DAY = np.repeat(np.arange(len(_MONTH_STARTS) - 1), np.diff(_MONTH_STARTS))


class Period(StrEnum):
    """The span of time that a rate refers to."""

    MONTH = "month"
    QUARTER = "quarter"
    YEAR = "year"

    @property
    def months(self) -> int:
        return {"month": 1, "quarter": 3, "year": 12}[self]

    @property
    def per_year(self) -> int:
        return 12 // self.months

    @property
    def years(self) -> float:
        return self.months / 12

    def bounds(self, days: Ints) -> tuple[Ints, Ints]:
        """The first day of the calendar period that holds each day, and of the next period."""
        first = month_of(days) // self.months * self.months
        return _MONTH_STARTS[first], _MONTH_STARTS[first + self.months]


def to_days(dates: "pd.Series[pd.Timestamp]") -> Ints:
    return dates.to_numpy().astype("M8[D]").astype(np.int64)


def to_dates(days: Ints) -> NDArray[np.datetime64]:
    return days.astype("M8[D]").astype("M8[ns]")


def day_number(day: date) -> int:
    return (day - date(1970, 1, 1)).days


def month_of(days: Ints) -> Ints:
    """Months counted from a January long ago."""
    return np.asarray(np.take(_MONTH_OF_DAY, days - _MONTH_STARTS[0]))


def add_months(days: Ints, months: Ints | int) -> Ints:
    """The same day of a later month, or that month's last day where it is too short."""
    month = month_of(days)
    target: Ints = month + months
    same_day = _MONTH_STARTS[target] + days - _MONTH_STARTS[month]
    return np.asarray(np.minimum(same_day, _MONTH_STARTS[target + 1] - 1))


def months_after(day: date, months: int) -> date:
    """The last day of the span of whole months that starts the day after `day`."""
    following = pd.Timestamp(day) + pd.Timedelta(days=1)
    return (following + pd.DateOffset(months=months) - pd.Timedelta(days=1)).date()


def completed_years(issue: Ints, days: Ints) -> Ints:
    """The number of anniversaries on or before each day."""
    years = (month_of(days) - month_of(issue)) // 12
    return np.asarray(years - (add_months(issue, 12 * years) > days))


def years_elapsed(issue: Ints, days: Ints) -> Floats:
    """Policy years from issue to the start of each day. An anniversary gives a whole number."""
    years = completed_years(issue, days)
    last, following = add_months(issue, 12 * years), add_months(issue, 12 * years + 12)
    return np.asarray(years + (days - last) / (following - last))


def last_day_lived(issue: Ints, years: Floats) -> Ints:
    """The day in which a policy completes a duration: the inverse of `years_elapsed`."""
    whole = np.floor(years).astype(np.int64)
    last, following = add_months(issue, 12 * whole), add_months(issue, 12 * whole + 12)
    days = np.ceil((years - whole) * (following - last) - 1e-9).astype(np.int64)
    return np.asarray(np.maximum(last + days - 1, issue))
