from pathlib import Path

import pytest


@pytest.mark.slow
def test_fit_then_forecast(cli, census_file):
    fitted = cli("fit", "glm", census_file, "--name", "m", "--set", "formula=smoker", "--json").json
    assert (fitted["name"], fitted["version"]) == ("m", 1)
    assert fitted["parameters"]["smoker[yes]"]["se"] > 0
    one, two = (cli("forecast", "m@1", "--horizon", years, "--json").json for years in (1, 2))
    assert one["mean"] < two["mean"] < 2 * one["mean"]
    assert "best estimate" in cli("forecast", "m@latest").out


def test_forecast_from_given_parameters(cli):
    given = ("--set", "p=0.0808", "--set", "p0=0.5", "--policies", 17_657)
    result = cli("forecast", "copycat", *given, "--json").json
    assert (result["level"], result["count"]["var"]) == (0.995, 9644)
    assert not Path(".lapsekit").exists()


def test_inspect_and_plugins(cli, census_file):
    found = cli("inspect", census_file, "--json").json
    assert found["in_force"] + sum(found["exits"].values()) == found["rows"] == 3000
    assert "issue_age" in cli("inspect", census_file).out
    assert "dependence = independent" in cli("plugins").out


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["compare", "absent.csv"], "absent.csv"),
        (["compare", "FILE", "--model", "gml"], "There is no model 'gml'"),
        (["compare", "FILE", "--study-end", "yesterday"], "YYYY-MM-DD"),
        (["compare", "FILE", "--out", "no/where.html"], "does not exist"),
        (["compare", "FILE", "--out", "FILE"], "is an input"),
        (["compare", "FILE", "--column", "status"], "no '='"),
        (["fit", "glm", "FILE", "--set", "formula=colour"], "no covariate 'colour'"),
        (["fit", "copycat", "FILE", "--set", "p0=2"], "'p0'"),
        (["forecast", "glm"], "has to be fitted"),
        (["forecast", "glm@1"], "no workspace"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(cli, census_file, arguments, cause):
    ran = cli(*(census_file if a == "FILE" else a for a in arguments), status=2)
    assert cause in ran.err
    assert not list(Path().iterdir())


def test_inspect_lists_the_market_series(cli, census_file, tmp_path):
    (tmp_path / "market.csv").write_text(
        "date,index\n2019-12-31,100\n2020-12-31,104\n2021-12-31,\n"
    )
    shown = cli("inspect", census_file, "--market", "market.csv").out
    assert "Market series index: 2019-12-31 to 2020-12-31, last 104" in shown
