"""Exact simulation when infection happens once and then runs its own course.

An infected node draws its whole course, and a transmission time for each link. The first
transmission to reach a node infects it, so the outbreak is Dijkstra's algorithm on random delays.
The work for a node is its degree, however heavy its links.
"""

import numpy as np

from runtime.compiled import as_index, as_int, borrowing, standalone
from runtime.compiled.prefetch import prefetch
from runtime.compiled.random import exponential, place_seeds, uniform
from runtime.interface import Array
from runtime.simulation.kernels.clocks import TARGET, Clocks, contact_at, next_contact, next_move
from runtime.simulation.kernels.heap import pop, push
from runtime.simulation.kernels.log import record


def row_index(times: Array) -> Array:
    """For each of many equal steps up to the last time, the first of the times that can lie in it."""
    steps = 16 * len(times)
    return np.searchsorted(times, (np.arange(steps + 2) - 0.01) * times[-1] / steps)


@borrowing
def row_at(times: Array, first_row: Array, per_time: float, t: float) -> int:
    row = as_index(first_row[as_index(t * per_time)])
    while times[row] < t:
        row += as_index(1)
    return row


@borrowing
def accumulate(change: Array) -> None:
    for row in range(1, len(change)):
        for column in range(change.shape[1]):
            change[row, column] += change[row - 1, column]


def room_for_passage(starts: Array) -> tuple[Array, ...]:
    nodes, slots, widest = len(starts) - 1, starts[-1], np.diff(starts).max() + 1
    by_node = np.empty(nodes, np.int8), np.empty(nodes), np.empty((nodes, 2), np.int32)
    heap = np.empty(slots + nodes + 1), np.empty(slots + nodes + 1, np.int32)
    lists = np.empty(nodes // 4 + 2, np.int32), *np.empty((2, slots), np.int32)
    return *by_node, *heap, *lists, np.empty(widest, np.uint32), np.empty(widest)


@standalone
def first_passage(
    seeds: Array,
    starts: Array,
    neighbours: Array,
    weights: Array,
    seeding: tuple[Array, Array, Array, Array],
    susceptible: int,
    clocks: Clocks,
    spreading: Array,
    times: Array,
    first_row: Array,
    flow_column: Array,
    room: tuple[Array, ...],
    counts: Array,
    log: Array,
    stop: Array,
) -> None:
    """Fills `counts` by run and time, with the columns once for each type. `spreading` is 0 for a harmless state."""
    # Later arrivals wait, unsorted, in a linked list for each bucket of time. Only the present one is a heap.
    entry, arrival, came_from, keys, items, head, waiting, link, hit_slot, hit_wait = room
    nodes, end, types, buckets = len(starts) - 1, times[-1], clocks.level.shape[1], len(head) - 1
    columns, per_time, steps_per_time = counts.shape[2] // types, buckets / end, (len(first_row) - 2) / end
    for run in range(len(seeds)):
        if stop[0]:
            break
        rng, change = place_seeds(seeds[run], seeding, entry, items), counts[run]
        for node in range(nodes):
            arrival[node] = end if entry[node] == susceptible else 0.0
            change[0, clocks.node_type[node] * columns + susceptible] += 1
        for at in range(len(head)):
            head[at] = -1
        size, seed, bucket, listed = as_int(0), 0, 0, 0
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
                        push(keys, items, size, arrival[waiting[at]], as_int(waiting[at]))
                        size += 1
                        begin = starts[waiting[at]]
                        prefetch(neighbours, begin)
                        prefetch(weights, begin)
                        prefetch(weights, begin + 8)
                        prefetch(clocks.kind, begin)
                    at = link[at]
                continue
            else:
                break
            before, state = susceptible, as_int(entry[node])
            own, cause, layer = as_int(clocks.node_type[node]), as_int(-1), as_int(0)
            if len(log):
                cause, layer = came_from[node, 0], came_from[node, 1]
            while t <= end:
                row = row_at(times, first_row, steps_per_time, t)
                change[row, own * columns + before] -= 1
                change[row, own * columns + state] += 1
                if t > 0 and flow_column[before, state]:
                    change[row, own * columns + flow_column[before, state]] += 1
                if t > 0 and len(log):
                    record(log, t, node, before, state, cause, layer)
                rng, until, after = next_move(rng, clocks, state, own, t)
                # Collect the links that transmit in time without branching, for no branch could be predicted.
                hits = 0
                for slot in range(starts[node], starts[node + 1] if spreading[state] > 0 else 0):
                    rng, wait = exponential(rng)
                    hit_slot[hits], hit_wait[hits] = slot, wait
                    deadline = min(until, arrival[np.uint32(neighbours[slot])])
                    hits += wait < clocks.reach[state, own, clocks.kind[slot]] * weights[slot] * (deadline - t)
                for hit in range(hits):
                    slot = as_int(hit_slot[hit])
                    other, weight = as_int(neighbours[slot]), weights[slot]
                    rate, deadline = clocks.reach[state, own, clocks.kind[slot]] * weight, min(until, arrival[other])
                    when = max(t + hit_wait[hit] / rate, 1e-300)
                    # That time came from the link's ceiling; if the rate is lower then, draw on from there.
                    rng, u = uniform(rng)
                    rule = contact_at(clocks, slot, susceptible, state, own, weight, when, u * rate)
                    if rule < 0:
                        rng, when, rule = next_contact(
                            rng, clocks, slot, susceptible, state, own, weight, when, deadline
                        )
                    if when >= deadline:
                        continue
                    arrival[other], entry[other] = when, clocks.rules[rule, TARGET]
                    if len(log):
                        came_from[other, 0], came_from[other, 1] = node, clocks.kind[slot] // types
                    later = min(int(when * per_time), buckets)
                    if later > bucket:
                        waiting[listed], link[listed], head[later] = other, head[later], listed
                        listed += 1
                    else:
                        push(keys, items, size, when, other)
                        size += 1
                before, state, t, cause, layer = state, after, until, -1, 0
        accumulate(change)
