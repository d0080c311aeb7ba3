"""The paper's descriptive and out-of-sample analyses, as tables."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import stats

from lapsekit import Experience, InputError, Scenario
from lapsekit.plugins.competing_risks.cause_specific import CauseSpecific
from lapsekit.plugins.competing_risks.fine_gray import FineGray
from lapsekit.plugins.competing_risks.fitted import FittedSurvival
from lapsekit.plugins.competing_risks.incidence import aalen_johansen, gray_test
from lapsekit.plugins.competing_risks.sample import check_unbroken, lives_of
from lapsekit.toolkit import Floats

__all__ = ["compare_approaches", "cumulative_incidence", "path_errors", "screen", "surrender_path"]

_CAUSES = ("lapse", "death", "other")


def _census(experience: Experience, by: str | None) -> tuple[pd.DataFrame, "pd.Series[str]"]:
    census = experience.including([by or "", *experience.withheld]).census()
    if by == "issue_year" and by not in census:
        return census, census["issue_date"].dt.year.astype(str)
    if by is not None and by not in census:
        raise InputError(
            f"There is no column '{by}'. Choose from: {', '.join(experience.covariates)}."
        )
    return census, census[by].astype(str) if by else pd.Series("all", census.index)


def cumulative_incidence(experience: Experience, by: str | None = None) -> pd.DataFrame:
    """Aalen-Johansen's estimate for each `group` and `cause`, at each `duration` with such an exit.

    `lower` and `upper` bound a 95% interval, taken on the log-log scale.
    """
    census, groups = _census(experience, by)
    parts = []
    for group, rows in census.groupby(groups):
        for cause in _CAUSES:
            lives = lives_of(rows, cause)
            check_unbroken(lives)
            time, incidence, variance = aalen_johansen(lives)
            inner = np.clip(incidence, 1e-12, 1 - 1e-12)
            spread = np.exp(np.minimum(1.959964 * np.sqrt(variance) / (inner * -np.log(inner)), 50))
            columns = {"duration": time, "incidence": incidence, "se": np.sqrt(variance)}
            bounds = {"lower": incidence**spread, "upper": incidence ** (1 / spread)}
            table = pd.DataFrame({"group": group, "cause": cause, **columns, **bounds})
            parts.append(table.loc[lives.ending(lives.event) > 0])
    return pd.concat(parts, ignore_index=True)


def screen(experience: Experience) -> pd.DataFrame:
    """For each category, Kruskal and Wallis's test on durations (Table 4), and Gray's on lapse.

    The first ignores censoring, so it only screens.
    """
    census, rows = experience.census(), []
    for name in experience.covariates:
        group, levels = pd.factorize(census[name])
        if census[name].dtype != "category" or len(levels) < 2:
            continue
        rank = stats.kruskal(*(census["duration"][group == k] for k in range(len(levels))))
        gray, freedom = gray_test(lives_of(census), group)
        rows.append(
            (name, freedom, rank.statistic, rank.pvalue, gray, stats.chi2.sf(gray, freedom))
        )
    return pd.DataFrame(
        rows, columns=["column", "df", "kruskal_wallis", "kruskal_wallis_p", "gray", "gray_p"]
    )


def _relative(predicted: Floats, observed: Floats) -> Floats:
    return np.asarray(predicted[observed > 0] / observed[observed > 0] - 1)


def compare_approaches(experience: Experience, by: str) -> pd.DataFrame:
    """Table 5: each approach's incidence against Aalen-Johansen's at each quarter, for one factor."""
    census, groups = _census(experience, by)
    specific, sub = (
        model(formula=f"`{by}`").fit(experience) for model in (CauseSpecific, FineGray)
    )
    years, rows = np.arange(1, specific.months // 3 + 1) / 4, []
    for (group, cause), steps in cumulative_incidence(experience, by).groupby(["group", "cause"]):
        observed = np.r_[0, steps["incidence"]][np.searchsorted(steps["duration"], years, "right")]
        approaches: Mapping[str, FittedSurvival] = {
            "cause_specific": specific,
            "subdistribution": sub,
        }
        for approach, fitted in approaches.items():
            if cause == "lapse" or fitted is specific:
                errors = _relative(
                    fitted.incidence(census[groups == group][:1], years, str(cause))[0], observed
                )
                rows.append((approach, cause, group, np.abs(errors).sum(), errors @ errors))
    return pd.DataFrame(rows, columns=["approach", "cause", "group", "sum_absolute", "sum_squared"])


def surrender_path(
    fitted: FittedSurvival, experience: Experience, by: str | None = None
) -> pd.DataFrame:
    """Equation 9: the `predicted` and `observed` rate of each period, among those in force at its start.

    `by` is a column that marks profiles, or `issue_year` for cohorts. A model with drivers sees
    the market as it was.
    """
    census, groups = _census(experience, by)
    months, parts = fitted.period.months, []
    market = experience.market() if fitted.drivers else None
    for start in experience.cells(fitted.period)["period"][1:]:
        eve = start - pd.Timedelta(days=1)
        last = start + pd.DateOffset(months=months, days=-1)
        portfolio = experience.as_of(eve).in_force()
        portfolio = portfolio[census.loc[portfolio.index, "end_date"] > eve]
        if portfolio.empty or last.date() > experience.end:
            continue
        scenario = Scenario(
            portfolio=portfolio, horizon=months / 12, start=eve.date(), market=market
        )
        after = census.loc[portfolio.index]
        rates = pd.DataFrame(
            {
                "observed": (after["status"] == "lapse") & (after["end_date"] <= last),
                "predicted": fitted.probabilities(scenario),
            }
        ).groupby(groups.rename("group"))
        parts.append(rates.mean().assign(period=start, policies=rates.size()).reset_index())
    if not parts:
        raise InputError(f"No policy is in force at the start of a whole {fitted.period}.")
    return pd.concat(parts, ignore_index=True)[
        ["group", "period", "policies", "observed", "predicted"]
    ]


def path_errors(path: pd.DataFrame) -> pd.DataFrame:
    """Tables 7 and 9: for each group, the areas under the trajectories and the relative errors."""
    rows = []
    for group, own in path.groupby("group"):
        observed = own["observed"].to_numpy()
        predicted = own["predicted"].to_numpy()
        if observed.any():
            errors = _relative(predicted, observed)
            areas = (observed.sum(), predicted.sum())
            rows.append(
                (
                    group,
                    *areas,
                    abs(areas[1] / areas[0] - 1),
                    np.abs(errors).mean(),
                    (errors**2).mean(),
                )
            )
    columns = ["area_observed", "area_predicted", "area_error", "mean_absolute", "mean_squared"]
    return pd.DataFrame(rows, columns=["group", *columns])
