"""The process without a portfolio, and Table 5 and Figure 6 of the paper computed exactly."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from lapsekit import InputError, TVaR, VaR
from lapsekit.plugins.contagion.estimation import fit_events
from lapsekit.plugins.contagion.law import count_law, moments
from lapsekit.plugins.contagion.market import Market
from lapsekit.plugins.contagion.process import Process, judged
from lapsekit.plugins.contagion.simulation import simulate_counts, simulate_events
from lapsekit.toolkit import drawing

__all__ = [
    "PAPER",
    "Market",
    "Process",
    "comparison",
    "count_law",
    "fit_events",
    "judged",
    "moments",
    "simulate_counts",
    "simulate_events",
    "surface",
    "surface_figure",
]

#: The parameters of Figure 4 (left), by trading day.
PAPER = Process(0.3, 0.2, 0.6, 2.0, Market(delta=1.5, mu=0.01, sigma=0.01, barrier=0.1))
TABLE_5 = ((0.1, 1.5), (0.3, 1.5), (0.5, 1.5), (0.1, 0.5), (0.1, 0.1))


def varied(process: Process, barrier: float, delta: float) -> Process:
    if process.market is None:
        raise InputError("This needs a process with a market.")
    return replace(process, market=replace(process.market, barrier=barrier, delta=delta))


def measures(process: Process, horizon: float = 250) -> list[float]:
    law = count_law(process, horizon)
    return [law.mean, law.sd, VaR()(law), TVaR()(law)]


def comparison(
    process: Process = PAPER,
    horizon: float = 250,
    policies: int = 1000,
    cases: Sequence[tuple[float, float]] = TABLE_5,
) -> pd.DataFrame:
    """Lapses under the two usual stresses, and for each case of barrier and delta.

    The stresses start from `lambda0`: half as many again, and 30 points of the portfolio more.
    """
    base = process.lambda0 * horizon
    rows = {
        "standard formula": [base, np.nan, 1.5 * base, np.nan],
        "S-shaped curve": [base, np.nan, base + 0.3 * policies, np.nan],
        "Hawkes": measures(replace(process, market=None), horizon),
        **{f"B {b:.0%}, delta {d:g}": measures(varied(process, b, d), horizon) for b, d in cases},
    }
    return pd.DataFrame.from_dict(rows, orient="index", columns=["mean", "sd", "var", "tvar"])


def surface(
    process: Process = PAPER,
    horizon: float = 250,
    barriers: Sequence[float] = (0.1, 0.2, 0.3, 0.4, 0.5),
    jumps: Sequence[float] = (0.5, 1, 2, 4, 7, 10),
) -> pd.DataFrame:
    """VaR as a multiple of the standard formula's shocked lapses, by barrier and mean jump."""
    var = [[measures(varied(process, b, 1 / jump), horizon)[2] for jump in jumps] for b in barriers]
    axes = pd.Index(barriers, name="barrier"), pd.Index(jumps, name="mean external jump")
    return pd.DataFrame(var, *axes) / (1.5 * process.lambda0 * horizon)


def surface_figure(table: pd.DataFrame) -> Figure:
    return drawing.heat_map(table, "VaR over the standard formula's lapses", "{:.0f}")
