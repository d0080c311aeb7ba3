"""From market series to a few weakly correlated drivers, each known at forecast time."""

import itertools
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lapsekit import Experience, Period
from lapsekit.plugins.glm.regression import Line, stationarity
from lapsekit.toolkit import Driver, Floats, Ints

#: A model must leave this many degrees of freedom.
FREEDOM = 4
_SHORTLIST = 4


@dataclass
class Screening:
    """The three lists keep what was tried, as tables."""

    stationarity: list[dict[str, Any]] = field(default_factory=list)
    correlations: list[dict[str, Any]] = field(default_factory=list)
    models: list[dict[str, Any]] = field(default_factory=list)

    def candidates(
        self, experience: Experience, period: Period, starts: Ints, years: int
    ) -> list[list[Driver]]:
        """Each series at each lag that is known for a whole year ahead.

        A series that KPSS finds not stationary enters as its return, or its change if it is
        ever zero or less.
        """
        found = []
        for name in experience.market().columns[1:]:
            level = Driver.parse(f"{name}:level", experience, period)
            values = level.known(starts)
            if len(values := values[~np.isnan(values)]) <= FREEDOM:
                continue
            self.stationarity.append(test := stationarity(name, values))
            transform = "level"
            if (test["kpss_p"] or 1) < 0.05:
                transform = "return" if level.quotes.values.min() > 0 else "change"
            lags = range(period.per_year - 1, years * period.per_year)
            found.append(
                [Driver.parse(f"{name}:{transform}:lag{k}", experience, period) for k in lags]
            )
        return found

    def shortlist(
        self, candidates: list[list[Driver]], starts: Ints, rates: Floats
    ) -> list[Driver]:
        """The series that correlate best with the rate, each at its best lag."""
        best = []
        for lagged in candidates:
            scored = [(_correlation(d.observed(starts), rates), d) for d in lagged]
            self.correlations += [{"driver": d.name, "correlation": r} for r, d in scored]
            best.append(max(scored, key=lambda each: abs(each[0])))
        return [d for r, d in sorted(best, key=lambda each: -abs(each[0]))[:_SHORTLIST] if r]

    def choose(
        self,
        shortlist: list[Driver],
        starts: Ints,
        rates: Floats,
        most: int,
        limit: float,
        criterion: str,
    ) -> list[Driver]:
        """The set of weakly correlated drivers, the empty one included, with the best criterion."""
        values = {d.name: d.observed(starts) for d in shortlist}
        tried = []
        for size in range(min(most, len(rates) - 1 - FREEDOM) + 1):
            for drivers in itertools.combinations(shortlist, size):
                columns = [values[d.name] for d in drivers]
                pairs = itertools.combinations(columns, 2)
                mutual = max((abs(_correlation(*pair)) for pair in pairs), default=0.0)
                line = Line.of(np.reshape(columns, (size, len(rates))).T, rates)
                self.models.append(
                    {
                        "drivers": " + ".join(d.name for d in drivers) or "none",
                        "mutual_correlation": mutual,
                        **{name: line.criterion(name) for name in ("aic", "bic")},
                    }
                )
                if mutual <= limit:
                    tried.append((line.criterion(criterion), list(drivers)))
        return min(tried, key=lambda each: each[0])[1]


def _correlation(a: Floats, b: Floats) -> float:
    return (
        float(np.corrcoef(a, b)[0, 1]) if np.ptp(a) > 1e-12 * np.abs(a).max() and np.ptp(b) else 0.0
    )
