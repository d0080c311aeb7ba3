"""Runs on record as stresses."""

import numpy as np
import pytest

import lapsekit
from lapsekit.contract.events import EVENTS
from lapsekit.validation import compare

from making import series, write_capital_tables


@pytest.fixture(scope="module")
def fitted():
    return lapsekit.installed().models["glm"]().fit(series([200] * 12))


@pytest.mark.parametrize(
    ("event", "years", "share"),
    [
        ("korea_1997", 0.25, 0.1171),
        ("korea_1998", 0.5, 0.203),
        ("korea_1998_worst", 0.5, 0.421),
        ("first_executive_1990", 1, 0.25),
        ("italy_2023", 1, 1.59 * (1 - 0.98**4)),
    ],
)
def test_over_its_own_span_an_event_gives_what_was_measured(event, years, share, fitted):
    assert fitted.forecast(event=event, horizon=years).mean == pytest.approx(share, abs=1e-4)


def test_sixteen_days_are_not_stretched_into_a_year(fitted):
    rest_of_the_year = 0.98 ** (4 * 349 / 365)
    expected = 1 - (1 - 1.1 / 15.5) * rest_of_the_year
    assert fitted.forecast(event="eurovita_2023").mean == pytest.approx(expected, abs=1e-6)


def test_an_event_milder_than_the_books_ordinary_year_adds_nothing():
    assert EVENTS["first_executive_1990"].mass_lapse(0.3) == 0


def test_an_event_on_the_command_line(cli):
    given = ["forecast", "standard_formula", "--set", "rate=0.1", "--event"]
    found = cli(*given, "first_executive_1990", "--json").json
    assert (found["mean"], found["findings"][0]["code"]) == (pytest.approx(0.25), "event")
    assert "korea_1998" in cli(*given, "korea", status=2).err

    write_capital_tables()
    tables = ["--curve", "curve.csv", "--mortality", "mortality.csv", "--lapse", "lapses.csv"]
    standard, stressed = (
        cli("scr", "points.csv", *tables, *more, "--json").json
        for more in ([], ["--event", "eurovita_2023"])
    )
    assert stressed.keys() == standard.keys()
    assert stressed["mass"] / standard["mass"] == pytest.approx(
        (1.1 / 15.5 - 0.002) / 0.4, rel=0.01
    )
    assert "this is no SCR" in stressed["rule"]


@pytest.mark.slow
def test_a_comparison_sets_the_events_beside_its_tails():
    result = compare(series(np.random.default_rng(0).binomial(10_000, 0.02, 40)), ["glm"])
    assert [event["name"] for event in result.summary()["events"]] == list(EVENTS)
    assert "of those 7 lie beyond every fitted tail" in " ".join(result.verdict)
