"""Recognise the measured layers that consist of groups."""

from functools import lru_cache

import numpy as np

from runtime.networks.graph import Graph
from runtime.networks.strata import GroupLayer

_LARGEST = 50  # a larger clique is all but well mixed, and its compositions are many


@lru_cache(maxsize=2)
def cliques(graph: Graph) -> tuple[GroupLayer, ...]:
    """The layers of disjoint cliques with one weight, and with more than pairs."""
    if graph.node_type is None or graph.timetable:
        return ()
    found = []
    for layer, degrees in enumerate(graph.layer_degrees):
        own = graph.layers == layer
        sources, targets = graph.sources[own], graph.neighbours[own]
        leader = np.arange(graph.nodes)
        np.minimum.at(leader, sources, targets)
        closed = (leader[sources] == leader[targets]).all() and (np.bincount(leader)[leader] == degrees + 1).all()
        if closed and not graph.one_way[layer] and 2 <= degrees.max() < _LARGEST and not np.ptp(graph.weights[own]):
            members = np.zeros((graph.nodes, max(len(graph.types), 1)), np.int64)
            np.add.at(members, (leader, graph.node_type), 1)
            kinds, counts = np.unique(members[members.any(axis=1)], axis=0, return_counts=True)
            found.append(GroupLayer(layer, graph.weights[own][0], kinds.sum(axis=1), counts / graph.nodes, kinds))
    return tuple(found)
