"""Nodes, sorted into bins that share a ceiling on the rate of one channel.

A node has a slot for each channel of its type and state. Bins are found by a key, list their nodes in one pool, and
are drawn from a tree of sums, which is only as deep as their number needs. None of this depends on the room given.
"""

from typing import NamedTuple

import numpy as np

from runtime.compiled import as_int, borrowing
from runtime.interface import Array

BIN = np.dtype(
    [
        ("key", int),
        ("channel", int),
        ("size", int),
        ("start", int),  # of its nodes in the pool
        ("room", int),
        ("floor", float),  # of their rates
        ("ceiling", float),
        ("is_bounded", bool),  # whether those two hold
        ("is_pending", bool),  # whether the tree has yet to learn of a change
    ],
    align=True,
)
BINS, POOL, ROOT, PENDING = range(4)


class Bins(NamedTuple):
    table: Array  # of BIN; its length is a power of 2
    lookup: Array  # the bins by their keys, with -1 for none
    hull: Array  # (bin, term, least or most): what the local terms of its nodes' rates have been
    pool: Array
    home: Array  # (node, slot, its bin or -1, or its place there)
    tree: Array
    pending: Array
    used: Array  # of the BINS, the POOL and the PENDING; and the tree's ROOT

    @classmethod
    def with_room(cls, nodes: int, slots: int, terms: int, room: int) -> "Bins":
        count = 512 * room
        return cls(
            np.empty(count, BIN),
            np.empty(2 * count, np.int32),
            np.empty((count, terms, 2)),
            np.empty(16 * nodes * slots + 4 * count + nodes * room, np.int32),
            np.empty((nodes, slots, 2), np.int32),
            np.empty(2 * count),
            np.empty(count, np.int64),
            np.empty(4, np.int64),
        )


@borrowing
def clear(bins: Bins) -> None:
    for at in range(len(bins.tree)):
        bins.tree[at], bins.lookup[at] = 0.0, -1
    for node in range(len(bins.home)):
        for slot in range(bins.home.shape[1]):
            bins.home[node, slot, 0] = -1
    bins.used[BINS], bins.used[POOL], bins.used[ROOT], bins.used[PENDING] = 0, 0, len(bins.table), 0


@borrowing
def postpone(bins: Bins, at: int) -> None:
    if not bins.table[at].is_pending:
        bins.table[at].is_pending, bins.pending[bins.used[PENDING]] = True, at
        bins.used[PENDING] += 1


@borrowing
def leave(bins: Bins, node: int, slot: int) -> None:
    at, place = as_int(bins.home[node, slot, 0]), bins.home[node, slot, 1]
    if at >= 0:
        own = bins.table[at]
        own.size -= 1
        last = bins.pool[own.start + own.size]
        bins.pool[own.start + place], bins.home[last, slot, 1], bins.home[node, slot, 0] = last, place, -1
        postpone(bins, at)


@borrowing
def join(bins: Bins, node: int, slot: int, channel: int, key: int) -> int:
    """The bin with that key, which may be new; -1 if there is no room."""
    used, mask = bins.used, len(bins.lookup) - 1
    probe = key >> 32 & mask
    while bins.lookup[probe] >= 0 and bins.table[bins.lookup[probe]].key != key:
        probe = probe + 1 & mask
    at = as_int(bins.lookup[probe])
    if at < 0:
        at = used[BINS]
        if at == len(bins.table):
            return -1
        if at * used[ROOT] == len(bins.table):
            bins.tree[used[ROOT] // 2] = bins.tree[used[ROOT]]
            used[ROOT] //= 2
        bins.lookup[probe], used[BINS], new = at, at + 1, bins.table[at]
        new.key, new.channel, new.size, new.room, new.is_bounded, new.is_pending = key, channel, 0, 0, False, False
        for term in range(bins.hull.shape[1]):
            bins.hull[at, term, 0], bins.hull[at, term, 1] = np.inf, -np.inf
    own = bins.table[at]
    if own.size == own.room:
        own.room = 2 * own.room + 4
        if used[POOL] + own.room > len(bins.pool):
            return -1
        for place in range(own.size):
            bins.pool[used[POOL] + place] = bins.pool[own.start + place]
        own.start, used[POOL] = used[POOL], used[POOL] + own.room
    bins.pool[own.start + own.size], bins.home[node, slot, 0], bins.home[node, slot, 1] = node, at, own.size
    own.size += 1
    postpone(bins, at)
    return at


@borrowing
def weigh(bins: Bins, at: int) -> None:
    """Tell the tree of a bin's size and ceiling."""
    own, tree = bins.table[at], bins.tree
    at, value = at + len(bins.table), own.size * own.ceiling if own.size else 0.0
    if tree[at] != value:
        tree[at] = value
        while at > bins.used[ROOT]:
            value += tree[at ^ 1]
            at >>= 1
            tree[at] = value


@borrowing
def bin_by_weight(bins: Bins, u: float) -> int:
    tree, at = bins.tree, bins.used[ROOT]
    x = u * tree[at]
    while at < len(bins.table):
        left = tree[2 * at]
        right = x >= left and tree[2 * at + 1] > 0
        x, at = x - left * right, 2 * at + right
    return at - len(bins.table)
