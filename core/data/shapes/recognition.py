"""Which shape an extract has, told from its headers and from what repeats in it.

The roles of a shape are given only where the extract needs them. In a plain census, a column such
as `death_date` or `valuation_date` stays a covariate.
"""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from lapsekit.basics.arrays import Ints
from lapsekit.data.layouts import (
    CAUSE_DATES,
    CENSUS,
    EVENT_HEADERS,
    ISSUE_WORDS,
    SHAPE_ROLES,
    YEAR_HEADERS,
)
from lapsekit.reading.column import Column
from lapsekit.reading.date_forms import month_number
from lapsekit.reading.dates import dates, holds_dates, holds_periods
from lapsekit.reading.headers import plain, spellings
from lapsekit.reading.numbers import share_of_numbers
from lapsekit.reading.roles import ColumnNeeded, header_named
from lapsekit.reading.sheet import FILE_STEP, Sheet

#: In a history, these can only be the date of each row.
_ANY_DATE = "date datum effective_date eff_date"
_ANY_PERIOD = f"date datum period month quarter periode monat quartal mois {YEAR_HEADERS}"
_CUSTOMERS = (
    "customer customer_id customer_no client client_id policyholder_id household_id kundennummer"
)
#: Fewer repeated policy numbers than this share of the rows are duplicates, and no history.
MANY_REPEATS = 0.2
#: An exit may take effect up to this long after it was entered.
_NOTICE_DAYS = 92
_YEAR, _GAP = r"(?P<year>(?:19|20)\d\d)", "[-_. ]?"
_MONTH, _DAY = r"(?P<month>0[1-9]|1[0-2])", r"(?P<day>[0-3]\d)"
#: The ways in which a file's name holds a date, the fullest first.
_DATES_IN_NAMES = (
    f"{_YEAR}{_GAP}{_MONTH}{_GAP}{_DAY}",
    rf"(?P<either>[0-3]\d{_GAP}[0-3]\d){_GAP}{_YEAR}",
    f"{_YEAR}{_GAP}(?:{_MONTH}|Q(?P<quarter>[1-4]))",
    f"(?:{_MONTH}|Q(?P<quarter>[1-4])){_GAP}{_YEAR}",
    f"(?<![a-zä])(?P<name>[a-zäéû]{{3,9}}){_GAP}{_YEAR}",
    f"{_YEAR}{_GAP}(?P<name>[a-zäéû]{{3,9}})",
    _YEAR,
)


class _Headers:
    """The columns that could play each role, where the user's choice settles it."""

    def __init__(self, sheet: Sheet, given: Mapping[str, str]) -> None:
        self.sheet = sheet
        self.given = {
            role: header and header_named(sheet, header) for role, header in given.items()
        }

    def of(self, role: str, *fallbacks: str) -> list[str]:
        """By the role's usual headers, or else by the first of the `fallbacks` that finds any."""
        if role in self.given:
            return [self.given[role]] if self.given[role] else []
        found = (own for said in fallbacks if (own := self.called(said)))
        return CENSUS.candidates(self._free, role) or next(found, [])

    def called(self, usual: str) -> list[str]:
        names = set(map(plain, usual.split()))
        return [header for header in self._free if spellings(header) & names]

    def dated(self, role: str, *fallbacks: str) -> list[str]:
        """Those of them that hold dates, or nothing."""
        sheet = self.sheet
        return [
            header
            for header in self.of(role, *fallbacks)
            if role in self.given or holds_dates(sheet, header) or sheet.columns[header].empty.all()
        ]

    @property
    def _free(self) -> list[str]:
        return [header for header in self.sheet.headers if header not in self.given.values()]

    def one(self, role: str, found: list[str]) -> dict[str, str]:
        own_name = [header for header in found if plain(header) == plain(role)]
        if len(own_name or found) > 1:
            problem = f"{self.sheet.name}: columns {' and '.join(map(repr, found))} could each be the {role}."
            raise ColumnNeeded(problem, role, found, self.sheet.headers)
        return {role: (own_name or found)[0]} if found else {}


def policy_codes(sheet: Sheet, header: str) -> Ints:
    """For each row, the place of its policy number among all of them in order."""
    column = sheet.columns[header].distinct
    values = column.values if column.is_numeric else column.texts
    return column.by_row(pc.rank(values, tiebreaker="dense").to_numpy().astype(np.int32) - 1)


