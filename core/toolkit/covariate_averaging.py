"""A model's rates for profiles that lack some of its covariates, or whose age rises."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lapsekit.basics.arrays import Floats, Ints, share
from lapsekit.basics.errors import Finding
from lapsekit.data.grouping import distinct_rows
from lapsekit.projection.marginals import Marginal

#: The model is asked about this many profiles at a time, to bound memory.
_BATCH = 5_000
#: The covariates that policies lack are averaged over at most this many combinations of values.
_MOST_COMBINATIONS = 256
#: Averages that would take more profiles than this are taken by bands of the policies' numbers.
_MOST_PROFILES = 100_000
#: An attained age is followed for at most this many policy years.
_LONGEST = 100
#: A rate stays below 1, so that it has a force.
_MOST_RATE = 1 - 1e-15
#: Rates by bands are checked on up to this many profiles, and reported if off by this share.
_CHECKED, _NOTICEABLE = 200, 0.01


@dataclass(frozen=True, eq=False)
class Averaging:
    """`rates_of` takes rows with all the `covariates`, and gives a column a policy year."""

    rates_of: Callable[[pd.DataFrame], Floats]
    covariates: Sequence[str]
    marginals: Mapping[str, Marginal]
    moving: Sequence[str]
    """Attained ages. Profiles have them as they were in the first policy year."""

    def rates(self, profiles: pd.DataFrame) -> tuple[Floats, list[Finding]]:
        """The profiles' rates, averaged over the covariates that they lack."""
        lacking = {name: self.marginals[name] for name in self.covariates if name not in profiles}
        combinations, shares = _combinations(lacking)
        cost = len(shares) * (_LONGEST // 2 if self.moving else 1)
        most = max(_MOST_PROFILES // cost, 1)

        def exactly(some: pd.DataFrame) -> Floats:
            parts = (some.iloc[start : start + most] for start in range(0, len(some), most))
            tables = [self._mean(part, combinations, shares) for part in parts]
            years = max(table.shape[1] for table in tables)
            return np.vstack([for_years(table, years) for table in tables])

        if cost == 1 or len(profiles) <= most:
            return exactly(profiles), []
        rates = self._by_bands(profiles, most, exactly, combinations.take([int(shares.argmax())]))
        checked = np.linspace(0, len(profiles) - 1, min(_CHECKED, most)).astype(np.int64)
        exact = for_years(exactly(profiles.take(checked)), rates.shape[1])
        return rates, _doubt_of_bands(rates[checked], exact, list(lacking) or self.moving)

    def _by_bands(
        self,
        profiles: pd.DataFrame,
        most: int,
        exactly: Callable[[pd.DataFrame], Floats],
        commonest: pd.DataFrame,
    ) -> Floats:
        """One profile of each band is averaged `exactly`.

        The others take its ratio of that force to the force at the `commonest` lacking values.
        """
        ties = self._ties(profiles)
        mixes = {f"mix of {name}": pd.Categorical(own) for name, (_, own) in ties.items()}
        band, middle = _bands(profiles.assign(**mixes), most, self.moving)
        averaged = _force(exactly(profiles.take(middle)))
        force = for_years(_force(self._rates(_crossed(profiles, commonest))), averaged.shape[1])
        force *= share(averaged, force[middle])[band]
        return np.asarray(-np.expm1(-force))

    def _mean(self, profiles: pd.DataFrame, combinations: pd.DataFrame, shares: Floats) -> Floats:
        rates = self._by_policy_year(_crossed(profiles, combinations), set(profiles.columns))
        weights = np.tile(shares, (len(profiles), 1))
        for name, (factors, position) in self._ties(profiles).items():
            own = self.marginals[name].position(combinations[name])
            tied = weights * factors[position][:, own]
            is_known = (position >= 0) & tied.any(axis=1)
            weights[is_known] = tied[is_known]
        weights /= weights.sum(axis=1, keepdims=True)
        return np.asarray(np.einsum("pc,pcy->py", weights, rates.reshape(*weights.shape, -1)))

    def _ties(self, profiles: pd.DataFrame) -> dict[str, tuple[Floats, Ints]]:
        """For each lacking covariate that goes with a given one: its factors, and each profile's row."""
        ties, given = {}, set(profiles.columns) & set(self.marginals) - set(self.moving)
        for name in (own for own in self.covariates if own not in profiles):
            goes_with = self.marginals[name].goes_with
            if other := next((own for own in goes_with if own in given), None):
                ties[name] = goes_with[other], self.marginals[other].position(profiles[other])
        return ties

    def _by_policy_year(self, rows: pd.DataFrame, given: Collection[str]) -> Floats:
        """Each policy year at the age attained in it, until that is the oldest of the data."""
        if not (ages := [name for name in self.moving if name in given]):
            return self._rates(rows)
        to_oldest = max(self._seen(name)[1] - rows[name].min() for name in ages)
        years = int(np.clip(math.ceil(to_oldest) + 1, 1, _LONGEST))
        later = rows.take(np.repeat(np.arange(len(rows)), years)).reset_index(drop=True)
        for name in ages:
            later[name] = (later[name] + np.tile(np.arange(years), len(rows))).clip(
                *self._seen(name)
            )
        profile, example = distinct_rows(later, self.covariates)
        rates = self._rates(later.take(example))
        year = np.arange(max(years, rates.shape[1]))
        at_age = profile.reshape(len(rows), years)[:, np.minimum(year, years - 1)]
        return np.asarray(rates[at_age, np.minimum(year, rates.shape[1] - 1)])

    def _seen(self, name: str) -> tuple[float, float]:
        return self.marginals[name].seen or (-np.inf, np.inf)

    def _rates(self, rows: pd.DataFrame) -> Floats:
        rows = rows.assign(**{name: rows[name].clip(*self._seen(name)) for name in self.moving})
        batches = (rows.iloc[start : start + _BATCH] for start in range(0, len(rows), _BATCH))
        return np.vstack([self.rates_of(batch.reset_index(drop=True)) for batch in batches])


def _combinations(marginals: Mapping[str, Marginal]) -> tuple[pd.DataFrame, Floats]:
    """Every combination of values with its share, or a Latin hypercube of them if they are many."""
    sizes = [len(own.values) for own in marginals.values()]
    if not sizes:
        return pd.DataFrame(index=[0]), np.ones(1)
    if math.prod(sizes) <= _MOST_COMBINATIONS or len(sizes) == 1:
        positions = list(np.indices(sizes).reshape(len(sizes), -1))
        each = zip(marginals.values(), positions, strict=True)
        shares = np.prod([np.take(own.shares, position) for own, position in each], axis=0)
    else:
        marks = (np.arange(_MOST_COMBINATIONS) + 0.5) / _MOST_COMBINATIONS
        rng, shares = np.random.default_rng(0), np.ones(_MOST_COMBINATIONS)
        positions = [
            rng.permutation(np.searchsorted(np.cumsum(own.shares), marks))
            for own in marginals.values()
        ]
    columns = {
        name: np.take(own.values, position)
        for (name, own), position in zip(marginals.items(), positions, strict=True)
    }
    return pd.DataFrame(columns), shares / shares.sum()


def _crossed(profiles: pd.DataFrame, combinations: pd.DataFrame) -> pd.DataFrame:
    """Each profile with each combination, the latter changing fastest."""
    rows, columns = np.indices((len(profiles), len(combinations))).reshape(2, -1)
    parts = profiles.take(rows), combinations.take(columns)
    return pd.concat([part.reset_index(drop=True) for part in parts], axis=1)


def _bands(profiles: pd.DataFrame, most: int, whole: Sequence[str]) -> tuple[Ints, Ints]:
    """Each profile's band, and the middle profile of each. Labels stay apart, as do the years of `whole`."""
    numbers = [name for name in profiles.select_dtypes("number") if name not in whole]
    keys = profiles.assign(**{name: profiles[name].round() for name in whole if name in profiles})
    apart = len(distinct_rows(keys, keys.columns.difference(numbers))[1])
    each = max(int((most / apart) ** (1 / max(len(numbers), 1))), 1)
    keys = keys.assign(**{str(name): np.ceil(each * keys[name].rank(pct=True)) for name in numbers})
    band = distinct_rows(keys, keys.columns)[0]
    ranks = profiles[numbers].rank(pct=True)
    off_centre = ((ranks - ranks.groupby(band).transform("mean")) ** 2).sum(axis=1).to_numpy()
    order = np.lexsort([off_centre, band])
    return band, order[np.searchsorted(band[order], np.arange(band.max() + 1))]


def _force(rates: Floats) -> Floats:
    return np.asarray(-np.log1p(-np.minimum(rates, _MOST_RATE)))


def for_years(tables: Floats, years: int) -> Floats:
    return np.take(tables, np.arange(years), axis=1, mode="clip")


def _doubt_of_bands(banded: Floats, exact: Floats, names: Sequence[str]) -> list[Finding]:
    apart, in_total = share(
        np.array([np.abs(banded - exact).sum(), (banded - exact).sum()]), exact.sum()
    )
    message = (
        f"The policies are too many to follow {', '.join(names)} for each, so like policies share "
        f"its effect. In a sample, that puts a rate off by {apart:.1%} of itself on average, and "
        f"their total by {in_total:+.1%}. Add the columns that they lack, or group the policies."
    )
    return [Finding("averaged_by_bands", None, message)] * bool(apart > _NOTICEABLE)
