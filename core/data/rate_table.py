"""A table of rates by age or duration, in any of the shapes in which tables are published.

It becomes a row a rate: with the age or duration as a whole number, a column for each category,
the `header` that the rate stood under, and its `name`, which is that without any duration. The
index keeps the row of the user's file.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lapsekit.basics.errors import InputError
from lapsekit.basics.platforms import shell_word
from lapsekit.data.layouts import CELLS
from lapsekit.reading import numbers, wide
from lapsekit.reading.bands import bands
from lapsekit.reading.headers import plain, spellings
from lapsekit.reading.roles import ColumnNeeded, Layout, Role
from lapsekit.reading.sheet import Sheet
from lapsekit.reading.table import Table
from lapsekit.reading.units import span_unit, times_a_year
from lapsekit.reading.wide import Heading, Labels

#: The axis that the durations in a wide table's headers go to.
ACROSS = "policy_year"


@dataclass(frozen=True, eq=False)
class RateLayout:
    """Which roles of a `layout` are its `axes`, and which could hold its `rates`."""

    layout: Layout
    axes: Sequence[str]
    rates: Sequence[str]
    labels: Labels

    @cached_property
    def recognition(self) -> Layout:
        """The layout by which such a table is found, where a label may stand for the rate's header."""
        said = [  # but for short words, which mean other things in other tables
            word
            for role, usual in self.labels.items()
            for meaning, words in usual.items()
            for word in (meaning, *words.split())
            if role != "smoker" and len(word) > len("term")
        ]
        rate = self.layout.roles[self.rates[0]]
        wider = Role("own", " ".join([rate.headers, "ultimate", *said]))
        return replace(self.layout, roles={**self.layout.roles, self.rates[0]: wider})


def read_rates(
    sheet: Sheet, kind: RateLayout, given: Mapping[str, str], stated: Mapping[str, str]
) -> Table:
    """The frame has `rate`, `header`, each axis, and for each axis `AXIS_last`, the end of its band.

    `stated` is what the user says that labels of products mean.
    """
    of_rates = {role: header for role, header in given.items() if role in kind.rates}
    blocks = {
        role: own for role in kind.axes if role not in given and (own := _blocks(sheet, kind, role))
    }
    others = {role: own[0] for role, own in blocks.items()} | dict(given)
    lenient = replace(kind.layout, required=())
    roles = lenient.find_roles(
        replace(
            sheet, columns={h: c for h, c in sheet.columns.items() if not _is_repeat(h, blocks)}
        ),
        others | dict.fromkeys(kind.rates, "") | _labels_over_numbers(sheet, kind, given),
    )
    free = [h for h in sheet.headers if h not in roles.values() and not _is_repeat(h, blocks)]
    labels = _with_stated({r: usual for r, usual in kind.labels.items() if r not in roles}, stated)
    role, headings = _rate_columns(sheet, kind, free, labels, of_rates)
    if not (
        roles.keys() & set(kind.layout.required[0])
        or (ACROSS in kind.layout.required[0] and headings[0].duration)
    ):
        needed = kind.layout.required[0][0]
        problem = f"{sheet.name}, read as {kind.layout.name} data, has no column for {needed}."
        raise ColumnNeeded(problem, needed, [], sheet.headers)
    table = Table(
        sheet, kind.layout, roles | {role: headings[0].header}, pd.DataFrame(index=sheet.index)
    )
    for label in kind.labels.keys() & roles.keys():
        table.choose(label, kind.labels[label], stated, "--product" if label == "product" else None)
    table.frame = _a_row_a_rate(table, kind, headings, blocks)
    if table.frame["rate"].isna().all():
        raise InputError(f"{sheet.name}, column '{headings[0].header}' has no rates. Fill them in.")
    table.more_roles = {each.header: role for each in headings}
    _doubt_unread(table, free, is_chosen=bool(of_rates))
    return table


def _blocks(sheet: Sheet, kind: RateLayout, role: str) -> list[str]:
    """The columns of an axis that comes several times, as where two tables stand side by side."""
    found = kind.layout.candidates(sheet.headers, role)
    are_alike = len(found) > 1 and set.intersection(*map(spellings, found))
    return found if are_alike else []


def _is_repeat(header: str, blocks: Mapping[str, list[str]]) -> bool:
    return any(header in own[1:] for own in blocks.values())


