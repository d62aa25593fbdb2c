"""The nodes as the direct method keeps them: listed by type and state, with what their links add to each channel."""

from typing import NamedTuple

import numpy as np

from runtime.compiled import as_int, borrowing
from runtime.compiled.random import below
from runtime.interface import Array
from runtime.simulation.kernels.links import NEXT, NODE, Links, are_linked

LINKS, AMOUNT, FREE = range(3)  # a node's links for a channel, the sum of their rates, and its possible new partners


class Population(NamedTuple):
    states: Array
    node_type: Array
    now: Array  # (type, column): the nodes in each state, and then the flows so far
    members: Array  # those of a type in a state are members[state, begin[type]:][:now[type, state]]
    begin: Array
    place: Array  # of each node among them
    near_starts: Array
    near: Array  # each node's list of nearby nodes is sorted
    on_links: Array  # the channels that need a link. Each has a row in `tally` and in `tree`
    level: Array  # (rule, type, the neighbour's type)
    tally: Array  # (node, row, LINKS or AMOUNT or FREE)
    tree: Array  # (row, place): sums of the nodes' propensities, with the total at 1


@borrowing
def _is_near(people: Population, a: int, b: int) -> bool:
    low, high = people.near_starts[a], people.near_starts[a + 1]
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if people.near[middle] < b else (low, middle)
    return low < people.near_starts[a + 1] and people.near[low] == b


@borrowing
def _amount(people: Population, links: Links, row: int, node: int, neighbour: int, link: int) -> float:
    """What a link adds to a node's propensity, if the neighbour's state is right."""
    move = people.on_links[row]
    if links.layers[link] != move.layer:
        return 0.0
    level = people.level[move.rule, people.node_type[node], people.node_type[neighbour]]
    return level if move.links else level * links.weights[link]


@borrowing
def _count(people: Population, links: Links, row: int, node: int, neighbour: int, link: int, sign: int) -> bool:
    """Add a link to a node's tally, or take it away. Tells whether it counts."""
    tally, amount = people.tally, _amount(people, links, row, node, neighbour, link)
    if amount > 0:
        tally[node, row, LINKS] += sign
        tally[node, row, AMOUNT] = tally[node, row, AMOUNT] + sign * amount if tally[node, row, LINKS] else 0.0
    return amount > 0


@borrowing
def count_link(people: Population, links: Links, link: int, sign: int) -> None:
    """Add a link to the tallies at both its ends, or take it away."""
    for h in range(2 * link, 2 * link + 2):
        node, neighbour = as_int(links.half[h, NODE]), as_int(links.half[h ^ 1, NODE])
        for row in range(len(people.on_links)):
            move, state = people.on_links[row], people.states[neighbour]
            if move.other == state:
                _count(people, links, row, node, neighbour, link, sign)
            if move.local and move.joins >> state & 1:
                people.tally[node, row, FREE] -= sign * _is_near(people, node, neighbour)


@borrowing
def _store(people: Population, row: int, node: int) -> None:
    """Bring a node's propensity for one channel up to date."""
    move, tree = people.on_links[row], people.tree
    value = max(people.tally[node, row, AMOUNT], 0.0) if people.states[node] == move.source else 0.0
    if move.local:
        value *= people.tally[node, row, FREE]
    at = tree.shape[1] // 2 + node
    if tree[row, at] != value:
        tree[row, at] = value
        while at > 1:
            value += tree[row, at ^ 1]
            at >>= 1
            tree[row, at] = value


@borrowing
def refresh(people: Population, node: int) -> None:
    for row in range(len(people.on_links)):
        _store(people, row, node)


@borrowing
def enter(people: Population, node: int, state: int) -> None:
    own = people.node_type[node]
    people.states[node], people.place[node] = state, people.begin[own] + people.now[own, state]
    people.members[state, people.place[node]] = node
    people.now[own, state] += 1


@borrowing
def withdraw(people: Population, node: int, state: int) -> None:
    own = people.node_type[node]
    people.now[own, state] -= 1
    last = people.members[state, people.begin[own] + people.now[own, state]]
    people.members[state, people.place[node]], people.place[last] = last, people.place[node]


