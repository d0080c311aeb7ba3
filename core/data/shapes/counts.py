"""Rows that each stand for several equal policies."""

import numpy as np
import pandas as pd

from lapsekit.basics.errors import InputError
from lapsekit.data.episodes import EPISODE_OF
from lapsekit.data.shapes.history import Record
from lapsekit.data.study import Study
from lapsekit.reading.format import MAX_ROWS
from lapsekit.reading.headers import words
from lapsekit.reading.numbers import numbers
from lapsekit.reading.table import Table

_IF_NONE = "If that is no count of the row's policies, give --column count= with no header."
_TOTAL_WORDS = {"total", "gesamt", "totale"}
_AVERAGE_WORDS = {"average", "avg", "mean", "per", "pp", "durchschnitt", "moyen", "moyenne"}


def check_counts(table: Table, study: Study, record: Record | None) -> None:
    """Insist on whole counts, and make `amount` that of one policy."""
    count, header = table.frame["count"], table.roles["count"]
    if record is not None:
        _refuse_changing_counts(table, record)
    fix = f"Correct it, or give the data as cells with their exposure. {_IF_NONE}"
    table.refuse("count", count % 1 != 0, "is not a whole number of policies", fix)
    if not 0 < count.sum() <= MAX_ROWS:
        raise InputError(
            f"{table.sheet.name}, column '{header}': the rows stand for {count.sum():,.0f} policies, "
            f"and a census has from 1 to {MAX_ROWS:,}. Give the data as cells with their exposure."
        )
    message = (
        f"Each row stands for the number of policies in '{header}': {count.sum():,.0f} in all. "
        + _IF_NONE
    )
    table.sheet.note_shape("counts", message)
    if "count" not in study.columns and (empty := int((count == 0).sum())):
        message = f"{empty:,} rows have a '{header}' of 0, and so are left out. {_IF_NONE}"
        table.sheet.note("no_policies", header, message, "warning")
    if "amount" in table.frame and (count > 1).any():
        per = study.amount_per or _amount_per(table)
        meaning = "each policy" if per == "policy" else "all the row's policies together"
        table.sheet.note("amount_per", None, f"'{table.roles['amount']}' is that of {meaning}.")
        if per == "row":
            table.frame["amount"] = table.frame["amount"] / count.clip(lower=1)
            if record is not None and record.amounts is not None:
                each = count.reindex(record.spell_rows).clip(lower=1).to_numpy()
                record.amounts[record.known.position] /= each[record.known.policy]


def _refuse_changing_counts(table: Table, record: Record) -> None:
    """A count that falls would be exits which have no cause and no date."""
    header = table.roles["count"]
    counts, known = numbers(record.sheet, header), record.known
    final = table.frame["count"].reindex(record.spell_rows).to_numpy()[known.policy]
    differs = np.zeros(len(counts), dtype=bool)
    differs[known.position] = np.abs(counts[known.position] - final) > 0
    fix = "Give each policy its own rows, or the data as cells with their exposure."
    record.sheet.refuse(header, differs, "is not the count of this policy's last row", fix)


def _amount_per(table: Table) -> str:
    """As the header says. Else of each policy, unless amounts grow with counts as totals do."""
    said = set(words(table.roles["amount"]))
    if said & (_TOTAL_WORDS | _AVERAGE_WORDS):
        return "policy" if said & _AVERAGE_WORDS else "row"
    rows = table.frame[(table.frame["count"] > 0) & (table.frame["amount"] > 0)]
    count, amount = np.log(rows["count"]), np.log(rows["amount"])
    if count.nunique() < 2 or np.cov(count, amount)[0, 1] > 0.5 * count.var():
        table.sheet.refuse(
            table.roles["amount"],
            (table.frame["count"] > 1).to_numpy(),
            "could be that of each policy, or the total of its row",
            "Say which with --amount-per row or --amount-per policy.",
            "--amount-per",
        )
    return "policy"


def a_row_a_policy(census: pd.DataFrame) -> pd.DataFrame:
    """With each row repeated by its `count`, so that every model counts it in full."""
    count = census["count"].to_numpy(dtype=np.int64)
    row = np.repeat(np.arange(len(census)), count)
    repeated = census.drop(columns="count").take(row)
    if EPISODE_OF in census:  # each copy of a policy has all its episodes, one after the other
        copy = np.arange(len(row)) - np.repeat(np.cumsum(count) - count, count)
        repeated[EPISODE_OF] = repeated[EPISODE_OF].astype(np.int64) * count.max() + copy
        repeated = repeated.sort_values(EPISODE_OF, kind="stable")
    return repeated.reset_index(drop=True)
