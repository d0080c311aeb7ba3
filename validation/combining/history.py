"""What lapsed in each past period, beside what a fitted model expects of the same policies."""

import numpy as np
import pandas as pd

from lapsekit.basics.arrays import Floats, Ints
from lapsekit.basics.periods import day_number, months_after, to_days, years_elapsed
from lapsekit.contract.model import FittedModel
from lapsekit.contract.scenario import Scenario
from lapsekit.data.experience import Experience

_YEARS, _SAMPLE = 15, 6000


def against_expected(fitted: FittedModel, experience: Experience) -> pd.DataFrame:
    """`exposure`, `lapses` and the `expected` rate in consecutive periods up to the data's end."""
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
    return pd.DataFrame(
        {"start": edges[:-1], "exposure": exposure, "lapses": lapses, "expected": expected}
    )


def _of_cells(
    fitted: FittedModel, experience: Experience, edges: Ints
) -> tuple[Floats, Floats, Floats]:
    factors = [*experience.covariates, *experience.withheld]
    cells = experience.cells(by=[*["policy_year"] * experience.has_durations, *factors])
    cells = cells[to_days(cells["period"]) >= edges[0]]
    portfolio = cells[factors].assign(
        duration=cells.get("policy_year", 1) - 1.0, count=cells["exposure"]
    )
    expected = cells["exposure"] * fitted.policy_probabilities(portfolio, experience.period.years)
    when = np.searchsorted(edges, to_days(cells["period"]), "right") - 1
    exposure, lapses, due = (
        np.bincount(when, v, len(edges) - 1) for v in (cells["exposure"], cells["lapses"], expected)
    )
    return exposure, lapses, due / np.maximum(exposure, 1e-300)


def _of_census(
    fitted: FittedModel, experience: Experience, edges: Ints
) -> tuple[Floats, Floats, Floats]:
    """Among the policies in force when each period begins. The expected rate is from a sample."""
    factors = [*experience.covariates, *experience.withheld]
    count = len(edges) - 1
    census = experience.including(factors).census()
    years = experience.period.years
    issue = to_days(census["issue_date"])
    end = to_days(census["end_date"])
    first = np.searchsorted(edges, to_days(census["entry_date"]), "right")
    last = np.searchsorted(edges, end, "right") - 1
    seen = first <= last
    in_force = (census["status"] == "in_force").to_numpy()

    def by_period(at: Ints, values: Floats) -> Floats:
        return np.bincount(at[seen], values[seen], count + 1)

    unobserved = in_force * (edges[last + 1] - end - 1) / (edges[last + 1] - edges[last])
    exposure = np.cumsum(
        by_period(first, 1.0 * seen) - by_period(last + 1, 1.0 * seen)
    ) - by_period(last, unobserved)
    lapses = by_period(last, (census["status"] == "lapse").to_numpy())

    sample = np.arange(len(census))
    if len(census) > _SAMPLE:  # evenly through the issue dates, whatever the order of the rows
        ties = pd.util.hash_pandas_object(census[["duration", *experience.covariates]], index=False)
        order = np.argsort((issue - issue.min()) * 2**40 + (ties.to_numpy() >> 24).astype(np.int64))
        sample = order[np.linspace(0, len(order) - 1, _SAMPLE).astype(int)]
    spans = np.maximum(last - first + 1, 0)[sample]
    row = np.repeat(sample, spans)
    when = first[row] + np.arange(len(row)) - np.repeat(np.cumsum(spans) - spans, spans)
    if not len(row):
        return exposure[:count], lapses[:count], np.zeros(count)
    portfolio = census[factors].take(row).assign(duration=years_elapsed(issue[row], edges[when]))
    due = np.bincount(when, fitted.policy_probabilities(portfolio, years), count)
    expected = due / np.maximum(np.bincount(when, minlength=count), 1)
    if (
        len(sample) < len(census) and in_force[sample].any()
    ):  # the sample's error is known at the end
        whole, part = (
            fitted.best_estimate(
                Scenario(portfolio=census.loc[rows, ["duration", *factors]], horizon=years)
            ).mean
            for rows in (census.index[in_force], census.index[sample[in_force[sample]]])
        )
        expected *= whole / max(part, 1e-300)
    return exposure[:count], lapses[:count], expected
