"""`standard_formula` and `s_curve`: a best estimate and shocked rates, with no distribution."""

from abc import abstractmethod
from collections.abc import Callable
from datetime import date
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from lapsekit import (
    Experience,
    FittedModel,
    Forecast,
    InputError,
    Model,
    Parameter,
    Period,
    Scenario,
)
from lapsekit.plugins.solvency.settings import Shocks
from lapsekit.toolkit import (
    Book,
    Cohort,
    Driver,
    ExpectedRate,
    Floats,
    ForceTable,
    Numbers,
    duration_table,
    other_exits,
)

#: alpha, beta, gamma, delta, RCmin and RCmax of the French supervisor's curves (ONC 2013).
CURVES = {
    "upper": (-0.04, 0.0, 0.01, 0.04, -0.04, 0.4),
    "lower": (-0.06, -0.02, 0.01, 0.02, -0.06, 0.2),
}


def extra_rate(curve: tuple[float, ...], gap: Floats | float) -> Floats:
    """The yearly rate added at a gap of credited less expected rate."""
    return np.asarray(np.interp(gap, curve[:4], [curve[5], 0, 0, curve[4]]))


class _FittedStress(FittedModel):
    lapse: ForceTable
    other: ForceTable
    book: Book

    def _cohort(self, scenario: Scenario, shock: Callable[[Floats, int], Floats]) -> Cohort:
        """`shock` takes the yearly rates by policy year, and the period of the horizon."""
        book = (self.book if scenario.portfolio is None else Book.of(scenario.portfolio)).occupied()
        periods = scenario.periods(self.period)
        yearly = -np.expm1(-self.lapse.force * scenario.multiplier)
        tables = (
            ForceTable(force=-np.log1p(-np.clip(shock(yearly, k), 0, 1 - 1e-12)))
            for k in range(periods)
        )
        forces = [
            table.over(book.duration + k * self.period.years, self.period, 1)
            for k, table in enumerate(tables)
        ]
        return Cohort(
            book.count, np.hstack(forces), self.other.over(book.duration, self.period, periods)
        )

    def _forecast(self, best: Cohort, shocks: dict[str, float]) -> Forecast:
        return Forecast(self.period, best.rates, None, in_force=best.in_force, shocks=shocks)

    def lapse_table(self) -> pd.DataFrame:
        return duration_table(-np.expm1(-self.lapse.force), Period.YEAR)


class _Stress(Model):
    rate: float | None = Field(default=None, ge=0, lt=1)
    """The yearly best estimate. By default it is the data's, by policy year at the latest level."""

    @abstractmethod
    def _made(self, experience: Experience | None, **shared: Any) -> FittedModel: ...

    def given(self) -> FittedModel:
        if self.rate is None:
            raise InputError(f"Without data, {self.name} needs --set rate=...")
        book = Book.of(pd.DataFrame({"duration": [0.0], "count": [1.0]}))
        return self._stated(
            None,
            Period.YEAR,
            ForceTable.flat(self.rate, Period.YEAR),
            ForceTable(force=[0.0]),
            book,
        )

    def fit(self, experience: Experience) -> FittedModel:
        table = (
            ExpectedRate.of(experience, experience.period).table
            if self.rate is None
            else ForceTable.flat(self.rate, Period.YEAR)
        )
        return self._stated(
            experience,
            experience.period,
            table,
            other_exits(experience),
            Book.of(experience.in_force()),
        )

    def _stated(
        self,
        experience: Experience | None,
        period: Period,
        lapse: ForceTable,
        other: ForceTable,
        book: Book,
    ) -> FittedModel:
        rates = -np.expm1(-lapse.force)
        return self._made(
            experience,
            period=period,
            parameters={
                f"rate[{year}]": Parameter(estimate=rate) for year, rate in enumerate(rates, 1)
            },
            limits=("It is a rule, not a distribution, so its shocks have no probability.",),
            lapse=lapse,
            other=other,
            book=book,
        )


