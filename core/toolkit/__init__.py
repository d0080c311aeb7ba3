"""Building blocks for the authors of models. A model needs none of them."""

from lapsekit.arrays import Array, Bools, Floats, Ints
from lapsekit.contract.model import State
from lapsekit.toolkit.book import Book
from lapsekit.toolkit.cohort import Cohort, Shock, cohort_forecast
from lapsekit.toolkit.design import Design
from lapsekit.toolkit.expected import ExpectedRate, ForceTable, other_exits
from lapsekit.toolkit.formula import Formula
from lapsekit.toolkit.newton import Maximum, maximise
from lapsekit.toolkit.simulation import with_exits, with_rows

__all__ = [
    "Array",
    "Book",
    "Bools",
    "Cohort",
    "Design",
    "ExpectedRate",
    "Floats",
    "ForceTable",
    "Formula",
    "Ints",
    "Maximum",
    "Shock",
    "State",
    "cohort_forecast",
    "maximise",
    "other_exits",
    "with_exits",
    "with_rows",
]
