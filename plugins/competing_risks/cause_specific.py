"""`cause_specific`: a Cox model for each cause of exit, fitted by lifelines."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from lapsekit import ConvergenceError, Experience, Finding, Model, Scenario
from lapsekit.plugins.competing_risks.baseline import Baseline, months_observed
from lapsekit.plugins.competing_risks.fitted import FittedSurvival
from lapsekit.plugins.competing_risks.partial_likelihood import Solution, solution_at, solve
from lapsekit.plugins.competing_risks.risk_sets import Lives
from lapsekit.plugins.competing_risks.sample import Sample, lives_of
from lapsekit.plugins.competing_risks.simulation import invert, months_ahead
from lapsekit.toolkit import (
    Array,
    Book,
    Cohort,
    Floats,
    Formula,
    estimates,
    multipliers,
    with_exits,
)

#: A competing cause gets covariates if it has this many exits for each.
_EXITS_A_TERM = 10


class FittedCauseSpecific(FittedSurvival):
    coefficients: Array
    """A column for each cause in `baselines`, lapse first."""
    covariance: Array
    baselines: dict[str, Baseline]

    def _scores(self, x: Floats, duration: Floats) -> Floats:
        return x @ self.coefficients.reshape(-1, len(self.baselines))

    def _covariance(self) -> Floats:
        size = len(self.centre)
        variance = self.baselines["lapse"].variance
        return np.asarray(block_diag(self.covariance.reshape(size, size), np.diag(variance)))

    def _hazards(self, scores: Floats, times: Floats) -> list[Floats]:
        baselines = self.baselines.values()
        return [np.exp(scores[:, [k]]) * b.cumulative(times) for k, b in enumerate(baselines)]

    def _forces(
        self, book: Book, times: Floats, delta: Floats, scenario: Scenario | None
    ) -> tuple[Floats, Floats]:
        (slope, monthly) = np.split(delta, [len(self.centre)])
        own = self.baselines["lapse"]
        hazard = (own.hazard + monthly) * np.exp(-own.mean_x @ slope)
        lapse = np.exp(book.scores[:, :1] + (book.x @ slope)[:, None]) * own.cumulative(
            times, hazard
        )
        other = sum(self._hazards(book.scores, times)[1:], 0 * lapse)
        return np.maximum(np.diff(lapse), 0), np.maximum(np.diff(other), 0)

    def incidence(self, profiles: pd.DataFrame, years: Floats, cause: str = "lapse") -> Floats:
        """Equation 2, for `lapse`, `death` or `other`. With survival they add up to 1."""
        if cause == "competing":
            return super().incidence(profiles, years, cause)
        grid = np.arange(int(12 * np.max(years)) + 2) / 12
        hazards = self._hazards(self._columns(profiles.assign(duration=0.0))[1], grid)
        forces = dict(zip(self.baselines, map(np.diff, hazards), strict=True))
        own = forces.pop(cause, 0 * forces.get("lapse", np.diff(hazards[0])))
        flows = Cohort(np.ones(len(own)), own, sum(forces.values(), 0 * own)).lapses
        return np.array([np.interp(years, grid, np.cumsum(np.r_[0, row])) for row in flows])

    def simulate(self, like: Experience, seed: int) -> Experience:
        census = like.including(self.design.variables).census()
        rng = np.random.default_rng(seed)
        times = months_ahead(census)
        exits = np.array(
            [invert(h, times, rng) for h in self._hazards(self._columns(census)[1], times)]
        )
        return with_exits(like, exits.min(axis=0), exits.argmin(axis=0) == 0)


class CauseSpecific(Model):
    """A Cox model for each cause of exit, combined into incidences that add up.

    After Milhaud and Dutang (2018), equations 1 and 2.
    """

    name = "cause_specific"
    fitted = FittedCauseSpecific
    needs = ("census",)

    formula: str | None = None
    """The covariates, such as `gender + log(premium)`. By default every usable one."""
    by_month: bool = True
    """Fit the coefficients on durations in whole months, which is many times faster."""

    def fit(self, experience: Experience) -> FittedCauseSpecific:
        experience.require(self.needs)
        sample = Sample.of(experience, Formula.of(self.formula, experience))
        months = months_observed(sample.lives)
        findings = list(sample.findings)
        solutions = {"lapse": self._cox(sample, "lapse")}
        for cause in ("death", "other"):
            exits = int((sample.census["status"] == cause).sum())
            if exits:
                solutions[cause], doubts = self._competing(sample, cause, exits)
                findings += doubts
        lapse = solutions["lapse"]
        baselines = {cause: Baseline.of(solution, months) for cause, solution in solutions.items()}
        parameters = estimates(sample.names, lapse.maximum.estimate, lapse.covariance)
        others = [
            {"cause": cause, "term": term, "estimate": p.estimate, "se": p.se}
            for cause, found in solutions.items()
            if cause != "lapse" and found.covariance.any()
            for term, p in estimates(sample.names, found.maximum.estimate, found.covariance).items()
        ]
        fitted = FittedCauseSpecific(
            period=experience.period,
            parameters=parameters,
            diagnostics={f"{cause}_exits": s.events.sum() for cause, s in solutions.items()},
            tables={"multipliers": multipliers(parameters), "other causes": others},
            assumptions=(
                "Covariates multiply each cause's hazard equally at every duration.",
                f"Beyond {months} months, the lapse baseline is the mean of its last "
                f"{baselines['lapse'].tail}.",
                f"The causes of exit are those seen: {', '.join(solutions)}.",
            ),
            limits=(
                "It has no calendar time, so it lags a drifting rate.",
                "Policies are independent, so the tail of a large portfolio is thin.",
            ),
            findings=tuple(findings),
            design=sample.design,
            centre=lapse.centre,
            months=months,
            coefficients=np.column_stack([s.maximum.estimate for s in solutions.values()]),
            covariance=lapse.covariance,
            baselines=baselines,
            book=Book.empty(),
        )
        return fitted.model_copy(update={"book": fitted.grouped(experience.in_force())})

    def _competing(self, sample: Sample, cause: str, exits: int) -> tuple[Solution, list[Finding]]:
        why = f"There are only {exits} of them."
        if exits >= _EXITS_A_TERM * len(sample.names):
            try:
                return self._cox(sample, cause), []
            except ConvergenceError as error:
                why = str(error).partition(". That")[0] + "."
        size = len(sample.names)
        plain = solution_at(_alone(sample, cause), sample.x, np.zeros(size), np.zeros((size, size)))
        message = f"Exits by '{cause}' are modelled without covariates. {why}"
        return plain, [Finding("cause_without_covariates", None, message, "note")]

    def _cox(self, sample: Sample, cause: str) -> Solution:
        """Breslow's fit names a term that has no maximum, and starts lifelines at Efron's."""
        lives, x = _alone(sample, cause), sample.x
        start = solve(lives, x, sample.names, sample.penalty, sandwich=False)
        if not x.shape[1] or sample.penalty.any():  # lifelines has no prior for a single term
            return start
        from lifelines import CoxPHFitter, exceptions

        rows = (
            pd.DataFrame(x)
            .add_prefix("x")
            .assign(time=lives.time, event=lives.event, entry=lives.entry)
        )
        if self.by_month:
            rows["time"] = np.ceil(12 * lives.time - 1e-10)
            rows["entry"] = np.floor(12 * lives.entry)
        if not lives.enters_late:
            del rows["entry"]
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings(
                    "ignore", "(?s).*low variance"
                )  # ruled out by the first fit
                warnings.filterwarnings("error", "(?s).*failed to converge")
                cox = CoxPHFitter().fit(
                    rows,
                    "time",
                    "event",
                    entry_col="entry" if lives.enters_late else None,
                    initial_point=start.maximum.estimate * x.std(axis=0, ddof=1),
                    batch_mode=self.by_month or None,
                    fit_options={"step_size": 1.0, "precision": 1e-9, "r_precision": 1e-13},
                )
        except (exceptions.ConvergenceError, exceptions.ConvergenceWarning) as error:
            raise ConvergenceError(
                f"The Cox model of '{cause}' did not converge: {error}"
            ) from None
        return solution_at(lives, x, cox.params_.to_numpy(), cox.variance_matrix_.to_numpy())


def _alone(sample: Sample, cause: str) -> Lives:
    """Other causes count as censoring."""
    lives = lives_of(sample.census, cause)
    return replace(lives, competing=np.zeros_like(lives.event))
