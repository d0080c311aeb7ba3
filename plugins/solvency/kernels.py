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
    premium_months: Ints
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
def _place(shape: tuple[int, ...], policy: int, scenario: int) -> tuple[np.uint64, np.uint64]:
    """Where a policy's steps begin in a flattened array, and how far apart they are.

    This is broadcasting by hand, since broadcast views would compile the loop once for each layout.
    """
    policies, scenarios, steps = shape
    row = (policy if policies > 1 else 0) * scenarios + (scenario if scenarios > 1 else 0)
    return np.uint64(row * steps), np.uint64(steps > 1)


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
    """Present values by policy, cash flows by year, and the total provisions by scenario.

    The first two are means over the scenarios, with the columns of `FLOWS`. The values end with
    the years of run-off, and the flows with their net present value. `mortality` is for a whole
    step, and `shapes` has the share of a policy year's force of lapse that falls in each month.
    """
    step, scenarios = rules.step, len(discounts)
    values = np.zeros((len(policies.start), 7))
    flows = np.zeros((-(-(policies.end - policies.start).max() // 12), 7))
    by_scenario = np.zeros(scenarios)
    death, surrender, income = paths.death.ravel(), paths.surrender.ravel(), paths.income.ravel()
    maturity, lapse = paths.maturity.ravel(), paths.lapse.ravel()
    has_income = income.any()
    # A power is costly, so each policy year keeps its last: the rate, the exponent and the result.
    powers = np.zeros((policies.end.max() // 12 + 1, 3))
    for i in range(len(values)):
        start, term, end = policies.start[i], policies.term[i], policies.end[i]
        paying, table = policies.paying[i], np.uint64(policies.table[i])
        instalment, upkeep = policies.premium[i] / 12, policies.expense[i] / 12
        weight, replaced = policies.in_force[i] / scenarios, policies.next_year[i]
        scale, excess = policies.scale[i], policies.excess[i]
        segment, age, apart = policies.segment[i], policies.age[i], policies.premium_months[i]
        paid_until_today = min(-(-start // apart) * apart, paying)
        for s in range(scenarios):
            month, paid_until, present, alive = start, paid_until_today, 1.0, 1.0
            k = np.uint64(start % 12 // step)
            first_death, death_gap = _place(paths.death.shape, i, s)
            first_surrender, surrender_gap = _place(paths.surrender.shape, i, s)
            first_income, income_gap = _place(paths.income.shape, i, s)
            first_rate = _place(paths.lapse.shape, i, s)[0]
            premiums = claims = surrenders = annuities = expenses = lived = booked = 0.0
            for year in range(start // 12, -(-end // 12)):
                select = min(year, mortality.shape[1] - 1)
                per_step = mortality[segment, select, age + year]
                rate = lapse[first_rate + np.uint64(year - start // 12)]
                known_rate, known_exponent = powers[year, 0], powers[year, 1]
                known_leaving = powers[year, 2]
                kept = scale * (1 - charges[year])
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
                            powers[year, 0], powers[year, 1] = rate, exponent
                            powers[year, 2] = known_leaving
                        leaving = known_leaving
                    if replaced >= 0 and time < 12:
                        within = min(length, start + 12 - month)
                        usual = (1 - leaving) ** (1 - within / length)
                        leaving = 1 - (1 - replaced) ** (within / 12) * usual
                    if month >= term:
                        leaving = 0.0

                    paid = 0.0
                    if step == 1 and apart == 1:
                        paid, paid_until = present * instalment * (month < paying), paying
                    while paid_until < min(month + length, paying):  # an instalment falls due
                        months_bought = min(apart, paying - paid_until)
                        paid += present * instalment * months_bought
                        paid_until += months_bought
                    spent = upkeep * length * prices[time]
                    spent = present * (spent + (rules.acquisition if month == 0 else 0.0))
                    spent += paid * commission
                    deaths = present * (dying * (1 - leaving) if rules.lapse_first else dying)
                    lapses = present * (leaving if rules.lapse_first else leaving * (1 - dying))
                    month += length
                    claimed = deaths * death[first_death + death_gap * k]
                    cash = surrender[first_surrender + surrender_gap * k]
                    surrendered = lapses * (cash * kept + excess * (term - month))

                    now, then = discounts[np.uint64(s), time], discounts[np.uint64(s), later]
                    premiums += paid * now
                    claims += claimed * (then if rules.claims_at_end else now)
                    surrenders += surrendered * (then if rules.surrenders_at_end else now)
                    expenses += spent * now
                    row = time // np.uint64(12)
                    flows[row, 0] += weight * paid
                    flows[row, 1] += weight * claimed
                    flows[row, 3] += weight * surrendered
                    flows[row, 4] += weight * spent
                    if has_income:
                        drawn = present * income[first_income + income_gap * k]
                        annuities += drawn * now
                        flows[row, 5] += weight * drawn
                    if later >= np.uint64(12) * (row + np.uint64(1)) or month == end:
                        net = claims + surrenders + expenses + annuities - premiums
                        flows[row, 6] += weight * (net - booked)
                        booked = net

                    present *= (1 - dying) * (1 - leaving)
                    lived += alive * length if month <= term else 0.0
                    alive *= 1 - dying
                    k += np.uint64(1)
            matured = present * maturity[_place(paths.maturity.shape, i, s)[0]]
            maturities = matured * discounts[s, end - start]
            flows[(end - start - 1) // 12, 2] += weight * matured
            flows[(end - start - 1) // 12, 6] += weight * maturities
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
