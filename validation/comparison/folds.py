"""The out-of-time folds that every model meets: what was known, what is asked, what happened."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import partial

import numpy as np
import pandas as pd

from lapsekit.basics.arrays import Floats
from lapsekit.basics.errors import Finding, InputError
from lapsekit.basics.periods import Period, day_number, months_after, to_day, to_days, years_elapsed
from lapsekit.contract.scenario import Scenario
from lapsekit.data.experience import Experience

DEFAULT_FOLDS = 4
_MIN_TRAINING_YEARS = 2
#: The calibration looks this many years back at most, and places an outcome among this many draws.
_MOST_ORIGINS, DRAWS_TO_PLACE = 20, 4000
_MOST_COMPANIES = 60
#: Durations are rounded, so a policy that is seen this close to a date counts as seen then.
_SLACK_DAYS = 31


@dataclass(frozen=True, eq=False)
class Target:
    """One question to a model, and the answer: the `rates` by period and the `share` in all.

    `lapses` are those of each row of the portfolio. `market` is the path that followed, which
    only a conditional backtest gives.
    """

    start: date
    horizon: float
    portfolio: pd.DataFrame
    rates: Floats
    share: float
    lapses: Floats | None = None
    market: pd.DataFrame | None = None
    draws: int = 20_000

    def scenario(self, seed: int) -> Scenario:
        return opening_scenario(self.portfolio, self.start, seed).updated(
            horizon=self.horizon, draws=self.draws, market=self.market
        )


@dataclass(frozen=True, eq=False)
class Fold:
    origin: date
    training: Experience
    targets: tuple[Target, ...]
    new_levels: tuple[Finding, ...] = ()
    """The levels of categories that first appear in the months that it asks about."""
    by_period: tuple[Target, ...] = ()
    """For a census, the same months asked about one period at a time. They serve the calibration."""
    is_scored: bool = True
    """An earlier fold than those by which models are ranked serves the calibration alone."""


def opening_scenario(portfolio: pd.DataFrame, start: date, seed: int) -> Scenario:
    """A year ahead for a copy of the portfolio, so that no model can alter it for the next."""
    policies = max(round(portfolio["count"].sum()), 1)
    return Scenario(start=start, portfolio=portfolio.copy(), policies=policies, seed=seed)


def folds(
    experience: Experience, train_end: date | None = None, conditional: bool = False
) -> list[Fold]:
    """A fold a year from `train_end`. By default, the last four years that two years precede."""
    made = (
        fold_at(experience, origin, 12, conditional) for origin in _origins(experience, train_end)
    )
    return [fold for fold in made if fold.targets]


def with_calibration(
    plan: Sequence[Fold], experience: Experience, train_end: date | None, conditional: bool
) -> list[Fold]:
    """The plan with every earlier origin that `train_end` leaves open, and with each period's target."""
    earlier = [] if train_end else _origins(experience, None, most=_MOST_ORIGINS)[:-DEFAULT_FOLDS]
    more = (replace(fold_at(experience, day, 12, conditional), is_scored=False) for day in earlier)
    return [_with_periods(fold, experience) for fold in (*more, *plan) if fold.targets]


def _with_periods(fold: Fold, experience: Experience) -> Fold:
    if experience.kind != "census" or experience.period == Period.YEAR:
        return fold
    months, market = experience.period.months, fold.targets[0].market
    targets = [
        _period_target(fold, experience, months_after(fold.origin, step), months)
        for step in range(0, 12, months)
    ]
    return replace(fold, by_period=tuple(replace(t, market=market) for t in targets if t))


def _period_target(fold: Fold, experience: Experience, start: date, months: int) -> Target | None:
    """The policies of the origin that are left at `start`, and the share of them that then lapses."""
    census = experience._table.loc[fold.targets[0].portfolio.index]
    is_left = (census["end_date"] > pd.Timestamp(start)).to_numpy()
    if not is_left.any():
        return None
    census, first_day = census[is_left], np.full(is_left.sum(), day_number(start) + 1)
    duration = years_elapsed(to_days(census["issue_date"]), first_day)
    portfolio = fold.targets[0].portfolio[is_left].assign(duration=duration)
    rates, share = _followed(census, start, months, months)[:2]
    return Target(start, months / 12, portfolio, rates, share, draws=DRAWS_TO_PLACE)


def fold_at(experience: Experience, origin: date, months: int, conditional: bool = False) -> Fold:
    """What was known at the origin, and the questions about the months after it."""
    training = experience.as_of(origin)
    if experience.kind == "census":
        targets = _cohort_target(experience, training, months)
    else:
        of: Callable[[Experience, date], list[Target]] = _cell_targets
        if experience.kind == "panel":
            of = partial(_company_targets, known=set(training._table["company"]))
        starts = (months_after(origin, k) for k in range(0, months, experience.period.months))
        targets = [target for start in starts for target in of(experience, start)]
    if conditional:
        if "market" not in experience.views:
            raise InputError(
                "A conditional backtest needs the market's path. Give it with --market."
            )
        path = experience.market()
        path = path[
            path["date"].between(
                pd.Timestamp(origin), pd.Timestamp(months_after(origin, months)), "right"
            )
        ]
        targets = [replace(target, market=path) for target in targets]
    nameless = replace(training.origin, source=pd.DataFrame())  # the source holds the future
    new_levels = _new_levels(training, experience, months_after(origin, months))
    return Fold(
        origin, replace(training, origin=nameless, is_fold=True), tuple(targets), new_levels
    )


