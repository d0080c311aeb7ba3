"""Point masses and maturities, as they are found in a census."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import lapsekit
from lapsekit import InputError
from lapsekit.toolkit import Exits

from books import KINDS, Kind


def findings(data):
    return {finding.code: finding for finding in data.findings}


def test_six_policies_on_paper():
    """Repeated, so that chance cannot explain them. One is too young to meet an anniversary."""
    rows = [
        ("2020-03-01", "2021-03-01", "lapse"),
        ("2020-06-01", "2022-06-01", "lapse"),
        ("2020-09-01", "2021-02-01", "death"),
        ("2022-01-01", None, "in_force"),
        ("2023-05-01", None, "in_force"),
        ("2024-05-01", None, "in_force"),
    ]
    table = pd.DataFrame(rows * 50, columns=["issue_date", "exit_date", "status"])
    heaps = Exits.of(lapsekit.read(table, study_end="2024-12-31")).lapses
    assert heaps.at.round(2).tolist() == [1, 2]
    assert (heaps.exits / 50).tolist() == [1, 1]
    assert (heaps.at_risk / 50).tolist() == [4, 2]


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("policies", [300, 30_000])
def test_an_ordinary_book_has_no_masses(policies, seed):
    table = lapsekit.synthetic_census(policies, shock_lapse=0.5, spikes=0.5, seed=seed)
    assert Exits.of(lapsekit.read(table, study_end="2024-12-31")).findings == ()


def test_real_books_with_no_anniversary_have_none(us):
    assert Exits.of(us).findings == ()


def test_exits_at_the_end_of_any_month_are_no_masses():
    table = Kind(issue_day=1).book().table
    table["exit_date"] += pd.offsets.MonthEnd(0)
    assert Exits.of(lapsekit.read(table, study_end="2024-12-31")).findings == ()


def test_a_run_on_one_cohort_is_no_mass_of_its_duration():
    table = Kind().book(5000).table.assign(issue_date=pd.Timestamp("2014-01-01"))
    table.loc[:999, ["exit_date", "status"]] = pd.Timestamp("2020-03-16"), "lapse"
    assert Exits.of(lapsekit.read(table, study_end="2024-12-31")).findings == ()


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        (KINDS["annual_premium"], r"(19|20)\.\d% on average at each anniversary\."),
        (KINDS["shock_on_anniversary"], r"left: (59|60|61)\.\d% at anniversary 10\."),
        (Kind(shocks={3: 0.2, 7: 0.3}), r"% at anniversary 3, .*% at anniversary 7\."),
        (Kind(yearly=0.1, days_late=(30, 30)), "about 30 days after each anniversary"),
        (
            Kind(shocks={1: 0.1}, days_late=(182, 184)),
            r"% 18 months after issue",
        ),
        (KINDS["unknown_terms"], r"Other exits .* 100\.0% at anniversary 10"),
    ],
)
def test_masses_are_found_and_described(kind, words):
    [finding] = Exits.of(kind.book().read()).findings
    assert pd.Series([finding.message]).str.count(words).item() == 1, finding.message


@pytest.mark.parametrize(
    ("header", "factor"), [("term", 1), ("Policy Term", 1), ("term (months)", 12), ("Laufzeit", 1)]
)
def test_a_term_gives_the_maturity_and_stays_a_covariate(header, factor):
    table = KINDS["terms"].book(2000).table
    data = lapsekit.read(
        table.assign(**{header: table.pop("term") * factor}), study_end="2024-12-31"
    )
    assert set(data.in_force()["maturity_duration"]) == {5, 10}
    assert header in data.covariates
    census, matured = data.census(), Exits.of(data).matured
    assert matured[census["status"] == "other"].all()
    assert (census["duration"] >= census["maturity_duration"])[matured].all()


def test_a_term_that_policies_outlive_is_no_maturity():
    data = lapsekit.read(KINDS["shock_on_anniversary"].book(2000).table.assign(term=10))
    assert "maturity_duration" not in data.in_force()
    assert findings(data)["term_outlived"].severity == "warning"


def test_a_maturity_can_be_named_turned_off_or_left_blank():
    table = KINDS["maturity_dates"].book(2000).table
    named = lapsekit.read(
        table.rename(columns={"maturity_date": "due"}), columns={"maturity_date": "due"}
    )
    off = lapsekit.read(table, columns={"maturity_date": ""})
    assert ("known_exits" in findings(named), "known_exits" in findings(off)) == (True, False)
    assert off.fingerprint == lapsekit.read(table).fingerprint  # as a released version recorded it
    table.loc[table["status"] == "in_force", "maturity_date"] = pd.NaT
    assert lapsekit.read(table).in_force()["maturity_duration"].isna().all()


def test_a_maturity_before_issue_names_its_row():
    table = KINDS["maturity_dates"].book(200).table
    table.loc[7, "maturity_date"] = np.datetime64("1999-01-01")
    table.to_csv("book.csv", index=False)
    with pytest.raises(InputError, match=r"row 9.*maturity_date.*before the issue date"):
        lapsekit.read("book.csv")


def test_a_maturity_that_is_coded_as_a_surrender_is_no_lapse():
    book = KINDS["maturity_dates"].book()
    coded = replace(book, policies=book.policies.replace({"status": {"matured": "surrender"}}))
    glm = lapsekit.installed().models["glm"]()
    assert glm.fit(coded.read()).forecast().mean == glm.fit(book.read()).forecast().mean
