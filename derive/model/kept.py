"""Claims on disk, as JSON, under a checksum of what they are about and of all the code that judges them."""

import hashlib
import json
import platform
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict, fields, is_dataclass
from datetime import date
from functools import cache
from importlib.metadata import distributions
from pathlib import Path
from typing import Any

import numpy as np
import sympy as sp

from derive import limits
from derive.installation import IMPORTED_AT
from derive.proofs.prover import Claim
from runtime import store

_ROOT = Path(__file__).parents[2]
_LIBRARIES = ("sympy", "mpmath", "numpy", "scipy", "numba", "jinja2", "z3-solver")


def kept_claims(subject: Any, prove: Callable[[], list[Claim]]) -> list[Claim]:
    """A folder that is full, read-only or damaged only costs time, and so does a subject that holds a function."""
    path = None
    with suppress(Exception):
        path = _path(subject)
        if content := store.read(path):
            return [Claim(**each | {"appendix": tuple(each["appendix"])}) for each in json.loads(content)]
    found = prove()
    # What is undecided may have run out of time or memory, and deserves another try.
    if path and all(claim.status != "undecided" for claim in found):
        with suppress(OSError):
            if _is_as_imported():
                store.write(path, json.dumps([asdict(claim) for claim in found]).encode())
    return found


def folder() -> Path:
    return store.folder("proofs")


def _path(subject: Any) -> Path:
    bounds = {name: value for name, value in vars(limits).items() if name.isupper()}
    key = repr(_plain((_code(), bounds, subject)))
    return folder() / f"{hashlib.sha256(key.encode()).hexdigest()}.claims"


def _sources() -> list[Path]:
    paths = (path for package in ("derive", "runtime") for path in (_ROOT / package).rglob("*"))
    return sorted(path for path in paths if path.suffix in (".py", ".jinja"))


@cache
def _code() -> tuple[Any, ...]:
    ours = {str(path.relative_to(_ROOT)): hashlib.sha256(path.read_bytes()).hexdigest() for path in _sources()}
    libraries = [each.version for name in _LIBRARIES for each in distributions(name=name)]
    return ours, libraries, sys.version, platform.machine()


def _is_as_imported() -> bool:
    """After an edit or an upgrade, the source on disk is not the code that runs."""
    return all(path.stat().st_ctime < IMPORTED_AT for path in _sources())


def _plain(value: Any) -> Any:
    """All that tells a value from others, and the same in every process."""
    if isinstance(value, sp.Basic):
        return "formula", sp.srepr(value)
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return "array", value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    if value is None or isinstance(value, str | bytes | int | float | np.generic | date):
        return value
    if is_dataclass(value):
        return type(value).__name__, [_plain(getattr(value, each.name)) for each in fields(value)]
    if isinstance(value, Mapping):
        return "mapping", [_plain(item) for item in value.items()]
    if isinstance(value, set | frozenset):
        return "set", sorted(repr(_plain(each)) for each in value)
    if isinstance(value, tuple | list):
        return [_plain(each) for each in value]
    raise TypeError(f"a {type(value).__name__} has no checksum")
