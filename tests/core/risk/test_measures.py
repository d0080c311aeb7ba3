import numpy as np
import pytest
from scipy import stats

from lapsekit import (
    Distribution,
    EconomicCapital,
    InputError,
    Lattice,
    Sampled,
    StopLoss,
    TVaR,
    VaR,
)

LAW = Distribution([0.1, 0.2, 0.6], [0.5, 0.4, 0.1])


@pytest.mark.parametrize(
    ("measure", "expected"),
    [
        (VaR(level=0.9), 0.2),
        (VaR(level=0.91), 0.6),
        (VaR(level=0.8, tail="lower"), 0.1),
        (TVaR(level=0.8), (0.1 * 0.2 + 0.1 * 0.6) / 0.2),
        (TVaR(level=0.4, tail="lower"), (0.5 * 0.1 + 0.1 * 0.2) / 0.6),
        (EconomicCapital(level=0.95), 0.6 - 0.19),
        (EconomicCapital(level=0.95, tail="lower"), 0.19 - 0.1),
        (StopLoss(retention=0.15), 0.4 * 0.05 + 0.1 * 0.45),
    ],
)
def test_on_paper(measure, expected):
    assert measure(LAW) == pytest.approx(expected)


def test_a_binomial_lattice_has_scipys_quantile():
    law = Lattice.binomial_mixture(10_000_000, 0.05)
    assert round(VaR()(law) * 10_000_000) == stats.binom.ppf(0.995, 10_000_000, 0.05)


def test_monte_carlo_error_is_the_spread_over_repeats():
    laws = [Sampled(row) for row in np.random.default_rng(0).random((100, 2000))]
    stated = np.mean([law.monte_carlo_error(VaR(level=0.9)) for law in laws])
    assert stated == pytest.approx(np.sqrt(0.9 * 0.1 / 2000), rel=0.1)


def test_an_improper_law_or_level_is_refused():
    with pytest.raises(InputError, match="summing to 1"):
        Distribution([0, 1], [0.5, 0.6])
    with pytest.raises(InputError, match="level"):
        VaR(level=99.5)
