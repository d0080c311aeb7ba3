import numpy as np
import pytest

from lapsekit.toolkit import YearBands


def rates(exits, time, first_year=1):
    exits, time = np.array(exits, dtype=float), np.array(time, dtype=float)
    years = np.arange(len(exits)) + first_year
    bands = YearBands.of(years, exits, time)
    logs = np.log(bands.exits / np.bincount(bands.band(years), time))
    return np.exp(bands.weights(logs) @ logs)


def test_years_with_many_exits_keep_their_own_rates():
    assert rates([5000, 4000, 2000], [5e4, 5e4, 3e4]) == pytest.approx([0.1, 0.08, 2 / 30])


def test_a_thin_last_year_leans_on_the_years_before_it():
    assert rates([1000, 600, 300, 15], [1e4, 6000, 3000, 100])[-1] == pytest.approx(0.1, rel=0.04)


def test_a_falling_rate_is_followed_until_the_data_is_thin():
    """The last year has 131 exits, a standard error of 9%, and keeps over half of its fall."""
    truth = 0.2 * 0.8 ** np.arange(6)
    time = np.array([2e4, 1.6e4, 1.2e4, 8000, 5000, 2000])
    found = rates(truth * time, time)
    assert found[:-1] == pytest.approx(truth[:-1], rel=0.05)
    assert truth[-1] < found[-1] < truth[-2:].mean()


def test_a_shock_in_the_last_year_is_kept_and_does_not_go_on():
    assert rates([500, 400, 900], [1e4, 8000, 1000]) == pytest.approx([0.05, 0.05, 0.9, 0.05])


def test_years_before_the_first_seen_lean_on_the_first_few():
    assert rates([8, 200, 400], [50, 2000, 4000], first_year=4)[:3] == pytest.approx(0.1, rel=0.1)
