"""The settings that both models share, and the choice of threshold."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, Literal, TypeVar

import numpy as np
import pandas as pd
from pydantic import Field

from lapsekit import ConvergenceError, Experience, Finding, InputError, Model, Unsupported
from lapsekit.plugins.pot import gpd
from lapsekit.plugins.pot.fitted import FittedTail
from lapsekit.plugins.pot.layered import PeakFit
from lapsekit.plugins.pot.observations import Observations
from lapsekit.toolkit import NO_LEVEL, BaseAndLevel, CompanyLevels, Floats, LayerChoice, Names

#: About the 5% point of Anderson and Darling's statistic when shape and scale are estimated.
GOOD_FIT = 1.0
T = TypeVar("T")
Tail = TypeVar("Tail", bound=FittedTail)
_BY_COMPANY = (
    "A company that is named has its own level, with the peaks of all companies' errors on top."
)


@dataclass(frozen=True, eq=False)
class Choice(Generic[T]):
    """`rows` have a `threshold` and an `excess`. `extra` is what the model made on the way."""

    rows: pd.DataFrame
    severity: gpd.Severity
    extra: T
    table: list[dict[str, Any]]
    findings: tuple[Finding, ...]

    @property
    def peaks(self) -> pd.DataFrame:
        return self.rows.loc[self.rows["excess"] > 0]

    @property
    def residuals(self) -> Floats:
        return gpd.residual_of(
            self.peaks["excess"].to_numpy(), self.severity.xi, self.severity.beta
        )

    @property
    def body(self) -> Floats:
        below = self.rows.loc[self.rows["excess"] <= 0]
        return (
            np.sort((below["value"] / below["threshold"]).fillna(0)) if len(below) else np.ones(1)
        )


class TailModel(Model):
    needs = ("panel",)

    threshold: float | None = Field(default=None, ge=0)
    """A rate for a panel, and otherwise a ratio of actual to expected. By default it is chosen."""
    threshold_quantile: float | None = Field(default=None, ge=0, lt=1)
    """The threshold as a quantile of the values."""
    min_exceedances: int = Field(default=30, ge=5)
    """With fewer, the paper's fit to the values is refused."""
    around_expected: bool = True
    """For one portfolio: expect a rate that follows policy year and drift, not one constant."""
    segments: Names | None = None
    """For one portfolio: the columns to split it by. By default its categories, while that helps."""
    min_exposure: float = Field(default=100, ge=0)
    """Observations on fewer policies are left out."""
    min_lapses: float = Field(default=10, gt=0)
    """For one portfolio: so are those that expect fewer lapses."""
    dependence: Literal["independent", "persistent"] = "independent"
    """Whether each period of the horizon draws its own value, or one lasts."""
    layers: LayerChoice = "all"
    """`paper` leaves out the level and the doubt about the parameters: the values alone are fitted."""

    def _beneath(self, experience: Experience) -> tuple[BaseAndLevel | None, tuple[Finding, ...]]:
        """One portfolio's base and level, unless the fit is to be the paper's or has to be."""
        if self.layers == "paper" or not self.around_expected or experience.kind == "panel":
            return None, ()
        beneath = BaseAndLevel.of(experience, experience.period)
        return beneath, (NO_LEVEL,) * (beneath is None)

    def _by_company(self, fitted: Tail, experience: Experience) -> Tail:
        """A panel's fit with each company's own level, unless a threshold ties it to the rates."""
        is_stated = self.threshold is not None or self.threshold_quantile is not None
        if self.layers == "paper" or experience.kind != "panel" or is_stated:
            return fitted
        levels, errors = CompanyLevels.fit(experience)
        peaks = PeakFit.of(errors, experience.period, threshold=1.0).peaks
        update = {
            "by_company": levels,
            "peaks": peaks,
            "parameters": fitted.parameters | peaks.named_apart,
            "assumptions": (*fitted.assumptions, _BY_COMPANY),
        }
        return fitted.model_copy(update=update)

    def _check_threshold(self, per_company: bool = False) -> None:
        if self.threshold is not None and (self.threshold_quantile is not None or per_company):
            raise InputError(
                "A threshold is one value, so leave out threshold_quantile and per_company."
            )

    def _observations(self, experience: Experience) -> Observations:
        if experience.kind == "panel":
            return Observations.of_panel(experience, self.min_exposure)
        return Observations.of_portfolio(
            experience, self.segments, self.min_exposure, self.min_lapses, self.around_expected
        )

    def _choose(
        self,
        rows: pd.DataFrame,
        fit: Callable[[pd.DataFrame], tuple[gpd.Severity, T, str]],
        per_company: bool = False,
    ) -> Choice[T]:
        """The lowest decile whose residuals pass, or else the one that fits best."""
        stated = self.threshold is not None or self.threshold_quantile is not None
        levels = [self.threshold_quantile or 0.0] if stated else (np.arange(10) / 10).tolist()
        table: list[dict[str, Any]] = []
        tried, most, failure = [], 0, None
        for level in levels:
            joint = rows["value"].quantile(level) if self.threshold is None else self.threshold
            cut = (
                rows.groupby("company")["value"].transform("quantile", level)
                if per_company
                else joint
            )
            marked = rows.assign(threshold=cut, excess=rows["value"] - cut)
            peaks = marked.loc[marked["excess"] > 0]
            most = max(most, len(peaks))
            if len(peaks) < self.min_exceedances:
                break
            line = {
                "quantile": 1 - len(peaks) / len(rows),
                "threshold": float(np.median(cut)),
                "exceedances": len(peaks),
            }
            try:
                severity, extra, words = fit(peaks)
            except ConvergenceError as error:
                table.append({**line, "model": "did not converge", "anderson_darling": None})
                failure = error
                continue
            distance = gpd.anderson_darling(
                gpd.residual_of(peaks["excess"].to_numpy(), severity.xi, severity.beta)
            )
            table.append({**line, "model": words, "anderson_darling": distance})
            tried.append((distance, marked, severity, extra))
            if distance <= GOOD_FIT:
                break
        if not tried:
            raise failure or Unsupported(
                f"It needs {self.min_exceedances} exceedances of the threshold, and the {len(rows)} "
                f"usable observations give {most}. Give more data, or lower min_exceedances."
            )
        distance, marked, severity, extra = min(tried, key=lambda each: each[0])
        return Choice(marked, severity, extra, table, _doubts(distance, severity))


