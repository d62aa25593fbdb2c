"""From a list of timed contacts to a graph with a timetable."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from runtime.errors import InputError
from runtime.interface import Array
from runtime.networks.graph import Graph
from runtime.networks.readers.listing import Listing, Options, as_number
from runtime.networks.timetable import Timetable
from runtime.output.words import counted

_EXAMPLE = "as in replay = { lasts = 20, per_unit = 86400, repeat = true }"
_KEYS = ("lasts", "per_unit", "repeat", "serial_dates")


def replay_settings(given: Mapping[str, Any]) -> tuple[float | None, float, bool]:
    """`lasts`, if it is given, `per_unit` and `repeat`."""
    if not isinstance(given, Mapping) or given.keys() - {*_KEYS}:
        raise InputError(f"`replay` needs `lasts`, and may have `per_unit`, `repeat` and `serial_dates`, {_EXAMPLE}")
    lasts, per_unit = (as_number(given.get(key, 1)) for key in _KEYS[:2])
    if not (lasts and per_unit and 0 < lasts < np.inf and 0 < per_unit < np.inf):
        raise InputError(f"`lasts` and `per_unit` are positive numbers, {_EXAMPLE}")
    for key in (key for key in _KEYS[2:] if not isinstance(given.get(key, False), bool)):
        raise InputError(f"`{key}` is true or false, {_EXAMPLE}")
    return lasts if "lasts" in given else None, per_unit, given.get("repeat", False)


def _spans(listing: Listing, lasts: float | None) -> tuple[Array, Array]:
    """When each contact begins and ends, from the first one on."""
    if listing.times is None:
        raise InputError(
            '`replay` needs a list of contacts with their times, as in columns = ["time", "source", "target"]'
        )
    times = listing.times - listing.times.min()
    if listing.ends is not None:
        if lasts is not None:
            raise InputError("each of these contacts has its own beginning and end; leave `lasts` out of `replay`")
        return times, listing.ends - listing.times.min()
    if lasts is None:
        raise InputError(f"`replay` needs `lasts`, {_EXAMPLE}, unless there are columns `onset` and `terminus`")
    if times.max() + lasts == times.max():
        raise InputError(f"lasts = {lasts:g} is lost in the rounding of times that span {times.max():g}")
    return times, times + lasts


def replayed(listing: Listing, rows: Array, options: Options) -> Graph:
    """Each of these rows is a link for a while. Those of one pair that overlap add up, or else the heaviest counts."""
    lasts, per_unit, repeat = replay_settings(options.replay or {})
    nodes, (times, ends) = len(listing.names), _spans(listing, lasts)
    if options.combine == "mean":
        raise InputError('replayed contacts that overlap take combine = "sum" or "max"')
    pair = listing.first[rows] * nodes + listing.second[rows]
    if not options.directed:
        pair, rows = np.concatenate([pair, listing.second[rows] * nodes + listing.first[rows]]), np.tile(rows, 2)
    order = np.lexsort((times[rows], pair))
    pair, rows = pair[order], rows[order]
    combine = np.maximum if options.combine == "max" else np.add
    owner, edges, heights, overlaps = _steps(pair, times[rows], ends[rows], listing.weights[rows], combine)
    slots, first = np.unique(owner, return_index=True)
    length = ends.max() / per_unit
    period = np.full(len(slots), length if repeat else np.inf)
    timetable = Timetable(np.append(first, len(owner)), edges / per_unit, heights, period)
    after = "and then it starts again" if repeat else "and after it there are none"
    listing.notes.append(f"the recording of {len(times):,} contacts lasts until t = {length:.6g}, {after}")
    if 0 < times.max() < (lasts or 0):
        listing.notes.append(f"all times lie within {times.max():g}, which is less than `lasts`; are the units alike?")
    if overlaps := overlaps // (2 - options.directed):
        how = "the heavier counts" if options.combine == "max" else 'they add up; combine = "max" counts them once'
        verb = "overlaps" if overlaps == 1 else "overlap"
        listing.notes.append(f"{counted(overlaps, 'contact')} {verb} another of the same pair, and there {how}")
    means = timetable.totals(length) / length
    return Graph.from_slots(nodes, *np.divmod(slots, nodes), means, directed=options.directed, timetable=timetable)


def _steps(
    pair: Array, begins: Array, ends: Array, weights: Array, combine: np.ufunc
) -> tuple[Array, Array, Array, int]:
    """Each change of a pair's weight: the pair, the time and the new weight. Then the contacts that overlap another.

    The contacts are in the order of their pairs and beginnings.
    """
    owner, edges = np.tile(pair, 2), np.concatenate([begins, ends])
    order = np.lexsort((edges, owner))
    is_new = (np.diff(owner[order], prepend=-1) != 0) | (np.diff(edges[order], prepend=-np.inf) != 0)
    moment = np.empty_like(order)
    moment[order] = np.cumsum(is_new) - 1
    owner, edges, (first, last) = owner[order][is_new], edges[order][is_new], np.split(moment, 2)
    busy_until = edges[np.maximum.accumulate(last)[:-1]]
    overlaps = np.count_nonzero((np.diff(pair) == 0) & (busy_until - begins[1:] > 1e-9 * (ends - begins)[1:]))
    heights = _over_ranges(len(edges), first, last, weights, combine)
    changes = np.diff(heights, prepend=0) != 0
    return owner[changes], edges[changes], heights[changes], int(overlaps)


def _over_ranges(size: int, low: Array, high: Array, weights: Array, combine: np.ufunc) -> Array:
    """At each place, the sum or the largest of the weights with low <= place < high.

    A range is cut into aligned blocks of 1, 2, 4, ... places. Nothing is subtracted, so a pause is exactly 0.
    """
    heights, level = np.zeros(size), 0
    while (left := low < high).any():
        low, high, weights = low[left], high[left], weights[left]
        blocks = np.zeros((size >> level) + 1)
        combine.at(blocks, low[low % 2 == 1], weights[low % 2 == 1])
        combine.at(blocks, high[high % 2 == 1] - 1, weights[high % 2 == 1])
        heights = combine(heights, blocks[np.arange(size) >> level])
        low, high, level = (low + 1) // 2, high // 2, level + 1
    return heights
