"""The one way in which inner loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., object])

# Each entry point that is left out shortens the first start.
_OPTIONS: dict[str, Any] = {"nogil": True, "no_cfunc_wrapper": True}


def compiled(function: F) -> F:
    """Compile with Numba at the first call. The code lets other threads run, and is cached."""
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # nowhere to write the cache, as for a service with no home folder
        return cast(F, numba.njit(**_OPTIONS)(function))


def inner(function: F) -> F:
    """For a function that only compiled code calls: quicker to compile."""
    options: dict[str, Any] = {"no_cpython_wrapper": True}
    return cast(F, numba.njit(**_OPTIONS, **options)(function))
