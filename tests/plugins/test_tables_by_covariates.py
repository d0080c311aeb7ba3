"""A model's lapse table for each policy, and its market layer as factors on those tables."""

import itertools
import json
import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import PoissonRegressor

import lapsekit
from lapsekit import InputError, LapsekitWarning, Scenario, Unsupported
from lapsekit.data.synthetic import synthetic_market
from lapsekit.plugins.competing_risks.cause_specific import CauseSpecific
from lapsekit.plugins.competing_risks.fine_gray import FineGray
from lapsekit.plugins.competing_risks.time_varying import TimeVarying
from lapsekit.plugins.glm.model import Glm
from lapsekit.plugins.tables.graduated import Graduated
from lapsekit.toolkit import covariate_averaging

from making import series

END = "2024-12-31"
POINTS = pd.DataFrame(
    {
        "channel": ["agent", "broker", "bank"],
        "smoker": ["no", "yes", "no"],
        "issue_age": [30, 45, 60],
    }
)
MODELS = {
    "glm": Glm(),
    "logit by season": Glm(
        family="logit", seasonal=True, formula="channel * policy_year + issue_age"
    ),
    "cause_specific": CauseSpecific(),
    "fine_gray": FineGray(),
    "time_varying": TimeVarying(formula="channel"),
    "graduated": Graduated(by="channel"),
    "estimator": lapsekit.from_estimator(
        PoissonRegressor(alpha=0, solver="newton-cholesky"), "line"
    )(),
}


def codes(tables):
    return {finding.code: finding for finding in tables.findings}


def by_policy(tables):
    return tables.rates[tables.of_policy]


@pytest.fixture(scope="module")
def no_deaths():
    """Deaths are dropped, so that a probability of lapsing is a pure rate."""
    census = lapsekit.synthetic_census(4000, years=6, shock=0)
    return lapsekit.read(census[census["status"] != "death"], study_end=END)


@pytest.fixture(scope="module", params=MODELS)
def fitted(request, no_deaths):
    fit = MODELS[request.param].fit(no_deaths)
    return type(fit).from_json(fit.to_json())


@pytest.fixture(scope="module")
def glm(no_deaths):
    return Glm().fit(no_deaths)


def cells(rate, **columns):
    """Two years of cells whose lapses are exactly `rate` of each row."""
    names = ["period", "policy_year", *columns]
    rows = pd.DataFrame(
        itertools.product([2023, 2024], [1, 2, 3], *columns.values()), columns=names
    )
    exposure = rate(rows)[1]
    rows = rows.assign(exposure=exposure, lapses=exposure * rate(rows)[0])
    return lapsekit.read(rows)


def test_a_policys_table_gives_its_probability_of_lapsing(fitted):
    rates = by_policy(fitted.lapse_tables(POINTS))
    assert np.ptp(rates[:, 0]) > 0.01
    for year in (0, 2):
        portfolio = POINTS.assign(duration=float(year), count=1.0)
        if fitted.layers(Scenario()).level:  # drawn, and its mean is of rates and not of forces
            assert rates[:, year] == pytest.approx(fitted.policy_probabilities(portfolio), rel=0.01)
        else:
            assert rates[:, year] == pytest.approx(fitted.policy_probabilities(portfolio), rel=1e-6)


def test_the_tables_of_its_own_policies_average_to_its_lapse_table(fitted, no_deaths):
    """The lapse table is of groups of policies, whose risks lie within a band of 10%."""
    rates = by_policy(fitted.lapse_tables(no_deaths.in_force()))
    table = fitted.lapse_table()["rate"].to_numpy()
    assert rates.mean(axis=0).take(range(len(table)), mode="clip") == pytest.approx(
        table, rel=0.002
    )


def test_policies_with_no_covariate_take_the_lapse_table(fitted):
    tables = fitted.lapse_tables(pd.DataFrame({"region": ["north", "south"]}))
    assert tables.by == ()
    assert (by_policy(tables) == fitted.lapse_table()["rate"].to_numpy()).all()
    assert "channel" in [finding.column for finding in tables.findings]


def test_known_rates_by_category_come_back_and_a_lacking_one_is_averaged():
    def truth(rows):
        force = 0.1 / rows["policy_year"] * (1 + (rows["channel"] == "broker"))
        is_north = rows["region"] == "north"
        return -np.expm1(-force * np.where(is_north, 3, 1)), np.where(is_north, 1e6, 3e6)

    fit = Glm().fit(cells(truth, channel=["agent", "broker"], region=["north", "south"]))
    force = 0.2 / np.arange(1, 4)
    full = fit.lapse_tables(pd.DataFrame({"channel": ["broker"], "region": ["north"]}))
    assert full.rates[0] == pytest.approx(1 - np.exp(-3 * force), rel=1e-5)
    assert not full.findings
    part = fit.lapse_tables(pd.DataFrame({"channel": ["Broker"]}))
    mean = 1 - 0.25 * np.exp(-3 * force) - 0.75 * np.exp(-force)
    assert part.rates[0] == pytest.approx(mean, rel=1e-5)
    assert part.by == ("channel",)
    assert codes(part)["covariate_averaged"].column == "region"


