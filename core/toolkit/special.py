"""Special functions, where scipy's lose too many digits."""

import numpy as np

from lapsekit.basics.arrays import Floats


def log_rising_ratio(r: Floats | float, count: Floats) -> Floats:
    """The log of Gamma(r + count) / (Gamma(r) r^count), a factor of the negative binomial.

    Near the Poisson limit r is huge, and a difference of log-gammas loses the digits that a
    numerical gradient needs. Stirling's series keeps them.
    """
    from scipy.special import gammaln

    ends = np.array(np.broadcast_arrays(r + count, r))
    series = (1 / 12 - (1 / 360 - 1 / (1260 * ends**2)) / ends**2) / ends
    large = (r + count - 0.5) * np.log1p(count / r) - count + series[0] - series[1]
    small = gammaln(r + count) - gammaln(r) - count * np.log(r)
    return np.asarray(np.where(r > 50, large, small))
