"""Graphs that are in memory already."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from runtime import limits
from runtime.errors import InputError
from runtime.networks.readers.columns import end_columns
from runtime.networks.readers.listing import Listing, Options, from_attributes
from runtime.networks.readers.tables import read_links
from runtime.reading import sheets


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


def from_frame(frame: Any, options: Options) -> Listing:
    """A pandas frame is read as its file would be, but for a square of numbers, which needs no parsing."""
    names = [str(name) for name in frame.columns]
    numbered = all(map(str.isdigit, names))
    is_numeric = all(kind.kind in "biuf" for kind in frame.dtypes)
    is_square = is_numeric and len(frame) == len(names)
    same_labels = len(frame) == len(names) and set(frame.index) == set(frame.columns)
    may_be_links = options.columns or options.layout or (numbered and len(names) <= 3)
    if is_square and not options.where and (options.layout == "matrix" or (same_labels and not may_be_links)):
        return from_matrix((frame.loc[frame.columns] if same_labels else frame).to_numpy(float, na_value=0), names)
    if (numbered or is_numeric) and len(names) <= 3 and not options.layout:
        options = replace(options, layout="links")
    holds_nodes = end_columns([*map(str, frame.index.names), *names]) and not end_columns(names)
    if options.columns or not (holds_nodes or (not numbered and {*map(str, frame.index)} & {*names})):
        frame = frame.reset_index(drop=True)
    return read_links(sheets.from_frame(frame), options)
