"""The plots of a capital run's page."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from lapsekit.toolkit import drawing

SCENARIOS = ("up", "down", "mass")
_OUTGO = ("death_benefits", "maturities", "surrenders", "annuities", "expenses")
#: Okabe and Ito's palette. Products beyond its length are drawn as one.
_COLOURS = (
    *(drawing.BLUE, drawing.ORANGE, "#009E73", drawing.RED),
    *("#56B4E9", "#CC79A7", "#F0E442", drawing.GREY),
)
_LONGEST_LABEL = 32


def figures(result: Mapping[str, Any], breakdown: pd.DataFrame) -> dict[str, Figure]:
    """Those for which the result has the figures, by name."""
    titles = {name: name.capitalize() for name in SCENARIOS}
    if result["event"]:
        titles["mass"] = result["event"]
    drawn = {}
    if result["one_year_loss"]:
        drawn["distribution"] = _loss_distribution(result)
    if "product" in breakdown:
        breakdown = _with_few_products(breakdown)
        drawn["products"] = _by_product(breakdown, titles)
    if "policy_year" in breakdown:
        drawn["durations"] = _by_duration(breakdown, titles)
    if result["run_off"]:
        drawn["run_off"] = _run_off(pd.DataFrame(result["run_off"]))
    if result["cash_flows"]:
        drawn["cash_flows"] = _cash_flows(pd.DataFrame(result["cash_flows"]).set_index("year"))
    return drawn


def _loss_distribution(result: Mapping[str, Any]) -> Figure:
    """The chance of each loss being passed, above the figures to hold it against, on one axis."""
    own = result["one_year_loss"]
    quantiles, tail = pd.DataFrame(own["distribution"]), 1 - own["level"]
    marks = [(f"One-year loss at {100 * own['level']:g}%", own["scr"], drawing.BLUE)]
    if not result["event"]:
        marks.append(("Standard formula", result["scr"], drawing.RED))
    events = sorted(result["events"], key=lambda event: event["loss"])
    bars = marks + [(event["title"], event["loss"], drawing.GREY) for event in events]

    heights = [2.6, 0.2 + 0.22 * len(bars)]
    layout = {"sharex": True, "height_ratios": heights}
    with drawing.panels(2, 1, sum(heights) / 2, **layout) as (figure, [curve, beside]):
        curve.plot(quantiles["loss"], 1 - quantiles["probability"], color=drawing.BLUE)
        curve.plot(own["scr"], tail, "o", color=drawing.BLUE)
        curve.set(yscale="logit", title="Chance of a greater loss")
        curve.set_yticks([tail, *(p for p in (0.1, 0.5, 0.9, 0.995) if p > 2 * tail)])
        curve.minorticks_off()
        drawing.as_percent(curve.yaxis)
        curve.axvline(0, color=drawing.INK, linewidth=0.6)
        for _, loss, colour in bars:
            curve.axvline(loss, color=colour, linewidth=0.9, linestyle="--", alpha=0.8)

        names, losses, colours = zip(*bars, strict=True)
        drawn = beside.barh(range(len(bars)), losses, height=0.65, color=colours)
        beside.bar_label(drawn, [_brief(loss, 3) for loss in losses], padding=3)
        beside.set_yticks(range(len(bars)), names)
        beside.invert_yaxis()
        beside.use_sticky_edges = False
        beside.margins(x=0.08)
        beside.set_xlabel("Loss of own funds. A gain is negative.")
        _as_money(beside.xaxis)
    return figure


def _with_few_products(breakdown: pd.DataFrame) -> pd.DataFrame:
    """Products in order of their losses, and the least as one where there are too few colours."""
    names = breakdown["product"].astype(str)
    losses = breakdown[list(SCENARIOS)].abs().sum(axis=1).groupby(names).sum()
    kept = list(losses.sort_values(ascending=False, kind="stable").index)
    if len(kept) > len(_COLOURS):
        rest = f"({len(kept) - len(_COLOURS) + 1} others)"
        kept = [*kept[: len(_COLOURS) - 1], rest]
        names = names.where(names.isin(kept), rest)
    return breakdown.assign(product=pd.Categorical(names, kept))


def _by_product(breakdown: pd.DataFrame, titles: Mapping[str, str]) -> Figure:
    totals = breakdown.groupby("product", observed=True)[list(SCENARIOS)].sum()
    rows, height = range(len(totals)), 0.8 + 0.24 * len(totals)
    with drawing.panels(3, height=height, sharex=True, sharey=True) as (figure, panels):
        for axes, scenario in zip(panels, SCENARIOS, strict=True):
            axes.barh(rows, totals[scenario], height=0.65, color=_COLOURS[: len(totals)])
            axes.set_title(titles[scenario])
            _as_money(axes.xaxis, ticks=4)
        panels[0].set_yticks(rows, map(_label, totals.index))
        panels[0].invert_yaxis()
    return figure


def _by_duration(breakdown: pd.DataFrame, titles: Mapping[str, str]) -> Figure:
    """Each scenario has its own scale, since the mass lapse would flatten the others."""
    has_products = "product" in breakdown
    keys = ["policy_year", "product"]
    cells = breakdown if has_products else breakdown.assign(product="")
    totals = cells.groupby(keys, observed=True)[list(SCENARIOS)].sum().unstack(fill_value=0)
    with drawing.panels(3, across=1, height=1.6, sharex=True) as (figure, panels):
        for axes, scenario in zip(panels, SCENARIOS, strict=True):
            losses = pd.DataFrame(totals[scenario])
            bars = _stack(axes, losses)
            axes.set_title(titles[scenario])
        panels[-1].set_xlabel("Policy year")
        if has_products:
            figure.legend(bars, list(map(_label, losses)), loc="outside lower center", ncols=4)
    return figure


def _run_off(run_off: pd.DataFrame) -> Figure:
    with drawing.panels(height=2.2) as (figure, [axes]):
        axes.plot(run_off["year"], run_off["provisions"], color=drawing.BLUE, marker=".")
        axes.axhline(0, color=drawing.INK, linewidth=0.6)
        axes.set(title="Provisions", xlabel="Years from today")
        _as_years(axes.xaxis)
        _as_money(axes.yaxis)
    return figure


def _cash_flows(flows: pd.DataFrame) -> Figure:
    signed = pd.concat([flows["premiums"], -flows[list(_OUTGO)]], axis=1)
    with drawing.panels(height=3) as (figure, [axes]):
        bars = _stack(axes, signed)
        [net] = axes.plot(signed.index, signed.sum(axis=1), color=drawing.INK, linewidth=1.2)
        shown = {
            _label(kind): bar for kind, bar in zip(signed, bars, strict=True) if signed[kind].any()
        }
        figure.legend([*shown.values(), net], [*shown, "net"], loc="outside lower center", ncols=7)
        axes.set(title="Cash flows: income above zero, outgo below", xlabel="Year from today")
    return figure


def _stack(axes: Any, amounts: pd.DataFrame) -> list[Any]:
    """A bar for each year, with its positive amounts stacked above zero and the negative below."""
    above, below, bars = np.zeros(len(amounts)), np.zeros(len(amounts)), []
    for column, colour in zip(amounts.to_numpy(float).T, _COLOURS, strict=False):
        start = np.where(column < 0, below, above)
        bars.append(axes.bar(amounts.index, column, bottom=start, color=colour))
        above, below = above + np.maximum(column, 0), below + np.minimum(column, 0)
    axes.set_ylim(1.05 * below.min(), 1.05 * above.max() or (not below.any()))
    _as_years(axes.xaxis)
    _as_money(axes.yaxis, ticks=5)
    return bars


def _as_years(axis: Any) -> None:
    axis.set_major_locator(MaxNLocator(steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))


def _as_money(axis: Any, ticks: int = 8) -> None:
    axis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(lambda amount, _: _brief(amount, 6))


def _brief(amount: float, digits: int) -> str:
    """An amount to so many significant digits, such as 1.25m."""
    rounded = float(f"{amount:.{digits}g}")
    for size, suffix in ((1e9, "bn"), (1e6, "m"), (1e3, "k")):
        if abs(rounded) >= size:
            return f"{rounded / size:,g}{suffix}"
    return f"{round(rounded, 9):zg}"


def _label(name: object) -> str:
    text = str(name).replace("_", " ")
    return (
        text
        if len(text) <= _LONGEST_LABEL
        else f"{text[: _LONGEST_LABEL - 1]}\N{HORIZONTAL ELLIPSIS}"
    )
