"""A lapse assumption: yearly rates by policy year and by any columns of the policies."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from lapsekit.basics.arrays import Floats
from lapsekit.basics.errors import Finding, InputError
from lapsekit.data.experience import Experience
from lapsekit.data.grouping import distinct_rows
from lapsekit.data.lapse_table import DURATIONS, lapse_layout, read_lapse_table
from lapsekit.data.layouts import CELLS
from lapsekit.reading.bands import band_in
from lapsekit.reading.column import Column, text_of
from lapsekit.reading.format import FileFormat
from lapsekit.reading.headers import plain, spellings, words
from lapsekit.reading.labels import BLANK
from lapsekit.reading.numbers import share_of_numbers
from lapsekit.reading.roles import ColumnNeeded, Role
from lapsekit.reading.sheet import Sheet
from lapsekit.reading.sources import Source
from lapsekit.reading.table import find_sheet

YEAR, RATE = "policy_year", "rate"
#: The title under which a fitted model keeps such a table, with a row a rate.
ASSUMPTION = "lapse table"
#: The category of a wide table's headers, until the data shows which column that is.
_ACROSS = "(columns)"
_FOR_THE_REST = {"all", "other", "others", "total", "sonstige", "autres"}
#: What a table and an extract may spell differently.
_SAME = [
    {"true", "yes", "y", "1", "ja", "oui"},
    {"false", "no", "n", "0", "nein", "non"},
    {"m", "male", "males", "men"},
    {"f", "female", "females", "women"},
]
_SAME_HEADERS = [{"sex", "gender"}]


@dataclass(frozen=True, eq=False)
class Assumption:
    """`rows` have a label for each category, the `policy_year` from 1 and the yearly `rate`.

    The rate of a segment's last policy year goes on for ever.
    """

    rows: pd.DataFrame
    name: str = "The table"
    findings: tuple[Finding, ...] = ()

    @classmethod
    def read(
        cls,
        source: Source,
        columns: Mapping[str, str] | None = None,
        format: FileFormat | None = None,
    ) -> Self:
        """From a lapse table in any of the shapes that docs/tables.md lists."""
        given = {role.removeprefix("lapse."): header for role, header in (columns or {}).items()}
        own = (format or FileFormat()).for_table("lapse", is_main=True)
        try:
            sheet = find_sheet(source, [lapse_layout({}, {}).recognition], given, own)
            labels, roles = _categories(sheet, given)
            kind = lapse_layout(labels, dict.fromkeys(labels, Role("own")))
            stated = {label: label for levels in labels.values() for label in levels}
            table = read_lapse_table(sheet, kind, given | roles, stated)
        except ColumnNeeded as error:
            raise error.in_table("lapse") from None
        rows = _by_year(table.frame, [role for role in labels if role in table.frame])
        headers = {role: header for role, header in roles.items() if header}
        return cls(rows.rename(columns=headers), sheet.name, tuple(sheet.findings))

    @classmethod
    def of(cls, records: Sequence[Mapping[str, Any]], name: str = "The table") -> Self:
        return cls(pd.DataFrame(list(records)), name)

    def records(self) -> list[dict[str, Any]]:
        return [{str(k): v for k, v in row.items()} for row in self.rows.to_dict("records")]

    @property
    def categories(self) -> list[str]:
        return [name for name in self.rows.columns if name not in (YEAR, RATE)]

    def matched_to(self, experience: Experience) -> Self:
        """With each category under the name of its column in the data."""
        if not experience.has_durations and self.rows[YEAR].max() > 1:
            raise InputError(
                f"{self.name} is by policy year, and {experience.origin.name} has no durations."
            )
        known, rows = [*experience.covariates, *experience.withheld], self.rows
        for category in self.categories:
            if name := _column_for(category, rows[category], experience._table[known]):
                rows = rows.rename(columns={category: name})
            elif rows[category].nunique() == 1:  # it only says what the whole table is for
                rows = rows.drop(columns=category)
            else:
                what = (
                    f"'{category}'" if category != _ACROSS else ", ".join(rows[category].unique())
                )
                raise InputError(
                    f"{self.name} has rates by {what}, which no column of {experience.origin.name} "
                    f"holds. Name it as the data does: {', '.join(known) or 'it has no covariates'}."
                )
        return type(self)(rows, self.name, self.findings)

    def labels_of(self, category: str, values: "pd.Series[Any]") -> "pd.Series[Any]":
        """For a number, the table's label of each value, such as its band. A category stays as it is."""
        if values.dtype == "category":
            return values
        labels = list(self.rows[category].unique())
        return values.map({own: _label_for(own, labels) or text_of(own) for own in values.unique()})

    def rates(self, policies: pd.DataFrame) -> Floats:
        """For rows with a `policy_year` and a value for each category."""
        categories = self.categories
        grouped = self.rows.groupby(categories) if categories else [((), self.rows)]
        by_segment = {key: own.sort_values(YEAR)[RATE].to_numpy() for key, own in grouped}
        labels = {name: list(self.rows[name].unique()) for name in categories}
        profile, example = distinct_rows(policies, categories)
        years = int(self.rows[YEAR].max())
        by_profile = np.empty((len(example), years))
        for row, values in enumerate(policies[categories].take(example).to_numpy(object)):
            key = tuple(
                _label_for(value, labels[name])
                for name, value in zip(categories, values, strict=True)
            )
            if key not in by_segment:
                lacking = ", ".join(
                    f"{name} = {text_of(v)}" for name, v in zip(categories, values, strict=True)
                )
                raise InputError(
                    f"{self.name} has no rates for {lacking}. Add them, or rates labelled 'other'."
                )
            by_profile[row] = np.take(by_segment[key], np.arange(years), mode="clip")
        return np.asarray(by_profile[profile, np.minimum(policies[YEAR].to_numpy(), years) - 1])


