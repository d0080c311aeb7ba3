"""Models that are made of other models. A comparison hands them the fits that it already has."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

from lapsekit.basics.arrays import Floats
from lapsekit.basics.periods import Period
from lapsekit.contract.forecast import Forecast
from lapsekit.contract.model import FittedModel, Model
from lapsekit.data.experience import Experience


@dataclass(frozen=True, eq=False)
class Member:
    """A model, its fit to all the data, and its mean CRPS in each fold of a backtest."""

    model: Model
    fitted: FittedModel
    losses: Floats


class Wrapper(Model):
    """A model that goes around another. By default a comparison tries it around each, as `NAME_wrapper`."""

    @classmethod
    @abstractmethod
    def around(cls, model: Model) -> Self | None:
        """The settings that put it around this model, or None where it cannot go."""

    @abstractmethod
    def fit_around(self, model: Model, fitted: FittedModel, experience: Experience) -> FittedModel:
        """The same as `fit`, where the model within has been fitted to this experience."""


class Ensemble(Model):
    """A model that combines others by how they did out of time. A comparison runs it last."""

    @abstractmethod
    def weigh(self, losses: Mapping[str, Floats]) -> dict[str, float]:
        """The weights of the members that it keeps, from their losses in the folds so far."""

    @abstractmethod
    def pool(
        self, forecasts: Sequence[Forecast], weights: Sequence[float], period: Period
    ) -> Forecast:
        """One forecast by `period`, from those of the members."""

    @abstractmethod
    def combine(
        self, members: Mapping[str, Member], experience: Experience
    ) -> tuple[Self, FittedModel]:
        """Its fit, and the settings that would give that fit again."""
