import pytest

from lapsekit import InputError, read
from lapsekit.validation.strategies import Portfolio


@pytest.mark.parametrize("market", [False, True])
def test_a_panel_of_high_rates_is_read_as_fractions(market):
    recipe = Portfolio("panel", policies=200, years=3, rate=0.6, factors=False, market=market)
    rates = recipe.table()["rate"]
    with pytest.raises(InputError, match="may be in percent"):
        read(recipe.table())
    assert sorted(recipe.experience().panel()["rate"]) == pytest.approx(sorted(rates))
