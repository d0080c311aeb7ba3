"""A comparison leads with each model's one-year loss, and never passes a shock off as one."""

import re
from dataclasses import replace

import pytest

from lapsekit.cli.ranking import _show_capital
from lapsekit.validation import compare
from lapsekit.validation.comparison.page import comparison_page

from making import series

PARTS = {"level": 4100.0, "volatility": 1200.0, "crisis": 2300.0}
LOSS = {"scr": 5000.0, "parts": PARTS, "diversification": -2600.0}


def capital(loss):
    shocks = {"binding": "up", "calibration": None}
    rows = [
        {"name": "standard formula", "scr": 80_000.0, **shocks},
        {"name": "glm", "scr": 1500.0, "one_year_loss": loss, **shocks},
        {"name": "level", "scr": 1700.0, "one_year_loss": None, **shocks},
    ]
    return {"rows": rows, "basis": "The basis.", "findings": []}


@pytest.fixture
def compared():
    return compare(series([190, 215, 200, 185, 210] * 3), ["glm", "level"])


@pytest.mark.slow
def test_the_verdict_page_and_tables_give_the_one_year_loss(compared):
    result = replace(compared, capital=capital(LOSS))
    assert result.verdict[-1].endswith(
        "5,000 (glm) by the models, as the one-year loss of own funds. There is no such figure for level."
    )
    row = result.tables()["capital"].iloc[1]
    assert (row["one_year_loss"], row["crisis"], row["scr"]) == (5000, 2300, 1500)
    page = comparison_page(result, result.summary(), {})
    words = " ".join(re.sub("<[^>]+>", " ", page).split())
    assert (
        "formula 80,000 glm 5,000 1,500 4,100 1,200 2,300 -2,600 level \N{EN DASH} 1,700" in words
    )

    shocks_only = replace(compared, capital=capital(None)).verdict[-1]
    assert re.search(r"1,500 \(glm\) to 1,700 \(level\).* not the one-year loss", shocks_only)


def test_the_terminal_puts_the_one_year_loss_first(capsys):
    _show_capital(capital(LOSS))
    assert "glm 5,000 1,500 4,100 1,200 2,300" in " ".join(capsys.readouterr().out.split())
