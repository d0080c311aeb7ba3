"""What lapsed in each past period, beside what a fitted model expects of the same policies."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from lapsekit.basics.arrays import Floats, Ints, share
from lapsekit.basics.periods import (
    day_number,
    month_of,
    months_after,
    to_day,
    to_days,
    years_elapsed,
)
from lapsekit.contract.model import FittedModel
from lapsekit.contract.scenario import Scenario
from lapsekit.data.exits import Exits
from lapsekit.data.experience import Experience
from lapsekit.data.maturity import MATURITY
from lapsekit.projection.model import LayeredModel

_YEARS = 15
#: The expected rates of a census come from this many of its policies.
_SAMPLE = 6000


def against_expected(fitted: FittedModel, experience: Experience) -> pd.DataFrame:
    """Consecutive periods up to the data's end, as `DriftingLevel.fit` takes them.

    Each has its first day `start`, its `exposure` and `lapses`, and the rate that the model had
    `expected` of those policies. The model must give `policy_probabilities`.
    """
    period = experience.period
    ends = [
        months_after(experience.end, -k * period.months)
        for k in range(_YEARS * period.per_year, -1, -1)
    ]
    edges = np.array([day_number(end) + 1 for end in ends])
    edges = edges[edges >= day_number(experience.start)]
    of = _of_census if experience.kind == "census" else _of_cells
    exposure, lapses, expected = (
        of(fitted, experience, edges) if len(edges) > 1 else (np.empty(0),) * 3
    )
    if experience._lacks_last_exits:
        expected[-1:] = 0  # so that the period tells nothing
    return pd.DataFrame(
        {"start": edges[:-1], "exposure": exposure, "lapses": lapses, "expected": expected}
    )


def _probabilities(
    fitted: FittedModel, portfolio: pd.DataFrame, when: Ints, edges: Ints, years: float
) -> Floats:
    """Each row's probability of lapsing in its period.

    Where a model has anniversaries or seasons, it is asked about each part of the year by itself.
    """
    layers = fitted.layers(Scenario()) if isinstance(fitted, LayeredModel) else None
    if layers is None or not (any(layers.base.masses) or layers.market):
        return fitted.policy_probabilities(portfolio, years)
    assert isinstance(fitted, LayeredModel)
    probabilities, in_four_years = np.empty(len(when)), round(4 / years)  # leap years come round
    for first in np.unique(when % in_four_years):
        rows = when % in_four_years == first
        scenario = Scenario(
            portfolio=portfolio[rows], horizon=years, start=to_day(int(edges[first]) - 1)
        )
        probabilities[rows] = fitted.probabilities(scenario)
    return probabilities


def _of_cells(
    fitted: FittedModel, experience: Experience, edges: Ints
) -> tuple[Floats, Floats, Floats]:
    factors = [*experience.covariates, *experience.withheld]
    cells = experience.cells(by=[*["policy_year"] * experience.has_durations, *factors])
    cells = cells[to_days(cells["period"]) >= edges[0]]
    portfolio = cells[factors].assign(
        duration=cells.get("policy_year", 1) - 1.0, count=cells["exposure"]
    )
    when = np.searchsorted(edges, to_days(cells["period"]), "right") - 1
    rates = _probabilities(fitted, portfolio, when, edges, experience.period.years)
    exposure, lapses, expected = (
        np.bincount(when, v, len(edges) - 1)
        for v in (cells["exposure"], cells["lapses"], cells["exposure"] * rates)
    )
    return exposure, lapses, share(expected, exposure)


@dataclass(frozen=True, eq=False)
class _Presence:
    """The periods at whose start each policy of a census was in force: from `first` to `last`."""

    first: Ints
    last: Ints
    periods: int

    @classmethod
    def of(cls, census: pd.DataFrame, edges: Ints) -> Self:
        first = np.searchsorted(edges, to_days(census["entry_date"]), "right")
        last = np.searchsorted(edges, to_days(census["end_date"]), "right") - 1
        return cls(first, last, len(edges) - 1)

    def count(self, group: Ints) -> Floats:
        """The policies in force: a row a group, and a column a period."""
        seen, width = self.first <= self.last, self.periods + 1
        size = (int(group.max()) + 1) * width
        comes, goes = (
            np.bincount((group * width + at)[seen], minlength=size)
            for at in (self.first, self.last + 1)
        )
        return np.cumsum((comes - goes).reshape(-1, width), axis=1)[:, :-1]

    def ending(self, values: Floats) -> Floats:
        """The sum of the values of the policies whose last period each is."""
        seen = self.first <= self.last
        return np.bincount(self.last[seen], values[seen], self.periods)

    def rows(self, policies: Ints) -> tuple[Ints, Ints]:
        """A row for each of these policies and each of its periods."""
        spans = np.maximum(self.last - self.first + 1, 0)[policies]
        policy = np.repeat(policies, spans)
        step = np.arange(len(policy)) - np.repeat(np.cumsum(spans) - spans, spans)
        return policy, self.first[policy] + step


def _of_census(
    fitted: FittedModel, experience: Experience, edges: Ints
) -> tuple[Floats, Floats, Floats]:
    """Among the policies in force when each period begins.

    The expected rate comes from a sample. Each month of issue weighs in it as it does in the whole
    census, so that the sample's own luck at an anniversary does not pass for a shock.
    """
    factors = [*experience.covariates, *experience.withheld]
    census = Exits.of(experience).unplanned.including(factors).census()
    factors += [MATURITY] * (MATURITY in census)
    issue, end = to_days(census["issue_date"]), to_days(census["end_date"])
    presence, years = _Presence.of(census, edges), experience.period.years
    in_force = (experience._table["status"] == "in_force").to_numpy()
    cohort = month_of(issue) - month_of(issue).min()
    present, closes = presence.count(cohort), edges[presence.last + 1]
    unobserved = in_force * (closes - end - 1) / (closes - edges[presence.last])
    exposure = present.sum(axis=0) - presence.ending(unobserved)
    lapses = presence.ending((census["status"] == "lapse").to_numpy())

    sample = _sample(census, issue, experience)
    policy, when = presence.rows(sample)
    if not len(policy):
        return exposure, lapses, np.zeros(len(exposure))
    portfolio = census[factors].take(policy)
    portfolio["duration"] = years_elapsed(issue[policy], edges[when])
    cell = cohort[policy] * presence.periods + when
    weight = present.ravel()[cell] / np.bincount(cell)[cell]
    rates = _probabilities(fitted, portfolio, when, edges, years)
    expected = share(*(np.bincount(when, v, presence.periods) for v in (weight * rates, weight)))
    if len(sample) < len(census) and len(held := sample[in_force[sample]]):
        # The sample's error in the covariates is known at the end, where the whole book is.
        by_cohort = share(
            np.bincount(cohort, in_force), np.bincount(cohort[held], minlength=len(present))
        )
        part = census[["duration", *factors]].take(held).assign(count=by_cohort[cohort[held]])
        whole = census.loc[in_force & (by_cohort[cohort] > 0), ["duration", *factors]]
        means = [fitted.best_estimate(Scenario(portfolio=p)).mean for p in (whole, part)]
        expected *= means[0] / means[1] if means[1] else 1.0
    return exposure, lapses, expected


def _sample(census: pd.DataFrame, issue: Ints, experience: Experience) -> Ints:
    """Evenly through the issue dates, whatever the order of the rows."""
    if len(census) <= _SAMPLE:
        return np.arange(len(census))
    ties = pd.util.hash_pandas_object(census[["duration", *experience.covariates]], index=False)
    order = np.argsort((issue - issue.min()) * 2**40 + (ties.to_numpy() >> 24).astype(np.int64))
    return np.asarray(order[np.linspace(0, len(order) - 1, _SAMPLE).astype(int)])
