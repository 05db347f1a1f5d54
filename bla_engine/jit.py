"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any

import numba


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function` for one thread, without the GIL, and keep the result between runs."""
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    return numba.njit(cache=True, **options)(function)
