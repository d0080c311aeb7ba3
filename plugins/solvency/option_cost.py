"""The cost of the surrender option: provisions with dynamic lapses, less those with static ones."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from lapsekit import InputError
from lapsekit.plugins.solvency.portfolio import Portfolio
from lapsekit.plugins.solvency.projection import Projected

_ACTS_ON = {
    "french": "products with a credited rate, such as savings or with_profits",
    "vm22": "products with a credited rate, such as savings or deferred_annuity",
    "vm21": "unit_linked products",
}


@dataclass(frozen=True)
class OptionCost:
    """Both runs follow the same scenarios. `standard_error` is that of their mean difference."""

    rule: str
    scenarios: int
    static: float
    dynamic: float
    option_cost: float
    standard_error: float | None
    by_product: list[dict[str, Any]]

    @classmethod
    def between(cls, static: Projected, dynamic: Projected, portfolio: Portfolio) -> Self:
        """`by_product` has the products on which a rule acts. A rule that acts on none is refused."""
        cost = portfolio.count * (dynamic.provisions - static.provisions)
        is_dynamic = dynamic.values["is_dynamic"].to_numpy() > 0
        acted_on = [line for line in portfolio.lines if is_dynamic[line.rows].any()]
        rules = dict.fromkeys(line.basis.dynamic_lapse for line in acted_on)
        for line in portfolio.lines:
            rule = line.basis.dynamic_lapse
            is_own = "dynamic_lapse" in line.stated and line not in acted_on
            if rule != "none" and (is_own or rule not in rules):
                raise InputError(
                    f"dynamic_lapse={rule} would change nothing for '{line.label}'. It acts on "
                    f"{_ACTS_ON[rule.partition('_')[0]]}. Leave it out, or choose another rule."
                )
        by_scenario = dynamic.by_scenario - static.by_scenario
        scenarios = len(by_scenario)
        return cls(
            ", ".join(rules),
            scenarios,
            float(portfolio.count @ static.provisions),
            float(portfolio.count @ dynamic.provisions),
            float(cost.sum()),
            float(by_scenario.std(ddof=1) / np.sqrt(scenarios)) if scenarios > 1 else None,
            [
                {"product": own.label, "option_cost": float(cost[own.rows].sum())}
                for own in acted_on
            ],
        )
