"""The exact law of contagion, and its simulator beside hawkesbook's."""

from dataclasses import replace

import numpy as np

from benchmarks.measure import Rows, faster, timed, under
from lapsekit import Sampled, VaR
from lapsekit.plugins.contagion import analysis

HORIZON, PATHS = 250, 50_000


def run() -> Rows:
    import hawkesbook

    hawkes = replace(analysis.PAPER, market=None)
    rows = [hawkes, *(analysis.varied(analysis.PAPER, *case) for case in analysis.TABLE_5)]
    slowest = max(timed(lambda row=row: analysis.measures(row))[0] for row in rows)
    yield under("The slowest row of Table 5, exactly", slowest, 1, "s")

    # hawkesbook starts at the baseline, and its jumps all have the mean size.
    process = replace(hawkes, lambda0=hawkes.lambda_c)
    theta = np.array([process.lambda_c, 1 / process.gamma, process.beta])
    peer, theirs = timed(
        lambda: [len(hawkesbook.exp_simulate_by_thinning(theta, HORIZON)) for _ in range(PATHS)]
    )
    own, ours = timed(lambda: analysis.simulate_counts(process, HORIZON, PATHS, seed=0))
    exact, law = timed(lambda: analysis.count_law(process, HORIZON))
    np.testing.assert_allclose(
        [np.mean(theirs), ours.mean()], law.mean, atol=5 * law.sd / PATHS**0.5
    )
    yield faster(
        "Simulating a million lapses, against hawkesbook",
        1e6 * own / ours.sum(),
        1e6 * peer / sum(theirs),
        3,
    )

    var = VaR()(law)
    density = (law.cdf(var + 5) - law.cdf(var - 5)) / 10
    needed = 0.995 * 0.005 / (density * 0.0025 * var) ** 2
    assert abs(VaR()(Sampled(ours)) / var - 1) < 5 * 0.0025 * np.sqrt(needed / PATHS)
    what = f"The exact VaR, against the {needed:,.0f} paths of hawkesbook for an error of 0.25%"
    yield faster(what, exact, peer * needed / PATHS, 100)
