"""The loops that numba compiles. They are imported on first use.

They assign one number at a time. Assigning to a slice takes seconds to compile, on a first run.
"""

import math
from typing import Any

import numpy as np

from lapsekit.toolkit import Floats, Ints, compiled


@compiled
def riccati(
    z: Floats, v: Floats, beta: float, jump: float, step: float, steps: int
) -> tuple[Floats, Floats]:
    """`B' = 1 - beta B - z / (1 + jump B)` from `B(0) = v`, and its integral, by Runge and Kutta."""
    b = np.empty((steps + 1, len(z)), np.complex128)
    area = np.zeros(len(z), np.complex128)
    for k in range(len(z)):
        b[0, k] = v[k]
    for i in range(steps):
        for k in range(len(z)):
            at, slope, total = b[i, k], 0j, 0j
            for stage in range(4):
                weight = 1.0 if stage % 3 == 0 else 2.0
                point = at + slope * (step if stage == 3 else step / 2)
                under = 1 + jump * point
                slope = (
                    1
                    - beta * point
                    - z[k] * under.conjugate() * (1 / (under.real**2 + under.imag**2))
                )
                total += weight * slope
                area[k] += weight * step / 6 * point
            b[i + 1, k] = at + step / 6 * total
    return b, area


@compiled
def renewal(jump: Floats, near: Floats, far: Floats, waiting: Floats) -> Floats:
    """`jump V` on the grid, where `V(t) = waiting(t) + integral of g(s) (jump V)(t - s)`.

    Within the j-th step of s, `near[j]` and `far[j]` weigh its two ends.
    """
    found = np.empty_like(jump)
    for k in range(jump.shape[1]):
        found[0, k] = jump[0, k]
    parts = found.view(np.float64)
    total = np.empty(jump.shape[1], np.complex128)
    sums = total.view(np.float64)
    for i in range(1, len(jump)):
        total[:] = waiting[i]
        for j in range(min(i, len(far))):
            weight = far[j] + (near[j + 1] if j + 1 < min(i, len(far)) else 0.0)
            for k in range(len(sums)):
                sums[k] += weight * parts[i - j - 1, k]
        for k in range(len(total)):
            found[i, k] = jump[i, k] * total[k] / (1 - near[0] * jump[i, k])
    return found


@compiled
def thin(
    ends: Floats,
    base: Floats,
    start: float,
    beta: float,
    jump: float,
    hits: Floats,
    sizes: Floats,
    times: Floats,
    most: int,
    rng: Any,
) -> Ints:
    """Lapses up to each of `ends`, a row for each row of `hits`, by Ogata's exact thinning.

    The intensity is `base` plus an excess that begins at `start`. `times` takes as many lapse
    times as it has room for. A path stops at `most` lapses.
    """
    counts, written = np.zeros((len(hits), len(ends)), np.int64), 0
    for path in range(len(hits)):
        now, excess, hit, total = 0.0, start, 0, 0
        for k in range(len(ends)):
            level, before = base[k], total
            while now < ends[k] and total < most:
                stop = min(ends[k], hits[path, hit])
                while total < most:
                    bound = level + max(excess, 0.0)
                    wait = rng.standard_exponential() / bound
                    if not now + wait < stop:
                        break
                    now, excess = now + wait, excess * np.exp(-beta * wait)
                    if rng.random() * bound < level + excess:
                        excess = excess + jump * rng.standard_exponential()
                        total = total + 1
                        if written < len(times):
                            times[written], written = now, written + 1
                now, excess = stop, excess * np.exp(-beta * (stop - now))
                if hits[path, hit] <= now:
                    excess = excess + sizes[hit] * rng.standard_exponential()
                    hit = hit + 1
            counts[path, k] = total - before
    return counts


@compiled
def families(
    horizon: float,
    base: float,
    start: float,
    beta: float,
    jump: float,
    hits: Floats,
    size: float,
    most: int,
    rng: Any,
) -> Ints:
    """Lapses up to the horizon for each row of `hits`, by who caused whom (Hawkes and Oakes).

    A jump of the intensity by Y causes a Poisson number of lapses with mean `Y / beta`, each after an
    exponential delay with rate `beta`. Where Y is exponential, as after a lapse, that number is
    geometric. The arguments are those of `thin`, but `start` must not be negative.
    """
    counts, delay = np.zeros(len(hits), np.int64), 1 / beta
    geometric = 1 / np.log1p(beta / jump)  # times an exponential draw, rounded down
    for path in range(len(hits)):
        # A stack of causes: when each was, and how many of the lapses that it causes are yet to draw.
        times, left = [0.0], [rng.poisson(start * delay)]
        for hit in hits[path]:
            if hit < horizon:
                times.append(hit)
                left.append(rng.poisson(size * rng.standard_exponential() * delay))
        total = rng.poisson(base * horizon)  # those that nothing caused
        for _ in range(total):
            times.append(horizon * rng.random())
            left.append(int(geometric * rng.standard_exponential()))
        top = -1
        for cause in range(len(times)):  # keep those that cause any
            times[top + 1], left[top + 1] = times[cause], left[cause]
            top += left[cause] > 0
        # Conditions count as 0 or 1 here, since a branch that goes by chance would double the time.
        while top >= 0 and total < most:
            time = times[top] + delay * rng.standard_exponential()
            total += time < horizon
            caused = (time < horizon) * int(geometric * rng.standard_exponential())
            left[top] -= 1
            top += left[top] > 0  # the new lapse goes above its cause, or in place of a spent one
            if top == len(times):
                times.append(0.0)
                left.append(0)
            times[top], left[top] = time, caused
            top -= caused == 0
        counts[path] = total
    return counts


