"""Gillespie's direct method: any moves, with types, layers, rates that depend on time, and links that change.

A channel is a move in one layer, or among the nodes of given types. An event has three steps: find what the move
needs (a node, a link or a gap), thin its rate from the ceiling on this segment of time, and make its changes to nodes
and links. A channel that needs a link keeps each node's propensity in a tree of sums, so an event costs the node's
degree times log N.
"""

from typing import NamedTuple

import numpy as np

from runtime.compiled import as_int, compiled
from runtime.compiled.random import below, exponential, uniform
from runtime.interface import Array
from runtime.simulation.kernels.clocks import chebyshev
from runtime.simulation.kernels.links import (
    NODE,
    Links,
    are_linked,
    attach,
    detach,
    linked_lists,
    remove,
    with_more_room,
)
from runtime.simulation.kernels.log import record
from runtime.simulation.kernels.population import (
    Population,
    change_state,
    count_link,
    count_nearby,
    enter,
    far_half,
    member,
    new_partner,
    node_by_propensity,
    refresh,
)

NEEDED = ("node", "link", "gap")
A_NODE, A_LINK, A_GAP = range(3)
CHANNEL = np.dtype(
    [
        ("rule", int),  # the number of its move
        ("needs", int),
        ("row", int),  # its place among those that need a link
        ("source", int),  # the state of the first node
        ("other", int),  # and of the second
        ("target", int),  # of the first node afterwards
        ("links", int),  # -1 if it cuts the link between them, and 1 if it links them
        ("joins", int),  # the states of the first node's new partner, as bits
        ("local", int),  # whether that partner lies nearby
        ("layer", int),
        ("own", int),  # the type of the first node, unless it needs a link
        ("theirs", int),  # and of the second
        ("factor", int),  # the profile of the layer's factor
        ("scale", float),  # its level; halved where two ordered pairs make one move
    ]
)


class Channels(NamedTuple):
    table: Array  # of CHANNEL
    on_links: Array  # those that need a link
    level: Array  # (rule, type, the second node's type): a rate is its level times two profiles in time
    profile: Array
    bounds: Array  # of the segments of time
    ceilings: Array  # (segment, channel), of the product of the profiles
    series: Array  # (segment, profile, term), of Chebyshev
    flow_column: Array  # (source, target): where such moves are counted, after the states; 0 if they are not


@compiled
def _population(
    states: Array, node_type: Array, near_starts: Array, near: Array, channels: Channels, links: Links
) -> Population:
    nodes, kinds, types = len(states), len(channels.flow_column), channels.level.shape[1]
    now, begin = np.zeros((types, max(kinds, channels.flow_column.max() + 1)), np.int32), np.zeros(types, np.int64)
    for node in range(nodes):
        for later in range(node_type[node] + 1, types):
            begin[later] += 1
    members, place, rows = np.empty((kinds, nodes), np.int32), np.empty(nodes, np.int32), channels.on_links
    tally, tree = np.zeros((nodes, len(rows), 3)), np.zeros((len(rows), 2 << int(np.ceil(np.log2(nodes)))))
    people = Population(
        states, node_type, now, members, begin, place, near_starts, near, rows, channels.level, tally, tree
    )
    for node in range(nodes):
        enter(people, node, as_int(states[node]))
        for row in range(len(rows)):
            if rows[row].local and rows[row].joins >> states[node] & 1:
                count_nearby(people, row, node, as_int(1))
    for link in range(len(links.weights)):
        count_link(people, links, link, as_int(1))
    for node in range(nodes):
        refresh(people, node)
    return people


