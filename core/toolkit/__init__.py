"""Building blocks for the authors of models. A model needs none of them."""

from typing import Any

import lapsekit
from lapsekit.basics import drawing
from lapsekit.basics.arrays import Array, Bools, Floats, Ints
from lapsekit.basics.compiling import compiled
from lapsekit.basics.parallel import spread
from lapsekit.basics.periods import day_number, to_days
from lapsekit.basics.settings import Names, Numbers, Settings, unknown
from lapsekit.contract.model import State
from lapsekit.data.exposure import episodes
from lapsekit.data.grouping import distinct_rows
from lapsekit.reading.typed import read_toml
from lapsekit.toolkit.book import Book
from lapsekit.toolkit.cohort import Cohort, Shock, cohort_forecast
from lapsekit.toolkit.design import Design
from lapsekit.toolkit.drivers import Driver, Quotes
from lapsekit.toolkit.expected import ExpectedRate, ForceTable, expected_path, other_exits
from lapsekit.toolkit.formula import Formula
from lapsekit.toolkit.newton import Ascent, Maximum, NoMaximum, climb, maximise
from lapsekit.toolkit.simulation import with_exits, with_rows
from lapsekit.toolkit.special import log_rising_ratio
from lapsekit.toolkit.splines import natural_spline, quantile_knots, roughness
from lapsekit.toolkit.tables import duration_table, estimates, multipliers

__all__ = [
    "Array",
    "Ascent",
    "Book",
    "Bools",
    "Cohort",
    "Design",
    "Driver",
    "ExpectedRate",
    "Floats",
    "ForceTable",
    "Formula",
    "Ints",
    "Maximum",
    "Names",
    "NoMaximum",
    "Numbers",
    "Quotes",
    "Settings",
    "Shock",
    "State",
    "climb",
    "cohort_forecast",
    "compiled",
    "day_number",
    "distinct_rows",
    "drawing",
    "duration_table",
    "episodes",
    "estimates",
    "expected_path",
    "log_rising_ratio",
    "maximise",
    "multipliers",
    "natural_spline",
    "other_exits",
    "quantile_knots",
    "read_toml",
    "record_capital",
    "roughness",
    "spread",
    "to_days",
    "unknown",
    "with_exits",
    "with_rows",
]


def __getattr__(name: str) -> Any:
    """`record_capital` belongs to the store, which lies above the toolkit, and keeps this import."""
    if name == "record_capital":
        return lapsekit.record_capital
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
