"""Exact simulation when infection happens once and then runs its own course.

An infected node draws its whole course, and a transmission time for each link. The first
transmission to reach a node infects it, so the outbreak is Dijkstra's algorithm on random delays.
The work for a node is its degree, however heavy its links.
"""

import numpy as np

from runtime.compiled import as_int, compiled, inlined
from runtime.compiled.random import exponential, seed_states, uniform
from runtime.interface import Array


@inlined
def pick(cumulative: Array, row: int, value: float) -> int:
    """The first column whose cumulative rate exceeds the value."""
    column = 0
    while column < cumulative.shape[1] - 1 and cumulative[row, column] <= value:
        column += 1
    return column


@inlined
def _push(keys: Array, items: Array, size: int, key: float, item: int) -> None:
    at = size
    while at and keys[(at - 1) >> 1] > key:
        parent = (at - 1) >> 1
        keys[at], items[at] = keys[parent], items[parent]
        at = parent
    keys[at], items[at] = key, item


@inlined
def _pop(keys: Array, items: Array, size: int) -> None:
    """Drop the root, leaving `size` entries: move the gap down to a leaf and refill it with the last."""
    at, child = 0, 1
    while child < size:
        child += keys[child + 1] < keys[child]
        keys[at], items[at] = keys[child], items[child]
        at, child = child, 2 * child + 1
    _push(keys, items, at, keys[size], items[size])


def row_index(times: Array) -> Array:
    """For each of many equal steps up to the last time, the first of the times that can lie in it."""
    steps = 16 * len(times)
    return np.searchsorted(times, (np.arange(steps + 2) - 0.01) * times[-1] / steps)


@compiled
def first_passage(
    seeds: Array,
    starts: Array,
    neighbours: Array,
    weights: Array,
    seeding: tuple[Array, Array, Array, Array],
    susceptible: int,
    moves: Array,
    infections: Array,
    times: Array,
    first_row: Array,
    flow_column: Array,
    stop: Array,
) -> Array:
    """Counts by run, time and state, and then of the moves from x to y in `flow_column[x, y]`, if that is not 0.

    `moves[x]` and `infections[x]` are cumulative over the target state: the rates at which a node
    in state x moves by itself, and at which it infects a neighbour.
    """
    nodes, end = len(starts) - 1, times[-1]
    columns = max(len(moves), flow_column.max() + 1)
    counts = np.zeros((len(seeds), len(times), columns), np.int32)
    arrival = np.empty(nodes)
    keys, items = np.empty(len(neighbours) + nodes + 1), np.empty(len(neighbours) + nodes + 1, np.int32)
    # Later arrivals wait, unsorted, in a linked list for each bucket of time. Only the present one is a heap.
    buckets = nodes // 4 + 1
    head, per_time = np.empty(buckets + 1, np.int32), buckets / end
    waiting, link = np.empty(len(neighbours), np.int32), np.empty(len(neighbours), np.int32)
    hit_slot, hit_wait = np.empty(nodes, np.uint32), np.empty(nodes)
    scale = (len(first_row) - 2) / end
    for run in range(len(seeds)):
        if stop[0]:
            break
        rng, entry = seed_states(seeds[run], *seeding)
        change = counts[run]
        for node in range(nodes):
            arrival[node] = end if entry[node] == susceptible else 0.0
        size, seed, bucket, listed = 0, 0, 0, 0
        head[:] = -1
        change[0, susceptible] = nodes
        while not stop[0]:
            while seed < nodes and arrival[seed] > 0:
                seed += 1
            if seed < nodes:
                node, t = seed, 0.0
                seed += 1
            elif size:
                node, t = as_int(items[0]), keys[0]
                size -= 1
                _pop(keys, items, size)
                if t > arrival[node]:
                    continue
                arrival[node] = 0.0
            elif bucket < buckets:
                bucket += 1
                at = head[bucket]  # a node that has had its turn has the arrival 0
                while at >= 0:
                    if arrival[waiting[at]] > 0:
                        _push(keys, items, size, arrival[waiting[at]], waiting[at])
                        size += 1
                    at = link[at]
                continue
            else:
                break
            before, state = susceptible, as_int(entry[node])
            while t <= end:
                row = first_row[int(t * scale)]
                while times[row] < t:
                    row += 1
                change[row, before] -= 1
                change[row, state] += 1
                if t > 0 and flow_column[before, state]:
                    change[row, flow_column[before, state]] += 1
                leaving, spreading = moves[state, -1], infections[state, -1]
                until = np.inf
                if leaving > 0:
                    rng, wait = exponential(rng)
                    until = t + wait / leaving
                # Collect the links that transmit in time without branching, for no branch could be predicted.
                hits = 0
                for slot in range(starts[node], starts[node + 1] if spreading > 0 else 0):
                    rng, wait = exponential(rng)
                    hit_slot[hits], hit_wait[hits] = slot, wait
                    deadline = min(until, arrival[np.uint32(neighbours[slot])])
                    hits += wait < spreading * weights[slot] * (deadline - t)
                for hit in range(hits):
                    other = np.uint32(neighbours[hit_slot[hit]])
                    when = max(t + hit_wait[hit] / (spreading * weights[hit_slot[hit]]), 1e-300)
                    rng, u = uniform(rng)
                    arrival[other], entry[other] = when, pick(infections, state, u * spreading)
                    later = min(int(when * per_time), buckets)
                    if later > bucket:
                        waiting[listed], link[listed], head[later] = other, head[later], listed
                        listed += 1
                    else:
                        _push(keys, items, size, when, other)
                        size += 1
                rng, u = uniform(rng)
                before, state, t = state, pick(moves, state, u * leaving), until
        for row in range(1, len(times)):
            for column in range(columns):
                change[row, column] += change[row - 1, column]
    return counts
