"""The segments by which mortality and lapse rates may differ: sex, smoking and product."""

import itertools
from collections.abc import Callable

import numpy as np
import pandas as pd

from lapsekit.plugins.solvency.layouts import PRODUCTS, SEXES, SMOKERS
from lapsekit.toolkit import Floats, Ints

#: A segment's number counts through these, with the last changing fastest.
LEVELS = {"sex": list(SEXES), "smoker": list(SMOKERS), "product": [*PRODUCTS, "other"]}
SHAPE = tuple(map(len, LEVELS.values()))
COUNT = int(np.prod(SHAPE))
#: The rates that a table gives under these labels are for whoever has none of their own.
_FOR_THE_REST = {"sex": "unknown", "smoker": "unknown", "product": "other"}


def segments_of(points: pd.DataFrame) -> Ints:
    """A point with no column for its sex or its smoking is of the level `unknown`.

    A plugin's products come after those that ship with lapsekit, and are all `other`.
    """
    codes = [
        np.minimum(points[role].cat.codes, len(levels) - 1)
        if role in points
        else np.full(len(points), levels.index("unknown"))
        for role, levels in LEVELS.items()
    ]
    return np.asarray(np.ravel_multi_index(codes, SHAPE))


def describe(segment: int) -> str:
    sex, smoker, product = (
        levels[code]
        for levels, code in zip(LEVELS.values(), np.unravel_index(segment, SHAPE), strict=True)
    )
    return f"the product '{product}' (sex {sex}, smoking {smoker})"


def varies_by(role: str, rates: Floats) -> bool:
    """Whether an array with a row a segment differs between the levels of a role."""
    first, *rest = np.moveaxis(rates.reshape(*SHAPE, -1), list(LEVELS).index(role), 0)
    return not all(np.array_equal(first, other, equal_nan=True) for other in rest)


def by_segment(
    rows: pd.DataFrame, as_array: Callable[[pd.DataFrame], Floats], shape: tuple[int, ...]
) -> Floats:
    """A table's rates for every segment, which are NaN where it has none.

    An unknown sex takes the table's unisex rates, or else the mean over its sexes. There is no such
    mean for smoking, since far fewer than half smoke.
    """
    roles = [role for role in LEVELS if role in rows]
    groups = rows.groupby(roles) if roles else [((), rows)]
    given = {key: as_array(own) for key, own in groups}

    def of(segment: dict[str, str]) -> Floats | None:
        for key in itertools.product(*((segment[role], _FOR_THE_REST[role]) for role in roles)):
            if key in given:
                return given[key]
        if "sex" not in roles or segment["sex"] != "unknown":
            return None
        each = [
            own for sex in ("male", "female") if (own := of(segment | {"sex": sex})) is not None
        ]
        return np.asarray(np.mean(each, axis=0)) if each else None

    found = [of(dict(zip(LEVELS, key, strict=True))) for key in itertools.product(*LEVELS.values())]
    return np.array([np.full(shape, np.nan) if own is None else own for own in found])
