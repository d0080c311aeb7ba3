"""The loop of deaths and lapses, which numba compiles. It is imported on first use."""

from typing import NamedTuple

import numpy as np

from lapsekit.toolkit import Floats, Ints, compiled

#: A yearly rate of 1 would leave no force to spread over the year.
_LEAST_STAYING = 1e-15


class Policies(NamedTuple):
    """One entry a policy, as in `ModelPoints`.

    `table` is its row of lapse shapes. Its surrender values are scaled by `scale`, and gain
    `excess` for each month that is left of the term. `next_year` is negative where it is unused.
    """

    segment: Ints
    table: Ints
    age: Ints
    start: Ints
    term: Ints
    end: Ints
    paying: Ints
    premium: Floats
    expense: Floats
    in_force: Floats
    scale: Floats
    excess: Floats
    next_year: Floats


class Paths(NamedTuple):
    """By policy, scenario and step, except that `lapse` has yearly rates by policy year.

    An axis along which nothing varies has length 1.
    """

    death: Floats
    surrender: Floats
    maturity: Floats
    income: Floats
    lapse: Floats


class Rules(NamedTuple):
    """The basis. `this_year` and `later` are factors on the force of lapse."""

    step: int
    lapse_first: bool
    claims_at_end: bool
    surrenders_at_end: bool
    acquisition: float
    first_commission: float
    renewal_commission: float
    this_year: float
    later: float


@compiled
def _at(values: Floats, policy: int, scenario: int, step: int) -> float:
    """As if the array were broadcast. Broadcast views would compile the loop once for each layout."""
    policies, scenarios, steps = values.shape
    return float(
        values[
            np.uint64(policy if policies > 1 else 0),
            np.uint64(scenario if scenarios > 1 else 0),
            np.uint64(step if steps > 1 else 0),
        ]
    )


@compiled
def project(
    policies: Policies,
    paths: Paths,
    rules: Rules,
    mortality: Floats,
    shapes: Floats,
    charges: Floats,
    prices: Floats,
    discounts: Floats,
) -> tuple[Floats, Floats, Floats]:
    """Present values by policy, cash flows by month, and the total provisions by scenario.

    The first two are means over the scenarios, with the columns of `FLOWS`. The values end with
    the years of run-off, and the flows with their net present value. `mortality` is for a whole
    step, and `shapes` has the share of a policy year's force of lapse that falls in each month.
    """
    step, scenarios = rules.step, len(discounts)
    values = np.zeros((len(policies.start), 7))
    flows = np.zeros(((policies.end - policies.start).max(), 7))
    by_scenario = np.zeros(scenarios)
    # A power is costly, so the last one is kept.
    known_rate, known_exponent, known_leaving = 0.0, 1.0, 0.0
    for i in range(len(values)):
        start, term, end = policies.start[i], policies.term[i], policies.end[i]
        paying, table = policies.paying[i], np.uint64(policies.table[i])
        instalment, upkeep = policies.premium[i] / 12, policies.expense[i] / 12
        weight, replaced = policies.in_force[i] / scenarios, policies.next_year[i]
        excess = policies.excess[i]
        for s in range(scenarios):
            month, present, alive = start, 1.0, 1.0
            k = start % 12 // step
            premiums = claims = surrenders = annuities = expenses = lived = 0.0
            for year in range(start // 12, -(-end // 12)):
                select = min(year, mortality.shape[1] - 1)
                per_step = mortality[policies.segment[i], select, policies.age[i] + year]
                rate = _at(paths.lapse, i, s, year - start // 12)
                kept = policies.scale[i] * (1 - charges[year])
                commission = rules.first_commission if year == 0 else rules.renewal_commission
                year_end = min(12 * year + 12, end)
                while month < year_end:
                    time = np.uint64(month - start)  # an unsigned index needs no check for its sign
                    length = 1 if step == 1 else year_end - month
                    later = time + np.uint64(length)

                    dying = per_step
                    exponent = rules.this_year if time < 12 else rules.later
                    if step == 1:
                        exponent *= shapes[table, np.uint64(month)]
                    elif length < 12 or (time < 12 < later and rules.this_year != rules.later):
                        dying = 1 - (1 - dying) ** (length / 12)
                        exponent = 0.0
                        for each in range(month, month + length):
                            factor = rules.this_year if each < start + 12 else rules.later
                            exponent += factor * shapes[table, each]
                    if exponent == 1.0:
                        leaving = rate
                    else:
                        if rate != known_rate or exponent != known_exponent:
                            known_rate, known_exponent = rate, exponent
                            known_leaving = 1 - max(1 - rate, _LEAST_STAYING) ** exponent
                        leaving = known_leaving
                    if replaced >= 0 and time < 12:
                        within = min(length, start + 12 - month)
                        usual = (1 - leaving) ** (1 - within / length)
                        leaving = 1 - (1 - replaced) ** (within / 12) * usual
                    if month >= term:
                        leaving = 0.0

                    paid = 0.0
                    if month < paying and (step == 1 or month == 12 * year):
                        paid = present * instalment * min(paying - month, step)
                    spent = upkeep * length * prices[time]
                    spent = present * (spent + (rules.acquisition if month == 0 else 0.0))
                    spent += paid * commission
                    income = present * _at(paths.income, i, s, k)
                    deaths = present * (dying * (1 - leaving) if rules.lapse_first else dying)
                    lapses = present * (leaving if rules.lapse_first else leaving * (1 - dying))
                    month += length
                    claimed = deaths * _at(paths.death, i, s, k)
                    surrendered = lapses * (
                        _at(paths.surrender, i, s, k) * kept + excess * (term - month)
                    )

                    now, then = discounts[s, time], discounts[s, later]
                    claim_value = claimed * (then if rules.claims_at_end else now)
                    surrender_value = surrendered * (then if rules.surrenders_at_end else now)
                    premiums += paid * now
                    claims += claim_value
                    surrenders += surrender_value
                    annuities += income * now
                    expenses += spent * now
                    flows[time, 0] += weight * paid
                    flows[time, 1] += weight * claimed
                    flows[time, 3] += weight * surrendered
                    flows[time, 4] += weight * spent
                    flows[time, 5] += weight * income
                    flows[time, 6] += weight * (
                        claim_value + surrender_value + (income + spent - paid) * now
                    )

                    present *= (1 - dying) * (1 - leaving)
                    lived += alive * length if month <= term else 0.0
                    alive *= 1 - dying
                    k += 1
            matured = present * _at(paths.maturity, i, s, 0)
            maturities = matured * discounts[s, end - start]
            flows[end - start - 1, 2] += weight * matured
            flows[end - start - 1, 6] += weight * maturities
            values[i, 0] += premiums
            values[i, 1] += claims
            values[i, 2] += maturities
            values[i, 3] += surrenders
            values[i, 4] += expenses
            values[i, 5] += annuities
            values[i, 6] += lived / 12
            outgo = claims + maturities + surrenders + expenses + annuities
            by_scenario[s] += policies.in_force[i] * (outgo - premiums)
    return values / scenarios, flows, by_scenario
