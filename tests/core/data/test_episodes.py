"""Covariates that change over time reach the models as they were known."""

import numpy as np
import pandas as pd
import pytest

import lapsekit
from lapsekit.validation.comparison.folds import fold_at

import extracts

ROWS = pd.DataFrame(
    [
        ("A", "2019-12-31", None, "in force", 100, "low"),
        ("A", "2020-12-31", None, "in force", 150, "low"),
        ("A", "2021-12-31", "2021-03-31", "lapse", 0, "gone"),
        ("B", "2019-12-31", None, "in force", 70, "low"),
        ("B", "2020-12-31", None, "in force", 70, "low"),
        ("B", "2021-12-31", None, "in force", 90, "high"),
    ],
    columns=["policy_id", "snapshot_date", "exit_date", "status", "amount", "band"],
).assign(issue_date="2019-07-01")


def test_a_case_worked_on_paper():
    data = lapsekit.read(ROWS)
    episodes = data.census()[["policy_id", "entry_date", "end_date", "status", "amount"]]
    assert episodes.astype(str).to_numpy().tolist() == [
        ["A", "2019-07-01", "2020-12-31", "in_force", "100.0"],
        ["A", "2021-01-01", "2021-03-31", "lapse", "150.0"],
        ["B", "2019-07-01", "2021-12-31", "in_force", "70.0"],
    ]
    assert data.summary()["in_force"] == 1
    assert data.in_force()[["amount", "band"]].to_numpy().tolist() == [[90, "high"]]
    assert data.as_of("2020-12-31").in_force()["amount"].tolist() == [150, 70]
    assert data.as_of("2020-12-30").in_force()["amount"].tolist() == [100, 70]


def test_a_backtest_follows_each_policy_past_its_changes():
    table = extracts.in_arrears(3000, seed=0)[0]
    origin = pd.Timestamp("2019-06-30").date()
    changing, fixed = (
        fold_at(lapsekit.read(own), origin, 12).targets[0]
        for own in (table, table.drop(columns="arrears"))
    )
    assert (len(changing.portfolio), changing.share) == (len(fixed.portfolio), fixed.share)


def test_exposure_is_the_same_in_episodes():
    table = extracts.in_arrears(3000, seed=0)[0]
    changing, fixed = (lapsekit.read(own) for own in (table, table.drop(columns="arrears")))
    for basis in ("quarter", "policy_year"):
        pd.testing.assert_frame_equal(changing.cells(basis), fixed.cells(basis))


@pytest.fixture(scope="module")
def arrears():
    table, truth = extracts.in_arrears(12_000, seed=1)
    return lapsekit.read(table), truth


@pytest.mark.slow
@pytest.mark.parametrize("model", ["glm", "cause_specific", "fine_gray", "time_varying"])
def test_a_model_finds_the_effect_of_last_years_state(arrears, model):
    data, truth = arrears
    fitted = lapsekit.installed().models[model]().fit(data)
    assert fitted.forecast().mean == pytest.approx(truth, rel=0.05)
    by_state = {state: own.mean for state, own in fitted.forecast_by("arrears").items()}
    assert by_state == pytest.approx({"no": -np.expm1(-0.06), "yes": -np.expm1(-0.24)}, rel=0.1)


def test_a_value_that_is_overwritten_at_exit_does_not_leak():
    table = extracts.snapshots(extracts.book(3000))
    fund = np.random.default_rng(0).uniform(1, 9, len(table))
    data = lapsekit.read(table.assign(fund=np.where(table["status"] == "in force", fund, 0)))
    assert "fund" in data.covariates
    assert data.census()["fund"].min() >= 1


def test_a_movement_changes_a_covariate_from_the_next_day():
    rows = [
        ("A", "2020-01-01", "issue", "m"),
        ("A", "2020-06-30", "change", "y"),
        ("A", "2021-01-31", "lapse", ""),
    ]
    data = lapsekit.read(pd.DataFrame(rows, columns=["policy_id", "date", "event", "pays"]))
    found = data.including(["pays"]).census()[["end_date", "pays"]].astype(str)
    assert found.to_numpy().tolist() == [["2020-06-30", "m"], ["2021-01-31", "y"]]
