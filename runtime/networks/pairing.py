"""Links between given classes of nodes, without loops or double links."""

import numpy as np

from runtime.errors import InputError
from runtime.interface import Array
from runtime.networks.matching import make_simple

Ends = tuple[Array, Array]  # of each link


def kernel_seed(rng: np.random.Generator) -> np.uint64:
    return rng.integers(2**64, dtype=np.uint64)


def simplified(
    rng: np.random.Generator, starts: Array, owner: Array, mate: Array, weights: Array, pool: Array, colours: Array
) -> Array:
    neighbours = owner[mate]
    room = np.empty(len(pool), np.int32), np.full(len(starts), -1, np.int32), np.empty(2 * len(pool), np.int64)
    if not make_simple(kernel_seed(rng), starts, owner, mate, neighbours, weights, pool, colours, *room):
        raise InputError(f"found no simple graph with these degrees on {len(starts) - 1} nodes; raise `nodes`")
    return neighbours


def rounded_counts(shares: Array, total: int, rng: np.random.Generator) -> Array:
    """`total` times the shares, each rounded up or down at random so that rare ones have their right mean."""
    return np.diff(np.floor(np.cumsum(shares) * total + rng.uniform(1e-6, 1 - 1e-6)), prepend=0).astype(np.int64)


def dealt(
    degrees: Array, kind: Array, wanted: Ends, weights: Array, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """Compressed rows, with each link's ends at random stubs of the kinds that it wants, which are just enough."""
    starts, count = np.concatenate([[0], np.cumsum(degrees)]), len(wanted[0])
    owner, end_kinds = np.repeat(np.arange(len(degrees), dtype=np.int32), degrees), np.concatenate(wanted)
    pool = np.argsort(kind[owner], kind="stable").astype(np.int32)
    order, slot = rng.permutation(len(owner)), np.empty_like(pool)
    slot[order[np.argsort(end_kinds[order], kind="stable")]] = pool
    mate, by_slot = np.empty_like(pool), np.empty(len(pool))
    mate[slot], by_slot[slot] = np.roll(slot, count), np.tile(weights, 2)
    colours = np.concatenate([[0], np.cumsum(np.unique(end_kinds, return_counts=True)[1])])
    return starts, simplified(rng, starts, owner, mate, by_slot, pool, colours), by_slot


def with_degrees(degrees: Array, node_class: Array, links: Array, rng: np.random.Generator) -> Ends:
    """About as many links between two classes as `links` says. The few stubs that rounding leaves over are dropped."""
    if degrees.max() >= len(degrees):
        raise InputError(f"a degree of {degrees.max()} needs more than {len(degrees)} nodes; raise `nodes`")
    stubs = np.bincount(node_class, degrees, len(links)).astype(np.int64)
    counts = rounded_counts(links.ravel() / links.sum(), stubs.sum() // 2, rng)
    pairs = np.transpose(np.divmod(rng.permutation(np.repeat(np.arange(links.size), counts)), len(links)))
    pairs = pairs[(_ranks(pairs.ravel()) < stubs[pairs.ravel()]).reshape(-1, 2).all(axis=1)]
    for _ in range(30):
        left = rng.permutation(
            np.repeat(np.arange(len(links)), stubs - np.bincount(pairs.ravel(), minlength=len(links)))
        )
        tried = left[: len(left) // 2 * 2].reshape(-1, 2)
        if not len(tried):
            break
        pairs = np.concatenate([pairs, tried[links[tried[:, 0], tried[:, 1]] > 0]])
    owner = rng.permutation(np.repeat(np.arange(len(degrees)), degrees))
    used = _ranks(node_class[owner]) < np.bincount(pairs.ravel(), minlength=len(links))[node_class[owner]]
    degrees = np.bincount(owner[used], minlength=len(degrees))
    neighbours = dealt(degrees, node_class, (pairs[:, 0], pairs[:, 1]), np.zeros(len(pairs)), rng)[1]
    sources = np.repeat(np.arange(len(degrees), dtype=np.int32), degrees)
    return sources[sources < neighbours], neighbours[sources < neighbours]


def _ranks(values: Array) -> Array:
    """How many equal values stand before each."""
    order, ranks = np.argsort(values.astype(np.int16), kind="stable"), np.empty(len(values), np.int64)
    ranks[order] = np.arange(len(values)) - np.searchsorted(values[order], values[order])
    return ranks


def independent(sizes: Array, links: Array, rng: np.random.Generator) -> Ends:
    """Each pair is linked with its chance, once loops and repeats are dropped. Nodes are numbered class by class."""
    pairs, possible = np.outer(sizes, sizes), np.outer(sizes, sizes) - np.diag(sizes)
    chance = links * sizes.sum() / np.maximum(possible, 1) * (possible > 0)
    if chance.max() >= 1:
        raise InputError(f"{sizes.sum()} nodes are too few for so many links between two types; raise `nodes`")
    counts = rng.poisson(-np.log1p(-chance) * pairs / 2).ravel()
    offsets = np.cumsum(sizes) - sizes
    first, second = (
        (np.repeat(offsets[side], counts) + rng.random(counts.sum()) * np.repeat(sizes[side], counts)).astype(np.int32)
        for side in np.divmod(np.arange(links.size), len(sizes))
    )
    return first, second


def in_groups(places: Array, sizes: Array, counts: Array, rng: np.random.Generator) -> tuple[Ends, Array]:
    """The links of groups with the shares `counts` of each size, and how many groups the ends of each link share.

    A node is in as many groups as it has `places`. A group that does not fit is cut short.
    """
    members, total = np.count_nonzero(places), int(places.sum())
    if sizes.max() > members:
        raise InputError(f"a group of {sizes.max()} needs more than {members} nodes; raise `nodes`")
    drawn = rng.permutation(np.repeat(sizes, rounded_counts(counts / (counts @ sizes), total, rng)))
    edges = np.unique(np.concatenate([[0], np.minimum(np.cumsum(drawn), total), [total]]))
    order = np.repeat(np.arange(len(places), dtype=np.int32), places)[rng.permutation(total)]
    if overlap := places.max() > 1:
        _once_in_each(order, np.repeat(np.arange(len(edges) - 1), np.diff(edges)), rng)
    firsts, seconds = list[Array](), list[Array]()
    for size in np.unique(np.diff(edges)):
        begins = edges[:-1][np.diff(edges) == size, None]
        for ends, offsets in zip((firsts, seconds), np.triu_indices(size, 1), strict=True):
            ends.append(order[begins + offsets].ravel())
    first, second = np.concatenate(firsts), np.concatenate(seconds)
    if not overlap:
        return (first, second), np.ones(len(first))
    pairs = np.minimum(first, second).astype(np.int64) * len(places) + np.maximum(first, second)
    _, kept, shared = np.unique(pairs, return_index=True, return_counts=True)
    return (first[kept], second[kept]), shared


def _once_in_each(member: Array, group: Array, rng: np.random.Generator) -> None:
    """A node that has two places in one group trades one for a place elsewhere."""
    for _ in range(1000):
        again = np.ones(len(member), bool)
        again[np.unique(group * (int(member.max()) + 1) + member, return_index=True)[1]] = False
        if not again.any():
            return
        traded = np.union1d(np.flatnonzero(again), rng.integers(len(member), size=again.sum()))
        member[traded] = rng.permutation(member[traded])
    raise InputError("there are too few groups for each node to be in so many different ones; raise `nodes`")
