"""The checks for a registered version: its stored state, then the model that made it."""

from collections.abc import Iterator
from functools import partial
from typing import Literal, get_origin

from lapsekit.extension.discovery import installed
from lapsekit.store.registry import Version
from lapsekit.validation.harness import fits, forecasts
from lapsekit.validation.harness.case import Case, Profile, require, search
from lapsekit.validation.harness.model_cases import model_cases
from lapsekit.validation.harness.subject import PLAIN, SEVERE, Example, Subject
from lapsekit.validation.strategies import scenarios


def version_cases(version: Version, profile: Profile, seed: int) -> list[Case]:
    return [*_stored(version, profile, seed), *model_cases(_subject(version, profile, seed))]


def _subject(version: Version, profile: Profile, seed: int) -> Subject:
    """The model with the version's choices of method. Its other settings name the user's data."""
    cls = installed().models[version.record["model"]]
    choices = {
        key: value
        for key, value in version.record["settings"].items()
        if key in cls.model_fields and _is_choice(cls.model_fields[key].annotation)
    }
    return Subject(cls(**cls.example().model_dump() | choices), profile, seed)


def _is_choice(annotation: object) -> bool:
    return annotation is bool or get_origin(annotation) is Literal


def _stored(version: Version, profile: Profile, seed: int) -> Iterator[Case]:
    exemptions = installed().models[version.record["model"]].exemptions
    examples = scenarios().map(partial(Example, None))
    always = [Example(None, PLAIN), Example(None, SEVERE)]
    for rule in forecasts.RULES:
        test = partial(lambda rule, example: rule.test(version.fitted, example.scenario), rule)
        run = partial(search, examples, test, profile.examples, seed, always)
        name = rule.test.__name__
        yield Case(name, version.ref, "version", rule.rule, rule.fix, run, exemptions.get(name))
    yield Case(
        "loads_in_a_new_process",
        version.ref,
        "version",
        "The stored state gives the same forecast in a new process.",
        "Keep no state in the module or the class.",
        partial(fits.in_a_new_process, version.fitted),
    )
    yield Case(
        "uses_no_leak",
        version.ref,
        "version",
        "No covariate restates the outcome.",
        "Take the column out of the formula, and fit a new version.",
        partial(_no_leak, version),
    )


def _no_leak(version: Version) -> str:
    for finding in version.fitted.findings:
        require(finding.code != "leak_in_formula", finding.message)
    return "The fit reports none."
