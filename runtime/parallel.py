"""Run tasks on this machine's cores or on a Dask cluster, and hand their results back in order."""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import islice
from typing import Any

import numpy as np

from runtime.errors import InputError
from runtime.interface import Array

Progress = Callable[[int, int], None]  # called with the work done and the work in all
Task = Callable[[Any, Any, Array], Any]  # (what all tasks share, this task's item, a flag that asks it to stop)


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
    stop = np.zeros(1, np.int8)
    pending: deque[Any] = deque()
    with ExitStack() as stack:
        if scheduler is None:
            pool = stack.enter_context(ThreadPoolExecutor(workers or cores()))
            submit, width = (lambda item: pool.submit(task, shared, item, stop)), workers or cores()
        else:
            client = stack.enter_context(_connect(scheduler)) if isinstance(scheduler, str) else scheduler
            # As the result of a task, unlike scattered data, it is sent again if its worker dies.
            boxed = client.submit(_identity, _Box(shared), pure=False)
            submit = lambda item: client.submit(_remote, task, boxed, _Box(item), pure=False)  # noqa: E731
            width = max(sum(client.nthreads().values()), 2)
        items = iter(items)
        try:
            pending.extend(map(submit, islice(items, 3 * width)))
            while pending:
                result = pending[0].result()
                pending.popleft()
                pending.extend(map(submit, islice(items, 1)))
                yield result
        finally:
            stop[0] = 1
            for future in pending:
                future.cancel()


class _Box:
    """Keeps Dask from searching a value for tasks."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _identity(box: _Box) -> _Box:
    return box


def _remote(task: Task, shared: _Box, item: _Box) -> Any:
    return task(shared.value, item.value, np.zeros(1, np.int8))


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a scheduler needs Dask: install the extra `cluster`") from None
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach the scheduler at {address}: {error}") from None
