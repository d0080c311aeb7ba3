"""The known-truth checks of a model: one for each kind of book, and one for hindsight."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import numpy as np

from lapsekit.basics.errors import ConvergenceError, Unsupported
from lapsekit.validation.harness.case import Case, Skip, require
from lapsekit.validation.harness.subject import PLAIN, Subject
from lapsekit.validation.harness.truth.books import KnownBook, Recipe, with_hindsight
from lapsekit.validation.harness.truth.kinds import KINDS
from lapsekit.validation.harness.truth.trial import Trial

#: No model can be exempt from this check.
STEADY = "truth_steady"


def truth_cases(subject: Subject) -> Iterator[Case]:
    for kind in KINDS.values():
        trial, rule = Trial(subject, kind), f"It is right on books {kind.books_are}."
        name = f"truth_{kind.name}"
        yield Case(name, subject.name, "truth", rule, kind.fix, trial.check, score=trial.score)
    yield Case(
        "ignores_the_future",
        subject.name,
        "truth",
        "What happened after `as_of` changes nothing in a forecast.",
        "Use only experience.covariates: no withheld column, and not the source file.",
        partial(_ignores_the_future, subject),
    )


def _ignores_the_future(subject: Subject) -> str:
    """Two extracts share their past. In one, three times as many lapse in the year after it."""
    means = []
    for next_level in (1.0, 3.0):
        recipe = Recipe(policies=6000, seed=subject.seed)
        past = with_hindsight(recipe, next_level, subject.standard.market)
        try:
            fitted = subject.model.fit(past)
            means.append(
                [fitted.forecast(PLAIN, portfolio=p).mean for p in (None, past.in_force())]
            )
        except (Unsupported, ConvergenceError) as refusal:
            _require_refusal(subject, recipe)
            raise Skip(f"It refused the census: {refusal}") from None
    for calm, stormy in zip(*means, strict=True):
        require(
            np.isclose(calm, stormy, rtol=1e-6, atol=0),
            f"It peeks past as_of. With the same past and another next year, its forecast goes from "
            f"{calm:.3%} to {stormy:.3%}. These columns tell the future: {', '.join(past.withheld)}.",
        )
    return "The forecast is the same whatever came next."


def _require_refusal(subject: Subject, recipe: Recipe) -> None:
    """Of the same past, from an extract that ends with it."""
    with suppress(Unsupported, ConvergenceError):
        past = KnownBook.of_policies(recipe, subject.standard.market).experience
        subject.model.fit(past).forecast(PLAIN, portfolio=past.in_force())
        raise AssertionError(
            "It peeks past as_of. It fits this past, but not where withheld columns tell the future."
        )
