"""Rows that agree in some columns."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from lapsekit.basics.arrays import Floats, Ints


def distinct_rows(table: pd.DataFrame, columns: Iterable[str]) -> tuple[Ints, Ints]:
    """Each row's group, numbered in the order of the columns' values, and one row of each group."""
    group, size = np.zeros(len(table), dtype=np.int64), 1
    for name in columns:
        column = table[name]
        if column.dtype == "category":
            codes = column.cat.codes.to_numpy()
            count = len(column.cat.categories)
        else:
            codes, values = pd.factorize(column, sort=True, use_na_sentinel=False)
            count = len(values)
        if size * count > 2**62:
            group, size = pd.factorize(group, sort=True)[0], len(table)
        group, size = group * count + codes, size * count
    group, found = pd.factorize(group, sort=True)
    example = np.empty(len(found), dtype=np.int64)
    example[group] = np.arange(len(group))
    return group, example


def distinct_profiles(x: Floats) -> tuple[Ints, Ints]:
    """The same for the rows of a matrix, by a hash of each, and in no particular order."""
    hashes = np.zeros(len(x), dtype=np.uint64)
    for column in x.T:
        hashes = pd.util.hash_array(hashes ^ np.ascontiguousarray(column).view(np.uint64))
    group, found = pd.factorize(hashes)
    example = np.empty(len(found), dtype=np.int64)
    example[group] = np.arange(len(group))
    return group, example
