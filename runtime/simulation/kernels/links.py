"""A graph whose links can change: each node keeps a doubly linked list of half-links.

Link e has the halves 2e and 2e + 1. A row of `half` is (its node, the next, the previous); a half
with node -1 is unused.
"""

from typing import NamedTuple

import numpy as np

from runtime.compiled import as_int, borrowing, compiled
from runtime.interface import Array

NODE, NEXT, PREVIOUS = 0, 1, 2


class Links(NamedTuple):
    head: Array  # each node's first half
    half: Array
    weights: Array
    layers: Array


@borrowing
def attach(head: Array, half: Array, h: int, node: int) -> None:
    half[h, NODE], half[h, NEXT], half[h, PREVIOUS] = node, head[node], -1
    if head[node] >= 0:
        half[head[node], PREVIOUS] = h
    head[node] = h


@borrowing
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


@compiled
def with_more_room(links: Links) -> Links:
    more = len(links.weights) + 8
    half = np.concatenate((links.half, np.empty((2 * more, 3), np.int32)))
    weights = np.concatenate((links.weights, np.empty(more)))
    return Links(links.head, half, weights, np.concatenate((links.layers, np.empty(more, np.int16))))


@borrowing
def remove(links: Links, loose: int, last: int) -> None:
    """Take away the link with that detached half. The last link fills its place."""
    head, half, weights, layers = links
    detach(head, half, loose ^ 1)
    link = loose // 2
    for side in range(2 if link < last else 0):
        end = as_int(half[2 * last + side, NODE])
        detach(head, half, 2 * last + side)
        attach(head, half, 2 * link + side, end)
    weights[link], layers[link] = weights[last], layers[last]


@borrowing
def are_linked(links: Links, layer: int, a: int, b: int) -> bool:
    head, half, _, layers = links
    h = head[a]
    while h >= 0 and (half[h ^ 1, NODE] != b or layers[h // 2] != layer):
        h = half[h, NEXT]
    return h >= 0


@borrowing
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
