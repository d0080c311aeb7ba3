import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.stats.meta_analysis import combine_effects

from lapsekit import LapsekitWarning
from lapsekit.plugins.glm.likelihood import calendar_shock
from lapsekit.plugins.glm.model import Glm

from making import series


def test_a_census_gives_statsmodels_poisson_fit(synthetic):
    fitted = Glm(formula="smoker + issue_age").fit(synthetic)
    cells = synthetic.cells("year", ["policy_year", "smoker", "issue_age"])
    cells["policy_year"] = cells["policy_year"].clip(upper=len(fitted.year_labels))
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


def test_the_calendar_variance_is_dersimonian_and_lairds():
    effect, weight = np.array([0.2, -0.1, 0.05, -0.3]), np.array([100.0, 300, 200, 150])
    between = combine_effects(effect, 1 / weight, method_re="dl").tau2
    shock = calendar_shock(np.arange(4), effect * weight, weight)
    assert shock.sd**2 == pytest.approx(np.log1p(between) * (1 + ((weight / 750) ** 2).sum()))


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
