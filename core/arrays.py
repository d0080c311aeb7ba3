"""Array types."""

from typing import Annotated, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from pydantic import PlainSerializer, PlainValidator

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]


def _frozen_floats(value: Any) -> Floats:
    array = np.array(value, dtype=np.float64)
    array.flags.writeable = False
    return array


#: An array of floats as a field of a fitted model: read-only, and stored as nested JSON lists.
Array: TypeAlias = Annotated[
    Floats,
    PlainValidator(_frozen_floats),
    PlainSerializer(lambda array: array.tolist(), return_type=list[Any]),
]
