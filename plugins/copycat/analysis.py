"""The paper's comparisons: rival laws, economic capital, account value and sensitivity."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from lapsekit import EconomicCapital, Lattice, TVaR, VaR
from lapsekit.plugins.copycat.law import one_period
from lapsekit.toolkit import drawing

__all__ = ["capital", "densities", "rivals", "sensitivity", "sensitivity_figure"]


def rivals(
    policies: int, p: float, p0: float, disturbance: float, level: float = 0.995
) -> pd.DataFrame:
    """The copycat law beside three in which policyholders decide alone.

    In the last, the S-curve's rate is disturbed by a normal error of standard deviation
    `disturbance` and kept within 0 and 1.
    """
    moves = np.linspace(-6, 6, 601)
    weights = stats.norm.pdf(moves)
    laws = {
        "copycat": one_period(policies, p, p0),
        "independent": one_period(policies, p, 0),
        "disturbed S-curve": Lattice.binomial_mixture(
            policies, np.clip(p + disturbance * moves, 0, 1), weights / weights.sum()
        ),
    }
    rows = {
        name: [law.mean, law.sd, VaR(level=level)(law), TVaR(level=level)(law)]
        for name, law in laws.items()
    }
    sd, z = np.sqrt(p * (1 - p) / policies), stats.norm.ppf(level)
    rows["Gaussian"] = [p, sd, p + sd * z, p + sd * stats.norm.pdf(z) / (1 - level)]
    return pd.DataFrame.from_dict(rows, orient="index", columns=["mean", "sd", "var", "tvar"])


def capital(
    sizes: Sequence[int] = (17_657,),
    p: Sequence[float] = (0.0808, 0.2, 0.42),
    p0: Sequence[float] = (0, 0.05, 0.15, 0.3, 0.5),
    account: float = 1e6,
    benefit: float = 0.1,
) -> pd.DataFrame:
    """Tables 2 and 3: economic capital and the account value at VaR, and their change from independence.

    The account value is `account (1 + benefit (1 - rate))`.
    """
    rows = []
    for size, chance, copying in ((n, a, b) for n in sizes for a in p for b in p0):
        need, alone = (EconomicCapital()(one_period(size, chance, each)) for each in (copying, 0))
        value = account * (1 + benefit * (1 - chance - need))
        rows.append(
            (size, chance, copying, need, need - alone, value, -account * benefit * (need - alone))
        )
    columns = [
        "policies",
        "p",
        "p0",
        "capital",
        "capital_change",
        "account_value",
        "account_change",
    ]
    return pd.DataFrame(rows, columns=columns)


def sensitivity(
    policies: int = 17_657,
    p: Sequence[float] = (0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4),
    p0: Sequence[float] = (0, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5),
) -> pd.DataFrame:
    """Figure 9: the relative rise in VaR when p0 gains one point."""

    def rise(chance: float, copying: float) -> float:
        before, after = (
            VaR()(one_period(policies, chance, each)) for each in (copying, copying + 0.01)
        )
        return after / before - 1

    return pd.DataFrame(
        [[rise(a, b) for b in p0] for a in p], pd.Index(p, name="p"), pd.Index(p0, name="p0")
    )


def sensitivity_figure(table: pd.DataFrame) -> Figure:
    return drawing.heat_map(table, "Rise in VaR when p0 gains one point", "{:.0%}")


def densities(
    policies: int = 10_000, p: float = 0.2, p0: Sequence[float] = (0, 0.01, 0.02, 0.05, 0.25, 0.5)
) -> Figure:
    """Figure 4: from one mode to two."""
    with drawing.panels(len(p0), height=2) as (figure, grid):
        for axes, copying in zip(grid, p0, strict=True):
            law = one_period(policies, p, copying)
            counts = np.arange(
                round(law.quantile(1e-6) * policies), round(law.quantile(1 - 1e-6) * policies) + 1
            )
            mass = np.bincount(np.round(law.values * policies).astype(int), law.weights)[counts]
            axes.fill_between(counts / policies, mass * policies, color=drawing.BLUE, lw=0)
            axes.set_title(f"p0 = {copying:g}")
            drawing.as_percent(axes.xaxis)
    return figure