def _categories(
    sheet: Sheet, given: Mapping[str, str]
) -> tuple[dict[str, dict[str, str]], dict[str, str]]:
    """The levels of each category under a role of its own, and the header of each that is a column.

    A column is a category only if it tells rows of one duration apart, unlike a remark.
    """
    layout = lapse_layout({}, {}).layout
    found = {role: layout.candidates(sheet.headers, role) for role in layout.roles}
    found |= {
        role: [h for h in sheet.headers if plain(h) == plain(own)] for role, own in given.items()
    }
    axes = [header for role in DURATIONS for header in found[role]]
    axes = axes or [header for header in sheet.headers if plain(header) in ("age", "alter")]
    rates = [header for role, own in found.items() if role not in DURATIONS for header in own]
    free = [
        header
        for header in sheet.headers
        if header not in (*axes, *rates)
        and not (band_in(header) or spellings(header) & CELLS.usual["exposure"])
    ]
    across = [] if rates else [header for header in free if _holds_rates(sheet, header)]
    cells = pd.DataFrame(
        {h: _texts(sheet, h) for h in (*axes, *free) if h not in across}, sheet.index
    )
    for header in axes:  # 1 and 1+ are the same year
        cells[header] = cells[header].map(lambda text: str((band_in(text) or [text])[0]))
    kept = [header for header in free if header not in across]
    for header in sorted(kept, key=lambda own: -cells[own].nunique()):
        rest = [*axes, *(own for own in kept if own != header)]
        if cells[header].nunique() > 1 and rest and not cells.duplicated(rest).any():
            kept.remove(header)
    roles = {f"category_{k}": header for k, header in enumerate(kept)}
    labels = {role: dict.fromkeys(cells[header], "") for role, header in roles.items()}
    if len(across) > 1 and not sheet.remarks:
        labels[_ACROSS] = dict.fromkeys(across, "")
    return labels, roles


def _holds_rates(sheet: Sheet, header: str) -> bool:
    has_fractions = any(re.search("[.,%]", text) for text in sheet.columns[header].head(50))
    return has_fractions and share_of_numbers(sheet, header)[0] > 0.8


def _texts(sheet: Sheet, header: str) -> Any:
    """Each row's label, less the apostrophe that keeps a spreadsheet from running it."""
    column = sheet.columns[header].distinct
    texts = [re.sub(r"^'(?=[=+@-])", "", text) for text in column.texts.to_pylist()]
    by_row = column.by_row(np.array(texts, dtype=object))
    if texts != column.texts.to_pylist():
        sheet.columns[header] = Column.of(pd.Series(by_row))
    return np.where(by_row == "", BLANK, by_row)


def _by_year(rows: pd.DataFrame, categories: list[str]) -> pd.DataFrame:
    """Rates of months or quarters are compounded. A last year that is cut short keeps its last rate."""
    rows, axis = rows.reset_index(drop=True), next(role for role in DURATIONS if role in rows)
    if axis == YEAR:
        return rows
    steps = 12 // DURATIONS[axis]
    staying = (1 - rows[RATE]).groupby(
        [*(rows[c] for c in categories), ((rows[axis] - 1) // steps + 1).rename(YEAR)]
    )
    return (
        (1 - staying.prod() * staying.last() ** (steps - staying.size())).rename(RATE).reset_index()
    )


def _column_for(category: str, labels: "pd.Series[str]", data: pd.DataFrame) -> str | None:
    """The column of that name. For a wide table, it is the one whose values its headers name."""
    if category != _ACROSS:
        names = next((own for own in _SAME_HEADERS if plain(category) in own), {plain(category)})
        alike = [name for name in data.columns if plain(name) in names]
        return category if category in data else next(iter(alike), None)
    own = [label for label in labels.unique() if plain(label) not in _FOR_THE_REST]
    named = {
        name: len({_label_for(level, own) for level in data[name].cat.categories} - {None})
        for name in data.select_dtypes("category").columns
    }
    best = [name for name, count in named.items() if count == max(named.values()) > 0]
    return best[0] if len(best) == 1 else None


def _label_for(value: Any, labels: Sequence[str]) -> str | None:
    """The label that is the value, or else its only other spelling, its band, or one for the rest."""
    text = text_of(bool(value) if isinstance(value, np.bool_) else value)
    if text in labels:
        return text
    same = next((own for own in _SAME if plain(text) in own), {plain(text)})
    for fits in (
        lambda label: plain(label) in same and not band_in(label),
        lambda label: label.strip() in same,
        lambda label: _is_within(value, label),
        lambda label: bool(same & set(words(label)[-1:]) and {"rate", "lapse"} & set(words(label))),
        lambda label: plain(label) in _FOR_THE_REST,
    ):
        if len(found := list(filter(fits, labels))) == 1:
            return found[0]
    return None


def _is_within(value: Any, label: str) -> bool:
    band = band_in(label)
    is_number = isinstance(value, int | float | np.number) and not isinstance(value, bool)
    return bool(is_number and band and band.first <= value < band.last + 1)
