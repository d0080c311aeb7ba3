"""Models within a model: found by name, and stored with their own states."""

from typing import Any

from pydantic import PrivateAttr

from lapsekit.contract.model import FittedModel, Model, State
from lapsekit.data.experience import Experience
from lapsekit.extension.discovery import installed
from lapsekit.store.registry import configured
from lapsekit.validation.comparison.baselines import BASELINES

_NAIVE = {baseline.name: baseline for baseline in BASELINES}


def member(name: str, experience: Experience, settings: dict[str, Any] | None = None) -> Model:
    """An installed model or a naive baseline, which the data must have the views for."""
    model = _NAIVE.get(name) or configured(name, experience, **settings or {})
    experience.require(model.needs)
    return model


class Stored(State):
    """A fitted model as its plugin stores it, so that its own migrations apply."""

    model: str
    state: str
    _fitted: FittedModel | None = PrivateAttr(default=None)

    @classmethod
    def of(cls, model: Model, fitted: FittedModel) -> "Stored":
        stored = cls(model=model.name, state=fitted.to_json())
        stored._fitted = fitted
        return stored

    @property
    def fitted(self) -> FittedModel:
        if self._fitted is None:
            owner = _NAIVE.get(self.model) or installed().models[self.model]
            self._fitted = owner.fitted.from_json(self.state)
        return self._fitted
