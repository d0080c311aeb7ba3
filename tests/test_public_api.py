"""What programs may rely on. Lines may be added to public_api.txt, and a released one stays.

Run this file to write the list again.
"""

import dataclasses
import importlib
import inspect
from functools import cached_property
from pathlib import Path

import typer
from pydantic import BaseModel

import lapsekit
from lapsekit.cli.main import application

PINNED = Path(__file__).with_name("public_api.txt")
MODULES = [
    "lapsekit",
    *(f"lapsekit.{name}" for name in ("governance", "validation", "validation.strategies")),
    *(f"lapsekit.{name}" for name in ("toolkit", "toolkit.reading", "terminal", "flags")),
    *(f"lapsekit.plugins.{name}.analysis" for name in ("competing_risks", "contagion", "copycat")),
    *(f"lapsekit.plugins.{name}" for name in ("pot.panel", "pot.study", "solvency.capital")),
]
#: Members that lapsekit's own packages share, and that may change.
INTERNAL = {
    "FileFormat": "for_other_files",
    "Layout": "candidates filled find_roles usual",
    "Market": "decayed_hits draw first_step levels passage step",
    "Sampled": "batches",
    "SolvencyII": "value",
    "Study": "unit_of",
    "Table": "leave_out of",
    "Workspace": "artifacts at commit history locked record shared tracking trail writing",
}


def call(function):
    """The arguments, with `=` after those that have a default."""
    parameters = [
        p.replace(annotation=p.empty, default=p.empty if p.default is p.empty else ...)
        for p in inspect.signature(function).parameters.values()
        if p.name not in ("self", "cls")
    ]
    return str(inspect.Signature(parameters)).replace("Ellipsis", "")


def members(cls):
    fields = [f.name for f in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    fields += list(cls.model_fields) if issubclass(cls, BaseModel) else []
    yield from (name for name in fields if not name.startswith("_"))
    hidden = [*fields, *INTERNAL.get(cls.__name__, "").split()]
    for name, member in vars(cls).items():
        member = getattr(member, "__func__", member)
        if name == "__init__" and not fields and inspect.isfunction(member):
            yield name + call(member)
        elif not name.startswith(("_", "model_")) and name not in hidden:
            if inspect.isfunction(member):
                yield name + call(member)
            elif isinstance(member, property | cached_property):
                yield name


def flags(command, path):
    for name, below in getattr(command, "commands", {}).items():
        yield from flags(below, f"{path} {name}")
    yield f"{path}: {' '.join(sorted(flag for p in command.params for flag in p.opts))}"


def surface():
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            yield path + (call(thing) if inspect.isfunction(thing) else "")
            if inspect.isclass(thing) and thing.__module__.startswith("lapsekit"):
                yield from (f"{path}.{member}" for member in members(thing))
    models = lapsekit.installed().models
    for name in (name for name in models if models.plugin_of[name].package == "lapsekit"):
        yield f"model {name}: {' '.join(sorted(models[name].model_fields))}"
    yield from flags(typer.main.get_command(application()), "command lapsekit")


def test_the_public_api_is_as_pinned():
    assert sorted(surface()) == PINNED.read_text().splitlines()


def test_the_reference_names_every_command_and_every_name_of_the_main_modules():
    reference = (Path(__file__).parents[1] / "docs/reference.md").read_text()
    names = [name for module in MODULES[:3] for name in importlib.import_module(module).__all__]
    commands = [
        line.partition(":")[0].split()[-1] for line in surface() if line.startswith("command")
    ]
    assert [name for name in (*names, *commands, *MODULES) if name not in reference] == []


if __name__ == "__main__":
    PINNED.write_text("".join(f"{line}\n" for line in sorted(surface())))