def _labels_over_numbers(
    sheet: Sheet, kind: RateLayout, given: Mapping[str, str]
) -> dict[str, str]:
    """A column `Smoker` that holds rates is one of a wide table, and says nothing of each row."""
    return {
        role: ""
        for role in kind.labels.keys() - given.keys()
        for header in kind.layout.candidates(sheet.headers, role)
        if len(sheet.columns[header].distinct.values) > 2
        and numbers.share_of_numbers(sheet, header)[0] > 0.8
    }


def _with_stated(labels: Labels, stated: Mapping[str, str]) -> Labels:
    def said(meaning: str, words: str) -> str:
        return " ".join([words, *(plain(label) for label, own in stated.items() if own == meaning)])

    return {
        role: {m: said(m, words) for m, words in usual.items()} for role, usual in labels.items()
    }


def _rate_columns(
    sheet: Sheet, kind: RateLayout, free: list[str], labels: Labels, given: Mapping[str, str]
) -> tuple[str, list[Heading]]:
    """The role of the rates, and the one column or the several that hold them."""
    groups = wide.families(free, labels)
    role, named = next(((r, h) for r, h in given.items() if h), (kind.rates[0], ""))
    if named:
        exact = [header for header in free if plain(header) == plain(named)]
        # The answer to a question about the rates' period names any one column of a wide table.
        if exact and role != kind.rates[0]:
            return role, next(
                (own for own in groups.values() if exact[0] in (e.header for e in own)),
                [Heading(exact[0], {}, None, exact[0])],
            )
        if exact:
            return role, _alone(sheet, exact[0], groups)
        if len(chosen := wide.picked(groups, named)) == 1:
            return role, chosen[0]
        problem = f"{sheet.name}: '{named}' picks no one column of rates, or table of them."
    else:
        usual = set.union(*(kind.layout.usual[role] for role in kind.rates))
        rated = {name: own for name, own in groups.items() if wide.names_rates(name, usual)}
        labelled = {each.header for own in groups.values() for each in own}
        if found := _plain_rates(
            sheet, kind, [header for header in free if header not in labelled]
        ):
            role, header = found
            # Beside columns for some policies, a plain one is for the rest.
            beside = [own for own in rated.values() if not own[0].duration]
            return role, [
                *(beside[0] if len(beside) == 1 else ()),
                Heading(header, {}, None, header),
            ]
        groups = rated or {name: own for name, own in groups.items() if len(own) > 1}
        if len(groups) == 1:
            return role, next(iter(groups.values()))
        problem = f"{sheet.name}, read as {kind.layout.name} data, has no column for {role}."
        if groups or sheet.remarks:
            problem = f"{sheet.name} holds several tables of rates."
    choices = [name or own[0].header for name, own in groups.items()] or list(sheet.remarks)
    remarks = "".join(f" {name} is '{text[:160]}'." for name, text in sheet.remarks.items())
    listed = f" They are: {', '.join(map(shell_word, choices))}.{remarks}" * bool(choices)
    raise ColumnNeeded(problem + listed, role, choices, sheet.headers)


def _plain_rates(sheet: Sheet, kind: RateLayout, headers: list[str]) -> tuple[str, str] | None:
    """The role and the header of a column of rates among these, by its usual name."""
    layout = replace(kind.layout, roles={r: kind.layout.roles[r] for r in kind.rates}, required=())
    found = layout.find_roles(replace(sheet, columns={h: sheet.columns[h] for h in headers}), {})
    return next(iter(found.items()), None)


def _doubt_unread(table: Table, free: list[str], is_chosen: bool) -> None:
    """Other columns of numbers may be rates that belong to the table."""
    sheet = table.sheet
    unread = [
        header
        for header in free
        if header not in table.more_roles
        and not spellings(header) & CELLS.usual["exposure"]
        and not sheet.columns[header].empty.all()
        and numbers.share_of_numbers(sheet, header)[0] > 0.8
    ]
    if unread:
        message = f"These columns of {sheet.name} are not used: {', '.join(unread)[:300]}."
        sheet.note("columns_unread", None, message, "note" if is_chosen else "warning")


