"""How a command ends: 0 on success, 1 when a check, a proof or a solver fails, 2 on bad input, 130 on Ctrl-C."""

import atexit
import errno
import gc
import os
import sys
import threading
import traceback
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import NoReturn

from derive.cli.interrupts import insisting
from derive.errors import ModelError
from derive.installation import require_own_runtime


def run_and_exit(command: Callable[[list[str]], object]) -> NoReturn:
    """`--debug` may stand anywhere on the line."""
    _prepare_streams()
    try:
        with insisting():
            require_own_runtime()
            code = _exit_code(command, [word for word in sys.argv[1:] if word != "--debug"])
    except KeyboardInterrupt:
        code = 130
    except Exception as error:
        if "--debug" in sys.argv:
            traceback.print_exc()
        code = _explain(error)
    if code == 130 and threading.active_count() > 1:
        with suppress(OSError):
            sys.stdout.flush()
        os._exit(code)  # all is saved by now, and Python would wait for a thread that is compiling
    atexit.register(gc.freeze)  # or Python would search all of SymPy and numba for garbage on its way out
    sys.exit(code)


def _prepare_streams() -> None:
    if sys.stderr is None:
        sys.stderr = open(os.devnull, "w")  # noqa: SIM115
    if sys.stdout is None:
        sys.exit("error: standard output is closed")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    warnings.showwarning = lambda message, *_: print(f"warning: {message}\n", end="", file=sys.stderr)  # in one piece


def _exit_code(command: Callable[[list[str]], object], arguments: list[str]) -> int | str | None:
    code: int | str | None = 0
    try:
        command(arguments)
    except SystemExit as stop:
        code = stop.code
    sys.stdout.flush()
    return code


def _explain(error: Exception) -> int:
    if isinstance(error, ImportError):
        return _say(str(error), 1)
    from runtime.errors import InputError, SolverError

    if isinstance(error, ModelError | InputError | SolverError):
        return _say(str(error), 1 if isinstance(error, SolverError) else 2)
    if isinstance(error, MemoryError):
        return _say("the model does not fit in memory", 2)
    # Our own files report their errors by name, so one without a name is the output's.
    if isinstance(error, OSError) and not error.filename and error.errno in _OUTPUT_ERRORS:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        return 1 if error.errno == errno.EPIPE else _say(f"cannot write to standard output: {error.strerror}", 1)
    return _say(
        f"something unforeseen went wrong: {type(error).__name__}: {str(error):.300}\n"
        "This is a fault in netderive. Run the command again with --debug, and report what it prints.",
        1,
    )


_OUTPUT_ERRORS = (errno.EPIPE, errno.ENOSPC, errno.EBADF, errno.EFBIG, errno.EIO)


def _say(message: str, code: int) -> int:
    with suppress(OSError):
        print(f"error: {message}", file=sys.stderr)
    return code
