"""What turns models into capital in a comparison."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

from pydantic import ConfigDict

from lapsekit.basics.settings import Settings
from lapsekit.contract.model import FittedModel
from lapsekit.data.study import Study
from lapsekit.reading.sources import Source


class CapitalRule(Settings, ABC):
    """A capital regime. Its fields are the keys of a study's `[capital]` table."""

    model_config = ConfigDict(arbitrary_types_allowed=True)
    name: ClassVar[str]
    table_kinds: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def inspect(cls, source: Source, kind: str | None, study: Study) -> dict[str, Any] | None:
        """How the rule reads one table: `Table.summary()` and its `kind`, one of `table_kinds`.

        With no `kind` given, it is None for a table that is none of the rule's own.
        """
        return None

    def check(self) -> None:
        """Raise `InputError` for bad input. A comparison calls this before it fits anything."""

    def on_the_table_of(self, fitted: FittedModel) -> dict[str, Any] | None:
        """The `provisions` and the `scr` if this model's lapse table were the best estimate.

        None where the rule cannot say, as when it is given the provisions.
        """
        return None

    @abstractmethod
    def side_by_side(
        self, models: Mapping[str, FittedModel], level: float, seed: int
    ) -> dict[str, Any]:
        """For models given best first: a `basis` in words, `findings`, and `rows`.

        A row has a `name`, the capital `scr` and what is `binding`, and may have its
        `shocks`, `up` and `down`. The regime's own comes first.
        """
