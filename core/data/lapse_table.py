"""A lapse assumption from a file: a rate for each policy year, quarter or month, by any categories."""

from collections.abc import Mapping
from typing import NoReturn

import numpy as np
import pandas as pd

from lapsekit.basics.arrays import Floats
from lapsekit.basics.errors import InputError
from lapsekit.basics.platforms import shell_word
from lapsekit.data.layouts import POLICY_YEAR_HEADERS, RATE_HEADERS
from lapsekit.data.rate_table import RateLayout, from_one, in_steps, read_rates, unbroken
from lapsekit.reading.headers import plain
from lapsekit.reading.numbers import numbers, share_of_numbers
from lapsekit.reading.roles import Layout, Role
from lapsekit.reading.rules import schema
from lapsekit.reading.sheet import Sheet
from lapsekit.reading.table import Table
from lapsekit.reading.units import span_unit, times_a_year
from lapsekit.reading.wide import Labels

#: The months in each unit of duration, and in the period of each kind of rate.
DURATIONS = {"policy_year": 12, "policy_quarter": 3, "policy_month": 1}
_RATES = {"yearly_rate": 12, "quarterly_rate": 3, "monthly_rate": 1}
_AGE = "age alter âge"
#: No book loses more than this in most years, so such rates by month may be yearly ones.
_HIGHEST_USUAL = 0.25
#: A table by `age` that starts at 0 or 1 and ends by this is by the age of the policy.
_OLDEST_POLICY = 60


def lapse_layout(labels: Labels, roles: Mapping[str, Role]) -> RateLayout:
    """`roles` are those of the categories in `labels`."""
    rates = (
        f"{RATE_HEADERS} rate lapse lapses w sx stornowahrscheinlichkeit withdrawal_rate surrender"
    )
    own = {
        "policy_year": Role("years", f"{POLICY_YEAR_HEADERS} year duration dur jahr année dauer"),
        "policy_quarter": Role("own", "quarter"),
        "policy_month": Role("own", "month versicherungsmonat monat mois"),
        "rate": Role("payment", rates),
        **dict.fromkeys(_RATES, Role("own")),
    }
    required = [tuple(DURATIONS), ("rate", *_RATES)]
    layout = Layout("lapse table", own | dict(roles), required, schema)
    return RateLayout(layout, list(DURATIONS), required[1], labels)