@borrowing
def count_nearby(people: Population, row: int, node: int, sign: int) -> None:
    """The node becomes a possible partner of those nearby, or ceases to be one."""
    for at in range(people.near_starts[node], people.near_starts[node + 1]):
        people.tally[people.near[at], row, FREE] += sign
        _store(people, row, as_int(people.near[at]))


@borrowing
def change_state(people: Population, links: Links, node: int, target: int) -> None:
    """With the propensities of all who see the node, but not yet its own."""
    source = as_int(people.states[node])
    withdraw(people, node, source)
    enter(people, node, target)
    for row in range(len(people.on_links)):
        move = people.on_links[row]
        seen = as_int(move.other == target) - as_int(move.other == source)
        offered = move.local * ((move.joins >> target & 1) - (move.joins >> source & 1))
        h = links.head[node] if seen or offered else -1
        while h >= 0:
            neighbour = as_int(links.half[h ^ 1, NODE])
            if offered:
                people.tally[neighbour, row, FREE] -= offered * _is_near(people, node, neighbour)
            if seen and _count(people, links, row, neighbour, node, h // 2, seen):
                _store(people, row, neighbour)
            h = links.half[h, NEXT]
        if offered:
            count_nearby(people, row, node, offered)


@borrowing
def member(people: Population, own: int, state: int, u: float) -> int:
    """A node of that type and state, for a uniform u."""
    return as_int(people.members[state, people.begin[own] + int(u * people.now[own, state])])


@borrowing
def node_by_propensity(people: Population, row: int, u: float) -> int:
    tree = people.tree
    x, at = u * tree[row, 1], 1
    while at < tree.shape[1] // 2:
        left = tree[row, 2 * at]
        right = x >= left and tree[row, 2 * at + 1] > 0
        x, at = x - left * right, 2 * at + right
    return at - tree.shape[1] // 2


@borrowing
def far_half(people: Population, links: Links, row: int, node: int, u: float) -> int:
    """Of one of the node's links, each by what it adds to the propensity."""
    left, h, far = u * people.tally[node, row, AMOUNT], links.head[node], -1
    while h >= 0 and (left >= 0 or far < 0):
        neighbour = as_int(links.half[h ^ 1, NODE])
        if people.states[neighbour] == people.on_links[row].other:
            amount = _amount(people, links, row, node, neighbour, h // 2)
            far, left = h ^ 1 if amount > 0 else far, left - amount
        h = links.half[h, NEXT]
    return far


@borrowing
def _has_partner(people: Population, links: Links, row: int, node: int, wanted: int, candidates: int) -> bool:
    """Whether some candidate is neither the node nor its neighbour in the layer."""
    move, h = people.on_links[row], links.head[node]
    candidates -= (move.joins >> people.states[node] & 1) * (people.node_type[node] == wanted)
    while h >= 0:
        neighbour = links.half[h ^ 1, NODE]
        if people.node_type[neighbour] == wanted and links.layers[h // 2] == move.layer:
            candidates -= move.joins >> people.states[neighbour] & 1
        h = links.half[h, NEXT]
    return candidates > 0


@borrowing
def new_partner(
    rng: np.uint64, people: Population, links: Links, row: int, node: int, wanted: int
) -> tuple[np.uint64, int]:
    """A random node of the wanted type, in a state that the move joins, and not yet linked in the layer; or -1."""
    move, size, candidates = people.on_links[row], people.now[wanted], 0
    for state in range(len(people.members)):
        candidates += size[state] * (move.joins >> state & 1)
    is_possible = candidates > 0
    while is_possible:
        if move.local:
            rng, at = below(rng, people.near_starts[node + 1] - people.near_starts[node])
            partner = as_int(people.near[people.near_starts[node] + at])
        else:
            rng, at = below(rng, candidates)
            state = 0
            while at >= size[state] * (move.joins >> state & 1):
                at -= size[state] * (move.joins >> state & 1)
                state += 1
            partner = as_int(people.members[state, people.begin[wanted] + at])
        is_wanted = move.joins >> people.states[partner] & 1 and partner != node
        if is_wanted and not are_linked(links, move.layer, node, partner):
            return rng, partner
        # With a radius the move's rate is zero unless there is one.
        is_possible = move.local != 0 or _has_partner(people, links, row, node, wanted, candidates)
    return rng, -1
