"""Synthetic books whose future is known. It is drawn policy by policy, with none of lapsekit's code."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

import lapsekit

END = np.datetime64("2024-12-31")
_NEVER = np.datetime64("2200-01-01")


def anniversary(issue, years, months=0):
    month = issue.astype("M8[M]") + 12 * np.asarray(years) + months
    day = month.astype("M8[D]") + (issue - issue.astype("M8[M]").astype("M8[D]"))
    return np.minimum(day, (month + 1).astype("M8[D]") - 1)


@dataclass(frozen=True)
class Kind:
    """How a book behaves. Each pair is for channels a and b."""

    issued: tuple = (2015, 2024)
    force: tuple = (0.08,)
    """Of lapse, by policy year. The last goes on."""
    effect: tuple = (1, 1)
    yearly: float = 0
    """The share that lapses on every anniversary."""
    shocks: dict = field(default_factory=dict)
    """The share that lapses on single anniversaries."""
    mass_effect: tuple | None = None
    shock_effect: tuple | None = None
    days_late: tuple = (0, 0)
    """Those lapses are dated this many days after the anniversary, evenly."""
    death: tuple = (0, 0)
    ageing: float = 0
    """The rise in the log force of death with each year of age over 60."""
    terms: tuple = ()
    shows: str | None = None
    """The column that gives the term away."""
    b_since: int | None = None
    issue_day: int | None = None
    issued_on_new_year: bool = False
    settings: dict = field(default_factory=dict)

    def policies(self, count, rng):
        first, stop = (np.datetime64(f"{y}-01-01") for y in (self.issued[0], self.issued[1] + 1))
        issue = first + rng.integers(0, (stop - first).astype(int), count)
        if self.issue_day:
            issue = issue.astype("M8[M]").astype("M8[D]") + self.issue_day - 1
        if self.issued_on_new_year:
            issue = issue.astype("M8[Y]").astype("M8[D]")
        in_b = rng.random(count) < 0.4
        if self.b_since:
            in_b &= issue >= np.datetime64(f"{self.b_since}-01-01")
        return pd.DataFrame(
            {
                "issue_date": issue,
                "channel": np.where(in_b, "b", "a"),
                "issue_age": rng.integers(40, 81, count),
                "term": rng.choice(self.terms or (150,), count),
            }
        )

    def exits(self, policies, since, rng):
        """The day and cause of each exit, for policies in force when the day `since` begins."""
        issue = policies["issue_date"].to_numpy().astype("M8[D]")
        since = np.maximum(issue, since)
        in_b = (policies["channel"] == "b").to_numpy().astype(int)
        effect = np.take(self.effect, in_b)
        mass_effect = np.take(self.mass_effect or self.effect, in_b)
        ages = policies["issue_age"].to_numpy()
        day = anniversary(issue, policies["term"].to_numpy())
        cause = np.full(len(day), "matured", dtype="U8")
        for year in range(2031 - self.issued[0]):
            opens, closes = anniversary(issue, year), anniversary(issue, year + 1)
            mass = self.shocks.get(year, self.yearly if year else 0)
            late = rng.integers(self.days_late[0], self.days_late[1] + 1, len(day))
            is_apart = self.shock_effect and year in self.shocks
            power = np.take(self.shock_effect, in_b) if is_apart else mass_effect
            leaves = rng.random(len(day)) < 1 - (1 - mass) ** power
            leaves &= (opens + late >= since) & (opens < anniversary(issue, policies["term"]))
            offers = [("lapse", np.where(leaves, opens + late, _NEVER))]
            forces = {
                "lapse": self.force[min(year, len(self.force) - 1)] * effect,
                "death": np.take(self.death, in_b) * np.exp(self.ageing * (ages + year - 60)),
            }
            for name, force in forces.items():
                wait = np.minimum(rng.exponential(size=len(day)) / np.maximum(force, 1e-9), 2)
                days = (wait * (closes - opens).astype(int)).astype(int)
                when = np.maximum(opens, since) + days
                offers.append((name, np.where(when < closes, when, _NEVER)))
            for name, when in offers:
                cause[when < day] = name
                day = np.minimum(day, when)
        return day, cause

    def book(self, count=20_000, seed=0):
        rng = np.random.default_rng(seed)
        policies = self.policies(count, rng)
        day, cause = self.exits(policies, np.datetime64("1900-01-01"), rng)
        policies["exit_date"] = pd.Series(day).where(day <= END)
        policies["status"] = np.where(day <= END, cause, "in_force")
        return Book(self, policies)


@dataclass(frozen=True)
class Book:
    kind: Kind
    policies: pd.DataFrame

    @property
    def table(self):
        """What the insurer's extract shows."""
        kind, table = self.kind, self.policies
        if kind.shows == "maturity_date":
            issue = table["issue_date"].to_numpy().astype("M8[D]")
            table = table.assign(maturity_date=anniversary(issue, table["term"]))
        hidden = ["term"] * (kind.shows != "term") + ["issue_age"] * (not kind.ageing)
        return table.drop(columns=hidden)

    def read(self, **settings):
        return lapsekit.read(self.table, study_end=str(END), **self.kind.settings | settings)

    def future(self, draws=100_000):
        """Copies of the policies in force, each with the day of its lapse if it has one."""
        held = self.policies[self.policies["status"] == "in_force"]
        copies = held.loc[held.index.repeat(-(-draws // len(held)))]
        day, cause = self.kind.exits(copies, END + 1, np.random.default_rng(0))
        return copies.assign(lapse_date=np.where(cause == "lapse", day, _NEVER))


def lapsed_within(future, years):
    return future["lapse_date"] < pd.Timestamp(f"{2025 + years}-01-01")


def assert_right(forecast, truth):
    """Within 5%, or within three standard errors of the share that lapses if that is more."""
    error = np.sqrt(truth * (1 - truth) / forecast.policies)
    assert abs(forecast.mean - truth) <= max(0.05 * truth, 3 * error), (forecast.mean, truth)


_SHOCK = {"issued": (2008, 2024), "force": (0.05,), "shocks": {10: 0.6}}
_TERMS = {"issued": (2010, 2024), "terms": (5, 10)}
KINDS = {
    "steady": Kind(force=(0.14, 0.1, 0.08, 0.06), effect=(1, 1.5), death=(0.005, 0.005)),
    "annual_premium": Kind(issued=(2021, 2024), force=(0,), yearly=0.2, issue_day=15),
    "annual_by_channel": Kind(force=(0,), yearly=0.1, effect=(1, 2), death=(0.01, 0.01)),
    "annual_on_the_first": Kind(force=(0.02,), yearly=0.12, issue_day=1),
    "annual_on_the_eve": Kind(force=(0.02,), yearly=0.12, issue_day=1, days_late=(-1, -1)),
    "annual_and_monthly": Kind(force=(0.1,), effect=(1, 0), yearly=0.2, mass_effect=(0, 1)),
    "shock_on_anniversary": Kind(**_SHOCK),
    "shock_in_the_ended_year": Kind(**_SHOCK, settings={"anniversary_exit": "ended_year"}),
    "shock_in_a_grace_period": Kind(**_SHOCK, days_late=(0, 45)),
    "shock_at_the_longest_duration": Kind(**_SHOCK | {"issued": (2014, 2024)}, yearly=0.05),
    "maturity_dates": Kind(**_TERMS, shows="maturity_date"),
    "terms": Kind(**_TERMS, shows="term", yearly=0.05),
    "unknown_terms": Kind(**_TERMS),
    "run_off": Kind(issued=(1995, 1999), force=(0.12,), death=(0.02, 0.02)),
    "closed": Kind(issued=(2010, 2014), death=(0.01, 0.01)),
    "old_lives": Kind(issued=(2005, 2024), force=(0.06,), death=(0.02, 0.02), ageing=0.1),
    "heavy_exits": Kind(force=(0.12,), effect=(1, 3.5), death=(0.03, 0.45)),
    "new_channel": Kind(effect=(1, 2), b_since=2022, death=(0.02, 0.02)),
    "late_window": Kind(issued=(2005, 2012), force=(0.06,), settings={"study_start": "2018-01-01"}),
}
