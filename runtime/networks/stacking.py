"""Layers, and the types of their nodes, as one graph. Each layer keeps its direction and its timetable."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from runtime import limits
from runtime.errors import InputError
from runtime.interface import Array
from runtime.networks.graph import Graph
from runtime.networks.timetable import Timetable
from runtime.output.words import counted


def stacked(
    layers: Mapping[str, Graph], type_of: Mapping[str, str | None] | None, types: Sequence[str], notes: Sequence[str]
) -> Graph:
    """Layers share nodes by name. `types` gives the order of the types, if the user has."""
    index: dict[str, int] = {}
    parts, found = [], list(notes)
    for name, graph in layers.items():
        known = len(index)
        number = np.array([index.setdefault(node, len(index)) for node in names_of(graph)])
        if known and len(index) == known + graph.nodes:
            raise InputError(f"the layer {name!r} shares no name of a node with the layers before it")
        parts.append((graph, number))
        found += [f"{name}: {note}" if len(layers) > 1 else note for note in graph.notes]
    if sum(bool(graph.timetable) for graph in layers.values()) > 1:
        found.append("each recording starts at t = 0 with its own first contact")
    linked = len(index)
    for node in type_of or ():
        index.setdefault(node, len(index))
    if len(index) > linked:
        found.append(f"kept {counted(len(index) - linked, 'node')} with a type and in no layer")
    types, node_type = _numbered(list(index), type_of, types) if type_of is not None else ((), [0] * len(index))
    details = {"names": list(index), "notes": tuple(found), "types": tuple(types)}
    return overlaid(parts, np.array(node_type), tuple(layers), **details)


def overlaid(
    parts: Sequence[tuple[Graph, Array]], node_type: Array, layer_names: tuple[str, ...], **details: Any
) -> Graph:
    """The layers of several graphs, one after another. Each graph comes with the numbers that its nodes get."""
    slots, one_way = [], list[bool]()
    for graph, number in parts:
        layers = np.zeros(len(graph.weights), np.int16) if graph.layers is None else graph.layers
        slots.append((number[graph.sources], number[graph.neighbours], graph.weights, layers + len(one_way)))
        one_way += graph.one_way.tolist()
    sources, targets, weights, layers = map(np.concatenate, zip(*slots, strict=True))
    order = np.argsort(sources.astype(np.int64) * len(node_type) + targets, kind="stable")
    if any(graph.timetable for graph, _ in parts):
        tables = [graph.timetable or Timetable.always(graph.weights) for graph, _ in parts]
        details["timetable"] = Timetable.joined(tables, order)
    if any(one_way):
        details |= {"directed": True, "two_way": tuple(at for at, each in enumerate(one_way) if not each)}
    details |= {"node_type": node_type, "layer_names": layer_names, "layers": layers[order]}
    return Graph.from_slots(len(node_type), sources[order], targets[order], weights[order], **details)


def names_of(graph: Graph) -> Sequence[str]:
    return graph.names or [str(node) for node in range(graph.nodes)]


def _numbered(
    nodes: Sequence[str], type_of: Mapping[str, str | None], types: Sequence[str]
) -> tuple[Sequence[str], list[int]]:
    if missing := [node for node in nodes if not type_of.get(node)]:
        verb = "have" if missing[1:] else "has"
        raise InputError(f"{counted(len(missing), 'node')} {verb} no type, such as {missing[0]!r:.40}")
    present = sorted({str(kind) for kind in type_of.values()})
    limits.require(len(present), limits.TYPES, "the number of types")
    for kind in sorted(set(types) ^ set(present)) if types else ():
        fault = "no node has the type" if kind in types else "[types] does not have the type"
        raise InputError(f"{fault} {kind!r:.40}; the nodes have {', '.join(present):.300}")
    number = {kind: at for at, kind in enumerate(types or present)}
    return list(number), [number[str(type_of[node])] for node in nodes]
