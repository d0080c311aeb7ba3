"""The level beneath a self-exciting process.

Such a process makes counts vary more than chance among independent policies would, and in waves. So
the level beneath it has no noise and no waves of its own, and takes each count as that much less
informative. The process is then fitted on what that level did not foresee.
"""

from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from lapsekit.toolkit import Filtered

#: The variance of a period's count may be any of these multiples of its mean.
_DISPERSIONS = 3.0 ** np.arange(8)


def lasting_level(full: Filtered) -> Filtered:
    """The level without its brief moves, at the dispersion of counts that fits best."""
    prior = full.prior_without("noise", "wave")
    tried = [replace(full.ratios, due=full.ratios.due / each) for each in _DISPERSIONS]
    evidence = [
        logsumexp(ratios.filtered(prior)[1].evidence.sum(axis=0), b=prior[prior > 0])
        for ratios in tried
    ]
    return Filtered.of(tried[int(np.argmax(evidence))], prior)
