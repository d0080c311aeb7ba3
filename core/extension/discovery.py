"""Finding plugins. One that fails, or repeats a name, is reported and the rest still work."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import metadata
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import pluggy

import lapsekit
from lapsekit.basics.errors import InputError, LapsekitWarning, explain
from lapsekit.extension import builtin, hookspecs

if TYPE_CHECKING:
    from lapsekit import CapitalRule, Check, Model, ReferenceCase, RiskMeasure, ScenarioRule

T = TypeVar("T")
M = TypeVar("M", bound="type[Model]")
NAME = re.compile(r"[A-Za-z][A-Za-z0-9_-]{0,63}")


@dataclass(frozen=True)
class Plugin:
    """Where a contribution comes from."""

    name: str
    package: str
    version: str


@dataclass(frozen=True)
class Problem:
    plugin: str
    message: str


class PluginWarning(LapsekitWarning):
    """A plugin, or a part of one, could not be used."""


class Catalogue(Mapping[str, T], Generic[T]):
    """Contributions of one kind by name. Asking for an unknown name raises `InputError`."""

    def __init__(self, what: str) -> None:
        self.what = what
        self._items: dict[str, T] = {}
        self.plugin_of: dict[str, Plugin] = {}

    def add(self, name: str, item: T, plugin: Plugin) -> None:
        if not isinstance(name, str) or not NAME.fullmatch(name):
            raise InputError(
                f"a {self.what} needs a `name` of letters, digits, _ and -, and {name!r} is not one"
            )
        if name in self:
            owner = self.plugin_of[name].name
            raise InputError(f"the {self.what} '{name}' is already given by '{owner}'")
        self._items[name], self.plugin_of[name] = item, plugin

    def remove(self, name: str) -> None:
        del self._items[name], self.plugin_of[name]

    def __getitem__(self, name: str) -> T:
        if name not in self._items:
            from lapsekit.basics.settings import unknown

            raise InputError(unknown(self.what, name, self))
        return self._items[name]

    def __contains__(self, name: object) -> bool:
        return name in self._items

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)


class Installed:
    """What the installed plugins contribute. Each kind is collected on first use."""

    def __init__(self, entry_points: Iterable[metadata.EntryPoint]) -> None:
        self.problems: list[Problem] = []
        self.plugins = {"core": Plugin("core", "lapsekit", metadata.version("lapsekit"))}
        self._manager = pluggy.PluginManager("lapsekit")
        self._manager.add_hookspecs(hookspecs)
        self._manager.register(builtin, "core")
        # Ours go first, so that another package cannot take a built-in name.
        for entry in sorted(entry_points, key=lambda e: (_package(e)[0] != "lapsekit", e.name)):
            self._load(entry)

    def _load(self, entry: metadata.EntryPoint) -> None:
        if entry.name in self.plugins:
            self.report(entry.name, f"{_package(entry)[0]} repeats the name of another plugin")
            return
        try:
            self._manager.register(entry.load(), entry.name)
            self._manager.check_pending()
        except (Exception, SystemExit) as error:
            self._manager.unregister(name=entry.name)
            self.report(entry.name, f"it failed to load: {explain(error)}")
        else:
            self.plugins[entry.name] = Plugin(entry.name, *_package(entry))

    def report(self, plugin: str, message: str) -> None:
        self.problems.append(Problem(plugin, message))
        warnings.warn(f"Plugin '{plugin}': {message}.", PluginWarning, stacklevel=2)

    def collect(self, hook: str, what: str, name_of: Callable[[Any], str]) -> Catalogue[Any]:
        """Call one hook of each plugin by itself. `name_of` raises for an unfit contribution."""
        catalogue: Catalogue[Any] = Catalogue(what)
        calls = getattr(self._manager.hook, hook).get_hookimpls()
        for call in (call for call in calls if call.plugin_name in self.plugins):
            try:
                items = list(call.function())
            except (Exception, SystemExit) as error:
                self.report(call.plugin_name, f"{hook} failed: {explain(error)}")
                continue
            for item in items:
                try:
                    catalogue.add(name_of(item), item, self.plugins[call.plugin_name])
                except Exception as error:
                    self.report(call.plugin_name, explain(error))
        return catalogue

    @cached_property
    def models(self) -> Catalogue[type[Model]]:
        return self.collect("lapsekit_models", "model", model_name)

    @cached_property
    def risk_measures(self) -> Catalogue[type[RiskMeasure]]:
        base = lapsekit.RiskMeasure
        return self.collect("lapsekit_risk_measures", "risk measure", lambda c: _name(c, base))

    @cached_property
    def scenarios(self) -> Catalogue[type[ScenarioRule]]:
        base = lapsekit.ScenarioRule
        return self.collect("lapsekit_scenarios", "scenario rule", lambda c: _name(c, base))

    @cached_property
    def capital_rules(self) -> Catalogue[type[CapitalRule]]:
        base = lapsekit.CapitalRule
        return self.collect("lapsekit_capital_rules", "capital rule", lambda c: _name(c, base))

    @cached_property
    def checks(self) -> Catalogue[Check]:
        return self.collect("lapsekit_checks", "check", lambda c: _instance(c, lapsekit.Check))

    @cached_property
    def reference_cases(self) -> Catalogue[ReferenceCase]:
        base = lapsekit.ReferenceCase
        return self.collect("lapsekit_reference_cases", "case", lambda c: _instance(c, base))

    @cached_property
    def commands(self) -> Catalogue[Callable[..., None]]:
        return self.collect("lapsekit_commands", "command", lambda f: f.__name__.replace("_", "-"))

    def backtest(
        self, experience: lapsekit.Experience, names: Sequence[str] | None
    ) -> tuple[dict[str, lapsekit.Member], dict[str, str]]:
        scored = self._manager.hook.lapsekit_backtest(experience=experience, names=names)
        return dict(scored[0]), dict(scored[1])

    def plugin_of(self, model: Model) -> Plugin:
        """The plugin that gave this model's class. A class that none gave is `local`."""
        if model.name in self.models and self.models[model.name] is type(model):
            return self.models.plugin_of[model.name]
        return LOCAL

    def summary(self) -> dict[str, Any]:
        """What is installed, from where, and with which settings, ready for JSON."""
        models = _describe(self.models)
        for entry in models:
            model = self.models[entry["name"]]
            entry |= {"needs": list(model.needs), "capabilities": list(model.fitted.capabilities())}
        return {
            "models": models,
            "risk_measures": _describe(self.risk_measures),
            "scenarios": _describe(self.scenarios),
            "commands": list(self.commands),
            "problems": [vars(problem) for problem in self.problems],
        }


