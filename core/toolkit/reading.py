"""For a plugin that reads tables of its own, with the care that lapsekit gives to a census."""

from lapsekit.data.layouts import COUNT_HEADERS, POLICY_YEAR_HEADERS, RATE_HEADERS
from lapsekit.reading.headers import plain
from lapsekit.reading.roles import ColumnNeeded, Layout, Role
from lapsekit.reading.rules import filled, once, optional, probability, quantity, rule
from lapsekit.reading.sheet import Sheet
from lapsekit.reading.sources import Source, split_sheet
from lapsekit.reading.table import Table, find_sheet
from lapsekit.reading.units import times_a_year
from lapsekit.reading.workbooks import workbook
from lapsekit.toolkit import rate_tables

__all__ = [
    "COUNT_HEADERS",
    "POLICY_YEAR_HEADERS",
    "RATE_HEADERS",
    "ColumnNeeded",
    "Layout",
    "Role",
    "Sheet",
    "Source",
    "Table",
    "filled",
    "find_sheet",
    "once",
    "optional",
    "plain",
    "probability",
    "quantity",
    "rate_tables",
    "rule",
    "split_sheet",
    "times_a_year",
    "workbook",
]
