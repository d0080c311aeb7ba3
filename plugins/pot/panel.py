"""Preparing a company panel as in section 3.1.2 of the paper."""

from collections.abc import Mapping

import pandas as pd

from lapsekit import InputError

__all__ = ["prepare"]

_COUNTS = ("lapsed", "surrendered", "lost", "in_force")


def prepare(
    table: pd.DataFrame,
    *,
    premium: str | None = None,
    max_shares: Mapping[str, float] | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A panel for `lapsekit.read`, and a table of what each filter removed.

    `table` has `company`, `period`, `lapsed`, `surrendered`, `lost` (all exits) and `in_force` (at
    the end). The rate is `(lapsed + surrendered) / (lost + in_force)`. A company is kept if its
    `premium` is ever positive, and if no column of `max_shares` ever passes its share of the
    policies. The paper has `{"assumed": 0.2, "revived": 0.02}`.
    """
    shares = dict(max_shares or {})
    for name in ("company", "period", *_COUNTS, *shares, *filter(None, [premium])):
        if name not in table:
            raise InputError(f"The panel has no column '{name}'. Rename or add it.")
    for name in _COUNTS:
        if (bad := ~(pd.to_numeric(table[name], errors="coerce") >= 0)).any():
            raise InputError(f"Row {bad.idxmax()}, column '{name}': this is no count. Correct it.")
    exposure = table["lost"] + table["in_force"]
    lapses = table["lapsed"] + table["surrendered"]
    tests = {"all": pd.Series(True, table.index)}
    if premium:
        tests[f"{premium} ever positive"] = (
            (table[premium] > 0).groupby(table["company"]).transform("any")
        )
    for name, limit in shares.items():
        within = ~(table[name] > limit * exposure)
        tests[f"{name} never above {limit:.0%}"] = within.groupby(table["company"]).transform("all")
    tests["some policies"] = exposure > 0
    tests["no more lapses than policies"] = lapses <= exposure
    kept, steps = tests["all"], []
    for step, passes in tests.items():
        removed, kept = int((kept & ~passes).sum()), kept & passes
        steps.append((step, removed, int(kept.sum()), table.loc[kept, "company"].nunique()))
    panel = table.drop(columns=list(_COUNTS)).assign(
        exposure=exposure, lapses=lapses, rate=lapses / exposure
    )
    return panel.loc[kept], pd.DataFrame(
        steps, columns=["step", "removed", "observations", "companies"]
    )
