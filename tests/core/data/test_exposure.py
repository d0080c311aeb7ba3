from collections import Counter
from datetime import date, timedelta
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lapsekit
from lapsekit.data import experience

from making import census


def by_year(*rows, method="annual", **settings):
    cells = census(*rows, **settings).cells("policy_year", method=method)
    return {row.policy_year: (row.exposure, row.lapses) for row in cells.itertuples()}


def test_annuities_match_actxps(shared):
    """actxps 1.1.0, expose_py(end_date="2019-12-31", target_status="Surrender")."""
    expected = pd.read_csv(shared("reference/annuity_exposure_by_policy_year.csv"))
    cells = lapsekit.read(shared("annuity_census.csv"), study_end="2019-12-31").cells("policy_year")
    assert cells["lapses"].tolist() == expected["surrenders"].tolist()
    np.testing.assert_allclose(cells["exposure"], expected["exposure"], rtol=0, atol=1e-6)


def test_a_lapse_is_exposed_to_the_end_of_its_year_and_a_death_is_not():
    end = {"study_end": "2023-12-31"}
    assert by_year(("2021-01-01", "2021-01-10", "lapse"), **end) == {1: (1, 1)}
    assert by_year(("2021-01-01", "2021-01-10", "lapse"), method="exact", **end) == {
        1: (10 / 365, 1)
    }
    assert by_year(("2021-01-01", "2021-01-10", "death"), **end) == {1: (10 / 365, 0)}


def test_an_exit_on_the_anniversary_falls_where_the_setting_says():
    row = ("2020-03-15", "2021-03-15", "lapse")
    assert by_year(row) == {1: (1, 0), 2: (1, 1)}
    assert by_year(row, anniversary_exit="ended_year") == {1: (1, 1)}


def test_a_leap_day_issue_has_its_anniversary_on_the_28th_until_the_next_leap_year():
    assert by_year(("2020-02-29", "2021-02-28", "lapse")) == {1: (1, 0), 2: (1, 1)}
    assert max(by_year(("2020-02-29", "2024-02-28", "lapse"))) == 4
    assert max(by_year(("2020-02-29", "2024-02-29", "lapse"))) == 5


def test_an_exit_after_the_study_end_is_in_force():
    assert by_year(("2020-01-01", "2021-06-01", "lapse"), study_end="2020-12-31") == {1: (1, 0)}


def test_a_policy_issued_on_the_last_day_is_in_force_without_exposure():
    data = census(("2020-01-01", None, "active"), ("2020-12-31", None, "active"))
    assert len(data.in_force()) == 2
    assert data.cells("policy_year")["exposure"].tolist() == [1]


def test_late_entry_and_amounts():
    row = {"issue_date": "2018-01-01", "entry_date": "2021-07-02", "exit_date": "2022-01-05"}
    data = lapsekit.read(pd.DataFrame([row | {"status": "lapse", "amount": 1000}]))
    cells = data.cells("policy_year")
    assert cells["policy_year"].tolist() == [4, 5]
    assert cells["exposure_amount"].tolist() == pytest.approx([1000 * 183 / 365, 1000])
    assert cells["lapse_amount"].tolist() == [0, 1000]


month_ends = st.builds(
    lambda year, month, back: date(year, month, 1) - timedelta(back),
    st.integers(2016, 2021),
    st.integers(1, 12),
    st.integers(0, 4),
)
policies = st.tuples(
    month_ends, st.integers(0, 1500), st.sampled_from(["lapse", "death", "active"])
)


@pytest.mark.slow
@given(st.lists(policies, min_size=1, max_size=4), st.sampled_from(["month", "quarter", "year"]))
def test_cells_agree_with_counting_day_by_day(rows, basis):
    start, end = date(2017, 2, 10), date(2021, 12, 30)
    rows = [(date(2016, 2, 29), 0, "active"), *rows]
    counted = Counter()
    for issue, days, status in rows:
        last = end if status == "active" else min(issue + timedelta(days), end)
        days = pd.date_range(max(issue, start), last)
        anniversaries = pd.DatetimeIndex(
            [pd.Timestamp(issue) + pd.DateOffset(years=k) for k in range(9)]
        )
        periods = days.to_period(basis[0].upper())
        lengths = (periods.end_time - periods.start_time).days + 1
        years = anniversaries.searchsorted(days, "right")
        for first, year, length in zip(periods.start_time, years, lengths, strict=True):
            counted[first, year] += 1 / length
    table = [(i, None if s == "active" else i + timedelta(d), s) for i, d, s in rows]
    cells = census(*table, study_start=start, study_end=end).cells(basis, ["policy_year"], "exact")
    found = cells.set_index(["period", "policy_year"])["exposure"].to_dict()
    assert found == pytest.approx(dict(counted))


@pytest.mark.parametrize("basis", ["quarter", "policy_year"])
def test_a_large_census_is_exposed_once_for_each_basis(basis, monkeypatch):
    policies = lapsekit.synthetic_census(600, years=3).assign(amount=np.arange(600.0) + 1)
    small, large = (lapsekit.read(policies, study_end="2024-12-31") for _ in range(2))
    splits = [[], ["policy_year"], ["smoker", "channel"], ["channel", "policy_year"]]
    expected = [small.cells(basis, by) for by in splits]
    walks = Mock(wraps=experience.expose)
    monkeypatch.setattr(experience, "expose", walks)
    monkeypatch.setattr(experience, "_POLICIES_A_PROFILE", 50)
    for by, cells in zip(splits, expected, strict=True):
        pd.testing.assert_frame_equal(large.cells(basis, by), cells, rtol=1e-12)
    assert walks.call_count == 1