def _new_levels(training: Experience, experience: Experience, until: date) -> tuple[Finding, ...]:
    table, findings = experience._table, []
    since = table["entry_date" if experience.kind == "census" else "period"]
    for name in experience.categories if experience.kind != "panel" else ():
        seen = table.loc[since <= pd.Timestamp(until), name].unique()
        if new := sorted(set(seen) - set(training._table[name].cat.categories)):
            message = (
                f"In '{name}', {', '.join(map(repr, new[:5]))} first appeared after the origin "
                f"{training.end}. The fit at that origin gives such policies the portfolio's "
                "average effect."
            )
            findings.append(Finding("unseen_level", name, message, "note"))
    return tuple(findings)


def _origins(
    experience: Experience, train_end: date | None, most: int = DEFAULT_FOLDS
) -> list[date]:
    end = observed_until(experience)
    if train_end is None:
        end = _period_end(end, experience.period)
        earliest = months_after(experience.start, 12 * _MIN_TRAINING_YEARS - 1)
        origins = [months_after(end, -12 * k) for k in range(most, 0, -1)]
        return [origin for origin in origins if origin >= earliest]
    first = train_end if experience.kind == "census" else _period_end(train_end, experience.period)
    if first < experience.start or months_after(first, 12) > end:
        raise InputError(
            f"--train-end is {train_end}, but the data runs from {experience.start} to {end}. "
            "Choose a day with some data before it and a whole year after it."
        )
    years = range(end.year - first.year + 1)
    return [months_after(first, 12 * k) for k in years if months_after(first, 12 * k + 12) <= end]


def _period_end(day: date, period: Period) -> date:
    """The last day of a calendar period on or before `day`."""
    start = period.bounds(np.array([day_number(day) + 1]))[0][0]
    return to_day(start - 1)


def observed_until(experience: Experience) -> date:
    """The study end, unless most policies in force stop being observed well before it."""
    if experience._lacks_last_exits:
        return experience.end - timedelta(days=1)
    if experience.kind == "census":
        census = experience.census()
        stops = census.loc[census["status"] == "in_force", "end_date"]
        if len(stops) and (experience.end - (median := stops.median().date())).days > _SLACK_DAYS:
            return date.fromordinal(median.toordinal())
    return experience.end


def _cohort_target(experience: Experience, training: Experience, months: int) -> list[Target]:
    """The policies in force at the origin."""
    portfolio, origin = training.in_force(), training.end
    cohort = experience._table.loc[portfolio.index, ["end_date", "status"]]
    if not (cohort["end_date"] > pd.Timestamp(origin)).any():
        return []
    followed = _followed(cohort, origin, months, experience.period.months)
    return [Target(origin, months / 12, portfolio, *followed)]


def _followed(
    cohort: pd.DataFrame, origin: date, months: int, step: int
) -> tuple[Floats, float, Floats]:
    """By Aalen and Johansen: the rate in each step, the share that lapsed, and whether each policy did."""
    day = to_days(cohort["end_date"]) - day_number(origin)
    edges = np.array([(months_after(origin, k) - origin).days for k in range(0, months + 1, step)])
    day, days = np.clip(day, 0, edges[-1] + 1), edges[-1] + 2
    at_risk = np.maximum(np.cumsum(np.bincount(day, minlength=days)[::-1])[::-1], 1)
    lapses = np.bincount(day, cohort["status"] == "lapse", days) / at_risk
    exits = np.bincount(day, cohort["status"] != "in_force", days) / at_risk
    survival = np.cumprod(1 - exits)
    incidence = np.cumsum(np.r_[1, survival[:-1]] * lapses)[edges]
    rates = np.diff(incidence) / np.maximum(survival[edges[:-1]], 1e-300)
    lapsed = (cohort["status"] == "lapse").to_numpy() & (day > 0) & (day <= edges[-1])
    unseen = (cohort["status"] == "in_force").to_numpy() & (day < edges[-1] - _SLACK_DAYS)
    each = np.where(unseen, np.nan, lapsed)
    return rates, float(incidence[-1]), each


def _cell_targets(experience: Experience, start: date) -> list[Target]:
    """Cells have no cohort, so each period is asked about with its actual exposure."""
    factors = [*experience.covariates, *experience.withheld]
    cells = experience.cells(by=[*["policy_year"] * experience.has_durations, *factors])
    cells = cells[cells["period"] == pd.Timestamp(start + timedelta(days=1))]
    if cells.empty:
        return []
    portfolio = cells[factors].assign(
        duration=cells.get("policy_year", 1) - 1.0, count=cells["exposure"]
    )
    rate = float(cells["lapses"].sum() / cells["exposure"].sum())
    return [
        Target(
            start,
            experience.period.years,
            portfolio,
            np.array([rate]),
            rate,
            cells["lapses"].to_numpy(),
        )
    ]


def _company_targets(experience: Experience, start: date, known: Collection[str]) -> list[Target]:
    """Single companies that have a history: in each period up to 60, evenly down the list."""
    period = experience.period
    panel = experience.panel().sort_values("company")
    panel = panel[panel["company"].isin(known)]
    rates = panel.loc[panel["period"] == pd.Timestamp(start + timedelta(days=1)), "rate"]
    portfolio = experience.as_of(months_after(start, period.months)).in_force()
    return [
        Target(
            start,
            period.years,
            portfolio[portfolio.index == row],
            np.array([rate]),
            rate,
            draws=DRAWS_TO_PLACE,
        )
        for row, rate in rates.iloc[:: -(-len(rates) // _MOST_COMPANIES) or 1].items()
    ]
