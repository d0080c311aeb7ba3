from pathlib import Path

import numpy as np
import pytest

from lapsekit import Distribution, Forecast, InputError, Period, Scenario, read_scenario


def test_a_scenario_file_names_files_beside_it_and_applies_rules():
    Path("in").mkdir()
    Path("in/book.csv").write_text("duration,count,channel\n1.5,30,bank\n")
    text = (
        'horizon = 2\nportfolio = "book.csv"\nmultiplier = 1.5\n[rules.scaled_lapses]\nfactor = 2\n'
    )
    Path("in/s.toml").write_text(text)
    scenario = read_scenario("in/s.toml")
    assert (scenario.horizon, scenario.multiplier, scenario.portfolio["count"].sum()) == (2, 3, 30)


def test_a_misspelt_key_is_refused():
    Path("s.toml").write_text("horizn = 2\n")
    with pytest.raises(InputError, match=r"s\.toml.*Did you mean 'horizon'"):
        read_scenario("s.toml")


def test_a_horizon_is_whole_periods():
    with pytest.raises(InputError, match="whole number of quarters"):
        Scenario(horizon=0.3).periods(Period.QUARTER)


def test_rates_compound_and_a_mass_lapse_comes_on_top():
    mean = 1 - 0.9**4
    forecast = Forecast(Period.QUARTER, np.full(4, 0.1), Distribution([mean]))
    assert forecast.rates_by(Period.YEAR) == pytest.approx([mean])
    shocked = forecast.after_mass_lapse(0.4)
    assert shocked.mean == pytest.approx(0.4 + 0.6 * mean) == shocked.var()
    tail = Forecast(Period.YEAR, [0.1], Distribution([0.06, 0.46], [0.9, 0.1]))
    assert tail.implied_mass_lapse() == pytest.approx(0.4)
