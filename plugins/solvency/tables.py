"""Mortality, lapse rates and the discount curve, as the arrays that a projection takes."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd

from lapsekit import FileFormat, Finding, InputError
from lapsekit.plugins.solvency import layouts
from lapsekit.toolkit import Floats, unknown
from lapsekit.toolkit.reading import (
    ColumnNeeded,
    Layout,
    Source,
    Table,
    plain,
    split_sheet,
    workbook,
)

#: No projection is longer, in months.
LONGEST = 12 * 131


@dataclass
class Files:
    """Reads each table of a valuation, and keeps how.

    A key of `columns` is a role, or `TABLE.ROLE` where tables share the role's name.
    """

    columns: Mapping[str, str]
    format: FileFormat
    tables: dict[str, Table] = field(default_factory=dict)

    def read(self, key: str, source: Source, layout: Layout) -> Table:
        own = {role: header for role, header in self.columns.items() if role in layout.roles}
        own |= {
            k.removeprefix(f"{key}."): v for k, v in self.columns.items() if k.startswith(f"{key}.")
        }
        format = self.format if key == "points" else self.format.for_other_files()
        try:
            self.tables[key] = Table.read(source, layout, own, format)
        except ColumnNeeded as error:
            raise error.in_table(key) from None
        return self.tables[key]

    def check_columns(self) -> None:
        known = [
            name
            for key, t in self.tables.items()
            for role in t.layout.roles
            for name in (role, f"{key}.{role}")
        ]
        for role in set(self.columns) - set(known):
            raise InputError(unknown("role", role, dict.fromkeys(known)))

    @property
    def findings(self) -> list[Finding]:
        return [finding for table in self.tables.values() for finding in table.sheet.findings]


def _in_order(table: Table, rows: pd.DataFrame, role: str, first: float) -> pd.DataFrame:
    rows = rows.sort_values(role)
    if (gaps := rows[role].to_numpy() != first + np.arange(len(rows))).any():
        problem = f"comes where {first + gaps.argmax():g} is due"
        table.refuse(
            role, table.frame.index == rows.index[gaps.argmax()], problem, "Add the missing rows."
        )
    return rows


def mortality(table: Table) -> Floats:
    """Yearly rates by sex (male, female, unknown), policy year and attained age. NaN is no rate.

    The unknown sex has the mean of the others, and the last policy year goes on for ever.
    """
    if "sex" in table.roles:
        table.choose("sex", layouts.SEXES, {}, None)
    frame = table.check().frame
    sex = frame["sex"].cat.codes if "sex" in frame else pd.Series(0, frame.index)
    year = frame.get("policy_year", pd.Series(1, frame.index)).astype(int) - 1
    rates = np.full((3, year.max() + 1, int(frame["age"].max()) + 1), np.nan)
    for _, rows in frame.groupby([sex, year]):
        _in_order(table, rows, "age", rows["age"].min())
    rates[sex, year, frame["age"].astype(int)] = frame["q"]
    if "sex" not in frame:
        rates[1] = rates[0]
    rates[2] = rates[np.unique(sex)].mean(axis=0)
    return rates


@dataclass(frozen=True, eq=False)
class Lapses:
    """The force of lapse in each policy month, a row a product. NaN marks a product with no table."""

    force: Floats

    @classmethod
    def of(cls, rates: Floats, months: int = 12) -> Self:
        """From the rates of successive spans of months. The last policy year goes on for ever."""
        force = np.repeat(-np.log1p(-np.minimum(rates, 1 - 1e-15)) / months, months)
        force = np.r_[force, np.full(-len(force) % 12, force[-1])]
        whole = np.r_[force, np.tile(force[-12:], LONGEST // 12)][:LONGEST]
        return cls(np.tile(whole, (len(layouts.PRODUCTS), 1)))

    @classmethod
    def read(cls, table: Table, products: Mapping[str, str]) -> Self:
        if "product" in table.roles:
            table.choose("product", layouts.PRODUCTS, products, "--product")
        frame = table.check().frame
        role = next(r for r in reversed(layouts.DURATIONS) if r in table.roles)

        def of(rows: pd.DataFrame) -> Lapses:
            return cls.of(
                _in_order(table, rows, role, 1)["rate"].to_numpy(), layouts.DURATIONS[role]
            )

        if "product" not in frame:
            return cls(of(frame).force)
        parts = (frame[frame["product"] == product] for product in layouts.PRODUCTS)
        return cls(
            np.array(
                [of(rows).force[0] if len(rows) else np.full(LONGEST, np.nan) for rows in parts]
            )
        )

    @property
    def yearly(self) -> Floats:
        return np.asarray(-np.expm1(-self.force.reshape(len(self.force), -1, 12).sum(axis=2)))

    def shocked(self, shock: Callable[[Floats], Floats]) -> Self:
        """The shock applies to yearly rates, and each year keeps its shape."""
        before, after = (
            np.repeat(-np.log1p(-np.minimum(q, 1 - 1e-15)), 12, axis=1)
            for q in (self.yearly, shock(self.yearly))
        )
        return type(self)(self.force * after / np.maximum(before, 1e-300))

    def by_step(self, months: int) -> Floats:
        """From each month, the chance of lapsing before the next step of this length begins."""
        steps = self.force.reshape(len(self.force), -1, months)
        return np.asarray(
            -np.expm1(-np.cumsum(steps[..., ::-1], axis=2)[..., ::-1]).reshape(self.force.shape)
        )


def read_curve(files: Files, source: Source, currency: str, adjusted: bool) -> Table:
    """A table of maturities and rates, or a currency area of EIOPA's workbook."""
    sheets: dict[str, Any] = (
        {} if isinstance(source, pd.DataFrame) else workbook(split_sheet(source)[0])
    )
    name = "RFR_spot_with_VA" if adjusted else "RFR_spot_no_VA"
    if isinstance(source, pd.DataFrame) or name not in sheets:
        if adjusted or currency != "Euro":
            raise InputError(
                "A currency and the volatility adjustment are chosen only in EIOPA's workbook. "
                "Leave them out."
            )
        return files.read("curve", source, layouts.CURVE).check()
    path, stated = split_sheet(source)
    if stated not in (None, name):
        raise InputError(
            f"{path.name}: name no sheet. --volatility-adjustment chooses between the two curves.",
            flag="--volatility-adjustment",
        )
    rows = sheets[name]()
    areas = {str(area): position for position, area in enumerate(rows[1]) if position > 1 and area}
    codes = {str(rows[2][position]).partition("_")[0]: area for area, position in areas.items()}
    area = {
        plain(key): area for key, area in [*codes.items(), *zip(areas, areas, strict=True)]
    }.get(plain(currency))
    if area is None:
        raise InputError(f"{path.name}: {unknown('currency area', currency, areas)}")
    cells = pd.DataFrame(
        [(row[1], row[areas[area]]) for row in rows[10:160]], columns=["maturity", area]
    )
    cells.attrs = {"name": f"{path.name}#{name}", "first_row": 11}
    table = Table.read(
        cells, layouts.CURVE, {"rate": area}, FileFormat(units={area: "fraction"})
    ).check()
    table.sheet.sha256 = hashlib.sha256(path.read_bytes()).hexdigest()
    table.sheet.note(
        "curve",
        None,
        f"The curve is EIOPA's {rows[2][areas[area]]}, {'with' if adjusted else 'without'} "
        "volatility adjustment.",
    )
    files.tables["curve"] = table
    return table


def discount_factors(table: Table) -> Floats:
    """For each month. Forward rates are constant between maturities, and the last goes on."""
    curve = table.frame[table.frame["maturity"] > 0].sort_values("maturity")
    if curve.empty:
        raise InputError(f"{table.sheet.name} has no maturity above 0. Add one.")
    years = np.r_[0, curve["maturity"]]
    logs = np.r_[0, curve["maturity"] * np.log1p(curve["rate"])]
    times = np.arange(LONGEST + 1) / 12
    forward = (logs[-1] - logs[-2]) / (years[-1] - years[-2])
    return np.asarray(
        np.exp(-np.interp(times, years, logs) - forward * np.maximum(times - years[-1], 0))
    )
