"""The steps by which the built-in plugins read mortality and lapse tables. They may still change."""

from lapsekit.data.lapse_table import DURATIONS, lapse_layout, read_lapse_table
from lapsekit.data.rate_table import (
    RateLayout,
    as_yearly,
    ask_for_unit,
    from_one,
    in_steps,
    read_rates,
    unbroken,
)

__all__ = [
    "DURATIONS",
    "RateLayout",
    "as_yearly",
    "ask_for_unit",
    "from_one",
    "in_steps",
    "lapse_layout",
    "read_lapse_table",
    "read_rates",
    "unbroken",
]
