"""Exact simulation when infection happens once and then runs its own course.

An infected node draws its whole course, and a transmission time for each link. The first
transmission to reach a node infects it, so the outbreak is Dijkstra's algorithm on random delays.
The work for a node is its degree, however heavy its links.
"""

import numpy as np

from runtime.compiled import as_index, as_int, borrowing, standalone, trailing_zeros
from runtime.compiled.prefetch import prefetch
from runtime.compiled.random import exponential, place_seeds, uniform
from runtime.interface import Array
from runtime.simulation.kernels.clocks import EXPONENTIAL, TARGET, Clocks, contact_at, next_contact, next_move
from runtime.simulation.kernels.heap import pop, push
from runtime.simulation.kernels.log import record

WORD = 64  # outcomes that no processor could predict are gathered as the bits of a word, and then acted on


def shortcuts(clocks: Clocks) -> tuple[Array, Array, Array]:
    """Where one rule acts at a constant rate, nothing is left to thin or to choose.

    By state and type: the mean stay, and the next state. By kind of slot too: the state in which a contact leaves a
    neighbour. Those states are -1 where there is no such shortcut.
    """
    (states, types), constant = clocks.shape.shape, np.zeros_like(clocks.series)
    constant[..., 0] = clocks.series[0, :, 0]
    is_steady = (clocks.series == constant).all(axis=(0, 2))
    stay, after = np.full((states, types), np.inf), np.repeat(np.arange(states)[:, None], types, axis=1)
    entry, (sources, others, _) = np.full(clocks.reach.shape, -1), clocks.rules.T
    for rule, (source, other, target) in enumerate(clocks.rules):
        is_plain = is_steady[clocks.profile[rule]] & (((sources == source) & (others == other)).sum() == 1)
        if other < 0:
            rate = clocks.level[rule, :, 0] * clocks.ceilings[0, clocks.profile[rule, :, 0]]
            stay[source] = 1 / np.maximum(rate, 1e-300)
            is_timed = (rate > 0) & (clocks.law[source] == EXPONENTIAL) & (target != source)
            after[source] = np.where(is_plain[:, 0] & is_timed, target, -1)
        elif (others == other).sum() == 1 and not len(clocks.first):
            by_layer = is_plain.T[:, None] & is_steady[clocks.layer_profile][:, None]
            entry[other] = np.where(by_layer, target, -1).reshape(types, -1)
    return stay, after, entry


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
    nodes, slots = len(starts) - 1, starts[-1]
    by_node = np.empty(nodes, np.int8), np.empty(nodes), np.empty((nodes, 2), np.int32)
    heap = np.empty(slots + nodes + 1), np.empty(slots + nodes + 1, np.int32)
    lists = np.empty(nodes // 4 + 2, np.int32), *np.empty((2, slots), np.int32)
    return *by_node, *heap, *lists, np.empty(WORD)


@standalone
def first_passage(
    seeds: Array,
    starts: Array,
    neighbours: Array,
    weights: Array,
    seeding: tuple[Array, Array, Array, Array],
    susceptible: int,
    clocks: Clocks,
    plain: tuple[Array, Array, Array],
    stays: Clocks | None,
    spreading: Array,
    times: Array,
    first_row: Array,
    flow_column: Array,
    room: tuple[Array, ...],
    counts: Array,
    log: Array,
    stop: Array,
) -> None:
    """Fills `counts` by run and time, with the columns once for each type. `spreading` is 0 for a harmless state.

    `stays` is the clocks again, or None if every stay has a shortcut. The laws of durations are then not compiled.
    """
    # Later arrivals wait, unsorted, in a linked list for each bucket of time. Only the present one is a heap.
    entry, arrival, came_from, keys, items, head, waiting, link, waits = room
    mean_stay, plain_move, plain_entry = plain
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
                until, after = np.inf, plain_move[state, own]
                if after < 0:
                    if stays is not None:
                        rng, until, after = next_move(rng, stays, state, own, t)
                elif after != state:
                    rng, wait = exponential(rng)
                    until = t + wait * mean_stay[state, own]
                reach, high = clocks.reach[state, own], starts[node + 1] if spreading[state] > 0 else 0
                for low in range(starts[node], high, WORD):
                    bits = 0
                    for each in range(min(WORD, high - low)):
                        rng, wait = exponential(rng)
                        waits[each], ahead = wait, as_index(low + each)
                        span = min(until, arrival[np.uint32(neighbours[ahead])]) - t
                        bits |= (wait < reach[np.uint16(clocks.kind[ahead])] * weights[ahead] * span) << each
                    while bits:
                        slot, bits = low + trailing_zeros(bits), bits & (bits - 1)
                        other, weight, kind = as_int(neighbours[slot]), weights[slot], clocks.kind[slot]
                        rate, deadline = reach[kind] * weight, min(until, arrival[other])
                        when, target = max(t + waits[slot - low] / rate, 1e-300), plain_entry[state, own, kind]
                        if target < 0:  # that time came from the link's ceiling; if the rate is lower then, draw on
                            rng, u = uniform(rng)
                            rule = contact_at(clocks, slot, susceptible, state, own, weight, when, u * rate)
                            if rule < 0:
                                rng, when, rule = next_contact(
                                    rng, clocks, slot, susceptible, state, own, weight, when, deadline
                                )
                            target = clocks.rules[rule, TARGET]
                        if when >= deadline:
                            continue
                        arrival[other], entry[other] = when, target
                        if len(log):
                            came_from[other, 0], came_from[other, 1] = node, kind // types
                        later = min(int(when * per_time), buckets)
                        if later > bucket:
                            waiting[listed], link[listed], head[later] = other, head[later], listed
                            listed += 1
                        else:
                            push(keys, items, size, when, other)
                            size += 1
                before, state, t, cause, layer = state, after, until, -1, 0
        accumulate(change)
