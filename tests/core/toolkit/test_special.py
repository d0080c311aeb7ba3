import math

import numpy as np
import pytest

from lapsekit.toolkit import log_rising_ratio


@pytest.mark.parametrize("r", [0.01, 1, 49.9, 50.1, 1e3, 3e6, 1e11])
def test_the_rising_ratio_is_the_sum_of_its_factors_logs(r):
    counts = [0, 1, 3, 400, 40_000]
    exact = [math.fsum(math.log1p(j / r) for j in range(count)) for count in counts]
    assert log_rising_ratio(r, np.array(counts)) == pytest.approx(exact, rel=1e-12, abs=1e-11)
