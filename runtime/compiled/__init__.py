"""How inner loops are compiled. Importing this imports numba."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

# numba's own int() keeps a narrow type, and would compile a function again for each width.
as_int: Callable[[Any], Any] = np.int64


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, release the GIL, and cache on disk wherever a folder is writable."""
    try:
        return numba.njit(nogil=True, cache=True, error_model="numpy")(function)
    except RuntimeError:
        return numba.njit(nogil=True, error_model="numpy")(function)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """A step of a kernel. Inlining spares the call, and the counting of references to its arrays."""
    return numba.njit(forceinline=True, error_model="numpy")(function)
