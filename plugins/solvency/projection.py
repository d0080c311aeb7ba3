"""Model points projected on a basis: present values by policy, and cash flows by year."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from lapsekit import InputError
from lapsekit.plugins.solvency import layouts
from lapsekit.plugins.solvency.settings import Basis
from lapsekit.plugins.solvency.tables import LONGEST, Lapses
from lapsekit.toolkit import Floats, Ints, spread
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
    """`terms`: product, sex, age at issue, and the months of the end, of today and of the last premium.

    `amounts`: death benefit, yearly premium, fund, guaranteed rate, yearly expense and count.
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
        products: Mapping[str, str],
        mortality: Floats,
        discount: Floats,
        basis: Basis,
    ) -> Self:
        table.choose("product", layouts.PRODUCTS, products, "--product")
        by_sex = not np.array_equal(mortality[0], mortality[1], equal_nan=True)
        if "sex" in table.roles and by_sex:
            table.choose("sex", layouts.SEXES, {}, None)
        elif by_sex:
            table.sheet.note(
                "unisex",
                None,
                "The model points have no sex, so mortality is the mean over the table's sexes.",
            )
        points = table.check().frame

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
        years = np.where(whole, mortality.shape[2] - age, column("term", 0))
        start = np.minimum(np.round(12 * column("duration", 0)), 12 * years - 1)
        paying = np.where(
            savings | (premium == 0), 0, np.minimum(column("premium_term", years), years)
        )
        sex = points["sex"].cat.codes if "sex" in points else np.full(len(points), 2)
        terms = np.column_stack(
            [points["product"].cat.codes, sex, age, 12 * years, start, 12 * paying]
        )
        fund = np.where(savings, column("account_value", benefit), 0)
        table.refuse(
            "sum_assured",
            savings & (fund == 0),
            "leaves a savings policy with no fund",
            "Give today's fund as account_value.",
        )
        rate = column("guaranteed_rate", basis.guaranteed_rate)
        expense = column("expense", basis.expense)
        amounts = np.column_stack([benefit, premium, fund, rate, expense, column("count", 1)])
        projection = cls(terms.astype(np.int64), amounts, mortality, discount, basis)
        projection._check_ages(table)
        _note_defaults(
            table, basis, savings, premium, bool(whole.any()) and mortality.shape[2] <= 100
        )
        return projection

    def _check_ages(self, table: Table) -> None:
        product, sex, age, end, start = self.terms.T[:5]
        lacking = (age + end // 12 > self.mortality.shape[2]) | (
            end <= 12 * table.frame["duration"].to_numpy()
        )
        first = np.where(np.isin(product, [1, 2]), 0, start // 12)  # a reserve looks back to issue
        select, rows = self.mortality.shape[1], np.flatnonzero(~lacking)
        for year in [*(first[rows] + k for k in range(select)), end[rows] // 12 - 1]:
            year = np.minimum(year, end[rows] // 12 - 1)
            lacking[rows] |= np.isnan(
                self.mortality[sex[rows], np.minimum(year, select - 1), age[rows] + year]
            )
        table.refuse(
            "age",
            lacking,
            "leads to an age or sex that the mortality table lacks",
            "Extend the table. The age is that at issue.",
        )

    def run(
        self, lapses: Lapses, *, paid_up: bool = False, next_year: Floats | None = None
    ) -> Projected:
        """`paid_up` stops premiums today, and `next_year` replaces each point's coming lapse rate."""
        if (lacking := np.isnan(lapses.force[self.terms[:, 0], 0])).any():
            product = list(layouts.PRODUCTS)[self.terms[lacking.argmax(), 0]]
            raise InputError(f"The lapse table has no rates for the product '{product}'. Add them.")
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


def _note_defaults(
    table: Table, basis: Basis, savings: Floats, premium: Floats, short: bool
) -> None:
    """What a user may not expect, and that changes the figures."""
    points = table.frame
    given = {*table.roles, *basis.model_fields_set}
    unread = [header for header in table.sheet.headers if header not in table.roles.values()]
    doubts = {
        "no_expenses": (
            "expense" not in given,
            "No expenses are projected. Set expense, a yearly amount a policy.",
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
