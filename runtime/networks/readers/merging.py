"""From links as a source lists them to a simple undirected graph, with nothing decided silently."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from runtime import limits
from runtime.errors import InputError
from runtime.networks.graph import Graph

COMBINE = ("sum", "max", "mean")
WEIGHT_NAMES = ("weight", "weights", "w")
_SETTLE = 'set combine = "sum", "max" or "mean"'


@dataclass
class Listing:
    names: Sequence[str]
    first: Any
    second: Any
    weights: Any
    place: Callable[[int], str] | None = None  # where a link is listed, such as "line 7"
    directed: bool = False  # each link is meant to be listed both ways
    timed: bool = False  # each row is one contact, to be added up
    notes: list[str] = field(default_factory=list)


def merge(listing: Listing, combine: str | None) -> Graph:
    names, notes = listing.names, listing.notes
    limits.require(len(names), limits.NODES, "the number of nodes")
    first, second = np.asarray(listing.first, np.int64), np.asarray(listing.second, np.int64)
    weights = np.asarray(listing.weights, float)

    def where(row: int) -> str:
        link = f"the link {names[first[row]]!r:.40} - {names[second[row]]!r:.40}"
        return f"{listing.place(row)}: {link}" if listing.place else link

    for row in np.flatnonzero(~(weights >= 0) | (weights > 1e150))[:1]:
        raise InputError(f"{where(row)} has the weight {weights[row]:g}; a weight is a finite number, zero or more")
    rows = np.flatnonzero(first != second)
    if len(rows) < len(first):
        notes.append(f"dropped {len(first) - len(rows)} self-loop(s)")
    if not len(rows):
        raise InputError("there is no link between two different nodes")
    pair = (np.minimum(first, second) * len(names) + np.maximum(first, second))[rows]
    order = np.argsort(pair, kind="stable")
    rows, pair = rows[order], pair[order]
    starts = np.flatnonzero(np.diff(pair, prepend=-1))
    counts, listed = np.diff(starts, append=len(pair)), weights[rows]
    largest = np.maximum.reduceat(listed, starts)
    combine = combine or ("sum" if listing.timed else None)
    if combine is None:
        leader = np.repeat(rows[starts], counts)
        for at in np.flatnonzero(~np.isclose(listed, weights[leader], rtol=1e-12, atol=0))[:1]:
            other = f" ({listing.place(leader[at])})" if listing.place else ""
            fault = "is not symmetric: it has" if listing.directed else "is listed with"
            raise InputError(
                f"{where(rows[at])} {fault} the weight {listed[at]:g} and also {weights[leader[at]]:g}"
                f"{other}; {_SETTLE}"
            )
        forward = np.add.reduceat((first < second)[rows], starts, dtype=np.int64)
        for at in np.flatnonzero(listing.directed & ((forward == 0) | (forward == counts)))[:1]:
            raise InputError(
                f"the graph is directed and not symmetric: {where(rows[starts[at]])} has no reverse; {_SETTLE}"
            )
    merged = largest if combine in (None, "max") else np.add.reduceat(listed, starts)
    if len(starts) < len(rows):
        how = f"taking the {combine} of their weights" if combine else "each listed more than once with one weight"
        notes.append(f"merged {len(rows)} entries into {len(starts)} links, {how}")
    low, high = np.divmod(pair[starts], len(names))
    if isolated := len(names) - np.count_nonzero(np.bincount(np.concatenate([low, high]))):
        notes.append(f"kept {isolated} isolated node(s)")
    seen: dict[str, str] = {}
    if twin := next((name for name in names if seen.setdefault(name.casefold(), name) != name), None):
        notes.append(
            f"kept {seen[twin.casefold()]!r:.40} and {twin!r:.40} apart, though only their letter case differs"
        )
    final = merged / counts if combine == "mean" else merged
    return Graph.from_links(len(names), low, high, final, names=names, notes=tuple(notes))


def choose_weight(candidates: Sequence[str], wanted: str | None, kind: str, notes: list[str]) -> str | None:
    """The one that was asked for, the one called weight, or the only one."""
    folded = {name.casefold(): name for name in candidates}
    shown = ", ".join(repr(name[:40]) for name in candidates[:12]) or "none"
    if wanted is not None:
        if wanted not in candidates and wanted.casefold() not in folded:
            raise InputError(f"weight = {wanted!r:.40} is not a {kind}; there are: {shown}")
        return wanted if wanted in candidates else folded[wanted.casefold()]
    named = [name for name in candidates if name.casefold() in WEIGHT_NAMES]
    if len(named or candidates) > 1:
        raise InputError(f'several {kind}s could hold the weights ({shown}); choose one with weight = "..."')
    if candidates and not named:
        notes.append(f"took the weights from the {kind} {shown}")
    return next(iter(named or candidates), None)
