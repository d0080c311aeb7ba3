"""Dates and error values as other systems store them, and files as we write them."""

import struct
from datetime import datetime
from pathlib import Path

import openpyxl
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
from pyarrow import parquet

import lapsekit
from lapsekit import InputError
from lapsekit.reading import error_cells

FIXTURES = Path(__file__).resolve().parents[2] / "fixtures"
DAYS = [["2019-01-01", "2023-12-31"], ["2019-07-01", "2020-07-01"]]


def days(source):
    census = lapsekit.read(source, study_end="2023-12-31").census()
    return census[["issue_date", "end_date"]].astype(str).to_numpy().tolist()


@pytest.mark.parametrize(
    "name", ["berlin", "tokyo", "local_berlin", "local_london", "local_new_york"]
)
def test_posixct_is_the_day_that_r_shows(name):
    """R 4.2.2 saved these days by `as.POSIXct(days, tz = ZONE)`, the local ones with `tz = ""`.

    The policy in force has the exit date 9999-12-31.
    """
    assert days(f"{FIXTURES}/posixct.rda#{name}") == DAYS


@pytest.mark.parametrize("hours_east", [0, 1])
def test_int96_with_the_year_9999(hours_east):
    def instants(*texts):
        shifted = [
            datetime.fromisoformat(text) - pd.Timedelta(hours=hours_east).to_pytimedelta()
            for text in texts
        ]
        return pa.array(shifted, pa.timestamp("us"))

    columns = {
        "issue_date": instants("2019-01-01", "2019-07-01"),
        "exit_date": instants("9999-12-31", "2020-07-01"),
    }
    table = pa.table(columns | {"status": ["active", "lapse"]})
    parquet.write_table(
        table, "p.parquet", use_deprecated_int96_timestamps=True, store_schema=False
    )
    assert days("p.parquet") == DAYS


@pytest.mark.parametrize(
    ("shown_as", "unit"),
    [
        ("DTDATE9.", "s"),
        ("DATETIME20.", "s"),
        ("E8601DN.", "s"),
        ("DATE9.", "D"),
        ("YYMMDD10.", "D"),
    ],
)
def test_sas_formats(shown_as, unit):
    def counted(*texts):
        since = pd.array(texts, "M8[s]") - pd.Timestamp("1960-01-01").as_unit("s")
        return since.to_numpy().astype(f"m8[{unit}]").astype(float)

    table = pd.DataFrame(
        {
            "issued": counted("2019-01-01", "2019-07-01"),
            "exit_dt": counted("9999-12-31", "2020-07-01"),
        }
    )
    formats = dict.fromkeys(table, shown_as)
    pyreadstat.write_xport(
        table.assign(status=["active", "lapse"]), "s.xpt", variable_format=formats
    )
    assert days("s.xpt") == DAYS


def workbook_with(value, column=3):
    book = openpyxl.Workbook()
    book.active.append(["issue_date", "status", "exit_date", "score"])
    book.active.append(["2019-01-01", "active", None, 1])
    book.active.append(["2019-07-01", "lapse", "2020-07-01", 2])
    book.active.cell(2, column, value)
    book.save("book.xlsx")
    return "book.xlsx"


@pytest.mark.parametrize("error", ["#REF!", "#N/A", "#DIV/0!", "#VALUE!"])
def test_an_error_value_is_never_a_blank(error):
    Path("book.csv").write_text(f"issue_date,status,exit_date\n2019-01-01,active,{error}\n")
    for file in (workbook_with(error), "book.csv"):
        with pytest.raises(
            InputError, match=f"row 2, column 'exit_date': '{error}' is a spreadsheet's error"
        ):
            lapsekit.read(file)


@pytest.mark.parametrize("suffix", ["xls", "ods"])
def test_nor_is_it_in_other_workbooks(suffix):
    """LibreOffice 7.4 saved the workbook of `workbook_with("=1/0")` so."""
    with pytest.raises(InputError, match="row 2, column 'exit_date': '#DIV/0!'"):
        lapsekit.read(FIXTURES / f"error_value.{suffix}")


def test_an_error_in_a_binary_sheet_becomes_text():
    """Records as in [MS-XLSB] 2.4: a row's header, BrtCellError with the code of #REF!, and BrtCellSt."""
    row, cell = b"\x00\x11" + bytes(17), struct.pack("<II", 2, 0)
    as_text = b"\x06\x16" + cell + struct.pack("<I", 5) + "#REF!".encode("utf-16-le")
    assert error_cells._of_xlsb(row + b"\x03\x09" + cell + b"\x17" + row) == row + as_text + row


def test_a_formula_with_no_result_is_no_blank():
    with pytest.raises(InputError, match=r"row 2, column 'exit_date'.*never worked out"):
        lapsekit.read(workbook_with("=A2+365"))


def test_an_error_in_a_covariate_keeps_it_from_default_models():
    data = lapsekit.read(workbook_with("#N/A", column=4))
    assert "row 2, column 'score': '#N/A'" in data.withheld["score"].message


def test_written_tables_hold_missing_values_and_accents():
    table = pd.DataFrame(
        {
            "région": pd.array(["Zürich", None], "string"),
            "count": pd.array([1, None], "Int64"),
            "day": pd.to_datetime(["2020-01-01", None], utc=True),
            "ratio": [float("inf"), float("nan")],
        }
    )
    lapsekit.write_tables("t.csv", {"t": table})
    lapsekit.write_tables("t.xlsx", {"t": table})
    assert Path("t.csv").read_bytes().startswith("\ufeffrégion,count,day,ratio\nZürich,1,".encode())
    assert Path("t.csv").read_text("utf-8").endswith("\n,,,\n")
    cells = list(openpyxl.load_workbook("t.xlsx").active.values)
    assert cells[1:] == [("Zürich", 1, datetime(2020, 1, 1), "inf")]
    lapsekit.write_tables("plain.csv", {"t": table[["count"]]})
    assert Path("plain.csv").read_bytes().startswith(b"count")
