from pathlib import Path

import pandas as pd
import pytest

import lapsekit

from making import write_capital_tables

TABLES = ("--curve", "curve.csv", "--mortality", "mortality.csv")


@pytest.fixture(autouse=True)
def _tables(_own_folder):
    write_capital_tables()


def test_a_models_shocks_say_what_size_they_are_for(cli, synthetic):
    forecast = lapsekit.fit("glm", synthetic).forecast(policies=2000)
    command = ("scr", "points.csv", *TABLES, "--lapse", "glm@1")
    whole = cli(*command, "--json", "--own-funds", 1e12).json
    assert whole["internal"]["policies"] == 2000
    assert "few_policies" not in str(whole["findings"])
    funds = whole["reverse_stress"]["largest_loss"] * forecast.implied_mass_lapse(0.9)
    chance = cli(*command, "--json", "--own-funds", funds).json["reverse_stress"]["probability"]
    assert chance == pytest.approx(0.1, abs=0.01)  # the law of a count moves in steps
    assert f"probability of {chance:.2%}" in cli(*command, "--own-funds", funds).out

    pd.read_csv("points.csv").drop(columns="count").to_csv("points.csv", index=False)
    shown = " ".join(cli(*command).out.split())
    assert "for 40 policies" in shown
    assert "give its count" in shown


def test_flags_override_the_study_file(cli):
    Path("study.toml").write_text(
        '[capital]\ncurve = "curve.csv"\nmortality = "mortality.csv"\nlapse = "lapses.csv"\n'
        "basis = { expense = 60, inflation = 0.02 }"
    )
    command = ("scr", "points.csv", "--set", "expense=30", "--json")
    typed = cli(*command, *TABLES, "--lapse", "lapses.csv", "--set", "inflation=0.02").json
    assert cli(*command, "--config", "study.toml").json["provisions"] == typed["provisions"]
    assert (
        "is an input" in cli(*command, "--config", "study.toml", "--out", "curve.csv", status=2).err
    )


def test_a_comparison_takes_the_advice_that_it_gives(cli, census_file, monkeypatch):
    command = ("compare", census_file, "--model", "glm", "--points", "points.csv", *TABLES)
    pd.read_csv("mortality.csv").rename(columns={"q": "best"}).to_csv("mortality.csv", index=False)
    named = (*command, "--column", "mortality.q=best")
    points = Path("points.csv").read_text()
    Path("points.csv").write_text(points.replace("endowment", "K1"))
    with monkeypatch.context() as patch:
        patch.delattr("lapsekit.validation.comparison.run.fits")  # it must stop before any fit
        assert "--column mortality.q=HEADER" in cli(*command, status=2).err
        assert "[capital] table" in " ".join(cli(*named, status=2).err.split())

    Path("study.toml").write_text('[capital.products]\nK1 = "endowment"')
    Path("long.toml").write_text("horizon = 2")
    shown = cli(*named, "--config", "study.toml", "--scenario", "long.toml").out
    assert "Under long.toml, over 2 years" in shown
    assert "shocks for 2,000 policies" in " ".join(shown.split())
    assert "long.toml, over 2 years" in Path("lapsekit-report.html").read_text()
