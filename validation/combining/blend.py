"""`blend`: a mixture of models' forecasts, weighted by how they did out of time."""

from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np
import pandas as pd

from lapsekit.basics.arrays import Floats
from lapsekit.basics.errors import InputError, Unsupported
from lapsekit.basics.periods import Period, months_after
from lapsekit.basics.settings import Names, Numbers
from lapsekit.contract.forecast import Forecast, Uncertainty
from lapsekit.contract.model import FittedModel, Model, Parameter
from lapsekit.contract.scenario import Scenario
from lapsekit.data.experience import Experience
from lapsekit.risk.distributions import Distribution, Pooled
from lapsekit.validation.combining.members import Stored, member
from lapsekit.validation.comparison.backtest import Backtest, quietly
from lapsekit.validation.comparison.field import BLEND, backtests, fits, runners
from lapsekit.validation.comparison.folds import Fold, folds
from lapsekit.validation.comparison.outcomes import outcome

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
    held: list[Uncertainty] = ["process", "parameter", "common_shock"]
    in_force = np.asarray(weights) @ opening
    return Forecast(
        period,
        np.minimum(np.asarray(weights) @ lapses / np.maximum(in_force, 1e-300), 1),
        Pooled(laws, weights),
        tuple(kind for kind in held if any(kind in each.uncertainty for each in forecasts)),
        in_force,
        next((each.policies for each in forecasts if each.policies), None),
        findings=tuple(dict.fromkeys(f for each in forecasts for f in each.findings)),
    )


def blended_backtest(members: Mapping[str, Backtest], plan: Sequence[Fold]) -> Backtest:
    """Each fold is forecast with the weights of the folds before it."""
    found, position = [], 0
    for earlier, fold in enumerate(plan):
        weights = weights_of({name: own.losses[:earlier] for name, own in members.items()})
        for target in fold.targets:
            forecasts = [members[name].outcomes[position].forecast for name in weights]
            found.append(
                outcome(
                    pooled(forecasts, list(weights.values()), fold.training.period), fold, target
                )
            )
            position += 1
    return Backtest(tuple(found))


class FittedBlend(FittedModel):
    members: dict[str, Stored]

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

    def lapse_table(self) -> pd.DataFrame:
        """The weighted mean over the members that have a table."""
        tables = {
            name: stored.fitted.lapse_table()["rate"].reset_index(drop=True)
            for name, stored in self.members.items()
            if "lapse_table" in stored.fitted.capabilities()
        }
        if not tables:
            raise Unsupported("No model in this blend has a lapse table.")
        rates = np.average(
            pd.DataFrame(tables).ffill(), 1, [self.parameters[name].estimate for name in tables]
        )
        return pd.DataFrame({"policy_year": np.arange(1, len(rates) + 1), "rate": rates})


class Blend(Model):
    """A mixture of other models, each weighted by its CRPS in n years out of time, to the power of -n."""

    name = BLEND
    fitted = FittedBlend
    needs = ("panel",)

    models: Names = ()
    """The members. By default every model that `compare` would rank."""
    weights: Numbers = ()
    """Their weights, in place of a backtest."""

    @classmethod
    def example(cls) -> Self:
        return cls(models=("all_history", "last_year"), weights=(1, 3))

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
        study = experience.origin.study
        (field, reasons) = runners(experience, self.models or None)
        with quietly():
            made = list(fits(field, experience))
        parts = {
            runner.name: (runner.model, fitted)
            for runner, fitted in made
            if not isinstance(fitted, str)
        }
        first = (
            study.train_end
            if study.train_end and months_after(study.train_end, 12) <= experience.end
            else None
        )
        results = backtests(
            [runner for runner in field if runner.name in parts],
            folds(experience, first),
            study.seed,
        )
        losses = {
            name: result.losses for name, result in results.items() if result.crps is not None
        }
        reasons |= {runner.name: fitted for runner, fitted in made if isinstance(fitted, str)}
        reasons |= {name: result.error for name, result in results.items() if result.error}
        if self.models and reasons:
            raise Unsupported(
                " ".join(f"Member {name}: {reason}" for name, reason in reasons.items())
            )
        if len(losses) < 2:
            raise Unsupported("A blend needs two models with a backtest, or else given weights.")
        return FittedBlend.of(parts, weights_of(losses), experience.period)
