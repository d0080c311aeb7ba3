"""`glm`: the force of lapse by policy year and policy factors."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lapsekit import (
    Experience,
    Finding,
    FittedModel,
    Forecast,
    Model,
    Parameter,
    Period,
    Scenario,
    Unsupported,
)
from lapsekit.plugins.glm import likelihood
from lapsekit.toolkit import (
    Array,
    Book,
    Cohort,
    Design,
    Floats,
    ForceTable,
    Formula,
    Shock,
    cohort_forecast,
    other_exits,
    with_exits,
    with_rows,
)


class FittedGlm(FittedModel):
    design: Design
    coefficients: Array
    covariance: Array
    year_labels: tuple[str, ...]
    """The level of `policy_year` that policy years 1, 2, ... take."""
    other: ForceTable
    shock: Shock | None
    book: Book

    def _force_table(self, coefficients: Floats) -> ForceTable:
        effect = dict(zip(self.design.names, coefficients[1:], strict=True))
        by_year = [effect.get(f"policy_year[{label}]", 0.0) for label in self.year_labels]
        return ForceTable(force=np.exp(by_year))

    def _cohort(self, book: Book, periods: int, delta: Floats) -> Cohort:
        table = self._force_table(self.coefficients + delta)
        risk = np.exp(book.scores[:, 0] + delta[0] + book.x @ delta[1:])
        return Cohort(
            book.count,
            risk[:, None] * table.over(book.duration, self.period, periods),
            self.other.over(book.duration, self.period, periods),
        )

    def project(self, scenario: Scenario) -> Forecast:
        book, periods = self.book, scenario.periods(self.period)
        if scenario.portfolio is not None:
            book = Book.of(
                scenario.portfolio, *_scores(self.design, self.coefficients, scenario.portfolio)
            )
        forecast = cohort_forecast(
            lambda delta: self._cohort(book.occupied(), periods, delta),
            self.covariance,
            self.period,
            scenario,
            self.shock,
        )
        return replace(forecast, findings=self.design.unseen(scenario.portfolio))

    def lapse_table(self) -> pd.DataFrame:
        book = self.book.occupied()
        force = np.outer(np.exp(book.scores[:, 0]), self._force_table(self.coefficients).force)
        rate = book.count @ -np.expm1(-force) / book.count.sum()
        return pd.DataFrame({"policy_year": np.arange(1, len(rate) + 1), "rate": rate})

    def policy_probabilities(self, portfolio: pd.DataFrame, horizon: float = 1.0) -> Floats:
        periods = Scenario(horizon=horizon, portfolio=portfolio).periods(self.period)
        self.design.unseen(portfolio)
        each = Book.ungrouped(portfolio, *_scores(self.design, self.coefficients, portfolio))
        return self._cohort(each, periods, np.zeros(len(self.coefficients))).probabilities

    def simulate(self, like: Experience, seed: int) -> Experience:
        """Independent policies, as the likelihood has them: there is no calendar shock."""
        rng, table = np.random.default_rng(seed), self._force_table(self.coefficients)
        factors = list(
            {part.column for parts in self.design.columns for part in parts} - {"policy_year"}
        )
        if like.kind == "census":
            rows = like.including(factors).census()
        else:
            rows = like.cells(by=[*["policy_year"] * like.has_durations, *sorted(factors)])
        risk = np.exp(_scores(self.design, self.coefficients, rows)[1][:, 0])
        if like.kind == "census":
            entry = rows["entry_duration"].to_numpy()
            lapse, other = table.draw(entry, risk, rng), self.other.draw(entry, 1.0, rng)
            return with_exits(like, np.minimum(lapse, other), lapse < other)
        duration = rows["policy_year"].to_numpy() - 1.0 if like.has_durations else 0 * risk
        exposed = np.ceil(rows["exposure"]).astype(np.int64)
        rate = -np.expm1(-risk * table.over(duration, like.period, 1)[:, 0])
        return with_rows(
            like, rows.assign(exposure=exposed * 1.0, lapses=rng.binomial(exposed, rate) * 1.0)
        )


def _scores(design: Design, coefficients: Floats, portfolio: pd.DataFrame) -> tuple[Floats, Floats]:
    """The design matrix and the log force of each policy, both in the reference policy year."""
    x = design.matrix(portfolio.assign(policy_year=design.levels["policy_year"][0]))
    return x, (coefficients[0] + x @ coefficients[1:])[:, None]


class Glm(Model):
    """Lapse by policy year and policy factors, with a shock common to each calendar year.

    The log of the yearly force of lapse is an intercept, an effect of the policy year and the
    formula's terms. A census is fitted as Poisson on exact exposure, cells as binomial (cloglog).
    """

    name = "glm"
    fitted = FittedGlm

    formula: str | None = None
    """The policy factors, such as `gender + log(premium)`. By default every usable covariate."""
    common_shock: bool = True
    """Whether the forecast holds the year-to-year variation that all policies share."""

    def fit(self, experience: Experience) -> FittedGlm:
        formula = Formula.of(self.formula, experience)
        exact = experience.kind == "census"
        cells = experience.cells(
            Period.YEAR if exact else None,
            by=[*["policy_year"] * experience.has_durations, *formula.columns],
        )
        lapses, exposure = cells["lapses"].to_numpy(), cells["exposure"].to_numpy()
        if not lapses.any():
            raise Unsupported("There are no lapses in the data.")
        years = (
            cells["policy_year"].to_numpy()
            if experience.has_durations
            else np.ones(len(cells), int)
        )
        bands = ForceTable.bands(years, lapses)
        labels = np.array([f"{band}+" if band == bands[-1] else str(band) for band in bands])
        distinct, position = np.unique(labels, return_inverse=True)
        cells["policy_year"] = pd.Categorical.from_codes(
            position[np.minimum(years, len(bands)) - 1], pd.Index(distinct.tolist())
        )
        design, x, findings = Design.build(formula.after("policy_year"), cells, lapses, exposure)

        time = cells["years"].to_numpy() if exact else exposure * experience.period.years
        family = (
            likelihood.poisson(lapses, time)
            if exact
            else likelihood.cloglog(lapses, exposure, experience.period.years)
        )
        names = ["intercept", *design.names]
        start = float(np.log(lapses.sum() / time.sum()))
        fit = likelihood.regress(family, x, names, design.penalty, start)
        coefficients, covariance = fit.maximum.estimate, fit.maximum.inverse_information

        shock = None
        if self.common_shock:
            year = cells["period"].dt.year.to_numpy()
            shock = likelihood.calendar_shock(year, fit.score, fit.information)
            if shock is None:
                message = (
                    "With fewer than three calendar years, the variation between years is "
                    "unknown and is not in the forecast. Its tail is too thin."
                )
                findings.append(Finding("no_common_shock", None, message))
        portfolio = experience.in_force()
        return FittedGlm(
            period=experience.period,
            parameters={
                name: Parameter(estimate=estimate, se=se)
                for name, estimate, se in zip(
                    names, coefficients, np.sqrt(np.diag(covariance)), strict=True
                )
            },
            diagnostics={
                "lapses": lapses.sum(),
                "log_likelihood": fit.maximum.log_likelihood,
                "steps": fit.maximum.steps,
                **({"common_shock_sd": shock.sd} if shock else {}),
            },
            assumptions=(
                "Factors multiply the force of lapse, by the same amount in every policy year.",
                f"Policy years from {bands[-1]} on share one rate.",
                "Other exits depend on the policy year alone."
                if exact
                else "Rates are among the policies exposed, so other exits are not projected.",
                "Calendar years are independent, and one shock holds for the whole horizon.",
            ),
            limits=(
                "The level is the average over the data, so the model lags a drifting rate.",
                "The tail extends ordinary years. It knows no crisis that the data does not hold.",
                "Standard errors treat policies as independent.",
            ),
            findings=tuple(findings),
            design=design,
            coefficients=coefficients,
            covariance=covariance,
            year_labels=tuple(labels.tolist()),
            other=other_exits(experience),
            shock=shock,
            book=Book.of(portfolio, *_scores(design, coefficients, portfolio)),
        )
