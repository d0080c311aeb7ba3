"""A mortality table as published, and as the array that a projection takes."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from lapsekit import InputError
from lapsekit.plugins.solvency import layouts, segments
from lapsekit.toolkit import Floats
from lapsekit.toolkit.reading import Sheet, Table, rate_tables, shell_word

_OLDEST_AGE, _LONGEST_SELECTION = 130, 120
#: An open band of ages, such as `100+`, runs to this one.
_OPEN_BAND_END = 120
#: No insured lives die at this rate in most of these ages.
_PRIME_AGES, _TOO_HIGH = (20, 50), 0.03


def read_mortality(sheet: Sheet, given: Mapping[str, str], products: Mapping[str, str]) -> Table:
    """The frame has the categories, the attained `age`, the `policy_year` from 1 and the yearly `q`."""
    table = rate_tables.read_rates(sheet, layouts.MORTALITY, given, products)
    rows = table.frame[table.frame["rate"].notna() | _has_an_age(table.frame)]
    if is_select := "policy_year" in rows:
        rows = rate_tables.in_steps(table, rows, "policy_year", _LONGEST_SELECTION)
        rows = rate_tables.from_one(table, rows, "policy_year")
    else:
        rows = rows.assign(policy_year=1)
    rows = _by_attained_age(table, rows, is_select, "policy_year" in given)
    labels = [role for role in segments.LEVELS if role in rows]
    runs = (_without_padding(own) for _, own in rows.groupby([*labels, "policy_year"]))
    rows = pd.concat([rate_tables.unbroken(table, own, "age") for own in runs])
    rows = rate_tables.as_yearly(table, rows)
    _doubt_unit(table, rows)
    table.frame = rows[[*labels, "age", "policy_year", "rate"]].rename(columns={"rate": "q"})
    return table


def _has_an_age(rows: pd.DataFrame) -> "pd.Series[bool]":
    return rows[[role for role in layouts.AGES if role in rows]].notna().any(axis=1)


def _by_attained_age(
    table: Table, rows: pd.DataFrame, is_select: bool, is_stated: bool
) -> pd.DataFrame:
    """In a select table, an age that is not said to be at issue or attained could be either."""
    role = next(role for role in layouts.AGES if role in rows)
    header, durations = table.roles[role], table.roles.get("policy_year")
    if is_select and role == "age" and not (is_stated or layouts.names_policy_years(durations)):
        column = shell_word(header)
        raise InputError(
            f"{table.sheet.name} is a select table, in which '{header}' may be the age at issue or "
            f"the attained age. Say which with --column mortality.issue_age={column} or --column "
            f"mortality.attained_age={column}.",
            flag="--column",
        )
    if is_select and role == "age" and not layouts.names_policy_years(durations):
        message = (
            f"'{header}' of {table.sheet.name} is read as the attained age. If it is the age at "
            f"issue, give --column mortality.issue_age={shell_word(header)}."
        )
        table.sheet.note("attained_age_assumed", header, message, "warning")
    if role == "issue_age" and not is_select:
        raise InputError(
            f"{table.sheet.name} is by age at issue, '{header}', and has no duration. Name that "
            "with --column mortality.policy_year=HEADER."
        )
    ages = rows[[role, f"{role}_last"]].to_numpy()
    if role == "issue_age":
        message = f"{table.sheet.name} is by age at issue, which each policy year raises by one."
        table.sheet.note_shape("select_by_issue_age", message)
        ages = ages + rows[["policy_year"]].to_numpy() - 1
        if "attained_age" in rows:  # printed beside the ultimate rates
            is_ultimate = (rows["policy_year"] == rows["policy_year"].max()).to_numpy()
            ages[is_ultimate] = rows[["attained_age", "attained_age_last"]].to_numpy()[is_ultimate]
    rows = rows.assign(age=ages[:, 0], age_last=ages[:, 1])
    rows = rows[rows["rate"].notna().to_numpy() | (ages[:, 0] <= _OLDEST_AGE)]
    table.derived["age"] = header
    return rate_tables.in_steps(table, rows, "age", _OLDEST_AGE, _OPEN_BAND_END)


def _without_padding(run: pd.DataFrame) -> pd.DataFrame:
    """Zeros and dashes after the last rate only fill the column. No one is immortal."""
    last_age = run.loc[run["rate"] > 0, "age"].max()
    return run.assign(
        rate=run["rate"].mask((run["age"] > last_age).to_numpy() & (run["rate"] == 0))
    )


def _doubt_unit(table: Table, rows: pd.DataFrame) -> None:
    """A table in percent or per mille that stops before the old ages has no rate above 1."""
    prime = rows[rows["age"].between(*_PRIME_AGES).to_numpy()]
    if (
        prime["age"].nunique() > 10
        and prime["rate"].min() > _TOO_HIGH
        and prime["rate"].nunique() > 1
    ):
        rate_tables.ask_for_unit(table, prime, "is too high for mortality at this age")


def mortality_rates(table: Table) -> Floats:
    """Yearly rates by segment, policy year and attained age. NaN is no rate.

    The last policy year goes on for ever.
    """
    shape = (int(table.frame["policy_year"].max()), int(table.frame["age"].max()) + 1)

    def of(rows: pd.DataFrame) -> Floats:
        rates = np.full(shape, np.nan)
        rates[rows["policy_year"] - 1, rows["age"]] = rows["q"]
        rates[rows["policy_year"].max() :] = rates[rows["policy_year"].max() - 1]
        return rates

    return segments.by_segment(table.frame, of, shape)
