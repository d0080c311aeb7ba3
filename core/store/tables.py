"""A fitted model's lapse tables and other tables, ready to be written."""

import pandas as pd

from lapsekit.basics.errors import InputError
from lapsekit.basics.periods import Period
from lapsekit.basics.settings import unknown
from lapsekit.contract.model import FittedModel
from lapsekit.data.assumption import ASSUMPTION


def lapse_tables(fitted: FittedModel, by: str, reference: bool) -> dict[str, pd.DataFrame]:
    """The model's own table, or else the portfolio's. Or the reference profile's, with multipliers."""
    if by not in list(Period):
        raise InputError(unknown("period", by, Period))
    if reference:
        table = fitted.reference_table(Period(by))
        return {
            ASSUMPTION: table,
            **{n: fitted.table(n) for n in ["multipliers"] if n in fitted.tables},
        }
    if by != Period.YEAR:
        raise InputError(f"The portfolio's table is by year. For a table by {by}, add --reference.")
    return {
        ASSUMPTION: fitted.table(ASSUMPTION)
        if ASSUMPTION in fitted.tables
        else fitted.lapse_table()
    }
