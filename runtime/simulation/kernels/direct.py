"""Gillespie's direct method: any process, rates that depend on time, and links that change.

Each transition or link rule is a channel. Its propensity at unit rate is kept per node in a tree of
sums, so an event costs the node's degree times log N. A rate that varies is thinned from its ceiling
on each segment of time.
"""

from typing import NamedTuple

import numpy as np

from runtime.compiled import as_int, compiled, inlined
from runtime.compiled.random import below, exponential, uniform
from runtime.interface import Array
from runtime.simulation.kernels.clocks import chebyshev
from runtime.simulation.kernels.links import NEXT, NODE, are_linked, attach, detach, half_towards, linked_lists
from runtime.simulation.kernels.log import record

SPONTANEOUS, CONTACT, REWIRING, DELETION, CREATION = range(5)
KIND, SOURCE, OTHER, TARGET, LOCAL = range(5)


class Channels(NamedTuple):
    table: Array  # a row for each: KIND, SOURCE, OTHER (the state at the far end), TARGET, LOCAL (has a radius)
    partners: Array  # (channel, state): whether a rewired link may go to that state
    bounds: Array  # of the segments of time
    ceilings: Array  # (segment, channel)
    series: Array  # (segment, channel, term): the rate as a Chebyshev series
    new_weights: Array  # those that a created link draws from
    flow_column: Array  # (source, target): where such moves are counted, after the states; 0 if they are not


@compiled
def _refresh(tree: Array, table: Array, partners: Array, node: int, state: int, tally: Array) -> None:
    """Bring a node's propensities up to date. `tally[node, s]` is (links, weight, unlinked nodes nearby)."""
    for channel in range(len(table)):
        kind, other = table[channel, KIND], table[channel, OTHER]
        if kind in (SPONTANEOUS, CREATION):
            continue
        value = tally[node, other, 0] if state == table[channel, SOURCE] else 0.0
        if value and kind == CONTACT:
            value = max(tally[node, other, 1], 0.0)
        elif value and kind == DELETION and other == state:
            value /= 2
        elif value and table[channel, LOCAL]:
            available = 0.0
            for each in range(partners.shape[1]):
                available += partners[channel, each] * tally[node, each, 2]
            value *= available
        at = tree.shape[1] // 2 + node
        if tree[channel, at] != value:
            tree[channel, at] = value
            while at > 1:
                value += tree[channel, at ^ 1]
                at >>= 1
                tree[channel, at] = value


@inlined
def _descend(tree: Array, channel: int, u: float) -> int:
    x, at = u * tree[channel, 1], 1
    while at < tree.shape[1] // 2:
        left = tree[channel, 2 * at]
        right = x >= left and tree[channel, 2 * at + 1] > 0
        x, at = x - left * right, 2 * at + right
    return at - tree.shape[1] // 2


@inlined
def _count_link(tally: Array, node: int, state: int, weight: float, near: bool, sign: int) -> None:
    tally[node, state, 0] += sign
    tally[node, state, 1] = tally[node, state, 1] + sign * weight if tally[node, state, 0] else 0.0
    tally[node, state, 2] -= sign * near


@inlined
def _is_near(near_starts: Array, near: Array, a: int, b: int) -> bool:
    """Each node's list of nearby nodes is sorted."""
    low, high = near_starts[a], near_starts[a + 1]
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if near[middle] < b else (low, middle)
    return low < near_starts[a + 1] and near[low] == b


