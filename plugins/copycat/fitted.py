"""The copycat forecast: exact, mixed over the paths of the consensus and of the spread."""

import numpy as np

from lapsekit import Experience, Finding, FittedModel, Forecast, Lattice, Scenario, Unsupported
from lapsekit.plugins.copycat.law import MAX_PATHS, Dependence, compound, mixed
from lapsekit.plugins.copycat.spread import Spread
from lapsekit.toolkit import Book, ForceTable, expected_path, with_rows


class FittedCopycat(FittedModel):
    p0: float
    dependence: Dependence
    scale: float
    """`p` is this times the rate that `lapse` gives the cohort in a period."""
    lapse: ForceTable
    other: ForceTable
    book: Book | None
    spread: Spread | None = None

    def project(self, scenario: Scenario) -> Forecast:
        book = self.book if scenario.portfolio is None else Book.of(scenario.portfolio)
        calm = scenario.updated(multiplier=1) if self.spread else scenario
        expected, other, policies = expected_path(book, self.lapse, self.other, self.period, calm)
        p = np.minimum(self.scale * expected, 1)
        if self.spread is None:
            mixture = compound(p, np.full(len(p), self.p0), other, self.dependence)
        else:
            paths, weights = self.spread.paths(scenario)
            pairs = (self.spread.curve.at(path, p, self.p0) for path in paths)
            each = [
                compound(1 - (1 - q) ** scenario.multiplier, q0, other, self.dependence)
                for q, q0 in pairs
            ]
            mixture = mixed(each, weights)
        message = (
            f"The horizon has over {MAX_PATHS:,} paths of the consensus, so close ones are merged. "
            f"The mean is exact, and each merge moves an outcome by at most 1/{MAX_PATHS - 1}."
        )
        return Forecast(
            self.period,
            mixture.rates,
            Lattice.binomial_mixture(policies, mixture.probabilities, mixture.weights),
            ("process", "common_shock") if self.p0 > 0 or self.spread else ("process",),
            mixture.in_force,
            policies,
            findings=(Finding("paths_merged", None, message, "note"),) * mixture.merged,
        )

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
