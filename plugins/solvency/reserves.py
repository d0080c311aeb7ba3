"""The products' own recursions, which numba compiles. They are imported on first use."""

import numpy as np

from lapsekit.toolkit import Bools, Floats, Ints, compiled


@compiled
def _factors(q: Floats, end: int, paying: int, rate: float, out: Floats) -> None:
    """At each anniversary: the value of a benefit of 1 at death or maturity, and of premiums of 1.

    The other two columns are the share of a yearly premium then due, and the months to the next
    anniversary or the `end`. Like `paying`, that is a month of duration.
    """
    years = -(-end // 12)
    out[years, 0], out[years, 1] = 1.0, 0.0
    for year in range(years - 1, -1, -1):
        dying, growth = q[year], 1 + rate
        months = min(end - 12 * year, 12)
        if months < 12:
            dying, growth = 1 - (1 - dying) ** (months / 12), growth ** (months / 12)
        due = min(max(paying - 12 * year, 0), 12) / 12
        out[year, 0] = (dying + (1 - dying) * out[year + 1, 0]) / growth
        out[year, 1] = due + (1 - dying) * out[year + 1, 1] / growth
        out[year, 2], out[year, 3] = due, months


@compiled
def _reserve(factors: Floats, net: float, month: int, paid_ahead: bool) -> float:
    """The net premium reserve for a benefit of 1, before a premium then due."""
    year = month // 12
    now = factors[year, 0] - net * factors[year, 1]
    if month % 12:
        part = month % 12 / factors[year, 3]
        later = factors[year + 1, 0] - net * factors[year + 1, 1]
        now = (1 - part) * (now + net * paid_ahead * factors[year, 2]) + part * later
    return float(max(now, 0.0))


@compiled
def net_premium_reserves(
    mortality: Floats, end: Ints, paying: Ints, rate: Floats, months: Ints, paid_ahead: Bools
) -> Floats:
    """An endowment's reserve for a benefit of 1 at each of `months`, with a row a policy."""
    reserves = np.empty(months.shape)
    factors = np.zeros((mortality.shape[1] + 1, 4))
    for policy in range(len(months)):
        _factors(mortality[policy], end[policy], paying[policy], rate[policy], factors)
        net = factors[0, 0] / factors[0, 1] if paying[policy] else 0.0
        for step in range(months.shape[1]):
            reserves[policy, step] = _reserve(
                factors, net, months[policy, step], paid_ahead[policy]
            )
    return reserves


@compiled
def funds(
    today: Floats,
    invested: Floats,
    fund_charge: Floats,
    cost_of_cover: Floats,
    sum_assured: Floats,
    growth: Floats,
) -> Floats:
    """F' = max(G - fund_charge G - cost_of_cover max(sum_assured - G, 0), 0) growth, G = F + invested.

    `growth` is by policy, scenario and step. The other rates are by policy and step.
    """
    policies, scenarios, steps = growth.shape
    funds = np.empty((policies, scenarios, steps + 1))
    for policy in range(policies):
        for scenario in range(scenarios):
            fund = funds[policy, scenario, 0] = today[policy]
            for step in range(steps):
                fund += invested[policy, step]
                at_risk = max(sum_assured[policy] - fund, 0.0)
                fund -= fund_charge[policy, step] * fund + cost_of_cover[policy, step] * at_risk
                fund = max(fund, 0.0) * growth[policy, scenario, step]
                funds[policy, scenario, step + 1] = fund
    return funds