def _axis_across(sheet: Sheet, kind: RateLayout, header: str) -> str:
    """The role of the duration that a header carries."""
    unit = span_unit(header) or "years"
    role = f"policy_{unit.removesuffix('s')}"
    if role not in kind.axes:
        raise InputError(f"{sheet.name}, column '{header}': give the durations in years.")
    return role


def _alone(sheet: Sheet, header: str, groups: Mapping[str, list[Heading]]) -> list[Heading]:
    """One column that the user named is for everyone, whatever its header says."""
    for own in groups.values():
        if len(own) > 1 and header in (each.header for each in own):
            others = ", ".join(f"'{each.header}'" for each in own if each.header != header)
            message = (
                f"As asked, '{header}' of {sheet.name} is used for every policy, and not "
                f"{others[:120]}. Name no single column to give each policy its own."
            )
            sheet.note("one_column_for_all", header, message, "warning")
    return [Heading(header, {}, None, header)]


def _a_row_a_rate(
    table: Table, kind: RateLayout, headings: list[Heading], blocks: Mapping[str, list[str]]
) -> pd.DataFrame:
    sheet, parts = table.sheet, []
    rates = numbers.rates(sheet, [each.header for each in headings], numbers.PROBABILITIES)
    across = _axis_across(sheet, kind, headings[0].header) if headings[0].duration else ""
    for heading, rate in zip(headings, rates, strict=True):
        fix = f"Correct it, or its unit. {numbers.unit_advice(sheet, heading.header)}"
        sheet.refuse(
            heading.header, (rate < 0) | (rate > 1), "is not a rate from 0 to 1", fix, "--unit"
        )
        columns: dict[str, Any] = {"rate": rate, "header": heading.header}
        columns["name"] = heading.family if heading.duration else heading.header
        for role in (role for role in kind.axes if role in table.roles):
            at = sheet.headers.index(heading.header)
            to_the_left = [own for own in blocks.get(role, ()) if sheet.headers.index(own) < at]
            header = to_the_left[-1] if to_the_left else table.roles[role]
            columns[role], columns[f"{role}_last"] = bands(sheet, header)
        if heading.duration:
            columns[across], columns[f"{across}_last"] = heading.duration
        for role in {role for each in headings for role in each.labels}:
            columns[role] = heading.labels.get(role, list(kind.labels[role])[-1])
        parts.append(table.frame.astype(str).assign(**columns))
    if len(headings) > 1:
        by = [
            *{role: 0 for each in headings for role in each.labels},
            *["duration"] * bool(headings[0].duration),
        ]
        message = f"{len(headings)} columns of {sheet.name} are rates by {' and '.join(by)}."
        sheet.note_shape("wide", message)
    return pd.concat(parts)


def refuse_rates(table: Table, rows: pd.DataFrame, role: str, problem: str, fix: str) -> None:
    """Raise at the first of these rows, if there is one: in the column of `role`, or else of its rate."""
    if len(rows):
        header = (table.roles | table.derived).get(role) if role != "rate" else None
        table.sheet.fail(
            header or rows["header"].iloc[0],
            sorted(set(rows.index[rows["header"] == rows["header"].iloc[0]])),
            problem,
            fix,
        )


def in_steps(
    table: Table, rows: pd.DataFrame, axis: str, most: int, open_to: int | None = None
) -> pd.DataFrame:
    """With a row for each whole number in each band of an axis.

    An open band runs to `open_to`, or else is its first number alone.
    """
    first, last = rows[axis].to_numpy(), rows[f"{axis}_last"].to_numpy()
    refuse_rates(table, rows[np.isnan(last)], axis, "is not allowed", "Fill it in.")
    is_open = np.isinf(last)
    spans = np.unique(np.column_stack([first, last])[~is_open & (last > first)], axis=0)
    share_ends = len(spans) > 1 and (spans[1:, 0] == spans[:-1, 1]).all()
    if share_ends and (axis == "age" or np.nanmin(first) == 0):  # as in 0-1, 1-2, 2-5, over 5
        first = np.where(is_open & (first == spans.max() + 1), spans.max(), first)
        last = np.maximum(last - 1, np.where(is_open, 0, first))
    # `ultimate` follows the other bands, and so does `10+` where there is a row for 10 itself.
    reached = (
        pd.Series(np.where(is_open, -1, last)).groupby(_groups(rows)).transform("max").to_numpy()
    )
    first = np.where(is_open & ~(first < reached), np.fmax(first, reached + 1), first)
    last = np.where(is_open, np.maximum(first, open_to or 0), last)
    unfit = (first % 1 != 0) | (first < 0) | (last > most)
    refuse_rates(table, rows[unfit], axis, f"is not a whole number from 0 to {most}", "Correct it.")
    if is_open.any() or (last > first).any():
        table.sheet.note_shape(
            "bands", f"In {table.sheet.name}, a band's rate holds throughout the band."
        )
    count = (last - first + 1).astype(np.int64)
    row = np.repeat(np.arange(len(rows)), count)
    step = np.arange(len(row)) - np.repeat(np.cumsum(count) - count, count)
    return (
        rows.drop(columns=f"{axis}_last")
        .take(row)
        .assign(**{axis: first[row].astype(np.int64) + step})
    )


