"""One synthetic book, in each of the shapes in which firms keep it."""

import numpy as np
import pandas as pd

END = pd.Timestamp("2022-12-31")
YEAR_ENDS = pd.date_range("2013-12-31", END, freq="YE")


def book(policies=600, seed=0, force=0.09):
    """A census of policies issued from 2013, with a constant force of lapse and one of 0.015 of death."""
    rng = np.random.default_rng(seed)
    issue = pd.Timestamp("2013-01-01") + pd.to_timedelta(rng.integers(0, 3600, policies), "D")
    lapse, death = (rng.exponential(365.25 / each, policies) for each in (force, 0.015))
    exits = issue + pd.to_timedelta(np.minimum(lapse, death).clip(max=9000).astype(int), "D")
    return pd.DataFrame(
        {
            "policy_id": [f"P{k:06d}" for k in range(policies)],
            "issue_date": issue,
            "exit_date": exits.where(exits <= END),
            "status": np.where(exits > END, "in force", np.where(lapse < death, "lapse", "death")),
            "channel": rng.choice(["bank", "broker"], policies),
        }
    )


def snapshots(census, dates=YEAR_ENDS, keeps_exits=1):
    """An exit stays in so many snapshots."""
    parts = []
    for k, day in enumerate(dates):
        purged = (
            dates[k - keeps_exits] if k >= keeps_exits else day - pd.DateOffset(years=keeps_exits)
        )
        rows = census[(census["issue_date"] <= day) & ~(census["exit_date"] <= purged)]
        has_left = rows["exit_date"] <= day
        status = rows["status"].where(has_left, "in force")
        parts.append(
            rows.assign(
                snapshot_date=day, status=status, exit_date=rows["exit_date"].where(has_left)
            )
        )
    return pd.concat(parts, ignore_index=True)


def movements(census):
    issues = census.assign(date=census["issue_date"], event="issue")
    exits = census.assign(date=census["exit_date"], event=census["status"], channel=None)
    rows = pd.concat([issues, exits.dropna(subset="date")]).sort_values("date")
    return rows[["policy_id", "date", "event", "channel"]].reset_index(drop=True)


def date_per_cause(census):
    causes = {
        f"{c}_date": census["exit_date"].where(census["status"] == c) for c in ("lapse", "death")
    }
    return census.drop(columns=["exit_date", "status"]).assign(**causes)


def status_dates(census):
    since = census["exit_date"].fillna(census["issue_date"])
    return census.drop(columns="exit_date").assign(status_date=since)


def in_arrears(policies, seed, ratio=4.0):
    """Yearly snapshots. A policy in arrears at one lapses with `ratio` times the force of 0.06 next year.

    One in five is in arrears at each, afresh. The last snapshot's expected share of lapses comes too.
    """
    rng = np.random.default_rng(seed)
    issue = pd.Timestamp("2008-01-01") + pd.to_timedelta(rng.integers(0, 5400, policies), "D")
    rows = pd.DataFrame({"policy_id": np.arange(policies), "issue_date": issue})
    alive, arrears, parts = np.ones(policies, bool), np.zeros(policies, bool), []
    for day in pd.date_range("2008-12-31", END, freq="YE"):
        start = np.maximum(issue.to_numpy(), np.datetime64(f"{day.year}-01-01"))
        wait = rng.exponential(365.25 / (0.06 * ratio**arrears)).clip(max=400).astype("m8[D]")
        seen = alive & (issue <= day)
        lapses = seen & (start + wait <= day)
        alive, arrears = alive & ~lapses, seen & (rng.random(policies) < 0.2)
        state = {
            "status": np.where(lapses, "lapse", "in force"),
            "arrears": np.where(arrears, "yes", "no"),
        }
        exits = pd.Series(start + wait).where(lapses)
        parts.append(rows.assign(snapshot_date=day, exit_date=exits, **state)[seen])
    held = alive & (issue <= END)
    return pd.concat(parts), float(np.mean(-np.expm1(-0.06 * ratio ** arrears[held])))
