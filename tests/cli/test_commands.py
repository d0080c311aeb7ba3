from pathlib import Path

import pytest

US = ("--duration-unit", "quarters", "--study-end", "2008-12-31")


def test_compare_on_the_us_file(cli, shared):
    result = cli(
        "compare", shared("us_whole_life.csv"), *US, "--train-end", "2004-12-31", "--json"
    ).json
    assert {"glm", "fine_gray", "copycat"} <= {model["name"] for model in result["models"]}
    crps = [model["backtest"]["crps"] for model in result["models"]]
    assert crps == sorted(crps)
    assert result["recommended"] == result["models"][0]["name"]
    for model in result["models"] + result["baselines"]:
        assert 0.02 < model["mean"] < model["var"] <= model["tvar"] <= 1
        assert "DJIA" not in model["parameters"]
    assert {"code": "leak", "column": "DJIA"}.items() <= next(
        f for f in result["data"]["findings"] if f["column"] == "DJIA"
    ).items()
    assert "DJIA" in Path(result["report"]).read_text()


def test_compare_on_the_annuities_prints_a_table(cli, shared):
    ran = cli("compare", shared("annuity_census.csv"), "--study-end", "2019-12-31")
    assert all(word in ran.out for word in ("glm", "fine_gray", "copycat", "last_year", "Report:"))
    assert "Fitting" in ran.err


def test_demo_says_that_it_is_synthetic(cli):
    assert "synthetic" in cli("demo").out
    assert "synthetic" in Path("lapsekit-demo.html").read_text()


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
