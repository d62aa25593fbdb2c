"""The events of one run. A log without rows keeps none, and neither does None."""

import numpy as np

from runtime.compiled import borrowing
from runtime.interface import Array

COLUMNS = ("time", "node", "from", "to", "cause", "layer", "how")
TRANSMITTED, ALONG, TRACED = range(3)  # the neighbour passed something on, only moved along, or traced the node
NEWCOMER, FORMED, ENDED = range(3, 6)  # the node was replaced; its partnership with the neighbour began, or ended


def new_log(capacity: int) -> Array:
    """Its first cell counts the events, also those for which it has no room."""
    return np.zeros((capacity + 1, len(COLUMNS)))


@borrowing
def record(log: Array, t: float, node: int, source: int, target: int, cause: int, layer: int) -> None:
    """`cause` is the neighbour that acted, or -1."""
    log[0, 0] += 1
    row = int(log[0, 0])
    if row < len(log):
        log[row, 0], log[row, 1], log[row, 2], log[row, 3], log[row, 4], log[row, 5] = (
            t,
            node,
            source,
            target,
            cause,
            layer,
        )


@borrowing
def record_how(log: Array, t: float, node: int, source: int, target: int, cause: int, layer: int, how: int) -> None:
    record(log, t, node, source, target, cause, layer)
    if log[0, 0] < len(log):
        log[int(log[0, 0]), 6] = how
