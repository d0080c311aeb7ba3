"""The plots by which a `macro_glm` is judged."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.special import ndtri

from lapsekit.toolkit import drawing


def checks(periods: pd.DataFrame, intervals: pd.DataFrame) -> Figure:
    starts, count = pd.to_datetime(periods["period"]), len(periods)
    time = starts.dt.year + (starts.dt.month - 1) / 12
    residuals = periods["studentised"]
    with drawing.panels(6, height=2.3) as (figure, (fit, bands, order, spread, normal, memory)):
        fit.plot(time, periods["actual"], "o", color=drawing.INK, ms=4, label="actual")
        fit.plot(time, periods["fitted"], color=drawing.BLUE, label="fitted")
        fit.set_title("Lapse rate")
        fit.legend()
        labels = ["prediction", "VaR", "mean", "standard"]
        bands.hlines(labels, intervals["lower"], intervals["upper"], color=drawing.BLUE, lw=6)
        bands.plot(intervals["centre"], labels, "|", color=drawing.INK, ms=12)
        bands.set(title="Next period's 99.5% intervals", ylim=(3.5, -0.5))
        order.vlines(time, 0, residuals, color=drawing.BLUE, lw=3)
        order.set_title("Studentised residuals")
        spread.plot(periods["fitted"], residuals, "o", color=drawing.BLUE, ms=4)
        spread.set(title="Against the fit", xlabel="fitted")
        expected = ndtri((np.arange(count) + 0.5) / count)
        normal.plot(expected, expected, color=drawing.GREY)
        normal.plot(expected, np.sort(residuals), "o", color=drawing.BLUE, ms=4)
        normal.set(title="Q-Q", xlabel="normal")
        errors = (periods["actual"] - periods["fitted"]).to_numpy()
        lags = range(1, min(count, 9))
        memory.bar(
            lags,
            [errors[k:] @ errors[:-k] / (errors @ errors) for k in lags],
            0.4,
            color=drawing.BLUE,
        )
        memory.axhspan(
            -1.96 / np.sqrt(count), 1.96 / np.sqrt(count), color=drawing.GREY, alpha=0.15
        )
        memory.set(title="Autocorrelation", xlabel="lag")
        for axis in (fit.yaxis, bands.xaxis, spread.xaxis):
            drawing.as_percent(axis)
        for axes in (fit, order, memory):
            axes.locator_params(axis="x", integer=True, nbins=5)
    return figure
