"""Regimes as files, and the life module. Every figure is worked on paper."""

import hashlib
import json

import numpy as np
import pandas as pd
import pandera.pandas as pa
import pytest

from lapsekit import InputError
from lapsekit.plugins.solvency.article_142 import Loss
from lapsekit.plugins.solvency.life_module import aggregate
from lapsekit.plugins.solvency.regimes import Regime
from lapsekit.plugins.solvency.settings import Shocks
from lapsekit.toolkit.reading import Layout, Role, Table

SOLVENCY, BERMUDA = Regime.named("solvency2"), Regime.named("bermuda")
EXTENDS = "extends = 'solvency2'\n"
ROLES = {"count": Role("amount"), "mass_category": Role("own")}


def points(categories=None):
    columns = {"count": [1, 2, 3]} | ({"mass_category": categories} if categories else {})
    layout = Layout("points", ROLES, [("count",)], pa.DataFrameSchema())
    return Table.read(pd.DataFrame(columns), layout)


@pytest.fixture
def own(tmp_path):
    def read(text):
        (tmp_path / "own.toml").write_text(f"format = 1\n{text}")
        return Regime.named(tmp_path / "own.toml")

    return read


@pytest.mark.parametrize("name", ["solvency2", "uk"])
def test_solvency_ii_and_the_uk_are_article_142(name):
    regime = Regime.named(name)
    assert Shocks(**regime.shocks) == Shocks()
    assert regime.mass_shares(points(), np.full(3, 0.5), None) is None
    with pytest.raises(InputError, match="'mass_category' cannot apply"):
        regime.mass_shares(points(), None, "A.R")


@pytest.mark.parametrize(
    ("name", "up", "down"), [("bermuda", 0.84, 0.36), ("bermuda_japan", 0.72, 0.48)]
)
def test_bermudas_fall_has_no_cap_and_its_mass_lapse_takes_a_year(name, up, down):
    shocks = Shocks(**Regime.named(name).shocks)
    assert [shocks.raised(0.6), shocks.lowered(0.6)] == pytest.approx([up, down])
    assert shocks.mass_timing == "next_year"


def test_bermudas_floors_are_those_of_table_13c():
    floors = [BERMUDA.mass_floors[f"{kind}.{holder}"] for holder in ("R", "NR") for kind in "ABCD"]
    assert floors == [0.2, 0.15, 0.1, 0.05, 0.6, 0.3, 0.2, 0.1]


def test_the_mass_lapse_is_three_times_the_rate_or_the_floor_and_below_one():
    shares = BERMUDA.mass_shares(points(["b.r", "A.R", "D.NR"]), np.array([0.04, 0.1, 0.5]), None)
    assert shares == pytest.approx([0.15, 0.3, 1])
    assert shares.max() < 1


def test_the_stated_category_is_for_rows_that_name_none():
    rates = np.zeros(3)
    assert list(BERMUDA.mass_shares(points(), rates, "A.NR")) == [0.6] * 3
    assert list(BERMUDA.mass_shares(points(["D.R", "", "C.R"]), rates, "A.NR")) == [0.05, 0.6, 0.1]


@pytest.mark.parametrize(
    ("categories", "stated", "message"),
    [
        (None, None, r"(?s)--set mass_category=NAME.*B\.R \(at least 15%\): retail term"),
        (None, "A", r"(?s)no mass_category 'A'.*A\.NR"),
        (["A.R", "E.R", "A.R"], None, r"'E\.R'.*one of A\.R, B\.R"),
        (["A.R", "", "A.R"], None, r"one of A\.R, B\.R"),
    ],
)
def test_no_category_is_guessed(categories, stated, message):
    with pytest.raises(InputError, match=message):
        BERMUDA.mass_shares(points(categories), np.zeros(3), stated)


def test_floors_without_base_rates_come_with_a_warning():
    table = points()
    assert list(BERMUDA.mass_shares(table, None, "B.R")) == [0.15] * 3
    assert ("mass_floor_only", "warning") in [(f.code, f.severity) for f in table.sheet.findings]


@pytest.mark.parametrize(
    ("rise", "rows"),
    [
        ([100, -30, -10], [100, -15, -5]),  # the mean of 100 and 60
        ([100, -300, -100], [100, -37.5, -12.5]),  # the mean of 100 and 0
        ([100, 20, 0], [100, 20, 0]),
    ],
)
def test_bermuda_averages_no_offset_and_full_offset(rise, rows):
    rise = np.array(rise, float)
    floored = Loss(np.maximum(rise, 0), np.maximum(rise, 0).sum())
    loss = BERMUDA.offset_gains(floored, rise)
    assert loss.rows == pytest.approx(rows)
    assert [loss.gross, loss.net] == pytest.approx([sum(rows)] * 2)
    assert SOLVENCY.offset_gains(floored, rise).gross == floored.gross


def test_a_users_file_changes_only_what_it_states_and_is_hashed(own, tmp_path):
    regime = own(EXTENDS + "[shocks]\nmass = 0.3")
    assert Shocks(**regime.shocks) == Shocks(mass=0.3)
    summary = json.loads(json.dumps(regime.summary()))
    assert (
        summary["file_sha256"] == hashlib.sha256((tmp_path / "own.toml").read_bytes()).hexdigest()
    )
    assert summary["correlations"] == SOLVENCY.summary()["correlations"]
    assert summary["title"] == "own.toml"