@compiled
def _product(left: Floats, right: Floats, out: Floats) -> None:
    """Of two lower triangular matrices."""
    for row in range(len(left)):
        for column in range(row + 1):
            total = 0.0
            for k in range(column, row + 1):
                total += left[row, k] * right[k, column]
            out[row, column] = total


@compiled
def flow(beta: float, jump: float, spans: Floats) -> Floats:
    """For each span, the five moments of `kalman`: from a unit baseline, and from a unit excess.

    They are columns of a matrix exponential, which is taken by scaling and squaring.
    """
    kappa = beta - jump
    rates = (
        (0.0, 0.0, 0.0, 0.0, 0.0, 0.0),
        (jump, -kappa, 0.0, 0.0, 0.0, 0.0),
        (1.0, 1.0, 0.0, 0.0, 0.0, 0.0),
        (2 * jump**2, 2 * jump**2, 0.0, -2 * kappa, 0.0, 0.0),
        (jump, jump, 0.0, 1.0, -kappa, 0.0),
        (1.0, 1.0, 0.0, 0.0, 2.0, 0.0),
    )
    halvings = int(np.log2(1 + 16 * abs(kappa))) + 1
    terms, factor = np.zeros((12, 6, 6)), np.zeros((6, 6))  # of Taylor's series
    for row in range(6):
        terms[0, row, row] = 1.0
    for order in range(1, 12):
        for row in range(6):
            for column in range(row + 1):
                factor[row, column] = rates[row][column] / (order * 2.0**halvings)
        _product(terms[order - 1], factor, terms[order])
    found, total, square = np.empty((len(spans), 5, 2)), np.zeros((6, 6)), np.zeros((6, 6))
    for position, span in enumerate(spans):
        for row in range(6):
            for column in range(row + 1):
                total[row, column] = 0.0
                for order in range(11, -1, -1):
                    total[row, column] = total[row, column] * span + terms[order, row, column]
        for _ in range(halvings):
            _product(total, total, square)
            total, square = square, total
        for moment in range(5):
            for column in range(2):
                found[position, moment, column] = total[moment + 1, column]
    return found


@compiled
def moments(
    lapses: Floats,
    baseline: Floats,
    unforeseen: Floats,
    hits: Floats,
    outside: Floats,
    beta: float,
    jump: float,
) -> tuple[Floats, Floats, float]:
    """What `kalman` gives, from each period's baseline and each hit's time and mean jump."""
    spans = np.empty(len(hits) + 1)
    spans[0] = 1.0
    for hit in range(len(hits)):
        spans[hit + 1] = 1 - hits[hit] % 1
    flows = flow(beta, float(jump), spans)
    added, carried, wave = np.empty((len(lapses), 5)), np.empty(5), np.empty(5)
    for period in range(len(lapses)):
        for moment in range(5):
            added[period, moment] = baseline[period] * flows[0, moment, 0] + 1e-12
        added[period, 4] += unforeseen[period]
    under_way = baseline[0] * jump / max(beta - jump, 0.05 * beta)  # the excess at the start
    for moment in range(5):
        carried[moment] = flows[0, moment, 1]
        added[0, moment] += under_way * carried[moment]
    for hit in range(len(hits)):
        for moment in range(5):
            wave[moment] = outside[hit] * flows[hit + 1, moment, 1]
        wave[2] += wave[0] ** 2
        wave[3] += wave[0] * wave[1]
        wave[4] += wave[1] ** 2
        for moment in range(5):
            added[int(hits[hit]), moment] += wave[moment]
    return kalman(lapses, added, carried)


@compiled
def _stirling(x: float) -> float:
    return (1 / 12 - (1 / 360 - 1 / (1260 * x**2)) / x**2) / x


@compiled
def log_likelihoods(lapses: Floats, mean: Floats, variance: Floats) -> Floats:
    """Of each count, as negative binomial. Near the Poisson limit only Stirling's series keeps the digits."""
    found = np.empty(len(lapses))
    for t, count in enumerate(lapses):
        extra = max(variance[t] / mean[t] - 1, 1e-7)
        r = mean[t] / extra
        if r > 50:
            ways = (
                (r + count - 0.5) * np.log1p(count / r)
                - count
                + _stirling(r + count)
                - _stirling(r)
            )
        else:
            ways = math.lgamma(r + count) - math.lgamma(r) - count * np.log(r)
        ways -= math.lgamma(count + 1)
        found[t] = ways + count * np.log(mean[t]) - (r + count) * np.log1p(extra)
    return found


@compiled
def kalman(counts: Floats, added: Floats, carried: Floats) -> tuple[Floats, Floats, float]:
    """Each count's mean and variance given those before, and the last excess intensity.

    A row of `added` is what the baseline and the hits give a period, and `carried` what a unit of
    excess gives: the mean excess and count, then the variance of each with their covariance between.
    """
    mean = np.empty(len(counts))
    variance = np.empty(len(counts))
    excess = 0.0
    doubt = 0.0
    for t in range(len(counts)):
        mean[t] = added[t, 1] + excess * carried[1]
        variance[t] = added[t, 4] + excess * carried[4] + doubt * carried[1] ** 2
        cross = added[t, 3] + excess * carried[3] + doubt * carried[0] * carried[1]
        doubt = added[t, 2] + excess * carried[2] + doubt * carried[0] ** 2 - cross**2 / variance[t]
        excess = added[t, 0] + excess * carried[0] + cross / variance[t] * (counts[t] - mean[t])
        excess, doubt = max(excess, 0.0), max(doubt, 0.0)
    return mean, variance, excess
