"""The same table in any format and locale gives the same data, or a message that names the cause."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
from hypothesis import given, settings
from hypothesis import strategies as st

import lapsekit
from lapsekit import InputError

from resaving import DATES, ENCODINGS, MARKS, Style

styles = st.builds(
    Style,
    st.sampled_from(",;\t|"),
    st.sampled_from(ENCODINGS),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(MARKS),
    st.sampled_from(DATES),
    st.sampled_from(["", " €"]),
    st.booleans(),
    st.booleans(),
)
days = st.dates(pd.Timestamp("1986-01-01").date(), pd.Timestamp("2019-12-31").date())
rows = st.tuples(
    days,
    st.none() | st.integers(0, 1500),
    st.integers(0, 10**9).map(lambda thousandths: thousandths / 1000),
    st.sampled_from(["NA", "None", "Zürich", 'a "b", c; d', "=1+1"]),
)


@st.composite
def censuses(draw):
    issue, lived, amount, region = zip(*draw(st.lists(rows, min_size=1, max_size=6)), strict=True)
    table = pd.DataFrame(
        {"policy_id": [f"{k:04d}" for k in range(len(issue))], "issue_date": pd.to_datetime(issue)}
    )
    table["exit_date"] = table["issue_date"] + pd.to_timedelta(pd.Series(lived, dtype=float), "D")
    return table.assign(
        status=np.where(table["exit_date"].isna(), "active", "lapsed"), amount=amount, region=region
    )


def read(source, **more):
    return lapsekit.read(source, study_end="2024-12-31", **more)


@pytest.mark.slow
@settings(max_examples=200)
@given(censuses(), styles)
def test_text_in_any_locale(table, style):
    path, answers = style.save(table, ["amount"]), {}
    for _ in range(3):
        try:
            found = read(path, **answers)
            break
        except InputError as error:
            if "--date-order" in str(error):
                answers["date_order"] = (
                    "month_first" if style.dates.startswith("%m") else "day_first"
                )
            elif "--decimal" in str(error):
                answers["decimal"] = "point" if style.marks[0] == "." else "comma"
            else:
                raise
    assert found.fingerprint == read(table).fingerprint
    assert found.census()["policy_id"].tolist() == table["policy_id"].tolist()


def as_excel(table):
    with pd.ExcelWriter("saved.xlsx") as book:
        pd.DataFrame({"About": ["Nothing here"]}).to_excel(book, sheet_name="Notes", index=False)
        table.to_excel(book, sheet_name="Data", index=False, startrow=2, startcol=1)
    return "saved.xlsx"


def as_parquet(table):
    table.to_parquet("saved.parquet")
    return "saved.parquet"


def as_sas(table):
    pyreadstat.write_xport(table, "saved.xpt", file_format_version=8)
    return "saved.xpt"


def as_r(table):
    texts = {
        name: table[name].dt.strftime("%Y-%m-%d").fillna("")
        for name in table.select_dtypes("datetime")
    }
    rdata.write_rds("saved.rds", table.assign(**texts))
    return "saved.rds"


@pytest.mark.slow
@pytest.mark.parametrize("save", [as_excel, as_parquet, as_sas, as_r])
@settings(max_examples=15)
@given(censuses())
def test_binary_formats(save, table):
    table = table.replace("=1+1", "1+1")
    assert read(save(table)).fingerprint == read(table).fingerprint


GERMAN = Style(";", "cp1252", "\r\n", (",", "."), "%d.%m.%Y", clutter=True)
FRENCH = Style("\t", "utf-16", "\r\n", (",", "\N{NO-BREAK SPACE}"), "%d/%m/%Y", packed=True)
AMERICAN = Style(",", "utf-8-sig", "\r", (".", ","), "%m/%d/%Y", clutter=True)
SAVERS = [
    GERMAN.save,
    FRENCH.save,
    AMERICAN.save,
    Style(dates="serial").save,
    Style(dates="%d%b%Y").save,
    as_excel,
    as_parquet,
]


@pytest.mark.slow
@pytest.mark.parametrize("save", SAVERS, ids=range(len(SAVERS)))
@pytest.mark.parametrize(
    ("name", "dates", "study"),
    [
        ("us_whole_life.csv", ["issue.date"], {"duration_unit": "quarters"}),
        ("annuity_census.csv", ["issue_date", "term_date"], {"study_end": "2019-12-31"}),
        ("soa_post_level_term.csv.gz", [], {}),
    ],
)
def test_the_public_data_saved_again(shared, save, name, dates, study):
    table = pd.read_csv(shared(name), parse_dates=dates, nrows=2500, float_precision="round_trip")
    table = table.round(9)  # a workbook keeps 16 digits
    assert (
        lapsekit.read(save(table), **study).fingerprint == lapsekit.read(table, **study).fingerprint
    )


@pytest.mark.parametrize("save", SAVERS, ids=range(len(SAVERS)))
def test_a_market_file_saved_again(shared, census_file, save):
    table = pd.read_csv(shared("djia_daily.csv"), parse_dates=["date"], nrows=300)
    found = lapsekit.read(census_file, market=save(table))
    pd.testing.assert_frame_equal(found.market(), table)


def test_the_authors_r_file_is_their_csv(shared, us_all_rows):
    found = lapsekit.read(shared("uslapseagent.rda"), duration_unit="quarters")
    assert found.covariates == us_all_rows.covariates
    pd.testing.assert_frame_equal(found.cells(), us_all_rows.cells())


def test_two_sheets_that_suit_are_a_question(census_file):
    table = pd.read_csv(census_file, nrows=20)
    lapsekit.write_tables("both.xlsx", {"2023": table, "2024": table[:5]})
    with pytest.raises(InputError, match=r"--sheet.*2023, 2024"):
        read("both.xlsx")
    assert read("both.xlsx#2024").origin.rows == read("both.xlsx", sheet="2024").origin.rows == 5
