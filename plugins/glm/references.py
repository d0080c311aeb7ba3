"""Figures from outside that the GLMs must give."""

import pandas as pd

from lapsekit import ReferenceCase, read
from lapsekit.plugins.glm.model import Glm
from lapsekit.toolkit import Floats


def _six_cells() -> Floats:
    cells = {
        "period": [2020, 2020, 2021, 2021, 2022, 2022],
        "g": [0, 1] * 3,
        "exposure": [400, 300, 500, 250, 450, 350],
        "lapses": [31, 40, 35, 38, 29, 45],
    }
    return Glm().fit(read(pd.DataFrame(cells))).parameter_table()[["estimate", "se"]].to_numpy()


CASES = [
    ReferenceCase(
        "glm_as_r",
        "glm",
        "R 4.2.2, glm(cbind(y, n - y) ~ g, binomial('cloglog'))",
        _six_cells,
        [[-2.61772031330, 0.102620598386], [0.70008745706, 0.136659102204]],
        1e-7,
        "R takes its variance from the weights of the last iteration but one.",
    )
]
