import numpy as np
import pytest

from lapsekit.plugins.copycat.model import Copycat

from making import series


def test_two_policies_on_paper():
    """Their decisions have correlation p0 squared, so both lapse with p^2 + p0^2 p (1 - p)."""
    law = Copycat(p=0.2, p0=0.5).given().forecast(policies=2).distribution
    assert law.weights == pytest.approx([0.68, 0.24, 0.08])


def test_periods_compound_and_a_lasting_consensus_has_the_longer_tail():
    settings = {"p": 0.02, "p0": 0.2, "period": "quarter"}
    fresh, lasting = (
        Copycat(**settings, dependence=d).given().forecast(policies=10**6)
        for d in ("independent", "persistent")
    )
    assert fresh.mean == pytest.approx(1 - 0.98**4) == fresh.distribution.mean
    assert lasting.var(0.99) == pytest.approx(1 - (1 - 0.2 - 0.8 * 0.02) ** 4, abs=1e-4)
    assert fresh.var(0.99) < lasting.var(0.99)


def test_a_crisis_in_the_data_gives_p0():
    crisis = np.arange(80) % 20 == 7
    lapses = np.random.default_rng(0).binomial(10_000, 0.8 * 0.05 + 0.2 * crisis)
    for around_expected in (True, False):
        found = Copycat(around_expected=around_expected).fit(series(lapses)).parameters
        assert found["p0"].estimate == pytest.approx(0.2, abs=0.01)
        assert found["p"].estimate == pytest.approx(0.05, abs=0.005)
