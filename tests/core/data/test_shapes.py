"""An extract in any shape gives the census that it was made from."""

import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lapsekit
from lapsekit import InputError, governance, validation

import extracts
from extracts import END, YEAR_ENDS, book, snapshots

CENSUS = book()


def read(source, **settings):
    return lapsekit.read(source, **{"study_end": END.date(), **settings})


def policies(data):
    columns = ["policy_id", "issue_date", "entry_date", "end_date", "status", "duration", "channel"]
    return data.census()[columns].astype(str).sort_values(columns).to_numpy().tolist()


def codes(data):
    return {finding.code for finding in data.findings}


def shuffled(table):
    return table.sample(frac=1, random_state=0)


def with_contract_end(table):
    return table.assign(end_date=table["issue_date"] + pd.DateOffset(years=25))


SHAPES = {
    "snapshots": (snapshots, "snapshots"),
    "shuffled snapshots": (lambda c: shuffled(snapshots(c)), "snapshots"),
    "snapshots that keep exits": (lambda c: snapshots(c, keeps_exits=20), "snapshots"),
    "quarterly snapshots": (
        lambda c: snapshots(c, pd.date_range("2013", END, freq="QE")),
        "snapshots",
    ),
    "snapshots by year": (
        lambda c: snapshots(c).assign(year=lambda t: t.pop("snapshot_date").dt.year),
        "snapshots",
    ),
    "snapshots that know the future": (
        lambda c: snapshots(c)[["policy_id", "snapshot_date"]].merge(c),
        "snapshots",
    ),
    "snapshots with dates by cause": (lambda c: extracts.date_per_cause(snapshots(c)), "snapshots"),
    "snapshots with status dates": (lambda c: extracts.status_dates(snapshots(c)), "status_date"),
    "movements": (extracts.movements, "movements"),
    "shuffled movements": (lambda c: shuffled(extracts.movements(c)), "movements"),
    "a history of statuses": (
        lambda c: extracts.status_dates(
            pd.concat([c.assign(status="in force", exit_date=pd.NaT), c.dropna()])
        ),
        "movements",
    ),
    "dates by cause": (extracts.date_per_cause, "date_per_cause"),
    "dates by cause and a status": (
        lambda c: extracts.date_per_cause(c).assign(status=c["status"]),
        "date_per_cause",
    ),
    "dates by cause and a contract's end": (
        lambda c: with_contract_end(extracts.date_per_cause(c)),
        "date_per_cause",
    ),
    "status dates": (extracts.status_dates, "status_date"),
    "a contract's end": (lambda c: with_contract_end(extracts.status_dates(c)), "status_date"),
}


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES)
def test_a_shape_gives_its_census(shape):
    reshape, step = SHAPES[shape]
    reshape(CENSUS).to_csv("extract.csv", index=False)
    found = read("extract.csv")
    assert policies(found) == policies(read(CENSUS))
    assert step in found.summary()["shapes"]
    assert found.covariates == ("channel",)


@pytest.mark.parametrize(
    "extra",
    [
        {"status_date": END},
        {"status_date": CENSUS["exit_date"].fillna(CENSUS["issue_date"])},
        {"death_date": CENSUS["exit_date"].where(CENSUS["status"] == "death")},
        {"valuation_date": END},
        {"event": (CENSUS["status"] == "lapse") * 1},
    ],
)
def test_a_plain_census_keeps_such_columns_as_they_are(extra):
    found = read(CENSUS.assign(**extra))
    assert (policies(found), found.summary()["shapes"]) == (policies(read(CENSUS)), [])


def test_snapshots_that_begin_late_do_not_count_the_survivors_past():
    found = read(snapshots(CENSUS, YEAR_ENDS[5:]))
    assert policies(found) == policies(read(CENSUS, study_start="2018-01-01"))
    only_in_force_at_first = snapshots(CENSUS, YEAR_ENDS[5:]).query("~(exit_date < '2019')")
    assert policies(read(only_in_force_at_first)) == policies(
        read(CENSUS, study_start="2019-01-01")
    )


def test_snapshots_end_the_study():
    found = read(snapshots(CENSUS, YEAR_ENDS[:-2]))
    assert policies(found) == policies(read(CENSUS, study_end="2020-12-31"))
    assert "study_end_after_data" in codes(found)


