"""From a list of timed contacts to a graph with a timetable."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

import numpy as np

from runtime.errors import InputError
from runtime.interface import Array
from runtime.networks.graph import Graph
from runtime.networks.readers.listing import Listing, Options, as_number
from runtime.networks.timetable import Timetable
from runtime.reading.dates import is_date, read_dates
from runtime.reading.numbers import Numbers, is_number


def read_times(cells: Sequence[str], lines: Sequence[int], numbers: Numbers, notes: list[str]) -> Array:
    """Numbers as they are, and dates as seconds."""
    line_of = dict(zip(reversed(cells), reversed(lines), strict=True))
    distinct = list(dict.fromkeys(cells))
    if distinct and not is_number(distinct[0]):
        if not is_date(distinct[0]):
            raise InputError(f"{numbers.unit} {lines[0]}: the time {cells[0]!r:.40} is neither a number nor a date")
        dates = read_dates(distinct, [line_of[cell] for cell in distinct], numbers.unit)
        notes.append(f"took the dates as seconds since {min(dates)}")
        value_of = {cell: (date - dates[0]).total_seconds() for cell, date in zip(distinct, dates, strict=True)}
        return np.array([value_of[cell] for cell in cells])
    for cell in (cell for cell in distinct if not is_number(cell)):
        raise InputError(f"{numbers.unit} {line_of[cell]}: the time {cell!r:.40} is not a number like those before it")
    if distinct[1:] and all(map(_is_packed_date, distinct)):
        raise InputError(f"times such as {distinct[0]} may be numbers or dates; write dates as year-month-day")
    numbers = Numbers(";" if numbers.usual == "," else None, numbers.unit, "time")
    value_of = {cell: numbers.read(cell, line_of[cell]) for cell in distinct}
    numbers.check()
    for cell in (cell for cell in distinct if not np.isfinite(value_of[cell])):
        raise InputError(f"{numbers.unit} {line_of[cell]}: the time {cell!r:.40} is not finite")
    return np.array([value_of[cell] for cell in cells])


def _is_packed_date(cell: str) -> bool:
    try:
        return len(cell) == 8 and 1900 < datetime.strptime(cell, "%Y%m%d").year < 2100
    except ValueError:
        return False


def _settings(given: Mapping[str, Any]) -> tuple[float, float, bool]:
    example = "as in replay = { lasts = 20, per_unit = 86400, repeat = true }"
    if not isinstance(given, Mapping) or "lasts" not in given or given.keys() - {"lasts", "per_unit", "repeat"}:
        raise InputError(f"`replay` needs `lasts`, and may have `per_unit` and `repeat`, {example}")
    lasts, per_unit, repeat = as_number(given["lasts"]), as_number(given.get("per_unit", 1)), given.get("repeat", False)
    if not (lasts and per_unit and 0 < lasts < np.inf and 0 < per_unit < np.inf and isinstance(repeat, bool)):
        raise InputError(f"`lasts` and `per_unit` are positive numbers and `repeat` is true or false, {example}")
    return lasts, per_unit, repeat


def replayed(listing: Listing, rows: Array, options: Options) -> Graph:
    """Each of these rows is a link for a while. Those of one pair that overlap add up, or else the heaviest counts."""
    lasts, per_unit, repeat = _settings(options.replay if options.replay is not None else {})
    if listing.times is None:
        raise InputError(
            '`replay` needs a list of contacts with their times, as in columns = ["time", "source", "target"]'
        )
    if options.combine == "mean":
        raise InputError('replayed contacts that overlap take combine = "sum" or "max"')
    nodes, times = len(listing.names), listing.times - listing.times.min()
    if times.max() + lasts == times.max():
        raise InputError(f"lasts = {lasts:g} is lost in the rounding of times that span {times.max():g}")
    pair = listing.first[rows] * nodes + listing.second[rows]
    if not options.directed:
        pair, rows = np.concatenate([pair, listing.second[rows] * nodes + listing.first[rows]]), np.tile(rows, 2)
    order = np.lexsort((times[rows], pair))
    pair, begins, weights = pair[order], times[rows][order], listing.weights[rows][order]
    owner, edges, heights = _steps(pair, begins, lasts, weights, np.maximum if options.combine == "max" else np.add)
    slots, first = np.unique(owner, return_index=True)
    length = (times.max() + lasts) / per_unit
    period = np.full(len(slots), length if repeat else np.inf)
    timetable = Timetable(np.append(first, len(owner)), edges / per_unit, heights, period)
    after = "and then it starts again" if repeat else "and after it there are none"
    listing.notes.append(f"the recording of {len(times):,} contacts lasts until t = {length:.6g}, {after}")
    if 0 < times.max() < lasts:
        listing.notes.append(f"all times lie within {times.max():g}, which is less than `lasts`; are the units alike?")
    overlaps = np.count_nonzero((np.diff(pair) == 0) & (np.diff(begins) < lasts * (1 - 1e-9))) // (2 - options.directed)
    if overlaps:
        how = "the heavier counts" if options.combine == "max" else 'they add up; combine = "max" counts them once'
        listing.notes.append(f"{overlaps} contact(s) overlap another of the same pair, and there {how}")
    means = timetable.totals(length) / length
    return Graph.from_slots(nodes, *np.divmod(slots, nodes), means, directed=options.directed, timetable=timetable)


def _steps(pair: Array, begins: Array, lasts: float, weights: Array, combine: np.ufunc) -> tuple[Array, Array, Array]:
    """Each change of a pair's weight: the pair, the time and the new weight.

    All contacts last equally long, so those under way at any moment are next to each other in the sorted list.
    """
    owner, edges = np.tile(pair, 2), np.concatenate([begins, begins + lasts])
    order = np.lexsort((edges, owner))
    owner, edges = owner[order], edges[order]
    begun, ended = np.cumsum(order < len(pair)), np.cumsum(order >= len(pair))
    last = (np.diff(owner, append=-1) != 0) | (np.diff(edges, append=np.inf) != 0)  # of the changes at one moment
    owner, edges, begun, ended = owner[last], edges[last], begun[last], ended[last]
    heights = combine.reduceat(np.append(weights, 0), np.ravel([ended, begun], "F"))[::2] * (ended < begun)
    changes = np.diff(heights, prepend=0) != 0
    return owner[changes], edges[changes], heights[changes]
