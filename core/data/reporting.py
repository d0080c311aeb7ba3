"""A last period so quiet that its lapses may not all have been reported yet."""

from datetime import date

import numpy as np
import pandas as pd
from scipy.special import pdtr

from lapsekit.basics.arrays import Floats
from lapsekit.basics.errors import Finding
from lapsekit.basics.periods import Period, day_number, months_after, to_days


def late_reporting(table: pd.DataFrame, period: Period, end: date) -> list[Finding]:
    """The last rate is under 60% of the lowest in the year before, and beyond chance."""
    if "status" in table:
        return _of_census(table, end)
    if not {"exposure", "lapses"} <= set(table):
        return []
    totals = table.groupby("period")[["lapses", "exposure"]].sum().query("exposure > 0")
    recent = totals[-max(period.per_year, 3) - 1 :].to_numpy()
    return _judge(recent[:, 0], recent[:, 1], period, end) if len(recent) > 3 else []


def _of_census(table: pd.DataFrame, end: date) -> list[Finding]:
    edges = np.array([day_number(months_after(end, k)) for k in range(-15, 1)])
    entry, last = (
        np.clip(to_days(table[name]) - edges[0], 0, None) for name in ("entry_date", "end_date")
    )
    days = edges[-1] - edges[0] + 1
    left = np.bincount(last, minlength=days)
    present = np.cumsum(np.bincount(entry, minlength=days) - left) + left
    daily = np.array([np.bincount(last, table["status"] == "lapse", days), present])
    monthly = np.add.reduceat(daily, edges[:-1] - edges[0] + 1, axis=1)
    if not monthly[1].all():
        return []
    lapses, exposure = monthly.reshape(2, 5, 3).sum(axis=2)
    return _judge(lapses, exposure, Period.QUARTER, end) or _judge(
        monthly[0, 2:], monthly[1, 2:], Period.MONTH, end
    )


def _judge(lapses: Floats, exposure: Floats, period: Period, end: date) -> list[Finding]:
    rates = lapses[:-1] / exposure[:-1]
    usual = exposure[-1] * lapses[:-1].sum() / exposure[:-1].sum()
    least = exposure[-1] * rates.min()
    if lapses[-1] < 0.6 * least and pdtr(lapses[-1], usual) < 1e-3:
        message = (
            f"The {period} to {end} has {lapses[-1]:,.0f} lapses where the periods before suggest "
            f"{usual:,.0f}. If they are reported late, forecasts are too low: give an earlier "
            "--study-end."
        )
        return [Finding("late_reporting", None, message)]
    return []
