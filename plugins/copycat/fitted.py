"""The copycat forecast: exact, mixed over the paths of the consensus and of the spread."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lapsekit import Experience, Scenario, Unsupported
from lapsekit.plugins.copycat.law import Dependence, consensus_paths
from lapsekit.plugins.copycat.spread import Spread
from lapsekit.toolkit import (
    TABLE_FAULTS,
    Crisis,
    ForceTable,
    LayeredModel,
    Layers,
    Ordinary,
    Outcomes,
    TableBase,
    corrected,
    with_rows,
)


@dataclass(frozen=True)
class Herd(Crisis):
    p0: float
    dependence: Dependence
    scale: float
    spread: Spread | None

    @property
    def applies_multiplier(self) -> bool:
        return self.spread is not None

    def outcomes(self, ordinary: Ordinary, scenario: Scenario) -> Outcomes:
        ordinary.require_size()
        p, other = np.minimum(self.scale * ordinary.rates, 1), ordinary.other
        if self.spread is None:
            outcomes = consensus_paths(p, np.full(len(p), self.p0), other, self.dependence)
            return outcomes if self.p0 > 0 else replace(outcomes, uncertainty=("process",))
        paths, weights = self.spread.paths(scenario)
        parts = [
            consensus_paths(1 - (1 - q) ** scenario.multiplier, q0, other, self.dependence)
            for q, q0 in (self.spread.curve.at(path, p, self.p0) for path in paths)
        ]
        return Outcomes.mixed(parts, weights)


class FittedCopycat(LayeredModel):
    state_format = 2

    p0: float
    dependence: Dependence
    scale: float
    """`p` is this times the rate that `lapse` gives the cohort in a period."""
    lapse: ForceTable
    other: ForceTable
    spread: Spread | None = None

    def layers(self, scenario: Scenario) -> Layers:
        herd = Herd(self.p0, self.dependence, self.scale, self.spread)
        return Layers(TableBase(self.lapse, self.other), crisis=herd)

    @classmethod
    def migrate(cls, state: dict[str, Any], stored_format: int) -> dict[str, Any]:
        if (book := state.pop("book")) is None:
            return state
        return corrected(state, TABLE_FAULTS) | {"holdings": {"book": book}}

    def simulate(self, like: Experience, seed: int) -> Experience:
        """Totals by period, at the latest p."""
        if self.spread:
            raise Unsupported("With a spread it cannot simulate its own data.")
        rng = np.random.default_rng(seed)
        p = self.parameters["p"].estimate
        cells = like.cells(self.period)[["period", "exposure"]]
        exposed = np.ceil(cells["exposure"])
        consensus = rng.random(len(cells)) < p
        lapses = rng.binomial(exposed.astype(int), (1 - self.p0) * p + self.p0 * consensus)
        return with_rows(like, cells.assign(exposure=exposed, lapses=1.0 * lapses))
