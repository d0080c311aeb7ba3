"""Figures from outside that the copycat model must give."""

from functools import partial

from lapsekit import ReferenceCase
from lapsekit.plugins.copycat.model import Copycat

#: For p and p0: VaR at 95% and 99.5%, and TVaR at 90% and 99%, in percent.
_TABLE_1 = {
    (0.0808, 0.0): [8.416, 8.614, 8.442, 8.631],
    (0.0808, 0.05): [12.601, 13.060, 11.809, 13.091],
    (0.0808, 0.5): [53.928, 54.619, 44.509, 54.659],
    (0.2, 0.15): [32.237, 32.690, 32.280, 32.725],
    (0.42, 0.5): [71.405, 71.768, 71.444, 71.803],
}


def _measures(p: float, p0: float) -> list[float]:
    forecast = Copycat(p=p, p0=p0).given().forecast(policies=17_657)
    shares = forecast.var(0.95), forecast.var(0.995), forecast.tvar(0.9), forecast.tvar(0.99)
    return [100 * share for share in shares]


CASES = [
    ReferenceCase(
        f"copycat_table_1_row_{row}",
        "copycat",
        "Loisel and Milhaud (2011), Table 1, recomputed from the exact law for 17,657 policies",
        partial(_measures, *parameters),
        expected,
        5e-4,
        "Half of the last digit given. One lapse is 0.0057.",
    )
    for row, (parameters, expected) in enumerate(_TABLE_1.items(), 1)
]
