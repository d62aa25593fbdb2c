"""Exact simulation when infection happens once and then runs its own course.

An infected node draws its whole course, and a transmission time for each link. The first
transmission to reach a node infects it, so the outbreak is Dijkstra's algorithm on random delays.
The work for a node is its degree, however heavy its links.
"""

import numpy as np

from runtime.compiled import as_int, compiled, inlined
from runtime.compiled.prefetch import prefetch
from runtime.compiled.random import exponential, seed_states, uniform
from runtime.interface import Array
from runtime.simulation.kernels.clocks import TARGET, Clocks, contact_at, next_contact, next_move
from runtime.simulation.kernels.heap import pop, push
from runtime.simulation.kernels.log import record


@inlined
def pick(cumulative: Array, row: int, value: float) -> int:
    """The first column whose cumulative rate exceeds the value."""
    column = 0
    while column < cumulative.shape[1] - 1 and cumulative[row, column] <= value:
        column += 1
    return column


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
    clocks: Clocks | None,
    log: Array | None,
    stop: Array,
) -> Array:
    """Counts by run, time and state, and then of the moves from x to y in `flow_column[x, y]`, if that is not 0.

    `moves[x]` and `infections[x]` are cumulative over the target state: the rates at which a node
    in state x moves by itself, and at which it infects a neighbour. With `clocks`, those give the rates,
    and the columns stand once for each type.
    """
    nodes, end = len(starts) - 1, times[-1]
    columns = max(len(moves), flow_column.max() + 1)
    types = 1 if clocks is None else clocks.level.shape[1]
    counts = np.zeros((len(seeds), len(times), columns * types), np.int32)
    came_from = np.empty((0 if log is None else nodes, 2), np.int32)  # the neighbour and the layer
    arrival = np.empty(nodes)
    keys, items = np.empty(len(neighbours) + nodes + 1), np.empty(len(neighbours) + nodes + 1, np.int32)
    # Later arrivals wait, unsorted, in a linked list for each bucket of time. Only the present one is a heap.
    buckets = nodes // 4 + 1
    head, per_time = np.empty(buckets + 1, np.int32), buckets / end
    waiting, link = np.empty(len(neighbours), np.int32), np.empty(len(neighbours), np.int32)
    widest = (starts[1:] - starts[:-1]).max() + 1
    hit_slot, hit_wait = np.empty(widest, np.uint32), np.empty(widest)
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
        if clocks is None:
            change[0, susceptible] = nodes
        else:
            for node in range(nodes):
                change[0, clocks.node_type[node] * columns + susceptible] += 1
        while not stop[0]:
            while seed < nodes and arrival[seed] > 0:
                seed += 1
            if seed < nodes:
                node, t = seed, 0.0
                seed += 1
            elif size:
                node, t = as_int(items[0]), keys[0]
                size -= 1
                pop(keys, items, size)
                if t > arrival[node]:
                    continue
                arrival[node] = 0.0
            elif bucket < buckets:
                bucket += 1
                at = head[min(bucket + 1, buckets)]
                while at >= 0:  # the next bucket's nodes, so that their rows are at hand by then
                    prefetch(starts, waiting[at])
                    prefetch(arrival, waiting[at])
                    at = link[at]
                prefetch(link, head[min(bucket + 2, buckets)])
                at = head[bucket]  # a node that has had its turn has the arrival 0
                while at >= 0:
                    if arrival[waiting[at]] > 0:
                        push(keys, items, size, arrival[waiting[at]], waiting[at])
                        size += 1
                        begin = starts[waiting[at]]
                        prefetch(neighbours, begin)
                        prefetch(weights, begin)
                        prefetch(weights, begin + 8)
                        if clocks is not None:
                            prefetch(clocks.kind, begin)
                    at = link[at]
                continue
            else:
                break
            before, state = susceptible, as_int(entry[node])
            own = 0 if clocks is None else as_int(clocks.node_type[node])
            while t <= end:
                row = first_row[int(t * scale)]
                while times[row] < t:
                    row += 1
                change[row, own * columns + before] -= 1
                change[row, own * columns + state] += 1
                if t > 0 and flow_column[before, state]:
                    change[row, own * columns + flow_column[before, state]] += 1
                if log is not None and t > 0:
                    cause, layer = (came_from[node, 0], came_from[node, 1]) if before == susceptible else (-1, 0)
                    record(log, t, node, before, state, cause, layer)
                leaving, spreading = moves[state, -1], infections[state, -1]
                until, after = np.inf, state
                if clocks is not None:
                    rng, until, after = next_move(rng, clocks, state, own, t)
                elif leaving > 0:
                    rng, wait = exponential(rng)
                    until = t + wait / leaving
                # Collect the links that transmit in time without branching, for no branch could be predicted.
                hits = 0
                for slot in range(starts[node], starts[node + 1] if spreading > 0 else 0):
                    rng, wait = exponential(rng)
                    hit_slot[hits], hit_wait[hits] = slot, wait
                    deadline = min(until, arrival[np.uint32(neighbours[slot])])
                    rate = spreading if clocks is None else clocks.reach[state, own, clocks.kind[slot]]
                    hits += wait < rate * weights[slot] * (deadline - t)
                for hit in range(hits):
                    slot = as_int(hit_slot[hit])
                    other = np.uint32(neighbours[slot])
                    rate = spreading if clocks is None else clocks.reach[state, own, clocks.kind[slot]]
                    when = max(t + hit_wait[hit] / (rate * weights[slot]), 1e-300)
                    rng, u = uniform(rng)
                    if clocks is None:
                        target = pick(infections, state, u * spreading)
                    else:  # that time came from the link's ceiling; if the rate is lower then, draw on from there
                        weight, deadline = weights[slot], min(until, arrival[other])
                        rule = contact_at(clocks, slot, susceptible, state, own, weight, when, u * rate * weight)
                        if rule < 0:
                            rng, when, rule = next_contact(
                                rng, clocks, slot, susceptible, state, own, weight, when, deadline
                            )
                        if when >= deadline:
                            continue
                        target = clocks.rules[rule, TARGET]
                    arrival[other], entry[other] = when, target
                    if log is not None:
                        came_from[other, 0], came_from[other, 1] = (
                            node,
                            0 if clocks is None else clocks.kind[slot] // types,
                        )
                    later = min(int(when * per_time), buckets)
                    if later > bucket:
                        waiting[listed], link[listed], head[later] = other, head[later], listed
                        listed += 1
                    else:
                        push(keys, items, size, when, other)
                        size += 1
                if clocks is None:
                    rng, u = uniform(rng)
                    after = pick(moves, state, u * leaving)
                before, state, t = state, after, until
        for row in range(1, len(times)):
            for column in range(columns * types):
                change[row, column] += change[row - 1, column]
    return counts
