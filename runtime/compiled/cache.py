"""Machine code on disk, in one folder for all installations.

An entry is one file, named by the checksum of all that decides its code. So it is never out of date, and processes
need no lock. (numba's own cache watches one source file, and its index can mix up what two processes save at once.)
"""

import hashlib
import os
import pickle
import re
import sys
import uuid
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

from runtime.compiled.fingerprint import fingerprint

_FORMAT = 1
_MOST_BYTES = 200_000_000
_OURS = re.compile(r"[0-9a-f]{64}\.(code|[0-9a-f]{32}\.tmp)")


def folder() -> Path:
    if own := os.environ.get("NETDERIVE_CACHE"):
        return Path(own, "compiled")
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "netderive", "compiled")


class Cache(NullCache):
    """Takes the place of numba's, for one function. A folder that is full, read-only or damaged only costs time."""

    def __init__(self, origin: Callable[[], Any]) -> None:
        self._origin = origin  # gives a kernel, or a text that holds all of the function's source

    def _path(self, signature: Any, codegen: Any) -> Path:
        versions = _FORMAT, sys.version, numba.__version__, llvmlite.__version__, np.__version__
        settings = {name: value for name, value in os.environ.items() if name.startswith("NUMBA_")}
        arguments = tuple(getattr(signature, "args", signature))
        key = fingerprint((versions, settings, codegen.magic_tuple(), self._origin(), arguments))
        return folder() / f"{hashlib.sha256(key.encode()).hexdigest()}.code"

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        with suppress(Exception):
            if content := _read(self._path(signature, context.codegen())):
                return CompileResult._rebuild(context, *pickle.loads(content))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if not result.library.has_dynamic_globals:  # addresses that hold in this process alone
            with suppress(Exception):
                _write(self._path(signature, result.codegen), dumps(result._reduce()))


def _read(path: Path) -> bytes | None:
    """An entry starts with its checksum, for damaged machine code might run."""
    stored = path.read_bytes()
    with suppress(OSError):
        os.utime(path)
    return stored[32:] if hashlib.sha256(stored[32:]).digest() == stored[:32] else None


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_suffix(f".{uuid.uuid4().hex}.tmp")
    try:
        temporary.write_bytes(hashlib.sha256(content).digest() + content)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
    _prune(path.parent)


def _prune(place: Path) -> None:
    """Keep the entries that were used last."""
    entries = []
    for path in place.iterdir():
        if _OURS.fullmatch(path.name):
            with suppress(OSError):  # another process may be pruning too
                status = path.stat()
                entries.append((status.st_mtime, status.st_size, path))
    total = 0
    for _, size, path in sorted(entries, reverse=True):
        total += size
        if total > _MOST_BYTES:
            with suppress(OSError):
                path.unlink()
