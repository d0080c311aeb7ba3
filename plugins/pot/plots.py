"""The plots by which a tail is judged."""

from contextlib import suppress

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from lapsekit import ConvergenceError
from lapsekit.plugins.pot import gpd
from lapsekit.toolkit import Floats, drawing


def diagnostics(values: Floats, residuals: Floats) -> Figure:
    """Q-Q against the exponential, mean excess and threshold stability."""
    with drawing.panels(3) as (figure, (qq, mean_excess, stability)):
        count = len(residuals)
        shown = np.unique(
            np.r_[np.linspace(0, count - 1, 150).astype(int), np.arange(max(count - 100, 0), count)]
        )
        expected = -np.log1p(-(shown + 0.5) / count)
        qq.plot(expected, expected, color=drawing.GREY)
        qq.plot(expected, residuals[shown], ".", color=drawing.BLUE, ms=4)
        qq.set(title="Q-Q", xlabel="exponential", ylabel="residual")
        points = []
        for threshold in np.unique(
            np.quantile(values, np.linspace(0.1, max(1 - 20 / len(values), 0.2), 20))
        ):
            if len(excess := values[values > threshold] - threshold) >= 5:
                with suppress(ConvergenceError):
                    fit = gpd.fit(excess)
                    errors = excess.std() / np.sqrt(len(excess)), np.sqrt(fit.covariance[0, 0])
                    points.append((threshold, excess.mean(), errors[0], fit.xi[0], errors[1]))
        at, *curves = np.reshape(points, (-1, 5)).T
        for axes, title, (middle, se) in [
            (mean_excess, "Mean excess", curves[:2]),
            (stability, "xi by threshold", curves[2:]),
        ]:
            axes.fill_between(
                at, middle - 1.96 * se, middle + 1.96 * se, color=drawing.BLUE, alpha=0.2, lw=0
            )
            axes.plot(at, middle, ".-", color=drawing.BLUE)
            axes.set(title=title, xlabel="threshold")
    return figure


def quantile_boxes(table: pd.DataFrame, covariates: list[str]) -> Figure:
    groups = {"year": np.floor(table["time"]).astype(int)}
    groups |= {
        f"decile of {name}": np.ceil(10 * table[name].rank(pct=True)).astype(int)
        for name in covariates
    }
    with drawing.panels(len(groups), sharey=True) as (figure, grid):
        for axes, (label, group) in zip(grid, groups.items(), strict=True):
            parts = table.groupby(group)
            middle = parts[["lower", "upper"]].median()
            axes.vlines(
                middle.index,
                middle["lower"],
                middle["upper"],
                color=drawing.ORANGE,
                lw=3,
                alpha=0.6,
            )
            boxes = [own["quantile"] for _, own in parts]
            axes.boxplot(
                boxes,
                positions=middle.index,
                widths=0.6,
                manage_ticks=False,
                showfliers=False,
                medianprops={"color": drawing.BLUE},
            )
            axes.locator_params(axis="x", integer=True, nbins=6)
            axes.set_xlabel(label)
            drawing.as_percent(axes.yaxis)
    return figure


def by_degrees_of_freedom(table: pd.DataFrame) -> Figure:
    parameters = table.groupby("parameter", sort=False)
    with drawing.panels(len(parameters), height=2.2) as (figure, grid):
        for axes, (parameter, own) in zip(grid, parameters, strict=True):
            for marker, (term, curve) in zip("os^vD" * 20, own.groupby("term"), strict=False):
                axes.plot(
                    curve["df"], curve["aic"] - curve["aic"].min(), marker=marker, ms=4, label=term
                )
            axes.set(title=parameter, xlabel="degrees of freedom")
            axes.locator_params(axis="x", integer=True)
            axes.legend()
    return figure
