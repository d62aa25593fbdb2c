"""Run tasks on this machine's cores or on a Dask cluster, and hand their results back in order."""

import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from itertools import islice
from typing import Any, TypeVar

from runtime import limits, stopping
from runtime.errors import InputError, SolverError

Progress = Callable[[int, int], None]  # called with the work done and the work in all
Task = Callable[[Any, Any], Any]  # of what all tasks share, and of this task's item
Pool = tuple[Callable[[Any], Any], int]  # from an item to the future of its task, and how many run at once
Result = TypeVar("Result")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def ordered_map(
    task: Task, shared: Any, items: Iterable[Any], workers: int | None, scheduler: Any
) -> Generator[Any, None, None]:
    """Only a few tasks are under way at once, so memory does not grow with their number.

    `scheduler` is a Dask client or a scheduler's address. Closing the iterator stops the tasks.
    """
    if workers is not None and workers < 1:
        raise InputError(f"the number of workers is at least 1, not {workers}")
    limits.require(workers or 1, limits.WORKERS, "the number of workers")
    pending: deque[Any] = deque()
    items = iter(items)
    pool = _threads(task, shared, workers or cores()) if scheduler is None else _cluster(task, shared, scheduler)
    with pool as (submit, width):
        try:
            pending.extend(map(submit, islice(items, 3 * width)))
            while pending:
                result = pending[0].result()
                pending.popleft()
                pending.extend(map(submit, islice(items, 1)))
                yield result
        finally:
            for future in pending:
                with suppress(OSError, RuntimeError):  # a cluster that has gone
                    future.cancel()


def interruptible(work: Callable[[], Result]) -> Result:
    """One piece of compiled work, done where Ctrl-C can stop it."""
    if threading.current_thread() is not threading.main_thread():
        return work()  # under the flag of the task that this thread is doing, if any
    with closing(ordered_map(lambda *_: work(), None, [None], 1, None)) as results:
        return next(results)


@contextmanager
def _threads(task: Task, shared: Any, width: int) -> Iterator[Pool]:
    flag, pool = stopping.new_flag(), ThreadPoolExecutor(width)

    def run(item: Any) -> Any:
        with stopping.under(flag):
            return task(shared, item)

    try:
        yield (lambda item: pool.submit(run, item)), width
    finally:
        flag[0] = 1
        pool.shutdown(wait=False, cancel_futures=True)  # a task that is compiling would keep us waiting


@contextmanager
def _cluster(task: Task, shared: Any, scheduler: Any) -> Iterator[Pool]:
    try:
        from distributed import Client, KilledWorker
        from distributed.client import ClosedClientError
    except ImportError:
        raise InputError("a scheduler needs Dask: install the extra `cluster`") from None
    with ExitStack() as stack:
        client = scheduler
        if isinstance(scheduler, str):
            try:
                client = stack.enter_context(Client(scheduler, timeout=10, set_as_default=False))
            except (OSError, ValueError) as error:
                raise InputError(f"cannot reach the scheduler at {scheduler}: {error}") from None
        try:
            # As the result of a task, unlike scattered data, it is sent again if its worker dies.
            boxed = client.submit(_identity, _Box(shared), pure=False)
            width = max(sum(client.nthreads().values()), 2)
            yield (lambda item: client.submit(_remote, task, boxed, _Box(item), pure=False)), width
        except (CancelledError, ClosedClientError, KilledWorker, OSError) as error:
            raise SolverError(f"the cluster went away before the work was done ({type(error).__name__})") from None


class _Box:
    """Keeps Dask from searching a value for tasks."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _identity(box: _Box) -> _Box:
    return box


def _remote(task: Task, shared: _Box, item: _Box) -> Any:
    """Dask marks a task as cancelled when its client cancels it or dies, but lets it run on."""
    from distributed import get_worker

    worker = get_worker()
    record = worker.state.tasks[worker.get_current_task()]
    with suppress(stopping.Stopped), stopping.until(lambda: record.state == "cancelled"):
        return task(shared.value, item.value)
    return None
