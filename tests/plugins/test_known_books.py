"""Every model against synthetic books whose next years are known."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import lapsekit.validation
from lapsekit import Unsupported
from lapsekit.extension.members import member
from lapsekit.plugins.solvency.capital import SolvencyII

from books import KINDS, Kind, assert_right, lapsed_within
from making import write_capital_tables

BY_POLICY = ["glm", "cause_specific", "fine_gray", "time_varying"]


@cache
def known(kind, seed=0):
    book = KINDS[kind].book(seed=seed)
    return book.read(), book.future()


@cache
def fit(model, kind):
    return member(model, known(kind)[0]).fit(known(kind)[0])


def codes(result):
    return {finding.code for finding in result.findings}


@pytest.mark.slow
@pytest.mark.parametrize("model", BY_POLICY)
@pytest.mark.parametrize("kind", KINDS)
def test_the_best_estimate_is_right_at_one_year_and_at_five(kind, model):
    if (kind, model) == ("late_window", "time_varying"):
        with pytest.raises(Unsupported, match="enter late"):
            fit(model, kind)
        return
    for years in (1, 5):
        forecast = fit(model, kind).best_estimate(lapsekit.Scenario(horizon=years))
        assert_right(forecast, lapsed_within(known(kind)[1], years).mean())


@pytest.mark.parametrize("model", BY_POLICY)
@pytest.mark.parametrize("kind", ["heavy_exits", "new_channel", "annual_and_monthly"])
def test_each_channel_is_right_and_they_add_up(kind, model):
    future, fitted = known(kind)[1], fit(model, kind)
    parts = fitted.forecast_by("channel", draws=1000)
    for channel, truth in lapsed_within(future, 1).groupby(future["channel"]).mean().items():
        assert_right(parts[channel], truth)
    whole = fitted.forecast(draws=1000)
    lapses = sum(part.mean * part.policies for part in parts.values())
    assert lapses == pytest.approx(whole.mean * whole.policies, rel=1e-3)


@pytest.mark.parametrize("model", ["fine_gray", "time_varying"])
def test_a_new_channels_effect_on_the_incidence_is_found(model):
    book = replace(KINDS["new_channel"], death=(0.002, 0.002)).book()
    fitted = member(model, data := book.read()).fit(data)
    [effect] = fitted.parameters.values()
    assert effect.estimate == pytest.approx(np.log(2), abs=3 * effect.se)
    assert effect.se < 0.1
    assert "own_follow_up" in codes(fitted)


def test_one_law_of_censoring_stays_available():
    data = known("new_channel")[0]
    [effect] = (
        member("time_varying", data, {"censoring": "independent"}).fit(data).parameters.values()
    )
    assert effect.estimate < 0.3


@pytest.mark.slow
@pytest.mark.parametrize("model", ["glm", "fine_gray", "copycat", "hawkes", "pot", "level"])
@pytest.mark.parametrize("kind", ["annual_on_the_first", "shock_on_anniversary"])
def test_the_rhythm_of_anniversaries_is_no_shock(kind, model):
    """The tail is about that of a book which loses as many policies evenly.

    A book's own luck moves its spread, so each kind stands as the median of three books.
    """

    def tail(name):
        books = (known(name, seed)[0] for seed in range(3))
        forecasts = (member(model, data).fit(data).forecast(draws=20_000) for data in books)
        return np.median([forecast.var() / forecast.mean for forecast in forecasts])

    assert tail(kind) < 1.1 * tail("closed")
    assert "point_masses" in codes(fit(model, kind))


def test_anniversaries_on_the_first_of_a_month_fall_in_their_own_quarter():
    future = known("annual_on_the_first")[1]
    quarter = future["lapse_date"].dt.quarter[lapsed_within(future, 1)]
    forecast = fit("glm", "annual_on_the_first").forecast(draws=1000)
    shares = forecast.rates * forecast.in_force / forecast.mean
    assert shares == pytest.approx(quarter.value_counts(normalize=True).sort_index(), abs=0.012)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "year"), [("shock_on_anniversary", 11), ("shock_in_the_ended_year", 10)]
)
@pytest.mark.parametrize("model", [*BY_POLICY, "standard_formula", "s_curve"])
def test_tables_and_capital_have_the_shock_in_its_year(kind, year, model):
    truth = np.full(20, 1 - np.exp(-0.05))
    truth[year - 1] = 1 - 0.4 * np.exp(-0.05)
    rates = fit(model, kind).lapse_table()["rate"]
    assert rates[year - 1] == pytest.approx(truth[year - 1], rel=0.05)
    assert rates.drop(year - 1).between(0.04, 0.06).all()

    write_capital_tables()
    files = {name: f"{name}.csv" for name in ("points", "curve", "mortality")}
    table = pd.DataFrame({"policy_year": np.arange(1, 21), "rate": truth})
    own, right = (
        SolvencyII(**files).value(fit(model, kind))[0],
        SolvencyII(**files, lapse=table).value()[0],
    )
    assert own.losses["mass"].gross == pytest.approx(right.losses["mass"].gross, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [*BY_POLICY, "copycat", "hawkes", "pot", "level", "standard_formula"]
)
@pytest.mark.parametrize("kind", ["maturity_dates", "unknown_terms"])
def test_no_policy_lapses_after_its_maturity(kind, model):
    ten, twenty = (fit(model, kind).forecast(horizon=h, draws=2000).mean for h in (10, 20))
    assert twenty == pytest.approx(ten, rel=0.01)
    assert ten == pytest.approx(0.286, rel=0.06)


def test_each_policy_leaves_at_its_own_maturity():
    fitted = fit("glm", "maturity_dates")
    portfolio = pd.DataFrame({"duration": 4.5, "channel": "a", "term": [5, 10, np.nan]})
    by_term = fitted.policy_probabilities(portfolio, 10)
    assert by_term == pytest.approx(1 - np.exp(-0.08 * np.array([0.5, 5.5, 10])), rel=0.06)
    dates = portfolio.drop(columns="term").assign(maturity_date=["2025-07-02", "2030-07-02", None])
    assert fitted.policy_probabilities(dates, 10) == pytest.approx(by_term, rel=0.01)
    without = fitted.forecast(portfolio=portfolio.drop(columns="term"), horizon=10)
    assert without.mean == pytest.approx(by_term[:2].mean(), rel=0.02)
    assert "terms_assumed" in codes(without)


@pytest.mark.parametrize("model", [*BY_POLICY, "standard_formula"])
def test_a_finding_gives_the_share_beyond_the_longest_duration(model):
    fitted, held = fit(model, "closed"), known("closed")[0].in_force()["duration"]
    [finding] = fitted.forecast(horizon=3, draws=1000).findings
    share = float(finding.message.partition("%")[0].split()[-1]) / 100
    assert (finding.code, finding.severity) == ("beyond_longest_duration", "warning")
    assert share == pytest.approx((held + 3 > 15).mean(), abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["glm", "cause_specific", "standard_formula"])
def test_years_that_a_late_window_never_saw_rest_on_no_single_policy(model):
    book = KINDS["late_window"].book()
    early = {
        "issue_date": "2018-03-01",
        "exit_date": "2018-03-20",
        "status": "lapse",
        "channel": "a",
    }
    table = pd.concat([book.table, pd.DataFrame([early]).astype(book.table.dtypes)])
    data = lapsekit.read(table, study_start="2018-01-01", study_end="2024-12-31")
    fitted = member(model, data).fit(data)
    assert fitted.lapse_table()["rate"][:5].tolist() == pytest.approx(
        [1 - np.exp(-0.06)] * 5, rel=0.1
    )
    assert "durations_not_seen" in codes(fitted)
    new = fitted.forecast(portfolio=pd.DataFrame({"duration": [1.0, 9, 9, 9], "channel": "a"}))
    assert "25.0% of the portfolio" in new.findings[0].message


@pytest.mark.parametrize("model", BY_POLICY[1:])
def test_incidences_are_right_under_heavy_exits_and_never_sum_past_one(model):
    years, profile = np.array([1, 3, 40]), pd.DataFrame({"channel": ["b"]})
    lapse, rest = (
        fit(model, "heavy_exits").incidence(profile, years, c)[0] for c in ("lapse", "competing")
    )
    assert lapse == pytest.approx(0.42 / 0.87 * -np.expm1(-0.87 * years), rel=0.05)
    assert 0.999 < (lapse + rest)[-1] <= 1 + 1e-12


@pytest.mark.parametrize("policies", [200, 2000])
@pytest.mark.parametrize("years", [1, 5])
def test_time_varyings_forecast_is_the_mean_of_its_policies(policies, years):
    data = Kind(force=(0.15,), effect=(1, 2), death=(0.02, 0.1), ageing=0.05).book(policies).read()
    fitted = member("time_varying", data).fit(data)
    each = fitted.policy_probabilities(data.in_force(), years)
    assert fitted.forecast(horizon=years, draws=1000).mean == pytest.approx(each.mean(), rel=0.003)


@pytest.mark.parametrize("model", BY_POLICY)
def test_a_level_that_the_fit_never_saw_takes_the_average_effect(model):
    data = Kind(effect=(1, 3)).book().read()
    fitted, new = member(model, data).fit(data), pd.DataFrame({"duration": [0.5], "channel": "web"})
    census = data.census()
    average = (census["status"] == "lapse").sum() / census["duration"].sum()
    forecast = fitted.forecast(portfolio=new, draws=1000)
    assert -np.log1p(-forecast.mean) == pytest.approx(average, rel=0.1)
    assert "unseen_level" in codes(forecast)


@pytest.mark.slow
def test_a_model_stays_ranked_when_a_category_appears_after_an_origin():
    data = Kind(b_since=2022).book(2000).read()
    [glm] = lapsekit.validation.compare(data, ["glm"]).summary()["models"]
    assert glm["backtest"]["crps"] > 0
    assert "unseen_level" in {finding["code"] for finding in glm["findings"]}


def test_a_category_that_repeats_another_is_left_out_of_the_forecast():
    table = Kind().book(2000).table
    data = lapsekit.read(table.assign(copy=table["channel"]), study_end="2024-12-31")
    assert member("glm", data).fit(data).forecast().mean == pytest.approx(0.077, rel=0.1)
