"""How inner loops are compiled. Importing this imports numba."""

from collections.abc import Callable
from functools import partial
from typing import Any, cast

import numba
import numpy as np
from numba.core import event
from numba.core.ccallback import CFunc

from runtime import stopping
from runtime.compiled.cache import Cache
from runtime.parallel import interruptible

# numba's own int() keeps a narrow type, and would compile a function again for each width.
as_int: Callable[[Any], Any] = np.int64


class _BetweenPasses(event.Listener):
    """A task that is stopped gives up compiling, for Python waits for its threads before it exits."""

    def on_start(self, _: Any) -> None:
        stopping.check()

    def on_end(self, _: Any) -> None:
        pass


event.register("numba:run_pass", _BetweenPasses())


def _jit(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Compiling and loading are kept off the main thread: LLVM calls back into Python, where Ctrl-C would be lost."""
    kernel: Any = numba.njit(error_model="numpy", **options)(function)
    if prepare := getattr(kernel, "_compile_for_args", None):  # which NUMBA_DISABLE_JIT takes away
        kernel._compile_for_args = lambda *arguments: interruptible(partial(prepare, *arguments))
    return cast(Callable[..., Any], kernel)


def compiled(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Compile on first use, release the GIL, and cache on disk."""
    kernel = _jit(function, nogil=True, **options)
    kernel._cache = Cache(lambda: kernel)  # type: ignore[attr-defined]
    return kernel


def standalone(function: Callable[..., Any]) -> Callable[..., Any]:
    """A kernel that is handed all its memory, and so need not count references."""
    return compiled(function, _nrt=False)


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
    return _jit(function, forceinline=True, _nrt=False)


def internal(function: Callable[..., Any]) -> Callable[..., Any]:
    """Such a step that Python must never call. A way in from Python would take longer to compile than the step."""
    return _jit(function, forceinline=True, _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)


def called(function: Callable[..., Any]) -> Callable[..., Any]:
    """Such a step with many callers, which would take long to compile into each."""
    return _jit(function, _nrt=False, no_cfunc_wrapper=True)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """A step of a kernel. Inlining spares the call, and the counting of references to its arrays."""
    return _jit(function, forceinline=True)
