"""The segments whose lapses are most credibly off their expectation."""

import itertools
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri, xlogy

from lapsekit.basics.arrays import Floats, Ints
from lapsekit.data.grouping import distinct_rows
from lapsekit.validation.experience_study.cube import YEAR, Cube

_NAMED, _FALSE_ALARM = 3, 0.05
#: A segment of two columns is named before one of a single column only if it is this much clearer.
_SIMPLER = 1.1
#: A segment that is fewer standard errors off than this is not worth a name.
_LEAST = 0.1


def most_credibly_off(cube: Cube) -> list[dict[str, Any]]:
    """Among the levels of one column or two, those furthest from the first expectation in standard errors.

    Each is judged with those before it put right, so that none is named for another's fault. One
    `is_credible` if chance would put any of all those tried so far off less than one time in twenty.
    """
    names = [
        name for name in cube.levels.columns if name != YEAR and cube.levels[name].nunique() > 1
    ]
    cube = cube.by(names)
    lapses, exposure = (cube.totals[name].to_numpy() for name in ("lapses", "exposure"))
    expected = cube.totals["expected_0"].to_numpy()
    segments, places = _segments(cube.levels, names)
    if not segments:
        return []
    threshold = -ndtri(_FALSE_ALARM / 2 / len(segments))
    handicap = np.array([_SIMPLER ** len(segment) for segment in segments])

    def summed(values: Floats) -> Floats:
        return np.bincount(places.ravel(), np.tile(values, len(places)))

    actual, exposed, put_right, named = summed(lapses), summed(exposure), cube.expected, []
    for _ in range(min(_NAMED, len(segments))):
        due = summed(put_right)
        distance = _standard_errors(actual, due, exposed)
        best = int(np.argmax(np.abs(distance) / handicap))
        if abs(distance[best]) < _LEAST:
            break
        segment, cells = segments[best], (places == best).any(axis=0)
        named.append(
            {
                "segment": segment,
                "lapses": float(actual[best]),
                "expected": float(expected @ cells),
                "actual_over_expected": float(actual[best] / (expected @ cells))
                if expected @ cells
                else None,
                "standard_errors": float(distance[best]),
                "is_credible": bool(abs(distance[best]) > threshold),
            }
        )
        put_right[cells] *= actual[best] / due[best]
        handicap[best] = np.inf
    return named


def _segments(levels: pd.DataFrame, names: list[str]) -> tuple[list[dict[str, Any]], Ints]:
    """The segments, and for each way of grouping and each cell the position of its segment."""
    segments: list[dict[str, Any]] = []
    places = []
    for grouping in (*itertools.combinations(names, 1), *itertools.combinations(names, 2)):
        group, example = distinct_rows(levels, grouping)
        places.append(len(segments) + group)
        own = zip(*(levels[name].take(example).tolist() for name in grouping), strict=True)
        segments += [dict(zip(grouping, labels, strict=True)) for labels in own]
    return segments, np.array(places)


def _standard_errors(lapses: Floats, expected: Floats, exposure: Floats) -> Floats:
    """The signed root of the binomial deviance, which is near normal even where few are expected."""
    stayed, should_stay = (exposure - lapses).clip(0), (exposure - expected).clip(1e-9)
    deviance = 2 * (
        xlogy(lapses, lapses / expected.clip(1e-9)) + xlogy(stayed, stayed / should_stay)
    )
    return np.asarray(np.sign(lapses - expected) * np.sqrt(deviance.clip(0)) * (expected > 0))
