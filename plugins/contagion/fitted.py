"""A fitted `hawkes` or `contagion`: its stored state and its layers."""

from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np

from lapsekit import Experience, Finding, Scenario
from lapsekit.plugins.contagion.market import Market, barrier_hits
from lapsekit.plugins.contagion.process import Process
from lapsekit.plugins.contagion.simulation import MOST_LAPSES
from lapsekit.plugins.contagion.waves import Baseline, Doubt, Waves, WavesOnALevel
from lapsekit.toolkit import (
    TABLE_FAULTS,
    DriftingLevel,
    ForceTable,
    LayeredModel,
    Layers,
    State,
    TableBase,
    corrected,
    day_number,
    with_rows,
)

#: The findings which say that the data does not show how large a wave is.
_UNSEEN = ("not_identified", "no_hits")


class Rate(State):
    """The market rate that the credited one is held against. `credited` includes the `shift`."""

    series: str
    credited: float
    shift: float
    end: date


class FittedContagion(LayeredModel):
    state_format = 2

    process: Process
    """By year."""
    baseline: Baseline | None
    rate: Rate | None = None
    level: DriftingLevel | None = None
    doubt: Doubt | None = None
    """Without these two, the forecast is the paper's exact law."""

    @classmethod
    def migrate(cls, state: dict[str, Any], stored_format: int) -> dict[str, Any]:
        if state["baseline"] is None:
            return state
        state["baseline"]["thins_events"] = True
        return corrected(state, TABLE_FAULTS) | {
            "holdings": {"book": state["baseline"].pop("book")}
        }

    def _on_path(self, scenario: Scenario) -> Market | None:
        market = self.process.market
        rate = self.rate
        path = scenario.market
        if market is None or rate is None or path is None or rate.series not in path:
            return market
        path = path.dropna(subset=[rate.series]).sort_values("date")
        days = path["date"].to_numpy().astype("M8[D]").astype(int) - day_number(
            scenario.start or rate.end
        )
        hits, _ = barrier_hits(
            path[rate.series].to_numpy()[days > 0] + rate.shift, rate.credited, market.barrier
        )
        return replace(market, hits=tuple((days[days > 0][hits] / 365.25).tolist()))

    def layers(self, scenario: Scenario) -> Layers:
        own = self.baseline
        base = TableBase(own.lapse, own.other) if own else TableBase(ForceTable(force=[0.0]))
        message = (
            "The count is the process's own, which knows no portfolio size. The share allows for "
            f"depletion. {self.assumptions[0]}"
        )
        process = replace(self.process, market=self._on_path(scenario))
        note = Finding("undepleted_count", None, message, "note")
        if self.doubt:
            is_identified = not any(finding.code in _UNSEEN for finding in self.findings)
            waves = WavesOnALevel(process, own, note, self.doubt, is_identified)
            return Layers(base, level=self.level, crisis=waves)
        return Layers(base, crisis=Waves(process, own, note))

    def simulate(self, like: Experience, seed: int) -> Experience:
        """Totals by period, with a baseline in proportion to exposure and the hits as they were."""
        from lapsekit.plugins.contagion import kernels

        process = self.process
        cells = like.cells(self.period)[["period", "exposure"]]
        own, exposure = self.baseline, cells["exposure"].to_numpy()
        size = exposure / (own.size if own else exposure[-1])
        hits = np.array([*(own.hits if own else ()), np.inf])
        ends = self.period.years * np.arange(1, len(size) + 1)
        sizes = size[np.minimum(np.searchsorted(ends, hits), len(size) - 1)] / (
            process.market.delta if process.market else 1
        )
        start = process.lambda_c * size[0] / max(process.beta * process.gamma - 1, 0.05)
        arguments = (
            process.lambda_c * size,
            start,
            process.beta,
            1 / process.gamma,
            hits[None],
            sizes,
        )
        counts = kernels.thin(
            ends, *arguments, np.empty(0), MOST_LAPSES, np.random.default_rng(seed)
        )[0]
        return with_rows(like, cells.assign(lapses=-exposure * np.expm1(-counts / exposure)))
