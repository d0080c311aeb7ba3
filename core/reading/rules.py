"""Rules on a table's rows as pandera checks, each with the problem and the fix that the user is told.

pandera is slow to import, and a forecast checks no table, so it loads when a rule is first made.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    import pandera.pandas as pa

#: A schema, or a function that makes it when a table is first checked.
Schema: TypeAlias = "pa.DataFrameSchema | Callable[[], pa.DataFrameSchema]"


@dataclass(frozen=True)
class Fault:
    """Rows that break a rule. Excluding its `code` leaves them out."""

    code: str
    role: str
    rows: list[int]
    problem: str
    fix: str


def rule(code: str, role: str, holds: Callable[[Any], Any], problem: str, fix: str) -> pa.Check:
    """A rule on whole rows, reported in the column of `role`. It passes without that column."""
    import pandera.pandas as pa

    return pa.Check(
        lambda table: role not in table or bool(np.all(holds(table))) or holds(table),
        name=role,
        error=code,
        title=problem,
        description=fix,
        ignore_na=False,
        n_failure_cases=1,
    )


def filled(role: str) -> pa.Check:
    return rule(
        "missing_value", role, lambda table: table[role].notna(), "is not allowed", "Fill it in."
    )


def quantity(role: str) -> list[pa.Check]:
    """A number that must be there, and be zero or more."""
    return [
        filled(role),
        rule(
            "negative_amount", role, lambda table: ~(table[role] < 0), "is negative", "Correct it."
        ),
    ]


def probability(role: str) -> list[pa.Check]:
    problem = "is not a rate from 0 to 1"
    fix = "Correct it, or its --unit."
    return [
        filled(role),
        rule(
            "impossible_rate",
            role,
            lambda table: ~((table[role] < 0) | (table[role] > 1)),
            problem,
            fix,
        ),
    ]


def once(role: str, *within: str) -> pa.Check:
    """No two rows have the same value here and in those of the other columns that exist."""

    def holds(table: pd.DataFrame) -> Any:
        return ~table.duplicated([role, *(name for name in within if name in table)])

    return rule("repeated_row", role, holds, "comes twice", "Keep one row.")


def column(dtype: Any, nullable: bool = False, required: bool = True) -> pa.Column:
    import pandera.pandas as pa

    return pa.Column(dtype, nullable=nullable, required=required)


def optional(dtype: Any) -> pa.Column:
    return column(dtype, nullable=True, required=False)


def schema(
    columns: dict[str, pa.Column] | None = None, checks: list[pa.Check] | None = None
) -> pa.DataFrameSchema:
    import pandera.pandas as pa

    return pa.DataFrameSchema(columns, checks=checks)


def faults(rules: Schema, table: pd.DataFrame) -> list[Fault]:
    import pandera.pandas as pa

    made = rules if isinstance(rules, pa.DataFrameSchema) else rules()
    try:
        made.validate(table, inplace=True, lazy=True)
    except pa.errors.SchemaErrors as errors:
        if any(
            error.check_output is None or isinstance(error.check, str)
            for error in errors.schema_errors
        ):
            raise
        return [
            Fault(
                e.check.error,
                e.check.name,
                table.index[~e.check_output.to_numpy()].to_list(),
                e.check.title,
                e.check.description,
            )
            for e in errors.schema_errors
        ]
    return []
