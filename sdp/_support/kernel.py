"""The decorator for kernels, which do not depend on any model and so are compiled once."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba


def kernel(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """`numba.njit` that frees the interpreter lock and caches on disk, if any disk is writable."""
    if function is None:
        return lambda function: kernel(function, **options)
    try:
        return numba.njit(function, cache=True, nogil=True, **options)
    except RuntimeError:
        return numba.njit(function, nogil=True, **options)