def _doubts(distance: float, severity: gpd.Severity) -> tuple[Finding, ...]:
    doubts = {
        "poor_tail_fit": (
            distance > GOOD_FIT,
            "The excesses do not follow a Pareto law well: Anderson-Darling is "
            f"{distance:.2f}, above {GOOD_FIT:g}.",
        ),
        "short_tail": (
            severity.xi.min() < -0.5,
            f"xi falls to {severity.xi.min():.2f}. Below -0.5 the tail ends near the largest value "
            f"seen and standard errors fail, and near {gpd.LOWEST_XI} a penalty holds it.",
        ),
    }
    return tuple(Finding(code, None, message) for code, (holds, message) in doubts.items() if holds)


def assumptions(observations: Observations, dependence: str) -> tuple[str, ...]:
    return (
        "The tail takes its shape from the segments, and its size from the portfolio's own history."
        if observations.portfolio
        else "The forecast is the rate of one company: the scenario's, or any of the last period's.",
        f"Each {observations.period} draws its own value."
        if dependence == "independent"
        else "One value lasts the horizon.",
        "A rate that the tail would put above 1 is 1.",
    )


LIMITS = (
    "The forecast takes the parameters as known. Their intervals show how little a few years fix a tail.",
    "Around an expected rate, a slow change of level is not in the tail.",
)