@compiled
def direct(
    rng: np.uint64,
    first: Array,
    second: Array,
    weights: Array,
    layers: Array,
    node_type: Array,
    near_starts: Array,
    near: Array,
    states: Array,
    channels: Channels,
    new_weights: tuple[Array, Array],
    times: Array,
    log: Array | None,
    stop: Array,
) -> tuple[Array, Array, Array, Array, Array]:
    """One run from `times[0]`. Changes `states`; gives the counts by time, type after type, and the last links.

    `new_weights` has those that a created link draws from, and where each layer's begin.
    """
    table, _, level, profile, bounds, ceilings, series, flow_column = channels
    head, half = linked_lists(len(states), first, second)
    links, used = Links(head, half, weights.copy(), layers.copy()), len(first)
    people = _population(states, node_type, near_starts, near, channels, links)
    now, types = people.now, level.shape[1]
    counts, propensity = np.zeros((len(times), now.size), np.int32), np.zeros(len(table))
    t, recorded, segment = times[0], 0, 0
    is_thinned = series.shape[2] > 1 or types > 1
    while not stop[0]:
        while segment < len(ceilings) - 1 and bounds[segment + 1] <= t:
            segment += 1
        total = 0.0
        for channel in range(len(table)):
            move = table[channel]
            if move.needs == A_LINK:
                rate = people.tree[move.row, 1]
            else:
                rate = level[move.rule, move.own, move.theirs] * now[move.own, move.source]
                rate *= now[move.theirs, move.other] if move.needs == A_GAP else 1
            total += rate * move.scale * ceilings[segment, channel]
            propensity[channel] = total
        rng, wait = exponential(rng)
        t = min(t + wait / total if total > 0 else np.inf, bounds[segment + 1])
        while recorded < len(times) and times[recorded] <= t:
            for column in range(now.size):
                counts[recorded, column] = now[column // now.shape[1], column % now.shape[1]]
            recorded += 1
        if recorded == len(times):
            break
        if t == bounds[segment + 1]:
            continue
        rng, u = uniform(rng)
        channel = 0
        while propensity[channel] <= u * total and channel < len(table) - 1:
            channel += 1
        move = table[channel]

        # Find what the move needs.
        rng, u = uniform(rng)
        partner, far = -1, -1
        if move.needs == A_LINK:
            node, link_matters = node_by_propensity(people, move.row, u), move.links != 0 or types > 1
            if link_matters or log is not None:
                # If only the log asks which link it was, another stream tells, so that the run stays the same.
                later, u = uniform(rng if link_matters else ~rng)
                rng, far = later if link_matters else rng, far_half(people, links, move.row, node, u)
                partner = as_int(links.half[far, NODE])
        else:
            node = member(people, move.own, move.source, u)
        if move.needs == A_GAP:
            rng, u = uniform(rng)
            partner = member(people, move.theirs, move.other, u)
            if partner == node or are_linked(links, move.layer, node, partner):
                continue
        own, theirs = as_int(node_type[node]), as_int(node_type[partner]) if partner >= 0 else 0

        if is_thinned:
            x = 2 * (t - bounds[segment]) / (bounds[segment + 1] - bounds[segment]) - 1
            rate = chebyshev(series, segment, profile[move.rule, own, theirs], x)
            rng, u = uniform(rng)
            if u * ceilings[segment, channel] >= rate * chebyshev(series, segment, move.factor, x):
                continue

        # Make its changes.
        joined = partner if move.links > 0 else -1
        if move.joins:
            rng, joined = new_partner(rng, people, links, move.row, node, theirs)
            if joined < 0:
                continue
        if move.target != move.source:
            if log is not None:
                record(log, t, node, move.source, move.target, partner, move.layer)
            if flow_column[move.source, move.target]:
                now[own, flow_column[move.source, move.target]] += 1
            change_state(people, links, node, move.target)
        if move.links < 0:
            count_link(people, links, far // 2, as_int(-1))
            detach(head, links.half, far)
            refresh(people, partner)
        if move.links > 0:
            if used == len(links.weights):
                links = with_more_room(links)
            pool, starts = new_weights
            rng, at = below(rng, starts[move.layer + 1] - starts[move.layer])
            links.weights[used], links.layers[used] = pool[starts[move.layer] + at], move.layer
            attach(head, links.half, 2 * used, node)
            far, used = 2 * used + 1, used + 1
        if joined >= 0:
            attach(head, links.half, far, joined)
            count_link(people, links, far // 2, as_int(1))
            refresh(people, joined)
        elif move.links < 0:
            used -= 1
            remove(links, far, used)
        refresh(people, node)
    ends = links.half[: 2 * used, NODE]
    return counts, ends[0::2].copy(), ends[1::2].copy(), links.weights[:used], links.layers[:used]
