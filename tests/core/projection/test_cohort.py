import numpy as np
import pytest
from scipy import stats

from lapsekit import Period, Scenario
from lapsekit.toolkit import Cohort, Shock, cohort_forecast


def cohort_at(delta):
    return Cohort(np.array([1e6]), np.full((1, 4), 0.005 * np.exp(delta[0])), np.zeros((1, 4)))


def test_competing_forces_share_the_exits():
    cohort = Cohort(np.ones(1), np.full((1, 2), 0.3), np.full((1, 2), 0.1))
    assert cohort.mean == pytest.approx(0.75 * (1 - np.exp(-0.8)))


def test_process_noise_alone_is_binomial():
    forecast = cohort_forecast(cohort_at, np.zeros((1, 1)), Period.QUARTER, Scenario(policies=5000))
    assert forecast.uncertainty == ("process",)
    assert forecast.var() * 5000 == pytest.approx(
        stats.binom.ppf(0.995, 5000, forecast.mean), abs=1.01
    )


def test_parameter_error_and_shock_add_up_to_a_lognormal_force():
    shock = Shock(sd=0.12, degrees_of_freedom=1e6)
    forecast = cohort_forecast(cohort_at, np.array([[0.05**2]]), Period.QUARTER, Scenario(), shock)
    force = 0.02 * np.exp(0.13 * stats.norm.ppf(0.995) - 0.13**2 / 2)
    assert forecast.var() == pytest.approx(1 - np.exp(-force), rel=0.01)
    assert forecast.distribution.mean == pytest.approx(forecast.mean, rel=1e-3)
