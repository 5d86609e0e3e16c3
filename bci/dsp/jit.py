"""How every sample-by-sample kernel is compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Fused multiply-add only: full fastmath would drop NaN tests and reorder sums between blocks.
_OPTIONS = {"cache": True, "nogil": True, "fastmath": {"contract"}, "error_model": "numpy"}


def kernel(function: _Function) -> _Function:
    """Compile on first use, and keep the result on disk."""
    return cast(_Function, numba.njit(**_OPTIONS)(function))


def inline_kernel(function: _Function) -> _Function:
    """Compile into each calling kernel, which spares the cost of passing arrays."""
    return cast(_Function, numba.njit(inline="always", **_OPTIONS)(function))
