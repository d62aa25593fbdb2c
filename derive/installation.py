"""`runtime` is a common name, and a user's own file of that name would be imported in place of our package."""

from importlib.util import find_spec
from pathlib import Path
from time import time

IMPORTED_AT = time()  # before any other file of `derive`


def require_own_runtime() -> None:
    spec, ours = find_spec("runtime"), Path(__file__).resolve().parents[1] / "runtime"
    if spec and spec.origin and Path(spec.origin).resolve().parent != ours:
        raise ImportError(f"{spec.origin} shadows netderive's package `runtime` in {ours}; give it another name")
