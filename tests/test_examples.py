import runpy
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"


def run(name, monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
    runpy.run_path(str(EXAMPLES / name), run_name="__main__")


def test_the_paper_on_lapse_tables(shared, monkeypatch, capsys):
    run("milhaud_dutang.py", monkeypatch, shared("us_whole_life.csv"), shared("djia_daily.csv"))
    shown = capsys.readouterr().out
    assert "0.6375" in shown
    assert "fitted to 2004" in shown
