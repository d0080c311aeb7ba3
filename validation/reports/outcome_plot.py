"""Stored forecasts beside what then happened."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lapsekit.basics.drawing import BLUE, INK, RED, as_percent, data_uri, panels

_MOST_LABELS = 4


def outcomes_image(forecasts: Sequence[Mapping[str, Any]]) -> str | None:
    """From the `forecasts` of a backtest's summary: each whole, and beside that its periods.

    A panel's companies share their periods, and have only the first part.
    """
    if not forecasts:
        return None
    starts = [forecast["start"] for forecast in forecasts]
    by_period = len(set(starts)) == len(starts) and any(len(f["rates"]) > 1 for f in forecasts)
    with panels(1 + by_period, height=2.5) as (figure, grid):
        _draw_totals(grid[0], forecasts)
        if by_period:
            _draw_periods(grid[1], forecasts)
        for axes in grid:
            as_percent(axes.yaxis)
            axes.set_ylim(0, 1.08 * axes.get_ylim()[1])
        figure.legend(*grid[0].get_legend_handles_labels(), loc="outside upper right", ncols=4)
    return data_uri(figure)


def _draw_totals(axes: Any, forecasts: Sequence[Mapping[str, Any]]) -> None:
    place = np.arange(len(forecasts))
    actual = np.array([forecast["actual"] for forecast in forecasts])
    low, high = np.array([forecast["interval"] or [np.nan] * 2 for forecast in forecasts]).T
    outside = (actual < low - 1e-12) | (actual > high + 1e-12)
    if np.isfinite(low).any():
        axes.bar(place, high - low, 0.5, low, color=BLUE, alpha=0.25, label="90% interval")
    means = [forecast["mean"] for forecast in forecasts]
    axes.hlines(means, place - 0.25, place + 0.25, color=BLUE, label="best estimate")
    for chosen, colour, label in [(~outside, INK, "actual"), (outside, RED, "actual, outside it")]:
        if chosen.any():
            axes.plot(place[chosen], actual[chosen], "o", color=colour, markersize=4, label=label)
    axes.set(title="Share that lapses", xlim=(-1, len(place)))
    _label_starts(axes, place, forecasts)


def _draw_periods(axes: Any, forecasts: Sequence[Mapping[str, Any]]) -> None:
    for key, colour in [("rates", BLUE), ("actual_rates", INK)]:
        rates = np.concatenate([forecast[key] for forecast in forecasts])
        axes.stairs(rates, color=colour, baseline=None, linewidth=1.2)
    axes.set_title("Rate in each period")
    _label_starts(axes, np.cumsum([0, *(len(f["rates"]) for f in forecasts[:-1])]), forecasts)


def _label_starts(axes: Any, places: Any, forecasts: Sequence[Mapping[str, Any]]) -> None:
    step = -(-len(forecasts) // _MOST_LABELS)
    axes.set_xticks(places[::step], [forecast["start"] for forecast in forecasts[::step]])
    axes.set_xlabel("forecast from")
