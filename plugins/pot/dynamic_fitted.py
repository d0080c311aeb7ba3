"""A fitted `dynamic_pot`: each row's tail, and the tails ahead."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import expit

from lapsekit import Scenario
from lapsekit.plugins.pot import gpd
from lapsekit.plugins.pot.additive import Predictor
from lapsekit.plugins.pot.fitted import STANDARD_SHOCK, FittedTail, Tails
from lapsekit.plugins.pot.observations import LAGGED_RATE
from lapsekit.toolkit import Array, Floats, share

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LEVEL = 0.995
#: The diagnostic that counts the whole portfolio's peaks, where the residuals are its segments'.
PEAKS_SEEN = "portfolio_peaks"
_MOST_SHAPE_ERROR = 0.3
#: Time or a company's covariates change the scale of peaks on a level by at most this factor.
_MOST_CHANGE = 2.0


class FittedDynamicPot(FittedTail):
    predictors: dict[str, Predictor]
    """Of the logit of rho, of xi and of nu, in the order of `coefficients`."""
    coefficients: Array
    replicates: Array
    xi_range: tuple[float, float]
    """A forecast's xi stays within what was fitted."""
    companies: tuple[str, ...]
    columns: dict[str, Array]
    """For each observation: `time`, `threshold`, `value` and the covariates."""

    @property
    def rows(self) -> pd.DataFrame:
        return pd.DataFrame({"company": self.companies, **self.columns})

    @property
    def _saw_a_peak(self) -> bool:
        if any(finding.code == "constant_tail" for finding in self.findings):
            return super()._saw_a_peak
        return self.diagnostics.get(PEAKS_SEEN, 0) > 0

    def _of(self, rows: pd.DataFrame, coefficients: Floats | None = None) -> Tails:
        """With a column of coefficients for each replicate, the tails have one too."""
        coefficients = self.coefficients if coefficients is None else coefficients
        parts = np.split(coefficients, np.cumsum([p.size for p in self.predictors.values()])[:-1])
        odds, xi, nu = (
            p.matrix(rows) @ part for p, part in zip(self.predictors.values(), parts, strict=True)
        )
        xi = np.clip(xi, *(self.xi_range if coefficients.ndim == 1 else (-0.99, np.inf)))
        known = self.rows.groupby("company")["threshold"].first()
        threshold = (
            rows.get("company", pd.Series("", rows.index))
            .astype(str)
            .map(known)
            .fillna(known.median())
        )
        shape = (-1,) + (1,) * (coefficients.ndim - 1)
        return Tails(
            threshold.to_numpy().reshape(shape),
            expit(odds),
            xi,
            np.exp(np.minimum(nu, 50)) / (1 + xi),
        )

    def _ahead(self, scenario: Scenario) -> tuple[Tails, Floats]:
        rows = self.rows.query("time == time.max()")
        time = rows["time"].max() + self.period.years
        if self.portfolio is None:
            rows = self._companies_asked(scenario, rows)
        rows = rows.assign(time=time)
        if not self.holds_parameter_error:
            return self._of(rows), np.ones(len(rows))
        drawn = self._of(rows, self.replicates.T)
        # A refit from few peaks can be wild, so each row keeps the middle 95% of its nu, and a shape
        # within 0.3 of the fit's.
        fitted = self._of(rows).xi[:, None]
        xi = np.clip(
            drawn.xi,
            np.maximum(fitted - _MOST_SHAPE_ERROR, gpd.LOWEST_XI),
            fitted + _MOST_SHAPE_ERROR,
        )
        scale = drawn.beta * (1 + drawn.xi)
        scale = np.clip(scale, *np.quantile(scale, [0.025, 0.975], axis=1, keepdims=True))
        parts = np.broadcast_arrays(drawn.threshold, drawn.rho, xi, scale / (1 + xi))
        return Tails(*(part.ravel() for part in parts)), np.ones(xi.size)

    def _companies_asked(self, scenario: Scenario, last: pd.DataFrame) -> pd.DataFrame:
        """The scenario's portfolio, its company, or those of the last period, with their last rates."""
        latest = self.rows.groupby("company", sort=False).tail(1)
        rows = last
        if scenario.portfolio is not None:
            rows = scenario.portfolio.assign(exposure=scenario.portfolio["count"])
        elif scenario.segment:
            rows = latest[latest["company"] == scenario.segment[1]]
        if (
            scenario.portfolio is not None and LAGGED_RATE in rows
        ) or LAGGED_RATE not in self.columns:
            return rows
        names = rows.get("company", pd.Series("", rows.index)).astype(str)
        own = names.map(latest.set_index("company")["value"])
        return rows.assign(**{LAGGED_RATE: own.fillna(last["value"].median())})

    def segments(self) -> dict[str, dict[str, float]]:
        if self.portfolio:
            return super().segments()
        return {"company": dict.fromkeys(self.rows.query("time == time.max()")["company"], 1.0)}

    def _peak_scale(self, scenario: Scenario) -> float:
        """The mean excess of the companies asked about over the panel's median, each over its own rate."""
        last = self.rows.query("time == time.max()")

        def relative_excess(asked: Scenario) -> Floats:
            rows = self._companies_asked(asked, last).assign(
                time=last["time"].max() + self.period.years
            )
            own = self.rows.groupby("company")["value"].last().reindex(rows["company"].astype(str))
            return share(self._of(rows).mean_excess, own.fillna(last["value"].median()).to_numpy())

        ratio = share(relative_excess(scenario).mean(), np.median(relative_excess(Scenario())))
        return float(np.clip(ratio, 1 / _MOST_CHANGE, _MOST_CHANGE))

    def relative_scale(self, times: Floats) -> Floats:
        """The mean excess of the last period's segments at these times, over that of the next period."""
        last = self.rows.query("time == time.max()")

        def mean_excess(time: float) -> float:
            return float(self._of(last.assign(time=time)).mean_excess.mean())

        if not any("time" in predictor.knots for predictor in self.predictors.values()):
            return np.ones(1)
        coming = mean_excess(last["time"].max() + self.period.years)
        return np.clip(
            [mean_excess(time) / coming for time in times], 1 / _MOST_CHANGE, _MOST_CHANGE
        )

    def quantiles(self, level: float = LEVEL) -> pd.DataFrame:
        """Each observation's tail and its quantile, with a 95% interval.

        For a panel also the confidence level that a rate of 40% implies, and the fitted chance of
        a rate above 1.
        """
        rows = self.rows
        tails = self._of(rows)
        quantile = tails.values(np.full(len(rows), level), self.body)
        bounds = []
        for part in np.array_split(np.arange(len(rows)), len(rows) // 1000 + 1):
            drawn = self._of(rows.iloc[part], self.replicates.T)
            bounds.append(
                np.quantile(drawn.values(level + 0 * drawn.rho, self.body), [0.025, 0.975], axis=1)
            )
        lower, upper = np.concatenate(bounds, axis=1)
        table = rows.assign(
            rho=tails.rho, xi=tails.xi, beta=tails.beta, quantile=quantile, lower=lower, upper=upper
        )
        if self.portfolio:
            return table
        above = tails.above(STANDARD_SHOCK, self.body), tails.above(1.0, self.body)
        return table.assign(level_of_40_percent=1 - above[0], probability_above_1=above[1])

    def table(self, title: str) -> pd.DataFrame:
        return self.quantiles() if title == "quantiles" else super().table(title)

    def figures(self) -> dict[str, Figure]:
        from lapsekit.plugins.pot.plots import by_degrees_of_freedom, quantile_boxes

        covariates = [name for name in self.columns if name not in ("time", "threshold", "value")]
        figures = super().figures()
        caption = "The 99.5% quantile of each observation. Bars are the median's 95% interval."
        figures[caption] = quantile_boxes(self.quantiles(), covariates[:2])
        if self.tables["AIC by degrees of freedom"]:
            figures["AIC by degrees of freedom, above its lowest."] = by_degrees_of_freedom(
                self.table("AIC by degrees of freedom")
            )
        return figures
