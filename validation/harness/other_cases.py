"""The checks for a risk measure and for a scenario rule."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lapsekit.basics.arrays import Floats
from lapsekit.contract.scenario import Scenario, ScenarioRule
from lapsekit.risk.measures import RiskMeasure
from lapsekit.validation.harness.case import Case, Profile, require, search, skipping
from lapsekit.validation.harness.subject import Example
from lapsekit.validation.strategies import law, outcomes, scenarios

Measured = Callable[[Floats], float]

#: Each rule, and the two sides of it as `left <= right`, or as `left == right` where marked.
_PROPERTIES: dict[
    str, tuple[str, bool, Callable[[Measured, Floats, Floats], tuple[float, float]]]
] = {
    "repeatable": ("r(X) is finite, and the same twice.", True, lambda r, x, y: (r(x), r(x))),
    "monotone": ("X <= Y gives r(X) <= r(Y).", False, lambda r, x, y: (r(x), r(np.maximum(x, y)))),
    "shift_additive": ("r(X + c) = r(X) + c.", True, lambda r, x, y: (r(x + y[0]), r(x) + y[0])),
    "shift_invariant": ("r(X + c) = r(X).", True, lambda r, x, y: (r(x + y[0]), r(x))),
    "scale": (
        "r(cX) = c r(X) for c > 0.",
        True,
        lambda r, x, y: (r(x * (y[0] + 0.25)), r(x) * (y[0] + 0.25)),
    ),
    "subadditive": ("r(X + Y) <= r(X) + r(Y).", False, lambda r, x, y: (r(x + y), r(x) + r(y))),
}
#: Two losses that never come together, each just too rare for a usual level to see.
_RARE_LOSSES = [[(n, 0.0, 0.0), (1, 1.0, 0.0), (1, 0.0, 1.0)] for n in (12, 28, 58, 148, 298, 1498)]


def measure_cases(measure: RiskMeasure, profile: Profile, seed: int) -> list[Case]:
    def test(claim: str, states: list[tuple[Any, ...]]) -> None:
        _, equal, sides = _PROPERTIES[claim]
        _, x, y = np.array(states, dtype=float).T
        left, right = sides(lambda values: measure(law(states, values)), x, y)
        gap = abs(left - right) if equal else left - right
        require(gap <= 1e-9, f"The sides are {left:.6g} and {right:.6g}, for rows of weight, X, Y.")

    return [
        Case(
            claim,
            measure.name,
            "property",
            rule,
            "Correct the measure, or take the property out of its `claims`.",
            partial(
                search, outcomes(2), partial(test, claim), 10 * profile.examples, seed, _RARE_LOSSES
            )
            if claim in {"repeatable", *measure.claims}
            else skipping("It is not among its `claims`."),
        )
        for claim, (rule, _, _) in _PROPERTIES.items()
    ]


def _with_tables(scenario: Scenario) -> Scenario:
    dates = pd.date_range("2025-01-31", periods=60, freq="ME")
    return scenario.updated(
        start="2024-12-31",
        portfolio=pd.DataFrame({"duration": [0.5, 3.0], "count": [600.0, 400.0]}),
        market=pd.DataFrame({"date": dates, "rate": 0.03}),
    )


def _same(first: Scenario, second: Scenario) -> bool:
    return all(
        value.equals(other) if isinstance(value, pd.DataFrame) else value == other
        for (_, value), (_, other) in zip(first, second, strict=True)
    )


def rule_cases(rule: ScenarioRule, profile: Profile, seed: int) -> list[Case]:
    def gives_a_scenario(example: Example) -> None:
        result = rule.apply(_with_tables(example.scenario))
        require(isinstance(result, Scenario), f"It returns a {type(result).__name__}.")
        Scenario(**dict(result))
        require(result.seed == example.scenario.seed, "It changes the seed.")

    def repeatable(example: Example) -> None:
        first, second = (rule.apply(_with_tables(example.scenario)) for _ in range(2))
        require(_same(first, second), "Two calls give two scenarios.")

    def inputs_unchanged(example: Example) -> None:
        given = _with_tables(example.scenario)
        rule.apply(given)
        require(_same(given, _with_tables(example.scenario)), "The given scenario was changed.")

    examples = scenarios().map(partial(Example, None))
    return [
        Case(
            test.__name__,
            rule.name,
            "property",
            text,
            fix,
            partial(search, examples, test, 4 * profile.examples, seed),
        )
        for test, text, fix in [
            (
                gives_a_scenario,
                "It returns a valid scenario with the same seed.",
                "Return scenario.updated(...).",
            ),
            (repeatable, "The same scenario gives the same result.", "Draw from scenario.seed."),
            (
                inputs_unchanged,
                "The given scenario is left as it was.",
                "Copy a table before you change it.",
            ),
        ]
    ]
