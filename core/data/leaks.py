"""Columns that default models must not use: leaks first, then the merely unusable.

A leak is known only once the policy has left. A model that uses one looks excellent in any test
on the same extract and forecasts nothing, so the search is over the whole extract.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaln

from lapsekit.basics.arrays import Bools, Floats, Ints
from lapsekit.basics.errors import Finding
from lapsekit.reading.sheet import listed

#: A column leaks if it removes this share of the errors made by guessing the commoner outcome.
_ERRORS_REMOVED = 0.9
#: A split must be less likely than exp(-12) to arise by chance.
_SURPRISE = 12.0
#: A value is judged by itself from this many rows; rarer ones are pooled.
_OWN_GROUP = 10
#: A longer extract is searched in this many rows, drawn from all of it.
_SAMPLE = 40_000
MAX_DEFAULT_LEVELS = 30
_LEFT_OUT = "It is left out of default models."


def screen(table: pd.DataFrame, columns: Iterable[str]) -> dict[str, Finding]:
    """For each column that default models must not use, the finding that says why."""
    found, sample = {}, table
    if len(table) > _SAMPLE:
        sample = table.take(
            np.sort(np.random.default_rng(0).choice(len(table), _SAMPLE, replace=False))
        )
    for name in columns:
        flaw = _flaw(table, name)
        if flaw and flaw[0] == "identifier":
            found[name] = Finding(flaw[0], name, f"'{name}' {flaw[1]}. No model uses it.", flaw[2])
        elif reason := (_census_leak if "status" in table else _cells_leak)(sample, name):
            found[name] = Finding("leak", name, f"'{name}' {reason}. {_LEFT_OUT}")
        elif flaw:
            found[name] = Finding(flaw[0], name, f"'{name}' {flaw[1]}. {_LEFT_OUT}", flaw[2])
    return found


def _flaw(table: pd.DataFrame, name: str) -> tuple[str, str, Any] | None:
    column = table[name]
    if column.dtype == "category":
        levels = int(np.count_nonzero(np.bincount(column.cat.codes)))
    else:  # a number's first rows mostly settle what is asked of the count
        levels = column[:5000].nunique(dropna=False)
        levels = (
            column.nunique(dropna=False) if levels in (1, 5000) or "period" in table else levels
        )
    if levels > max(MAX_DEFAULT_LEVELS, len(column) / 2) and _names_rows(column, levels):
        return (
            "identifier",
            f"has {levels:,} different values, so it is a number of the policy or free text",
            "note",
        )
    if levels == 1:
        return "constant", "has one value throughout", "note"
    if (blank := column.isna()).any():
        return (
            "missing",
            f"has {blank.sum():,} blanks, in rows {listed(column.index[blank].to_list())}; "
            "--exclude missing_covariate would leave those out instead",
            "warning",
        )
    if column.dtype == "category" and levels > MAX_DEFAULT_LEVELS:
        return "many_levels", f"is text with {levels:,} different values", "warning"
    if "period" in table and levels <= table["period"].nunique():
        if table.groupby("period")[name].nunique().max() == 1:
            return "follows_period", "is fixed by the period, so its future is unknown", "note"
    return None


def _names_rows(column: "pd.Series[Any]", levels: int) -> bool:
    """Any text does. A number does if all differ, and they are whole and run in order or close up."""
    if column.dtype == "category":
        return True
    whole = levels == len(column) and bool((column % 1 == 0).all())
    return whole and bool(
        column.is_monotonic_increasing or column.max() - column.min() < 2 * levels
    )


def _census_leak(table: pd.DataFrame, name: str) -> str | None:
    column, status = table[name], table["status"]
    groups = _groups(column)
    in_force = (status == "in_force").to_numpy()
    order = np.argsort(column.to_numpy(), kind="stable") if column.dtype.kind == "f" else None
    for outcome, words in [
        ("in_force", "alone separates the policies in force from the rest"),
        ("lapse", "restates the outcome: it marks the lapses"),
        ("death", "restates the outcome: it marks the deaths"),
        ("other", "restates the outcome: it marks the other exits"),
    ]:
        target = (status == outcome).to_numpy()
        errors = _errors_by_group(groups, target)
        if order is not None:
            errors = min(errors, _errors_by_threshold(column.to_numpy()[order], target[order]))
        if _tells(target, errors, groups.max() + 1):
            return f"{words}, so it was recorded after the fact"
    if share := _lapses_given_away(groups, (status == "lapse").to_numpy()):
        return f"restates the outcome: some of its values occur only in lapses, {share:.0%} of them"
    if order is not None and (~in_force).sum() >= 30:
        left = table.loc[~in_force]
        for time, words in [("duration", "the duration at exit"), ("end_date", "the exit date")]:
            if _moves_with(left[name], left[time]) and not _moves_with(
                left[name], left["issue_date"]
            ):
                return f"restates {words}"
    return None


def _cells_leak(table: pd.DataFrame, name: str) -> str | None:
    if table[name].dtype.kind != "f" or len(table) < 10:
        return None
    outcomes = {role: table[role] for role in ("lapses", "rate") if role in table}
    if {"lapses", "exposure"} <= set(table):
        outcomes["rate"] = table["lapses"] / table["exposure"].where(table["exposure"] > 0)
    for words, outcome in outcomes.items():
        # A true driver can rank a smooth series perfectly; only a copy is a straight line in it.
        if _moves_with(table[name], outcome, by_rank=False):
            return f"restates the {words}"
    return None


def _groups(column: "pd.Series[Any]") -> Ints:
    """A group for each common value, one for blanks, and the rare values pooled."""
    codes = pd.factorize(column, use_na_sentinel=False)[0]
    rare = np.bincount(codes)[codes] < _OWN_GROUP
    if codes.max() < 5:
        return codes
    return pd.factorize(np.where(rare & column.notna().to_numpy(), -1, codes))[0]


def _errors_by_group(groups: Ints, target: Bools) -> float:
    hits = np.bincount(groups, target)
    return float(np.minimum(hits, np.bincount(groups) - hits).sum())


def _errors_by_threshold(values: Floats, target: Bools) -> float:
    """The fewest errors of a rule that cuts the sorted values in two."""
    cuts = np.flatnonzero(values[1:] > values[:-1])
    below = np.cumsum(target)[cuts]
    errors = below + (~target).sum() - (cuts + 1 - below)
    return float(np.minimum(errors, len(target) - errors).min(initial=len(target)))


def _tells(target: Bools, errors: float, groups: int) -> bool:
    rows, rarer = len(target), min(target.sum(), (~target).sum())
    arrangements = gammaln(rows + 1) - gammaln(rarer + 1) - gammaln(rows - rarer + 1)
    beyond_chance = arrangements > _SURPRISE + groups * np.log(2)
    return bool(beyond_chance and errors <= (1 - _ERRORS_REMOVED) * rarer)


def _lapses_given_away(groups: Ints, lapsed: Bools) -> float:
    """The share of lapses in groups that hold nothing else, if it is a tenth or more."""
    if not lapsed.any():
        return 0.0
    size = np.bincount(groups)
    beyond_chance = -size * np.log(lapsed.mean()) > _SURPRISE + np.log(len(size))
    share = float(size[beyond_chance & (np.bincount(groups, lapsed) == size)].sum() / lapsed.sum())
    return share if share >= 0.1 else 0.0


def _moves_with(a: "pd.Series[Any]", b: "pd.Series[Any]", by_rank: bool = True) -> bool:
    both = a.notna() & b.notna()
    a, b = (x[both].rank() if by_rank else x[both] for x in (a, b))
    return a.nunique() > 1 and b.nunique() > 1 and abs(a.corr(b)) > (0.98 if by_rank else 0.9995)
