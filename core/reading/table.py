"""A file read as one kind of table: its roles found, its columns typed and its rows checked."""

import hashlib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from lapsekit.basics.arrays import Bools
from lapsekit.basics.errors import Finding, InputError
from lapsekit.reading import labels, numbers
from lapsekit.reading.bands import lower_ends
from lapsekit.reading.dates import dates
from lapsekit.reading.format import FileFormat
from lapsekit.reading.headers import plain
from lapsekit.reading.roles import Layout
from lapsekit.reading.rules import Fault, faults
from lapsekit.reading.sheet import Sheet, listed, shapes_of
from lapsekit.reading.sources import Source, Wanted, load_sheet


class FaultyRows(InputError):
    """Rows that break a rule, with a finding for each kind of fault."""

    def __init__(self, findings: Sequence[Finding]) -> None:
        # An impossible rate is most often a percentage, so its rules advise a unit.
        needs_unit = any(finding.code == "impossible_rate" for finding in findings)
        super().__init__(findings, flag="--unit" if needs_unit else None)
        self.findings = tuple(findings)

    def __str__(self) -> str:
        return "\n".join(finding.message for finding in self.findings)


def find_sheet(
    source: Source | Sequence[Path],
    layouts: Sequence[Layout],
    columns: Mapping[str, str],
    format: FileFormat,
    may_be_split: bool = False,
) -> Sheet:
    """The sheet, and in it the header, that comes closest to one of the `layouts`."""
    known = {name for layout in layouts for names in layout.usual.values() for name in names}
    known |= {plain(header) for header in columns.values() if header}

    def suits(row: list[str]) -> float:
        return max(float(np.mean(layout.filled(row, columns))) for layout in layouts)

    def role_of(header: str) -> str | None:
        return next(
            (role for own in layouts for role in own.roles if own.candidates([header], role)), None
        )

    return load_sheet(source, format, Wanted(known, suits, may_be_split, role_of))


@dataclass(eq=False)
class Table:
    """`frame` has a column a role, and the user's row numbers as its index."""

    sheet: Sheet
    layout: Layout
    roles: dict[str, str]
    frame: pd.DataFrame
    excluded: dict[str, list[int]] = field(default_factory=dict)
    derived: dict[str, str] = field(default_factory=dict)
    """For a role that was worked out from another column, the header to name in messages."""
    more_roles: dict[str, str] = field(default_factory=dict)
    """Header to role, for a role that has several columns."""

    @classmethod
    def read(
        cls,
        source: Source,
        layout: Layout,
        columns: Mapping[str, str] | None = None,
        format: FileFormat | None = None,
    ) -> Self:
        """Columns of the kind `own` are still to be added. Then call `check`."""
        sheet = find_sheet(source, [layout], columns or {}, format or FileFormat())
        return cls.of(sheet, layout, layout.find_roles(sheet, columns or {}))

    @classmethod
    def of(cls, sheet: Sheet, layout: Layout, roles: dict[str, str]) -> Self:
        kinds = {role: layout.roles[role].kind for role in roles}
        for header in roles.values():
            sheet.refuse_errors(header)
        typed = {
            role: _typed(sheet, roles[role], kind) for role, kind in kinds.items() if kind != "own"
        }
        return cls(sheet, layout, roles, pd.DataFrame(typed, sheet.index, copy=False))

    def choose(
        self, role: str, usual: Mapping[str, str], given: Mapping[str, str], flag: str | None
    ) -> None:
        """Read a column as one of some meanings, which `flag` lets the user map."""
        self.frame[role] = labels.choices(self.sheet, self.roles[role], usual, given, flag)

    def check(self, exclude: Collection[str] | None = None, more: Sequence[Fault] = ()) -> Self:
        """Leave out the rows whose fault is to be excluded, and raise for any other.

        With `exclude` None, the user has no such setting and the messages offer none.
        """
        return self.settle([*faults(self.layout.schema, self.frame), *more], exclude)

    def settle(self, found: Sequence[Fault], exclude: Collection[str] | None) -> Self:
        """The same for faults that were found without the layout's rules."""
        errors = []
        for code in dict.fromkeys(fault.code for fault in found if fault.code in (exclude or ())):
            self.leave_out(
                code, [row for fault in found if fault.code == code for row in fault.rows]
            )
        for fault in found:
            if rows := self.frame.index.intersection(fault.rows).to_list():
                header = self.header_of(fault.role)
                fix = fault.fix + f" Or leave such rows out with --exclude {fault.code}." * (
                    exclude is not None
                )
                errors.append(
                    Finding(
                        fault.code,
                        header,
                        self.sheet.describe(header, rows, fault.problem, fix),
                        "error",
                    )
                )
        if errors:
            raise FaultyRows(errors)
        return self

    def leave_out(self, code: str, rows: Collection[int], reason: str = "as asked") -> None:
        """The rows' numbers stay in `excluded`, for the record."""
        gone = self.frame.index.isin(rows)
        if gone.all():
            raise InputError(f"{self.sheet.name} has no row left without {code}. Check the export.")
        if gone.any():
            self.excluded[code] = left = self.frame.index[gone].to_list()
            message = f"Rows left out for {code}, {reason}: {len(left):,} ({listed(left)})."
            self.sheet.note("excluded", None, message, "warning")
            self.frame = self.frame.loc[~gone].copy()
            self.sheet.keep(~self.sheet.index.isin(left))

    def header_of(self, role: str) -> str:
        return self.roles.get(role) or self.derived.get(role, role)

    def refuse(self, role: str, bad: "Bools | pd.Series[bool]", problem: str, fix: str) -> None:
        """Raise for the first row marked `bad`, at its place in the user's file."""
        self.sheet.refuse(self.header_of(role), np.asarray(bad), problem, fix)

    def columns(self) -> list[dict[str, Any]]:
        """How each column was understood, ready for JSON."""
        role_of = {header: role for role, header in self.roles.items()} | self.more_roles
        return [
            {
                "header": header,
                "role": role_of.get(header),
                "read_as": self.sheet.understood.get(header, "not read"),
            }
            for header in self.sheet.headers
        ]

    def summary(self) -> dict[str, Any]:
        """The file and how it was read, ready for JSON."""
        return {
            "file": self.sheet.name,
            "file_sha256": self.sheet.sha256,
            "fingerprint": hashlib.sha256(
                pd.util.hash_pandas_object(
                    self.frame.drop(columns="policy_id", errors="ignore"), index=False
                )
                .to_numpy()
                .tobytes()
            ).hexdigest(),
            "rows": len(self.frame),
            "columns": self.columns(),
            "excluded": self.excluded,
            "shapes": shapes_of(self.sheet.findings),
            "findings": [asdict(finding) for finding in self.sheet.findings],
        }


def _typed(sheet: Sheet, header: str, kind: Any) -> Any:
    if kind in ("rate", "interest"):
        usual = numbers.PROBABILITIES if kind == "rate" else numbers.INTEREST_RATES
        return numbers.rates(sheet, [header], usual)[0]
    if kind.endswith("date"):
        return dates(sheet, header, kind)
    readers: dict[str, Any] = {
        "number": numbers.numbers,
        "amount": numbers.amounts,
        "payment": numbers.amounts,
        "years": numbers.years,
        "band": lower_ends,
        "category": labels.categories,
        "identifier": labels.identifiers,
    }
    return readers[kind](sheet, header)
