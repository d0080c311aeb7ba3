"""What a sound census, cells, panel or market table is, as pandera schemas.

Each rule carries the problem and the fix that the user is told.
"""

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd
import pandera.pandas as pa

from lapsekit.data.parsing import STATUSES
from lapsekit.data.sheet import Sheet

_DATE = "datetime64[ns]"


def _rule(role: str, holds: Callable[[Any], Any], problem: str, fix: str) -> pa.Check:
    """A rule on whole rows, reported in the column of `role`. It passes without that column."""
    return pa.Check(
        lambda table: holds(table) if role in table else True,
        name=role,
        title=problem,
        description=fix,
        ignore_na=False,
    )


def _filled(role: str) -> pa.Check:
    return _rule(role, lambda table: table[role].notna(), "is not allowed", "Fill it in.")


def _quantity(role: str) -> pa.Check:
    return _rule(role, lambda table: table[role] >= 0, "is not zero or more", "Correct it.")


def _optional(dtype: Any) -> pa.Column:
    return pa.Column(dtype, nullable=True, required=False)


CENSUS = pa.DataFrameSchema(
    {
        "issue_date": pa.Column(_DATE, nullable=True),
        "status": pa.Column(pd.CategoricalDtype(list(STATUSES))),
        "exit_date": _optional(_DATE),
        "entry_date": _optional(_DATE),
        "duration": _optional(float),
        "amount": _optional(float),
    },
    checks=[
        _filled("issue_date"),
        _quantity("duration"),
        _quantity("amount"),
        _rule(
            "duration",
            lambda table: table["duration"] <= 125,
            "is more than 125 years",
            "Check --duration-unit.",
        ),
        _rule(
            "exit_date",
            lambda table: table["exit_date"].notna() | (table["status"] == "in_force"),
            "is not allowed for a policy that has left",
            "Give the date, or correct the status.",
        ),
        _rule(
            "exit_date",
            lambda table: ~(table["exit_date"] < table["issue_date"]),
            "is before the issue date",
            "Correct one of the dates.",
        ),
        _rule(
            "entry_date",
            lambda table: ~(table["entry_date"] < table["issue_date"]),
            "is before the issue date",
            "Correct it, or leave it blank for a policy observed from issue.",
        ),
    ],
    name="census",
)

_COUNTS = ("exposure", "lapses", "deaths", "other", "exposure_amount", "lapse_amount", "duration")

CELLS = pa.DataFrameSchema(
    {"period": pa.Column(_DATE), **{role: _optional(float) for role in _COUNTS}},
    checks=[_quantity(role) for role in _COUNTS],
    name="cells",
)

PANEL = pa.DataFrameSchema(
    {
        "company": pa.Column("category"),
        "period": pa.Column(_DATE),
        **{role: _optional(float) for role in ("rate", "exposure", "lapses")},
    },
    checks=[
        _quantity("exposure"),
        _quantity("lapses"),
        _rule(
            "rate",
            lambda table: table["rate"].between(0, 1),
            "is not a rate from 0 to 1",
            "Write rates as fractions: 0.045 for 4.5%.",
        ),
        _rule(
            "period",
            lambda table: ~table.duplicated(["company", "period"]),
            "comes twice for one company",
            "Keep one row a company and period, or read the file as cells with --column company=",
        ),
    ],
    name="panel",
)

MARKET = pa.DataFrameSchema(
    {"date": pa.Column(_DATE, nullable=True)},
    checks=[
        _filled("date"),
        _rule("date", lambda table: ~table["date"].duplicated(), "comes twice", "Keep one row."),
    ],
    name="market",
)


def enforce(
    schema: pa.DataFrameSchema, table: pd.DataFrame, sheet: Sheet, roles: Mapping[str, str]
) -> None:
    """Validate `table`, and report the first broken rule at its place in the user's file."""
    try:
        schema.validate(table, inplace=True)
    except pa.errors.SchemaError as error:
        if error.check_output is None:
            raise
        rule, rows = error.check, table.index[~error.check_output.to_numpy()]
        sheet.fail(roles[rule.name], rows.to_list(), rule.title, rule.description)
