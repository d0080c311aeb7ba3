"""The plots of a comparison."""

from datetime import date

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from lapsekit.drawing import BLUE, GREY, INK, RED, as_percent, panels
from lapsekit.validation.comparison.result import Comparison

STANDARD_MASS_LAPSE = 0.4


def _year(day: date) -> float:
    """The end of a day, in years."""
    return day.year + day.timetuple().tm_yday / date(day.year, 12, 31).timetuple().tm_yday


def mass_lapse(comparison: Comparison) -> Figure:
    entries = comparison.models
    values = [entry.forecast.implied_mass_lapse(comparison.level) for entry in entries]
    with panels(height=0.9 + 0.3 * len(entries)) as (figure, [axes]):
        bars = axes.barh([entry.name for entry in entries], values, 0.6, color=BLUE)
        axes.bar_label(bars, [f"{value:.1%}" for value in values], padding=3)
        axes.axvline(STANDARD_MASS_LAPSE, color=RED, linestyle="--", label="standard formula, 40%")
        axes.set_xlim(min(0, *values), 1.12 * max(STANDARD_MASS_LAPSE, *values))
        axes.invert_yaxis()
        axes.grid(axis="y", visible=False)
        as_percent(axes.xaxis)
        figure.legend(loc="outside upper right")
    return figure


def fans(comparison: Comparison) -> Figure:
    entries = [e for e in (*comparison.models, *comparison.baselines) if e.backtest.outcomes]
    with panels(len(entries), height=2.2, sharex=True, sharey=True) as (figure, grid):
        for axes, entry in zip(grid, entries, strict=True):
            outcomes = entry.backtest.outcomes
            time = [_year(o.start) + (o.horizon - 1) / 2 for o in outcomes]
            fan, width = np.array([o.fan for o in outcomes]).T, 0.6 * outcomes[0].horizon
            for low, high, alpha, label in [
                (0, 4, 0.25, "90% interval"),
                (1, 3, 0.5, "50% interval"),
            ]:
                axes.bar(
                    time,
                    fan[high] - fan[low],
                    width,
                    fan[low],
                    color=BLUE,
                    alpha=alpha,
                    label=label,
                )
            axes.plot(time, [o.mean for o in outcomes], "_", color=BLUE, ms=12, label="forecast")
            axes.plot(time, [o.actual for o in outcomes], "o", color=INK, ms=4, label="actual")
            axes.set_title(entry.name)
            axes.use_sticky_edges = False
            axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
            axes.xaxis.set_major_formatter("{x:.0f}")
            as_percent(axes.yaxis)
        figure.legend(*grid[0].get_legend_handles_labels(), loc="outside upper right", ncols=4)
    return figure


def history(comparison: Comparison) -> Figure:
    experience = comparison.experience
    cells, period = (
        experience.panel().groupby("period")["rate"].mean().reset_index(),
        experience.period,
    )
    time = cells["period"].dt.year + (cells["period"].dt.month - 1) / 12 + period.years / 2
    with panels() as (figure, [axes]):
        axes.plot(time, cells["rate"], ".-", color=INK, label="actual")
        for entry in comparison.models[:1]:
            rates = entry.forecast.rates_by(period)
            ahead = _year(experience.end) + period.years * (np.arange(len(rates)) + 0.5)
            axes.plot(ahead, rates, "s--", color=BLUE, ms=4, label=f"forecast of {entry.name}")
        if comparison.origins:
            first, last = _year(comparison.origins[0]), _year(comparison.origins[-1]) + 1
            axes.axvspan(first, last, color=GREY, alpha=0.12, label="backtest")
        axes.set_ylim(bottom=0)
        axes.set_ylabel(f"lapse rate a {period}")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.xaxis.set_major_formatter("{x:.0f}")
        as_percent(axes.yaxis)
        figure.legend(loc="outside upper right", ncols=3)
    return figure
