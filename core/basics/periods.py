"""Calendar arithmetic on arrays of days since 1970-01-01."""

from collections.abc import Callable
from datetime import date, timedelta
from enum import StrEnum

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lapsekit.basics.arrays import Floats, Ints

FIRST_YEAR, LAST_YEAR = 1850, 2199
_NANOSECONDS = 86_400 * 10**9
_FIRST_MONTH = (FIRST_YEAR - 1970) * 12
MONTH_STARTS = (
    np.arange(_FIRST_MONTH, (2 * LAST_YEAR - FIRST_YEAR - 1967) * 12)
    .astype("M8[M]")
    .astype("M8[D]")
    .astype(np.int64)
)
_MONTH_OF_DAY = np.repeat(np.arange(len(MONTH_STARTS) - 1), np.diff(MONTH_STARTS))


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
        return MONTH_STARTS[first], MONTH_STARTS[first + self.months]


def to_days(dates: "pd.Series[pd.Timestamp]") -> Ints:
    return dates.to_numpy().astype("M8[ns]", copy=False).view(np.int64) // _NANOSECONDS


def to_dates(days: Ints) -> NDArray[np.datetime64]:
    return (days.astype(np.int64, copy=False) * _NANOSECONDS).view("M8[ns]")


def to_day(number: int) -> date:
    return date(1970, 1, 1) + timedelta(days=int(number))


def day_number(day: date) -> int:
    return (day - date(1970, 1, 1)).days


def month_of(days: Ints) -> Ints:
    """Months counted from a January long ago."""
    return np.asarray(np.take(_MONTH_OF_DAY, days - MONTH_STARTS[0]))


def add_months(days: Ints, months: Ints | int) -> Ints:
    """The same day of a later month, or that month's last day where it is too short."""
    month = month_of(days)
    target: Ints = month + months
    same_day = MONTH_STARTS[target] + days - MONTH_STARTS[month]
    return np.asarray(np.minimum(same_day, MONTH_STARTS[target + 1] - 1))


def months_after(day: date, months: int) -> date:
    """The last day of the span of whole months that starts the day after `day`."""
    following = pd.Timestamp(day) + pd.Timedelta(days=1)
    return (following + pd.DateOffset(months=months) - pd.Timedelta(days=1)).date()


def _anniversaries(issue: Ints, lowest: int, highest: int) -> Callable[[Ints], Ints]:
    """From whole years to each policy's anniversary. A table pays where issue dates repeat."""
    first = int(issue.min(initial=2**30))
    count = highest - lowest + 1
    span = np.arange(first, issue.max() + 1) if len(issue) > 10_000 else issue
    if len(span) * count >= len(issue):
        return lambda years: add_months(issue, 12 * years)
    table = add_months(span[:, None], 12 * np.arange(lowest, highest + 1))
    row = (issue - first) * count - lowest
    return lambda years: table.take(row + years)


def anniversary(issue: Ints, years: Ints) -> Ints:
    return _anniversaries(issue, years.min(initial=0), years.max(initial=0))(years)


def _policy_year(issue: Ints, days: Ints) -> tuple[Ints, Callable[[Ints], Ints]]:
    years = (days - issue + 3) * 4 // 1461  # at most one too many
    after = _anniversaries(issue, years.min(initial=0) - 1, years.max(initial=0) + 1)
    return years - (after(years) > days), after


def completed_years(issue: Ints, days: Ints) -> Ints:
    """The number of anniversaries on or before each day."""
    return _policy_year(issue, days)[0]


def years_elapsed(issue: Ints, days: Ints) -> Floats:
    """Policy years from issue to the start of each day. An anniversary gives a whole number."""
    years, after = _policy_year(issue, days)
    last = after(years)
    return np.asarray(years + (days - last) / (after(years + 1) - last))


def last_day_lived(issue: Ints, years: Floats) -> Ints:
    """The day in which a policy completes a duration: the inverse of `years_elapsed`."""
    whole = np.floor(years).astype(np.int64)
    last = anniversary(issue, whole)
    following = anniversary(issue, whole + 1)
    days = np.ceil((years - whole) * (following - last) - 1e-9).astype(np.int64)
    return np.asarray(np.maximum(last + days - 1, issue))


def spread_evenly(numbers: Ints) -> Floats:
    """For different whole numbers, shares that fill 0 to 1 evenly: multiples of the golden ratio."""
    return np.asarray((numbers * ((1 + 5**0.5) / 2)) % 1)
