"""What a plugin adds to the validation harness."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, get_args

if TYPE_CHECKING:
    from hypothesis.strategies import SearchStrategy
    from numpy.typing import ArrayLike

#: The kinds of synthetic book on which the harness knows next year. docs/validation.md describes them.
BookKind: TypeAlias = Literal[
    "steady",
    "duration",
    "covariates",
    "anniversaries",
    "shock_year",
    "maturities",
    "run_off",
    "heavy_mortality",
    "new_product",
    "drift",
    "shocks",
]
#: For `Model.claims`: the kinds that test the best estimate. A common shock claims the other two.
BEST_ESTIMATE_KINDS: frozenset[str] = frozenset(get_args(BookKind)) - {"drift", "shocks"}
#: Those of them on which policies differ by their covariates.
BY_COVARIATES = frozenset({"covariates", "new_product"})


@dataclass(frozen=True)
class Check:
    """A property of some models. `test(model, example)` raises `AssertionError` where it fails.

    `examples` is a hypothesis strategy, and `models` names the models that the rule binds.
    """

    name: str
    models: Sequence[str]
    rule: str
    fix: str
    examples: SearchStrategy[Any]
    test: Callable[[Any, Any], None]


@dataclass(frozen=True)
class ReferenceCase:
    """Figures from outside, which `compute()` must give to within an absolute `tolerance`.

    `source` says where they come from, and `why` what makes that tolerance right.
    """

    name: str
    model: str
    source: str
    compute: Callable[[], ArrayLike]
    expected: ArrayLike
    tolerance: ArrayLike
    why: str
