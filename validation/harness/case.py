"""A check that is ready to run, and what came of it."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from random import Random
from typing import Any, Literal, TypeAlias
from unittest import mock

from hypothesis import HealthCheck, Phase, find, settings
from hypothesis.errors import Flaky, NoSuchExample
from hypothesis.internal.conjecture import providers
from hypothesis.internal.constants_ast import Constants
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
    "contract", "property", "truth", "statistical", "reference", "golden", "version", "policy"
]
Status: TypeAlias = Literal["passed", "failed", "skipped", "exempt"]


@dataclass(frozen=True)
class Profile:
    """How many examples a property meets, samples a statistical check, and rounds of books a kind."""

    name: str
    examples: int
    replicates: int
    rounds: int

    @classmethod
    def named(cls, name: str) -> "Profile":
        profiles = {"quick": cls("quick", 5, 30, 1), "thorough": cls("thorough", 100, 500, 4)}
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
class Score:
    """A line of the scorecard: how a model did on one kind of book whose next year is known."""

    subject: str
    kind: str
    claimed: bool
    result: Literal["right", "wrong", "refused"]
    books: int
    centre: float | None
    """Its best estimate over the truth."""
    coverage: float | None
    var_passed: float | None
    """The true probabilities of an outcome within its 90% interval, and above its 99.5% VaR."""
    faults: str
    reason: str
    """Why the model does not claim this kind, if it says."""


def skipping(reason: str) -> Callable[[], str]:
    """The `run` of a check that cannot run."""

    def run() -> str:
        raise Skip(reason)

    return run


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
    score: Callable[[], Score] | None = None
    start: Callable[[], object] | None = None
    """Sets work going in the background, for `run` to collect."""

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


@contextmanager
def _no_local_constants() -> Iterator[None]:
    """Hypothesis mixes the constants of all imported local source into its draws.

    A seed would then meet other inputs after any edit. It has no setting for this, so its pool is
    emptied for the while.
    """
    providers.CONSTANTS_CACHE.cache.clear()
    with mock.patch.object(providers, "_get_local_constants", Constants):
        try:
            yield
        finally:
            providers.CONSTANTS_CACHE.cache.clear()


def search(
    strategy: SearchStrategy[Any],
    test: Callable[[Any], object],
    examples: int,
    seed: int,
    always: Sequence[Any] = (),
) -> str:
    """Look for an input that fails `test`, and shrink it.

    An input that is refused, or on which the fit says that it did not converge, counts for
    nothing, and at least one must count. So does one that `test` skips, but then so may the check.
    """
    failures: list[Counterexample] = []
    held: set[str] = set()
    refusals: list[Exception] = []
    skips: list[Skip] = []

    def fails(example: Any) -> bool:
        try:
            test(example)
        except (Unsupported, ConvergenceError) as refusal:
            refusals.append(refusal)
        except Skip as reason:
            skips.append(reason)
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
    with suppress(NoSuchExample, Flaky), _no_local_constants():
        find(strategy, fails, settings=options, random=Random(seed))
    if failures or any(map(fails, always)):
        raise failures[-1]
    if skips and not held:
        raise skips[-1]
    if not held:
        raise AssertionError(f"Every input was refused, so nothing was tested: {refusals[-1]}")
    return f"It held on {len(held)} input{'s' * (len(held) > 1)}."
