"""Synthetic books, and the true law of their next year. Neither uses the projection."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np
import pandas as pd

from lapsekit.basics.arrays import Floats, Ints
from lapsekit.basics.periods import Period, anniversary, completed_years, to_dates, to_day
from lapsekit.data.experience import Experience
from lapsekit.data.reader import read
from lapsekit.risk.distributions import Distribution, Sampled
from lapsekit.validation.strategies import CHANNELS, synthetic_quotes

_LAST_YEAR = 2024
_YEAR = 365.25
_DRAWS = 40_000
_COMPANIES = 30
_NO_TERM = 99
_CAUSES = np.array(["matured", "lapse", "death"], dtype=object)


def _new_year(year: int) -> int:
    return int(np.datetime64(f"{year}-01-01").astype(np.int64))


#: The first day after the data.
_ORIGIN = _new_year(_LAST_YEAR + 1)


@dataclass(frozen=True)
class Recipe:
    """How a book behaves. Its repr is enough to make it again."""

    force: tuple[float, ...] = (0.08,)
    """Of lapse, in policy years 1, 2, ... The last goes on."""
    mortality: float = 0.01
    """The force of death."""
    policies: int = 20_000
    issued: tuple[int, int] = (2013, _LAST_YEAR)
    period: Period = Period.QUARTER
    channels: tuple[float, float, float] = (1.0, 1.0, 1.0)
    """The relative risks of agent, bank and broker."""
    size_effect: float = 1.0
    """The relative risk of each step in `size`."""
    masses: tuple[float, ...] = (0.0,)
    """The share that lapses on anniversaries 1, 2, ... The last goes on."""
    terms: tuple[int, ...] = ()
    brokers_since: int | None = None
    drift: float = 0.0
    """The yearly standard deviation of a random walk in the log of the level."""
    shocks: float = 0.0
    """That of a log factor which all policies share for one calendar year."""
    seed: int = 0
    """An odd seed has the level of the even one before it, upside down."""

    @property
    def has_level(self) -> bool:
        return bool(self.drift or self.shocks)

    @cached_property
    def _log_level(self) -> Floats:
        """In each quarter of the past. Its moves have exactly the stated size, so no book misleads."""
        rng, years = np.random.default_rng([self.seed // 2, 0]), _LAST_YEAR + 1 - self.issued[0]
        steps, shocks = rng.standard_normal(4 * years), rng.standard_normal(years)
        walk = np.cumsum(steps / np.sqrt(np.mean(steps**2))) * self.drift / 2
        passing = np.repeat((shocks - shocks.mean()) / shocks.std(ddof=1), 4) * self.shocks
        return np.asarray((walk - walk.mean() + passing) * (-1) ** self.seed)

    def next_levels(self, rng: np.random.Generator) -> Floats:
        """Draws of next year's mean level."""
        walk = np.cumsum(rng.normal(0, self.drift / 2, (4, _DRAWS)), axis=0)
        now = self._log_level[-1] if self.drift else 0.0
        return np.asarray(np.exp(now + walk + rng.normal(0, self.shocks, _DRAWS)).mean(axis=0))

    def _issue(self, rng: np.random.Generator) -> pd.DataFrame:
        first, stop = _new_year(self.issued[0]), _new_year(self.issued[1] + 1)
        issue = rng.integers(first, stop, self.policies)
        channel = rng.choice(len(CHANNELS), self.policies, p=[0.4, 0.3, 0.3])
        if self.brokers_since:
            channel[(channel == 2) & (issue < _new_year(self.brokers_since))] = 0
        size = rng.integers(1, 6, self.policies)
        risk = np.take(self.channels, channel) * self.size_effect ** (size - 3.0)
        term = rng.choice(self.terms or (_NO_TERM,), self.policies)
        return pd.DataFrame(
            {"issue": issue, "channel": CHANNELS[channel], "size": size, "risk": risk, "term": term}
        )

    def _live(
        self, policies: pd.DataFrame, next_level: float, rng: np.random.Generator
    ) -> pd.DataFrame:
        """The `day` and `cause` of each exit up to the end of next year, a policy year at a time."""
        levels = np.r_[np.exp(self._log_level), [next_level] * 12]
        edges = np.linspace(_new_year(self.issued[0]), _ORIGIN + 3 * _YEAR, len(levels) + 1)
        clock = np.r_[0, np.cumsum(levels / 4)]  # time, as the force of lapse feels it
        day, cause = np.full(len(policies), np.inf), np.zeros(len(policies), dtype=np.int64)
        alive, opens = np.arange(len(policies)), policies["issue"].to_numpy()
        for year in range(_LAST_YEAR + 2 - self.issued[0]):
            issue, risk, term = (policies[n].to_numpy()[alive] for n in ("issue", "risk", "term"))
            closes = anniversary(issue, np.full(len(issue), year + 1))
            luck = rng.exponential(size=(3, len(policies)))[:, alive]
            reach = np.interp(opens, edges, clock) + luck[0] / (risk * self._force_in(year))
            at_mass = (year > 0) & (luck[1] < risk * self._mass_force_at(year))
            exits = np.array(  # in the order of _CAUSES: on one day, the first of them wins
                [
                    np.where(term == year, opens, np.inf),
                    np.where(at_mass, opens, np.interp(reach, clock, edges, right=np.inf)),
                    opens + _YEAR * luck[2] / self.mortality,
                ]
            )
            leaves = exits.min(axis=0) < closes
            day[alive[leaves]] = exits.min(axis=0)[leaves]
            cause[alive] = exits.argmin(axis=0)
            goes_on = ~leaves & (closes < _new_year(_LAST_YEAR + 2))
            alive, opens = alive[goes_on], closes[goes_on]
            if not len(alive):
                break
        return policies.assign(day=np.floor(day), cause=_CAUSES[cause])

    def _force_in(self, completed: Ints | int) -> Floats:
        return np.asarray(np.take(self.force, completed, mode="clip"))

    def _mass_force_at(self, anniversary_number: Ints | int) -> Floats:
        return np.asarray(-np.log1p(-np.take(self.masses, anniversary_number - 1, mode="clip")))

    def lives(self, next_level: float = 1.0) -> pd.DataFrame:
        """Every policy with its exit. Next year's level changes nothing before that year."""
        rng = np.random.default_rng([self.seed, 1])
        return self._live(self._issue(rng), next_level, rng)

    def probabilities(self, held: pd.DataFrame, level: float = 1.0, years: float = 1.0) -> Floats:
        """That each policy in force lapses: before, on or after its next anniversary.

        Beyond a year it holds only for a book that is the same at all durations.
        """
        issue, risk = held["issue"].to_numpy(), held["risk"].to_numpy() * level
        completed = completed_years(issue, np.full(len(issue), _ORIGIN - 1))
        wait = (anniversary(issue, completed + 1) - _ORIGIN) / _YEAR

        def over(span: Floats, force: Floats) -> tuple[Floats, Floats]:
            staying = np.exp(-(force + self.mortality) * span)
            return (1 - staying) * force / (force + self.mortality), staying

        before, staying = over(np.minimum(wait, years), risk * self._force_in(completed))
        after = over(np.maximum(years - wait, 0), risk * self._force_in(completed + 1))[0]
        mass = -np.expm1(-risk * self._mass_force_at(completed + 1))
        goes_on = (wait < years) & (held["term"].to_numpy() > completed + 1)
        return np.asarray(before + staying * goes_on * (mass + (1 - mass) * after))

    def extract(self, lives: pd.DataFrame, last_year: int = _LAST_YEAR) -> pd.DataFrame:
        """What the insurer's records show at the end of that year."""
        has_left = lives["day"] < _new_year(last_year + 1)
        issue = lives["issue"].to_numpy()
        left = to_dates(lives["day"].where(has_left, 0).to_numpy(dtype=np.int64))
        table = lives[["channel", "size"]].assign(
            issue_date=to_dates(issue),
            exit_date=pd.Series(left).where(has_left),
            status=lives["cause"].where(has_left, "in_force"),
        )
        if self.terms:
            table["maturity_date"] = to_dates(anniversary(issue, lives["term"].to_numpy()))
        return table

    def read(self, table: pd.DataFrame, market: bool, last_year: int = _LAST_YEAR) -> Experience:
        """Its market has no bearing on lapses. The rate rises, so that it hits any barrier."""
        quotes = synthetic_quotes(_LAST_YEAR + 1 - self.issued[0], self.seed) if market else None
        if quotes is not None:
            quotes["rate"] *= np.where(quotes["date"].dt.year > _LAST_YEAR - 4, 1.6, 1.0)
        return read(table, study_end=f"{last_year}-12-31", period=self.period, market=quotes)

    def counts(self, parts: pd.DataFrame) -> pd.DataFrame:
        """Cells of a constant `exposure` for each of these parts, whose policies are all alike."""
        labels = pd.period_range(
            str(self.issued[0]), f"{_LAST_YEAR}-12", freq=self.period[0].upper()
        )
        by_month = np.repeat(np.exp(self._log_level), 3).reshape(len(labels), -1)
        rates = np.tile(-np.expm1(-self.force[0] * by_month.sum(axis=1) / 12), len(parts))
        cells = parts.merge(pd.DataFrame({"period": labels.astype(str)}), how="cross")
        lapses = np.random.default_rng([self.seed, 1]).binomial(cells["exposure"], rates)
        return cells.assign(lapses=lapses)

    def __repr__(self) -> str:
        stated = (f"{k}={getattr(self, k)!r}" for k in self.__dataclass_fields__)
        usual = {f"{k}={getattr(Recipe, k)!r}" for k in self.__dataclass_fields__}
        return f"Recipe({', '.join(each for each in stated if each not in usual)})"


