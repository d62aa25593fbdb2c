"""A graph whose links can change: each node keeps a doubly linked list of half-links.

Link e has the halves 2e and 2e + 1. A row of `half` is (its node, the next, the previous); a half
with node -1 is unused.
"""

import numpy as np

from runtime.compiled import as_int, compiled, inlined
from runtime.interface import Array

NODE, NEXT, PREVIOUS = 0, 1, 2


@inlined
def attach(head: Array, half: Array, h: int, node: int) -> None:
    half[h, NODE], half[h, NEXT], half[h, PREVIOUS] = node, head[node], -1
    if head[node] >= 0:
        half[head[node], PREVIOUS] = h
    head[node] = h


@inlined
def detach(head: Array, half: Array, h: int) -> None:
    after, before = half[h, NEXT], half[h, PREVIOUS]
    if before >= 0:
        half[before, NEXT] = after
    else:
        head[half[h, NODE]] = after
    if after >= 0:
        half[after, PREVIOUS] = before
    half[h, NODE] = -1


@compiled
def linked_lists(nodes: int, first: Array, second: Array) -> tuple[Array, Array]:
    head, half = np.full(nodes, -1, np.int32), np.empty((2 * len(first), 3), np.int32)
    for link in range(len(first)):
        attach(head, half, 2 * link, as_int(first[link]))
        attach(head, half, 2 * link + 1, as_int(second[link]))
    return head, half


@inlined
def are_linked(head: Array, half: Array, a: int, b: int) -> bool:
    h = head[a]
    while h >= 0 and half[h ^ 1, NODE] != b:
        h = half[h, NEXT]
    return h >= 0


@inlined
def half_towards(head: Array, half: Array, states: Array, node: int, state: int, skip: int) -> int:
    """The far half of a link from the node to a neighbour in that state, after skipping some; or -1."""
    h = head[node]
    while h >= 0:
        if states[half[h ^ 1, NODE]] == state:
            if skip == 0:
                return h ^ 1
            skip -= 1
        h = half[h, NEXT]
    return -1