LOCAL = Plugin("local", "", "")


@cache
def installed() -> Installed:
    """The plugins of this environment."""
    return Installed(metadata.entry_points(group="lapsekit"))


def register(model: M) -> M:
    """Add a model class for the life of this process, as in a notebook. It works as a decorator.

    A class registered again under its name replaces the first.
    """
    models, name = installed().models, model_name(model)
    if name in models and models.plugin_of[name] is LOCAL:
        models.remove(name)
    try:
        models.add(name, model, LOCAL)
    except InputError as error:
        raise InputError(f"{model.__name__} cannot be registered: {error}.") from None
    return model


def _instance(item: Any, base: type) -> str:
    if not isinstance(item, base):
        raise InputError(f"{item!r} is not a lapsekit.{base.__name__}")
    return getattr(item, "name", "")


def _package(entry: metadata.EntryPoint) -> tuple[str, str]:
    return (entry.dist.name, entry.dist.version) if entry.dist else (entry.module, "")


def _name(item: Any, base: type) -> str:
    if not (isinstance(item, type) and issubclass(item, base)):
        raise InputError(f"{item!r} is not a subclass of lapsekit.{base.__name__}")
    return getattr(item, "name", "")


def model_name(item: Any) -> str:
    name = _name(item, lapsekit.Model)
    fitted = getattr(item, "fitted", None)
    if not (isinstance(fitted, type) and issubclass(fitted, lapsekit.FittedModel)):
        raise InputError(f"the model '{name}' must name its FittedModel class as `fitted`")
    return name


def _describe(catalogue: Catalogue[Any]) -> list[dict[str, Any]]:
    from pydantic_core import to_jsonable_python

    return [
        {
            "name": name,
            "plugin": (plugin := catalogue.plugin_of[name]).name,
            "package": plugin.package,
            "version": plugin.version,
            "description": (item.__doc__ or "").strip().partition("\n")[0],
            "settings": {
                key: {
                    "default": None
                    if field.is_required()
                    else to_jsonable_python(field.get_default(call_default_factory=True)),
                    "description": " ".join((field.description or "").split()),
                }
                for key, field in item.model_fields.items()
            },
        }
        for name, item in catalogue.items()
    ]
