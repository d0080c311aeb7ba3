import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from lapsekit.plugins.copycat import analysis
from lapsekit.plugins.copycat.law import one_period, simulate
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


@given(st.integers(1, 40), st.floats(0.01, 0.99), st.floats(0, 1))
def test_the_law_agrees_with_the_definition(policies, p, p0):
    law, shares = one_period(policies, p, p0), np.sort(simulate(policies, p, p0, 20_000, 0))
    gap = np.abs(
        np.searchsorted(shares, law.values, "right") / 20_000 - np.cumsum(law.weights)
    ).max()
    assert gap < np.sqrt(np.log(2 / 1e-5) / 40_000)  # Dvoretzky, Kiefer and Wolfowitz


def test_ten_million_policies():
    law = one_period(10**7, 0.08, 0.05)
    assert law.quantile(0.995) * 10**7 == pytest.approx(
        stats.binom.ppf(1 - 0.005 / 0.08, 10**7, 0.126)
    )


def test_drift_is_no_crisis():
    rate = np.linspace(0.03, 0.01, 60) * (1 + 0.2 * np.sin(np.arange(60) / 8))
    assert Copycat().fit(series(np.random.default_rng(0).binomial(10_000, rate))).p0 < 0.005


def test_an_s_curve_is_fitted_where_there_is_data_and_mixed_over_the_spread():
    spread = 0.01 * np.sin(np.arange(121) / 9)
    market = pd.DataFrame(
        {"date": pd.date_range("1999-12-31", periods=121, freq="QE"), "gap": spread}
    )
    rate = 0.01 + 0.09 * special.expit((spread[:-1] - 0.02) / 0.006)
    data = series(np.random.default_rng(0).binomial(10**6, rate), 10**6, market=market)
    fitted = Copycat(spread="gap", plateau=0.1, p0_plateau=0.5, layers="paper").fit(data)
    assert (fitted.spread.curve.midpoint, fitted.spread.curve.width) == pytest.approx(
        (0.02, 0.006), rel=0.05
    )
    soaring = pd.DataFrame({"date": pd.to_datetime(["2029-12-31"]), "gap": [0.2]})
    soar = fitted.forecast(market=soaring)
    on_a_level = Copycat(spread="gap", plateau=0.1, p0_plateau=0.5).fit(data)
    assert on_a_level.forecast(market=soaring).mean == pytest.approx(soar.mean, rel=0.02)
    assert soar.mean == pytest.approx(1 - 0.9**4, rel=1e-3)
    still = fitted.forecast(market=market[-1:])
    assert still.var() < fitted.forecast().var() < soar.var()


def test_capital_rivals_and_plots():
    table = analysis.capital(sizes=[5000, 17_657], p=[0.0808], p0=[0, 0.5])
    assert table["capital"][2:].tolist() == pytest.approx(
        [0.08614 - 0.0808, 0.54619 - 0.0808], abs=1e-5
    )
    assert table["account_value"][3] == pytest.approx(1e6 * (1 + 0.1 * (1 - 0.54619)), abs=1)
    assert table["capital"][0] > table["capital"][2]
    var = analysis.rivals(17_657, 0.0808, 0.5, 0.02)["var"]
    assert var["Gaussian"] == pytest.approx(var["independent"], abs=1e-4)
    assert var["disturbed S-curve"] == pytest.approx(
        0.0808 + 2.5758 * np.hypot(0.02, 0.0025), abs=1e-3
    )
    rises = analysis.sensitivity(p=[0.01, 0.4], p0=[0, 0.5])
    assert rises.iloc[0, 0] > 0.5 > 0.02 > rises.iloc[1, 1]
    assert len(analysis.densities().axes) == 6
    assert analysis.sensitivity_figure(rises).axes
