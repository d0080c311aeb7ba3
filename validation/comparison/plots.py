"""The plots of a comparison."""

import math
from datetime import date

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from lapsekit.basics.drawing import BLUE, GREY, INK, RED, as_percent, panels
from lapsekit.validation.comparison.entry import Entry
from lapsekit.validation.comparison.result import Comparison

STANDARD_MASS_LAPSE = 0.4


def _year(day: date) -> float:
    """The end of a day, in years."""
    return day.year + day.timetuple().tm_yday / date(day.year, 12, 31).timetuple().tm_yday


def mass_lapse(comparison: Comparison) -> Figure:
    """The fitted tails, the runs on record and the standard formula, on one scale."""
    level, entries = comparison.level, comparison.models
    events = sorted(comparison.events, key=lambda event: event["mass_lapse"])
    failed = [entry.backtest.calibration(level).failed for entry in entries]
    names = [*(entry.name for entry in entries), *(event["title"] for event in events)]
    values = [entry.forecast.implied_mass_lapse(level) for entry in entries]
    values += [event["mass_lapse"] for event in events]
    rows = np.arange(len(names)) + 0.6 * (np.arange(len(names)) >= len(entries))
    with panels(height=0.8 + 0.19 * len(names)) as (figure, [axes]):
        faces = [*("white" if own else BLUE for own in failed), *[GREY] * len(events)]
        edges = [BLUE] * len(entries) + [GREY] * len(events)
        bars = axes.barh(rows, values, 0.6, color=faces, edgecolor=edges, tick_label=names)
        axes.bar_label(bars, [f"{value:.1%}" for value in values], padding=3)
        axes.axvline(STANDARD_MASS_LAPSE, color=RED, linestyle="--", label="standard formula, 40%")
        axes.set_xlim(min(0, *values), 1.12 * max(STANDARD_MASS_LAPSE, *values))
        axes.set_ylim(rows[-1] + 0.7, -0.7)
        axes.grid(axis="y", visible=False)
        as_percent(axes.xaxis)
        kinds = [
            Patch(facecolor=BLUE, label="fitted tail"),
            *[Patch(facecolor="white", edgecolor=BLUE, label="failed its calibration")]
            * any(failed),
            Patch(facecolor=GREY, label="run on record"),
        ]
        figure.legend(handles=[*kinds, *axes.get_lines()], loc="outside upper right", ncols=4)
    return figure


def _tested(comparison: Comparison) -> list[Entry]:
    return [e for e in (*comparison.models, *comparison.baselines) if e.backtest.outcomes]


def fans(comparison: Comparison) -> Figure:
    entries = _tested(comparison)
    with panels(
        len(entries), across=4, height=1.6 if len(entries) > 4 else 2.4, sharex=True, sharey=True
    ) as (figure, grid):
        _with_fixed_margins(figure, rows=math.ceil(len(entries) / 4))
        for axes, entry in zip(grid, entries, strict=True):
            table = entry.backtest.table
            horizon = entry.backtest.outcomes[0].horizon
            beside = table.groupby("start")["mean"]  # a panel's companies share a period
            count = beside.transform("size")
            place = beside.rank(method="first")
            width = (0.7 * horizon / count).to_numpy()
            time = table["start"].map(_year) + (horizon - 1) / 2 + width * (place - (count + 1) / 2)
            for low, high, alpha, label in [
                ("q5", "q95", 0.25, "90% interval"),
                ("q25", "q75", 0.5, "50% interval"),
            ]:
                axes.bar(
                    time,
                    table[high] - table[low],
                    width,
                    table[low],
                    color=BLUE,
                    alpha=alpha,
                    label=label,
                )
            size = 4 if len(table) < 20 else 1.5
            axes.plot(time, table["mean"], "_", color=BLUE, ms=3 * size, label="forecast")
            axes.plot(time, table["actual"], "o", color=INK, ms=size, label="actual")
            axes.set_title(entry.name)
            axes.use_sticky_edges = False
            axes.xaxis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))
            axes.xaxis.set_major_formatter("{x:.0f}")
            as_percent(axes.yaxis)
        figure.legend(*grid[0].get_legend_handles_labels(), loc="upper right", ncols=4)
    return figure


def _with_fixed_margins(figure: Figure, rows: int) -> None:
    """Measuring the labels of twenty panels would take longer than drawing them. These are inches."""
    width, height = figure.get_size_inches()
    left, right, top, bottom, between = 0.6, 0.2, 0.55, 0.3, 0.5
    panel = (height - top - bottom - (rows - 1) * between) / rows
    figure.set_layout_engine(None)
    figure.subplots_adjust(
        left / width, bottom / height, 1 - right / width, 1 - top / height, 0.1, between / panel
    )


def calibration(comparison: Comparison) -> Figure:
    entries = _tested(comparison)
    with panels(height=0.7 + 0.2 * len(entries)) as (figure, [axes]):
        axes.axvspan(0.05, 0.95, color=BLUE, alpha=0.1, lw=0)
        for entry in entries:
            values = [placing.pit for placing in entry.backtest.placings]
            axes.plot(
                values, [entry.name] * len(values), "o", color=INK, ms=4, alpha=0.3, clip_on=False
            )
        axes.set(
            xlim=(0, 1),
            ylim=(len(entries) - 0.5, -0.5),
            xlabel="forecast probability of fewer lapses than there were",
        )
        as_percent(axes.xaxis)
    return figure


def history(comparison: Comparison) -> Figure:
    experience = comparison.experience
    cells = experience.panel().groupby("period")["rate"].mean().reset_index()
    period = experience.period
    time = cells["period"].dt.year + (cells["period"].dt.month - 1) / 12 + period.years / 2
    with panels() as (figure, [axes]):
        axes.plot(time, cells["rate"], ".-", color=INK, label="actual")
        for entry in comparison.models[:1]:
            rates = entry.forecast.rates_by(period)
            ahead = _year(experience.end) + period.years * (np.arange(len(rates)) + 0.5)
            axes.plot(ahead, rates, "s--", color=BLUE, ms=4, label=f"forecast of {entry.name}")
        if comparison.origins:
            first = _year(comparison.origins[0])
            last = _year(comparison.origins[-1]) + 1
            axes.axvspan(first, last, color=GREY, alpha=0.12, label="backtest")
        axes.set_ylim(bottom=0)
        axes.set_ylabel(f"lapse rate a {period}")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.xaxis.set_major_formatter("{x:.0f}")
        as_percent(axes.yaxis)
        figure.legend(loc="outside upper right", ncols=3)
    return figure
