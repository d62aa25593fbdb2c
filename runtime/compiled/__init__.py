"""How inner loops are compiled. Importing this imports numba."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.core.ccallback import CFunc

from runtime.compiled.cache import Cache

# numba's own int() keeps a narrow type, and would compile a function again for each width.
as_int: Callable[[Any], Any] = np.int64


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, release the GIL, and cache on disk."""
    kernel: Any = numba.njit(nogil=True, error_model="numpy")(function)
    kernel._cache = Cache(lambda: kernel)
    return kernel


def cached_cfunc(source: str) -> Callable[..., Any]:
    """numba's `cfunc` with our cache, for a generated module: that source, and libraries, are all that it uses."""

    def cfunc(signature: Any, cache: bool, **options: Any) -> Callable[..., Any]:
        def compile_function(function: Callable[..., Any]) -> Any:
            result: Any = CFunc(function, (signature.args, signature.return_type), locals={}, options=options)
            if cache:
                result._cache = Cache(lambda: (source, function.__name__))
            result.compile()
            return result

        return compile_function

    return cfunc


def borrowing(function: Callable[..., Any]) -> Callable[..., Any]:
    """A step that makes no array, and so need not count references to the many that it is handed."""
    return numba.njit(forceinline=True, error_model="numpy", _nrt=False)(function)  # type: ignore[call-overload]


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """A step of a kernel. Inlining spares the call, and the counting of references to its arrays."""
    return numba.njit(forceinline=True, error_model="numpy")(function)
