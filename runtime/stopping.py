"""Stopping work that is under way. This file alone decides how.

Python delivers Ctrl-C to the main thread only, and never inside compiled code. So long work runs as a task of
`runtime.parallel`, under a flag. Compiled loops are handed `flag()` and watch it; Python loops call `check()`.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from runtime.interface import Array


class Stopped(BaseException):
    """Ends a task whose result nobody is waiting for any more."""


def new_flag() -> Array:
    return np.zeros(1, np.int8)


class _Thread(threading.local):
    flag = new_flag()  # outside a task, one that is never raised


_current = _Thread()


def flag() -> Array:
    return _current.flag


def check() -> None:
    if _current.flag[0]:
        raise Stopped


@contextmanager
def under(own: Array) -> Iterator[None]:
    """This thread's work stops when that flag is raised."""
    before, _current.flag = _current.flag, own
    try:
        yield
    finally:
        _current.flag = before


@contextmanager
def until(is_abandoned: Callable[[], bool]) -> Iterator[None]:
    """This thread's work stops when the function says so. It is asked ten times a second."""
    own, done = new_flag(), threading.Event()

    def watch() -> None:
        while not done.wait(0.1):
            own[0] |= is_abandoned()

    threading.Thread(target=watch, daemon=True).start()
    try:
        with under(own):
            yield
    finally:
        done.set()
