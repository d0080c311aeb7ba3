"""The dynamic contagion process (equation 1), its mean and its long-run level.

All parameters share one time unit.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy.integrate import quad
from scipy.special import exprel

from lapsekit import Unsupported
from lapsekit.plugins.contagion.market import Market


@dataclass(frozen=True)
class Process:
    """The intensity starts at `lambda0` and decays at `beta` to `lambda_c`.

    Each lapse adds an exponential jump of mean `1 / gamma`. Without a market it is Hawkes's.
    """

    lambda0: float
    lambda_c: float
    beta: float
    gamma: float
    market: Market | None = None

    @property
    def kappa(self) -> float:
        return self.beta - 1 / self.gamma

    def scaled(self, factor: float) -> Self:
        """With that many times the lapses that no other lapse causes."""
        market = self.market and replace(self.market, delta=self.market.delta / max(factor, 1e-100))
        return replace(
            self, lambda0=self.lambda0 * factor, lambda_c=self.lambda_c * factor, market=market
        )

    def mean_intensity(self, t: float) -> float:
        """Equations 20 to 24. It holds whether or not the process is stable."""
        if self.kappa * t < -500:
            raise Unsupported(self._unstable())
        own = self.lambda0 * np.exp(-self.kappa * t) + self.beta * self.lambda_c * t * exprel(
            -self.kappa * t
        )
        return float(
            own
            + (self.market.decayed_hits(t, self.kappa) / self.market.delta if self.market else 0)
        )

    def mean_count(self, t: float) -> float:
        """Equation 21, from the differential equation of the mean intensity."""
        if abs(self.kappa * t) < 1e-4:
            return float(quad(self.mean_intensity, 0, t)[0])
        external = self.market.decayed_hits(t, 0) / self.market.delta if self.market else 0
        return (
            self.lambda0 - self.mean_intensity(t) + self.beta * self.lambda_c * t + external
        ) / self.kappa

    def _unstable(self) -> str:
        return (
            f"beta gamma is {self.beta * self.gamma:.3g}. At 1 or less each lapse causes at least one "
            "more, so the intensity grows without limit. Raise beta or gamma, or shorten the horizon."
        )

    def long_run(self) -> dict[str, float]:
        """Equations 25 to 29: `level = (structural + market) / contagion`.

        Where the drift is not positive the hits die out, and the market part is 0.
        """
        if self.kappa <= 0:
            raise Unsupported(self._unstable())
        m = self.market
        structural = self.beta * self.lambda_c
        market = max(m.drift, 0) / (m.delta * m.step) if m else 0.0
        level = (structural + market) / self.kappa
        return {"structural": structural, "market": market, "contagion": self.kappa, "level": level}

    def sensitivities(self) -> pd.DataFrame:
        """Tables 1 to 3: for each parameter, the `derivative` and `elasticity` of each part."""
        parts = self.long_run()
        rows = {
            "lambda_c": (self.lambda_c, self.beta, 0.0, 0.0),
            "beta": (self.beta, self.lambda_c, 0.0, 1.0),
            "gamma": (self.gamma, 0.0, 0.0, self.gamma**-2),
        }
        if m := self.market:
            by_drift = (m.drift > 0) / (m.delta * m.step)
            size = parts["market"]
            rows |= {
                "mu": (m.mu, 0.0, by_drift, 0.0),
                "sigma": (m.sigma, 0.0, -m.sigma * by_drift, 0.0),
                "barrier": (m.barrier, 0.0, -size / ((1 + m.barrier) * m.step), 0.0),
                "delta": (m.delta, 0.0, -size / m.delta, 0.0),
            }
        table = pd.DataFrame.from_dict(rows, orient="index", columns=["value", *list(parts)[:3]])
        value = table.pop("value")
        table["level"] = (
            table["structural"] + table["market"] - parts["level"] * table["contagion"]
        ) / self.kappa
        elasticity = table.mul(value, axis=0).div(pd.Series(parts)).fillna(0.0)
        return pd.concat({"derivative": table, "elasticity": elasticity}, axis=1)


def judged(
    lapses: float,
    days: float,
    target: float,
    half_life: float,
    contagion: float,
    market: Market | None = None,
) -> Process:
    """The calibration by judgement of section 5, in days.

    `lapses` were seen in the last `days`, and the firm aims at `target` in as many. A wave halves
    in `half_life` days, and each lapse causes `contagion` more.
    """
    beta = float(np.log(2)) / half_life
    return Process(lapses / days, target / days, beta, 1 / (beta * contagion), market)