def test_a_users_file_can_move_one_floor(own):
    regime = own("extends = 'bermuda'\n[mass.categories]\n'A.R' = { floor = 0.25 }")
    assert regime.mass_floors == BERMUDA.mass_floors | {"A.R": 0.25}
    assert (regime.mass_multiple, regime.mass_offset) == (3, 0.5)
    assert regime.findings == BERMUDA.findings != []


def test_a_file_that_stands_alone_takes_nothing_from_solvency_ii(own):
    regime = own("[shocks]\nup = 0.3\ndown = 0.3\ndown_cap = 1\nmass = 0.25")
    assert regime.shocks["mass_group_pension"] == 0.25
    with pytest.raises(InputError, match=r"own\.toml has no \[correlations\]"):
        aggregate(1, {}, regime)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[shocks]\nup = 0.3", "Give down, down_cap, mass, or"),
        ("extends = 'solvency'", "Did you mean 'solvency2'"),
        (EXTENDS + "[shock]\nup = 1", "Did you mean 'shocks'"),
        (EXTENDS + "[shocks]\nmas = 0.3", r"\[shocks\].*Did you mean 'mass'"),
        (EXTENDS + "[shocks]\nmass = 40", "'mass' is 40"),
        (EXTENDS + "[mass]\nmultiple = 2", "needs floors"),
        (EXTENDS + "[mass.categories]\nretail = { floor = 20 }", "retail: Setting 'floor' is 20"),
        ("extends = 'bermuda'\n[shocks]\nmass = 0.3", "'mass' cannot apply"),
        ("extends = 'bermuda'\n[mass.categories]\n'a.r' = { floor = 0.3 }", "reads the same"),
        (EXTENDS + "[correlations]\nexpense = [1]", "no row 'lapse'"),
        (EXTENDS + "[correlations]\nlapse = [1]\nexpense = [0.5]", "Give 2: .* lapse, expense"),
        (EXTENDS + "[correlations]\nlapse = [1]\nexpense = [1, 0.5]", "diagonal"),
        (EXTENDS + "[correlations]\nlapse = [1]\nexpense = [50, 1]", "outside -1 to 1"),
        (EXTENDS + "[correlations]\nlapse = [1]\nexpense = [nan, 1]", "finite"),
        (EXTENDS + "[correlations]\nlapse = [1, 0]\nexpense = [0.5, 1]", "Make them equal"),
        (EXTENDS + "[correlations]\na = [1]\nb = [0.9, 1]\nlapse = [0.9, 0, 1]", "'lapse' contra"),
    ],
)
def test_a_mistake_names_the_file_and_the_key(own, text, message):
    with pytest.raises(InputError, match=rf"own\.toml: .*{message}"):
        own(text)


def test_an_unknown_regime_lists_the_known():
    with pytest.raises(InputError, match=r"Did you mean 'bermuda'.*solvency2, uk.*\.toml"):
        Regime.named("Bermuda")


def test_lapse_and_expense_aggregate_as_on_paper():
    """50^2 + 30^2 + 2 x 0.5 x 50 x 30 = 70^2, of which lapse has 50 x (50 + 0.5 x 30)."""
    life = aggregate(50, {"expense": 30}, SOLVENCY)
    assert [life["scr"], life["without_lapse"], life["marginal"]] == pytest.approx([70, 30, 40])
    assert [life["marginal_share"], life["euler_share"]] == pytest.approx([4 / 7, 3250 / 4900])
    assert life["missing"] == ["mortality", "longevity", "disability", "revision", "catastrophe"]
    assert (life["modules"]["lapse"], life["modules"]["revision"]) == (50, 0)


@pytest.mark.parametrize(
    ("regime", "others", "lapse", "square"),
    [
        # 1 to 7, squares 140. Rows against later ones: 3.25 + 7.5 + 12.75 + 17 + 23.75 = 64.25.
        (SOLVENCY, "mortality longevity disability - expense revision catastrophe", 4, 268.5),
        # 1 to 8, squares 204. Rows against earlier ones: 1.5 + 6.75 + 1 - 15 + 8.75 + 100 = 103.
        (
            BERMUDA,
            "mortality stop_loss rider morbidity longevity variable_annuity - expense",
            7,
            410,
        ),
    ],
)
def test_every_correlation_counts(regime, others, lapse, square):
    amounts = {name: k for k, name in enumerate(others.split(), 1) if name != "-"}
    assert aggregate(lapse, amounts, regime)["scr"] ** 2 == pytest.approx(square)


def test_a_users_matrix_may_be_whole_and_singular(own):
    regime = own(EXTENDS + "[correlations]\nlapse = [1, 1]\nother = [1, 1]")
    assert aggregate(3, {"other": 4}, regime)["scr"] == pytest.approx(7)


def test_a_module_of_nothing_has_no_share():
    assert aggregate(0, {}, SOLVENCY)["marginal_share"] == 0


@pytest.mark.parametrize(
    ("others", "message"),
    [
        ({"expenses": 1}, "Did you mean 'expense'"),
        ({"lapse": 1}, "other modules only"),
        ({"expense": -1}, "'expense' is -1"),
        ({"expense": np.nan}, "0 or more"),
        ({"expense": "1,5"}, "'expense' is '1,5'"),
    ],
)
def test_a_wrong_module_is_refused(others, message):
    with pytest.raises(InputError, match=message):
        aggregate(1, others, SOLVENCY)
