"""A portfolio under the standard formula's scenarios: projected here, or valued elsewhere."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from lapsekit import InputError
from lapsekit.plugins.solvency import layouts
from lapsekit.plugins.solvency.article_142 import Holdings, Loss
from lapsekit.plugins.solvency.lapses import Lapses
from lapsekit.plugins.solvency.projection import Projection
from lapsekit.plugins.solvency.settings import Shocks
from lapsekit.toolkit import Floats, share
from lapsekit.toolkit.reading import Table


@dataclass(frozen=True, eq=False)
class Valuation:
    """`rise_under` gives each row's rise in provisions when yearly lapse rates change for good."""

    holdings: Holdings
    losses: dict[str, Loss]
    simplified: dict[str, Loss]
    cash_flows: pd.DataFrame
    rise_under: Callable[[Callable[[Floats], Floats]], Floats] | None
    lapse_rate: float | None = None
    """The table's yearly rate for the policies that are valued, where there is a table."""

    def under_mass_lapse(self, leaving: float) -> Self:
        """With this share of every row leaving at once, in place of the mass lapse shock."""
        loss = self.holdings.loss(leaving * self.holdings.worst)
        return replace(self, losses=self.losses | {"mass": loss})

    @classmethod
    def projected(
        cls, table: Table, projection: Projection, lapses: Lapses, shocks: Shocks
    ) -> Self:
        points = table.frame
        basis = projection.basis
        count = projection.amounts[:, 5]
        best, mass = projection.run(lapses), _mass_shares(table, shocks)
        base = best.provisions
        cash = best.values["surrender_value"].to_numpy()
        product = projection.terms[:, 0]
        start = projection.terms[:, 4]
        paying = projection.terms[:, 5]
        kept = basis.fixed_expense_share * best.values["expenses"].to_numpy()
        worst = cash + kept
        if basis.paid_up and (can_stop := np.isin(product, [1, 2]) & (start < paying)).any():
            worst = np.where(
                can_stop, np.maximum(worst, projection.run(lapses, paid_up=True).provisions), worst
            )
        holdings = Holdings(
            pd.DataFrame(
                {"product": points["product"].array, "policy_year": start // 12 + 1, "count": count}
            ),
            _units(table, shocks),
            count * base,
            count * (cash - base),
            count * (worst - base),
            count * np.nan_to_num(points.get("discretionary", 0.0)),
        )

        def rise_under(shock: Callable[[Floats], Floats]) -> Floats:
            return np.asarray(count * (projection.run(lapses.shocked(shock)).provisions - base))

        rate = lapses.yearly[projection.terms[:, 1], start // 12]
        run_off = best.values["run_off"].to_numpy()
        simplified = {
            name: holdings.simplified(name == "up", rate, run_off, shocks)
            for name in ("up", "down")
        }
        losses = (
            dict(simplified)
            if shocks.simplified
            else {
                "up": holdings.permanent(rise_under(shocks.raised), True, shocks),
                "down": holdings.permanent(rise_under(shocks.lowered), False, shocks),
            }
        )
        if shocks.mass_timing == "at_once":
            losses["mass"] = holdings.loss(mass * holdings.worst)
        else:
            after = projection.run(lapses, next_year=mass)
            saved = (best.values["expenses"] - after.values["expenses"]).to_numpy()
            staying = basis.fixed_expense_share * saved
            losses["mass"] = holdings.loss(count * (after.provisions + staying - base))
        return cls(
            holdings,
            losses,
            simplified,
            best.flows,
            rise_under,
            float(share(count @ rate, count.sum())),
        )

    @classmethod
    def given(cls, table: Table, shocks: Shocks) -> Self:
        """From a firm's own provisions, which are totals for each row."""
        rows, mass = table.frame, _mass_shares(table, shocks)
        shocked = {"up", "down", "down_cap", "mass_timing", "simplified"}
        shocked |= {"mass", "mass_group_pension"} if "mass" in rows else set()
        if stated := sorted(shocked & set(shocks.model_dump(exclude_defaults=True))):
            raise InputError(
                f"These provisions are shocked already, so '{stated[0]}' cannot apply. Leave it out."
            )
        base = rows["base"].to_numpy()
        rises = {
            name: rows[name].to_numpy() - base
            for name in rows.columns
            if name.partition("_")[0] in layouts.SCENARIOS
        }
        if len(nets := [name for name in rises if name.endswith("_net")]) not in (0, 3):
            raise InputError(
                f"{table.sheet.name} has only {' and '.join(nets)}. Give all three scenarios net, or none."
            )
        strain = (
            rows["surrender_value"].to_numpy() - base
            if "surrender_value" in rows
            else rises["mass"] / mass
        )
        worst = rises["mass"] / mass if "mass" in rises else strain
        labels = rows[[name for name in ("product", "count") if name in rows]].reset_index(
            drop=True
        )
        if "duration" in rows:
            labels["policy_year"] = rows["duration"].to_numpy().astype(int) + 1
        holdings = Holdings(labels, _units(table, shocks), base, strain, worst, 0 * base)
        losses = {
            "up": holdings.permanent(rises["up"], True, shocks, rises.get("up_net")),
            "down": holdings.permanent(rises["down"], False, shocks, rises.get("down_net")),
            "mass": holdings.loss(mass * worst, net=rises.get("mass_net")),
        }
        return cls(holdings, losses, {}, pd.DataFrame(), None)


def _mass_shares(table: Table, shocks: Shocks) -> Floats:
    if "group_pension" not in table.roles:
        return np.full(len(table.frame), float(shocks.mass))
    table.choose("group_pension", layouts.TRUTHS, {}, None)
    return np.where(
        table.frame["group_pension"] == "yes", shocks.mass_group_pension, float(shocks.mass)
    )


def _units(table: Table, shocks: Shocks) -> Floats:
    if shocks.per == "policy":
        return np.arange(len(table.frame))
    if "group" not in table.frame:
        raise InputError(
            f"Selection per group needs a column 'group' in {table.sheet.name}. Add it."
        )
    table.refuse("group", table.frame["group"] == "(missing)", "names no group", "Fill it in.")
    return table.frame["group"].cat.codes.to_numpy()
