"""What a file leaves open is asked, and what is doubtful in it is said."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lapsekit
from lapsekit import InputError, governance
from lapsekit.plugins.glm.model import Glm
from lapsekit.reading import delimited, format

from making import series

HEAD = "issue_date;exit_date;status;amount\n"


def read(text, saved_as="utf-8", **settings):
    Path("file.csv").write_bytes(text.encode(saved_as))
    return lapsekit.read("file.csv", **settings)


def codes(experience):
    return {finding.code: finding.message for finding in experience.findings}


@pytest.mark.parametrize(
    ("rows", "message", "answer", "column", "value"),
    [
        (
            "01/02/2020;;active;5",
            "--date-order",
            {"date_order": "month_first"},
            "issue_date",
            "2020-01-02",
        ),
        (
            "19-03-21;;active;5",
            "--date-order",
            {"date_order": "year_first"},
            "issue_date",
            "2019-03-21",
        ),
        (
            "13/02/2020;;active;5\n2020-01-02;;active;5",
            "swapped",
            {"date_order": "day_first"},
            "issue_date",
            "2020-02-13",
        ),
        ("21639;;active;5", "--date-origin", {"date_origin": "sas"}, "issue_date", "2019-03-31"),
        ("2020-01-01;;active;1.234", "--decimal", {"decimal": "comma"}, "amount", "1234.0"),
        ("2020-01-01;;active;1,234", "--decimal", {"decimal": "comma"}, "amount", "1.234"),
        (
            "2020-01-01;;frozen;5",
            r"'frozen' \(1\).*--status",
            {"statuses": {"Frozen": "in_force"}},
            "status",
            "in_force",
        ),
        (
            "2020-01-01;;;5\n2020-01-01;;active;5",
            r"'\(missing\)' \(1\)",
            {"statuses": {"(missing)": "in_force"}},
            "status",
            "in_force",
        ),
    ],
)
def test_an_ambiguity_names_the_flag_that_settles_it(rows, message, answer, column, value):
    with pytest.raises(InputError, match=f"file.csv, row 2.*{message}"):
        read(HEAD + rows)
    assert str(read(HEAD + rows, **answer).census()[column].iloc[0]).startswith(value)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (
            "13/01/2020;;active;5\n14/01/2020;;active;5\n01/15/2020;;active;5",
            "row 4.*not day first",
        ),
        (
            "2020-01-01;;active;1,5\n2020-01-01;;active;2,5\n2020-01-01;;active;3.5",
            "row 4.*decimal comma",
        ),
        ("2020-01-01;;active;5 €\n2020-01-01;;active;$5", "row 3.*one currency"),
        ("2020-01-01;;active;(5.00)", "row 2.*negative"),
        ('2020-01-01;;active;"5\n2020-01-01;;active;6\n', "row 2.*quote"),
        ("2020-01-01;;active;5\n2020-01-01;;act", "row 3: 3 fields"),
        ("2020-01-01;;active;5\n2020-01", "row 3: 1 fields"),
    ],
)
def test_an_inconsistent_file_is_refused(rows, message):
    with pytest.raises(InputError, match=message):
        read(HEAD + rows)


@pytest.mark.parametrize(
    "text",
    [
        "Vertrags-Nr.;Versicherungsbeginn;Abgangsdatum;Abgangsgrund;Versicherungssumme "
        "(EUR)\n007;31. März 2019;31.12.9999;in Kraft;1.234,50 "
        "€\n008;01.04.2019;02.05.2020;Rueckkauf;-\n",
        "N° de contrat\tDate d'effet\tDate de sortie\tÉtat\tCapital assuré\n007\t31 mars "
        "2019\t31/12/2020\tEn cours\t1 234,5\n008\t1er avr. 2019\t02/05/2020\tRÉSILIÉ\t0\n",
        "PolicyNumber,Date.Of.Issue,TERM DATE,termination_cause,Face Amount\n"
        '="007",31MAR2019,-,,"$1,234.50"\n008,20190401,02MAY2020:00:00:00,Surrendered, 0 \n',
    ],
)
def test_three_languages(text):
    census = read(text, "cp1252", study_end="2020-12-31").census()
    assert census[["policy_id", "issue_date", "end_date", "status", "amount"]].astype(
        str
    ).to_numpy().tolist() == [
        ["007", "2019-03-31", "2020-12-31", "in_force", "1234.5"],
        ["008", "2019-04-01", "2020-05-02", "lapse", "0.0"],
    ]


def test_the_extract_date_ends_the_study_and_a_month_is_its_first_day():
    found = read(f"{HEAD}03/2019;2020-06-30;active;1\n2019-04;2020-02-01;lapse;1")
    assert (str(found.start), str(found.end)) == ("2019-03-01", "2020-06-30")
    assert {"month_only", "study_end_from_extract"} <= set(codes(found))


def test_lapse_and_surrender_together_or_apart():
    census = f"{HEAD}2019-01-01;2020-01-01;lapse;1\n" + "2019-01-01;2020-01-01;surrender;1\n" * 2
    cells = "year,quarter,exposure,lapses,surrenders\n2020,Q3,100,1,2\n"
    for text in (census, cells):
        counts = [
            read(text, exits=kind).summary()["exits"]["lapse"]
            for kind in ("both", "lapse", "surrender")
        ]
        assert counts == [3, 1, 2]
    assert str(read(cells).start) == "2020-07-01"
    panel = read("company,year,lapsed,surrendered,lost,in_force\nA,2020,3,2,10,90\n")
    assert panel.panel()["rate"].tolist() == [0.05]


@pytest.mark.parametrize(
    ("header", "cell", "unit"),
    [
        ("rate", "4,5 %", None),
        ("Stornoquote in %", "4,5", None),
        ("rate", "45‰", None),
        ("rate", "4,5", "percent"),
        ("rate (%)", "0,045", "fraction"),
    ],
)
def test_a_percentage_is_never_a_fraction(header, cell, unit):
    text = f"company;period;{header}\nA;2020;{cell}\n"
    if unit:
        with pytest.raises(InputError, match="--unit"):
            read(text)
    assert read(text, units={header: unit} if unit else {}).panel()["rate"].tolist() == [0.045]


FAULTY = (
    "id,issue_date,exit_date,status,amount,sex\n1,2019-01-01,,active,5,f\n1,2019-01-01,,active,5,m\n"
    "2,2019-01-01,2018-01-01,lapse,5,f\n3,2019-01-01,,lapse,5,m\n4,2019-01-01,,active,-5,f\n"
    "5,2019-01-01,2019-06-01,lapse,5,\n6,2019-01-01,2020-06-01,lapse,5,m\n"
)
FAULTS = {
    "exit_before_issue": [4],
    "exit_without_date": [5],
    "negative_amount": [6],
    "duplicate_policy": [3],
    "missing_covariate": [7],
}


def test_faults_are_all_listed_and_only_a_setting_excludes_them(cli):
    with pytest.raises(InputError) as refusal:
        read(FAULTY)
    assert str(refusal.value).count("--exclude") == 3
    found = cli("inspect", "file.csv", "--json").json
    severities = {finding["code"]: finding["severity"] for finding in found["findings"]}
    assert [severities[code] for code in [*list(FAULTS)[:4], "missing"]] == ["error"] * 3 + [
        "warning"
    ] * 2
    assert {"header": "issue_date", "role": "issue_date", "read_as": "date (ISO)"} in found[
        "columns"
    ]
    assert "active = in_force" in cli("inspect", "file.csv").out
    lapsekit.fit("glm", read(FAULTY, exclude=list(FAULTS)))
    assert governance.show("glm")["record"]["data"]["excluded"] == FAULTS
    assert governance.reproduce("glm@1")["reproduced"]


def test_totals_within_cells_are_not_counted_twice():
    text = "period,sex,exposure,lapses\n" + "".join(
        f"{y},f,60,3\n{y},m,40,2\n{y},Total,100,5\n" for y in (2019, 2020)
    )
    with pytest.raises(InputError, match="--exclude subtotal"):
        read(text)
    assert read(text, exclude=["subtotal"]).cells()["lapses"].tolist() == [5, 5]


def test_gaps_and_late_reporting():
    assert "from 2020-01-01" in codes(read("period,exposure,lapses\n2019,9,1\n2021,9,1\n"))["gap"]
    assert "late_reporting" in codes(series([200, 190, 210, 205, 60]))
    assert "late_reporting" not in codes(series([200, 190, 210, 205, 170]))
    table = lapsekit.synthetic_census(20_000, years=4)
    assert "late_reporting" not in codes(lapsekit.read(table, study_end="2024-12-31"))
    unreported = table["exit_date"] > "2024-11-30"
    table.loc[unreported, ["exit_date", "status"]] = [pd.NaT, "in_force"]
    assert (
        "month to 2024-12-31"
        in codes(lapsekit.read(table, study_end="2024-12-31"))["late_reporting"]
    )


def test_covariates_keep_their_nature():
    table = lapsekit.synthetic_census(400, years=4).assign(
        region=np.resize(["NA", "None"], 400),
        code=np.resize(["01", "1"], 400),
        age=np.resize(["40", "n/a", "50"], 400),
        slip=["4O", *np.resize(["40", "50"], 399)],
        remark=[f"note {k}" for k in range(400)],
        counter=np.arange(400),
    )
    found = read(table.to_csv(index=False))
    census = found.including(["age"]).census()
    assert (set(census["region"]), set(census["code"]), census["age"].isna().sum()) == (
        {"NA", "None"},
        {"01", "1"},
        133,
    )
    assert "row 2, column 'slip'" in codes(found)["mostly_numbers"]
    for formula in ("remark", "C(counter)"):
        with pytest.raises(InputError, match="number of the policy or free text"):
            Glm(formula=formula).fit(found)


def test_limits_and_damaged_files(monkeypatch):
    with pytest.raises(InputError, match="limit of 2,000 columns"):
        read(",".join(f"c{k}" for k in range(2001)) + "\n")
    wide = lapsekit.synthetic_census(50).join(pd.DataFrame(np.ones((50, 500))).add_prefix("c"))
    assert len(read(wide.to_csv(index=False)).withheld) == 500
    for module in (format, delimited):
        monkeypatch.setattr(module, "MAX_ROWS", 100)
    with pytest.raises(InputError, match="limit of 100 rows"):
        read(HEAD + "2020-01-01;;active;5\n" * 200)
    for start in ("PK\x03\x04", "PAR1", "\x1f\x8b", "RDX3\n", "<html>", ""):
        with pytest.raises(InputError, match=r"file\.csv"):
            read(start + "x" * bool(start), "latin-1")


def test_code_pages():
    text = "issue_date,exit_date,status,city\n2020-01-01,,active,Łódź\n"
    assert "--encoding" in codes(read(text, "cp1250"))["encoding_assumed"]
    assert read(text, "cp1250", encoding="cp1250").in_force()["city"].tolist() == ["Łódź"]


def test_a_scenario_in_another_unit_than_the_history_is_refused():
    market = pd.DataFrame(
        {
            "date": pd.date_range("1999-12-31", periods=21, freq="QE"),
            "yield": 3 + np.arange(21) % 3 / 10,
        }
    )
    fitted = Glm(drivers="yield").fit(series([200, 210] * 10, market=market))
    with pytest.raises(InputError, match="one unit"):
        fitted.forecast(
            market=pd.DataFrame({"date": pd.to_datetime(["2005-03-31"]), "yield": 0.04})
        )
