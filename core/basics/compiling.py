"""Loops that numba compiles."""

from collections.abc import Callable
from typing import Any, TypeVar

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F) -> F:
    """Keep such functions in a module that is imported on first use: numba is slow to load."""
    import numba

    result: F = numba.njit(cache=True, nogil=True, error_model="numpy")(function)
    return result
