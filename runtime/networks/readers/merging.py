"""From links as a source lists them to a simple graph, with nothing decided silently."""

from dataclasses import replace

import numpy as np

from runtime import limits
from runtime.errors import InputError
from runtime.interface import Array
from runtime.networks.graph import Graph
from runtime.networks.readers.listing import Listing, Options
from runtime.networks.readers.names import doubts_about
from runtime.networks.readers.replay import replayed
from runtime.output.words import counted

_SETTLE = 'set combine = "sum", "max" or "mean"'
_DIRECTED = ", or directed = true"


def merge(listing: Listing, options: Options) -> Graph:
    names, notes = listing.names, listing.notes
    limits.require(len(names), limits.NODES, "the number of nodes")
    listing = _as_arrays(listing, options.directed)
    first, second, weights = listing.first, listing.second, listing.weights
    for row in np.flatnonzero(~(weights >= 0) | (weights > 1e150))[:1]:
        raise InputError(
            f"{_where(listing, row)} has the weight {weights[row]:g}; a weight is a finite number, zero or more"
        )
    rows = np.flatnonzero(first != second)
    if len(rows) < len(first):
        notes.append(f"dropped {counted(len(first) - len(rows), 'self-loop')}")
    one, other = (first, second) if options.directed else (np.minimum(first, second), np.maximum(first, second))
    pair = one * len(names) + other
    rows = rows[np.argsort(pair[rows], kind="stable")]
    combine = options.combine or ("sum" if listing.timed else None)
    if combine is None:
        _require_one_weight(listing, rows, *_runs(pair[rows]), options.directed)
    if zeros := np.count_nonzero(weights[rows] == 0):
        notes.append(f"took {counted(int(zeros), 'weight')} of 0 as no link")
        rows = rows[weights[rows] > 0]
    if not len(rows):
        raise InputError("there is no link between two different nodes")
    if isolated := len(names) - np.count_nonzero(np.bincount(np.concatenate([first[rows], second[rows]]))):
        notes.append(f"kept {counted(int(isolated), 'isolated node')}")
    if options.replay is not None:
        graph = replayed(listing, rows, options)
    else:
        graph = _combined(listing, rows, pair, combine, options.directed)
    return replace(graph, names=names, notes=(*notes, *doubts_about(names)), attributes=listing.attributes)


def _as_arrays(listing: Listing, directed: bool) -> Listing:
    """In a directed graph, a link that its source calls undirected stands for both directions."""
    first, second = (np.asarray(end, np.int64) for end in (listing.first, listing.second))
    weights = np.asarray(listing.weights, float)
    one_way = np.broadcast_to(directed if listing.directed is None else listing.directed, weights.shape)
    listing = replace(listing, first=first, second=second, weights=weights, directed=one_way)
    if not directed or one_way.all():
        return listing
    (back,), place = np.nonzero(~one_way), listing.place
    listing.notes.append(f"the source calls {counted(len(back), 'link')} undirected, and such links act both ways")
    entry = np.concatenate([np.arange(len(weights)), back])
    listing.first, listing.second = np.concatenate([first, second[back]]), np.concatenate([second, first[back]])
    listing.weights, listing.directed = weights[entry], one_way[entry]
    listing.place = (lambda row: place(entry[row])) if place else None
    return listing


def _combined(listing: Listing, rows: Array, pair: Array, combine: str | None, directed: bool) -> Graph:
    nodes, weights, notes = len(listing.names), listing.weights, listing.notes
    starts, counts = _runs(pair[rows])
    if combine is None and not directed:
        _require_both_ways(listing, rows, starts, counts)
    merged = (np.maximum if combine in (None, "max") else np.add).reduceat(weights[rows], starts)
    if len(starts) < len(rows):
        how = f"taking the {combine} of their weights" if combine else "each listed more than once with one weight"
        notes.append(f"merged {len(rows)} entries into {len(starts)} links, {how}")
    if combine and listing.directed.any() and not directed:
        notes.append("took the directed links as undirected")
    if listing.timed:
        notes.append("discarded the order of the contacts in time")
    links = *np.divmod(pair[rows[starts]], nodes), merged / counts if combine == "mean" else merged
    if not directed:
        return Graph.from_links(nodes, *links)
    if mutual := np.isin(links[1] * nodes + links[0], pair[rows[starts]]).sum():
        notes.append(
            f"{mutual} of the {len(starts)} directed links have a reverse; class equations take the two as unrelated"
        )
    return Graph.from_slots(nodes, *links, directed=True)


def _runs(pairs: Array) -> tuple[Array, Array]:
    """Where each stretch of equal values starts, and its length."""
    starts = np.flatnonzero(np.diff(pairs, prepend=-1))
    return starts, np.diff(starts, append=len(pairs))


def _where(listing: Listing, row: int) -> str:
    link = f"the link {listing.names[listing.first[row]]!r:.40} - {listing.names[listing.second[row]]!r:.40}"
    return f"{listing.place(row)}: {link}" if listing.place else link


def _require_one_weight(listing: Listing, rows: Array, starts: Array, counts: Array, directed: bool) -> None:
    weights, leader = listing.weights, np.repeat(rows[starts], counts)
    for at in np.flatnonzero(~np.isclose(weights[rows], weights[leader], rtol=1e-12, atol=0))[:1]:
        other = f" ({listing.place(leader[at])})" if listing.place else ""
        fault = "is not symmetric: it has" if listing.directed[rows[at]] and not directed else "is listed with"
        opposite = listing.first[rows[at]] != listing.first[leader[at]]
        raise InputError(
            f"{_where(listing, rows[at])} {fault} the weight {weights[rows[at]]:g} and also {weights[leader[at]]:g}"
            f"{other}; {listing.doubt}{_SETTLE}{_DIRECTED if opposite else ''}"
        )


def _require_both_ways(listing: Listing, rows: Array, starts: Array, counts: Array) -> None:
    forward, directed = (
        np.add.reduceat(each[rows], starts, dtype=np.int64)
        for each in (listing.first < listing.second, listing.directed)
    )
    for at in np.flatnonzero((directed == counts) & ((forward == 0) | (forward == counts)))[:1]:
        raise InputError(
            f"the graph is directed and not symmetric: {_where(listing, rows[starts[at]])} has no reverse; "
            f"{_SETTLE}{_DIRECTED}"
        )
