"""`blend`: a mixture of models' forecasts, weighted by how they did out of time."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from lapsekit import (
    Distribution,
    Ensemble,
    Experience,
    FittedModel,
    Forecast,
    InputError,
    Member,
    Model,
    Parameter,
    Period,
    Scenario,
    Unsupported,
)
from lapsekit.extension.members import Stored, member, scored_members
from lapsekit.toolkit import (
    BEST_ESTIMATE_KINDS,
    Floats,
    LapseTables,
    Names,
    Numbers,
    Pooled,
    YearAhead,
    share,
)

#: A weight under this share of the largest is zero.
_SLIGHT = 0.05


def weights_of(losses: Mapping[str, Floats]) -> dict[str, float]:
    """The mean loss in n past folds, to the power of -n, so that one lucky year counts for little."""
    errors = np.array([max(own.mean(), 1e-30) if len(own) else 1.0 for own in losses.values()])
    merit = (errors.min() / errors) ** len(next(iter(losses.values())))
    merit[merit < _SLIGHT] = 0
    return {name: float(m / merit.sum()) for name, m in zip(losses, merit, strict=True) if m}


def pooled(forecasts: Sequence[Forecast], weights: Sequence[float], period: Period) -> Forecast:
    """With each weight's probability, the year follows that forecast."""
    laws: list[Distribution] = []
    opening, lapses = [], []
    for forecast in forecasts:
        if forecast.distribution is None:
            raise Unsupported("A stress has no distribution, so it cannot be blended.")
        laws.append(forecast.distribution)
        rates = forecast.rates_by(period)
        if period.months >= forecast.period.months:
            present = forecast.in_force[:: period.months // forecast.period.months]
        else:
            parts = forecast.period.months // period.months
            present = np.repeat(forecast.in_force, parts) * (1 - rates) ** (
                np.arange(len(rates)) % parts
            )
        opening.append(present)
        lapses.append(present * rates)
    in_force = np.asarray(weights) @ opening
    return Forecast(
        period,
        np.minimum(share(np.asarray(weights) @ lapses, in_force), 1),
        Pooled(laws, weights),
        tuple(sorted({kind for each in forecasts for kind in each.uncertainty}, reverse=True)),
        in_force,
        next((each.policies for each in forecasts if each.policies), None),
        findings=tuple(dict.fromkeys(f for each in forecasts for f in each.findings)),
        amount=None if any(each.amount is None for each in forecasts) else forecasts[0].amount,
    )


def _mean_table(tables: Sequence[Floats], weights: Sequence[float]) -> Floats:
    """Policy years run along the last axis, and each table's last year goes on."""
    years = np.arange(max(table.shape[-1] for table in tables))
    extended = [np.take(table, years, -1, mode="clip") for table in tables]
    return np.asarray(np.average(extended, axis=0, weights=weights))


class FittedBlend(FittedModel):
    state_format = 2

    members: dict[str, Stored]

    @classmethod
    def migrate(cls, state: dict[str, Any], stored_format: int) -> dict[str, Any]:
        """The members migrate themselves. What was corrected in them was corrected in the blend."""
        members = [Stored(**stored) for stored in state["members"].values()]
        corrections = dict.fromkeys(finding for own in members for finding in own.corrections)
        return state | {"findings": [*state["findings"], *corrections]}

    def segments(self) -> dict[str, dict[str, float]]:
        each = [stored.fitted.segments() for stored in self.members.values()]
        return {
            name: levels for name, levels in each[0].items() if all(name in own for own in each)
        }

    @classmethod
    def of(
        cls,
        parts: Mapping[str, tuple[Model, FittedModel]],
        weights: Mapping[str, float],
        period: Period,
    ) -> Self:
        own = [parts[name][1] for name in weights]
        return cls(
            period=period,
            parameters={name: Parameter(estimate=weight) for name, weight in weights.items()},
            assumptions=("With each weight's probability, the year follows that model.",),
            limits=("The weights rest on ordinary years, and say nothing of which tail is right.",),
            findings=tuple(
                f for fitted in own for f in fitted.findings if f.code == "leak_in_formula"
            ),
            drivers=tuple(dict.fromkeys(driver for fitted in own for driver in fitted.drivers)),
            members={name: Stored.of(*parts[name]) for name in weights},
        )

    def project(self, scenario: Scenario) -> Forecast:
        forecasts = [stored.fitted.project(scenario) for stored in self.members.values()]
        return pooled(
            forecasts, [self.parameters[name].estimate for name in self.members], self.period
        )

    def year_ahead(self, scenario: Scenario) -> YearAhead:
        """A draw follows one member in both years, so the members' disagreement lasts."""
        years = [stored.fitted.year_ahead(scenario) for stored in self.members.values()]
        return YearAhead.mixed(years, [self.parameters[name].estimate for name in self.members])

    def _with_tables(self) -> tuple[list[FittedModel], list[float]]:
        """The members that have a lapse table, and their weights."""
        fits = {name: stored.fitted for name, stored in self.members.items()}
        names = [name for name, fit in fits.items() if "lapse_table" in fit.capabilities()]
        if not names:
            raise Unsupported("No model in this blend has a lapse table.")
        return [fits[name] for name in names], [self.parameters[name].estimate for name in names]

    def lapse_table(self) -> pd.DataFrame:
        """The weighted mean over the members that have a table."""
        fits, weights = self._with_tables()
        rates = _mean_table([fit.lapse_table()["rate"].to_numpy() for fit in fits], weights)
        return pd.DataFrame({"policy_year": np.arange(1, len(rates) + 1), "rate": rates})

    def lapse_tables(self, policies: pd.DataFrame) -> LapseTables:
        """The same mean, for each combination of the members' tables that a policy has."""
        fits, weights = self._with_tables()
        each = [fit.lapse_tables(policies) for fit in fits]
        chosen = np.column_stack([tables.of_policy for tables in each])
        combinations, of_policy = np.unique(chosen, axis=0, return_inverse=True)
        rates = [tables.rates[rows] for tables, rows in zip(each, combinations.T, strict=True)]
        return LapseTables(
            _mean_table(rates, weights),
            of_policy.ravel(),
            tuple(dict.fromkeys(name for tables in each for name in tables.by)),
            tuple(dict.fromkeys(finding for tables in each for finding in tables.findings)),
        )

    def market_factors(self, series: Mapping[str, Floats]) -> Floats:
        """The weighted mean over the same members. One that has no drivers has the factor 1."""
        fits, weights = self._with_tables()
        if not any(fit.drivers for fit in fits):
            return super().market_factors(series)
        factors = [fit.market_factors(series) if fit.drivers else np.ones(1) for fit in fits]
        return np.asarray(np.average(np.broadcast_arrays(*factors), axis=0, weights=weights))


class Blend(Ensemble):
    """A mixture of other models, each weighted by its CRPS in n years out of time, to the power of -n."""

    name = "blend"
    fitted = FittedBlend
    needs = ("panel",)
    claims = frozenset({"steady", "maturities", "run_off", "heavy_mortality"})
    disclaims = dict.fromkeys(
        BEST_ESTIMATE_KINDS - claims, "It is as right as its members, here two naive rates."
    )

    models: Names = ()
    """The members. By default every model that `compare` would rank."""
    weights: Numbers = ()
    """Their weights, in place of a backtest."""

    @classmethod
    def example(cls) -> Self:
        return cls(models=("all_history", "last_year"), weights=(1, 3))

    def weigh(self, losses: Mapping[str, Floats]) -> dict[str, float]:
        return weights_of(losses)

    def pool(
        self, forecasts: Sequence[Forecast], weights: Sequence[float], period: Period
    ) -> Forecast:
        return pooled(forecasts, weights, period)

    def combine(
        self, members: Mapping[str, Member], experience: Experience
    ) -> tuple[Self, FittedBlend]:
        weights = self.weigh({name: own.losses for name, own in members.items()})
        parts = {name: (own.model, own.fitted) for name, own in members.items()}
        model = type(self)(models=tuple(weights), weights=tuple(weights.values()))
        return model, FittedBlend.of(parts, weights, experience.period)

    def fit(self, experience: Experience) -> FittedBlend:
        if self.name in self.models or len(set(self.models)) < len(self.models):
            raise InputError("Name each member of a blend once, and not the blend itself.")
        if self.weights:
            if len(self.weights) != len(self.models) or min(self.weights) <= 0:
                raise InputError("Give one weight above zero for each of the models.")
            models = {name: member(name, experience) for name in self.models}
            weights = {
                name: w / sum(self.weights) for name, w in zip(models, self.weights, strict=True)
            }
            return FittedBlend.of(
                {n: (m, m.fit(experience)) for n, m in models.items()}, weights, experience.period
            )
        members, reasons = scored_members(experience, self.models or None)
        if self.models and reasons:
            raise Unsupported(
                " ".join(f"Member {name}: {reason}" for name, reason in reasons.items())
            )
        if len(members) < 2:
            raise Unsupported("A blend needs two models with a backtest, or else given weights.")
        return self.combine(members, experience)[1]
