"""The choice between NumPy and compiled loops, and the compiling itself. numba is imported only for the latter."""

import hashlib
import sys
import threading
from types import ModuleType
from typing import Any
from weakref import WeakKeyDictionary

from runtime.combinations import choose
from runtime.errors import InputError
from runtime.features import Features
from runtime.interface import Equations, Loops, loops_in
from runtime.parallel import interruptible

BACKENDS = ("auto", "numpy", "compiled")
_WORTH_COMPILING = 3.0  # seconds of work in NumPy; compiling takes about as long

_lock = threading.Lock()
_spent: WeakKeyDictionary[Equations, float] = WeakKeyDictionary()
_ready: WeakKeyDictionary[Equations, tuple[Loops, list[Any]]] = WeakKeyDictionary()


def require_backend(backend: str) -> None:
    if backend not in BACKENDS:
        raise InputError(f"unknown back end {backend!r:.40}; choose from {', '.join(BACKENDS)}")


def backend_for(features: Features, backend: str) -> str:
    """Auto stays open only where compiled loops take the features."""
    require_backend(backend)
    if backend != "auto":
        return choose(features, "back end", backend)
    return "auto" if choose(features, "back end", "compiled", "numpy") == "compiled" else "numpy"


def count_work(equations: Equations, calls: int, size: int) -> None:
    """A rough cost of some right-hand sides in NumPy. It is counted, not timed, so that results repeat."""
    _spent[equations] = _spent.get(equations, 0.0) + calls * (3e-5 + 2e-8 * size)


def chosen_loops(equations: Equations, backend: str) -> tuple[Loops, list[Any]] | None:
    """The loops and their C functions, or None for NumPy. Auto compiles once NumPy has cost as much as that would."""
    if backend == "numpy":
        return None
    if found := _ready.get(equations):
        return found
    if backend == "auto" and (_spent.get(equations, 0.0) < _WORTH_COMPILING or not equations.compiled_source):
        return None
    if not equations.compiled_source:
        raise InputError("this module has no loops to compile; generate it with `--backend compiled`")
    with _lock:
        if equations not in _ready:
            _ready[equations] = _compile(equations.compiled_source())
    return _ready[equations]


def loaded_loops(source: str) -> ModuleType:
    """A module with loops, which will be cached on disk once they are compiled."""
    from runtime.compiled import cached_cfunc

    name = f"netderive_loops_{hashlib.sha256(source.encode()).hexdigest()[:32]}"
    module = sys.modules[name] = ModuleType(name)  # numba looks a cached function's module up by name
    exec(compile(source, "<compiled module>", "exec"), vars(module))
    vars(module)["cfunc"] = cached_cfunc(source)
    return module


def _compile(source: str) -> tuple[Loops, list[Any]]:
    loops = loops_in(loaded_loops(source))
    return loops, interruptible(lambda: loops.compile_loops(True))
