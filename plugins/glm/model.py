"""`glm`: lapse by policy year, policy factors, season and market."""

from typing import Any, Literal

import numpy as np
import pandas as pd

from lapsekit import Experience, Finding, InputError, Model, Period, Unsupported
from lapsekit.plugins.glm import likelihood
from lapsekit.plugins.glm.cells import YEAR, Cells, Link, yearly_force
from lapsekit.plugins.glm.fitted import FittedGlm
from lapsekit.toolkit import (
    Book,
    Design,
    Driver,
    Floats,
    ForceTable,
    Formula,
    Maximum,
    Names,
    distinct_rows,
    estimates,
    multipliers,
    other_exits,
    to_days,
)

_EFFECTS = {"force": "the force of lapse", "odds": "the odds of lapse", "rate": "the lapse rate"}
_MOST_LEVELS = 60


class Glm(Model):
    """Lapse by policy year and policy factors, with a shock common to each calendar year.

    The predictor is an intercept, an effect of the policy year, the formula's terms, and any
    seasons and market drivers.
    """

    name = "glm"
    fitted = FittedGlm

    formula: str | None = None
    """Such as `gender * policy_year + ns(age, 4)`. By default every usable covariate."""
    family: Literal["auto", "poisson", "negative_binomial", "cloglog", "logit"] = "auto"
    """`auto` is Poisson on a census's exact exposure, and binomial (cloglog) on cells."""
    by: Literal["count", "amount"] = "count"
    """Whether policies weigh equally, or by their amounts."""
    seasonal: bool = False
    """Whether each month or quarter of the calendar has its own effect."""
    drivers: Names = ()
    """Market series as covariates that vary with the calendar, such as `close:return`."""
    overdispersion: bool = True
    """Whether standard errors grow where cells clearly vary more than the family allows."""
    common_shock: bool = True
    """Whether the forecast holds the year-to-year variation that all policies share."""
    review: Names = ()
    """Columns for which to tabulate actual against expected lapses, beside the calendar year."""

    def alternatives(self, fitted: FittedGlm) -> list[dict[str, Any]]:
        return [{"common_shock": False}]

    def _family(self, experience: Experience) -> tuple[str, Link, bool]:
        """The family, its link, and whether it takes exact exposure."""
        census = experience.kind == "census"
        family = self.family if self.family != "auto" else "poisson" if census else "cloglog"
        if family in ("cloglog", "logit"):
            return family, "odds" if family == "logit" else "force", False
        return family, "force" if census else "rate", census

    def fit(self, experience: Experience) -> FittedGlm:
        formula = Formula.of(self.formula, experience, also=[YEAR] * experience.has_durations)
        family, link, exact = self._family(experience)
        if self.seasonal and experience.period == Period.YEAR:
            raise Unsupported("Seasons need data by month or by quarter.")
        market = [Driver.parse(spec, experience, experience.period) for spec in self.drivers]
        by = [*formula.columns, *self.review]
        yearly = not (self.seasonal or market)
        cells = Cells.of(experience, by, exact, self.by == "amount", yearly)
        table, years = _with_design_years(cells, formula)
        formula = formula.after(YEAR) if isinstance(years[0], str) else formula

        # Cells with equal covariates can be added up, unless each has its own random level.
        varying = [*formula.columns, *["period"] * (not yearly or family == "negative_binomial")]
        group, example = distinct_rows(table, varying)
        if family == "negative_binomial" and set(self.review) - {*varying, YEAR}:
            raise InputError("With the negative binomial, review only columns of the formula.")
        rows = table.iloc[example]
        lapses = np.bincount(group, cells.lapses)
        time = np.bincount(group, cells.years)
        design, x, findings = Design.build(formula, rows, lapses, time)
        calendar = _calendar(
            rows["period"], experience.period if self.seasonal else Period.YEAR, market
        )
        x = np.column_stack([x, calendar]) if len(calendar.columns) else x
        names = ["intercept", *design.names, *calendar]
        penalty = np.r_[design.penalty, np.zeros(len(calendar.columns))]
        found, alpha = _estimate(family, lapses, time, x, names, penalty, experience.period)

        predictor = (found.estimate[0] + x @ found.estimate[1:])[group]
        del x
        expected, slopes, variances = cells.moments(yearly_force(predictor, link, cells.period))
        assumed = variances
        if link == "rate" or alpha:
            mean = cells.years * np.exp(predictor)
            assumed = mean + alpha * mean**2
            findings += _above_one(link, predictor, cells)
        residuals = cells.lapses - expected
        ratio, scale = 0.0, 1.0
        if experience.kind == "census":
            scale = _size_effect(experience) if self.by == "amount" else 1.0
        else:
            # Columns under review split the cells further, and must not change the dispersion.
            own = distinct_rows(cells.table, ["period", YEAR, *formula.columns])[0]
            sums = np.bincount(own, residuals), np.bincount(own, assumed)
            ratio, clear = likelihood.dispersion(sums[0], sums[1], len(names))
            if self.by == "amount" or (clear and self.overdispersion):
                scale = max(ratio, 1.0)
            findings += [_overdispersed(ratio, scale)] * clear
        year = table["period"].dt.year.rename("year")
        shock = None
        if self.common_shock:
            shock = likelihood.calendar_shock(year.to_numpy(), residuals, slopes, variances)
            findings += [_NO_SHOCK] * (shock is None)

        covariance = scale * found.inverse_information
        parameters = estimates(names, found.estimate, covariance)
        reviewed = [year, *(_levels(cells.table[name]) for name in self.review)]
        portfolio = experience.in_force()
        held = design.matrix(portfolio, without=[YEAR])
        fitted = FittedGlm(
            period=experience.period,
            parameters=parameters,
            diagnostics={
                "lapses": lapses.sum(),
                "log_likelihood": found.log_likelihood,
                **({"dispersion": ratio} if ratio else {}),
                **({"alpha": alpha} if alpha else {}),
                **({"common_shock_sd": shock.sd} if shock else {}),
            },
            tables={
                "multipliers": multipliers(parameters),
                **{
                    f"actual against expected by {levels.name}": cells.actual_to_expected(
                        levels, expected, scale * assumed
                    )
                    for levels in reviewed
                },
            },
            assumptions=(
                f"The family is {family.replace('_', ' ')}, and factors multiply {_EFFECTS[link]}.",
                f"Policy years from {len(years)} on share one rate.",
                "Other exits depend on the policy year alone."
                if experience.kind == "census"
                else "Rates are among the policies exposed, so other exits are not projected.",
                "Calendar years are independent, and one shock holds for the whole horizon.",
                *["Rates are weighted by amount, and applied to counts."] * (self.by == "amount"),
            ),
            limits=(
                "The market's own uncertainty is not in the forecast."
                if market
                else "The level is the average over the data, so the model lags a drifting rate.",
                "The tail extends ordinary years. It knows no crisis that the data does not hold.",
            ),
            findings=tuple(findings),
            drivers=tuple(driver.quotes.name for driver in market),
            link=link,
            design=design,
            coefficients=found.estimate,
            covariance=covariance,
            years=years,
            centre=portfolio["count"].to_numpy() @ held / max(portfolio["count"].sum(), 1e-300),
            seasons=experience.period.per_year if self.seasonal else 1,
            market=tuple(
                d.for_keeping(experience.end, np.average(calendar[d.name], weights=time))
                for d in market
            ),
            end=experience.end,
            other=other_exits(experience),
            shock=shock,
            book=Book.empty(),
        )
        return fitted.model_copy(update={"book": Book.of(portfolio, *fitted.columns(portfolio))})


