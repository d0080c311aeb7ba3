"""`fine_gray`: proportional subdistribution hazards of lapse."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from lapsekit import Experience, FittedModel, Forecast, Model, Parameter, Scenario, Unsupported
from lapsekit.plugins.competing_risks.baseline import Baseline, months_observed
from lapsekit.plugins.competing_risks.partial_likelihood import solve
from lapsekit.plugins.competing_risks.risk_sets import Lives
from lapsekit.toolkit import Array, Book, Cohort, Design, Floats, Formula, cohort_forecast


class FittedFineGray(FittedModel):
    design: Design
    centre: Array
    coefficients: Array
    """A column for the subdistribution hazard of lapse, and one for the hazard of any exit."""
    covariance: Array
    lapse: Baseline
    any_exit: Baseline
    book: Book

    def _cohort(self, book: Book, periods: int, delta: Floats) -> Cohort:
        """`delta` moves the coefficients, then each month's baseline hazard."""
        slope, monthly = np.split(delta, [len(self.centre)])
        times = book.duration[:, None] + self.period.years * np.arange(periods + 1)
        hazard = (self.lapse.hazard + monthly) * np.exp(-self.lapse.mean_x @ slope)
        lapse = np.exp(book.scores[:, :1] + (book.x @ slope)[:, None]) * self.lapse.cumulative(
            times, hazard
        )
        exits = np.exp(book.scores[:, 1:]) * self.any_exit.cumulative(times)
        # (F(d2) - F(d1)) / S(d1), where S is at most 1 - F.
        departed = np.clip(exits - lapse, 0, 50)[:, :-1]
        rate = np.clip(-np.expm1(-np.diff(lapse)) * np.exp(departed), 0, 1 - 1e-12)
        leaving = np.clip(-np.expm1(-np.diff(exits)), rate, 1 - 1e-12)
        force = -np.log1p(-leaving) / np.maximum(leaving, 1e-300)
        return Cohort(book.count, force * rate, force * (leaving - rate))

    def project(self, scenario: Scenario) -> Forecast:
        book, periods = self.book, scenario.periods(self.period)
        if scenario.portfolio is not None:
            book = _book(scenario.portfolio, self.design, self.centre, self.coefficients)
        size = len(self.centre)
        forecast = cohort_forecast(
            lambda delta: self._cohort(book.occupied(), periods, delta),
            block_diag(self.covariance.reshape(size, size), np.diag(self.lapse.variance)),
            self.period,
            scenario,
        )
        return replace(forecast, findings=self.design.unseen(scenario.portfolio))


def _book(portfolio: pd.DataFrame, design: Design, centre: Floats, coefficients: Floats) -> Book:
    x = design.matrix(portfolio) - centre
    return Book.of(portfolio, x, x @ coefficients.reshape(-1, 2))


class FineGray(Model):
    """Lapse against death and other exits, by Fine and Gray's proportional hazards.

    The incidence of lapse is `F(t | x) = 1 - exp(-H(t) exp(x @ b))`. The rate among policies in
    force is the rise in F over all-cause survival. After Milhaud and Dutang (2018).
    """

    name = "fine_gray"
    fitted = FittedFineGray
    needs = ("census",)

    formula: str | None = None
    """The covariates, such as `gender + log(premium)`. By default every usable one."""

    def fit(self, experience: Experience) -> FittedFineGray:
        experience.require(self.needs)
        formula = Formula.of(self.formula, experience)
        census = experience.including(formula.columns).census()
        lapsed, left = (
            (census["status"] == "lapse").to_numpy(),
            (census["status"] != "in_force").to_numpy(),
        )
        if not lapsed.any():
            raise Unsupported("There are no lapses in the data.")
        entry, time = census["entry_duration"].to_numpy(), census["duration"].to_numpy()
        lives = Lives(entry, time, lapsed, left & ~lapsed, np.ones(len(census)))
        if lives.enters_late and (lives.ending(left) >= lives.observed)[:-1].any():
            raise Unsupported(
                "At some duration every policy observed left, and others entered later, so no "
                "incidence carries across that point. Start the study where more are observed."
            )
        design, x, findings = Design.build(formula, census, lapsed.astype(float), lives.weight)
        lapse = solve(lives, x, design.names, design.penalty)
        all_causes = replace(lives, event=left, competing=np.zeros_like(left))
        any_exit = solve(all_causes, x, design.names, design.penalty, sandwich=False)

        coefficients = np.column_stack([lapse.maximum.estimate, any_exit.maximum.estimate])
        months = months_observed(lives)
        baseline = Baseline.of(lapse, months)
        return FittedFineGray(
            period=experience.period,
            parameters={
                name: Parameter(estimate=estimate, se=se)
                for name, estimate, se in zip(
                    design.names,
                    coefficients[:, 0],
                    np.sqrt(np.diag(lapse.covariance)),
                    strict=True,
                )
            },
            diagnostics={
                "lapses": lapsed.sum(),
                "log_likelihood": lapse.maximum.log_likelihood,
                "steps": lapse.maximum.steps,
            },
            assumptions=(
                "Covariates multiply the subdistribution hazard equally at every duration.",
                "All-cause survival follows a Cox model in the same covariates.",
                f"Beyond {months} months, the baseline is the mean of its last {baseline.tail}.",
                "Entry and censoring are independent of exits and of the covariates.",
            ),
            limits=(
                "It has no calendar time, so it lags a drifting rate.",
                "Policies are independent, so the tail of a large portfolio is thin.",
            ),
            findings=tuple(findings),
            design=design,
            centre=lapse.centre,
            coefficients=coefficients,
            covariance=lapse.covariance,
            lapse=baseline,
            any_exit=Baseline.of(any_exit, months),
            book=_book(experience.in_force(), design, lapse.centre, coefficients),
        )
