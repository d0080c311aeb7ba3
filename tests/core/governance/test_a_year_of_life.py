"""One model through a year on the command line, and the two pages that must tell of it."""

import html
import re
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import time_machine

import lapsekit
from lapsekit import governance

from making import write_capital_tables

pytestmark = pytest.mark.slow

CAPITAL = ("scr", "points.csv", "--curve", "curve.csv", "--mortality", "mortality.csv")


def write_experience():
    """Synthetic quarters: 2% lapse until the end of 2024, and 3% in 2025."""
    rng, quarters = np.random.default_rng(0), pd.period_range("2013Q1", "2025Q3", freq="Q")
    rates = (
        np.where(quarters.year < 2025, 0.02, 0.03)
        * rng.lognormal(0, 0.05, 13)[quarters.year - 2013]
    )
    cells = pd.DataFrame(
        {"period": quarters.astype(str), "exposure": 20_000, "lapses": rng.binomial(20_000, rates)}
    )
    for name, last in [
        ("2024", "2024Q4"),
        ("march", "2025Q1"),
        ("june", "2025Q2"),
        ("sept", "2025Q3"),
    ]:
        cells[quarters <= last].to_csv(f"{name}.csv", index=False)


def words(page):
    return " ".join(
        html.unescape(re.sub(r"<style.*?</style>|<[^>]+>", " ", page, flags=re.S)).split()
    )


def section(page, title):
    return words(re.search(rf"<h2[^>]*>{title}(.*?)(<h2|$)", page, re.S)[1])


def dossier(cli, ref):
    cli("audit", "export", ref, "--out", f"{ref}.zip")
    assert governance.verify_archive(f"{ref}.zip").passed
    with zipfile.ZipFile(f"{ref}.zip") as archive:
        page = archive.read("dossier.html").decode()
        assert set(re.findall(r'href="([^#"]+)"', page)) <= set(archive.namelist())
    return page


def health_in_mlflow(number):
    return lapsekit.Workspace().client.get_model_version("best", number).tags["lapsekit.health"]


@pytest.fixture
def on():
    """Sets the day."""
    with time_machine.travel("2025-01-01 12:00+00:00") as clock:
        yield lambda day: clock.move_to(f"{day} 12:00+00:00")


