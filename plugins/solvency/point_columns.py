"""The column of the model points that a lapse table's category, or a model's covariate, means."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lapsekit.plugins.solvency import layouts
from lapsekit.toolkit.reading import (
    Table,
    covariate,
    matching,
    plain,
    span_unit,
    text_of,
    times_a_year,
)

#: In `Table.more_roles`, the role of a column that only the lapse rates read.
LAPSE_CATEGORY = "lapse category"
_A_YEAR = {"months": 12, "quarters": 4, "days": 365.25}
_AS_READ = {
    "age": "the age at issue",
    "term": "the term",
    "premium_term": "the premium term",
    "sum_assured": "the sum assured",
    "account_value": "the account value",
}
_LABELLED = ("product", "sex", "smoker", "premium_frequency", "group")


@dataclass(frozen=True, eq=False)
class PointColumn:
    """`values` has one for each row of the points' frame. `taken` says what they are, in words."""

    values: "pd.Series[Any]"
    header: str
    taken: str
    role: str | None = None


def column_for(name: str, points: Table) -> PointColumn | None:
    """The column under that header, as it stands, or else the role that the name is usual for."""
    frame = points.frame
    if matching.is_attained_age(name):
        age = frame["age"] + np.floor(frame["duration"] + 1e-9)
        return PointColumn(age, points.header_of("age"), "the age at issue plus the years in force")
    if header := matching.column_named(name, points.sheet.headers):
        return under_header(header, points)
    bare = re.sub(r"(?i)[ _]?(band|group|class)(es|s)?$", "", name)
    roles = points.layout.roles
    named = (
        role for own in (name, bare) for role in roles if points.layout.candidates([own], role)
    )
    role = next(named, None)
    if role in _LABELLED and role in points.roles:
        return under_header(points.roles[role], points)
    if role == "product":
        return PointColumn(frame[role].astype(object), role, "the kind of product", role)
    if role in ("premium", "yearly_premium") and "premium" in frame:
        times, header = times_a_year(name) or 1, points.header_of("premium")
        taken = f"the yearly premium of '{header}'" + f" over {times}" * (times > 1)
        return PointColumn(frame["premium"] / times, header, taken)
    if role in _AS_READ and role in frame:
        unit = span_unit(name) if roles[role].kind == "years" else None
        header = points.header_of(role)
        taken = f"{_AS_READ[role]} of '{header}'" + f" in {unit}" * bool(unit)
        return PointColumn(frame[role] * _A_YEAR.get(unit or "", 1), header, taken)
    return None


def under_header(header: str, points: Table) -> PointColumn:
    """Read as the data of a model is, and with no trace on the points."""
    sheet = replace(points.sheet, understood={}, findings=[])
    sheet.refuse_errors(header)
    values = pd.Series(covariate(sheet, header), sheet.index).loc[points.frame.index]
    role = next((role for role, own in points.roles.items() if own == header), None)
    return PointColumn(values, header, f"the column '{header}'", role)


def mark_as_read(column: PointColumn, points: Table) -> None:
    """So that the summary of the points shows a column that no role reads as read."""
    header = column.header
    if header in points.sheet.headers and header not in points.roles.values():
        points.more_roles[header] = LAPSE_CATEGORY
        covariate(points.sheet, header)
    elif header in points.sheet.headers and header not in points.sheet.understood:
        covariate(points.sheet, header)


def spelled_as(
    labels: Sequence[str], column: PointColumn, points: Table, products: Mapping[str, str]
) -> PointColumn:
    """With each sex, smoking status or product that is none of `labels` as the one that means it.

    A product takes the label of its kind only if it has none of its own, and never the label of
    another product among the points.
    """
    usual = {"product": layouts.installed_products(), "premium_frequency": layouts.FREQUENCIES}
    if not (words := (usual | layouts.SEGMENTS).get(column.role or "")):
        return column
    meaning_of = {
        plain(w): meaning for meaning, said in words.items() for w in (meaning, *said.split())
    }
    values = column.values.astype(object)
    own = pd.Series(matching.labels_for(values, labels), values.index)
    if column.role == "product":
        meanings, in_use = (
            points.frame["product"].astype(object),
            {plain(label) for label in labels if (own == label).any()},
        )
        meaning_of |= {plain(k): kind for k, kind in products.items() if plain(k) not in in_use}
    else:
        said = {value: plain(text_of(value)) for value in values.unique()}
        meanings = values.map(said).map(meaning_of)
    of_labels = pd.Series({label: meaning_of.get(plain(label)) for label in labels}, dtype=object)
    only = of_labels.dropna().drop_duplicates(keep=False)
    meant = meanings.map(dict(zip(only, only.index, strict=True))).astype(object)
    is_respelled = own.isna() & meant.notna()
    pairs = dict.fromkeys(zip(values[is_respelled], meant[is_respelled], strict=True))
    shown = ", ".join(f"{text_of(value)} as {label}" for value, label in list(pairs)[:8])
    taken = column.taken + f" ({shown})" * bool(pairs)
    return replace(column, values=values.mask(is_respelled, meant), taken=taken)
