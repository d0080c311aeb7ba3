"""Estimators and functions as base layers, against books whose next year is known."""

import base64
import os
from functools import cache

import numpy as np
import pandas as pd
import pytest
import skops.io
from glum import GeneralizedLinearRegressor
from sklearn.compose import make_column_transformer
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression, PoissonRegressor
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler

import lapsekit
from lapsekit import ModelError, from_estimator, from_function
from lapsekit.extension import estimator_storage
from lapsekit.validation import check_model, compare
from lapsekit.validation.strategies import Portfolio

from books import KINDS, Kind, assert_right, lapsed_within

TREES = HistGradientBoostingRegressor(loss="poisson", max_iter=40, learning_rate=0.3)
BY_NAME = make_column_transformer((OneHotEncoder(), ["channel", "policy_year"]))
ESTIMATORS = {
    "boosted classifier": HistGradientBoostingClassifier(max_iter=40, learning_rate=0.3),
    "balanced classifier": LogisticRegression(C=1e6, class_weight="balanced"),
    "scaled pipeline": make_pipeline(StandardScaler(), PoissonRegressor(alpha=0)),
    "pipeline by name": make_pipeline(BY_NAME, PoissonRegressor(alpha=1e-9)),
    "no weights": KNeighborsRegressor(20),
    "glum": GeneralizedLinearRegressor(family="poisson"),
}


@cache
def known(kind):
    book = (KINDS.get(kind) or Kind(effect=(1, 3), death=(0.01, 0.01))).book()
    return book.read(), book.future()


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_any_estimator_finds_each_channel_and_survives_saving(estimator):
    data, future = known("by channel")
    model = from_estimator(ESTIMATORS[estimator], "own")
    fitted = model.fitted.from_json(model(drifting=False).fit(data).to_json())
    for channel, truth in lapsed_within(future, 1).groupby(future["channel"]).mean().items():
        part = data.in_force().loc[lambda held, own=channel: held["channel"] == own]
        assert_right(fitted.forecast(portfolio=part, draws=1000), truth)


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind",
    [
        *("steady", "annual_by_channel", "shock_on_anniversary", "shock_in_the_ended_year"),
        *("maturity_dates", "heavy_exits", "late_window"),
    ],
)
def test_boosting_is_right_on_ordinary_books(kind):
    data, future = known(kind)
    fitted = from_estimator(TREES, "own")(drifting=False).fit(data)
    for years in (1, 5):
        assert_right(
            fitted.forecast(horizon=years, draws=1000), lapsed_within(future, years).mean()
        )


def test_a_poisson_regressor_has_the_effect_that_glm_has():
    data = known("by channel")[0]
    fitted = from_estimator(ESTIMATORS["pipeline by name"], "own")().fit(data)
    a, b = -np.log1p(-fitted.table("partial dependence on channel")["rate"])
    effect = lapsekit.installed().models["glm"]().fit(data).parameters["channel[b]"]
    assert np.log(b / a) == pytest.approx(effect.estimate, abs=0.1 * effect.se + 0.003)
    assert len(fitted.figures()) == 2


def test_cells_with_a_shock_year_keep_its_rate():
    cells = pd.DataFrame(
        [
            {"period": year, "duration": duration, "exposure": 10_000, "lapses": lapses}
            for year in range(2015, 2025)
            for duration, lapses in enumerate([500, 8000, 3000], 1)
        ]
    )
    fitted = from_estimator(TREES, "own")(drifting=False).fit(lapsekit.read(cells))
    assert fitted.lapse_table()["rate"].tolist() == pytest.approx([0.05, 0.8, 0.3], rel=0.01)


@pytest.mark.slow
def test_the_level_follows_the_data_and_is_not_added_twice():
    census = lapsekit.synthetic_census(8000, years=8, shock=0, trend=-0.15)
    data = lapsekit.read(census, study_end="2024-12-31")
    model, last = from_function(lambda policies: 0.3, "flat"), data.cells("year").iloc[-1]
    fitted = model().fit(data)
    assert fitted.forecast().mean == pytest.approx(last["lapses"] / last["exposure"], rel=0.2)
    assert "rates_rescaled" in {finding.code for finding in fitted.findings}
    assert model(drifting=False).fit(data).forecast().mean == pytest.approx(0.3, rel=0.01)
    assert lapsekit.installed().models["level"].around(model()) is None
    assert compare(data, [model]).recommended == "flat"


