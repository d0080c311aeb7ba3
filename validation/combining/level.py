"""`level`: another model's expected rates, at a calendar level that wanders."""

from __future__ import annotations

from datetime import date
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from pydantic import Field

from lapsekit.basics import drawing
from lapsekit.basics.arrays import Array, Floats
from lapsekit.basics.errors import InputError, Unsupported
from lapsekit.contract.forecast import Forecast
from lapsekit.contract.model import FittedModel, Model, Parameter
from lapsekit.contract.scenario import Scenario
from lapsekit.data.experience import Experience
from lapsekit.risk.distributions import Sampled
from lapsekit.validation.combining.history import against_expected
from lapsekit.validation.combining.members import Stored, member
from lapsekit.validation.combining.state_space import GRID, Belief, seasons

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: A period tells something if it expects this many lapses, and the fit needs this many such.
_LEAST_LAPSES, _LEAST_PERIODS = 2.0, 3


class FittedLevel(FittedModel):
    base: Stored
    belief: Belief
    season: Array
    """The log factor of each period of the year after `end`."""
    end: date
    policies: float
    history: Array
    """A row a past period: its middle in years, its factor, and the level then."""

    def _factors(self, scenario: Scenario) -> Floats:
        skipped = max(
            round(((scenario.start or self.end) - self.end).days / 365.25 / self.period.years), 0
        )
        periods = scenario.periods(self.period)
        rng = np.random.default_rng([scenario.seed, 0])
        season = self.season[(skipped + np.arange(periods)) % len(self.season), None]
        return np.asarray(np.exp(self.belief.paths(skipped, periods, scenario.draws, rng) + season))

    def project(self, scenario: Scenario) -> Forecast:
        """Only the expected rates are the other model's, so no shock of its own is counted again."""
        plain = self.base.fitted.best_estimate(scenario)
        if plain.period != self.period:
            raise Unsupported(
                f"The model within works by {plain.period}, and the data by {self.period}."
            )
        expected = np.minimum(plain.rates, 1 - 1e-12)
        kept = np.r_[
            plain.in_force[1:] / np.maximum(plain.in_force[:-1] * (1 - expected[:-1]), 1e-300), 1
        ]
        staying, opening, lapses = np.ones(scenario.draws), [], []
        share = np.zeros(scenario.draws)
        for rate, factor, others in zip(
            expected, self._factors(scenario), np.minimum(kept, 1), strict=True
        ):
            leaving = staying * -np.expm1(factor * np.log1p(-rate))
            opening.append(staying.mean())
            lapses.append(leaving.mean())
            share, staying = share + leaving, (staying - leaving) * others
        policies = plain.policies or scenario.policies or max(round(self.policies), 1)
        counts = np.random.default_rng([scenario.seed, 1]).binomial(policies, np.minimum(share, 1))
        return Forecast(
            self.period,
            np.minimum(lapses / np.maximum(opening, 1e-300), 1),
            Sampled(counts / policies),
            ("process", "parameter", "common_shock"),
            np.array(opening),
            policies,
            findings=plain.findings,
        )

    def _scaled(self, rates: Floats, horizon: float) -> Floats:
        factor = self._factors(Scenario(horizon=horizon, draws=20_000)).mean()
        return np.asarray(1 - (1 - rates) ** factor)

    def lapse_table(self) -> pd.DataFrame:
        table = self.base.fitted.lapse_table()
        return table.assign(rate=self._scaled(table["rate"].to_numpy(), 1.0))

    def policy_probabilities(self, portfolio: pd.DataFrame, horizon: float = 1.0) -> Floats:
        """The other model's, at the one level that gives the portfolio its best estimate."""
        from scipy.optimize import brentq

        logs = np.log1p(
            -np.minimum(self.base.fitted.policy_probabilities(portfolio, horizon), 1 - 1e-12)
        )
        mean = self.project(Scenario(portfolio=portfolio, horizon=horizon, draws=5000)).mean

        def excess(log_factor: float) -> float:
            return (
                float(
                    np.average(-np.expm1(np.exp(log_factor) * logs), weights=portfolio.get("count"))
                )
                - mean
            )

        return np.asarray(
            -np.expm1(
                np.exp(brentq(excess, -9, 9, xtol=1e-8) if excess(-9) < 0 < excess(9) else 0) * logs
            )
        )

    def figures(self) -> dict[str, Figure]:
        time, factor, level = self.history.T
        with drawing.panels(height=1.9) as (figure, [axes]):
            axes.plot(time, factor, "o", color=drawing.INK, ms=3, label="actual over expected")
            axes.plot(time, level, color=drawing.BLUE, label="level, as known then")
            axes.locator_params(axis="x", integer=True)
            axes.xaxis.set_major_formatter("{x:.0f}")
            figure.legend(loc="outside upper right", ncols=2)
        return {f"Lapses against those that {self.base.model} expects, by {self.period}.": figure}


