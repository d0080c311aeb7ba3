"""Each refusal that suggests a flag, followed to the letter, gives the result of the clean file."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import extracts
from making import write_capital_tables

pytestmark = pytest.mark.slow

CENSUS = extracts.book(400).assign(amount=1125)
END = ("--study-end", "2022-12-31")
ADVICE = r"""--[a-z-]+ (?:'[^']*'|[^\s,']*[^\s,.'])+"""


def csv(table, **how):
    return table.to_csv(index=False, **how).encode(how.get("encoding", "utf-8"))


def in_two_sheets(table):
    with pd.ExcelWriter("two.xlsx") as book:
        table[:3].to_excel(book, sheet_name="old", index=False)
        table.to_excel(book, sheet_name="new", index=False)
    return Path("two.xlsx").read_bytes()


def follow(cli, command, choice):
    """`choice` is the advised flag that the user picks, with `HEADER` or `NAME` as `{the answer}`."""
    advised = [
        " ".join(shlex.split(own))
        for own in re.findall(ADVICE, " ".join(cli(*command, status=2).err.split()))
    ]
    assert re.sub(r"\{(\w+):.*?\}", r"\1", choice) in advised
    return cli(*command, *re.sub(r"\{\w+:(.*?)\}", r"\1", choice).split(" ", 1), "--json").json


EARLY_IN_THE_MONTH = CENSUS.assign(
    **{c: CENSUS[c] - pd.offsets.MonthBegin() for c in ("issue_date", "exit_date")}
)
SAS_DAYS = CENSUS.assign(
    **{c: (CENSUS[c] - pd.Timestamp("1960")).dt.days for c in ("issue_date", "exit_date")}
)
EXPERIENCE = {
    "--column issue_date={HEADER:von}": (csv(CENSUS.rename(columns={"issue_date": "von"})), CENSUS),
    "--column status={HEADER:kz}": (csv(CENSUS.rename(columns={"status": "kz"})), CENSUS),
    "--column exit_date={HEADER:bis}": (csv(CENSUS.rename(columns={"exit_date": "bis"})), CENSUS),
    "--column snapshot_date={HEADER:run}": (
        csv(extracts.snapshots(CENSUS).rename(columns={"snapshot_date": "run"})),
        CENSUS,
    ),
    "--column event_date={HEADER:am}": (
        csv(extracts.movements(CENSUS).rename(columns={"date": "am"})),
        CENSUS.drop(columns="amount"),
    ),
    "--status {LABEL:S}={MEANING:lapse}": (csv(CENSUS.replace("lapse", "S")), CENSUS),
    "--date-order month_first": (
        csv(EARLY_IN_THE_MONTH, date_format="%m/%d/%Y"),
        EARLY_IN_THE_MONTH,
    ),
    "--date-origin sas": (csv(SAS_DAYS), CENSUS),
    "--decimal comma": (csv(CENSUS.assign(amount="1.125"), sep=";"), CENSUS),
    "--encoding {NAME:cp1250}": (
        csv(CENSUS.replace("bank", "Ťuk"), encoding="cp1250"),
        CENSUS.replace("bank", "Ťuk"),
    ),
    "--amount-per row": (
        csv(CENSUS.assign(count=2, amount=2250)),
        CENSUS.assign(count=2).rename(columns={"amount": "amount (per policy)"}),
    ),
    "--exclude exit_before_issue": (
        csv(
            pd.concat(
                [CENSUS, CENSUS.dropna()[:1].assign(policy_id="X", issue_date=pd.Timestamp("2030"))]
            )
        ),
        CENSUS,
    ),
    "--exclude duplicate_policy": (csv(pd.concat([extracts.snapshots(CENSUS)] * 2)), CENSUS),
}


@pytest.mark.parametrize("choice", [*EXPERIENCE, "--sheet {NAME:new}"])
def test_advice_on_experience(cli, choice):
    content, clean = EXPERIENCE.get(choice) or (in_two_sheets(CENSUS), CENSUS)
    Path("odd").write_bytes(content)
    Path("clean").write_bytes(csv(clean))
    command = ["fit", "level", "odd", *END]
    found, right = (
        follow(cli, command, choice)["data"],
        cli("inspect", "clean", *END, "--json").json,
    )
    assert [found[key] for key in ("in_force", "exits", "start")] == [
        right[key] for key in ("in_force", "exits", "start")
    ]
    if found["shapes"] in ([], ["counts"]):
        assert found["fingerprint"] == right["fingerprint"]


def by_month(rates):
    return pd.DataFrame({"policy_month": np.arange(1, 37), "rate": np.repeat(rates, 12)})


def select_by_issue_age(table):
    wide = {str(year): table["q"].shift(1 - year) for year in (1, 2, 3)}
    return table[["age"]].assign(**wide)


CAPITAL = {
    "--column points.instalment=premium": (
        "points",
        lambda t: csv(t.assign(premium=t["premium"] / 12, frequency="monthly")),
    ),
    "--column points.yearly_premium=premium": ("points", lambda t: csv(t.assign(frequency=12))),
    "--column points.duration={HEADER:elapsed_m_x months}": (
        "points",
        lambda t: csv(t.assign(**{"elapsed_m_x months": 12 * t.pop("duration")})),
    ),
    "--column points.premium={HEADER:net monthly}": (
        "points",
        lambda t: csv(t.assign(**{"net monthly": t.pop("premium") / 12})),
    ),
    "--product {LABEL:K1}={MEANING:term}": ("points", lambda t: csv(t.replace("term", "K1"))),
    "--decimal points=comma": ("points", lambda t: csv(t.assign(sum_assured="100.000"), sep=";")),
    "--sheet mortality={NAME:new}": ("mortality", in_two_sheets),
    "--encoding curve={NAME:cp1250}": (
        "curve",
        lambda t: csv(t.assign(note="Ťuk"), encoding="cp1250"),
    ),
    "--unit curve:rate=percent": ("curve", lambda t: csv(t.assign(rate=100 * t["rate"]))),
    "--unit mortality:q=percent": ("mortality", lambda t: csv(t.assign(q=100 * t["q"])[:75])),
    "--column mortality.q={HEADER:best}": (
        "mortality",
        lambda t: csv(t[["age"]].assign(best_m=t["q"], best_f=t["q"], loaded_m=1, loaded_f=1)),
    ),
    "--column mortality.issue_age=age": ("mortality", lambda t: csv(select_by_issue_age(t))),
    "--column mortality.attained_age=age": (
        "mortality",
        lambda t: csv(t[["age"]].assign(**dict.fromkeys("012", t["q"]))),
    ),
    "--column lapse.yearly_rate=rate": ("lapse", lambda t: csv(by_month(t["rate"]))),
    "--column lapse.rate={HEADER:best p.a.}": (
        "lapse",
        lambda t: csv(by_month(t["rate"]).rename(columns={"rate": "best p.a."})),
    ),
    "--column lapse.policy_month=duration": (
        "lapse",
        lambda t: csv(by_month(t["rate"]).set_axis(["duration", "annual rate"], axis=1)),
    ),
}


@pytest.mark.parametrize("choice", CAPITAL)
def test_advice_on_capital(cli, choice):
    write_capital_tables()
    Path("lapses.csv").rename("lapse.csv")
    table, spoil = CAPITAL[choice]
    Path(table).write_bytes(spoil(pd.read_csv(f"{table}.csv")))

    def command(odd):
        points, *others = (
            own if own == odd else f"{own}.csv" for own in ("points", "curve", "mortality", "lapse")
        )
        return [
            "scr",
            points,
            *(word for file in others for word in (f"--{Path(file).stem}", file)),
        ]

    found, right = follow(cli, command(table), choice), cli(*command(None), "--json").json
    assert (found["scr"], found["provisions"]) == pytest.approx((right["scr"], right["provisions"]))


def test_a_flag_for_one_file_leaves_the_others_alone(cli):
    write_capital_tables()
    Path("data.csv").write_bytes(csv(EARLY_IN_THE_MONTH, date_format="%d/%m/%Y"))
    Path("market.csv").write_text("note,x\ndate,index\n01/01/2022,1\n02/01/2022,2\n")
    Path("curve.csv").write_text("maturity,rate\nmaturity,rate\n1,2\n60,3\n")
    command = ["inspect", "data.csv", "--market", "market.csv"]
    assert "--date-order data=day_first" in cli(*command, status=2).err
    command += ["--date-order", "data=day_first"]
    assert "--date-order market=month_first" in cli(*command, status=2).err
    found = cli(*command, "--date-order", "market.csv=month_first", "--json").json
    assert found["market"]["index"]["end"] == "2022-02-01"
    assert "no file or table 'markt'" in cli(
        *command, "--sheet", "markt.csv=1", "--decimal", "markt=comma", status=2
    ).err.replace(".csv", "")
    tables = ["--points", "points.csv", "--curve", "curve.csv", "--mortality", "mortality.csv"]
    flags = [
        "--header-row",
        "curve=2",
        "--unit",
        "curve.csv:rate=percent",
        "--date-order",
        "day_first",
    ]
    assert cli("compare", "data.csv", *END, "--model", "glm", *tables, *flags, "--json").json[
        "capital"
    ]


@pytest.mark.parametrize(
    ("file", "kind"),
    [
        ("points.csv", "points"),
        ("curve.csv", "curve"),
        ("mortality.csv", "mortality"),
        ("lapses.csv", "lapse"),
        ("market.csv", "market"),
        ("held.csv", "portfolio"),
        ("valued.csv", "provisions"),
        ("taken.csv", "transactions"),
    ],
)
def test_inspect_takes_every_kind_of_table(cli, file, kind):
    write_capital_tables()
    Path("market.csv").write_text("date,rate\n2022-01-31,0.01\n2022-02-28,0.02\n")
    Path("held.csv").write_text("duration,count,channel\n1,10,bank\n")
    Path("taken.csv").write_text("policy_id,date,amount\n1,2022-01-31,50\n")
    Path("valued.csv").write_text("base,up,down,mass\n1,2,3,4\n")
    assert f"{file}: {kind}, " in cli("inspect", file).out
    assert cli("inspect", file, "--kind", kind, "--json").json["kind"] == kind
