"""Graphs that are in memory already."""

from collections.abc import Sequence
from typing import Any

from runtime import limits
from runtime.errors import InputError
from runtime.networks.readers.listing import Listing, from_attributes


def from_networkx(graph: Any, weight: str | None) -> Listing:
    def named(data: Any, kind: str) -> dict[str, Any]:
        return {str(key): value for key, value in {**(graph.graph.get(f"{kind}_default") or {}), **data}.items()}

    links = [(a, b, graph.is_directed(), named(data, "edge")) for a, b, data in graph.edges(data=True)]
    return from_attributes({node: named(data, "node") for node, data in graph.nodes(data=True)}, links, weight)


def from_matrix(matrix: Any, names: Sequence[str] | None = None) -> Listing:
    from scipy.sparse import coo_array

    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1] or matrix.dtype.kind not in "biuf":
        raise InputError(f"an adjacency matrix is square and real, not {matrix.shape} of {matrix.dtype}")
    limits.require(matrix.shape[0], limits.NODES // 10, "the number of nodes")
    entries = coo_array(matrix, copy=True)
    entries.sum_duplicates()
    entries.eliminate_zeros()
    names = names or [str(node) for node in range(matrix.shape[0])]
    return Listing(names, entries.row, entries.col, entries.data, directed=True)
