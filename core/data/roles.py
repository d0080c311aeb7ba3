"""Which column plays which role, and so which kind of table a file is."""

import re
from collections.abc import Mapping
from typing import Literal, TypeAlias

from lapsekit.data.sheet import Sheet
from lapsekit.errors import InputError
from lapsekit.settings import unknown

Kind: TypeAlias = Literal["census", "cells", "panel"]

_PERIOD = "date calendar_period calendar_year study_year year quarter month"
_EXPOSURE = "exposure_count exposures exposed policies_exposed policies in_force"
_LAPSES = "lapse_count lapse lapsed n_lapses surrenders surrender_count cancellations"

#: For each kind of table, its roles and the other headers that usually mean them.
USUAL_HEADERS: dict[str, dict[str, str]] = {
    "census": {
        "policy_id": "policy policy_number policy_no policy_num pol_num pol_no pol_id id "
        "contract_id contract_number contract_no",
        "issue_date": "issued date_of_issue inception_date inception commencement_date "
        "start_date effective_date policy_start_date policy_issue_date",
        "exit_date": "term_date termination_date date_of_exit date_of_termination end_date "
        "cancellation_date lapse_date",
        "duration": "policy_duration time_in_force tenure",
        "status": "policy_status termination_cause termination_reason exit_cause exit_reason "
        "cause decrement",
        "entry_date": "date_of_entry observation_start",
        "amount": "sum_assured sum_insured face_amount face_value",
    },
    "cells": {
        "period": _PERIOD,
        "exposure": _EXPOSURE,
        "lapses": _LAPSES,
        "duration": "policy_year pol_yr policy_duration",
        "deaths": "death_count",
        "other": "other_exits other_count",
        "exposure_amount": "amount_exposed",
        "lapse_amount": "amount_lapsed surrender_amount",
    },
    "panel": {
        "company": "insurer firm entity",
        "period": _PERIOD,
        "rate": "lapse_rate surrender_rate cancellation_rate",
        "exposure": _EXPOSURE,
        "lapses": _LAPSES,
    },
    "market": {"date": "period month day"},
}

#: Each entry lists alternatives, of which a table needs one.
_REQUIRED: dict[str, list[tuple[str, ...]]] = {
    "census": [("issue_date",), ("status",), ("exit_date", "duration")],
    "panel": [("company",), ("period",), ("rate", "lapses"), ("rate", "exposure")],
    "cells": [("period",), ("exposure",), ("lapses",)],
    "market": [("date",)],
}


def plain(text: str) -> str:
    """Text without case, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", text.casefold())


def find_kind(sheet: Sheet, given: Mapping[str, str]) -> Kind:
    """The kind of table whose required roles the headers come closest to filling."""
    kinds: list[Kind] = ["census", "panel", "cells"]

    def filled(kind: Kind) -> float:
        found = [
            any(given.get(role, _candidates(sheet.headers, kind, role)) for role in options)
            for options in _REQUIRED[kind]
        ]
        if kind == "panel" and not found[0]:
            return 0.0
        return sum(found) / len(found)

    return max(kinds, key=filled)


def find_roles(sheet: Sheet, kind: str, given: Mapping[str, str]) -> dict[str, str]:
    """Role to header. The user's choice wins, then the role's own name, then a usual header."""
    for role, header in given.items():
        if role not in USUAL_HEADERS[kind]:
            raise InputError(f"{sheet.name}: {unknown(f'{kind} role', role, USUAL_HEADERS[kind])}")
        if header and header not in sheet.headers:
            raise InputError(f"{sheet.name}: {unknown('column', header, sheet.headers)}")
    roles = {role: header for role, header in given.items() if header}
    if len(set(roles.values())) < len(roles):
        raise InputError(f"{sheet.name}: one column is given two roles. Correct --column.")
    for role in USUAL_HEADERS[kind]:
        if role in given:
            continue
        free = [header for header in sheet.headers if header not in roles.values()]
        found = _candidates(free, kind, role)
        if len(found) > 1:
            raise InputError(
                f"{sheet.name}: columns {' and '.join(map(repr, found))} could each be the {role}. "
                f"Choose with --column {role}=HEADER."
            )
        if found:
            roles[role] = found[0]
    for options in _REQUIRED[kind]:
        if not roles.keys() & set(options):
            raise InputError(
                f"{sheet.name}, read as {kind} data, has no column for {' or '.join(options)}. "
                f"Name it with --column {options[0]}=HEADER. "
                f"The headers are: {', '.join(sheet.headers)}."
            )
    return roles


def _candidates(headers: list[str], kind: str, role: str) -> list[str]:
    usual = {plain(name) for name in USUAL_HEADERS[kind][role].split()}
    exact = [header for header in headers if plain(header) == plain(role)]
    return exact or [header for header in headers if plain(header) in usual]
