"""The prior for the level: what a panel teaches, and that no backtest sees its later years."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

import lapsekit
from lapsekit.plugins.level.model import Level
from lapsekit.projection.prior import industry_prior
from lapsekit.projection.state_space import MOVES

from making import series, wandering_panel

DRIFTS = np.array([*MOVES["drift"]]).ravel()


@pytest.mark.slow
def test_the_industry_prior_is_what_the_korean_panel_gives(shared):
    found = Level().fit(lapsekit.read(shared("korea_insurers_quarterly.csv"))).prior
    assert [own.until for own in found.vintages] == [own.until for own in industry_prior().vintages]
    for now, shipped in zip(found.vintages, industry_prior().vintages, strict=True):
        for move in MOVES:
            assert now.weights[move] == pytest.approx(shipped.weights[move], abs=2e-5)


@pytest.mark.slow
@pytest.mark.parametrize("drift", [0.04, 0.3])
def test_a_panel_shows_how_far_its_companies_drift(drift):
    prior = Level().fit(lapsekit.read(wandering_panel(drift, frequency="Q"))).prior
    assert DRIFTS[np.argmax(prior.vintages[-1].weights["drift"])] == drift


@pytest.mark.slow
def test_a_vintage_holds_no_later_year():
    table = wandering_panel(0.08, frequency="Q")
    later = table["period"] > "2007Q4"
    wild = table.assign(
        rate=table["rate"].where(~later, table["rate"].sample(frac=1, random_state=0).to_numpy())
    )
    calm, changed = (Level().fit(lapsekit.read(own)).prior for own in (table, wild))
    early = Level().fit(lapsekit.read(table[~later])).prior
    assert calm.as_of(date(2008, 6, 30)) == changed.as_of(date(2008, 6, 30)) == early.vintages[-1]
    assert calm.vintages[-1] != changed.vintages[-1]
    assert calm.as_of(date(1999, 12, 31)) is None


@pytest.mark.slow
def test_a_registered_prior_moves_a_short_books_tail_and_is_in_its_record(cli):
    periods = pd.period_range("2014", periods=4, freq="Q").astype(str)
    book = pd.DataFrame({"period": periods, "exposure": 20_000, "lapses": [380, 420, 400, 450]})
    book.to_csv("book.csv", index=False)
    tails = []
    for name, drift in [("calm", 0.01), ("wild", 0.3)]:
        wandering_panel(drift, frequency="Q").to_csv("panel.csv", index=False)
        cli("fit", "level", "panel.csv", "--name", name)
        cli("fit", "level", "book.csv", "--prior", f"{name}@1")
        tails.append(cli("forecast", "level@latest", "--json").json["var"])
    assert tails[1] > 1.15 * tails[0]
    assert cli("reproduce", "level@1", "--json").json["reproduced"]
    assert "A prior takes" in cli("fit", "glm", "book.csv", "--prior", "level@1", status=2).err


def test_the_priors_share_falls_as_the_history_grows():
    rng = np.random.default_rng(0)
    lapses = 2500 * np.exp(rng.normal(0, 0.075, 48).cumsum())
    short, long = (Level().fit(series(lapses[:n].round(), 100_000)).forecast() for n in (3, 48))
    assert short.prior_share > 2 * long.prior_share > 0
