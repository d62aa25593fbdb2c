"""How inner loops are compiled. Importing this imports numba."""

from collections.abc import Callable
from functools import partial
from typing import Any, cast

import numba
import numpy as np
from numba.core import event
from numba.core.ccallback import CFunc
from numba.cpython.unsafe import numbers

from runtime import stopping
from runtime.compiled.cache import Cache
from runtime.compiled.steps import Step
from runtime.parallel import interruptible

# numba's own int() keeps a narrow type, and would compile a function again for each width.
as_int: Callable[[Any], Any] = np.int64
as_index: Callable[[Any], Any] = np.uint64  # spares the test for an index that counts from the end
trailing_zeros: Any = numbers.trailing_zeros
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


class _BetweenPasses(event.Listener):
    """A task that is stopped gives up compiling, for Python waits for its threads before it exits."""

    def on_start(self, _: Any) -> None:
        stopping.check()

    def on_end(self, _: Any) -> None:
        pass


event.register("numba:run_pass", _BetweenPasses())


def compiled(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Compile on first use, release the GIL, and cache on disk.

    Compiling and loading are kept off the main thread: LLVM calls back into Python, where Ctrl-C would be lost.
    """
    kernel: Any = numba.njit(nogil=True, **_OPTIONS, **options)(function)
    if prepare := getattr(kernel, "_compile_for_args", None):  # which NUMBA_DISABLE_JIT takes away
        kernel._compile_for_args = lambda *arguments: interruptible(partial(prepare, *arguments))
    kernel._cache = Cache(lambda: kernel)
    return cast(Callable[..., Any], kernel)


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


def _step(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    return function if vars(numba.config)["DISABLE_JIT"] else Step(function, _OPTIONS | options)


def borrowing(function: Callable[..., Any]) -> Callable[..., Any]:
    """An inlined step of a kernel. It makes no array, and so need not count references to those it is handed."""
    return _step(function, forceinline=True, _nrt=False)


def called(function: Callable[..., Any]) -> Callable[..., Any]:
    """Such a step that is rare or has many callers, and would take long to compile into each."""
    return _step(function, _nrt=False)
