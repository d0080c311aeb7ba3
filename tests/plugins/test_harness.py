"""Everything that ships passes the harness, and has a snapshot and an outside reference."""

import pytest

import lapsekit
from lapsekit.validation import check_model

pytestmark = pytest.mark.slow

FOUND = lapsekit.installed()


def ours(catalogue):
    return [name for name, plugin in catalogue.plugin_of.items() if plugin.package == "lapsekit"]


@pytest.mark.parametrize("name", ours(FOUND.models))
def test_a_model_passes(name):
    found = check_model(FOUND.models[name])
    passed = {check.kind for check in found.checks if check.status == "passed"}
    assert {"property", "truth", "reference", "golden"} <= passed
    assert [own.kind for own in found.scorecard if not (own.claimed or own.reason)] == []


def test_the_risk_measures_and_scenario_rules_pass():
    for catalogue in (FOUND.risk_measures, FOUND.scenarios):
        assert all(check_model(catalogue[name]).passed for name in ours(catalogue))
    for measure in (lapsekit.VaR, lapsekit.TVaR, lapsekit.EconomicCapital):
        assert check_model(measure(tail="lower", level=0.9)).passed


def test_macro_glm_holds_the_chance_of_a_book_that_has_shrunk():
    assert check_model(
        FOUND.models["macro_glm"], profile="thorough", seed=3, only=["truth_run_off"]
    ).passed
