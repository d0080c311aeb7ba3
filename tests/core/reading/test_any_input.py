"""Whatever our own parsers are given, they return a result or raise an `InputError`."""

import os
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lapsekit
from lapsekit import FileFormat, InputError
from lapsekit.reading import bands, dates, labels, numbers
from lapsekit.reading.sources import Wanted, load_sheet
from lapsekit.toolkit import Formula

pytestmark = pytest.mark.slow

often = settings(max_examples=int(os.environ.get("FUZZ_EXAMPLES", "150")))


def made_of(*pieces, most=7):
    """Texts of these pieces, which reach far deeper into a parser than arbitrary ones."""
    piece = st.sampled_from(pieces) | st.characters(codec="utf-8")
    return st.lists(piece, max_size=most).map("".join)


FIGURES = (
    "0",
    "1",
    "9",
    "12",
    "31",
    "000",
    "2019",
    "9999",
    "99999999999",
    "٣",
    "²",
    " ",
    "-",
    ".",
    ",",
)
DATES = made_of(*FIGURES, "/", ":", "T", "Z", "Q", "FY", "Mar", "2019-03-31", "00:00", "#N/A")
NUMBERS = made_of(*FIGURES, "e", "e999", "%", "‰", "€", "USD", "(", ")", "'", "+", ">", "inf", "to")
WORDS = (
    "age q rate male F NS policy_year month duration product term issue_date status exit_date "
    "policy_id date event lapse_date snapshot_date count exposure lapses period"
)
HEADERS = st.sampled_from(WORDS.split()) | made_of(
    *WORDS.split(), *FIGURES, "(", ")", "%", "_", most=3
)
CELLS = st.sampled_from(
    [
        "",
        "0",
        "1",
        "2",
        "0.1",
        "3+",
        "M",
        "term",
        "lapse",
        "active",
        "issue",
        "paid up",
        "reinstated",
        "2019-12-31",
        "2020-12-31",
        "2019",
        "#REF!",
    ]
)


def sheet_of(cells):
    frame = pd.DataFrame({"x": pd.Series(cells, dtype=object), "row": range(len(cells))})
    return load_sheet(frame, FileFormat(), Wanted((), len))


@often
@given(st.lists(DATES, min_size=1, max_size=3))
def test_dates(cells):
    for kind in ("date", "exit_date", "quote_date"):
        with suppress(InputError):
            sheet = sheet_of(cells)
            assert len(dates.dates(sheet, "x", kind)) == len(sheet.index)
    with suppress(InputError):
        dates.periods(sheet_of(cells), "x", None)


@often
@given(st.lists(NUMBERS, min_size=1, max_size=3))
def test_numbers(cells):
    with suppress(InputError):
        assert not np.isinf(numbers.numbers(sheet_of(cells), "x")).any()
    with suppress(InputError):
        first, last = bands.bands(sheet_of(cells), "x")
        assert not (first > last).any()
    with suppress(InputError):
        labels.covariate(sheet_of(cells), "x")


@often
@given(st.data(), st.integers(2, 5))
def test_headers(data, width):
    def rows(cells, least, most):
        return data.draw(
            st.lists(st.lists(cells, min_size=width, max_size=width), min_size=least, max_size=most)
        )

    pd.DataFrame(rows(HEADERS, 1, 2) + rows(CELLS, 1, 4)).to_csv(
        "any.csv", header=False, index=False
    )
    with suppress(InputError):
        assert lapsekit.inspect(Path("any.csv"))["columns"]


@often
@given(
    made_of(
        "a", "b", "log", "C", "ns", "ref", "`", "'", *"()+-*:^/~|,=.{}[]01 ", "**", "%in%", most=10
    )
)
def test_formulas(text):
    table = pd.DataFrame({"period": 2020, "a": ["x", "y"], "b": [1, 2], "exposure": 9, "lapses": 1})
    with suppress(InputError):
        assert set(Formula.of(text, lapsekit.read(table)).columns) <= {"a", "b"}