_NO_SHOCK = Finding(
    "no_common_shock",
    None,
    "With fewer than three calendar years, the variation between years is unknown and is not in "
    "the forecast. Its tail is too thin.",
)


def _overdispersed(ratio: float, scale: float) -> Finding:
    message = f"The cells vary {ratio:.3g} times as much as the family allows. Standard errors"
    if scale > 1:
        return Finding("overdispersed", None, f"{message} allow for it.", "note")
    return Finding("overdispersed", None, f"{message} are too small.")


def _size_effect(experience: Experience) -> float:
    """By how much unequal amounts raise the variance of a total, against equal ones."""
    census = experience.census()
    time = census["duration"] - census["entry_duration"]
    amount = census["amount"]
    return float(np.average(amount**2, weights=time) / np.average(amount, weights=time) ** 2)


def _with_design_years(cells: Cells, formula: Formula) -> tuple[pd.DataFrame, Any]:
    """The policy year is a category, unless the formula takes its logarithm or a spline in it."""
    year = cells.table[YEAR].to_numpy()
    if any(v.column == YEAR and v.transform in ("log", "ns") for t in formula.terms for v in t):
        return cells.table, tuple(np.arange(1, year.max() + 1).clip(year.min()).tolist())
    bands = ForceTable.bands(year, cells.lapses)
    labels = [f"{band}+" if band == bands[-1] else str(band) for band in bands]
    position, distinct = pd.factorize(pd.Index(labels))
    table = cells.table.copy(deep=False)
    table[YEAR] = pd.Categorical.from_codes(position[np.minimum(year, len(bands)) - 1], distinct)
    return table, tuple(labels)


def _calendar(
    starts: "pd.Series[pd.Timestamp]", season: Period, market: list[Driver]
) -> pd.DataFrame:
    """A column for each season but the first, then one for each driver."""
    number = (starts.dt.month.to_numpy() - 1) // season.months + 1
    if len(np.unique(number)) < season.per_year:
        raise Unsupported(f"Seasons need data in every {season} of the year.")
    columns = {f"{season}[{k}]": 1.0 * (number == k) for k in range(2, season.per_year + 1)}
    for driver in market:
        columns[driver.name] = driver.observed(to_days(starts))
        if np.ptp(columns[driver.name]) == 0:
            raise Unsupported(f"'{driver.name}' never moves in the data. Leave it out.")
    return pd.DataFrame(columns)


def _estimate(
    family: str,
    lapses: Floats,
    years: Floats,
    x: Floats,
    names: list[str],
    penalty: Floats,
    period: Period,
) -> tuple[Maximum, float]:
    """The maximum, and the negative binomial's alpha or else 0."""
    start, exposed = np.zeros(len(names)), years * period.per_year
    start[0] = np.log(lapses.sum() / (exposed if family == "logit" else years).sum())
    if family == "negative_binomial":
        return likelihood.regress_negative_binomial(lapses, years, x, names, penalty, start)
    chosen = {
        "poisson": likelihood.poisson(lapses, years),
        "cloglog": likelihood.cloglog(lapses, exposed, period.years),
        "logit": likelihood.logit(lapses, exposed),
    }[family]
    return likelihood.regress(chosen, x, names, penalty, start), 0.0


def _above_one(link: Link, predictor: Floats, cells: Cells) -> list[Finding]:
    count = int((predictor > np.log(cells.period.per_year)).sum()) * (link == "rate")
    message = f"In {count:,} cells the fitted rate passes 1, and counts as 1. A binomial family avoids that."
    return [Finding("rate_above_one", None, message)] * bool(count)


def _levels(column: "pd.Series[Any]") -> "pd.Series[Any]":
    """A number with many values is reviewed in ten bands."""
    many = column.dtype.kind == "f" and column.nunique() > _MOST_LEVELS
    return pd.qcut(column, 10, duplicates="drop") if many else column
