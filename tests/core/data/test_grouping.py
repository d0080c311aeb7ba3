import numpy as np
import pandas as pd
import pytest

from lapsekit.data.grouping import distinct_rows

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "age": RNG.integers(-3, 9, 400) * 1.0,
        "flag": RNG.random(400) < 0.5,
        "level": pd.Categorical(RNG.choice(["b", "a", None], 400), ["unused", "b", "a"]),
        "text": RNG.choice(["x", "y"], 400),
        "fraction": RNG.integers(0, 5, 400) / 2,
        "far": RNG.integers(0, 3, 400) + 2**60,
    }
    | {f"wide{k}": np.repeat(RNG.integers(0, 399, 200), 2) for k in range(8)}
)


@pytest.mark.parametrize(
    "columns",
    [
        ["age", "flag"],
        ["text", "level"],
        ["fraction", "far"],
        ["wide0", "wide1"],
        [f"wide{k}" for k in range(8)],
    ],
)
def test_groups_are_numbered_as_pandas_orders_them(columns):
    group, example = distinct_rows(TABLE, columns)
    coded = TABLE.assign(level=TABLE["level"].cat.codes)
    assert group.tolist() == coded.groupby(columns).ngroup().tolist()
    assert group[example].tolist() == list(range(len(example)))
