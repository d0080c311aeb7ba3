"""A lapse table with all that a forecast takes from the data, and a table's file as a setting."""

from collections.abc import Mapping
from dataclasses import asdict
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from lapsekit import Experience, FileFormat, Finding, RateModel
from lapsekit.toolkit import ASSUMPTION, Assumption, Floats, Settings


class Kept(Settings):
    """A table as it was read. The settings hold it, so that a later edit of the file changes nothing."""

    name: str
    rows: list[dict[str, Any]]
    findings: tuple[Finding, ...] = ()

    @property
    def assumption(self) -> Assumption:
        return Assumption(pd.DataFrame(self.rows), self.name, self.findings)


def with_table_read(settings: Any, key: str) -> Any:
    """A model's settings, with the file or DataFrame under `key` read into `table_as_read`."""
    if (
        not isinstance(settings, Mapping)
        or settings.get(key) is None
        or settings.get("table_as_read")
    ):
        return settings
    format = settings.get("format", {})
    table = Assumption.read(
        settings[key],
        settings.get("columns"),
        format if isinstance(format, FileFormat) else FileFormat(**format),
    )
    kept = {"name": table.name, "rows": table.records(), "findings": [*map(asdict, table.findings)]}
    source = table.name if isinstance(settings[key], pd.DataFrame) else str(settings[key])
    return {**settings, key: source, "table_as_read": kept}


class FittedTable(RateModel):
    """Its rates are those of `tables["lapse table"]`."""

    @classmethod
    def on(cls, experience: Experience, assumption: Assumption, **state: Any) -> Self:
        tables = {ASSUMPTION: assumption.records(), **state.pop("tables", {})}
        return cls.of(experience.including(assumption.categories), tables=tables, **state)

    @cached_property
    def _assumption(self) -> Assumption:
        return Assumption.of(self.tables[ASSUMPTION])

    def lapse_rates(self, policies: pd.DataFrame) -> Floats:
        return self._assumption.rates(policies)


def force_of(rates: Floats) -> Floats:
    """A rate of 0 or 1 is moved just inside, so that the force has a logarithm."""
    return np.asarray(-np.log1p(-np.clip(rates, 1e-6, 1 - 1e-6)))
