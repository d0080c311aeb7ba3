"""The tail and herd models on top of a level: on real insurers, and on their papers' own crises."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lapsekit
from lapsekit.extension.members import member
from lapsekit.validation import compare

from making import series

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
CRISES = ["pot", "dynamic_pot", "copycat", "hawkes"]


@pytest.mark.slow
def test_the_one_in_200_year_holds_on_korean_insurers(shared):
    study = runpy.run_path(EXAMPLES / "korea_backtest.py")
    years = list(study["company_years"](shared("korea_insurers_quarterly.csv")))
    models = ["level", "pot", "copycat", "hawkes"]
    rows = pd.DataFrame([row for year in years for row in study["scores"](year, models)])
    by_model = rows.groupby("model")
    assert len(years) == 185
    assert by_model["coverage"].mean().between(0.8, 0.97).all()
    assert by_model["breaches"].sum().max() <= 3
    assert (crps := by_model["crps"].mean()).max() < 1.1 * crps["level"] < 0.0115


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind", ["large herd", "rare peaks", "waves in a large book", "waves after rate rises"]
)
def test_a_crisis_layer_has_a_better_tail_than_the_level_alone(kind):
    study = runpy.run_path(EXAMPLES / "crisis_study.py")
    losses = pd.DataFrame([study["losses"](kind, seed) for seed in range(20)]).dropna()
    assert losses["its paper's model"].mean() < losses["level"].mean()


@pytest.mark.slow
@pytest.mark.parametrize("model", CRISES)
def test_drift_is_counted_once(model):
    """The level walks by 4% a quarter, so next year's mean has a known spread around the last."""
    spreads = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        data = series(rng.binomial(10**6, 0.02 * np.exp(rng.normal(0, 0.04, 48).cumsum())), 10**6)
        law = (
            member(model, data, {"resamples": 0} if "dynamic" in model else {})
            .fit(data)
            .forecast(draws=5000)
            .distribution
        )
        spreads.append(np.log(law.quantile(0.75) / law.quantile(0.25)) / 1.349)
    assert np.mean(spreads) == pytest.approx(0.04 * np.sqrt(30) / 4, rel=0.3)


@pytest.mark.parametrize("model", ["pot", "copycat"])
def test_past_crises_do_not_widen_the_ordinary_years(model):
    calm = np.random.default_rng(0).binomial(100_000, 0.025, 48)
    laws = [
        member(model, data).fit(data).forecast(draws=20_000).distribution
        for data in (
            series(calm + crisis * (np.arange(48) % 12 == 5), 100_000) for crisis in (0, 10_000)
        )
    ]
    lower_halves = [law.quantile(0.5) - law.quantile(0.1) for law in laws]
    assert lower_halves[1] < 2 * lower_halves[0]
    assert laws[1].quantile(0.5) == pytest.approx(laws[0].quantile(0.5), rel=0.03)
    assert laws[1].quantile(0.995) > laws[0].quantile(0.5) + 0.09


@pytest.mark.slow
@pytest.mark.parametrize("model", CRISES)
def test_the_default_holds_all_uncertainty_and_the_papers_law_stays(model, synthetic):
    own, paper = (
        member(model, synthetic, {"layers": choice}).fit(synthetic).forecast()
        for choice in ("all", "paper")
    )
    assert own.uncertainty == ("process", "parameter", "common_shock")
    assert "parameter" not in paper.uncertainty
    assert own.mean == pytest.approx(paper.mean, rel=0.08)
    assert (own.prior_share > 0, paper.prior_share) == (True, None)
    if model in ("copycat", "hawkes"):
        assert paper.summary()["var_monte_carlo_error"] == 0


def test_pot_finds_the_frequency_and_the_size_of_peaks():
    rng = np.random.default_rng(0)
    excess = 1.2 * (rng.random(600) ** -0.25 - 1) / 0.25 * (rng.random(600) < 0.1)
    periods = pd.period_range("1870", periods=600, freq="Q").astype(str)
    lapses = rng.binomial(100_000, 1 - 0.99 ** (1 + excess))
    data = lapsekit.read(pd.DataFrame({"period": periods, "exposure": 100_000, "lapses": lapses}))
    found = member("pot", data).fit(data).parameters
    for name, truth in {"rho": 0.1, "beta": 1.2, "xi": 0.25}.items():
        assert abs(found[name].estimate - truth) < 3 * found[name].se


@pytest.mark.slow
def test_every_crisis_model_is_backtested_on_a_small_young_restless_book():
    census = lapsekit.synthetic_census(2500, years=6, swings=2.5)
    result = compare(lapsekit.read(census, study_end="2024-12-31"), CRISES[:3])
    assert [len(entry.backtest.outcomes) for entry in result.models] == [4, 4, 4]


def test_a_book_too_small_for_a_level_says_that_its_tail_is_the_papers():
    fitted = member("copycat", data := series([1, 0, 2, 1, 0, 1] * 3, 60)).fit(data)
    assert "no_level" in {finding.code for finding in fitted.findings}


@pytest.mark.parametrize("rates", [[0.08] * 10 + [0.3] + [0.08] * 3, [0.08] * 10 + [0.16] * 4])
@pytest.mark.parametrize("model", ["pot", "hawkes"])
def test_a_past_crisis_or_jump_leaves_the_best_estimate_near_the_level(model, rates):
    data = series(np.round(100_000 * np.array(rates)), 100_000, "Y")
    fitted = member(model, data).fit(data)
    assert fitted.forecast(draws=5000).distribution.quantile(0.5) == pytest.approx(
        rates[-1], rel=0.05
    )


def test_hawkes_counted_by_year_keeps_the_seasons_apart():
    data = series([1000, 1000, 1000, 5000] * 10, 100_000)
    forecast = member("hawkes", data, {"resolution": "year"}).fit(data).forecast(draws=5000)
    assert forecast.mean == pytest.approx(1 - 0.99**3 * 0.95, rel=0.03)


def test_a_hit_just_before_a_period_ends_is_no_tip_of_a_huge_wave():
    days = pd.date_range("1999-12-31", "2011-12-31")
    market = pd.DataFrame(
        {
            "date": days,
            "rate": 2
            * 1.2 ** np.searchsorted(pd.to_datetime(["2003-03-30", "2007-06-29"]), days, "right"),
        }
    )
    lapses = np.random.default_rng(0).binomial(20_000, 0.025, 48) + 800 * np.isin(
        np.arange(48), [12, 29]
    )
    data = series(lapses, 20_000, market=market)
    assert member("contagion", data).fit(data).forecast(draws=5000).mean < 0.16
