"""What a committee reads: the verdict, scenarios, capital, champions and monitoring."""

import pandas as pd
import pytest

import lapsekit
from lapsekit.validation import compare, monitor

from governing import adopt, approved
from making import series, write_capital_tables

pytestmark = pytest.mark.slow


def test_it_says_so_when_nothing_beats_last_years_rate():
    result = compare(series([400] * 8 + [200] * 24), ["glm"])
    assert result.recommended == "glm"
    assert "no model beat last year's rate" in " ".join(result.verdict)
    assert "cannot confirm a 99.5% quantile" in " ".join(result.verdict)


def test_scenarios_capital_and_excel(cli, census_file, tmp_path):
    write_capital_tables()
    (tmp_path / "run.toml").write_text("mass_lapse = 0.2")
    tables = ("--curve", "curve.csv", "--mortality", "mortality.csv", "--lapse", "lapses.csv")
    options = ("--scenario", "run.toml", "--points", "points.csv", "--excel", "t.xlsx", "--json")
    result = cli("compare", census_file, "--model", "glm", *tables, *options).json
    [glm], shown = result["models"], {row["scenario"]: row for row in result["scenarios"]}
    assert shown["run.toml"]["mean"] == pytest.approx(0.2 + 0.8 * glm["mean"])
    assert 1.4 * glm["mean"] < shown["force of lapse +50%"]["mean"] < 1.5 * glm["mean"]
    assert result["sensitivities"][0]["change"] == "common_shock = False"

    cli("fit", "glm", census_file)
    alone = cli("scr", "points.csv", *tables, "--lapse", "glm@1", "--json").json
    standard, own = result["capital"]["rows"]
    assert standard["scr"] == alone["scr"] > own["scr"] == alone["internal"]["scr"] > 0
    book = pd.read_excel("t.xlsx", sheet_name=None)
    assert book["ranking"]["mean"][0] == pytest.approx(glm["mean"])
    assert book["capital"]["scr"].tolist() == pytest.approx([standard["scr"], own["scr"]])


def test_a_challenger_is_held_against_the_champion():
    approved()
    result = compare(series([200] * 16 + [300] * 16), ["m@champion", "level"])
    challenger, champion = result.models
    assert (challenger.name, champion.version) == ("level", "m@1")
    assert champion.forecast.rates[0] == pytest.approx(0.02)
    assert "the champion m@champion" in " ".join(result.verdict)


def test_a_champion_is_monitored_against_the_policy(cli):
    approved()
    assert monitor("m@champion", series([200] * 16 + [205] * 6))["passed"]
    found = monitor("m@champion", series([200] * 16 + [300] * 6))
    assert found["backtest"]["actual_to_expected"] == pytest.approx(1.5)
    assert {each["name"]: each["value"] for each in found["limits"] if not each["met"]} == {
        "max_deviation": pytest.approx(0.5),
        "max_var_breaches": 6,
    }
    periods = pd.period_range("2000", periods=22, freq="Q").astype(str)
    pd.DataFrame({"period": periods, "exposure": 10_000, "lapses": 100}).to_csv(
        "new.csv", index=False
    )
    assert "BREACHED" in cli("monitor", "m@champion", "new.csv", status=1).out
    with pytest.raises(lapsekit.Refused, match="second person"):
        adopt("max_deviation = 0.6\nmax_var_breaches = 6", "ann")
    adopt("max_deviation = 0.6\nmax_var_breaches = 6")
    cli("monitor", "m@champion", "new.csv")
    assert len(lapsekit.governance.log(kind="monitoring")) == 4
    with pytest.raises(lapsekit.InputError, match="was fitted up to 2003-12-31"):
        monitor("m@champion", series([200] * 16))


SKIPPED = {
    "us_whole_life.csv": (
        ["--duration-unit", "quarters", "--study-end", "2008-12-31"],
        {"macro_glm": "market", "contagion": "market"},
    ),
    "annuity_census.csv": (
        ["--study-end", "2019-12-31"],
        {"macro_glm": "market", "contagion": "market"},
    ),
    "soa_post_level_term.csv.gz": (
        [],
        {"macro_glm": "market", "contagion": "market"}
        | dict.fromkeys(["fine_gray", "cause_specific", "time_varying"], "a row for each policy"),
    ),
}


@pytest.mark.parametrize("file", SKIPPED)
def test_every_model_runs_on_public_data_or_is_skipped_for_a_true_reason(cli, shared, file):
    options, reasons = SKIPPED[file]
    result = cli("compare", shared(file), *options, "--json").json
    skipped = {each["name"]: each["reason"] for each in result["skipped"]}
    assert skipped.keys() == reasons.keys()
    assert all(reasons[name] in skipped[name] for name in reasons)
    shown = {each["name"] for each in result["models"] + result["stresses"]}
    assert set(lapsekit.installed().models) - shown - set(skipped) == {"table"}  # none is given
    crps = [model["backtest"]["crps"] for model in result["models"]]
    assert crps == sorted(crps)
    assert result["recommended"] == result["models"][0]["name"]
    for model in result["models"] + result["baselines"]:
        assert 0 < model["mean"] < model["var"] <= model["tvar"] <= 1
        assert "DJIA" not in model["parameters"]
