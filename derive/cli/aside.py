"""Work that is done in a copy of this process while this one goes on.

Compiling, algebra and drawing all hold Python's lock, so threads would only take turns. The copy is a short cut and no
more: where there is none, or it dies, the work is done here when its result is asked for.
"""

import mmap
import multiprocessing
import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing.connection import Connection
from typing import Any

from runtime.parallel import Progress, cores

Work = Callable[[Progress | None], Any]  # it tells its progress, and gives a result that can be pickled


@contextmanager
def aside(work: Work, wanted: bool = True) -> Iterator[Work]:
    """Begins the work, and gives a function to call once in its place. Leaving the block stops it."""
    with ExitStack() as stack:
        begun = work
        if wanted and _can_fork():
            with suppress(OSError):  # no memory or no process to spare
                begun = _forked(work, stack)
        yield begun


@contextmanager
def drawing(figures: Mapping[str, Callable[[], Any]], wanted: bool = True) -> Iterator[Callable[[], dict[str, bytes]]]:
    """Begins to make and render all these figures, and gives a function that waits for their files."""
    from runtime.output.plots import figure_files, load_renderer

    def files(name: str, make: Callable[[], Any]) -> Work:
        return lambda _: figure_files(name, make())

    load_renderer()
    with ExitStack() as stack:
        begun = [stack.enter_context(aside(files(*each), wanted)) for each in figures.items()]
        yield lambda: {name: content for result in begun for name, content in result(None).items()}


def _can_fork() -> bool:
    """A copy would inherit the locks that other threads hold. On macOS the system's own libraries have such threads."""
    if sys.platform != "linux" or cores() < 2 or multiprocessing.current_process().daemon:
        return False
    for thread in threading.enumerate():
        if thread.name.startswith("ThreadPoolExecutor") and thread is not threading.current_thread():
            thread.join(0.05)  # the workers of finished work are on their way out
    return threading.active_count() == 1


def _forked(work: Work, stack: ExitStack) -> Work:
    context, counts = multiprocessing.get_context("fork"), memoryview(mmap.mmap(-1, 16)).cast("q")
    reader, writer = map(stack.enter_context, context.Pipe(duplex=False))
    copy = context.Process(target=_serve, args=(work, writer, counts), daemon=True)
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})  # for good in the copy: Ctrl-C is ours to handle
    try:
        copy.start()
        stack.callback(copy.join)
        stack.callback(copy.kill)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    writer.close()

    def result(progress: Progress | None) -> Any:
        while not reader.poll(0.1):
            if progress and counts[1]:
                progress(counts[0], counts[1])
        outcome = None
        with suppress(Exception):
            outcome = reader.recv()
        if outcome is None:
            return work(progress)
        value, error = outcome
        if error:
            raise error
        return value

    return result


def _serve(work: Work, writer: Connection, counts: memoryview) -> None:
    def tell(done: int, total: int) -> None:
        counts[0], counts[1] = done, total

    try:
        threading.Thread(target=_end_with_parent, daemon=True).start()
        outcome: tuple[Any, Exception | None]
        try:
            outcome = work(tell), None
        except Exception as error:
            error.add_note(traceback.format_exc())  # for --debug
            outcome = None, error
        writer.send(outcome)
    finally:
        os._exit(0)


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(0)
