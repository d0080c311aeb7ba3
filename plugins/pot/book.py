"""One insurer's default fit: a table by policy year, its level, and peaks on top."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from lapsekit import Experience, Period
from lapsekit.plugins.pot import gpd
from lapsekit.plugins.pot.layered import PeakFit
from lapsekit.plugins.pot.observations import Portfolio
from lapsekit.toolkit import BaseAndLevel, Floats, unplanned_exits

ASSUMPTIONS = (
    "A table by policy year and a drifting level give the ordinary rate. A peak multiplies its force.",
    "Peaks take the place of the level's own spikes, and what they explain is taken out of its past.",
)
LIMITS = ("With few peaks in the data, their frequency and size are mostly the prior's.",)


@dataclass(frozen=True, eq=False)
class BookFit:
    experience: Experience
    beneath: BaseAndLevel
    found: PeakFit
    ratios: Floats
    """Actual over foreseen force of lapse, in each period that is informative."""

    @classmethod
    def of(
        cls,
        experience: Experience,
        beneath: BaseAndLevel,
        threshold: float | None,
        quantile: float | None,
        relative_scale: Floats | float = 1.0,
    ) -> Self:
        """The threshold is a ratio or a quantile of the ratios. It is at least 1, and by default 1."""
        errors = beneath.filtered.errors
        ratios = np.exp(errors.errors)
        least = max(threshold or float(np.quantile(ratios, quantile or 0)), 1.0)
        found = PeakFit.of(errors, experience.period, least, relative_scale)
        return cls(experience, beneath, found, ratios)

    @property
    def period(self) -> Period:
        return self.experience.period

    @property
    def layers(self) -> dict[str, Any]:
        """The fields of a fitted tail that make its forecast."""
        found, other = self.found, unplanned_exits(self.experience)
        return {
            "portfolio": Portfolio(centre=1, share=1, lapse=self.beneath.table, other=other),
            "level": self.beneath.filtered.net_of(found.added, found.variance).without_spikes(),
            "peaks": found.peaks,
        }

    @property
    def description(self) -> dict[str, Any]:
        """Those that describe it, where there is no fit to segments that does."""
        found, threshold = self.found, self.found.peaks.threshold
        xi, beta = (found.peaks.parameters[name].estimate for name in ("xi", "beta"))
        excess = self.ratios[(found.was_peak > 0.5) & (self.ratios > threshold)] - threshold
        count = {"threshold": threshold, "exceedances": float(found.was_peak.sum())}
        line = {"quantile": float((self.ratios <= threshold).mean()), **count, "model": "constant"}
        return {
            "period": self.period,
            "diagnostics": {
                "observations": len(self.ratios),
                **count,
                "log_likelihood": found.log_likelihood,
            },
            "tables": {"threshold selection": [line | {"anderson_darling": None}]},
            "body": np.sort(np.r_[self.ratios[self.ratios <= threshold] / threshold, 1]),
            "values": np.sort(self.ratios),
            "residuals": np.sort(gpd.residual_of(excess, xi, beta)),
        }
