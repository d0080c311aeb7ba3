"""`copycat`: the herd model as a lapsekit model."""

import numpy as np
from pydantic import Field

from lapsekit import (
    Experience,
    Finding,
    FittedModel,
    Forecast,
    InputError,
    Lattice,
    Model,
    Parameter,
    Period,
    Scenario,
    Unsupported,
)
from lapsekit.plugins.copycat.estimation import History, estimate
from lapsekit.plugins.copycat.law import MAX_PATHS, Dependence, compound
from lapsekit.toolkit import (
    Book,
    ExpectedRate,
    ForceTable,
    expected_path,
    other_exits,
)

_MIN_PERIODS = 4
_LIMITS = (
    "The forecast takes the parameters as known, and holds no drift in the level.",
    "A crisis has probability p in each period, and always the same size.",
)
_DEPENDENCE = {
    "independent": "The consensus is drawn afresh in each {}.",
    "persistent": "A consensus to lapse, once there, holds in every {} of the horizon.",
}


class FittedCopycat(FittedModel):
    p0: float
    dependence: Dependence
    scale: float
    """`p` is this times the rate that `lapse` gives the cohort in a period."""
    lapse: ForceTable
    other: ForceTable
    book: Book | None

    def project(self, scenario: Scenario) -> Forecast:
        book = self.book if scenario.portfolio is None else Book.of(scenario.portfolio)
        expected, other, policies = expected_path(
            book, self.lapse, self.other, self.period, scenario
        )
        p = np.minimum(self.scale * expected, 1)
        mixture = compound(p, np.full(len(p), self.p0), other, self.dependence)
        merged = Finding(
            "paths_merged",
            None,
            f"The horizon has over {MAX_PATHS:,} paths of the consensus, so close ones are merged. "
            f"The mean is exact, and each merge moves an outcome by at most 1/{MAX_PATHS - 1}.",
            "note",
        )
        return Forecast(
            self.period,
            mixture.rates,
            Lattice.binomial_mixture(policies, mixture.probabilities, mixture.weights),
            ("process", "common_shock") if self.p0 > 0 else ("process",),
            mixture.in_force,
            policies,
            findings=(merged,) if mixture.merged else (),
        )


class Copycat(Model):
    """Herd behaviour: each policyholder copies a consensus with probability p0.

    The consensus, like a lone decision, is to lapse with probability p. The correlation between
    two decisions is p0 squared. After Loisel and Milhaud (2011).
    """

    name = "copycat"
    fitted = FittedCopycat

    p: float | None = Field(default=None, ge=0, le=1)
    """The probability of lapse in one period. By default it is fitted."""
    p0: float | None = Field(default=None, ge=0, le=1)
    """The probability of copying the consensus. By default it is fitted."""
    period: Period | None = None
    """The period of one decision: by default the data's, or a year where `p` is given."""
    dependence: Dependence = "independent"
    """Whether each period draws its own consensus (`independent`) or one lasts (`persistent`)."""
    around_expected: bool = True
    """Fit p around a rate that follows policy year and drift, rather than as one constant."""
    min_exposure: float = Field(default=50, ge=0)
    """Periods with fewer policies exposed take no part in the fit."""

    def given(self) -> FittedCopycat:
        if self.p is None or self.p0 is None:
            raise InputError("Without data, copycat needs both --set p=... and --set p0=...")
        period = self.period or Period.YEAR
        return FittedCopycat(
            period=period,
            parameters={"p": Parameter(estimate=self.p), "p0": Parameter(estimate=self.p0)},
            assumptions=(f"p and p0 are given, for one {period}.", self._dependence(period)),
            limits=_LIMITS,
            p0=self.p0,
            dependence=self.dependence,
            scale=1.0,
            lapse=ForceTable.flat(self.p, period),
            other=ForceTable(force=[0.0]),
            book=None,
        )

    def _dependence(self, period: Period) -> str:
        return _DEPENDENCE[self.dependence].format(period)

    def fit(self, experience: Experience) -> FittedCopycat:
        period = self.period or (experience.period if self.p is None else Period.YEAR)
        if self.p in (0, 1) or self.p0 == 1:
            raise InputError("To fit copycat, keep p above 0, and both p and p0 below 1.")
        expected = ExpectedRate.of(experience, period)
        table, rows = expected.table, expected.history
        findings = []
        if small := int((rows["exposure"] < self.min_exposure).sum()):
            message = f"Periods left out for an exposure under {self.min_exposure:g}: {small}."
            findings.append(Finding("small_periods", None, message, "note"))
            rows = rows[rows["exposure"] >= self.min_exposure]
        if len(rows) < _MIN_PERIODS or not rows["lapses"].any():
            raise Unsupported(
                f"It needs lapses over {_MIN_PERIODS} {period}s with {self.min_exposure:g} "
                f"policies or more, and the data has {len(rows)} such {period}s."
            )
        follows = self.around_expected and self.p is None
        if not follows:
            flat = self.p or min(rows["lapses"].sum() / rows["exposure"].sum(), 1 - 1e-9)
            table, rows = ForceTable.flat(flat, period), rows.assign(expected=flat)
        history = History(*(rows[c].to_numpy() for c in ("exposure", "lapses", "expected")))
        found = estimate(history, self.p0, fit_scale=self.p is None)

        if found.p0_interval and found.p0_interval[0] == 0:
            message = (
                f"The data shows no crisis, so p0 could be up to {found.p0_interval[1]:.2f}. "
                "The fitted tail says little about herds: set p0 to see what one would do."
            )
            findings.append(Finding("p0_not_identified", None, message))
        latest = float(history.expected[-1])
        return FittedCopycat(
            period=period,
            parameters={
                "p": Parameter(
                    estimate=min(found.scale * latest, 1),
                    se=None if follows or not found.scale_se else found.scale_se * latest,
                ),
                "p0": Parameter(estimate=found.p0, interval=found.p0_interval),
            },
            diagnostics={"periods": len(rows), "log_likelihood": found.log_likelihood},
            assumptions=(
                f"p follows the policy year and the latest level. The last {period}'s is shown."
                if follows
                else f"p is the same in every {period}.",
                f"All policies in a {period} share the cohort's average p.",
                self._dependence(period),
            ),
            limits=_LIMITS,
            findings=tuple(findings),
            p0=found.p0,
            dependence=self.dependence,
            scale=found.scale,
            lapse=table,
            other=other_exits(experience),
            book=Book.of(experience.in_force()),
        )
