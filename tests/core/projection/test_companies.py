"""A panel, forecast and scored company by company."""

import numpy as np
import pandas as pd
import pytest

import lapsekit
from lapsekit.extension.members import member
from lapsekit.validation import compare

from making import wandering_panel


@pytest.fixture(scope="module")
def panel():
    return lapsekit.read(wandering_panel(0.08))


@pytest.mark.slow
@pytest.mark.parametrize("model", ["level", "pot", "dynamic_pot", "last_year"])
def test_each_company_is_forecast_from_its_own_history(model, panel):
    fitted = member(model, panel).fit(panel)
    last = panel.panel().groupby("company", observed=True)["rate"].last()
    for company in (last.idxmin(), last.idxmax()):
        forecast = fitted.forecast(company=company, draws=10_000)
        assert forecast.mean == pytest.approx(last[company], rel=0.12)
        assert forecast.mean < forecast.var() < 2 * forecast.mean
    with pytest.raises(lapsekit.InputError, match="There is no level 'c99'"):
        fitted.forecast(company="c99")


def test_last_year_on_paper():
    """Each company's force doubled or halved, so either may come next, scaled to a mean of 1."""
    forces = {"a": [0.1, 0.2], "b": [0.4, 0.2]}
    rows = [(c, 2020 + k, -np.expm1(-f)) for c, own in forces.items() for k, f in enumerate(own)]
    data = lapsekit.read(pd.DataFrame(rows, columns=["company", "period", "rate"]))
    law = member("last_year", data).fit(data).forecast(company="a").distribution
    assert -np.log1p(-law.values[[0, -1]]) == pytest.approx(
        0.2 * np.array([0.5, 2]) / 1.25, rel=0.01
    )


def test_companies_that_return_to_the_middle_are_drawn_there():
    wandering, returning = (
        member("level", data).fit(data).parameters["to_the_middle"].estimate
        for data in (lapsekit.read(wandering_panel(0.15, kept)) for kept in (1, 0.7))
    )
    assert returning < -0.1 < wandering


def test_dynamic_pot_takes_the_lagged_rate_unless_it_is_the_papers(panel):
    layered, paper = (
        member("dynamic_pot", panel, {"layers": layers, "resamples": 0}).fit(panel)
        for layers in ("all", "paper")
    )
    assert (
        layered.parameters["rho lagged_rate"].estimate > 0
        if layered.predictors["rho"].knots
        else layered.parameters["nu lagged_rate"].estimate > 0
    )
    assert not any("lagged_rate" in name for name in paper.parameters)


@pytest.mark.slow
def test_the_command_line_takes_a_company(cli):
    wandering_panel(0.08).to_csv("panel.csv", index=False)
    cli("fit", "level", "panel.csv")
    one = cli("forecast", "level@1", "--company", "c3", "--json").json
    each = cli("forecast", "level@1", "--by", "company", "--json").json["segments"]
    assert [own["mean"] for own in each if own["value"] == "c3"] == [one["mean"]]


@pytest.mark.slow
def test_the_korean_insurers(shared):
    data = lapsekit.read(shared("korea_insurers_yearly.csv"))
    scores = compare(data, ["pot"], train_end="2007-12-31").table()
    assert scores.loc["last_year", "crps"] == pytest.approx(0.0106, abs=0.0002)
    assert scores.loc["pot", "crps"] <= 0.01
    assert scores.loc["pot", "quantile_loss"] < 0.00058


@pytest.mark.parametrize("year", ["2005", "2013"])
def test_a_year_without_lapses_is_left_out_with_a_warning(year, panel):
    table = wandering_panel(0.08)
    table.loc[(table["company"] == "c0") & (table["period"] == year), "rate"] = 0
    whole, gapped = (
        member("level", data).fit(data).forecast(company="c0")
        for data in (panel, lapsekit.read(table))
    )
    assert gapped.mean == pytest.approx(whole.mean, rel=0.15)
    assert gapped.var() < 1.3 * whole.var()
    assert [finding.code for finding in gapped.findings] == ["periods_not_reported"]


@pytest.mark.slow
def test_a_small_company_keeps_its_own_rate_and_its_own_chance():
    table = wandering_panel(0.04, frequency="Q").assign(exposure=5000)
    table["lapses"] = (5000 * table.pop("rate")).round()
    table.loc[table["company"] == "c0", ["exposure", "lapses"]] = [80, 8]
    fitted = member("level", data := lapsekit.read(table)).fit(data)
    own, larger = (fitted.forecast(company="c0", policies=size) for size in (None, 10**6))
    assert (own.mean, own.policies) == (pytest.approx(1 - 0.9**4, rel=0.05), 80)
    assert own.distribution.sd > 1.5 * larger.distribution.sd
