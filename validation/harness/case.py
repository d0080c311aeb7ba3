"""A check that is ready to run, and what came of it."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from random import Random
from typing import Any, Literal, TypeAlias

from hypothesis import HealthCheck, Phase, find, settings
from hypothesis.errors import Flaky, NoSuchExample
from hypothesis.strategies import SearchStrategy

from lapsekit.basics.errors import (
    ConvergenceError,
    InputError,
    LapsekitWarning,
    Unsupported,
    explain,
)
from lapsekit.basics.settings import unknown

Kind: TypeAlias = Literal[
    "contract", "property", "statistical", "reference", "golden", "version", "policy"
]
Status: TypeAlias = Literal["passed", "failed", "skipped", "exempt"]


@dataclass(frozen=True)
class Profile:
    """How many examples a property meets, and how many samples a statistical check."""

    name: str
    examples: int
    replicates: int

    @classmethod
    def named(cls, name: str) -> "Profile":
        profiles = {"quick": cls("quick", 6, 60), "thorough": cls("thorough", 100, 500)}
        if name not in profiles:
            raise InputError(unknown("profile", name, profiles))
        return profiles[name]


class Skip(Exception):
    """The check does not apply. The message says why."""


class Counterexample(AssertionError):
    def __init__(self, error: BaseException, example: object) -> None:
        super().__init__(_told(error))
        self.example = example if isinstance(example, str) else repr(example)


@dataclass(frozen=True)
class Result:
    """`message` says what was seen. A failure's also holds the rule, the input and the fix."""

    name: str
    subject: str
    kind: Kind
    status: Status
    message: str
    rule: str


@dataclass(frozen=True)
class Case:
    """`run` returns what it saw, or raises."""

    name: str
    subject: str
    kind: Kind
    rule: str
    fix: str
    run: Callable[[], str]
    exemption: str | None = None

    def result(self) -> Result:
        status, message = self._judge()
        return Result(self.name, self.subject, self.kind, status, message, self.rule)

    def _judge(self) -> tuple[Status, str]:
        if self.exemption:
            return "exempt", self.exemption
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", LapsekitWarning)
                return "passed", self.run()
        except Skip as reason:
            return "skipped", str(reason)
        except (Exception, SystemExit) as error:
            lines = [_told(error), f"Rule: {self.rule}"]
            if isinstance(error, Counterexample):
                lines.append(f"Smallest failing input: {error.example}")
            return "failed", "\n".join([*lines, f"Likely fix: {self.fix}"])

    def __call__(self) -> None:
        """Run as a pytest test."""
        import pytest

        result = self.result()
        if result.status == "failed":
            pytest.fail(result.message, pytrace=False)
        if result.status != "passed":
            pytest.skip(f"{result.status}: {result.message}")


def _told(error: BaseException) -> str:
    if isinstance(error, AssertionError):
        return str(error).strip() or "An assertion failed."
    return explain(error)


def require(condition: object, message: str) -> None:
    """As `assert`, which `python -O` would remove."""
    if not condition:
        raise AssertionError(message)


def search(
    strategy: SearchStrategy[Any],
    test: Callable[[Any], object],
    examples: int,
    seed: int,
    always: Sequence[Any] = (),
) -> str:
    """Look for an input that fails `test`, and shrink it.

    An input that is refused, or on which the fit says that it did not converge, counts for
    nothing. At least one must count.
    """
    failures: list[Counterexample] = []
    held: set[str] = set()
    refusals = []

    def fails(example: Any) -> bool:
        try:
            test(example)
        except (Unsupported, ConvergenceError) as refusal:
            refusals.append(refusal)
        except (Exception, SystemExit) as error:
            failures.append(Counterexample(error, example))
            return True
        else:
            held.add(repr(example))
        return False

    options = settings(
        max_examples=examples,
        database=None,
        deadline=None,
        derandomize=False,
        phases=[Phase.generate, Phase.shrink],
        suppress_health_check=list(HealthCheck),
    )
    with suppress(NoSuchExample, Flaky):
        find(strategy, fails, settings=options, random=Random(seed))
    if failures or any(map(fails, always)):
        raise failures[-1]
    if not held:
        raise AssertionError(f"Every input was refused, so nothing was tested: {refusals[-1]}")
    return f"It held on {len(held)} input{'s' * (len(held) > 1)}."
