"""Rewiring within a radius, step by step, with no epidemic (Rattana's thesis, section 4.3)."""

import numpy as np

from runtime.compiled import as_int, compiled
from runtime.compiled.random import below
from runtime.interface import Array
from runtime.simulation.kernels.links import NEXT, NODE, attach, detach, half_towards, linked_lists


@compiled
def rewire(
    rng: np.uint64,
    first: Array,
    second: Array,
    near_starts: Array,
    near: Array,
    states: Array,
    drop: int,
    by_link: bool,
    steps: int,
    stop: Array,
) -> tuple[Array, Array, int]:
    """A node in state 0 drops a partner in state `drop` for an unlinked nearby node in state 0, if there is one.

    A step picks such a link, or else a node in state 0, uniformly. Gives the links and the steps that succeeded.
    """
    head, half = linked_lists(len(states), first, second)
    keepers, rewired = np.flatnonzero(states == 0), 0
    eligible = ((states[first] == 0) & (states[second] == drop)).sum() + (
        (states[second] == 0) & (states[first] == drop)
    ).sum()
    linked_at, options = np.full(len(states), -1), np.empty(len(states), np.int64)
    for step in range(steps):
        if not eligible or stop[0]:
            break
        rng, far = below(rng, len(half))
        while by_link and (states[half[far ^ 1, NODE]] != 0 or states[half[far, NODE]] != drop):
            rng, far = below(rng, len(half))
        rng, at = below(rng, len(keepers))
        node = as_int(half[far ^ 1, NODE]) if by_link else keepers[at]
        h, droppable, count = head[node], 0, 0
        while h >= 0:
            linked_at[half[h ^ 1, NODE]] = step
            droppable += states[half[h ^ 1, NODE]] == drop
            h = half[h, NEXT]
        for other in near[near_starts[node] : near_starts[node + 1]]:
            options[count] = other
            count += states[other] == 0 and linked_at[other] != step
        if count and droppable:
            if not by_link:
                rng, skip = below(rng, droppable)
                far = half_towards(head, half, states, node, drop, skip)
            rng, at = below(rng, count)
            detach(head, half, far)
            attach(head, half, far, options[at])
            rewired, eligible = rewired + 1, eligible - (drop != 0)
    return half[0::2, NODE].copy(), half[1::2, NODE].copy(), rewired
