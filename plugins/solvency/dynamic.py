"""Lapse rates that respond to the market: the French curves, VM-21 and VM-22. Rates are yearly."""

import numpy as np

from lapsekit.toolkit import Bools, Floats

#: alpha, beta, gamma, delta, RCmin and RCmax of the French supervisor's curves (ONC 2013).
CURVES: dict[str, tuple[float, ...]] = {
    "upper": (-0.04, 0.0, 0.01, 0.04, -0.04, 0.4),
    "lower": (-0.06, -0.02, 0.01, 0.02, -0.06, 0.2),
}


def extra_rate(curve: tuple[float, ...], gap: Floats | float) -> Floats:
    """The yearly rate added at a gap of credited less expected rate."""
    return np.asarray(np.interp(gap, curve[:4], [curve[5], 0, 0, curve[4]]))


def french(base: Floats, gap: Floats, curves: list[tuple[float, ...]]) -> Floats:
    """The structural rate plus the mean of the curves' extra rates, within 0 and 1.

    Examples
    --------
    >>> french(np.array(0.05), np.array(-0.02), [CURVES["upper"]])
    array(0.25)
    """
    knots = np.unique([curve[:4] for curve in curves])
    mean = np.mean([extra_rate(curve, knots) for curve in curves], axis=0)
    return np.asarray(np.clip(base + np.interp(gap, knots, mean), 0, 1))


def vm21(base: Floats, moneyness: Floats) -> Floats:
    """base x min(1, max(0.5, 1 - 1.25 (GV / AV - 1.1))), from the NAIC Valuation Manual."""
    return np.asarray(base * np.clip(1 - 1.25 * (moneyness - 1.1), 0.5, 1))


def vm22(
    base: Floats, gap: Floats, guaranteed_rate: Floats, charge: Floats, is_adjusted: Bools
) -> Floats:
    """base x GMIR factor + rate factor x MVA factor, within 0.5% and 90% (NAIC draft, June 2024).

    The factor for a living benefit that is in the money is 1, since no product here has one.

    Parameters
    ----------
    gap : The credited rate less the market rate.
    charge : The surrender charge, as a share of the fund.
    is_adjusted : Where a market value adjustment applies, which takes away the gain from leaving.
    """
    gmir_factor = np.select([guaranteed_rate <= 0.01, guaranteed_rate <= 0.025], [1.25, 1.0], 0.7)
    # The formula is in percentage points. A market rate up to half a point higher moves nobody.
    points_behind = -100 * gap - np.clip(-100 * gap, 0, 0.5)
    size = np.abs(points_behind)
    market_factor = 1.25 * points_behind * size * np.where(charge > 0, 1.0, np.sqrt(size)) / 100
    rate_factor = market_factor * (np.maximum(1 - 5 * charge, 0) * ~is_adjusted)
    return np.asarray(np.clip(base * gmir_factor + rate_factor, 0.005, 0.9))
