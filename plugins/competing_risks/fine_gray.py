"""`fine_gray`: proportional subdistribution hazards of lapse."""

from dataclasses import replace
from datetime import date
from typing import Any, Literal

import numpy as np
from pydantic import Field
from scipy.linalg import block_diag
from scipy.special import chdtrc

from lapsekit import Experience, Finding, Model, Scenario, Unsupported
from lapsekit.plugins.competing_risks.baseline import Baseline, months_observed
from lapsekit.plugins.competing_risks.fitted import FittedSurvival, among_in_force
from lapsekit.plugins.competing_risks.partial_likelihood import Solution, proportionality, solve
from lapsekit.plugins.competing_risks.sample import Sample, check_unbroken
from lapsekit.plugins.competing_risks.simulation import months_ahead, subdistribution_exits
from lapsekit.toolkit import (
    Array,
    Book,
    Driver,
    Floats,
    Formula,
    Names,
    estimates,
    multipliers,
    with_exits,
)


class FittedFineGray(FittedSurvival):
    coefficients: Array
    """A column for the subdistribution hazard of lapse, and one for the hazard of any exit."""
    covariance: Array
    lapse: Baseline
    any_exit: Baseline
    denominator: Literal["in_force", "paper"]
    market: tuple[Driver, ...]
    end: date

    def _scores(self, x: Floats, duration: Floats) -> Floats:
        return x @ self.coefficients.reshape(-1, 2)[: x.shape[1]]

    def _covariance(self) -> Floats:
        size = len(self.coefficients)
        return np.asarray(
            block_diag(self.covariance.reshape(size, size), np.diag(self.lapse.variance))
        )

    def _forces(
        self, book: Book, times: Floats, delta: Floats, scenario: Scenario | None
    ) -> tuple[Floats, Floats]:
        """`delta` moves the coefficients, then each month's baseline hazard."""
        (slope, monthly) = np.split(delta, [len(self.coefficients)])
        own = len(self.centre)
        hazard = (self.lapse.hazard + monthly) * np.exp(-self.lapse.mean_x @ slope)
        risk = np.exp(book.scores[:, :1] + (book.x @ slope[:own])[:, None])
        lapse = risk * self.lapse.cumulative(times, hazard)
        exits = np.exp(book.scores[:, 1:]) * self.any_exit.cumulative(times)
        factor: Floats | float = 1.0
        if scenario and self.market:
            moves = [driver.ahead(scenario, self.end) - driver.mean for driver in self.market]
            factor = np.exp((self.coefficients[own:, 0] + slope[own:]) @ moves)
        return among_in_force(lapse, lapse if self.denominator == "paper" else exits, factor)

    def simulate(self, like: Experience, seed: int) -> Experience:
        if self.market:
            raise Unsupported("With market drivers it cannot simulate its own data.")
        census = like.including(self.design.variables).census()
        risk = np.exp(self._columns(census)[1])
        times = months_ahead(census)
        lapse = risk[:, :1] * self.lapse.cumulative(times)
        exits = risk[:, 1:] * self.any_exit.cumulative(times)
        return with_exits(
            like, *subdistribution_exits(lapse, exits, times, np.random.default_rng(seed))
        )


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
    drivers: Names = ()
    """Market series as covariates that vary with the calendar, such as `close:return`."""
    weights: str | None = None
    """A column by which policies weigh in the fit, such as `amount`."""
    counts: str | None = None
    """A column that says how many equal policies each row stands for."""
    select: float | None = Field(default=None, gt=0, lt=1)
    """Drop terms backwards while a Wald test's p-value is above this."""
    denominator: Literal["in_force", "paper"] = "in_force"
    """`paper` divides by 1 - F as in equation 8, which still counts those who died."""

    def fit(self, experience: Experience) -> FittedFineGray:
        experience.require(self.needs)
        sample, lapse, dropped = self._selected(experience)
        lives, own = sample.lives, len(sample.design.names)
        all_causes = replace(
            lives, event=lives.event | lives.competing, competing=np.zeros_like(lives.event)
        )
        any_exit = solve(all_causes, sample.x, sample.names, sample.penalty, sandwich=False)
        months = months_observed(lives)
        baseline = Baseline.of(lapse, months)
        parameters = estimates(sample.names, lapse.maximum.estimate, lapse.covariance)
        tests = [
            {"term": name, "statistic": statistic, "p_value": chdtrc(1, statistic)}
            for name, statistic in zip(
                sample.names, proportionality(lives, sample.x, lapse), strict=True
            )
        ]
        fitted = FittedFineGray(
            period=experience.period,
            parameters=parameters,
            diagnostics={
                "lapses": lives.count @ lives.event,
                "log_likelihood": lapse.maximum.log_likelihood,
                "steps": lapse.maximum.steps,
            },
            tables={
                "multipliers": multipliers(parameters),
                "proportionality": tests,
                "selection": dropped,
            },
            assumptions=(
                "Covariates multiply the subdistribution hazard equally at every duration.",
                "All-cause survival follows a Cox model in the same covariates.",
                f"Beyond {months} months, the baseline is the mean of its last {baseline.tail}.",
                "Entry and censoring are independent of exits and of the covariates.",
                *[f"Rates are weighted by '{self.weights}', and applied to counts."]
                * bool(self.weights),
            ),
            limits=(
                "The market's own uncertainty is not in the forecast."
                if self.drivers
                else "It has no calendar time, so it lags a drifting rate.",
                "Policies are independent, so the tail of a large portfolio is thin.",
            ),
            findings=(*sample.findings, *_not_proportional(tests)),
            drivers=tuple(driver.quotes.name for driver in sample.drivers),
            design=sample.design,
            centre=lapse.centre[:own],
            months=months,
            coefficients=np.column_stack([lapse.maximum.estimate, any_exit.maximum.estimate]),
            covariance=lapse.covariance,
            lapse=baseline,
            any_exit=Baseline.of(any_exit, months),
            denominator=self.denominator,
            market=sample.drivers,
            end=experience.end,
            book=Book.empty(),
        )
        portfolio = experience.in_force()
        if self.counts:
            portfolio["count"] = portfolio[self.counts]
        return fitted.model_copy(update={"book": fitted.grouped(portfolio)})

    def _selected(self, experience: Experience) -> tuple[Sample, Solution, list[dict[str, Any]]]:
        """The fit once no term is to be dropped. A term stays while an interaction holds it."""
        formula = Formula.of(self.formula, experience, without=[self.counts])
        dropped: list[dict[str, Any]] = []
        while True:
            sample = Sample.of(experience, formula, self.counts, self.weights).driven_by(
                self.drivers, experience
            )
            check_unbroken(sample.lives)
            solution = solve(sample.lives, sample.x, sample.names, sample.penalty)
            terms, tests = sample.design.terms, {}
            for term, at in terms.items() if self.select else ():
                if not any(term < other for other in terms):
                    estimate = solution.maximum.estimate[at]
                    wald = estimate @ np.linalg.solve(solution.covariance[np.ix_(at, at)], estimate)
                    tests[term] = float(chdtrc(len(at), wald))
            worst = max(tests, key=tests.__getitem__, default=None)
            if worst is None or tests[worst] <= (self.select or 1):
                return sample, solution, dropped
            dropped.append({"dropped": ":".join(sorted(worst)), "p_value": tests[worst]})
            formula = formula.dropping(worst)


def _not_proportional(tests: list[dict[str, Any]]) -> list[Finding]:
    names = ", ".join(test["term"] for test in tests if test["p_value"] < 0.01 / len(tests))
    message = f"These effects change with duration, which the model denies: {names}."
    return [Finding("not_proportional", None, message, "note")] * bool(names)