def test_a_year_of_a_model(cli, on):
    write_experience()
    write_capital_tables()

    def health(ref):
        return cli("models", "show", ref, "--json").json["health"]["status"]

    on("2025-01-10")
    cli("fit", "glm", "2024.csv", "--name", "best", "--purpose", "Best estimate", "--as", "ann")
    cli("compare", "2024.csv", "--model", "glm", "--model", "level", "--as", "ann")
    assert health("best@1") == "watch"

    on("2025-02-03")
    cli("validate", "best@1", "--as", "val")
    assert health("best@1") == health_in_mlflow(1) == "good"
    text = "The level is <b>fixed</b>, and cannot follow a shift."
    cli(
        "models",
        "finding",
        "best@1",
        text,
        "--severity",
        "high",
        "--due",
        "2025-11-30",
        "--as",
        "val",
    )
    cli("models", "submit", "best@1", "--as", "ann")

    on("2025-02-17")
    approve = ("models", "approve", "best@1", "--reason", "Fit for a year.", "--as", "bob")
    assert "open high finding (F1)" in cli(*approve, status=1).err
    cli(*approve, "--condition", "Monitor each quarter.", "--conditions-due", "2025-04-30")
    assert cli(*CAPITAL, "--lapse", "best@champion", "--json").json["health"]["status"] == "watch"

    on("2025-05-12")  # the condition is overdue, and then the first quarter is in
    assert health("best@1") == "breached"
    cli("monitor", "best@1", "march.csv", "--as", "ann", status=1)
    cli("models", "close", "best", "C1", "--reason", "It is now quarterly.", "--as", "bob")

    on("2025-07-21")
    cli("monitor", "best@1", "june.csv", "--as", "ann", status=1)
    assert "in breach" in cli("study", "june.csv", "--by", "year", "--expected", "best@1").out
    assert health("best@1") == health_in_mlflow(1) == "breached"
    assert "BREACHED" in cli("models", "list").out
    assert "The health of best@1 is breached" in cli(*CAPITAL, "--lapse", "best@1").out
    assert "it is in breach" in cli(*approve, status=1).err

    on("2025-07-28")
    own = cli("forecast", "best@champion", "--json").json
    overlay = ("--multiplier", 1.5, "--expires", "2025-12-31", "--reason", "Until the refit.")
    cli("models", "overlay", "best@champion", *overlay, "--as", "cro")
    both = cli("forecast", "best@champion", "--json").json
    assert {**both, "overlay": None} == own
    assert both["overlay"]["mean"] == pytest.approx(1 - (1 - own["mean"]) ** 1.5, rel=2e-3)
    shown = cli("forecast", "best@champion").out
    assert "with the overlay" in shown
    assert "Health: BREACHED" in shown
    assert "these figures do not hold" in cli(*CAPITAL, "--lapse", "best@1").out
    cli("models", "list", "--out", "july.html", "--since", "2025-04-01")

    on("2025-11-10")
    challenge = cli("compare", "sept.csv", "--model", "best@champion", "--model", "level")
    assert "The stored fit of best@champion is in breach" in challenge.out
    cli("fit", "level", "sept.csv", "--name", "best", "--purpose", "Best estimate", "--as", "ann")
    cli("validate", "best@2", "--as", "val")
    cli("models", "close", "best", "F1", "--reason", "Version 2 has a moving level.", "--as", "val")
    cli("models", "submit", "best@2", "--as", "ann")

    on("2025-12-15")
    cli("models", "approve", "best@2", "--reason", "It follows the shift.", "--as", "bob")
    cli("models", "retire", "best@1", "--reason", "Replaced.", "--as", "bob")
    assert cli("forecast", "best@champion", "--json").json["overlay"] is None
    assert governance.verify().passed

    page = dossier(cli, "best@1")
    assert "<b>fixed" not in page
    told = {
        "Its health over time": (
            "2025-01-10 register (entry 1) watch",
            "good",
            "2025-05-01 a deadline breached Condition C1 was due by 2025-04-30",
        ),
        "Findings and conditions": (text, "Closed by val on 2025-11-10", "Closed late by bob"),
        "Backtest": ("as best@champion, on sept.csv", "Calibration"),
        "Challengers": ("glm (this version)", "best@1 (this version)", "level"),
        "Monitoring": ("to 2025-03-31", "to 2025-06-30", "OUTSIDE"),
        "Management overlays": ("cro", "times 1.5", f"{own['mean']:.2%}", "Ended by bob"),
        "Where it was used": (
            "Capital: scr",
            "approved watch",
            "approved breached",
            "study of june",
        ),
        "Validation": ("By val, on 2025-02-03",),
    }
    for title, phrases in told.items():
        assert [phrase for phrase in phrases if phrase not in section(page, title)] == [], title
    for phrase in [
        "bob approved it on 2025-02-17",
        "on condition C1",
        "best@2 followed it",
        "retired it",
    ]:
        assert phrase in words(page.partition("<h2")[0])
    successor = dossier(cli, "best@2")
    assert "It followed best@1 as champion" in words(successor)
    assert "level (this version)" in section(successor, "Challengers")

    committee = Path("july.html").read_text("utf-8")
    assert "In breach: 1." in words(committee)
    assert "approved, champion watch approved, champion breached" in section(committee, "Changes")
    assert "F1" in section(committee, "Open findings")
    assert "C1" not in section(committee, "Open findings")
    cli("models", "list", "--out", "again.html", "--since", "2025-04-01", "--on", "2025-07-28")
    again = Path("again.html").read_text("utf-8")
    assert (
        again.partition("From the audit trail")[0] == committee.partition("From the audit trail")[0]
    )
    cli("models", "list", "--out", "may.html", "--on", "2025-05-05")
    assert "Condition C1 on best@1" in section(Path("may.html").read_text("utf-8"), "Overdue")