@pytest.mark.parametrize("shows_exits", [True, False])
def test_exits_with_no_date_are_spread_between_snapshots(shows_exits):
    census = book(20_000).replace("death", "lapse")
    table = snapshots(census).drop(columns="exit_date")
    if not shows_exits:
        table = table[table.pop("status") == "in force"]
        with pytest.raises(InputError, match=r"missing from every later.*--status absent=lapse"):
            read(table)
    found = read(table, statuses={"absent": "lapse"})
    assert found.lapse_rate() == pytest.approx(-np.expm1(-0.105), rel=0.03)
    assert len(found.in_force()) == (census["status"] == "in force").sum()
    assert found.period == "year"


def test_a_policy_that_vanishes_at_its_maturity_has_matured():
    table = snapshots(CENSUS[CENSUS["status"] == "in force"]).assign(term=5)
    due = table["issue_date"] + pd.DateOffset(years=5)
    found = read(table[table["snapshot_date"] < due].drop(columns=["status", "exit_date"]))
    ended = found.census().query("status != 'in_force'")
    assert set(ended["status"]) == {"other"}
    assert ended["duration"].to_numpy() == pytest.approx(5, abs=0.01)


def test_a_count_is_the_same_as_repeated_rows():
    count = np.arange(len(CENSUS)) % 4
    counted = read(CENSUS.assign(policy_count=count))
    repeated = read(CENSUS.loc[CENSUS.index.repeat(count)].reset_index(drop=True))
    assert policies(counted) == policies(repeated)
    assert counted.covariates == ("channel",)
    fine_gray = lapsekit.installed().models["fine_gray"]
    named, plain = fine_gray(counts="policy_count").fit(counted), fine_gray().fit(repeated)
    assert named.forecast().mean == pytest.approx(plain.forecast().mean)
    with pytest.raises(InputError, match=r"row 2.*not a whole number"):
        read(CENSUS.assign(policy_count=count / 2))


def test_an_amount_that_grows_with_the_count_is_a_question():
    count = np.arange(len(CENSUS)) % 4 + 1
    table = CENSUS.assign(count=count, amount=1000.0 * count)
    with pytest.raises(InputError, match="--amount-per row"):
        read(table)
    assert set(read(table, amount_per="row").census()["amount"]) == {1000}
    assert set(read(table.assign(amount=500)).census()["amount"]) == {500}


def split(table, by):
    Path("parts").mkdir()
    for key, rows in table.groupby(by):
        rows.to_csv(f"parts/extract_{key}.csv", index=False)
    return sorted(Path("parts").iterdir())