class Level(Model):
    """A stochastic calendar level around another model, or around one rate for all policies.

    The level, its trend, its seasons and how far it wanders are estimated from actual over
    expected lapses. `NAME_level` is short for this model around NAME.
    """

    name = "level"
    fitted = FittedLevel

    model: str = "all_history"
    """The model within. It must give probabilities for single policies, and have no drivers."""
    settings: dict[str, Any] = Field(default_factory=dict)
    """Its settings."""

    def fit(self, experience: Experience) -> FittedLevel:
        if self.model in (self.name, "blend"):
            raise InputError(f"A level cannot go around '{self.model}'. Name another model.")
        model = member(self.model, experience, self.settings)
        return around(model, model.fit(experience), experience)


def takes_level(fitted: FittedModel) -> bool:
    by_policy = "policy_probabilities" in fitted.capabilities()
    return by_policy and not fitted.drivers and not isinstance(fitted, FittedLevel)


def around(model: Model, fitted: FittedModel, experience: Experience) -> FittedLevel:
    """The level around a model that has been fitted to this experience."""
    if not takes_level(fitted):
        raise Unsupported(
            "A level needs probabilities for single policies and no market drivers, which "
            f"'{model.name}' does not offer."
        )
    period = experience.period
    past = against_expected(fitted, experience)
    exposure = past["exposure"].to_numpy()
    rate = np.minimum(past["expected"].to_numpy(), 1 - 1e-9)
    telling = exposure * rate >= _LEAST_LAPSES
    if telling.sum() < _LEAST_PERIODS:
        raise Unsupported(
            f"A level needs {_LEAST_PERIODS} {period}s that expect {_LEAST_LAPSES:g} lapses or "
            f"more, and the data has {telling.sum()}."
        )
    since = slice(telling.argmax(), None)
    exposure = exposure[since]
    rate = np.where(telling, rate, 0.5)[since]
    telling = telling[since]
    actual = np.minimum(
        (past["lapses"].to_numpy()[since] + 0.5) / (exposure + 1), 1 - 0.5 / (exposure + 2)
    )
    logs = np.where(telling, np.log(np.log1p(-actual) / np.log1p(-rate)), np.nan)
    due = np.maximum(exposure * np.log1p(-rate) ** 2 * (1 - rate) / rate, 1e-9)
    season = seasons(logs, due, period.per_year)
    in_season = season[(np.arange(len(logs)) - len(logs)) % len(season)]
    time = 1970 + past["start"].to_numpy()[since] / 365.25 + period.years / 2
    belief, levels = Belief.filtered(
        logs - in_season, due * np.exp(in_season), period.years, time[-1]
    )
    sizes = dict(zip(GRID, belief.weights @ belief.sizes, strict=True))
    now = {"level": np.exp(levels[-1]), "trend": belief.weights @ belief.means[:, 1]}
    return FittedLevel(
        period=period,
        parameters={name: Parameter(estimate=value) for name, value in (now | sizes).items()},
        diagnostics={"periods": int(telling.sum()), "seasonal_range": float(np.ptp(season))},
        assumptions=(
            f"Policies differ as {model.name} has it, and one factor moves all their forces of lapse.",
            "The factor's uncertainty replaces that model's own, so no shock is counted twice.",
        ),
        limits=(
            "With few years of data, the chance of a spike or a jump is mostly the prior's.",
            "The tail extends the past's moves. It knows no run on the insurer.",
        ),
        findings=tuple(f for f in fitted.findings if f.code == "leak_in_formula"),
        base=Stored.of(model, fitted),
        belief=belief,
        season=season,
        end=experience.end,
        policies=experience.in_force()["count"].sum(),
        history=np.column_stack([time, np.exp(logs), np.exp(levels)])[telling],
    )
