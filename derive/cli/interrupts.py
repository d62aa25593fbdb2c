"""Ctrl-C ends a command, whatever it lands in.

Python raises KeyboardInterrupt in the code that happens to run. A finaliser or a callback from C drops it, a library's
bare `except` catches it, and ctypes or an import may turn it into another error. So the key press is remembered, and
raised again until the command has ended.
"""

import signal
import sys
import threading
from _thread import interrupt_main, start_new_thread
from collections.abc import Iterator
from contextlib import contextmanager
from time import sleep
from typing import Any

_pressed = False


def stop_if_interrupted() -> None:
    """For code that is about to report an error, which may be Ctrl-C in disguise."""
    if _pressed:
        raise KeyboardInterrupt


@contextmanager
def insisting() -> Iterator[None]:
    """After Ctrl-C the block ends in KeyboardInterrupt, however else it would have ended."""
    is_ours = signal.getsignal(signal.SIGINT) is signal.default_int_handler  # a background job ignores the signal
    if not is_ours or threading.current_thread() is not threading.main_thread():
        yield
        return
    report, running, is_echo = sys.unraisablehook, True, False

    def echo() -> None:
        nonlocal is_echo
        while running:
            sleep(0.1)
            if is_echo := running:
                _signal_main_thread()

    def handle(*_: Any) -> None:
        """An echo leaves saving and closing alone. A second press of the key does not."""
        global _pressed
        nonlocal is_echo
        is_spared, is_echo = is_echo and _is_cleaning_up(sys.exception()), False
        if not _pressed:
            _pressed = True
            start_new_thread(echo, ())  # a Thread would take locks that the interrupted code may hold
        if running and not is_spared:
            raise KeyboardInterrupt

    sys.unraisablehook = lambda lost: None if _pressed else report(lost)
    signal.signal(signal.SIGINT, handle)
    try:
        yield
    finally:
        running = False
        if not _pressed:  # else a second Ctrl-C would print a traceback on the way out
            signal.signal(signal.SIGINT, signal.default_int_handler)
            sys.unraisablehook = report
        stop_if_interrupted()


def _signal_main_thread() -> None:
    if hasattr(signal, "pthread_kill"):  # only a true signal wakes it where it waits for workers
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
    else:
        interrupt_main()


def _is_cleaning_up(error: BaseException | None) -> bool:
    while error and not isinstance(error, KeyboardInterrupt | GeneratorExit):
        error = error.__context__
    return error is not None