def _groups(rows: pd.DataFrame) -> Any:
    labels = [
        name for name in rows if rows[name].dtype.kind == "O" and name not in ("header", "name")
    ]
    return rows.groupby(labels).ngroup().to_numpy() if labels else np.zeros(len(rows))


def from_one(table: Table, rows: pd.DataFrame, axis: str) -> pd.DataFrame:
    """With durations that are counted from 0 moved up by one."""
    if rows[axis].min() > 0:
        return rows
    message = f"The durations of {table.sheet.name} count from 0, so 0 is the first {axis.replace('_', ' ')}."
    table.sheet.note_shape("durations_from_zero", message)
    return rows.assign(**{axis: rows[axis] + 1})


def unbroken(table: Table, rows: pd.DataFrame, axis: str, first: int | None = None) -> pd.DataFrame:
    """One run of rates, in order and without the blanks at its end.

    With no `first` value that the axis must have, blanks at its start go too.
    """
    rows = rows.sort_values(axis, kind="stable")
    refuse_rates(
        table,
        rows[rows[axis].duplicated().to_numpy()],
        axis,
        "comes twice",
        _advice_on_repeats(table),
    )
    filled = np.flatnonzero(rows["rate"].notna())
    run = rows.iloc[filled[0] * (first is None) : filled[-1] + 1] if len(filled) else rows.iloc[:0]
    if len(run) < len(rows):
        message = f"In {table.sheet.name}, the rates end where the blanks begin."
        table.sheet.note_shape("blank_ends", message)
    refuse_rates(
        table,
        run[run["rate"].isna().to_numpy()],
        "rate",
        "is not allowed between rates",
        "Fill it in.",
    )
    due = (run[axis].min() if first is None else first) + np.arange(len(run))
    if (gaps := run[axis].to_numpy() != due).any():
        problem = f"comes where {due[gaps.argmax()]:g} is due"
        refuse_rates(table, run.iloc[[gaps.argmax()]], axis, problem, "Add the missing rows.")
    return run


def _advice_on_repeats(table: Table) -> str:
    read = {*table.roles.values(), *table.more_roles}
    if not (unread := [header for header in table.sheet.headers if header not in read]):
        return "Keep one row."
    return (
        f"If it is '{unread[0]}' that tells such rows apart, note that this table's rates may only be "
        f"by {', '.join(role for role in table.layout.roles if 'rate' not in role and role != 'q')}."
    )


def as_yearly(table: Table, rows: pd.DataFrame) -> pd.DataFrame:
    """With rates whose header calls them monthly or quarterly compounded to a year."""
    header = rows["header"].iloc[0]
    if (times := times_a_year(rows["name"].iloc[0]) or 1) == 1:
        return rows
    message = f"'{header}' of {table.sheet.name} applies {times} times a year."
    table.sheet.note_shape("rates_within_a_year", message)
    return rows.assign(rate=1 - (1 - rows["rate"]) ** times)


def ask_for_unit(table: Table, rows: pd.DataFrame, problem: str) -> None:
    """Refuse the first of these rates, unless their unit is known for certain."""
    sheet, header = table.sheet, rows["header"].iloc[0]
    is_assumed = sheet.understood[header] == "rate, as fraction"
    if is_assumed and not numbers.stated_unit(sheet, list(table.more_roles)):
        sheet.fail(header, [rows.index[0]], problem, numbers.unit_advice(sheet, header), "--unit")