def with_shape_roles(sheet: Sheet, given: Mapping[str, str]) -> dict[str, str]:
    """The user's choice of columns, with those that the extract's shape adds or turns off."""
    headers = _Headers(sheet, {role: own for role, own in given.items() if role in CENSUS.roles})
    found = _of_movements(headers)
    if not found and headers.of("issue_date"):
        found = _of_snapshots(headers) | (_of_cause_dates(headers) or _of_status_date(headers))
    for role in ("paid_up_date", "reinstatement_date"):
        found |= headers.one(role, headers.dated(role))
    if not all(_counts_policies(headers, header) for header in headers.of("count")):
        found["count"] = given.get("count", "")
    return dict.fromkeys(SHAPE_ROLES, "") | dict(given) | found


def _counts_policies(headers: _Headers, header: str) -> bool:
    """Beside the numbers of a policy and its customer, a count is of that customer's policies."""
    if headers.of("policy_id") and headers.called(_CUSTOMERS):
        return False
    return share_of_numbers(headers.sheet, header)[0] > 0.5


def _repeats(headers: _Headers, date: str | None = None) -> float:
    """The share of rows that repeat a policy number, or a policy number and a date."""
    if not (found := headers.of("policy_id")):
        return 0.0
    sheet = headers.sheet
    keys = policy_codes(sheet, found[0]).astype(np.int64)
    if date is None:
        return float(1 - (keys.max() + 1) / len(keys))
    column = sheet.columns[date].distinct
    keys = np.sort(keys * len(column.values) + np.asarray(column.codes))
    return float((keys[1:] == keys[:-1]).sum() / len(keys))


def _of_movements(headers: _Headers) -> dict[str, str]:
    """A row an event: some events are issues, or policies repeat and no column dates a snapshot."""
    sheet, given = headers.sheet, headers.given
    events = [] if "status" in given else headers.called(EVENT_HEADERS)
    kinds = events or headers.of("status")
    if not kinds or given.get("event_date") == "":
        return {}
    when = headers.dated("event_date") or headers.dated("status_date", _ANY_DATE)
    if "event_date" not in given:
        if any(map(headers.of, ("exit_date", "snapshot_date", "duration"))):
            return {}
        said = set(map(plain, sheet.columns[kinds[0]].distinct.head(200)))
        has_issues = bool(said & set(map(plain, ["issue", *ISSUE_WORDS.split()])))
        is_dated_event = events or headers.of("event_date") or headers.of("status_date")
        is_history = when and is_dated_event and _repeats(headers) >= MANY_REPEATS
        is_no_census = not (headers.of("issue_date") and headers.of("status"))
        if not (has_issues or is_history or (events and when and is_no_census)):
            return {}
    if not when:
        problem = f"{sheet.name}, read as a row for each event, has no column for event_date."
        raise ColumnNeeded(problem, "event_date", [], sheet.headers)
    found = headers.one("status", kinds) | headers.one("event_date", when)
    return found | {"status_date": "", "duration": "", "exit_date": ""}


def _of_snapshots(headers: _Headers) -> dict[str, str]:
    """A row a policy and date: policies repeat, and a column of dates tells their rows apart."""
    sheet = headers.sheet
    if "snapshot_date" in headers.given:
        return {"duration": ""} if headers.given["snapshot_date"] else {}
    named = headers.of("snapshot_date")
    varying = [
        header
        for header in headers.of("snapshot_date", _ANY_PERIOD)
        if (holds_periods(sheet, header) or holds_dates(sheet, header))
        and len(sheet.columns[header].distinct.values) > 1
    ]
    if named and varying and not headers.of("policy_id") and "policy_id" not in headers.given:
        if len(sheet.columns[varying[0]].distinct.values) > 2:
            return {"snapshot_date": varying[0]}  # and the policy number is then asked for
    if not (varying or sheet.files) or (repeats := _repeats(headers)) < MANY_REPEATS:
        return {}
    found = [header for header in varying if repeats - _repeats(headers, header) > MANY_REPEATS / 2]
    found = found or _dates_from_file_names(sheet)
    return headers.one("snapshot_date", found) | {"duration": ""} if found else {}


