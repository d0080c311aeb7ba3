"""The table that the firm uses now."""

from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
from pydantic import PositiveFloat, model_validator

from lapsekit import Experience, Finding, Parameter, Unsupported
from lapsekit.plugins.tables.fitted import FittedTable, Kept, force_of, with_table_read
from lapsekit.toolkit import BEST_ESTIMATE_KINDS, Incumbent, exposure_rows

#: Actual over expected is remarked on from this far off 1, if chance cannot explain it.
_FAR_OFF, _STANDARD_ERRORS = 0.1, 3


class TableInUse(Incumbent):
    """The lapse table in use: yearly rates by policy year and any categories, from a file.

    The data gives it the other exits, the timing of lapses within a year, and a spread from the
    table's own errors in the past. The rates stay as they are given.
    """

    name = "table"
    fitted = FittedTable
    disclaims = dict.fromkeys(
        BEST_ESTIMATE_KINDS - {"steady"},
        "It is as right as the table that it is given. `lapsekit study --expected` shows how right.",
    )

    scale: PositiveFloat | Literal["experience"] = 1.0
    """A factor on the force of lapse, or `experience` for that of actual over expected."""
    table_as_read: Kept | None = None
    """Filled in from the file."""

    @model_validator(mode="before")
    @classmethod
    def _read(cls, settings: Any) -> Any:
        return with_table_read(settings, "file")

    @classmethod
    def example(cls) -> Self:
        flat = Kept(name="a flat table", rows=[{"policy_year": 1, "rate": 0.05}])
        return cls(table_as_read=flat, scale="experience")

    def fit(self, experience: Experience) -> FittedTable:
        if self.table_as_read is None:
            raise Unsupported("It needs your table: --table FILE, or for `fit`, --set file=FILE.")
        experience.require(self.needs)
        table = self.table_as_read.assumption.matched_to(experience)
        rows = exposure_rows(experience.including(table.categories), table.categories)
        rows = rows.assign(rate=table.rates(rows))
        # A rate of 1 marks the end of cover, and no factor can move it or a rate of 0.
        rows = rows[(rows["rate"] < 1) & (rows["rate"] > 0)]
        if not (lapses := float(rows["lapses"].sum())):
            raise Unsupported(
                f"No lapse in the data falls where {table.name} has a rate between 0 and 1."
            )
        ratio = lapses / float(rows["years"] @ force_of(rows["rate"].to_numpy()))
        scale = ratio if self.scale == "experience" else self.scale
        if scale != 1:
            table = replace(
                table, rows=table.rows.assign(rate=1 - (1 - table.rows["rate"]) ** scale)
            )
        return FittedTable.on(
            experience,
            table,
            parameters={"scale": Parameter(estimate=scale)},
            diagnostics={"lapses": lapses, "actual_over_expected": ratio / scale},
            findings=(*table.findings, *_far_off(ratio / scale, lapses)),
            assumptions=(
                f"The rates are those of {table.name}"
                + f", with their force times {scale:.3g}" * (scale != 1)
                + ".",
                "The rate of its last policy year goes on for ever.",
            ),
            limits=("It does not learn from experience, so it lags a drifting rate.",),
        )


def _far_off(ratio: float, lapses: float) -> list[Finding]:
    if abs(np.log(ratio)) < max(_FAR_OFF, _STANDARD_ERRORS / np.sqrt(lapses)):
        return []
    message = (
        f"The force of lapse in the data is {ratio:.0%} of this table's, so its forecast is likely to "
        f"be too {'low' if ratio > 1 else 'high'}. `lapsekit study --expected` shows where."
    )
    return [Finding("table_far_off", None, message)]