def by_gender(policies):
    return policies["gender"].map({"f": 0.06, "m": 0.1}) / policies["policy_year"] ** 0.2


@pytest.mark.slow
def test_a_function_that_names_its_columns_can_be_validated():
    only = ["meets_the_contract", "truth_steady"]
    with pytest.raises(AssertionError, match=r"columns=\{"):
        check_model(from_function(by_gender), only=only[:1])
    named = from_function(by_gender, columns={"gender": "f"})
    assert check_model(named, only=only).passed
    with pytest.raises(lapsekit.Unsupported, match="no covariate 'gender'"):
        named().fit(Portfolio().experience())


def test_a_functions_table_goes_on_beyond_the_data_and_then_stays():
    table = np.r_[[0.05] * 14, 0.6, 0.1]
    model = from_function(lambda policies: table[policies["policy_year"] - 1], "shock")
    fitted = model(drifting=False).fit(Portfolio().experience())
    assert fitted.lapse_table()["rate"].tolist() == pytest.approx(table)


def test_a_level_that_was_never_seen_takes_the_average():
    data = known("by channel")[0]
    fitted = from_estimator(TREES, "own")(drifting=False).fit(data)
    new = fitted.forecast(portfolio=pd.DataFrame({"duration": [2.5], "channel": "web"}), draws=1000)
    assert new.mean == pytest.approx(data.lapse_rate(), rel=0.1)
    assert "unseen_level" in {finding.code for finding in new.findings}


def test_rates_below_zero_and_in_percent_are_not_silent():
    falling = Kind(force=(0.5, 0.1, 0.01)).book(5000).read()
    fitted = from_estimator(LinearRegression())().fit(falling)
    assert "rate_below_zero" in {finding.code for finding in fitted.findings}
    low = Portfolio(rate=0.008).experience()
    with pytest.raises(ModelError, match=r"write 0\.5% as 0\.005"):
        from_function(lambda policies: 0.8, "percent")().fit(low)


def test_what_is_stored_has_no_say_in_what_is_trusted():
    stored = base64.b64encode(skops.io.dumps(FunctionTransformer(os.getcwd))).decode()
    with pytest.raises(ModelError, match=r"not trusted: \w+\.getcwd"):
        estimator_storage.load(stored, TREES, ())
    assert estimator_storage.load(stored, FunctionTransformer(os.getcwd), ()).func is os.getcwd


def test_an_estimator_that_cannot_be_stored_is_refused_at_its_fit():
    model = from_estimator(make_pipeline(FunctionTransformer(lambda x: x), TREES), "own")
    with pytest.raises(ModelError, match="lambda"):
        model().fit(Portfolio("cells").experience())


def test_booleans_stay_booleans_in_the_data_and_in_a_portfolio():
    table = Portfolio().table()
    data = lapsekit.read(table.assign(smoker=table["size"] > 3), study_end="2024-12-31")
    model = from_function(lambda policies: np.where(policies["smoker"], 0.12, 0.06), "smoking")
    fitted = model.fitted.from_json(model(drifting=False).fit(data).to_json())
    new = pd.DataFrame({"duration": 1.5, "smoker": [True, False]})
    assert fitted.policy_probabilities(new) == pytest.approx([0.12, 0.06], rel=0.02)
    assert fitted.forecast().mean == pytest.approx(0.085, rel=0.04)
    assert fitted.table("partial dependence on smoker")["rate"].tolist() == pytest.approx(
        [0.06, 0.12]
    )


@pytest.mark.parametrize(("alpha", "missed"), [(1, ["channel"]), (0, [])])
def test_an_estimator_that_misses_an_effect_is_told_so(alpha, missed):
    fitted = from_estimator(PoissonRegressor(alpha=alpha))().fit(known("by channel")[0])
    assert [own.column for own in fitted.findings if own.code == "effect_missed"] == missed