@pytest.mark.parametrize("terms", [["short", "long"], [10, 30]])
def test_a_lacking_covariate_is_averaged_over_the_policies_that_are_alike(terms):
    """Brokers sell nine in ten of the first term's policies, and one in ten of the second's."""

    def truth(rows):
        is_broker = rows["channel"] == "broker"
        exposure = np.where(is_broker == (rows["length"] == terms[0]), 9e6, 1e6)
        return np.where(is_broker, 0.2, 0.05), exposure

    fit = Glm().fit(cells(truth, channel=["agent", "broker"], length=terms))
    stored = type(fit).from_json(fit.to_json())
    rates = by_policy(stored.lapse_tables(pd.DataFrame({"length": terms})))
    assert rates[:, 0] == pytest.approx([0.185, 0.065], rel=1e-5)


def test_an_attained_age_rises_with_the_policy_year_up_to_the_oldest_seen():
    def truth(rows):
        return -np.expm1(-0.1 * 0.95 ** (rows["attained_age"] - 40)), 1e6

    fit = Glm(formula="attained_age").fit(cells(truth, attained_age=range(30, 61)))
    policy = pd.DataFrame({"attained_age": [52], "duration": [2.5]})
    ages = np.arange(50, 61)
    assert fit.lapse_tables(policy).rates[0] == pytest.approx(
        1 - np.exp(-0.1 * 0.95 ** (ages - 40)), rel=1e-5
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(covariate_averaging, "_MOST_PROFILES", 50)
        both = fit.lapse_tables(pd.DataFrame({"attained_age": [52, 31], "duration": [2.5, 0]}))
    assert by_policy(both)[0, :11] == pytest.approx(fit.lapse_tables(policy).rates[0])
    assert "age_held_still" in codes(fit.lapse_tables(policy[["attained_age"]]))


def test_an_unseen_label_or_a_blank_is_averaged_with_a_warning(glm):
    odd = glm.lapse_tables(
        POINTS.assign(channel=["web", "broker", "bank"], issue_age=[30, None, 60])
    )
    assert {own.severity for own in odd.findings} == {"warning"}
    assert "(web), in 1 of 3 rows" in codes(odd)["unseen_level"].message
    assert codes(odd)["covariate_blank"].column == "issue_age"
    for row, lacking in enumerate([["channel"], ["issue_age"], []]):
        expected = by_policy(glm.lapse_tables(POINTS.drop(columns=lacking)))[row]
        assert by_policy(odd)[row] == pytest.approx(expected)


def test_a_number_far_outside_the_data_is_held_with_a_warning(glm):
    far = glm.lapse_tables(POINTS.assign(issue_age=[30, 45, 720]))
    assert "(25 to 65) in 1 of 3 rows, such as 720" in codes(far)["outside_the_data"].message
    assert by_policy(far) == pytest.approx(
        by_policy(glm.lapse_tables(POINTS.assign(issue_age=[30, 45, 75])))
    )
    with pytest.raises(InputError, match="'issue_age' as a number, and the policies have 'old'"):
        glm.lapse_tables(POINTS.assign(issue_age="old"))


def test_many_profiles_are_averaged_by_bands_to_nearly_the_same(no_deaths, monkeypatch):
    fit = Glm(formula="channel * issue_age + smoker").fit(no_deaths)
    points = pd.DataFrame({"issue_age": np.linspace(25, 65, 2000)})
    exact = by_policy(fit.lapse_tables(points))
    monkeypatch.setattr(covariate_averaging, "_MOST_PROFILES", 600)
    banded = by_policy(fit.lapse_tables(points))
    assert 0 < np.abs(banded / exact - 1).max() < 0.002


def test_bands_that_miss_how_policies_differ_are_reported(no_deaths, monkeypatch):
    def jagged(policies):
        return np.where(
            (policies["channel"] == "bank") & (policies["issue_age"] % 2 < 1), 0.5, 0.05
        )

    fit = lapsekit.from_function(jagged)(drifting=False).fit(no_deaths)
    points = pd.DataFrame({"issue_age": np.linspace(25, 65, 2000)})
    assert "averaged_by_bands" not in codes(fit.lapse_tables(points))
    monkeypatch.setattr(covariate_averaging, "_MOST_PROFILES", 60)
    assert codes(fit.lapse_tables(points))["averaged_by_bands"].severity == "warning"


def test_a_number_taken_as_many_levels_is_not_averaged_over_its_bands(no_deaths):
    fit = Glm(formula="channel + C(issue_age)").fit(no_deaths)
    assert fit.lapse_tables(POINTS).by == ("channel", "issue_age")
    assert "lapse_table_averaged" in codes(fit.lapse_tables(POINTS[["channel"]]))


def test_many_lacking_covariates_are_averaged_over_a_sample_of_their_combinations(glm, monkeypatch):
    exact = by_policy(glm.lapse_tables(POINTS[["smoker"]]))
    monkeypatch.setattr(covariate_averaging, "_MOST_COMBINATIONS", 29)
    assert 0 < np.abs(by_policy(glm.lapse_tables(POINTS[["smoker"]])) / exact - 1).max() < 0.02


def test_a_fit_that_keeps_no_marginals_says_what_it_cannot_do(glm):
    stored = json.loads(glm.to_json())
    del stored["state"]["holdings"]["marginals"]
    old = type(glm).from_json(json.dumps(stored))
    points = POINTS.drop(columns="smoker")
    assert by_policy(old.lapse_tables(points)) == pytest.approx(by_policy(glm.lapse_tables(points)))
    assert "range_not_kept" in codes(old.lapse_tables(points))
    without_age = old.lapse_tables(POINTS[["channel"]])
    assert without_age.by == ()
    assert codes(without_age)["lapse_table_averaged"].severity == "warning"


QUARTERS = pd.date_range("1999-12-31", periods=42, freq="QE")
INDEX = 10 + np.sin(np.arange(42.0))


def with_a_driver(driver="x", **settings):
    force = 0.02 * np.exp(0.3 * (INDEX - 10)) * np.resize([1, 2, 1, 0.5], 42)
    before = pd.date_range(end="1999-09-30", periods=8, freq="QE")
    market = pd.DataFrame({"date": before.append(QUARTERS), "x": np.r_[INDEX[:8], INDEX]})
    data = series(-1e6 * np.expm1(-force[:41]), 1e6, market=market)
    return Glm(seasonal=True, drivers=driver, **settings).fit(data)


def as_a_scenario(fit, name, path):
    dates = pd.date_range(fit.end, periods=len(path), freq="ME")
    return Scenario(market=pd.DataFrame({"date": dates, name: path}), horizon=len(path) // 12)


@pytest.mark.parametrize(
    ("driver", "family"),
    [
        ("x", "auto"),
        ("x:lag2", "auto"),
        ("x:change", "auto"),
        ("x:return:lag1", "auto"),
        ("x", "logit"),
    ],
)
def test_market_factors_on_the_lapse_table_give_the_forecast(driver, family):
    fit = with_a_driver(driver, family=family)
    paths = 10 + np.array([[1.0], [-0.7]]) * np.cos(np.arange(36) / 5)
    force = -np.log1p(-fit.lapse_table()["rate"][0]) * fit.market_factors({"x": paths})
    assert force.shape == (2, 3)
    for path, own in zip(paths, force, strict=True):
        rates = fit.best_estimate(as_a_scenario(fit, "x", path)).rates
        assert own == pytest.approx(-np.log1p(-rates).reshape(3, -1).sum(axis=1), rel=1e-5)


def test_fine_grays_market_factors_give_its_forecast():
    market = synthetic_market()
    census = lapsekit.synthetic_census(3000, years=8, market=market)
    data = lapsekit.read(census[census["status"] != "death"], study_end=END, market=market)
    fit = FineGray(formula="channel", drivers="yield_pct:change:lag1").fit(data)
    path = 4 + 0.04 * np.arange(24)
    policy = pd.DataFrame({"channel": ["bank"], "duration": [20.0], "count": [1.0]})
    factors = fit.market_factors({"yield_pct": path[None]})[0]
    rates = fit.best_estimate(as_a_scenario(fit, "yield_pct", path).updated(portfolio=policy)).rates
    assert np.abs(factors - 1).max() > 0.01
    assert factors * -np.log1p(-fit.lapse_tables(policy).rates[0, -1]) == pytest.approx(
        -np.log1p(-rates).reshape(2, -1).sum(axis=1)
    )


def test_market_paths_that_are_lacking_or_far_off_are_not_taken_silently(glm):
    fit = with_a_driver()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert fit.market_factors({"x": np.full((1, 13), 11.0)}).shape == (1, 2)
    with pytest.raises(InputError, match="series 'x', and the scenarios have rate"):
        fit.market_factors({"rate": np.ones((1, 12))})
    with pytest.raises(InputError, match="one unit"):
        fit.market_factors({"x": np.full((1, 12), 0.1)})
    with pytest.raises(InputError, match="a number for each scenario and month"):
        fit.market_factors({"x": np.full((1, 12), np.nan)})
    with pytest.warns(LapsekitWarning, match="far outside the model's data"):
        fit.market_factors({"x": np.full((1, 12), 13.0)})
    with pytest.warns(LapsekitWarning, match="more than 10-fold"):
        fit.market_factors({"x": np.full((1, 12), 20.0)})
    with pytest.raises(Unsupported):
        glm.market_factors({"x": np.ones((1, 12))})
