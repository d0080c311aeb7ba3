"""Synthetic books whose exits come in rhythms that are easy to misread."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import lapsekit
from lapsekit.extension.members import member

from books import END, KINDS, Kind, anniversary, assert_right, lapsed_within

BY_POLICY = ["glm", "cause_specific", "fine_gray"]

AWKWARD = {
    "premiums_end": Kind(
        issued=(2005, 2024), force=(0.01,), shocks=dict.fromkeys(range(1, 10), 0.1)
    ),
    "lapses_end": Kind(issued=(2005, 2020), force=(0.1,) * 10 + (0,)),
    "new_year_issues_in_the_ended_year": Kind(
        force=(0.02,),
        yearly=0.12,
        issued_on_new_year=True,
        settings={"anniversary_exit": "ended_year"},
    ),
    "shock_in_one_channel": Kind(
        issued=(2008, 2024), force=(0.05,), yearly=0.05, shocks={10: 0.6}, shock_effect=(0.1, 1)
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("model", BY_POLICY)
@pytest.mark.parametrize("kind", AWKWARD)
def test_the_best_estimate_is_right_in_each_channel(kind, model):
    book = AWKWARD[kind].book()
    data, future = book.read(), book.future()
    fitted = member(model, data).fit(data)
    for years in (1, 5):
        truth = lapsed_within(future, years).groupby(future["channel"]).mean()
        for channel, part in fitted.forecast_by("channel", horizon=years, draws=1000).items():
            assert_right(part, truth[channel])


@pytest.mark.slow
@pytest.mark.parametrize("model", BY_POLICY)
@pytest.mark.parametrize("premiums_a_year", [2, 4])
def test_lapses_on_the_due_dates_of_instalments(premiums_a_year, model):
    rng, each = np.random.default_rng(0), 0.04
    issue = np.datetime64("2015-01-01") + rng.integers(0, 3650, 20_000)
    months = 12 // premiums_a_year * rng.geometric(each, len(issue))
    lapse = anniversary(issue, 0, months)
    table = pd.DataFrame(
        {
            "issue_date": issue,
            "exit_date": pd.Series(lapse).where(lapse <= END),
            "status": np.where(lapse <= END, "lapse", "in_force"),
        }
    )
    data = lapsekit.read(table, study_end=str(END))
    fitted = member(model, data).fit(data)
    for years in (1, 5):
        truth = 1 - (1 - each) ** (premiums_a_year * years)
        assert_right(fitted.forecast(horizon=years, draws=1000), truth)


@pytest.mark.slow
@pytest.mark.parametrize("model", BY_POLICY)
@pytest.mark.parametrize("whole", [np.floor, np.ceil])
def test_durations_in_whole_years(whole, model):
    book = Kind(force=(0.1,)).book()
    table = book.table
    days = (table["exit_date"].fillna(pd.Timestamp(END)) - table["issue_date"]).dt.days
    table = table.drop(columns="exit_date").assign(duration=whole(days / 365.25))
    data = lapsekit.read(table, study_end=str(END), duration_unit="years")
    fitted = member(model, data).fit(data)
    assert fitted.lapse_table()["rate"].between(0.085, 0.105).all()
    for years in (1, 5):
        assert_right(fitted.forecast(horizon=years, draws=1000), 1 - np.exp(-0.1 * years))


def test_a_run_on_a_book_issued_on_one_day_is_no_anniversary():
    table = Kind(issued=(2020, 2020), issued_on_new_year=True).book().table
    on_the_day = np.datetime64("2022-06-10")
    runs = ~(table["exit_date"] <= on_the_day) & (table.index % 5 == 0)
    table.loc[runs, ["exit_date", "status"]] = [on_the_day, "lapse"]
    data = lapsekit.read(table, study_end=str(END))
    assert "point_masses" not in {f.code for f in member("glm", data).fit(data).findings}


def test_a_review_by_policy_year_counts_the_lapses_at_masses_once():
    data = replace(KINDS["annual_by_channel"], force=(0.02,)).book(5000).read()
    fitted = member("glm", data, {"review": "policy_year,channel"}).fit(data)
    for column in ("policy_year", "channel"):
        rows = fitted.tables[f"actual against expected by {column}"]
        assert sum(row["actual"] for row in rows) == (data.census()["status"] == "lapse").sum()