def read_lapse_table(
    sheet: Sheet, kind: RateLayout, given: Mapping[str, str], stated: Mapping[str, str]
) -> Table:
    """The frame has the categories, one of `DURATIONS` counted from 1, and the `rate` of that step."""
    table = read_rates(sheet, kind, _with_durations(sheet, kind, given), stated)
    rows = table.frame
    # Beside years that tell the rows apart, months only restate them.
    axes, labels = ([role for role in own if role in rows] for own in (DURATIONS, kind.labels))
    axis = next((role for role in axes if not rows.duplicated([*labels, role]).any()), axes[-1])
    if axis != "policy_year":  # in 0-12, 13-24, the 0 is the moment of issue
        is_first_year = (rows[axis] == 0) & (rows[f"{axis}_last"] == 12 // DURATIONS[axis])
        if is_first_year.any() and not (rows[axis] == 12 // DURATIONS[axis]).any():
            rows[axis] = rows[axis].mask(is_first_year, 1)
    rows = from_one(table, in_steps(table, rows, axis, 1800 // DURATIONS[axis]), axis)
    groups = [own for _, own in rows.groupby(labels)] if labels else [rows]
    runs = [unbroken(table, own, axis, first=1) for own in groups]
    rows = pd.concat(runs)
    if axis == "policy_year" and "policy_year" not in given:
        _doubt_months(table, runs[0]["rate"].to_numpy())
    months, step = _period_of_rates(table, rows, axis), DURATIONS[axis]
    if months != step:
        period = next(role for role, own in _RATES.items() if own == months).removesuffix("_rate")
        message = f"The rates of {sheet.name} are {period}, and listed by {axis.replace('_', ' ')}."
        sheet.note_shape(f"{period}_rates", message)
        rows["rate"] = 1 - (1 - rows["rate"]) ** (step / months)
    table.frame = rows[[*labels, axis, "rate"]]
    return table


def _with_durations(sheet: Sheet, kind: RateLayout, given: Mapping[str, str]) -> dict[str, str]:
    """With the column of durations under the role of its unit, as for `Duration (months)`."""
    given, layout = dict(given), kind.layout
    named = (
        [given["policy_year"]]
        if "policy_year" in given
        else layout.candidates(sheet.headers, "policy_year")
    )
    for header in filter(None, named):
        role = {"months": "policy_month", "quarters": "policy_quarter"}.get(span_unit(header) or "")
        if role and header not in (
            given.get(other) for other in DURATIONS if other != "policy_year"
        ):
            given |= {"policy_year": "", role: header}
    if given.keys() & DURATIONS.keys() or any(
        layout.candidates(sheet.headers, r) for r in DURATIONS
    ):
        return given
    for header in (
        h for h in sheet.headers if plain(h) in map(plain, _AGE.split()) and h not in given.values()
    ):
        if share_of_numbers(sheet, header)[0] == 1:
            ages = numbers(sheet, header)
            if np.nanmin(ages) <= 1 and np.nanmax(ages) <= _OLDEST_POLICY:
                message = f"'{header}' of {sheet.name} is read as the age of the policy, in years."
                sheet.note("age_is_duration", header, message, "warning")
                return given | {"policy_year": header}
    return given


def _doubt_months(table: Table, rates: Floats) -> None:
    """Rates that change only after every twelfth row are listed by month."""
    header = table.roles.get("policy_year")
    changes = np.flatnonzero(np.diff(rates)) + 1
    if header and span_unit(header) is None and len(changes) > 1 and not (changes % 12).any():
        doubt = f"the rates change only every twelve rows, so '{header}' may count months"
        _ask(table, doubt, header, "policy_month", "policy_year")


def _ask(table: Table, doubt: str, header: str, *roles: str) -> NoReturn:
    flags = " or ".join(f"--column lapse.{role}={shell_word(header)}" for role in roles)
    raise InputError(f"{table.sheet.name}: {doubt}. Say which with {flags}.", flag="--column")


def _period_of_rates(table: Table, rows: pd.DataFrame, axis: str) -> int:
    """In months: as the role or the header says, or else that of the rows, if that is plausible."""
    role = next(role for role in ("rate", *_RATES) if role in table.roles)
    header, step = table.roles[role], DURATIONS[axis]
    if role in _RATES:
        return _RATES[role]
    times = times_a_year(rows["name"].iloc[0])
    if times and 12 / times not in _RATES.values():
        raise InputError(f"{table.sheet.name}, column '{header}': give yearly rates.")
    step = 12 // times if times else step
    period = {12: "year", 3: "quarter", 1: "month"}[step]
    yearly = 1 - (1 - rows["rate"].median()) ** (12 / step)
    if step < 12 and yearly > (2 * _HIGHEST_USUAL if times else _HIGHEST_USUAL):
        own = next(role for role, months in _RATES.items() if months == step)
        doubt = (
            f"as rates of one {period}, '{header}' would lose {yearly:.0%} a "
            "year, so they may be yearly rates"
        )
        _ask(table, doubt, header, "yearly_rate", own)
    if step < 12 and not times:
        message = (
            f"'{header}' of {table.sheet.name} is read as the rate of one "
            f"{period}, which makes {yearly:.1%} in a usual year. If the "
            f"rates are yearly, give --column lapse.yearly_rate={shell_word(header)}."
        )
        table.sheet.note("rate_period_assumed", header, message, "warning")
    return step
