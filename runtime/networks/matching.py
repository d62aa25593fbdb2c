"""Join stubs into a simple graph.

A stub is a slot of the graph's compressed rows: `owner` is its node and `mate` the slot at the
link's other end. Exchanging the mates of two stubs keeps every degree.
"""

import numpy as np

from runtime.compiled import as_int, compiled, inlined
from runtime.compiled.random import below, shuffle
from runtime.interface import Array


@compiled
def pair_at_random(rng: np.uint64, pool: Array, colours: Array) -> Array:
    """Mate the stubs of each colour, `pool[colours[c]:colours[c + 1]]`, among themselves."""
    mate = np.empty(len(pool), np.int32)
    for colour in range(len(colours) - 1):
        stubs = pool[colours[colour] : colours[colour + 1]]
        rng = shuffle(rng, stubs)
        for at in range(0, len(stubs) - 1, 2):
            mate[stubs[at]], mate[stubs[at + 1]] = stubs[at + 1], stubs[at]
    return mate


@inlined
def _links_between(starts: Array, neighbours: Array, a: int, b: int) -> int:
    if starts[a + 1] - starts[a] > starts[b + 1] - starts[b]:
        a, b = b, a
    count = 0
    for slot in range(starts[a], starts[a + 1]):
        count += neighbours[slot] == b
    return count


@inlined
def _is_faulty(starts: Array, owner: Array, neighbours: Array, slot: int) -> int:
    return int(owner[slot] == neighbours[slot] or _links_between(starts, neighbours, owner[slot], neighbours[slot]) > 1)


@inlined
def _exchange(owner: Array, mate: Array, neighbours: Array, one: int, other: int) -> None:
    """The two stubs swap mates. Doing it again undoes it."""
    for slot, partner in ((one, as_int(mate[other])), (other, as_int(mate[one]))):
        mate[slot], mate[partner] = partner, slot
        neighbours[slot], neighbours[partner] = owner[partner], owner[slot]


@compiled
def make_simple(
    rng: np.uint64,
    starts: Array,
    owner: Array,
    mate: Array,
    neighbours: Array,
    weights: Array,
    pool: Array,
    colours: Array,
) -> bool:
    """Exchange loops and double links away, between stubs of one colour. A link keeps its weight.

    An exchange that only moves a fault is allowed, so that dense graphs cannot get stuck.
    """
    place = np.empty(len(pool), np.int32)
    for at in range(len(pool)):
        place[pool[at]] = at
    last_seen = np.full(len(starts) - 1, -1, np.int32)
    faulty = []
    for slot in range(len(owner)):
        if neighbours[slot] == owner[slot] or last_seen[neighbours[slot]] == owner[slot]:
            faulty.append(slot)
        last_seen[neighbours[slot]] = owner[slot]
    for _ in range(2_000_000 + 300 * len(faulty)):
        if not faulty:
            return True
        rng, pick = below(rng, 2 * len(faulty))
        slot = as_int(mate[faulty[pick // 2]]) if pick % 2 else faulty[pick // 2]
        if not _is_faulty(starts, owner, neighbours, slot):
            faulty[pick // 2] = faulty[-1]
            faulty.pop()
            continue
        colour = np.searchsorted(colours, place[slot], side="right") - 1
        rng, offset = below(rng, colours[colour + 1] - colours[colour])
        other = as_int(pool[colours[colour] + offset])
        if other == slot or other == mate[slot]:
            continue
        before = 1 + _is_faulty(starts, owner, neighbours, other)
        _exchange(owner, mate, neighbours, slot, other)
        first, second = (_is_faulty(starts, owner, neighbours, slot), _is_faulty(starts, owner, neighbours, other))
        if first + second > before:
            _exchange(owner, mate, neighbours, slot, other)
            continue
        faulty[pick // 2] = slot
        if second:
            faulty.append(other)
        if len(weights):
            weights[slot], weights[other] = weights[other], weights[slot]
    return False


@inlined
def _shared_neighbours(starts: Array, neighbours: Array, a: int, b: int) -> int:
    count = 0
    for slot in range(starts[a], starts[a + 1]):
        for other in range(starts[b], starts[b + 1]):
            count += neighbours[slot] == neighbours[other]
    return count


@compiled
def close_triangles(
    rng: np.uint64, starts: Array, owner: Array, mate: Array, neighbours: Array, missing: float
) -> float:
    """Turn paths d-b-a-c-e into the triangle a-b-c and the link d-e, where that gains triangles.

    This is the "big V" rewiring of Bansal, Khandelwal and Meyers 2009. Gives the triangles still missing.
    """
    idle = 0
    while missing > 0 and idle < 20_000 + 40 * len(owner):
        idle += 1
        rng, slot = below(rng, len(owner))
        a, b = owner[slot], neighbours[slot]
        rng, offset = below(rng, starts[a + 1] - starts[a])
        c = neighbours[starts[a] + offset]
        rng, from_b = below(rng, starts[b + 1] - starts[b])
        rng, from_c = below(rng, starts[c + 1] - starts[c])
        from_b, to_c = from_b + starts[b], as_int(mate[from_c + starts[c]])
        d, e = neighbours[from_b], owner[to_c]
        if b == c or a in (d, e) or d == e:
            continue
        if _links_between(starts, neighbours, b, c) or _links_between(starts, neighbours, d, e):
            continue
        lost = _shared_neighbours(starts, neighbours, b, d) + _shared_neighbours(starts, neighbours, c, e)
        _exchange(owner, mate, neighbours, from_b, to_c)
        gained = _shared_neighbours(starts, neighbours, b, c) + _shared_neighbours(starts, neighbours, d, e)
        if gained < lost:
            _exchange(owner, mate, neighbours, from_b, to_c)
        elif gained > lost:
            missing, idle = missing - (gained - lost), 0
    return missing


@compiled
def rows_of_links(nodes: int, first: Array, second: Array, layer: Array) -> tuple[Array, Array, Array]:
    """Compressed rows, and each slot's link, without loops or a pair twice in one layer. Links come layer by layer."""
    starts = np.zeros(nodes + 2, np.int64)
    for link in range(len(first)):
        starts[first[link] + 2] += 1
        starts[second[link] + 2] += 1
    starts = np.cumsum(starts)
    slots = np.empty((2 * len(first), 3), np.int32)
    for link in range(len(first)):
        for node, other in ((first[link], second[link]), (second[link], first[link])):
            at = starts[node + 1]
            slots[at, 0], slots[at, 1], slots[at, 2] = other, link, layer[link]
            starts[node + 1] += 1
    kept, begin, last_seen = 0, 0, np.full(nodes, -1, np.int64)
    for node in range(nodes):
        for at in range(begin, starts[node + 1]):
            other, mark = slots[at, 0], node * 65536 + slots[at, 2]
            if other != node and last_seen[other] != mark:
                last_seen[other], slots[kept, 0], slots[kept, 1] = mark, other, slots[at, 1]
                kept += 1
        begin, starts[node + 1] = starts[node + 1], kept
    return starts[: nodes + 1], slots[:kept, 0].copy(), slots[:kept, 1].copy()
