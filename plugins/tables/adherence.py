"""The usual tests of a graduation: whether actual lapses scatter around the table as chance would."""

from typing import Any

import numpy as np
from scipy.special import bdtr, chdtrc, comb

from lapsekit.toolkit import Floats

#: A cell that expects fewer lapses than this is too far from normal to be tested.
_FEWEST_EXPECTED = 5


def adherence(actual: Floats, expected: Floats, parameters: float) -> list[dict[str, Any]]:
    """A row a test. The arrays have a row a segment and a column a policy year.

    Chi-square finds deviations that are too large, signs a table that is too high or too low, and
    runs deviations of one sign that stand together, as they do when a table is too smooth.
    """
    is_tested = expected >= _FEWEST_EXPECTED
    deviations = ((actual - expected) / np.sqrt(np.maximum(expected, _FEWEST_EXPECTED)))[is_tested]
    if (cells := len(deviations)) < 3:
        return []
    statistic, freedom = (
        float(deviations @ deviations),
        cells - parameters * cells / (expected > 0).sum(),
    )
    above = deviations > 0
    positive, groups = int(above.sum()), int((above & ~np.r_[False, above[:-1]]).sum())
    tests = [
        (
            "chi-square",
            statistic,
            f"{freedom:.1f} degrees of freedom",
            chdtrc(freedom, statistic) if freedom >= 1 else None,
        ),
        (
            "signs",
            positive,
            f"positive of {cells}",
            min(2 * bdtr(min(positive, cells - positive), cells, 0.5), 1),
        ),
        (
            "runs",
            groups,
            "groups of positive deviations",
            chance_of_so_few_groups(groups, positive, cells - positive),
        ),
    ]
    return [
        {"test": test, "statistic": value, "of": of, "p_value": None if p is None else float(p)}
        for test, value, of, p in tests
    ]


def chance_of_so_few_groups(groups: int, positive: int, negative: int) -> float:
    """Stevens's test: the chance that a random order puts the positive signs in so few groups."""
    ways = sum(
        comb(positive - 1, k - 1, exact=True) * comb(negative + 1, k, exact=True)
        for k in range(1, groups + 1)
    )
    return float(ways / comb(positive + negative, positive, exact=True)) if positive else 1.0
