"""How inner loops are compiled. Importing this imports numba."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache

# numba's own int() keeps a narrow type, and would compile a function again for each width.
as_int: Callable[[Any], Any] = np.int64


class _Cache(FunctionCache):
    """A cache that is full, read-only or damaged only costs time."""

    def load_overload(self, *arguments: Any) -> Any:
        with suppress(Exception):
            return super().load_overload(*arguments)
        return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            super().save_overload(*arguments)


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, release the GIL, and cache on disk wherever a folder is writable."""
    kernel: Any = numba.njit(nogil=True, error_model="numpy")(function)
    with suppress(RuntimeError, OSError):
        kernel._cache = _Cache(function)
    return kernel


def borrowing(function: Callable[..., Any]) -> Callable[..., Any]:
    """A step that makes no array, and so need not count references to the many that it is handed."""
    return numba.njit(forceinline=True, error_model="numpy", _nrt=False)(function)  # type: ignore[call-overload]


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """A step of a kernel. Inlining spares the call, and the counting of references to its arrays."""
    return numba.njit(forceinline=True, error_model="numpy")(function)
