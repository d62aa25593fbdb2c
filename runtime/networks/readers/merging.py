"""From links as a source lists them to a simple undirected graph, with nothing decided silently."""

from typing import Any

import numpy as np

from runtime import limits
from runtime.errors import InputError
from runtime.interface import Array
from runtime.networks.graph import Graph
from runtime.networks.readers.listing import Listing, Options
from runtime.networks.readers.names import doubts_about

_SETTLE = 'set combine = "sum", "max" or "mean"'


def merge(listing: Listing, options: Options) -> Graph:
    names, notes = listing.names, listing.notes
    limits.require(len(names), limits.NODES, "the number of nodes")
    listing.first, listing.second = first, second = [
        np.asarray(end, np.int64) for end in (listing.first, listing.second)
    ]
    listing.weights = weights = np.asarray(listing.weights, float)
    listing.directed = np.broadcast_to(listing.directed, weights.shape)
    for row in np.flatnonzero(~(weights >= 0) | (weights > 1e150))[:1]:
        raise InputError(
            f"{_where(listing, row)} has the weight {weights[row]:g}; a weight is a finite number, zero or more"
        )
    rows = np.flatnonzero(first != second)
    if len(rows) < len(first):
        notes.append(f"dropped {len(first) - len(rows)} self-loop(s)")
    pair = np.minimum(first, second) * len(names) + np.maximum(first, second)
    rows = rows[np.argsort(pair[rows], kind="stable")]
    combine = options.combine or ("sum" if listing.timed else None)
    if combine is None:
        _require_one_weight(listing, rows, *_runs(pair[rows]))
    if zeros := np.count_nonzero(weights[rows] == 0):
        notes.append(f"took {zeros} weight(s) of 0 as no link")
        rows = rows[weights[rows] > 0]
    if not len(rows):
        raise InputError("there is no link between two different nodes")
    starts, counts = _runs(pair[rows])
    if combine is None:
        _require_both_ways(listing, rows, starts, counts)
    merged = (np.maximum if combine in (None, "max") else np.add).reduceat(weights[rows], starts)
    if len(starts) < len(rows):
        how = f"taking the {combine} of their weights" if combine else "each listed more than once with one weight"
        notes.append(f"merged {len(rows)} entries into {len(starts)} links, {how}")
    if combine and listing.directed.any():
        notes.append("took the directed links as undirected")
    if listing.timed:
        notes.append("discarded the order of the contacts in time")
    low, high = np.divmod(pair[rows[starts]], len(names))
    if isolated := len(names) - np.count_nonzero(np.bincount(np.concatenate([low, high]))):
        notes.append(f"kept {isolated} isolated node(s)")
    details: dict[str, Any] = {
        "names": names,
        "notes": (*notes, *doubts_about(names)),
        "attributes": listing.attributes,
    }
    return Graph.from_links(len(names), low, high, merged / counts if combine == "mean" else merged, **details)


def _runs(pairs: Array) -> tuple[Array, Array]:
    """Where each stretch of equal values starts, and its length."""
    starts = np.flatnonzero(np.diff(pairs, prepend=-1))
    return starts, np.diff(starts, append=len(pairs))


def _where(listing: Listing, row: int) -> str:
    link = f"the link {listing.names[listing.first[row]]!r:.40} - {listing.names[listing.second[row]]!r:.40}"
    return f"{listing.place(row)}: {link}" if listing.place else link


def _require_one_weight(listing: Listing, rows: Array, starts: Array, counts: Array) -> None:
    weights, leader = listing.weights, np.repeat(rows[starts], counts)
    for at in np.flatnonzero(~np.isclose(weights[rows], weights[leader], rtol=1e-12, atol=0))[:1]:
        other = f" ({listing.place(leader[at])})" if listing.place else ""
        fault = "is not symmetric: it has" if listing.directed[rows[at]] else "is listed with"
        raise InputError(
            f"{_where(listing, rows[at])} {fault} the weight {weights[rows[at]]:g} and also {weights[leader[at]]:g}"
            f"{other}; {listing.doubt}{_SETTLE}"
        )


def _require_both_ways(listing: Listing, rows: Array, starts: Array, counts: Array) -> None:
    forward, directed = (
        np.add.reduceat(each[rows], starts, dtype=np.int64)
        for each in (listing.first < listing.second, listing.directed)
    )
    for at in np.flatnonzero((directed == counts) & ((forward == 0) | (forward == counts)))[:1]:
        raise InputError(
            f"the graph is directed and not symmetric: {_where(listing, rows[starts[at]])} has no reverse; {_SETTLE}"
        )
