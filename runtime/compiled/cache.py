"""Machine code on disk, in one folder for all installations.

An entry is one file, named by the checksum of all that decides its code. So it is never out of date, and processes
need no lock. (numba's own cache watches one source file, and its index can mix up what two processes save at once.)
"""

import hashlib
import os
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from runtime import store
from runtime.compiled.fingerprint import fingerprint

_FORMAT = 1


class Cache(NullCache):
    """Takes the place of numba's, for one function. A folder that is full, read-only or damaged only costs time."""

    def __init__(self, origin: Callable[[], Any]) -> None:
        self._origin = origin  # gives a kernel, or a text that holds all of the function's source

    def _path(self, signature: Any, codegen: Any) -> Path:
        versions = _FORMAT, sys.version, numba.__version__, llvmlite.__version__, np.__version__
        settings = {name: value for name, value in os.environ.items() if name.startswith("NUMBA_")}
        arguments = tuple(getattr(signature, "args", signature))
        key = fingerprint((versions, settings, codegen.magic_tuple(), self._origin(), arguments))
        return store.folder("compiled") / f"{hashlib.sha256(key.encode()).hexdigest()}.code"

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        with suppress(Exception):
            if content := store.read(self._path(signature, context.codegen())):
                return CompileResult._rebuild(context, *pickle.loads(content))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if not result.library.has_dynamic_globals:  # addresses that hold in this process alone
            with suppress(Exception):
                store.write(self._path(signature, result.codegen), dumps(result._reduce()))
