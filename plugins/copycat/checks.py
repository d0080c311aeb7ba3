"""Propositions 1 to 3 of the paper, as properties for the validation harness."""

from typing import Any

import numpy as np
from hypothesis import strategies as st

from lapsekit import Check, Distribution, StopLoss
from lapsekit.plugins.copycat.model import Copycat
from lapsekit.plugins.copycat.spread import SCurve

_CHANCE = st.integers(0, 100).map(lambda percent: percent / 100)
#: The size, one value, and two more in order.
_EXAMPLES = st.tuples(
    st.sampled_from([2, 7, 500, 17_657]),
    _CHANCE,
    st.lists(_CHANCE, min_size=2, max_size=2).map(sorted),
)
_POINTS = np.linspace(0, 1, 41)


def _law(model: Copycat, policies: int, p: Any, p0: Any) -> Distribution:
    given = type(model)(p=float(p), p0=float(p0), dependence=model.dependence).given()
    law = given.forecast(policies=policies).distribution
    assert law is not None
    return law


def _increasing_convex(low: Distribution, high: Distribution) -> None:
    for retention in _POINTS:
        premium = StopLoss(retention=retention)
        assert premium(low) <= premium(high) + 1e-12, (
            f"The stop-loss premium at {retention:g} falls."
        )


def _stochastic(model: Copycat, example: Any) -> None:
    policies, p0, values = example
    low, high = (_law(model, policies, p, p0) for p in values)
    assert all(low.cdf(x) >= high.cdf(x) - 1e-12 for x in _POINTS), (
        "The distribution functions cross."
    )


def _convex(model: Copycat, example: Any) -> None:
    policies, p, values = example
    low, high = (_law(model, policies, p, p0) for p0 in values)
    assert abs(low.mean - high.mean) < 1e-12, "The mean moves with p0."
    _increasing_convex(low, high)


def _in_spread(model: Copycat, example: Any) -> None:
    policies, plateau, spreads = example
    curve = SCurve(midpoint=0.5, width=0.1, plateau=plateau, p0_plateau=0.5)
    _increasing_convex(*(_law(model, policies, *curve.at(spread, 0.05, 0.0)) for spread in spreads))


CHECKS = [
    Check(
        name,
        ["copycat"],
        rule,
        "Hold the law against the mixture of two binomials.",
        _EXAMPLES,
        test,
    )
    for name, rule, test in [
        (
            "stochastic_order_in_p",
            "Lapses rise stochastically with p (Proposition 1).",
            _stochastic,
        ),
        ("convex_order_in_p0", "Lapses rise in convex order with p0 (Proposition 2).", _convex),
        (
            "increasing_convex_order_in_spread",
            "Lapses rise in increasing convex order with the spread (Proposition 3).",
            _in_spread,
        ),
    ]
]