def zipped(files):
    with zipfile.ZipFile("parts.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for file in files:
            archive.write(file)
        archive.writestr("__MACOSX/._extract.csv", b"\0\5")
        archive.writestr("README.txt", "Made for a test.")
    return "parts.zip"


@pytest.mark.parametrize("name", [list, zipped, lambda _: "parts", lambda _: "parts/extract_*.csv"])
def test_files_are_stacked(name):
    found = read(name(split(CENSUS, "channel")))
    assert policies(found) == policies(read(CENSUS))
    assert found.summary()["shapes"] == ["several_files"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "form", ["%Y-%m-%d", "%d.%m.%Y", "%d%m%Y", "%Y%m", "%m-%Y", "%b%Y", "Q2_%Y"]
)
def test_snapshots_take_their_dates_from_the_names_of_their_files(form):
    table = snapshots(CENSUS, pd.date_range("2013", END, freq="YE-JUN"))
    clean = read(table)
    assert policies(read(split(table, table.pop("snapshot_date").dt.strftime(form)))) == policies(
        clean
    )


def test_a_sheet_of_policies_in_force_and_one_of_exits():
    with pd.ExcelWriter("book.xlsx") as sheets:
        CENSUS[CENSUS["exit_date"].isna()].drop(columns="exit_date").to_excel(
            sheets, sheet_name="held", index=False
        )
        CENSUS.dropna().to_excel(sheets, sheet_name="exits", index=False)
    with pytest.raises(InputError, match=r"--sheet '\*'"):
        read("book.xlsx")
    assert policies(read("book.xlsx", sheet="*")) == policies(read(CENSUS))


def test_parts_may_spell_a_role_differently_or_have_no_rows():
    CENSUS[:300].to_csv("a.csv", index=False)
    CENSUS[300:].rename(columns={"exit_date": "Termination date"}).to_csv("b.csv", index=False)
    CENSUS[:0].to_csv("c.csv", index=False)
    found = read(["a.csv", "b.csv", "c.csv"])
    assert (policies(found), "file_not_read" in codes(found)) == (policies(read(CENSUS)), True)
    assert lapsekit.fit("level", found, keep_data=True).number == 1


def test_a_customers_number_of_policies_is_a_covariate():
    table = CENSUS.assign(
        customer_id=np.arange(len(CENSUS)) // 2, policies=np.arange(len(CENSUS)) % 3
    )
    assert policies(read(table)) == policies(read(CENSUS))


@pytest.mark.slow
def test_a_snapshot_a_sheet():
    table = snapshots(CENSUS)
    with pd.ExcelWriter("book.xlsx") as sheets:
        for year, rows in table.groupby(table.pop("snapshot_date").dt.year):
            rows.to_excel(sheets, sheet_name=str(year), index=False)
    with pytest.raises(InputError, match=r"--sheet '\*'"):
        read("book.xlsx")
    assert policies(read("book.xlsx", sheet="*")) == policies(read(CENSUS))


def test_policy_numbers_under_an_unknown_header_are_asked_for():
    table = snapshots(CENSUS).rename(columns={"policy_id": "KEY", "snapshot_date": "RUN"})
    with pytest.raises(InputError, match="--column policy_id=KEY"):
        read(table)


def test_a_cause_under_an_unknown_header_is_asked_for():
    table = extracts.date_per_cause(CENSUS)
    table["RK"] = table["lapse_date"][::2].dt.strftime("%Y%m%d").reindex(table.index).fillna("0")
    table.loc[::2, "lapse_date"] = pd.NaT
    with pytest.raises(InputError, match="--column surrender_date=RK"):
        read(table)
    assert policies(read(table, columns={"surrender_date": "RK"})) == policies(read(CENSUS))


@pytest.mark.parametrize(
    "stock",
    [{"Exposure (months)": 12_000}, {"Anfangsbestand": 1000, "Abgänge": 200}, {"Endbestand": 850}],
)
def test_cells_take_their_exposure_as_its_header_says(stock):
    cells = pd.DataFrame({"year": [2020, 2021], "lapses": 150, **stock})
    assert lapsekit.read(cells).lapse_rate() == pytest.approx(0.15)


def test_each_file_keeps_its_own_conventions_and_row_numbers():
    table = CENSUS.assign(amount=1234.5)
    table[:300].to_csv("a.csv", index=False, sep=";", decimal=",", date_format="%d.%m.%Y")
    table[300:500].to_excel("b.xlsx", index=False)
    table[500:].drop(columns="channel").rename(columns=str.upper).to_parquet("c.parquet")
    found = read(["a.csv", "b.xlsx", "c.parquet"])
    assert [row[:-1] for row in policies(found)] == [row[:-1] for row in policies(read(CENSUS))]
    assert set(found.census()["amount"]) == {1234.5}
    assert "column_not_in_every_file" in codes(found)
    table[300:].assign(amount=-1).to_csv("b.csv", index=False)
    with pytest.raises(InputError, match=r"b.csv, row 2 \(and 299 more: 3 of file 2"):
        read(["a.csv", "b.csv"])
    with pytest.raises(InputError, match="would count twice"):
        read(["a.csv", "a.csv"])


@pytest.mark.slow
@pytest.mark.parametrize("kept", [[], ["--keep-data"]])
def test_a_fit_on_several_files_is_reproduced(cli, kept):
    files = split(CENSUS, "channel")
    cli("fit", "glm", *files, "--study-end", END.date(), *kept)
    for file in files if kept else ():
        file.unlink()
    assert governance.reproduce("glm@1")["reproduced"]


EVENTS = pd.DataFrame(
    [
        ("A", "2020-01-01", "issue"),
        ("A", "2020-07-01", "lapse"),
        ("A", "2020-10-01", "reinstated"),
        ("B", "2020-01-01", "issue"),
        ("B", "2021-01-01", "paid up"),
        ("B", "2022-01-01", "death"),
        ("B", "2022-02-01", "premium"),
    ],
    columns=["policy_id", "date", "event"],
)
FLAT = pd.DataFrame(
    {
        "policy_id": ["A", "B"],
        "issue_date": "2020-01-01",
        "exit_date": ["2020-07-01", "2022-01-01"],
        "status": ["reinstated", "death"],
        "reinstatement_date": ["2020-10-01", None],
        "paid_up_date": [None, "2021-01-01"],
    }
)


@pytest.mark.parametrize("table", [EVENTS, FLAT])
@pytest.mark.parametrize(
    ("settings", "spells"),
    [
        ({}, ["A 2020-01-01 2022-12-31 in_force", "B 2020-01-01 2022-01-01 death"]),
        (
            {"paid_up": "lapse", "reinstated": "gross"},
            [
                "A 2020-01-01 2020-07-01 lapse",
                "A 2020-10-01 2022-12-31 in_force",
                "B 2020-01-01 2021-01-01 lapse",
            ],
        ),
        (
            {"paid_up": "other"},
            ["A 2020-01-01 2022-12-31 in_force", "B 2020-01-01 2021-01-01 other"],
        ),
    ],
)
def test_paid_up_and_reinstated_policies(table, settings, spells):
    found = read(table, **settings)
    rows = found.census()[["policy_id", "entry_date", "end_date", "status"]].astype(str)
    assert sorted(map(" ".join, rows.to_numpy())) == spells
    assert {"paid_up", "reinstated"} <= set(found.summary()["shapes"])


def test_movements_without_the_older_policies_are_refused():
    table = extracts.movements(CENSUS).query("date >= '2018'")
    with pytest.raises(InputError, match=r"issue is not among the events.*--exclude no_issue"):
        read(table)
    assert policies(read(table, exclude=["no_issue"])) == policies(
        read(CENSUS.query("issue_date >= '2018'"))
    )


@pytest.mark.parametrize("backdated", [0, 1])
def test_movements_after_an_opening_balance(backdated):
    older = CENSUS.query("issue_date < '2018' and ~(exit_date < '2018')").drop(
        columns=["exit_date", "status"]
    )
    opening = older.assign(date=pd.Timestamp("2018-01-01"), event="opening balance")
    change = opening[:backdated].assign(date=pd.Timestamp("2017-11-15"), event="change")
    table = pd.concat([opening, change, extracts.movements(CENSUS).query("date >= '2018'")])
    assert policies(read(table)) == policies(read(CENSUS, study_start="2018-01-01"))


@pytest.mark.slow
def test_cells_with_no_calendar_are_fitted_and_not_backtested():
    cells = pd.DataFrame({"policy_year": [1, 2, 3], "exposure": 5000, "lapses": [600, 400, 200]})
    result = validation.compare(lapsekit.read(cells), ["glm"])
    assert result.method == "There is no backtest: the cells have no calendar period."
    assert result.summary()["models"][0]["mean"] == pytest.approx(0.08, rel=0.02)
    with pytest.raises(InputError, match="--column period=obs"):
        lapsekit.read(cells.assign(obs=[2019, 2020, 2021]))


@pytest.mark.parametrize(
    "form", ["{0}-{1}", "{0}/{3:02d}", "{0}-{3:02d}", "FY{0}", "FY{2:02d}", "FY {0}/{3:02d}"]
)
def test_fiscal_years(form):
    labels = [
        form.format(year, year + 1, year % 100, (year + 1) % 100) for year in range(2008, 2014)
    ]
    found = lapsekit.read(pd.DataFrame({"period": labels, "exposure": 1000, "lapses": 50}))
    assert (found.period, found.cells()["period"].dt.year.tolist()) == (
        "year",
        [*range(2008, 2014)],
    )


@pytest.mark.parametrize(
    "name",
    ["snapshots.csv", "contract_end.csv", "date_per_cause.csv", "movements.csv", "census.zip"],
)
def test_the_shared_cases_read_as_their_census(shared, name):
    clean, found = (
        lapsekit.read(shared(f"cases/experience/{file}"), study_end="2023-12-31").census()
        for file in ("census.csv", name)
    )
    assert found[list(clean)].to_numpy().tolist() == clean.to_numpy().tolist()
