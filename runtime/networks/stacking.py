"""Measured layers, and the types of their nodes, as one graph."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from runtime import limits
from runtime.errors import InputError
from runtime.networks.graph import Graph


def stacked(
    layers: Mapping[str, Graph], type_of: Mapping[str, str | None] | None, types: Sequence[str], notes: Sequence[str]
) -> Graph:
    """Layers share nodes by name. `types` gives the order of the types, if the user has."""
    index: dict[str, int] = {}
    parts, found = [], list(notes)
    for at, (name, graph) in enumerate(layers.items()):
        known = len(index)
        number = np.array([index.setdefault(node, len(index)) for node in names_of(graph)])
        if known and len(index) == known + graph.nodes:
            raise InputError(f"the layer {name!r} shares no name of a node with the layers before it")
        first, second, weights = graph.links()
        parts.append((number[first], number[second], weights, np.full(len(first), at, np.int16)))
        found += [f"{name}: {note}" if len(layers) > 1 else note for note in graph.notes]
    linked = len(index)
    for node in type_of or ():
        index.setdefault(node, len(index))
    if len(index) > linked:
        found.append(f"kept {len(index) - linked} node(s) that have a type and are in no layer")
    types, node_type = _numbered(list(index), type_of, types) if type_of is not None else ((), [0] * len(index))
    details: dict[str, Any] = {
        "names": list(index),
        "notes": tuple(found),
        "layer_names": tuple(layers),
        "types": tuple(types),
    }
    columns = (np.concatenate(column) for column in zip(*parts, strict=True))
    return Graph.from_links(len(index), *columns, node_type=np.array(node_type), **details)


def names_of(graph: Graph) -> Sequence[str]:
    return graph.names or [str(node) for node in range(graph.nodes)]


def _numbered(
    nodes: Sequence[str], type_of: Mapping[str, str | None], types: Sequence[str]
) -> tuple[Sequence[str], list[int]]:
    if missing := [node for node in nodes if not type_of.get(node)]:
        raise InputError(f"{len(missing)} node(s) have no type, such as {missing[0]!r:.40}")
    present = sorted({str(kind) for kind in type_of.values()})
    limits.require(len(present), limits.TYPES, "the number of types")
    for kind in sorted(set(types) ^ set(present)) if types else ():
        fault = "no node has the type" if kind in types else "[types] does not have the type"
        raise InputError(f"{fault} {kind!r:.40}; the nodes have {', '.join(present):.300}")
    number = {kind: at for at, kind in enumerate(types or present)}
    return list(number), [number[str(type_of[node])] for node in nodes]
