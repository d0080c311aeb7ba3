"""Forecasts by amount and by segment."""

import numpy as np
import pandas as pd
import pytest

import lapsekit
from lapsekit import InputError, Unsupported
from lapsekit.extension.members import member

from books import Kind, lapsed_within


def fit(model, table, **settings):
    data = lapsekit.read(table, study_end="2024-12-31")
    return member(model, data, settings).fit(data)


@pytest.fixture(scope="module")
def with_giants():
    """Three policies in force hold a tenth of the amount each."""
    table = Kind(effect=(1, 2)).book(8000).table
    table["amount"] = np.random.default_rng(0).lognormal(10, 1, len(table))
    held = table.index[table["status"] == "in_force"]
    table.loc[held[:3], "amount"] = table.loc[held[3:], "amount"].sum() / 7
    return table


def test_the_law_by_amount_is_that_of_drawing_every_policy(with_giants):
    data = lapsekit.read(with_giants, study_end="2024-12-31")
    fitted = member("glm", data, {"common_shock": False}).fit(data)
    portfolio, rng = data.in_force(), np.random.default_rng(1)
    each, amount = fitted.policy_probabilities(portfolio), portfolio["amount"].to_numpy()
    drawn = np.concatenate([(rng.random((2000, len(each))) < each) @ amount for _ in range(10)])
    forecast = fitted.forecast(by_amount=True)
    assert forecast.amount == pytest.approx(amount.sum())
    assert forecast.mean == pytest.approx(each @ amount / amount.sum(), rel=0.005)
    for level in (0.1, 0.5, 0.9, 0.99):
        assert forecast.var(level) == pytest.approx(
            np.quantile(drawn, level) / amount.sum(), rel=0.03
        )
    assert forecast.var() > 2 * fitted.forecast().var()


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", ["cause_specific", "glm_level", "copycat", "hawkes", "pot", "standard_formula"]
)
def test_every_kind_of_model_forecasts_by_amount(model, with_giants):
    fitted = fit(model, with_giants)
    by_count, by_amount = (fitted.forecast(by_amount=flag, draws=20_000) for flag in (False, True))
    assert by_amount.summary()["amount"]["mean"] == pytest.approx(by_amount.mean * by_amount.amount)
    assert by_amount.mean == pytest.approx(by_count.mean, rel=0.2)
    if by_amount.distribution:
        assert by_amount.distribution.mean == pytest.approx(by_amount.mean, rel=0.02)
        assert by_amount.var() > 1.5 * by_count.var()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "settings"),
    [("glm", {}), ("glm", {"by": "amount"}), ("fine_gray", {}), ("copycat", {})],
)
def test_large_policies_that_lapse_more_raise_the_rate_by_amount(model, settings):
    book = Kind(effect=(1, 2.5)).book()
    sizes = {"a": 10_000, "b": 100_000}
    table = book.table.assign(amount=book.table["channel"].map(sizes)).drop(columns="channel")
    future = book.future()
    truth = np.average(lapsed_within(future, 1), weights=future["channel"].map(sizes))
    assert fit(model, table, **settings).forecast(by_amount=True).mean == pytest.approx(
        truth, rel=0.06
    )


def test_cells_with_amounts_give_the_rate_by_amount():
    cells = pd.DataFrame({"period": range(2018, 2024), "exposure": 1000, "lapses": 100})
    data = lapsekit.read(cells.assign(exposure_amount=5e6, lapse_amount=2.5e5))
    forecast = member("glm", data).fit(data).forecast(by_amount=True)
    assert (forecast.mean, forecast.amount) == pytest.approx((0.05, 5e6), rel=1e-6)


def test_a_stored_version_shows_no_policys_amount(with_giants):
    state = fit("glm", with_giants).to_json()
    assert not [amount for amount in with_giants["amount"] if str(amount)[:9] in state]


@pytest.mark.slow
def test_the_command_gives_amounts_and_segments(cli, with_giants):
    with_giants.to_csv("book.csv", index=False)
    cli("fit", "glm", "book.csv", "--study-end", "2024-12-31")
    found = cli("forecast", "glm@1", "--amount", "--by", "channel", "--json").json
    assert [part["value"] for part in found["segments"]] == ["a", "b"]
    lapsing = sum(part["amount"]["mean"] for part in found["segments"])
    assert lapsing == pytest.approx(found["amount"]["mean"], rel=0.01)
    assert "channel = b" in cli("forecast", "glm@1", "--by", "channel").out
    assert "Did you mean 'channel'" in cli("forecast", "glm@1", "--by", "chanel", status=2).err


def test_what_cannot_be_given_is_refused_or_flagged():
    table = Kind().book(2000).table
    with pytest.raises(Unsupported, match="needs amounts"):
        fit("glm", table).forecast(by_amount=True)
    with pytest.raises(InputError, match="no level 'c'"):
        fit("glm", table).forecast(segment=("channel", "c"))
    part = fit("glm", table, formula="1").forecast(segment=("channel", "b"), policies=1000)
    assert "segment_not_modelled" in [finding.code for finding in part.findings]
    assert part.policies == pytest.approx(400, abs=40)
