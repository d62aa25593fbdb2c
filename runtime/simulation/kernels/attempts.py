"""Many runs on fixed graphs, each taken up from its nodes' states.

Every node in a state makes attempts at one rate, the most that any such node ever needs. An attempt is a move of its
own, or a contact along one of its links, or nothing, each with its true share of that rate. So an attempt costs the
same whatever the degree, and taking up a run costs one pass over the nodes and none over the links.
"""

from typing import NamedTuple

import numpy as np

from runtime.compiled import as_int, borrowing, compiled
from runtime.compiled.random import exponential, seed_states, uniform
from runtime.interface import Array
from runtime.simulation.kernels.clocks import OTHER, SOURCE, TARGET, Clocks, profile_at, segment_at


class Graphs(NamedTuple):
    """Graphs of one size, with their slots end to end."""

    starts: Array  # (graph, node + 1)
    neighbours: Array
    so_far: Array  # the weight of a node's slots up to and with this one
    layers: Array
    node_type: Array  # (graph, node)
    strongest: float  # the largest sum of one node's weights


@compiled
def placed(seeds: Array, base: Array, pool: Array, groups: Array, counts: Array) -> Array:
    """The states at t = 0, by run and node."""
    states = np.empty((len(seeds), len(base)), np.int8)
    for run in range(len(seeds)):
        own = seed_states(seeds[run], base, pool, groups, counts)[1]
        for node in range(len(base)):
            states[run, node] = own[node]
    return states


@borrowing
def _slot(so_far: Array, low: int, high: int, x: float) -> int:
    """The first in low:high whose sum exceeds x, or -1. With equal weights the first guess is right."""
    if low == high or x >= so_far[high - 1]:
        return -1
    at = min(low + int(x / so_far[high - 1] * (high - low)), high - 1)
    while so_far[at] <= x:
        at += 1
    while at > low and so_far[at - 1] > x:
        at -= 1
    return at


@compiled
def attempts(
    rng: np.uint64,
    graphs: Graphs,
    graph_of: Array,
    all_states: Array,
    counts: Array,
    clocks: Clocks,
    ceilings: tuple[Array, Array],
    flow_column: Array,
    span: tuple[float, float],
    most: int,
    stop: Array,
) -> int:
    """Changes `all_states` and `counts` (run, type, column). Gives the number of attempts, and gives up at `most`.

    `ceilings` has, for each state, the largest rate of a node's own moves, and of its contacts along a weight of 1.
    """
    (alone, contact), rules, nodes, made = ceilings, clocks.rules, all_states.shape[1], 0
    ceiling, kinds = alone + contact * graphs.strongest, len(alone)
    members, place, size = np.empty((kinds, nodes), np.int32), np.empty(nodes, np.int32), np.empty(kinds, np.int64)
    is_steady = clocks.series.size == 2 and clocks.series[0, 0, 0] == 1
    for run in range(len(all_states)):
        graph, t = graph_of[run], span[0]
        for state in range(kinds):
            size[state] = 0
            for own in range(counts.shape[1]):
                counts[run, own, state] = 0
        for node in range(nodes):
            state = as_int(all_states[run, node])
            members[state, size[state]], place[node] = node, size[state]
            size[state] += 1
            counts[run, graphs.node_type[graph, node], state] += 1
        while made < most and not stop[0]:
            total = 0.0
            for state in range(kinds):
                total += size[state] * ceiling[state]
            rng, wait = exponential(rng)
            t += wait / total
            if not t < span[1]:
                break
            made += 1
            rng, u = uniform(rng)
            x, state = u * total, 0
            while state < kinds and x >= size[state] * ceiling[state]:
                x, state = x - size[state] * ceiling[state], state + 1
            if state == kinds:  # by rounding
                continue
            node = as_int(members[state, min(int(x / ceiling[state]), size[state] - 1)])

            # Whose move it may be, and through whom.
            rng, u = uniform(rng)
            x, other, theirs, factor = u * ceiling[state], -1, 0, 1.0
            segment = 0 if is_steady else segment_at(clocks, t)
            if x >= alone[state]:
                low, high = graphs.starts[graph, node], graphs.starts[graph, node + 1]
                slot = _slot(graphs.so_far, low, high, (x - alone[state]) / contact[state])
                if slot < 0:
                    continue
                layer = graphs.layers[slot]
                other, theirs, node = state, as_int(graphs.node_type[graph, node]), as_int(graphs.neighbours[slot])
                factor = clocks.layer_level[layer]
                factor *= 1.0 if is_steady else profile_at(clocks, segment, clocks.layer_profile[layer], t)
                rng, u = uniform(rng)
                x = u * contact[state]

            source, own, target = as_int(all_states[run, node]), as_int(graphs.node_type[graph, node]), -1
            for rule in range(len(rules)):
                if rules[rule, SOURCE] == source and rules[rule, OTHER] == other:
                    rate = factor * clocks.level[rule, own, theirs]
                    x -= rate if is_steady else rate * profile_at(clocks, segment, clocks.profile[rule, own, theirs], t)
                    if x < 0:
                        target = rules[rule, TARGET]
                        break
            if target < 0:
                continue
            size[source] -= 1
            last = members[source, size[source]]
            members[source, place[node]], place[last] = last, place[node]
            members[target, size[target]], place[node], all_states[run, node] = node, size[target], target
            size[target] += 1
            counts[run, own, source] -= 1
            counts[run, own, target] += 1
            if flow_column[source, target]:
                counts[run, own, flow_column[source, target]] += 1
    return made
