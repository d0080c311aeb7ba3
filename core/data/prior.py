"""What a panel of insurers says about the level of any one of them."""

from datetime import date
from typing import Literal

from lapsekit.basics.settings import Settings


class Vintage(Settings):
    """A prior that was estimated on a panel's periods up to `until`."""

    until: date
    company_years: float
    weights: dict[str, tuple[float, ...]]
    """For each kind of move in `lapsekit.projection.state_space.MOVES`, the weights of its sizes."""


class LevelPrior(Settings):
    """How far the levels of insurers wander, as it was known at the end of each year.

    A fit takes the last vintage that its own data has reached, so no backtest sees later years.
    """

    format: Literal[1] = 1
    source: str
    vintages: tuple[Vintage, ...]

    def as_of(self, day: date) -> Vintage | None:
        return next((own for own in reversed(self.vintages) if own.until <= day), None)
