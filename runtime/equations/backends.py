"""The choice between NumPy and compiled loops, and the compiling itself. numba is imported only for the latter."""

import hashlib
import os
import sys
import threading
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any
from weakref import WeakKeyDictionary

from runtime.errors import InputError
from runtime.interface import Equations, Loops, loops_in
from runtime.output.files import write_file

BACKENDS = ("auto", "numpy", "compiled")
_WORTH_COMPILING = 3.0  # seconds of work in NumPy; compiling takes about as long

_lock = threading.Lock()
_spent: WeakKeyDictionary[Equations, float] = WeakKeyDictionary()
_ready: WeakKeyDictionary[Equations, tuple[Loops, list[Any]]] = WeakKeyDictionary()


def require_backend(backend: str) -> None:
    if backend not in BACKENDS:
        raise InputError(f"unknown back end {backend!r:.40}; choose from {', '.join(BACKENDS)}")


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


def _cache_folder() -> Path:
    if own := os.environ.get("NETDERIVE_CACHE"):
        return Path(own)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "netderive")


def _compile(source: str) -> tuple[Loops, list[Any]]:
    """numba keeps machine code beside a source file, so the source is saved under its checksum. It is never read."""
    name = f"netderive_loops_{hashlib.sha256(source.encode()).hexdigest()[:32]}"
    with suppress(Exception):  # a cache that is read-only, full or damaged only costs time
        write_file(path := _cache_folder() / f"{name}.py", source)
        loops = _executed(name, source, str(path))
        return loops, loops.compile_loops(True)
    loops = _executed(name, source, "<compiled module>")
    return loops, loops.compile_loops(False)


def _executed(name: str, source: str, file: str) -> Loops:
    module = sys.modules[name] = ModuleType(name)  # numba looks a cached function's module up by name
    exec(compile(source, file, "exec"), vars(module))
    return loops_in(module)
