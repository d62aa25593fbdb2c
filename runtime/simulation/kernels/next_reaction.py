"""Exact simulation of any process on a static network, whatever its types, layers, durations and timetable.

A node that enters a state draws when it will leave by itself, and when it will next act along each link. These times
wait in one heap (Gibson and Bruck 2000). An act on a neighbour in the wrong state does nothing.
"""

import numpy as np

from runtime.compiled import as_int, compiled
from runtime.compiled.random import seed_states
from runtime.interface import Array
from runtime.simulation.kernels.clocks import OTHER, SOURCE, TARGET, Clocks, next_contact, next_move
from runtime.simulation.kernels.heap import pop, push
from runtime.simulation.kernels.log import record


@compiled
def next_reaction(
    seeds: Array,
    starts: Array,
    neighbours: Array,
    weights: Array,
    owner: Array,
    seeding: tuple[Array, Array, Array, Array],
    clocks: Clocks,
    times: Array,
    flow_column: Array,
    counts: Array,
    log: Array,
    stop: Array,
) -> None:
    """Fills `counts` by run and time, with the columns of the states and the flows once for each type."""
    nodes, slots, end = len(starts) - 1, len(neighbours), times[-1]
    columns, types = counts.shape[2] // clocks.level.shape[1], clocks.level.shape[1]
    acts, receives = np.zeros(len(flow_column), np.bool_), np.zeros(len(flow_column), np.bool_)
    for rule in range(len(clocks.rules)):
        if clocks.rules[rule, OTHER] >= 0:
            acts[clocks.rules[rule, OTHER]], receives[clocks.rules[rule, SOURCE]] = True, True
    # An item is a slot, or the number of slots plus a node. An entry of the heap counts only if its time is still due.
    due, what = np.empty(slots + nodes), np.empty(slots + nodes, np.int32)  # a slot's rule, or a node's next state
    keys, items = np.empty(2 * len(due) + 2), np.empty(2 * len(due) + 2, np.int32)
    for run in range(len(seeds)):
        rng, states = seed_states(seeds[run], *seeding)
        now, size, row = np.zeros(columns * types, np.int32), as_int(0), 0
        due[:] = np.inf
        for node in range(nodes):
            now[clocks.node_type[node] * columns + states[node]] += 1
            rng, due[slots + node], what[slots + node] = next_move(
                rng, clocks, as_int(states[node]), as_int(clocks.node_type[node]), 0.0
            )
            if due[slots + node] <= end:
                push(keys, items, size, due[slots + node], slots + node)
                size += 1
        t, low, high, fired = 0.0, 0, slots, -1
        while not stop[0]:
            # Draw again for the slots of the node that has changed, and for the one that has just acted.
            for at in range(low, high + (fired >= 0)):
                slot = at if at < high else fired
                actor, other = owner[slot], neighbours[slot]
                due[slot] = np.inf
                if acts[states[actor]]:
                    begin = t if receives[states[other]] else due[slots + other]
                    acting, theirs, last = (
                        as_int(states[actor]),
                        as_int(clocks.node_type[actor]),
                        min(due[slots + actor], end),
                    )
                    rng, due[slot], what[slot] = next_contact(
                        rng, clocks, slot, as_int(-1), acting, theirs, weights[slot], begin, last
                    )
                    if due[slot] <= end:
                        push(keys, items, size, due[slot], slot)
                        size += 1
            if size > len(due):  # keep room for a node's slots by dropping what is no longer due
                size = 0
                for kept in range(len(due)):
                    if due[kept] <= end:
                        push(keys, items, size, due[kept], kept)
                        size += 1
            t, item = (keys[0], as_int(items[0])) if size else (np.inf, 0)
            while row < len(times) and times[row] < t:
                for column in range(len(now)):
                    counts[run, row, column] = now[column]
                row += 1
            if not size:
                break
            size -= 1
            pop(keys, items, size)
            low, high, fired = 0, 0, -1
            if due[item] != t:
                continue
            node, target = item - slots, as_int(what[item])
            if item < slots:
                fired, node, target = item, as_int(neighbours[item]), clocks.rules[what[item], TARGET]
                if states[node] != clocks.rules[what[item], SOURCE]:
                    continue
            before, own = as_int(states[node]), as_int(clocks.node_type[node])
            now[own * columns + before] -= 1
            now[own * columns + target] += 1
            if flow_column[before, target]:
                now[own * columns + flow_column[before, target]] += 1
            if len(log):
                cause, layer = (owner[item], clocks.kind[item] // types) if item < slots else (-1, 0)
                record(log, t, node, before, target, cause, layer)
            states[node] = target
            rng, due[slots + node], what[slots + node] = next_move(rng, clocks, target, own, t)
            if due[slots + node] <= end:
                push(keys, items, size, due[slots + node], slots + node)
                size += 1
            if acts[before] or acts[target]:
                low, high = starts[node], starts[node + 1]
        if stop[0]:
            break
