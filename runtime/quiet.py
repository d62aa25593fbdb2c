"""Ignore a library's warning for a while. `warnings.catch_warnings` leaves its filter behind when threads overlap."""

import threading
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_lock = threading.Lock()
_inside: Counter[type[Warning]] = Counter()


@contextmanager
def ignoring(category: type[Warning]) -> Iterator[None]:
    """The first thread to enter adds the filter, and the last to leave takes it away."""
    entry = ("ignore", None, category, None, 0)
    filters: list[object] = warnings.filters  # type: ignore[assignment]
    with _lock:
        if not _inside[category]:
            filters.insert(0, entry)
        _inside[category] += 1
    try:
        yield
    finally:
        with _lock, suppress(ValueError):  # somebody may have reset the filters meanwhile
            _inside[category] -= 1
            if not _inside[category]:
                filters.remove(entry)