class FittedStandardFormula(_FittedStress):
    sizes: dict[str, float]

    def project(self, scenario: Scenario) -> Forecast:
        shocks = Shocks(**self.sizes)
        best = self._cohort(scenario, lambda rates, _: rates)
        return self._forecast(
            best,
            {
                "up": self._cohort(scenario, lambda rates, _: shocks.raised(rates)).mean,
                "down": self._cohort(scenario, lambda rates, _: shocks.lowered(rates)).mean,
                "mass": shocks.mass + (1 - shocks.mass) * best.mean,
            },
        )


class StandardFormula(_Stress):
    """Solvency II's three lapse shocks on a table by policy year. A stress, not a distribution."""

    name = "standard_formula"
    fitted = FittedStandardFormula

    up: float = Field(default=0.5, ge=0, le=10)
    """The relative rise in yearly rates."""
    down: float = Field(default=0.5, ge=0, le=1)
    """The relative fall."""
    down_cap: float = Field(default=0.2, ge=0, le=1)
    """The largest fall in a yearly rate."""
    mass: float = Field(default=0.4, ge=0, lt=1)
    """The share that leaves at once."""

    def _made(self, experience: Experience | None, **shared: Any) -> FittedStandardFormula:
        assumptions = ("Every policy is shocked. `lapsekit scr` selects those that cost capital.",)
        return FittedStandardFormula(
            sizes=self.model_dump(exclude={"rate"}), assumptions=assumptions, **shared
        )


class FittedSCurve(_FittedStress):
    curves: dict[str, tuple[float, ...]]
    gap: float
    rise: float
    driver: Driver | None
    end: date | None

    def project(self, scenario: Scenario) -> Forecast:
        gaps = np.full(scenario.periods(self.period), self.gap)
        if self.driver and self.end:
            gaps = self.driver.ahead(scenario, self.end)
        if np.abs(gaps).max() > 0.3:
            raise InputError(
                f"A gap of {gaps[np.abs(gaps).argmax()]:g} is no fraction. Write 1% as 0.01."
            )

        def with_extra(extra: Floats) -> Cohort:
            return self._cohort(scenario, lambda rates, k: rates + extra[k])

        shocks = {}
        for name, curve in self.curves.items():
            shocks[f"{name} at +{100 * self.rise:g} points"] = with_extra(
                extra_rate(curve, gaps - self.rise)
            ).mean
            shocks[f"{name} plateau"] = with_extra(extra_rate(curve, gaps - 1)).mean
        today = np.mean([extra_rate(curve, gaps) for curve in self.curves.values()], axis=0)
        return self._forecast(with_extra(today), shocks)


class SCurve(_Stress):
    """The French supervisor's dynamic lapse curves, or your own. A stress, not a distribution."""

    name = "s_curve"
    fitted = FittedSCurve

    curve: Literal["both", "upper", "lower"] = "both"
    """With both, the best estimate takes the mean of the two curves."""
    points: Numbers = ()
    """A curve of your own: alpha, beta, gamma, delta, RCmin, RCmax."""
    gap: float = Field(default=0, ge=-0.3, le=0.3)
    """Today's credited rate less the rate that policyholders expect."""
    spread: str | None = None
    """A market series of that gap, as a fraction, which a scenario can then move."""
    rise: float = Field(default=0.03, ge=0, le=0.3)
    """The stress: the expected rate rises by this much."""

    def _made(self, experience: Experience | None, **shared: Any) -> FittedSCurve:
        own = self.points
        if own and not (
            len(own) == 6
            and -0.3 < own[0] < own[1] <= own[2] < own[3] < 0.3
            and -1 <= own[4] <= 0 <= own[5] <= 1
        ):
            raise InputError(
                "Give points as six fractions: alpha < beta <= gamma < delta, then RCmin <= 0 <= RCmax."
            )
        driver = None
        if self.spread:
            if experience is None:
                raise InputError("A spread needs its history. Fit the model with --market.")
            driver = Driver.parse(self.spread, experience, experience.period).for_keeping(
                experience.end, self.gap
            )
        return FittedSCurve(
            curves={"own": own}
            if own
            else {k: v for k, v in CURVES.items() if self.curve in ("both", k)},
            gap=self.gap,
            rise=self.rise,
            driver=driver,
            end=experience and experience.end,
            drivers=(driver.quotes.name,) if driver else (),
            assumptions=(
                "The table is the structural rate. The curve's extra yearly rate is added to it.",
            ),
            **shared,
        )
