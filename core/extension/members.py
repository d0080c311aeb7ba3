"""Models within a model: found by name, scored out of time, and stored with their own states."""

from collections.abc import Sequence
from typing import Any, Self

from pydantic import PrivateAttr

from lapsekit.basics.errors import Finding, InputError
from lapsekit.contract.combining import Member
from lapsekit.contract.model import CORRECTED, FittedModel, Model, State
from lapsekit.data.experience import Experience
from lapsekit.extension.discovery import installed
from lapsekit.extension.plugin_files import load_plugins
from lapsekit.toolkit.baselines import BASELINES

__all__ = ["Stored", "member", "scored_members"]

_NAIVE = {baseline.name: type(baseline) for baseline in BASELINES}


def wrapper_and_model(name: str) -> tuple[type[Any], type[Model]] | None:
    """For a name `A_B`, the classes of B and of A, if B has the setting `model`."""
    models = installed().models_with(name)
    inner, _, outer = name.rpartition("_")
    if name in models or inner not in models or outer not in models:
        return None
    return (models[outer], models[inner]) if "model" in models[outer].model_fields else None


def configured(
    model: str | Model | type[Model], experience: Experience, /, **settings: Any
) -> Model:
    """A model by name, with the study's settings for it and then the given ones.

    `A_B` is the model B around A, if B has the setting `model`.
    """
    if isinstance(model, Model):
        return model
    if isinstance(model, type):
        return model(**settings)
    load_plugins(experience.origin.study.plugins)
    stated = experience.origin.study.models
    for name in stated:
        installed().models[name]  # a misspelt table of settings must not pass unnoticed
    if classes := wrapper_and_model(model):
        outer, inner = (cls.name for cls in classes)
        within = configured(inner, experience, **settings).model_dump(
            mode="json", exclude_defaults=True
        )
        model, settings = outer, {"model": inner, "settings": within}
    model_class = installed().models_with(model)[model]
    try:
        return model_class(**stated.get(model, {}) | settings)
    except InputError as error:
        raise InputError(f"Model '{model}': {error}") from None


def member(name: str, experience: Experience, settings: dict[str, Any] | None = None) -> Model:
    """An installed model or a naive baseline, which the data must have the views for."""
    settings = settings or {}
    model = _NAIVE[name](**settings) if name in _NAIVE else configured(name, experience, **settings)
    experience.require(model.needs)
    return model


def scored_members(
    experience: Experience, names: Sequence[str] | None = None
) -> tuple[dict[str, Member], dict[str, str]]:
    """Fit and backtest models, by default all that a comparison would rank.

    Returns
    -------
    The models that have scores, by name, and the reason why each of the others has none.
    """
    return installed().backtest(experience, names)


class Stored(State):
    """A fitted model as its plugin stores it, so that its own migrations apply."""

    model: str
    state: str
    _fitted: FittedModel | None = PrivateAttr(default=None)

    @classmethod
    def of(cls, model: Model, fitted: FittedModel) -> Self:
        stored = cls(model=model.name, state=fitted.to_json())
        stored._fitted = fitted
        return stored

    @property
    def fitted(self) -> FittedModel:
        if self._fitted is None:
            owner = _NAIVE.get(self.model) or installed().models_with(self.model)[self.model]
            self._fitted = owner.fitted.from_json(self.state)
        return self._fitted

    @property
    def corrections(self) -> tuple[Finding, ...]:
        """What a later release has corrected in the method of this fit."""
        return tuple(finding for finding in self.fitted.findings if finding.code == CORRECTED)
