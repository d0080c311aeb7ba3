"""Model points as firms keep them, brought to an age at issue, terms in years and a yearly premium."""

import re
from collections.abc import Collection, Mapping

import numpy as np

import lapsekit
from lapsekit.plugins.solvency import layouts
from lapsekit.toolkit import Floats
from lapsekit.toolkit.reading import ColumnNeeded, Sheet, Table, plain, shell_word, times_a_year

_PREMIUMS = ("yearly_premium", "instalment", "premium")
_LIFELIB_FOR_LIFE = 9999


def read_points(sheet: Sheet, given: Mapping[str, str], products: Mapping[str, str]) -> Table:
    """The frame has `product`, `age`, `duration`, and `premium` unless lifelib's layout leaves it out."""
    is_lifelib = set(map(plain, layouts.LIFELIB_HEADERS)) <= set(map(plain, sheet.headers))
    layout = layouts.LIFELIB_POINTS if is_lifelib else layouts.POINTS
    products_known = lapsekit.installed().products
    more = {role: role for name in products_known for role in products_known[name].columns}
    layout = layouts.with_numbers(layout, more)
    table = Table.of(sheet, layout, layout.find_roles(sheet, given))
    if "product" in table.roles:
        table.choose("product", layouts.installed_products(), products, "--product")
    if is_lifelib:
        _as_lifelib_means_them(table)
    _refuse_totals(table)
    _from_today(table)
    _to_yearly_premiums(table, given, is_lifelib)
    if is_lifelib and {"premium", "account_value"} <= set(table.frame):
        _find_single_premiums(table)
    if "expense" in table.roles:
        _to_a_year(table, "expense", times_a_year(table.roles["expense"]) or 1)
    return table.check()


def _as_lifelib_means_them(table: Table) -> None:
    """Its basic models hold term policies, also some that are still to be sold or have just ended."""
    frame, sheet = table.frame, table.sheet
    assumed = []
    if "product" not in frame:
        if "account_value" in frame:
            raise ColumnNeeded(
                f"{sheet.name} has no column for product.", "product", [], sheet.headers
            )
        frame["product"] = layouts.all_of("term", len(frame))
        assumed.append("Every policy is a term assurance.")
    if "duration" not in frame:
        frame["duration"] = 0.0
        assumed.append("Every policy is new.")
    sheet.note_shape("lifelib", " ".join([f"{sheet.name} has lifelib's layout.", *assumed]))
    is_whole_life = (frame["product"] == "whole_life").to_numpy()
    frame["term"] = frame["term"].mask(is_whole_life | (frame["term"] == _LIFELIB_FOR_LIFE))
    outside = (frame["duration"] < 0) | (frame["duration"] == frame["term"])
    table.leave_out("not_in_force", frame.index[outside], "as they begin later or end today")


def _find_single_premiums(table: Table) -> None:
    """lifelib's savings models keep single and monthly premiums in one column."""
    frame = table.frame
    is_single = (frame["premium"] / 12 >= frame["sum_assured"]) & (frame["sum_assured"] > 0)
    if "premium_term" not in frame and is_single.any():
        frame["premium_term"] = np.where(is_single, 1 / 12, np.nan)
        message = (
            f"{is_single.sum():,} premiums of {table.sheet.name} are no less than the sum assured, "
            "and are read as single premiums."
        )
        table.sheet.note_shape("single_premiums", message)


def _refuse_totals(table: Table) -> None:
    """Amounts are multiplied by the count, so a row's total would be far too much."""
    for role, header in table.roles.items() if "count" in table.roles else ():
        is_amount = table.layout.roles[role].kind in ("amount", "payment") and role != "count"
        if is_amount and re.search("total|gesamt", header, re.IGNORECASE):
            fix = "Divide it by the count, or rename the column if it is that of one policy."
            table.refuse(role, table.frame["count"] > 1, "may be the total of its row", fix)


def _from_today(table: Table) -> None:
    """An age or a term that is counted from the valuation date is moved back to issue."""
    frame = table.frame
    if "age" not in frame:
        frame["age"] = np.ceil(frame.pop("attained_age") - frame["duration"] - 1e-9).clip(lower=0)
        table.derived["age"] = header = table.roles["attained_age"]
        table.sheet.note_shape("attained_age", f"The age at issue is '{header}' less the duration.")
    if "term" not in frame and "remaining_term" in frame:
        frame["term"] = frame.pop("remaining_term") + frame["duration"]
        table.derived["term"] = header = table.roles["remaining_term"]
        table.sheet.note_shape("remaining_term", f"The term is '{header}' plus the duration.")


def _to_yearly_premiums(table: Table, stated: Collection[str], is_lifelib: bool) -> None:
    """A premium beside a frequency is stored both ways, so its header or the user must say which."""
    frame, roles = table.frame, table.roles
    role = next(
        (role for role in (*stated, *_PREMIUMS) if role in roles and role in _PREMIUMS), None
    )
    if role is None:
        return
    header = table.derived["premium"] = roles[role]
    frame["premium"] = frame[role]
    frequency = _frequencies(table)
    times = 1 if role == "yearly_premium" else times_a_year(header)
    if times is None and frequency is None:
        if role == "instalment":
            problem = f"{table.sheet.name}: '{header}' is an instalment, with no premium_frequency."
            raise ColumnNeeded(problem, "premium_frequency", [], table.sheet.headers)
        times = 12 if is_lifelib and plain(header) == "premiumpp" else 1
    if times is None and role == "premium" and frequency is not None and (frequency > 1).any():
        column = shell_word(header)
        table.sheet.refuse(
            header,
            frequency > 1,
            f"could be one instalment or a year's premium, beside '{roles['premium_frequency']}'",
            f"Say which with --column points.instalment={column} or "
            f"--column points.yearly_premium={column}.",
            "--column",
        )
    _to_a_year(table, "premium", times or 1)
    if frequency is None:
        if times is not None and times > 1:
            frame["payments_a_year"] = float(times)
        return
    frame["payments_a_year"] = frequency
    frame["premium"] = frame["premium"] * (frequency if times is None else frequency > 0)
    if times is None and (frequency > 1).any():
        message = f"'{header}' is paid as often in a year as '{roles['premium_frequency']}' says."
        table.sheet.note_shape("instalments", message)


def _to_a_year(table: Table, role: str, times: int) -> None:
    if times > 1:
        table.frame[role] = table.frame[role] * times
        message = f"'{table.header_of(role)}' of {table.sheet.name} is paid {times} times a year."
        table.sheet.note_shape("instalments", message)


def _frequencies(table: Table) -> Floats | None:
    """The payments in a year, which is 0 for a single premium."""
    if "premium_frequency" not in table.roles:
        return None
    is_paying = table.frame["premium"] != 0
    column = table.sheet.columns[table.roles["premium_frequency"]]
    blank = column.by_row(column.empty)
    table.refuse("premium_frequency", blank & is_paying, "is not allowed", "Fill it in.")
    stated = {"(missing)": "single"}
    if "month" in plain(table.roles["premium_frequency"]) or {"3", "6"} & set(
        column.distinct.head(20)
    ):
        stated |= {
            "1": "monthly",
            "3": "quarterly",
            "6": "half_yearly",
            "12": "yearly",
        }  # months apart
    table.choose("premium_frequency", layouts.FREQUENCIES, stated, None)
    payments = np.array(layouts.PAYMENTS_A_YEAR, dtype=float)
    return np.asarray(payments[table.frame.pop("premium_frequency").cat.codes])
