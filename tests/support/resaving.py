"""A table saved again as other programs and locales would."""

import gzip
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

DATES = [
    "%Y-%m-%d",
    "%d.%m.%Y",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%Y%m%d",
    "%d%b%Y",
    "%d-%b-%Y",
    "%B %d, %Y",
    "%Y-%m-%dT23:30:00-05:00",
    "%m/%d/%Y 1:05 PM",
    "serial",
]
MARKS = [(".", ""), (".", ","), (",", ""), (",", "."), (",", "\N{NO-BREAK SPACE}"), (".", "'")]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]


@dataclass(frozen=True)
class Style:
    separator: str = ","
    encoding: str = "utf-8"
    line_end: str = "\n"
    marks: tuple = (".", "")
    dates: str = "%Y-%m-%d"
    currency: str = ""
    clutter: bool = False
    packed: bool = False

    def texts(self, column, money):
        if column.dtype.kind == "M":
            serials = (column - pd.Timestamp("1899-12-30")).dt.days.astype("Int64").astype(str)
            shown = serials if self.dates == "serial" else column.dt.strftime(self.dates)
            return shown.where(column.notna(), "")
        if column.dtype.kind == "f":
            marks = str.maketrans(dict(zip(".,", self.marks, strict=True)))
            return column.map(lambda v: f"{v:,}".translate(marks) + self.currency * money)
        return column

    def save(self, table, money=()):
        """With `clutter`: a title, an empty row and column, and a total."""
        texts = pd.DataFrame({name: self.texts(table[name], name in money) for name in table})
        if self.clutter:
            texts = texts.assign(**{" ": ""})
        lines = texts.to_csv(index=False, sep=self.separator, lineterminator="\n").split("\n")
        if self.clutter:
            lines = [
                "Extract of the portfolio",
                "",
                *lines[:2],
                "",
                *lines[2:],
                f"Total{self.separator}12",
                "",
            ]
        content = self.line_end.join(lines).encode(self.encoding)
        Path("saved.txt").write_bytes(gzip.compress(content, 1) if self.packed else content)
        return "saved.txt"
