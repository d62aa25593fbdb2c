"""Graph formats and graph objects, through networkx and SciPy."""

import io
import re
import warnings
from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any

import numpy as np

from runtime import limits
from runtime.errors import InputError
from runtime.networks.readers.merging import Listing, choose_weight

Reader = Callable[[str, str | None], Listing]
_NOT_WEIGHTS = {"id", "key", "label", "networkx_key", "start", "end", "time", "timestamp"}


def reader_for(text: str) -> Reader | None:
    """The reader that the start of the text calls for; None for a table."""
    head = text[:100_000].lstrip()
    if head.lower().startswith("%%matrixmarket"):
        return _matrix_market
    if head.startswith("<") and (root := re.search(r"<(?:\w+:)?(graphml|gexf)\b", head)):
        return _parsed_by("GraphML" if root[1] == "graphml" else "GEXF")
    if re.search(r"(?im)^[ \t]*\*vertices[ \t]+\d", head):
        return _parsed_by("Pajek")
    if re.search(r"(?m)^[ \t]*graph\s*\[", head):
        return _parsed_by("GML")
    if re.match(r'(strict\s+)?(di)?graph\b[^\n{]*\s*\{|[\[{]\s*[\[{"]', head):
        raise InputError("DOT and JSON are not read; save the network as an edge list or as GraphML")
    return None


def _parsed_by(kind: str) -> Reader:
    def read(text: str, weight: str | None) -> Listing:
        try:
            with warnings.catch_warnings(action="ignore"):
                graph = _parse(kind, text)
        except InputError:
            raise
        except Exception as error:  # networkx reports a malformed file with almost any type
            raise InputError(f"this is not valid {kind}: {str(error) or type(error).__name__:.200}") from None
        return from_networkx(graph, weight, from_file=True)

    return read


def _parse(kind: str, text: str) -> Any:
    import networkx as nx

    if kind == "Pajek":
        return _pajek(text)
    if kind == "GML":
        # As a multigraph, so that a repeated pair is ours to judge.
        graph = nx.parse_gml(
            re.sub(r"(?m)^([ \t]*graph\s*\[)(?![^\[]*multigraph)", r"\1 multigraph 1 ", text, count=1), label=None
        )
        labels = {node: str(label) for node, label in graph.nodes(data="label") if label is not None}
        return nx.relabel_nodes(graph, labels) if len(set(labels.values())) == len(graph) else graph
    if "<!ENTITY" in text:
        raise InputError("the file defines XML entities, which a graph has no need of")
    data = io.BytesIO(re.sub(r"^\s*<\?xml[^>]*\?>", "", text).encode())  # it is decoded already
    return nx.read_graphml(data, force_multigraph=True) if kind == "GraphML" else nx.read_gexf(data)


def _pajek(text: str) -> Any:
    """Read each section by itself: networkx would drop bad lines, and mix up edges and arcs."""
    import networkx as nx

    graph, section, labels = nx.MultiGraph(), "", {}
    arcs = nx.MultiDiGraph()
    for number, line in enumerate(text.split("\n"), 1):
        words = [word.strip('"') for word in re.findall(r'"[^"]*"|\S+', line)]
        if not words or words[0].startswith("%"):
            continue
        if words[0].startswith("*"):
            section = words[0].lower()
            if section not in ("*network", "*vertices", "*edges", "*arcs"):
                raise InputError(f"line {number}: the Pajek section {section:.30} is not read; save as *Edges")
            if section == "*vertices":
                limits.require(int(words[1]), limits.NODES // 10, "the number of nodes")
                labels = {str(node): str(node) for node in range(1, int(words[1]) + 1)}
        elif section == "*vertices":
            labels[words[0]] = words[1] if words[1:] else words[0]
        elif section in ("*edges", "*arcs"):
            if len(words) < 2 or not {*words[:2]} <= labels.keys():
                raise InputError(f"line {number}: expected the numbers of two vertices")
            (arcs if section == "*arcs" else graph).add_edge(*words[:2], weight=words[2] if words[2:] else 1)
    if arcs.number_of_edges():
        arcs.add_edges_from(graph.to_directed().edges(data=True))
        graph = arcs
    graph.add_nodes_from(labels)
    return nx.relabel_nodes(graph, labels) if len(set(labels.values())) == len(labels) else graph


def _number(value: Any) -> float | None:
    try:
        return float(value) if isinstance(value, Real | str) and not isinstance(value, bool) else None
    except (ValueError, OverflowError):
        return None


def from_networkx(graph: Any, weight: str | None, from_file: bool = False) -> Listing:
    index = {node: number for number, node in enumerate(graph)}
    links = list(graph.edges(data=True))
    defaults = graph.graph.get("edge_default") or {}
    numeric = {
        str(key): key
        for data in (defaults, *(link[2] for link in links))
        for key, value in data.items()
        if key in (weight, "weight") or (str(key).lower() not in _NOT_WEIGHTS and _number(value) is not None)
    }
    notes: list[str] = []
    chosen = choose_weight(list(numeric), weight, "link attribute", notes)
    weights = []
    for a, b, data in links if chosen else ():
        # GEXF writers leave out a weight of 1, which is that format's default.
        default = defaults.get(chosen, 1 if from_file and chosen == "weight" and "mode" in graph.graph else None)
        if (value := _number(data.get(numeric[chosen or ""], default))) is None:
            raise InputError(f"the link {a!r:.40} - {b!r:.40} has no number for {chosen!r}")
        weights.append(value)
    first, second = [[index[link[side]] for link in links] for side in (0, 1)]
    names = [str(node) for node in graph]
    return Listing(names, first, second, weights or np.ones(len(links)), directed=graph.is_directed(), notes=notes)


def from_matrix(matrix: Any, names: Sequence[str] | None = None, place: Callable[[int], str] | None = None) -> Listing:
    """A zero means no link. `place` says where a row of the matrix stands."""
    from scipy.sparse import coo_array

    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1] or matrix.dtype.kind not in "biuf":
        raise InputError(f"an adjacency matrix is square and real, not {matrix.shape} of {matrix.dtype}")
    limits.require(matrix.shape[0], limits.NODES // 10, "the number of nodes")
    entries = coo_array(matrix)
    first, second, values = (column[entries.data != 0] for column in (entries.row, entries.col, entries.data))
    names = names or [str(node) for node in range(matrix.shape[0])]
    return Listing(names, first, second, values, place and (lambda link: place(first[link])), directed=True)


def _matrix_market(text: str, weight: str | None) -> Listing:
    from scipy.io import mminfo, mmread

    choose_weight([], weight, "column", [])
    data = text.strip().encode() + b"\n"
    try:
        rows, _, count, *_ = mminfo(io.BytesIO(data))
        limits.require(rows, limits.NODES // 10, "the number of nodes")
        if count > len(data):
            raise InputError(f"the header promises {count:,} entries, more than the file holds")
        matrix = mmread(io.BytesIO(data), spmatrix=False)
    except InputError:
        raise
    except (ValueError, OverflowError, RuntimeError) as error:
        raise InputError(f"this is not valid Matrix Market: {error}") from None
    return from_matrix(matrix, [str(node) for node in range(1, rows + 1)])
