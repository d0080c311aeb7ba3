import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.stats.meta_analysis import combine_effects
from statsmodels.stats.rates import confint_poisson

import lapsekit
from lapsekit import LapsekitWarning
from lapsekit.plugins.glm.model import Glm
from lapsekit.toolkit import variance_beyond_chance

from making import series


def test_a_census_gives_statsmodels_poisson_fit(synthetic):
    fitted = Glm(formula="smoker + issue_age").fit(synthetic)
    cells = synthetic.cells("year", ["policy_year", "smoker", "issue_age"])
    cells["policy_year"] = cells["policy_year"].clip(upper=len(fitted.years))
    expected = smf.glm(
        "lapses ~ C(policy_year) + smoker + issue_age",
        cells,
        family=sm.families.Poisson(),
        exposure=cells["years"],
    ).fit(tol=1e-13)
    table = fitted.parameter_table()
    np.testing.assert_allclose(table["estimate"], expected.params, atol=1e-8)
    np.testing.assert_allclose(table["se"], expected.bse, rtol=1e-6)


def test_a_flat_series_forecasts_its_own_rate():
    assert Glm().fit(series([200] * 16)).forecast().mean == pytest.approx(1 - 0.98**4, rel=1e-3)


def test_the_variance_beyond_chance_is_dersimonian_and_lairds():
    effect, weight = np.array([0.2, -0.1, 0.05, -0.3]), np.array([100.0, 300, 200, 150])
    between = combine_effects(effect, 1 / weight, method_re="dl").tau2
    assert variance_beyond_chance(effect, 1 / weight) == pytest.approx(between)


@pytest.mark.slow
def test_without_the_common_shock_a_large_portfolios_tail_collapses(us):
    held, left_out = (Glm(common_shock=c).fit(us).forecast(policies=10**7) for c in (True, False))
    assert left_out.var() / left_out.mean < 1.15 < 1.5 < held.var() / held.mean


def test_a_leak_named_in_the_formula_is_used_with_a_warning(us):
    with pytest.warns(LapsekitWarning, match="DJIA"):
        assert "DJIA" in Glm(formula="DJIA").fit(us).parameters


def test_policy_probabilities_add_up_to_the_forecast(synthetic):
    fitted = Glm().fit(synthetic)
    each = fitted.policy_probabilities(synthetic.in_force())
    assert each.mean() == pytest.approx(fitted.forecast().mean, rel=2e-3)


FACTORS = ["gender", "issue_age", "face_amount", "premium_jump_ratio", "risk_class", "premium_mode"]
BINOMIAL = {"cloglog": sm.families.links.CLogLog(), "logit": sm.families.links.Logit()}


@pytest.mark.slow
@pytest.mark.parametrize("family", ["poisson", "cloglog", "logit"])
def test_the_soa_study_gives_statsmodels_fit_and_its_shock_lapse(soa, family):
    fitted = Glm(formula="+".join(FACTORS), family=family, overdispersion=False).fit(soa)
    cells = soa.cells("policy_year", FACTORS)
    cells["policy_year"] = cells["policy_year"].astype(str).replace("13", "13+")
    terms = [
        f"C({name}, Treatment({levels[0]!r}))" for name, levels in fitted.design.levels.items()
    ]
    if family == "poisson":
        model = smf.glm(
            "lapses ~" + "+".join(terms),
            cells,
            family=sm.families.Poisson(),
            exposure=cells["exposure"],
        )
    else:
        law = sm.families.Binomial(BINOMIAL[family])
        model = smf.glm(
            "I(lapses / exposure) ~" + "+".join(terms),
            cells,
            family=law,
            var_weights=cells["exposure"],
        )
    expected, table = model.fit(tol=1e-10, tol_criterion="params"), fitted.parameter_table()
    assert len(table) == 52
    np.testing.assert_allclose(table["estimate"], expected.params, atol=1e-7)
    np.testing.assert_allclose(table["se"], expected.bse, rtol=1e-6)
    rates = fitted.lapse_table()["rate"]
    assert rates[8] < 0.07 < 0.58 < rates[9]


EIGHT = pd.DataFrame(
    {
        "period": np.repeat(range(2020, 2024), 2),
        "g": [0, 1] * 4,
        "exposure": [400, 300, 500, 250, 450, 350, 420, 310],
        "lapses": [31, 80, 35, 38, 9, 45, 60, 22],
    }
)


