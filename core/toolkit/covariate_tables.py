"""A model's lapse table for each policy, by whichever of its covariates the policies have."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lapsekit.basics.arrays import Floats, Ints, share
from lapsekit.basics.errors import Finding
from lapsekit.contract.lapse_tables import AVERAGED, LapseTables
from lapsekit.data.grouping import distinct_rows
from lapsekit.data.matching import is_attained_age
from lapsekit.projection.holdings import Holdings
from lapsekit.projection.marginals import Marginal
from lapsekit.projection.market_paths import by_coming_year, log_factors
from lapsekit.toolkit.covariate_values import as_the_model_has_them

__all__ = ["AVERAGED", "LapseTables", "by_coming_year", "log_factors", "tables_by_covariates"]

#: The model is asked about this many profiles at a time, to bound memory.
_BATCH = 5_000
#: The covariates that policies lack are averaged over at most this many combinations of values.
_MOST_COMBINATIONS = 256
#: Averages that would take more profiles than this are taken by bands of the policies' numbers.
_MOST_PROFILES = 60_000
#: An attained age is followed for at most this many policy years.
_LONGEST = 100
#: A rate stays below 1, so that it has a force.
_MOST_RATE = 1 - 1e-15


def tables_by_covariates(
    policies: pd.DataFrame,
    rates_of: Callable[[pd.DataFrame], Floats],
    overall: Callable[[], pd.DataFrame],
    covariates: Sequence[str],
    levels: Mapping[str, Sequence[str] | None],
    holdings: Holdings | None,
) -> LapseTables:
    """What `FittedModel.lapse_tables` returns, for a model that has a table for any full profile.

    A policy with the covariates x, which lacks the covariates z, takes in policy year t

        q(t | x) = sum over z of share(z) * q(t | x, z),

    where share(z) is the product of each covariate's shares among the model's own policies in
    force. A label that the fit never saw, or a blank, counts as lacking for that policy.

    Parameters
    ----------
    policies : A row a policy. With its `duration` in years, an attained age rises year by year.
    rates_of : From rows with every covariate to their yearly rates, a column a policy year.
    overall : The model's `lapse_table`, for policies that have none of the covariates.
    covariates : The columns that `rates_of` reads.
    levels : The labels of each that is a category, or None where `rates_of` judges them itself.
    holdings : The model's own policies in force.
    """
    marginals = holdings.marginals_of(covariates) if holdings else {}
    known, findings = as_the_model_has_them(policies, covariates, levels, marginals)
    lacking = [name for name in covariates if name not in known]
    findings += [_averaged(name) for name in lacking]
    if unkept := [
        name
        for name in covariates
        if name not in marginals and (name in lacking or known[name].isna().any())
    ]:
        findings += [_portfolio_table(unkept)] * bool(len(known.columns))
        known = known[[]]
    by = tuple(known.columns)
    if not (by and len(known)):
        rates = overall()["rate"].to_numpy()[None]
        return LapseTables(rates, np.zeros(len(policies), dtype=np.int64), (), tuple(findings))

    ageing = [name for name in by if is_attained_age(name)]
    moving = [n for n in ageing if n not in levels and n in marginals and "duration" in policies]
    findings += [_held_still(name) for name in ageing if name not in moving]
    for name in moving:
        known[name] -= np.floor(policies["duration"].to_numpy(dtype=float) + 1e-9)
    model = _Model(rates_of, list(covariates), marginals, moving)
    of_policy, example = distinct_rows(known, by)
    profiles = known.take(example).reset_index(drop=True)
    pattern, first = distinct_rows(profiles.isna(), by)
    tables = []
    for number, row in enumerate(first):
        alike = profiles.loc[pattern == number, profiles.iloc[row].notna()]
        tables.append(model.averaged(alike) if alike.size else overall()["rate"].to_numpy()[None])
    rates = np.empty((len(profiles), max(table.shape[1] for table in tables)))
    for number, table in enumerate(tables):
        rates[pattern == number] = _for_years(table, rates.shape[1])
    return LapseTables(rates, of_policy, by, tuple(findings))


@dataclass(frozen=True, eq=False)
class _Model:
    rates_of: Callable[[pd.DataFrame], Floats]
    covariates: list[str]
    marginals: Mapping[str, Marginal]
    moving: list[str]
    """Attained ages. Profiles have them as they were in the first policy year."""

    def averaged(self, profiles: pd.DataFrame) -> Floats:
        """The profiles' rates, averaged over the covariates that they lack.

        Where they are too many, one of each band of like profiles is averaged. The others take its
        ratio of the averaged force to the force at the commonest of the lacking values.
        """
        lacking = {name: self.marginals[name] for name in self.covariates if name not in profiles}
        combinations, shares = _combinations(lacking)
        cost = len(shares) * (_LONGEST // 2 if self.moving else 1)
        if cost == 1 or len(profiles) * cost <= _MOST_PROFILES:
            return self._mean(profiles, combinations, shares)
        band, example = _bands(profiles, _MOST_PROFILES // cost, self.moving)
        averaged = _force(self._mean(profiles.take(example), combinations, shares))
        commonest = _crossed(profiles, combinations.take([int(shares.argmax())]))
        force = _for_years(_force(self._rates(commonest)), averaged.shape[1])
        force *= share(averaged, force[example])[band]
        return np.asarray(-np.expm1(-force))

    def _mean(self, profiles: pd.DataFrame, combinations: pd.DataFrame, shares: Floats) -> Floats:
        rates = self._by_policy_year(_crossed(profiles, combinations), set(profiles.columns))
        return np.asarray(shares @ rates.reshape(len(profiles), len(shares), -1))

    def _by_policy_year(self, rows: pd.DataFrame, given: set[Any]) -> Floats:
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
    """Each profile's band, and one profile of each. Labels stay apart, as do the years of `whole`."""
    numbers = [name for name in profiles.select_dtypes("number") if name not in whole]
    keys = profiles.assign(**{name: profiles[name].round() for name in whole if name in profiles})
    apart = len(distinct_rows(keys, keys.columns.difference(numbers))[1])
    each = max(int((most / apart) ** (1 / max(len(numbers), 1))), 1)
    keys = keys.assign(**{str(name): np.ceil(each * keys[name].rank(pct=True)) for name in numbers})
    return distinct_rows(keys, keys.columns)


def _force(rates: Floats) -> Floats:
    return np.asarray(-np.log1p(-np.minimum(rates, _MOST_RATE)))


def _for_years(tables: Floats, years: int) -> Floats:
    return np.take(tables, np.arange(years), axis=1, mode="clip")


def _averaged(name: str) -> Finding:
    message = (
        f"The model's lapse rates differ by '{name}', which the policies lack. Each takes the mean "
        "over the model's own portfolio. Add that column if their mix is another, or goes with "
        "their other columns."
    )
    return Finding(AVERAGED, name, message, "note")


def _portfolio_table(unkept: Sequence[str]) -> Finding:
    message = (
        f"This fit does not keep how {', '.join(unkept)} is spread over its portfolio, so every "
        "policy takes that portfolio's table. Give it for every policy, or fit the model again."
    )
    return Finding("lapse_table_averaged", None, message)


def _held_still(name: str) -> Finding:
    message = (
        f"'{name}' stays at today's value in every policy year, as in the model's forecasts. It "
        "rises only as a number, beside the policies' `duration`, and in a fit that keeps its range."
    )
    return Finding("age_held_still", name, message)
