"""Figures from outside that the competing-risks models must give."""

import numpy as np
import pandas as pd

from lapsekit import Experience, ReferenceCase, read
from lapsekit.plugins.competing_risks.fine_gray import FineGray
from lapsekit.toolkit import Floats


def tied_policies() -> Experience:
    """Sixty constructed policies on eleven durations."""
    i = np.arange(1, 61)
    status = np.array([1, 0, 2, 1, 1, 0, 2])[(i * i + i // 5) % 7]
    census = {
        "issue_date": "2000-01-01",
        "duration": i * 7 % 11 + 1,
        "status": np.array(["in_force", "lapse", "death"])[status],
        "a": i * 3 % 5 - 2,
        "b": 1 * (i % 3 == 0),
    }
    return read(pd.DataFrame(census), duration_unit="years")


def _fine_gray() -> Floats:
    return FineGray().fit(tied_policies()).parameter_table()[["estimate", "se"]].to_numpy()


CASES = [
    ReferenceCase(
        "fine_gray_as_cmprsk",
        "fine_gray",
        "R cmprsk 2.2-11, crr(time, status, cbind(a, b), gtol = 1e-12)",
        _fine_gray,
        [[-0.228762673801, 0.152857344622], [0.270971322445, 0.406980370992]],
        1e-9,
        "Both are the same estimator, iterated to 1e-9 or better.",
    )
]
