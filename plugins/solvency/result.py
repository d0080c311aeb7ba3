"""The result of a capital run."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Capital:
    """A capital run. `summary()` has every figure, and `tables()` those for a spreadsheet."""

    _result: dict[str, Any]

    @property
    def scr(self) -> float:
        """By the standard formula."""
        return float(self._result["scr"])

    def summary(self) -> dict[str, Any]:
        return dict(self._result)

    def tables(self) -> dict[str, pd.DataFrame]:
        result = self._result
        bases = {
            "standard formula": result,
            "internal model": result["internal"],
            "one-year loss": result["one_year_loss"],
        }
        keys = ("up", "down", "mass", "scr", "binding")
        dynamic, life = result["dynamic_lapse"], result["life"]
        tables = {
            "capital": [
                {"basis": name, **{key: own.get(key) for key in keys}}
                for name, own in bases.items()
                if own
            ],
            "breakdown": result["breakdown"],
            "cash flows": result["cash_flows"],
            "run-off": result["run_off"],
            "events": result["events"],
            "loss distribution": result["one_year_loss"]
            and result["one_year_loss"]["distribution"],
            "option cost": dynamic and dynamic["by_product"],
            "life module": life
            and [
                {"module": name, "scr": amount}
                for name, amount in [*life["modules"].items(), ("aggregated", life["scr"])]
            ],
        }
        return {name: pd.DataFrame(own) for name, own in tables.items() if own}

    def to_html(self, path: str | Path) -> None:
        """Write one page that needs no other file."""
        from lapsekit.plugins.solvency.page import write_page

        write_page(Path(path), self._result)

    def __repr__(self) -> str:
        return self.tables()["capital"].to_string(index=False, float_format="{:,.0f}".format)
