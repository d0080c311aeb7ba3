"""Figures from outside that the tail models must give."""

import numpy as np
import pandas as pd

from lapsekit import Experience, ReferenceCase, read
from lapsekit.plugins.pot.classic import Pot
from lapsekit.plugins.pot.dynamic import DynamicPot


def _panel() -> Experience:
    """Constructed rates: Pareto quantiles at the levels frac(0.618034 i), wider for larger sizes."""
    i = np.arange(1, 401)
    size, level = 1 + i % 5, (0.618034 * i) % 1
    rate = 0.01 * (1 + 0.1 * size) * ((1 - level) ** -0.2 - 1) / 0.2
    return read(
        pd.DataFrame(
            {"company": i % 40, "period": 2000 + (i - 1) // 40, "size": size, "rate": rate}
        )
    )


def _classic() -> list[float]:
    found = Pot(threshold=0.005).fit(_panel()).parameters
    return [found["xi"].estimate, 100 * found["beta"].estimate]


def _dynamic() -> list[float]:
    terms = {"rho": {"size": 1}, "xi": {}, "nu": {"size": 1}}
    found = DynamicPot(threshold=0.005, terms=terms, resamples=0).fit(_panel()).parameters
    return [found[name].estimate for name in ("rho size", "xi intercept", "nu size")]


CASES = [
    ReferenceCase(
        "pot_as_evd",
        "pot",
        "R evd 2.3-6.1, fpot(100 * rate, 0.5, control = list(reltol = 1e-14))",
        _classic,
        [0.19606007, 1.43650019],
        1e-5,
        "R's optimiser takes its gradient from finite differences.",
    ),
    ReferenceCase(
        "dynamic_pot_as_r",
        "dynamic_pot",
        "R 4.2.2: glm(binomial) for rho, and optim on evd::dgpd with a log scale linear in size",
        _dynamic,
        [0.10373723, 0.18462677, 0.07479746],
        1e-5,
        "R's optimiser takes its gradient from finite differences.",
    ),
]