def _dates_from_file_names(sheet: Sheet) -> list[str]:
    """Add a column with the date that each file's name holds, as in `in_force_2019-12.csv`."""
    labels = [_date_in(file.rpartition("#")[2]) for file in sheet.files]
    if len(set(labels) - {""}) < 2:
        return []
    header = "date in the file's name"
    each = Column.of(pd.Series(labels))
    sheet.columns[header] = Column(
        each.values, np.asarray(each.codes)[sheet.index // FILE_STEP - 1]
    )
    return [header]


def _date_in(name: str) -> str:
    """As the reader of dates takes it, which settles the order of day and month for all files."""
    for pattern in _DATES_IN_NAMES:
        if found := re.search(rf"(?<!\d){pattern}(?!\d)", name, re.IGNORECASE):
            parts = {key: text for key, text in found.groupdict().items() if text}
            if either := parts.get("either"):
                mark = "." if "." in either else "/"
                return mark.join([either[:2], either[-2:], parts["year"]])
            month = (
                month_number(parts["name"]) if "name" in parts else 3 * int(parts.get("quarter", 4))
            )
            if month:
                day = [parts["day"]] if "day" in parts else []
                return "-".join([parts["year"], parts.get("month", f"{month:02d}"), *day])
    return ""


def _of_cause_dates(headers: _Headers) -> dict[str, str]:
    """A column of dates for each cause, and none for all exits."""
    found: dict[str, str] = {}
    for role in CAUSE_DATES:
        found |= headers.one(role, headers.dated(role))
    if not headers.given.keys() & set(CAUSE_DATES):
        others = set(headers.of("exit_date")) - set(found.values())
        has_status = bool(headers.of("status"))
        lone = has_status and (len(found) < 2 or headers.of("status_date"))
        if lone or (has_status and headers.of("duration")):
            return {}
        if others:
            contract_end = _contract_end(headers, sorted(others))
            return found | {"duration": ""} | contract_end if found and contract_end else {}
    return found and found | {"exit_date": "", "duration": ""}


def _contract_end(headers: _Headers, found: list[str]) -> dict[str, str]:
    """Roles for a lone column that passes for the exit date, if it is filled for every policy."""
    sheet = headers.sheet
    if len(found) > 1 or "exit_date" in headers.given:
        return {}
    end = pd.Series(dates(sheet, found[0], "exit_date"))
    if end.isna().mean() > 0.5 or (end == end.max()).mean() > 0.3:  # or it is the extract's date
        return {}
    return {"exit_date": ""} | ({} if headers.of("maturity_date") else {"maturity_date": found[0]})


def _of_status_date(headers: _Headers) -> dict[str, str]:
    """The date of the present status, where no column holds the date of exit.

    A column such as `end_date` is the contract's end if it lies well after the status date of the
    policies that lapsed.
    """
    found = headers.one("status_date", headers.dated("status_date"))
    if not found or not headers.of("status"):
        return {}
    ends = headers.of("exit_date")
    if "status_date" not in headers.given:
        if "exit_date" in headers.given and ends:
            return {}
        if not ends:
            return {} if headers.of("duration") else found
        if len(ends) > 1 or not _ends_after_exits(headers, ends[0], found["status_date"]):
            return {}
    role = {} if len(ends) != 1 or headers.of("maturity_date") else {"maturity_date": ends[0]}
    return found | role | {"exit_date": "", "duration": ""}


def _ends_after_exits(headers: _Headers, end: str, status_date: str) -> bool:
    """Whether most ends are long after the status date, under two of the commonest statuses.

    The labels may not be known yet. A true exit date is near the status date for any but the
    policies in force.
    """
    sheet = headers.sheet
    days = pd.Series(
        dates(sheet, end, "exit_date") - dates(sheet, status_date, "exit_date")
    ).dt.days
    status = pd.Series(sheet.columns[headers.of("status")[0]].distinct.codes)
    is_later = (days.dropna() > _NOTICE_DAYS).astype(float).groupby(status).mean()
    commonest = is_later.loc[status[days.notna()].value_counts().index[:3]]
    return bool((commonest > 0.5).sum() >= 2)
