"""What a comparison found."""

from dataclasses import asdict, dataclass
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from lapsekit.contract.forecast import Forecast
from lapsekit.contract.model import FittedModel, Model
from lapsekit.data.experience import Experience
from lapsekit.validation.comparison.backtest import Backtest


@dataclass(frozen=True, eq=False)
class Entry:
    """A model fitted on all the data, its forecast of next year, and its backtest."""

    name: str
    plugin: str
    model: Model
    fitted: FittedModel
    forecast: Forecast
    backtest: Backtest

    def summary(self, level: float) -> dict[str, Any]:
        figures, fit = self.forecast.summary(level), self.fitted.summary()
        return {
            "name": self.name,
            "plugin": self.plugin,
            **figures,
            **fit,
            "findings": [*fit["findings"], *figures["findings"]],
            "settings": self.model.model_dump(mode="json"),
            "backtest": self.backtest.summary(),
        }


@dataclass(frozen=True)
class Skipped:
    name: str
    reason: str


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """`models` come best first by out-of-time CRPS. Those without a backtest come last."""

    experience: Experience
    origins: tuple[date, ...]
    level: float
    models: tuple[Entry, ...]
    baselines: tuple[Entry, ...]
    stresses: tuple[Entry, ...]
    skipped: tuple[Skipped, ...]
    report: Path | None = None
    run_id: str | None = None

    @property
    def recommended(self) -> str | None:
        """The model to use for the best estimate, or None if none has a backtest."""
        return next((e.name for e in self.models if e.backtest.crps is not None), None)

    @property
    def method(self) -> str:
        """How the models were backtested."""
        if not self.origins:
            return "There is no backtest: it takes two years of data to fit on and one to test on."
        span = (
            f"Each model was refitted at {len(self.origins)} yearly "
            f"origin{'s' * (len(self.origins) > 1)} from {self.origins[0]}, on what was known then"
        )
        if self.experience.kind == "census":
            return f"{span}, and forecast the next year of the policies in force."
        if self.experience.kind == "panel":
            return f"{span}, and forecast single companies' rates, given their covariates."
        return f"{span}. Cells have no cohort, so forecasts are conditional on the actual exposure."

    @property
    def verdict(self) -> tuple[str, ...]:
        """The answer in plain words."""
        from lapsekit.validation.comparison.verdict import verdict

        return verdict(self)

    def table(self) -> pd.DataFrame:
        """A row for each model, baseline and stress."""
        figures = ("mean", "var", "tvar", "implied_mass_lapse")
        rows = {
            entry.name: {
                "kind": kind,
                **{k: v for k, v in entry.forecast.summary(self.level).items() if k in figures},
                **entry.backtest.scores(),
                "uncertainty": ", ".join(entry.forecast.uncertainty),
            }
            for kind, entries in [
                ("model", self.models),
                ("baseline", self.baselines),
                ("stress", self.stresses),
            ]
            for entry in entries
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("name")

    def summary(self) -> dict[str, Any]:
        """The whole result, ready for JSON."""
        return {
            "models": [entry.summary(self.level) for entry in self.models],
            "baselines": [entry.summary(self.level) for entry in self.baselines],
            "stresses": [entry.summary(self.level) for entry in self.stresses],
            "skipped": [asdict(skipped) for skipped in self.skipped],
            "recommended": self.recommended,
            "verdict": list(self.verdict),
            "method": self.method,
            "level": self.level,
            "origins": [str(origin) for origin in self.origins],
            "data": self.experience.summary(),
            "report": self.report and str(self.report),
            "run_id": self.run_id,
        }

    def __repr__(self) -> str:
        skipped = [f"Skipped {s.name}: {s.reason}" for s in self.skipped]
        return "\n".join(
            [self.table().to_string(float_format="{:.4f}".format), *skipped, *self.verdict]
        )

    def _repr_html_(self) -> str:
        from lapsekit.validation.reports.page import render

        return render(
            "notebook.html.jinja",
            table=self.table().to_html(float_format="{:.4f}".format),
            result=self,
        )
