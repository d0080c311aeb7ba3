"""Buhlmann and Straub's credibility, on arrays with a row a segment and a column a year."""

import numpy as np

from lapsekit.toolkit import Floats


def blend(rate: Floats, weight: Floats) -> tuple[Floats, Floats, Floats, float]:
    """Each segment's blended rate, its variance and its credibility, and the collective rate."""
    size, total = weight.sum(axis=1), weight.sum()
    own = (weight * rate).sum(axis=1) / size
    overall = size @ own / total
    within = (weight * (rate - own[:, None]) ** 2).sum() / ((weight > 0).sum() - len(size))
    spread = size @ (own - overall) ** 2 - (len(size) - 1) * within
    if len(size) < 2 or spread <= 0:
        return 0 * own + overall, 0 * own + within / total, 0 * own, overall
    between = spread / (total - size @ size / total)
    z = size / (size + within / between)
    collective = z @ own / z.sum()
    variance = between * (1 - z) * (1 + (1 - z) / z.sum())
    return z * own + (1 - z) * collective, np.maximum(variance, 0), z, collective
