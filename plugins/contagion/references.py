"""Figures from outside that the contagion models must give."""

from dataclasses import replace
from functools import partial

from lapsekit import ReferenceCase
from lapsekit.plugins.contagion.market import Market
from lapsekit.plugins.contagion.models import Contagion, Hawkes
from lapsekit.plugins.contagion.process import Process

_OWN = {"lambda0": 0.3, "lambda_c": 0.2, "beta": 0.6, "gamma": 2.0}
#: By barrier and delta: the mean, standard deviation, VaR and TVaR of the count over 250 days.
_TABLE_5: dict[tuple[float, ...], list[float]] = {
    (): [291.000, 129.35, 783, 889.1],
    (0.1, 1.5): [455.052, 165.32, 1043, 1158.7],
    (0.3, 1.5): [348.474, 142.87, 877, 986.4],
    (0.5, 1.5): [327.005, 137.95, 842, 950.5],
    (0.1, 0.5): [783.155, 235.90, 1561, 1697.9],
    (0.1, 0.1): [2751.776, 651.68, 4711, 5012.7],
}


def _count(case: tuple[float, ...]) -> list[float]:
    model = (
        Contagion(**_OWN, barrier=case[0], delta=case[1], mu=0.01, sigma=0.01)
        if case
        else Hawkes(**_OWN)
    )
    return list(model.given().forecast(policies=1000).summary()["count"].values())


def _intensities() -> list[float]:
    own = Process(0.3, 0.2, 0.6, 2.0)
    both = [replace(own, market=Market(1.5, 0.01, sigma, 0.1)) for sigma in (0.01, 0.05)]
    return [process.mean_intensity(t) for process in both for t in (10, 50)]


CASES = [
    *(
        ReferenceCase(
            f"contagion_table_5_row_{row}",
            "contagion" if case else "hawkes",
            "Barsotti, Milhaud and Salhi (2016), Table 5, recomputed by transform and by 100,000 paths",
            partial(_count, case),
            expected,
            [1e-4 * expected[0], 1e-4 * expected[1], 1, 1],
            "0.01% for the moments and one lapse for the tail: the recomputation has its own time step.",
        )
        for row, (case, expected) in enumerate(_TABLE_5.items(), 1)
    ),
    ReferenceCase(
        "contagion_mean_intensity",
        "contagion",
        "Barsotti, Milhaud and Salhi (2016), equations 23 and 24 at Figure 4's parameters, by quadrature",
        _intensities,
        [1.19759989, 1.88285605, 1.43844905, 1.84384610],
        1e-8,
        "The last digit given.",
    ),
]
