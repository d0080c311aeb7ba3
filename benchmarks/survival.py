"""Fine-Gray beside comprisk, and binomial regression beside R's timereg."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd

import lapsekit
from benchmarks.measure import Row, Rows, alone, command, faster, public, timed, under
from lapsekit.plugins.competing_risks.partial_likelihood import Solution, solve
from lapsekit.plugins.competing_risks.risk_sets import Lives
from lapsekit.plugins.competing_risks.time_varying import TimeVarying

TIMEREG = """
suppressMessages(library(timereg)); d <- read.csv("rows.csv")
took <- system.time(fit <- comp.risk(Event(t, code) ~ p + const(f), d, cause = 1, times = 1:48 / 4,
  model = "prop", n.sim = 500, max.clust = NULL))
cat(took[["elapsed"]], format(c(fit$gamma, fit$cum[, 3]), digits = 10))
"""


def policies(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Synthetic: nine covariates, durations in whole days, and 0, 1 or 2 for in force, lapse or death."""
    rng = np.random.default_rng(0)
    x = rng.standard_normal((size, 9))
    scales = np.array([[10.0], [15], [60]])
    times = rng.exponential(scales, (3, size))
    times[1] *= np.exp(-x @ np.linspace(-0.3, 0.3, 9))
    return x, np.ceil(365 * times.min(axis=0)) / 365, times.argmin(axis=0)


def fit(x: np.ndarray, time: np.ndarray, status: np.ndarray) -> Solution:
    ones = np.ones(len(x))
    return solve(
        Lives(0 * ones, time, status == 1, status == 2, ones, ones), x, [*"abcdefghi"], np.zeros(9)
    )


def fine_gray(size: int) -> float:
    data = policies(size)
    return timed(lambda: fit(*data), 1 if size > 10**6 else 3)[0]


def run() -> Rows:
    from comprisk import FineGrayRegression

    x, time, status = policies(1_000_000)
    FineGrayRegression(robust_se=True).fit(x[:999], time=time[:999], event=status[:999])  # compiles
    peer, theirs = timed(
        lambda: FineGrayRegression(robust_se=True).fit(x, time=time, event=status), 1
    )
    own, ours = timed(lambda: fit(x, time, status))
    np.testing.assert_allclose(ours.maximum.estimate, theirs.coef_, atol=1e-5)
    np.testing.assert_allclose(np.sqrt(np.diag(ours.covariance)), theirs.se_, rtol=1e-3)
    yield faster(
        "Fine-Gray with standard errors on a million policies, against comprisk", own, peer, 10
    )
    yield under("Its peak memory", alone(fine_gray, 1_000_000)[1], 1, "GB")
    yield _against_timereg()


def _against_timereg() -> Row:
    what = "`time_varying` on the US portfolio, against timereg"
    if not shutil.which("Rscript"):
        return Row(what, "Not run: it needs R with timereg", "10 times", False)
    us = pd.read_csv(public("us_whole_life.csv"))
    cause = us["termination.cause"]
    rows = pd.DataFrame({"f": 1 * (us["gender"] == "Female"), "p": us["annual.premium"]})
    code = np.select([cause == "surrender", cause == "in-force"], [1, 0], 2)
    rows.assign(t=us["duration"] / 4, code=code).to_csv("rows.csv")
    Path("fit.R").write_text(TIMEREG)
    peer, *theirs = map(float, command("Rscript", "fit.R")[2].split())
    census = rows.assign(issue_date="1990-01-01", duration=us["duration"], status=cause)
    data = lapsekit.read(census, duration_unit="quarters")
    model = TimeVarying(
        formula="f + p", constant="f", times=list(np.arange(1, 49) / 4), resamples=500
    )
    own, fitted = timed(lambda: model.fit(data))
    ours = [fitted.parameters["f"].estimate, *fitted.curves["p"][0]]
    np.testing.assert_allclose(ours, theirs, atol=1e-3)
    return faster(what, own, peer, 10)
