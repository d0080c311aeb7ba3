"""Model points projected on a basis: present values by policy, and cash flows by year."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from lapsekit import InputError
from lapsekit.plugins.solvency import layouts, segments
from lapsekit.plugins.solvency.lapses import Lapses
from lapsekit.plugins.solvency.layouts import LONGEST
from lapsekit.plugins.solvency.settings import Basis
from lapsekit.toolkit import Floats, Ints, share, spread
from lapsekit.toolkit.reading import Table

FLOWS = ("premiums", "death_benefits", "maturities", "surrenders", "expenses")
_CHUNK = 100_000


@dataclass(frozen=True, eq=False)
class Projected:
    """`values` are for one policy of each point, and `flows` for the whole portfolio."""

    values: pd.DataFrame
    flows: pd.DataFrame

    @property
    def provisions(self) -> Floats:
        """The best estimate, with no risk margin. It is negative where premiums outweigh."""
        return np.asarray(self.values[list(FLOWS)].to_numpy() @ [-1.0, 1, 1, 1, 1])


@dataclass(frozen=True, eq=False)
class Projection:
    """`terms`: product, segment, age at issue, and the months of the end, of today and of the last premium.

    `amounts`: death benefit, yearly premium, fund, guaranteed rate, yearly expense, count, and
    today's surrender value, which is NaN where it is not stated.
    """

    terms: Ints
    amounts: Floats
    mortality: Floats
    discount: Floats
    basis: Basis

    @classmethod
    def of(
        cls,
        table: Table,
        mortality: Floats,
        discount: Floats,
        basis: Basis,
        lapses: Lapses | None = None,
    ) -> Self:
        """A point's sex and smoking are read only if the mortality or these `lapses` depend on them."""
        _read_segments(table, [mortality] if lapses is None else [mortality, lapses.force])
        points = table.frame

        def column(role: str, default: Floats | float) -> Floats:
            values = points[role].to_numpy() if role in points else np.full(len(points), np.nan)
            return np.where(np.isnan(values), default, values)

        whole, savings = (
            (points["product"] == name).to_numpy() for name in ("whole_life", "savings")
        )
        if "term" not in points and not whole.all():
            raise InputError(
                f"{table.sheet.name} has no column for term. Name it with --column points.term=HEADER."
            )
        age, premium, benefit = (column(role, 0) for role in ("age", "premium", "sum_assured"))
        segment = segments.segments_of(points)
        # Whole-life policies mature where the ultimate rates end.
        ages = (~np.isnan(mortality[:, -1]) * np.arange(1, mortality.shape[2] + 1)).max(axis=1)
        end = np.round(12 * np.where(whole, ages[segment] - age, column("term", 0)))
        start = np.minimum(np.round(12 * column("duration", 0)), end - 1)
        paying = np.minimum(np.round(12 * column("premium_term", np.inf)), end)
        paying = np.where(savings | (column("premium", 1) == 0), 0, paying)
        terms = np.column_stack([points["product"].cat.codes, segment, age, end, start, paying])
        _check_loading(table, basis)
        fund = np.where(savings, column("account_value", benefit), 0)
        table.refuse(
            "sum_assured",
            savings & (fund == 0),
            "leaves a savings policy with no fund",
            "Give today's fund as account_value.",
        )
        rate = column("guaranteed_rate", basis.guaranteed_rate)
        expense = column("expense", basis.expense)
        amounts = np.column_stack(
            [
                benefit,
                premium,
                fund,
                rate,
                expense,
                column("count", 1),
                column("surrender_value", np.nan),
            ]
        )
        projection = cls(terms.astype(np.int64), amounts, mortality, discount, basis)
        projection._check_ages(table)
        _note_defaults(
            table, basis, savings, premium, bool(whole.any()) and mortality.shape[2] <= 100
        )
        return projection

    def _check_ages(self, table: Table) -> None:
        product, segment, age, end, start = self.terms.T[:5]
        last = -(-end // 12) - 1
        lacking = (age + last >= self.mortality.shape[2]) | (
            end <= 12 * table.frame["duration"].to_numpy()
        )
        # A reserve looks back to issue, and so does a premium that is to be worked out.
        first = np.where(np.isin(product, [1, 2]) | ("premium" not in table.frame), 0, start // 12)
        select, rows = self.mortality.shape[1], np.flatnonzero(~lacking)
        for year in [*(first[rows] + k for k in range(select)), last[rows]]:
            year = np.minimum(year, last[rows])
            lacking[rows] |= np.isnan(
                self.mortality[segment[rows], np.minimum(year, select - 1), age[rows] + year]
            )
        if (no_rates := np.asarray(np.isnan(self.mortality).all(axis=(1, 2)))[segment]).any():
            lacked = segments.describe(segment[no_rates.argmax()])
            problem = f"is of {lacked}, which the mortality table lacks"
            fix = "Extend the table, or give the points a column `sex` or `smoker`."
            table.refuse("age", no_rates, problem, fix)
        table.refuse(
            "age",
            lacking,
            "leads to an age or sex that the mortality table lacks",
            "Extend the table. The age is that at issue.",
        )

    def priced(self, lapses: Lapses) -> Self:
        """With `premium_loading`: each premium is that much above the one that pays for the benefits."""
        if self.basis.premium_loading is None:
            return self
        terms, amounts = self.terms.copy(), self.amounts.copy()
        terms[:, 4], amounts[:, 1] = 0, 1.0
        at_issue = replace(self, terms=terms, amounts=amounts).run(lapses).values
        benefits = at_issue[["death_benefits", "maturities", "surrenders"]].sum(axis=1)
        amounts[:, 1] = (1 + self.basis.premium_loading) * share(
            benefits.to_numpy(), at_issue["premiums"].to_numpy()
        )
        return replace(self, amounts=amounts)

    def run(
        self, lapses: Lapses, *, paid_up: bool = False, next_year: Floats | None = None
    ) -> Projected:
        """`paid_up` stops premiums today, and `next_year` replaces each point's coming lapse rate."""
        if (lacking := np.isnan(lapses.force[self.terms[:, 1], 0])).any():
            segment = segments.describe(self.terms[lacking.argmax(), 1])
            raise InputError(f"The lapse table has no rates for {segment}. Add them.")
        basis, step = self.basis, 1 if self.basis.step == "month" else 12
        shared = (
            self.mortality,
            1 - (1 - self.mortality) ** (step / 12),
            lapses.by_step(step),
            self.discount,
            (1 + basis.inflation) ** (np.arange(LONGEST) / 12),
            np.r_[basis.surrender_charges, np.zeros(LONGEST // 12)],
            np.array(
                [basis.acquisition, basis.first_commission, basis.renewal_commission], dtype=float
            ),
            np.array([step, basis.first == "lapse", basis.claims_at == "end", paid_up]),
        )
        replaced = np.full(len(self.terms), -1.0) if next_year is None else next_year
        chunks = (slice(first, first + _CHUNK) for first in range(0, len(self.terms), _CHUNK))
        tasks = [(self.terms[rows], self.amounts[rows], *shared, replaced[rows]) for rows in chunks]
        values, flows = zip(*spread(_project, tasks), strict=True)
        by_year = pd.DataFrame(np.sum(flows, axis=0), columns=FLOWS)[: -(-self.months // 12)]
        by_year.insert(0, "year", by_year.index + 1)
        return Projected(
            pd.DataFrame(np.concatenate(values), columns=[*FLOWS, "run_off", "surrender_value"]),
            by_year,
        )

    @property
    def months(self) -> int:
        return int((self.terms[:, 3] - self.terms[:, 4]).max())


def _project(arguments: tuple[Floats, ...]) -> tuple[Floats, Floats]:
    from lapsekit.plugins.solvency import kernels

    return kernels.project(*arguments)


def _read_segments(table: Table, rates: list[Floats]) -> None:
    for role, usual in layouts.SEGMENTS.items():
        if not any(segments.varies_by(role, own) for own in rates):
            table.frame = table.frame.drop(columns=role, errors="ignore")
            continue
        if role in table.roles:
            table.choose(role, usual, {}, None)
        unknown = (
            (table.frame[role] == "unknown").sum() if role in table.roles else len(table.frame)
        )
        if unknown and role == "sex":
            message = (
                f"{unknown:,} model points have no sex, so they take a table's unisex rates, or else "
                "the mean over its sexes."
            )
            table.sheet.note("unisex", None, message)


def _check_loading(table: Table, basis: Basis) -> None:
    if "premium" in table.frame and basis.premium_loading is not None:
        raise InputError(f"{table.sheet.name} has its own premiums. Leave premium_loading out.")
    if "premium" not in table.frame and basis.premium_loading is None:
        raise InputError(
            f"{table.sheet.name} has no premium. Add the column, or have it worked out from the "
            "benefits with --set premium_loading=0.5, which is the loading of lifelib's BasicTerm_M.",
            flag="--set",
        )


def _note_defaults(
    table: Table, basis: Basis, savings: Floats, premium: Floats, short: bool
) -> None:
    """What a user may not expect, and that changes the figures."""
    points = table.frame
    given = {*table.roles, *basis.model_fields_set}
    unread = [header for header in table.sheet.headers if header not in table.roles.values()]
    has_expenses = basis.expense > 0 or ("expense" in points and (points["expense"] > 0).any())
    doubts = {
        "no_expenses": (
            "expense" not in given,
            "No expenses are projected. Set expense, a yearly amount a policy.",
        ),
        "expenses_fall_fully": (
            has_expenses and "fixed_expense_share" not in given,
            "Expenses are taken to fall in full with a mass lapse, which may be too optimistic. Set "
            "fixed_expense_share to the share that would stay.",
        ),
        "no_guaranteed_rate": (
            "guaranteed_rate" not in given and (points["product"] != "term").any(),
            "Surrender values accrue at 0%. Set guaranteed_rate.",
        ),
        "savings_premium": (
            (savings & (premium > 0)).any(),
            "A savings policy has paid its single premium, so its premium is not used.",
        ),
        "short_mortality": (
            short,
            "The mortality table ends before age 100. Whole-life policies mature there.",
        ),
        "columns_unread": (
            unread,
            f"These columns of {table.sheet.name} are not used: {', '.join(unread)}.",
        ),
    }
    for code, (holds, message) in doubts.items():
        if holds:
            table.sheet.note(code, None, message, "warning")
