"""Join stubs into a simple graph.

A stub is a slot of the graph's compressed rows: `owner` is its node and `mate` the slot at the
link's other end. Exchanging the mates of two stubs keeps every degree.
"""

import numpy as np

from runtime.compiled import as_int, borrowing, standalone
from runtime.compiled.random import below
from runtime.interface import Array


def pair_at_random(rng: np.uint64, pool: Array, colours: Array) -> Array:
    """Mate the stubs of each colour, `pool[colours[c]:colours[c + 1]]`, among themselves. Their number is even."""
    mate = np.empty(len(pool), np.int32)
    _shuffle_colours(rng, pool, colours)
    mate[pool[::2]], mate[pool[1::2]] = pool[1::2], pool[::2]
    return mate


@standalone
def _shuffle_colours(rng: np.uint64, pool: Array, colours: Array) -> None:
    for colour in range(len(colours) - 1):
        first = colours[colour]
        for last in range(colours[colour + 1] - 1, first, -1):
            rng, other = below(rng, last - first + 1)
            pool[last], pool[first + other] = pool[first + other], pool[last]


@borrowing
def _links_between(starts: Array, neighbours: Array, a: int, b: int) -> int:
    if starts[a + 1] - starts[a] > starts[b + 1] - starts[b]:
        a, b = b, a
    count = 0
    for slot in range(starts[a], starts[a + 1]):
        count += neighbours[slot] == b
    return count


@borrowing
def _is_faulty(starts: Array, owner: Array, neighbours: Array, slot: int) -> int:
    a, b = owner[slot], neighbours[slot]
    return 1 if a == b or _links_between(starts, neighbours, a, b) > 1 else 0


@borrowing
def _exchange(owner: Array, mate: Array, neighbours: Array, one: int, other: int) -> None:
    """The two stubs swap mates. Doing it again undoes it."""
    for slot, partner in ((one, as_int(mate[other])), (other, as_int(mate[one]))):
        mate[slot], mate[partner] = partner, slot
        neighbours[slot], neighbours[partner] = owner[partner], owner[slot]


@standalone
def make_simple(
    rng: np.uint64,
    starts: Array,
    owner: Array,
    mate: Array,
    neighbours: Array,
    weights: Array,
    pool: Array,
    colours: Array,
    colour_of: Array,
    last_seen: Array,
    faulty: Array,
) -> bool:
    """Exchange loops and double links away, between stubs of one colour. A link keeps its weight.

    An exchange that only moves a fault is allowed, so that dense graphs cannot get stuck. The last three
    arrays are room to work in: one for each stub, -1 for each node, and two for each stub.
    """
    for colour in range(len(colours) - 1):
        for at in range(colours[colour], colours[colour + 1]):
            colour_of[pool[at]] = colour
    count = 0
    for slot in range(len(owner)):
        if neighbours[slot] == owner[slot] or last_seen[neighbours[slot]] == owner[slot]:
            faulty[count], count = slot, count + 1
        last_seen[neighbours[slot]] = owner[slot]
    for _ in range(2_000_000 + 300 * count):
        if not count:
            return True
        rng, pick = below(rng, 2 * count)
        slot = as_int(mate[faulty[pick >> 1]] if pick & 1 else faulty[pick >> 1])
        if not _is_faulty(starts, owner, neighbours, slot):
            count -= 1
            faulty[pick >> 1] = faulty[count]
            continue
        colour = colour_of[slot]
        rng, offset = below(rng, colours[colour + 1] - colours[colour])
        other = as_int(pool[colours[colour] + offset])
        if other == slot or other == mate[slot]:
            continue
        before = 1 + _is_faulty(starts, owner, neighbours, other)
        _exchange(owner, mate, neighbours, slot, other)
        first, second = (_is_faulty(starts, owner, neighbours, slot), _is_faulty(starts, owner, neighbours, other))
        if first + second > before or count + second > len(faulty):
            _exchange(owner, mate, neighbours, slot, other)
            continue
        faulty[pick >> 1] = slot
        if second:
            faulty[count], count = other, count + 1
        if len(weights):
            weights[slot], weights[other] = weights[other], weights[slot]
    return False


@borrowing
def _shared_neighbours(starts: Array, neighbours: Array, a: int, b: int) -> int:
    count = 0
    for slot in range(starts[a], starts[a + 1]):
        for other in range(starts[b], starts[b + 1]):
            count += neighbours[slot] == neighbours[other]
    return count


@standalone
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


def rows_of_links(nodes: int, first: Array, second: Array, layer: Array) -> tuple[Array, Array, Array]:
    """Compressed rows, and each slot's link, without loops or a pair twice in one layer. Links come layer by layer."""
    starts = np.zeros(nodes + 2, np.int64)
    starts[2:] = np.cumsum(np.bincount(first, minlength=nodes) + np.bincount(second, minlength=nodes))
    neighbours, links = np.empty((2, 2 * len(first)), np.int32)
    kept = _fill_rows(first, second, layer, starts, neighbours, links, np.full(nodes, -1))
    return starts[:-1], neighbours[:kept].copy(), links[:kept]


@standalone
def _fill_rows(
    first: Array, second: Array, layer: Array, starts: Array, neighbours: Array, links: Array, last_seen: Array
) -> int:
    """`starts` comes one place late, and moves into place as the rows fill."""
    for link in range(len(first)):
        for node, other in ((first[link], second[link]), (second[link], first[link])):
            at = starts[node + 1]
            neighbours[at], links[at], starts[node + 1] = other, link, at + 1
    kept, begin = 0, 0
    for node in range(len(last_seen)):
        for at in range(begin, starts[node + 1]):
            other, mark = neighbours[at], node * 65536 + layer[links[at]]
            if other != node and last_seen[other] != mark:
                last_seen[other], neighbours[kept], links[kept] = mark, other, links[at]
                kept += 1
        begin, starts[node + 1] = starts[node + 1], kept
    return kept
