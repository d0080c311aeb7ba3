"""A sound little model, and ways to break it."""

import itertools
import json
import os
from typing import ClassVar

import numpy as np
import pandas as pd

from lapsekit import Distribution, FittedModel, Forecast, Model, Parameter, Sampled, Unsupported
from lapsekit.toolkit import with_rows


class FittedToy(FittedModel):
    rate: float

    def rates(self, scenario):
        return np.full(scenario.periods(self.period), 1 - (1 - self.rate) ** scenario.multiplier)

    def law(self, share, scenario):
        size = scenario.policies or 1000
        return Sampled(np.random.default_rng(scenario.seed).binomial(size, share, 2000) / size)

    def project(self, scenario):
        rates = self.rates(scenario)
        law = self.law(min(max(1 - np.prod(1 - rates), 0), 1), scenario)
        return Forecast(self.period, rates, law, ("process",), policies=scenario.policies)

    def simulate(self, like, seed):
        cells = like.cells()
        lapses = np.random.default_rng(seed).binomial(cells["exposure"].astype(int), self.rate)
        return with_rows(like, cells.assign(lapses=lapses))


class Toy(Model):
    """One rate."""

    name = "toy"
    fitted = FittedToy
    se_factor: ClassVar[float] = 1

    def estimate(self, experience):
        cells = experience.cells()
        return min(cells["lapses"].sum() / cells["exposure"].sum(), 1)

    def fit(self, experience):
        rate = self.estimate(experience)
        se = self.se_factor * np.sqrt(rate * (1 - rate) / experience.cells()["exposure"].sum())
        parameters = {"rate": Parameter(estimate=rate, se=se)}
        return self.fitted(period=experience.period, parameters=parameters, rate=rate)


def fitted_by(cls):
    class Broken(Toy):
        fitted = cls

    Broken.__name__ = cls.__name__
    return Broken


class Unseeded(FittedToy):
    def law(self, share, scenario):
        return super().law(share, scenario.updated(seed=next(_CALLS)))


class RateAboveOne(FittedToy):
    def rates(self, scenario):
        return np.full(scenario.periods(self.period), self.rate * scenario.multiplier**2)


class CountsNotShares(FittedToy):
    def law(self, share, scenario):
        return super().law(share, scenario).affine(0, 1000)


class MeanApart(FittedToy):
    def law(self, share, scenario):
        return super().law(0.95 * share, scenario)


class _LowTail(Forecast):
    def tvar(self, level=0.995):
        return self.mean


class TvarBelowVar(FittedToy):
    def project(self, scenario):
        return _LowTail(**vars(super().project(scenario)))


class _Upended(Distribution):
    def quantile(self, level):
        return super().quantile(1 - level)


class VarFalls(FittedToy):
    def law(self, share, scenario):
        return _Upended(super().law(share, scenario).draws)


class Certain(FittedToy):
    def law(self, share, scenario):
        return Distribution([share], [1.0])

    def project(self, scenario):
        return super().project(scenario.updated(policies=scenario.policies or 1000))


class IgnoresStress(FittedToy):
    def rates(self, scenario):
        return super().rates(scenario.updated(multiplier=1))


class LossySave(FittedToy):
    def to_json(self):
        stored = json.loads(super().to_json())
        stored["state"]["rate"] = round(self.rate, 4)
        return json.dumps(stored)


class StateInTheProcess(FittedToy):
    pid: int = 0

    def rates(self, scenario):
        return super().rates(scenario) * (1 if self.pid in (0, os.getpid()) else 0.9)

    def to_json(self):
        return FittedToy.to_json(self.model_copy(update={"pid": os.getpid()}))


class MutatesThePortfolio(FittedToy):
    def project(self, scenario):
        if scenario.portfolio is not None:
            scenario.portfolio["duration"] += 1
        return super().project(scenario)


class ChokesOnANewLevel(FittedToy):
    def project(self, scenario):
        if scenario.portfolio is not None:
            scenario.portfolio["channel"].map(
                lambda level: ["agent", "bank", "broker"].index(level)
            )
        return super().project(scenario)


class TableInPercent(FittedToy):
    def lapse_table(self):
        return pd.DataFrame({"policy_year": [1], "rate": [400 * self.rate]})


class ProbabilitiesApart(FittedToy):
    def policy_probabilities(self, portfolio, horizon=1.0):
        return np.full(len(portfolio), self.rate)


class RandomStart(Toy):
    def estimate(self, experience):
        return super().estimate(experience) * (1 - 1e-6 * next(_CALLS))


class OrderDependent(Toy):
    def estimate(self, experience):
        return super().estimate(experience) + 1e-5 * experience.in_force()["duration"].iloc[0]


class LabelDependent(Toy):
    def estimate(self, experience):
        first = experience.cells(by=experience.covariates[:1]).iloc[0]
        return first["lapses"] / first["exposure"]


class DividesByLapses(Toy):
    def estimate(self, experience):
        cells = experience.cells()
        return 1 / (float(cells["exposure"].sum()) / float(cells["lapses"].sum()))


class Biased(Toy):
    def estimate(self, experience):
        return 1.03 * super().estimate(experience)


class Narrow(Toy):
    se_factor = 0.4


class Wide(Toy):
    se_factor = 2.5


class RefusesEverything(Toy):
    def fit(self, experience):
        raise Unsupported("This data will not do.")


_CALLS = itertools.count()

BROKEN = [
    (fitted_by(Unseeded), "same_seed_same_forecast"),
    (fitted_by(RateAboveOne), "rates_in_range"),
    (fitted_by(CountsNotShares), "distribution_is_proper"),
    (fitted_by(MeanApart), "mean_agrees"),
    (fitted_by(TvarBelowVar), "tvar_at_least_var"),
    (fitted_by(VarFalls), "var_rises_with_level"),
    (fitted_by(Certain), "var_rises_with_level"),
    (fitted_by(IgnoresStress), "responds_to_scenario"),
    (fitted_by(LossySave), "survives_saving"),
    (fitted_by(StateInTheProcess), "loads_in_a_new_process"),
    (fitted_by(MutatesThePortfolio), "inputs_unchanged"),
    (fitted_by(ChokesOnANewLevel), "degenerate_data"),
    (fitted_by(TableInPercent), "lapse_table"),
    (fitted_by(ProbabilitiesApart), "policy_probabilities"),
    (RandomStart, "same_data_same_fit"),
    (OrderDependent, "row_order"),
    (LabelDependent, "category_labels"),
    (DividesByLapses, "degenerate_data"),
    (Biased, "recovers_parameters"),
    (Narrow, "intervals_cover"),
    (Wide, "intervals_cover"),
    (RefusesEverything, "meets_the_contract"),
    (RefusesEverything, "rates_in_range"),
]