def test_the_negative_binomial_and_the_quasi_likelihood():
    fitted = Glm(family="negative_binomial").fit(lapsekit.read(EIGHT))
    expected = smf.negativebinomial("lapses ~ g", EIGHT, exposure=EIGHT["exposure"]).fit(
        method="newton", start_params=[-2.5, 0.5, 0.3], disp=0
    )
    assert [*fitted.coefficients, fitted.diagnostics["alpha"]] == pytest.approx(
        expected.params.tolist(), rel=1e-5
    )
    quasi = smf.glm(
        "lapses ~ g", EIGHT, family=sm.families.Poisson(), exposure=EIGHT["exposure"]
    ).fit(scale="X2", tol=1e-12)
    many = pd.concat([EIGHT.assign(period=EIGHT["period"] - 4 * k) for k in range(9)])
    fitted = Glm(family="poisson").fit(lapsekit.read(many))
    np.testing.assert_allclose(
        fitted.parameter_table()["se"], quasi.bse * np.sqrt(6 / 70), rtol=1e-6
    )


def test_by_amount_and_actual_against_expected():
    table = EIGHT.assign(exposure_amount=EIGHT["exposure"] * 7, lapse_amount=EIGHT["lapses"] * 3.5)
    fitted = Glm(by="amount", formula="1").fit(lapsekit.read(table))
    assert fitted.lapse_table()["rate"][0] == pytest.approx(320 / 2980 / 2)
    fitted = Glm(family="poisson", formula="1", review="g", overdispersion=False).fit(
        lapsekit.read(EIGHT)
    )
    row = fitted.table("actual against expected by g").iloc[0]
    expected = confint_poisson(135, 1770 * 320 / 2980, method="exact-c")
    assert (row["actual"], row["lower"], row["upper"]) == pytest.approx((135, *expected))


def test_interactions_with_duration_reach_the_forecast():
    table = pd.DataFrame(
        [
            (year, d, g, 1e5, 1e5 * q)
            for year in (2020, 2021)
            for (d, g), q in {(1, "a"): 0.1, (2, "a"): 0.1, (1, "b"): 0.05, (2, "b"): 0.4}.items()
        ],
        columns=["period", "duration", "g", "exposure", "lapses"],
    )
    portfolio = pd.DataFrame({"duration": [0.0, 0.5], "g": ["a", "b"]})
    for family in ("cloglog", "logit", "poisson"):
        fitted = Glm(formula="g * policy_year", family=family).fit(lapsekit.read(table))
        expected = [1 - 0.9**2, 1 - 0.95**0.5 * 0.6**1.5]
        assert fitted.policy_probabilities(portfolio, 2) == pytest.approx(expected)
        assert fitted.forecast(portfolio=portfolio, horizon=2).mean == pytest.approx(
            np.mean(expected), rel=1e-3
        )
        assert fitted.lapse_table()["rate"].tolist() == pytest.approx([0.075, 0.25], rel=1e-3)


def test_splines_span_what_patsys_do(synthetic):
    fitted = Glm(formula="ns(issue_age, 3) + ns(policy_year, 2)").fit(synthetic)
    cells = synthetic.cells("year", ["policy_year", "issue_age"])
    knots = {parts[0].column: parts[0].knots for parts in fitted.design.columns}
    terms = [
        f"cr({name}, knots={list(at[1:-1])}, constraints='center')" for name, at in knots.items()
    ]
    expected = smf.glm(
        "lapses ~" + "+".join(terms), cells, family=sm.families.Poisson(), exposure=cells["years"]
    ).fit()
    assert fitted.table("actual against expected by year")["expected"].tolist() == pytest.approx(
        pd.Series(expected.mu).groupby(cells["period"]).sum().tolist(), rel=1e-6
    )


def test_seasons_and_drivers_are_found_and_move_the_forecast():
    index = np.sin(np.arange(42.0))
    market = pd.DataFrame({"date": pd.date_range("1999-12-31", periods=42, freq="QE"), "x": index})
    force = 0.02 * np.exp(0.3 * index) * np.resize([1, 2, 1, 0.5], 42)
    data = series(-1e6 * np.expm1(-force[:41]), 1e6, market=market)
    fitted = Glm(seasonal=True, drivers="x").fit(data)
    assert fitted.coefficients[1:] == pytest.approx([np.log(2), 0, np.log(0.5), 0.3], abs=1e-8)
    assert fitted.forecast().rates[0] == pytest.approx(-np.expm1(-force[41]), rel=1e-3)
    assert fitted.forecast(market=market[-1:].assign(x=2.0)).mean > 1.5 * fitted.forecast().mean
