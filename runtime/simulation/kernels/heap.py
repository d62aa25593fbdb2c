"""A binary heap of times, each with its item, in two arrays."""

from runtime.compiled import as_int, borrowing
from runtime.interface import Array


@borrowing
def push(keys: Array, items: Array, size: int, key: float, item: int) -> None:
    at = size
    while at and keys[(at - 1) >> 1] > key:
        parent = (at - 1) >> 1
        keys[at], items[at] = keys[parent], items[parent]
        at = parent
    keys[at], items[at] = key, item


@borrowing
def pop(keys: Array, items: Array, size: int) -> None:
    """Drop the root, leaving `size` entries: move the gap down to a leaf and refill it with the last."""
    at, child = as_int(0), 1
    while child < size:
        child += keys[child + 1] < keys[child]
        keys[at], items[at] = keys[child], items[child]
        at, child = child, 2 * child + 1
    push(keys, items, at, keys[size], as_int(items[size]))
