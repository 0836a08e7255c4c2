"""The one way in which inner loops are compiled."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., object])


def compiled(function: F) -> F:
    """Compile with Numba at the first call. The code lets other threads run, and is cached."""
    try:
        return cast(F, numba.njit(cache=True, nogil=True)(function))
    except RuntimeError:  # nowhere to write the cache, as for a service with no home folder
        return cast(F, numba.njit(nogil=True)(function))