@dataclass(frozen=True, eq=False)
class KnownBook:
    """Some experience, and its policies in force with what only the generator knows of them."""

    recipe: Recipe
    experience: Experience
    held: pd.DataFrame

    @classmethod
    def of_policies(cls, recipe: Recipe, market: bool) -> Self:
        lives = recipe.lives()
        experience = recipe.read(recipe.extract(lives), market)
        return cls(recipe, experience, lives[lives["day"] >= _ORIGIN])

    @classmethod
    def of_counts(cls, recipe: Recipe, market: bool, kind: Literal["cells", "panel"]) -> Self:
        """As cells, or as a panel of companies that are all alike. Nobody dies."""
        recipe = replace(recipe, mortality=0.0, policies=recipe.policies // 18 * 9)
        if kind == "panel":
            companies = [f"c{number}" for number in range(_COMPANIES)]
            sizes = np.linspace(1, 5, _COMPANIES)
            parts = {"company": companies, "size": sizes, "exposure": recipe.policies}
        else:
            durations, channels = np.repeat([1, 2, 3], 3), np.tile(CHANNELS, 3)
            parts = {"duration": durations, "channel": channels, "exposure": recipe.policies // 9}
        terms = [_NO_TERM] * recipe.policies
        held = pd.DataFrame({"issue": _ORIGIN - 1, "risk": 1.0, "term": terms})
        return cls(recipe, recipe.read(recipe.counts(pd.DataFrame(parts)), market), held)

    @cached_property
    def next_year(self) -> Distribution:
        """The true law of the share that lapses. Given the level, it is as good as normal."""
        rng = np.random.default_rng([self.recipe.seed, 2])
        levels = self.recipe.next_levels(rng)
        nodes = np.linspace(levels.min(), levels.max(), 6 if self.recipe.has_level else 1)
        each = np.array([self.recipe.probabilities(self.held, level) for level in nodes])
        mean = np.interp(levels, nodes, each.mean(axis=1))
        variance = np.interp(levels, nodes, (each * (1 - each)).mean(axis=1) / len(self.held))
        return Sampled(rng.normal(mean, np.sqrt(variance)))


def with_hindsight(recipe: Recipe, next_level: float, market: bool) -> Experience:
    """The book as of its end, from an extract taken a year later whose columns tell what came."""
    lives = recipe.lives(next_level)
    table = recipe.extract(lives, _LAST_YEAR + 1)
    lapsed = table["status"] == "lapse"
    table["surrender_value_paid"] = lapsed * table["size"] * 100.0
    table["latest_standing"] = np.where(lapsed, "cancelled", "paying")
    last_day = np.minimum(lives["day"], _new_year(_LAST_YEAR + 2) - 1)
    table["last_premium_day"] = last_day - _new_year(recipe.issued[0])
    return recipe.read(table, market, _LAST_YEAR + 1).as_of(to_day(_ORIGIN - 1))