@compiled
def direct(
    rng: np.uint64,
    first: Array,
    second: Array,
    weights: Array,
    near_starts: Array,
    near: Array,
    states: Array,
    channels: Channels,
    times: Array,
    log: Array | None,
    stop: Array,
) -> tuple[Array, Array, Array, Array]:
    """One run from `times[0]`. Changes `states`; gives the counts by time and state, and the last links."""
    table, partners, bounds, ceilings, series, new_weights, flow_column = channels
    nodes, kinds = len(states), partners.shape[1]
    head, half = linked_lists(nodes, first, second)
    weights, links = weights.copy(), len(first)
    tally = np.zeros((nodes, kinds, 3))
    tree = np.zeros((len(table), 2 << int(np.ceil(np.log2(nodes)))))
    members, place, size = (np.empty((kinds, nodes), np.int32), np.empty(nodes, np.int32), np.zeros(kinds, np.int64))

    def refresh(node: int) -> None:
        _refresh(tree, table, partners, as_int(node), as_int(states[node]), tally)

    def count(link: int, sign: int) -> None:
        a, b = as_int(half[2 * link, NODE]), as_int(half[2 * link + 1, NODE])
        close = _is_near(near_starts, near, a, b)
        _count_link(tally, a, as_int(states[b]), weights[link], close, as_int(sign))
        _count_link(tally, b, as_int(states[a]), weights[link], close, as_int(sign))

    for node in range(nodes):
        members[states[node], size[states[node]]], place[node] = node, size[states[node]]
        size[states[node]] += 1
        for at in range(near_starts[node], near_starts[node + 1]):
            tally[node, states[near[at]], 2] += 1
    for link in range(links):
        count(link, 1)
    for node in range(nodes):
        refresh(node)

    counts = np.zeros((len(times), max(kinds, flow_column.max() + 1)), np.int32)
    moved_so_far = np.zeros(counts.shape[1], np.int32)
    propensity = np.zeros(len(table))
    t, row, segment = times[0], 0, 0
    while not stop[0]:
        while segment < len(ceilings) - 1 and bounds[segment + 1] <= t:
            segment += 1
        total = 0.0
        for channel in range(len(table)):
            source, other = table[channel, SOURCE], table[channel, OTHER]
            amount = tree[channel, 1]
            if table[channel, KIND] == SPONTANEOUS:
                amount = size[source]
            elif table[channel, KIND] == CREATION:
                amount = size[source] * size[other] / (2 if source == other else 1)
            total += amount * ceilings[segment, channel]
            propensity[channel] = total
        rng, wait = exponential(rng)
        t = min(t + wait / total if total > 0 else np.inf, bounds[segment + 1])
        while row < len(times) and times[row] <= t:
            for column in range(counts.shape[1]):
                counts[row, column] = size[column] if column < kinds else moved_so_far[column]
            row += 1
        if row == len(times):
            break
        if t == bounds[segment + 1]:
            continue
        rng, u = uniform(rng)
        channel = 0
        while propensity[channel] <= u * total and channel < len(table) - 1:
            channel += 1
        if series.shape[2] > 1:
            x = 2 * (t - bounds[segment]) / (bounds[segment + 1] - bounds[segment]) - 1
            rng, u = uniform(rng)
            if u * ceilings[segment, channel] >= chebyshev(series, segment, channel, x):
                continue
        kind, source, other = table[channel, KIND], table[channel, SOURCE], table[channel, OTHER]
        rng, u = uniform(rng)
        uniformly = kind in (SPONTANEOUS, CREATION)
        node = as_int(members[source, int(u * size[source])]) if uniformly else _descend(tree, channel, u)

        if kind in (SPONTANEOUS, CONTACT):
            target = table[channel, TARGET]
            if log is not None:
                cause = (
                    _cause(rng, head, half, weights, states, node, other, tally[node, other, 1])
                    if kind == CONTACT
                    else -1
                )
                record(log, t, node, source, target, cause, 0)
            moved_so_far[flow_column[source, target]] += 1
            size[source] -= 1
            moved = members[source, size[source]]
            members[source, place[node]], place[moved] = moved, place[node]
            members[target, size[target]], place[node], states[node] = node, size[target], target
            size[target] += 1
            for at in range(near_starts[node], near_starts[node + 1]):
                tally[near[at], source, 2] -= 1
                tally[near[at], target, 2] += 1
            h = head[node]
            while h >= 0:
                neighbour = as_int(half[h ^ 1, NODE])
                close = _is_near(near_starts, near, node, neighbour)
                _count_link(tally, neighbour, source, weights[h // 2], close, as_int(-1))
                _count_link(tally, neighbour, target, weights[h // 2], close, as_int(1))
                refresh(neighbour)
                h = half[h, NEXT]
            for at in range(near_starts[node], near_starts[node + 1]):
                refresh(near[at])
        elif kind == CREATION:
            rng, at = below(rng, size[other])
            partner = as_int(members[other, at])
            if partner == node or are_linked(head, half, node, partner):
                continue
            if links == len(weights):
                weights = np.concatenate((weights, np.empty(links + 8)))
                half = np.concatenate((half, np.empty((2 * links + 16, 3), np.int32)))
            rng, at = below(rng, len(new_weights))
            weights[links] = new_weights[at]
            attach(head, half, 2 * links, node)
            attach(head, half, 2 * links + 1, partner)
            count(links, 1)
            links += 1
            refresh(partner)
        else:
            rng, skip = below(rng, int(tally[node, other, 0]))
            far = half_towards(head, half, states, node, other, skip)
            dropped, link = half[far, NODE], far // 2
            if kind == REWIRING:
                rng, partner = _new_partner(
                    rng, node, channel, table, partners, tally, members, size, states, head, half, near_starts, near
                )
                if partner < 0:
                    continue
            count(link, -1)
            detach(head, half, far)
            if kind == REWIRING:
                attach(head, half, far, partner)
                count(link, 1)
                refresh(partner)
            else:
                detach(head, half, far ^ 1)
                links -= 1
                for side in range(2 if link < links else 0):  # the last link fills the gap
                    end = as_int(half[2 * links + side, NODE])
                    detach(head, half, 2 * links + side)
                    attach(head, half, 2 * link + side, end)
                weights[link] = weights[links]
            refresh(dropped)
        refresh(node)
    return counts, half[0 : 2 * links : 2, NODE].copy(), half[1 : 2 * links : 2, NODE].copy(), weights[:links]


@compiled
def _cause(
    rng: np.uint64, head: Array, half: Array, weights: Array, states: Array, node: int, state: int, total: float
) -> int:
    """A neighbour in that state, by the weight of its link. The number drawn is of another stream than the run's."""
    left, h, cause = uniform(~rng)[1] * total, head[node], -1
    while h >= 0 and left >= 0:
        if states[half[h ^ 1, NODE]] == state:
            cause, left = half[h ^ 1, NODE], left - weights[h // 2]
        h = half[h, NEXT]
    return cause


@compiled
def _new_partner(
    rng: np.uint64,
    node: int,
    channel: int,
    table: Array,
    partners: Array,
    tally: Array,
    members: Array,
    size: Array,
    states: Array,
    head: Array,
    half: Array,
    near_starts: Array,
    near: Array,
) -> tuple[np.uint64, int]:
    """A random node in a permitted state that is neither this node nor its neighbour; -1 if there is none."""
    candidates, barred = 0, 0
    for state in range(len(size)):
        if partners[channel, state]:
            candidates += size[state]
            barred += int(tally[node, state, 0]) + (state == states[node])
    while candidates > barred:
        if table[channel, LOCAL]:
            rng, at = below(rng, near_starts[node + 1] - near_starts[node])
            partner = as_int(near[near_starts[node] + at])
        else:
            rng, at = below(rng, candidates)
            state = 0
            while not partners[channel, state] or at >= size[state]:
                at -= size[state] * partners[channel, state]
                state += 1
            partner = as_int(members[state, at])
        if partners[channel, states[partner]] and partner != node and not are_linked(head, half, node, partner):
            return rng, partner
    return rng, -1
