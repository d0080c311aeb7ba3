"""What every model answers."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Literal, Self, TypeAlias

import numpy as np

from lapsekit.basics.arrays import Floats
from lapsekit.basics.errors import Finding, Unsupported
from lapsekit.basics.periods import Period
from lapsekit.risk.distributions import Distribution
from lapsekit.risk.measures import RiskMeasure, TVaR, VaR

#: `process`: chance among independent policies. `parameter`: the estimates may be off.
#: `common_shock`: something moves all policies at once.
Uncertainty: TypeAlias = Literal["process", "parameter", "common_shock"]


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """The expected rate in each period, and the law of the share that lapses within the horizon.

    `rates[k]` is expected lapses in period k over `in_force[k]`, the share of the opening
    portfolio expected at its start. Left out, `in_force` supposes that lapse is the only exit.
    `policies` is the opening count, for a model of counts. A regulatory rule has no distribution:
    it gives `shocks`, the share that lapses under each of its named stresses.
    """

    period: Period
    rates: Floats
    distribution: Distribution | None
    uncertainty: tuple[Uncertainty, ...] = ()
    in_force: Floats = field(default_factory=lambda: np.empty(0))
    policies: int | None = None
    shocks: Mapping[str, float] = field(default_factory=dict)
    findings: tuple[Finding, ...] = ()
    count: Distribution | None = None
    """The law of the number of lapses, where that is not the share times `policies`."""
    amount: float | None = None
    """The opening amount, where rates and shares are by amount."""
    prior_share: float | None = None
    """Of the doubt about how far the level moves, the share that the book's own data has left."""

    def __post_init__(self) -> None:
        rates = np.asarray(self.rates, dtype=np.float64)
        if rates.ndim != 1:
            raise ValueError(
                f"`rates` has the shape {rates.shape}. Give a list, with a rate a period"
            )
        in_force = self.in_force if len(self.in_force) else np.cumprod([1, *(1 - rates[:-1])])
        object.__setattr__(self, "rates", rates)
        object.__setattr__(self, "in_force", np.asarray(in_force, dtype=np.float64))

    @property
    def mean(self) -> float:
        """The best estimate of the share of the opening portfolio that lapses."""
        return float(self.rates @ self.in_force)

    def measure(self, measure: RiskMeasure) -> float:
        if self.distribution is None:
            raise Unsupported("This model gives stresses, not a distribution to measure.")
        return measure(self.distribution)

    def var(self, level: float = 0.995) -> float:
        return self.measure(VaR(level=level))

    def tvar(self, level: float = 0.995) -> float:
        return self.measure(TVaR(level=level))

    def implied_mass_lapse(self, level: float = 0.995) -> float:
        """`(VaR - mean) / (1 - mean)`: the one-off shock that, with ordinary lapses, gives VaR."""
        return (self.var(level) - self.mean) / (1 - self.mean) if self.mean < 1 else 0.0

    def rates_by(self, period: Period) -> Floats:
        """The expected rates over another period. A rate is split at a constant force."""
        if period.months <= self.period.months:
            parts = self.period.months // period.months
            return (
                self.rates if parts == 1 else np.repeat(1 - (1 - self.rates) ** (1 / parts), parts)
            )
        starts = np.arange(0, len(self.rates), period.months // self.period.months)
        lapses = np.add.reduceat(self.rates * self.in_force, starts)
        opening = self.in_force[starts]
        rates: Floats = np.divide(lapses, opening, out=np.zeros_like(lapses), where=opening > 0)
        return rates

    def after_mass_lapse(self, share: float) -> Self:
        """The forecast when `share` leaves at the outset and the rest follow this one."""
        rest = 1 - share
        return replace(
            self,
            rates=np.r_[share + rest * self.rates[0], self.rates[1:]],
            in_force=np.r_[1.0, rest * self.in_force[1:]],
            distribution=self.distribution and self.distribution.affine(share, rest),
            count=self.count and self.count.affine(share * (self.policies or 0), rest),
            shocks={name: share + rest * value for name, value in self.shocks.items()},
        )

    def summary(self, level: float = 0.995) -> dict[str, Any]:
        """The headline figures, ready for JSON. Those of the tail are None for a stress."""
        var, law = VaR(level=level), self.distribution
        figures: dict[str, Any] = {
            "mean": self.mean,
            "var": law and var(law),
            "tvar": law and self.tvar(level),
            "level": level,
            "var_lower": law and VaR(level=level, tail="lower")(law),
            "implied_mass_lapse": law and self.implied_mass_lapse(level),
            "level_of_40_percent_shock": law and law.cdf(self.mean + 0.4 * (1 - self.mean)),
            "var_monte_carlo_error": law and law.monte_carlo_error(var),
            "uncertainty": list(self.uncertainty),
            "prior_share": self.prior_share,
            "shocks": dict(self.shocks),
            "period": str(self.period),
            "rates": self.rates.tolist(),
            "policies": self.policies,
            "findings": [asdict(finding) for finding in self.findings],
        }
        if self.amount is not None:
            shares = {key: figures[key] for key in ("mean", "var", "tvar")}
            lapsing = {key: value and value * self.amount for key, value in shares.items()}
            figures["amount"] = {"in_force": self.amount, **lapsing}
        elif count := self.count:
            tail = {"var": var(count), "tvar": TVaR(level=level)(count)}
            figures["count"] = {"mean": count.mean, "sd": count.sd, **tail}
        elif law and self.policies:
            shares = {"mean": self.mean, "sd": law.sd, "var": var(law), "tvar": figures["tvar"]}
            figures["count"] = {k: round(v * self.policies, 6) for k, v in shares.items()}
        return figures

    def __repr__(self) -> str:
        tail = f", 99.5% VaR {self.var():.2%}, TVaR {self.tvar():.2%}" if self.distribution else ""
        return f"Forecast over {len(self.rates)} x {self.period}: mean {self.mean:.2%}{tail}"
