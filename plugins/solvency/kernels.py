"""The cash-flow loop, which numba compiles. It is imported on first use."""

import numpy as np

from lapsekit.toolkit import Floats, Ints, compiled

TERM, SAVINGS = 0, 3


@compiled
def _factors(q: Floats, age: int, end: int, paying: int, rate: float, out: Floats) -> None:
    """At each anniversary: the value of a benefit of 1 at death or maturity, and of premiums of 1.

    The other two columns are the share of a yearly premium then due, and the months to the next
    anniversary or the `end`. Like `paying`, that is a month of duration.
    """
    years = -(-end // 12)
    out[years, 0], out[years, 1] = 1.0, 0.0
    for year in range(years - 1, -1, -1):
        dying, growth = q[min(year, len(q) - 1), age + year], 1 + rate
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
def project(
    terms: Ints,
    amounts: Floats,
    yearly_q: Floats,
    q: Floats,
    lapse: Floats,
    discount: Floats,
    prices: Floats,
    charges: Floats,
    costs: Floats,
    switches: Ints,
    next_year: Floats,
) -> tuple[Floats, Floats]:
    """Each policy's present values, and the portfolio's cash flows by year. See `projection`."""
    step = switches[0]
    lapse_first = switches[1]
    claims_at_end = switches[2]
    paid_up = switches[3]
    values = np.zeros((len(terms), 7))
    flows = np.zeros((len(discount) // 12 + 1, 5))
    factors = np.zeros((len(discount) // 12 + 2, 4))
    for i in range(len(terms)):
        product, segment, age, end, start, paying = terms[i]
        benefit, premium, fund, rate, expense, count, stated = amounts[i]
        net = 0.0
        cash = fund
        reserved = product != TERM and product != SAVINGS
        if reserved:
            _factors(yearly_q[segment], age, end, paying, rate, factors)
            net = factors[0, 0] / factors[0, 1] if paying else 0.0
            cash = benefit * _reserve(factors, net, start, step == 12)
        values[i, 6] = cash * (1 - charges[start // 12])
        # A stated value below the projected one is a lasting share of it. An excess runs off.
        scale, excess = 1.0, 0.0
        if stated < values[i, 6]:
            scale, values[i, 6] = stated / values[i, 6], stated
        elif stated > values[i, 6]:
            excess, values[i, 6] = (stated - values[i, 6]) / (end - start), stated
        if paid_up and reserved and start < paying:
            benefit = values[i, 6] / _reserve(factors, 0.0, start, False)
            net, paying, excess = 0.0, 0, 0.0
        month = start
        present = 1.0
        alive = 1.0
        growth = (1 + rate) ** (step / 12)
        instalment, monthly = premium / 12, expense / 12
        replaced, acquisition = next_year[i], costs[0]
        premiums = claims = surrenders = expenses = lived = 0.0
        for year in range(start // 12, -(-end // 12)):
            per_step = q[segment, min(year, q.shape[1] - 1), age + year]
            kept = scale * (1 - charges[year])
            commission = costs[1] if year == 0 else costs[2]
            year_end = min(12 * year + 12, end)
            while month < year_end:
                time = np.uint64(month - start)  # an unsigned index needs no check for its sign
                length = 1 if step == 1 else year_end - month
                later = time + np.uint64(length)
                dying, leaving = per_step, lapse[np.uint64(segment), np.uint64(month)]
                if length < step:
                    dying = 1 - (1 - dying) ** (length / step)
                if replaced >= 0 and time < 12:
                    within = min(length, start + 12 - month)
                    usual = (1 - leaving) ** (1 - within / length)
                    leaving = 1 - (1 - replaced) ** (within / 12) * usual
                paid = 0.0
                if month < paying and (step == 1 or month == 12 * year):
                    paid = present * instalment * min(paying - month, step)
                spent = present * (
                    monthly * length * prices[time] + (acquisition if month == 0 else 0.0)
                )
                spent += paid * commission
                deaths = present * (dying * (1 - leaving) if lapse_first else dying)
                lapses = present * (leaving if lapse_first else leaving * (1 - dying))
                month += length
                if reserved:
                    cash = benefit * _reserve(factors, net, month, step == 12)
                elif product == SAVINGS:
                    cash *= growth if length == step else (1 + rate) ** (length / 12)
                claimed, surrendered = (
                    deaths * max(benefit, cash),
                    lapses * (cash * kept + excess * (end - month)),
                )
                premiums += paid * discount[time]
                expenses += spent * discount[time]
                claims += claimed * discount[later if claims_at_end else time]
                surrenders += surrendered * discount[later]
                row = time // np.uint64(12)
                flows[row, 0] += count * paid
                flows[row, 1] += count * claimed
                flows[row, 3] += count * surrendered
                flows[row, 4] += count * spent
                present *= (1 - dying) * (1 - leaving)
                lived += alive * length
                alive *= 1 - dying
        flows[max(end - start - 1, 0) // 12, 2] += count * present * cash
        values[i, 0] = premiums
        values[i, 1] = claims
        values[i, 2] = present * cash * discount[end - start]
        values[i, 3] = surrenders
        values[i, 4] = expenses
        values[i, 5] = lived / 12
    return values, flows
