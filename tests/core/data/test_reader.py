from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lapsekit
from lapsekit import InputError

from making import census, series

HEAD = "policy_id,issue_date,exit_date,status\n1,2020-01-01,,active\n"


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2,2020-13-41,,active", "row 3, column 'issue_date'"),
        ("2,2020-01-01,2019-01-01,lapse", "row 3, column 'exit_date'.*before the issue date"),
        ("2,2020-01-01,,lapse", "row 3, column 'exit_date'.*has left"),
        ("2,2020-01-01,,frozen", r"'frozen' \(1\).*--status"),
        ("2,2020-01-01,,active,extra", "row 3"),
    ],
)
def test_a_bad_row_is_named(row, message):
    Path("bad.csv").write_text(f"{HEAD}{row}\n")
    with pytest.raises(InputError, match=f"bad.csv.*{message}"):
        lapsekit.read("bad.csv")


def test_durations_need_a_unit():
    table = pd.DataFrame({"issue_date": ["2020-01-01"], "duration": [4], "status": ["lapse"]})
    with pytest.raises(InputError, match="--duration-unit"):
        lapsekit.read(table)


def test_two_candidates_for_a_role_are_a_question():
    row = {
        "inception": "2020-01-01",
        "start_date": "2020-02-01",
        "exit_date": "",
        "status": "active",
    }
    with pytest.raises(InputError, match="--column issue_date="):
        lapsekit.read(pd.DataFrame([row]))
    assert (
        str(lapsekit.read(pd.DataFrame([row]), columns={"issue_date": "inception"}).start)
        == "2020-01-01"
    )


def test_a_study_file_gives_settings_and_arguments_override_it(census_file):
    Path("study.toml").write_text('study_end = 2023-12-31\nignore = ["smoker"]\n')
    assert "smoker" not in lapsekit.read(census_file, "study.toml").covariates
    assert lapsekit.read(census_file, "study.toml", study_end="2022-12-31").end.year == 2022
    Path("study.toml").write_text("study_ends = 2023-12-31\n")
    with pytest.raises(InputError, match="Did you mean 'study_end'"):
        lapsekit.read(census_file, "study.toml")


def test_as_of_hides_later_exits_policies_and_quotes():
    market = pd.DataFrame({"date": ["2020-06-30", "2021-06-30"], "index": [1.0, 2.0]})
    rows = ("2020-01-01", "2021-05-01", "lapse"), ("2021-02-01", None, "active")
    known = census(*rows, study_end="2021-12-31", market=market).as_of("2020-12-31")
    assert known.census()[["status", "duration"]].to_numpy().tolist() == [["in_force", 1.0]]
    assert known.market()["index"].tolist() == [1.0]


def test_cells_are_cut_to_whole_periods():
    assert series([1, 2, 3]).as_of("2000-08-15").cells()["lapses"].tolist() == [1, 2]


def test_a_panel_refuses_percentages():
    table = pd.DataFrame({"company": ["a", "b"], "period": 2020, "rate": [0.04, 4.5]})
    with pytest.raises(InputError, match="row 2, column 'rate'"):
        lapsekit.read(table)


def test_the_fingerprint_follows_the_data_and_not_the_file(census_file):
    table = pd.read_csv(census_file)
    assert lapsekit.read(table).fingerprint == lapsekit.read(census_file).fingerprint
    table.loc[0, "issue_age"] += 1
    assert lapsekit.read(table).fingerprint != lapsekit.read(census_file).fingerprint


def test_the_us_file_reads_as_its_authors_count_it(us_all_rows):
    found = us_all_rows.summary()
    assert found["exits"] == {"lapse": 11_098, "death": 1_284, "other": 2_482}
    assert found["in_force"] == 14_453
    leaks = {f.column.rstrip("_") for f in us_all_rows.findings if f.code == "leak"}
    assert leaks == {"DJIA", "surrender", "death", "other", "allcause"}


def test_the_soa_file_shows_its_shock_lapse(soa):
    assert soa.summary()["exits"]["lapse"] == 1_009_220
    cells = soa.cells("policy_year").set_index("policy_year")
    assert (cells["lapses"] / cells["exposure"])[[6, 10]].round(3).tolist() == [0.066, 0.603]


def test_leaks_are_withheld_and_a_strong_honest_driver_is_not():
    table, rng = lapsekit.synthetic_census(3000), np.random.default_rng(0)
    left = table["status"] != "in_force"
    data = lapsekit.read(
        table.assign(
            paid_out=np.where(table["status"] == "lapse", rng.uniform(1, 9, 3000), 0),
            last_index=np.where(left, rng.normal(size=3000), -0.38),
            honest=left + rng.normal(size=3000),
        )
    )
    assert set(data.withheld) == {"paid_out", "last_index"}
    assert "last_index" not in data.as_of("2018-12-31").census()
