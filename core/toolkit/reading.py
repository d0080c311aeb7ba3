"""For a plugin that reads tables of its own, with the care that lapsekit gives to a census."""

from lapsekit.data.layouts import POLICY_YEAR_HEADERS, RATE_HEADERS
from lapsekit.reading.headers import plain
from lapsekit.reading.roles import ColumnNeeded, Layout, Role
from lapsekit.reading.rules import filled, once, optional, probability, quantity, rule
from lapsekit.reading.sources import Source, split_sheet, workbook
from lapsekit.reading.table import Table

__all__ = [
    "POLICY_YEAR_HEADERS",
    "RATE_HEADERS",
    "ColumnNeeded",
    "Layout",
    "Role",
    "Source",
    "Table",
    "filled",
    "once",
    "optional",
    "plain",
    "probability",
    "quantity",
    "rule",
    "split_sheet",
    "workbook",
]
