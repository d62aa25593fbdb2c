"""Many copies of a graph with links exchanged between them, to tell what its small size and its clusters do."""

from dataclasses import replace

import numpy as np

from runtime.interface import Array
from runtime.networks.graph import Graph

CLUSTER = 8  # nodes, at most


def joined_copies(graph: Graph, cluster: Array, copies: int, rng: np.random.Generator) -> Graph:
    """Each link leads to a random copy of its other end, unless both ends are in one cluster.

    Every node keeps its neighbours' names and its weights, and yet no short loop is left outside the clusters.
    """
    first, second, weights = graph.links()
    own = np.tile(np.arange(copies), (len(first), 1))
    other = np.where((cluster[first] == cluster[second])[:, None], own, rng.permuted(own, axis=1))
    ends = (first[:, None] + own * graph.nodes).ravel(), (second[:, None] + other * graph.nodes).ravel()
    layers = None if (by_link := graph.link_layers()) is None else np.repeat(by_link, copies)
    whole = Graph.from_links(graph.nodes * copies, *ends, np.repeat(weights, copies), layers)
    node_type = None if graph.node_type is None else np.tile(graph.node_type, copies)
    return replace(whole, types=graph.types, node_type=node_type, layer_names=graph.layer_names)


def dense_clusters(graph: Graph) -> Array:
    """Each node's cluster. Links join clusters by the weight of their triangles, while these stay small."""
    matrix = graph.to_scipy().sqrt()
    triangles = (matrix @ matrix).multiply(matrix).tocoo()
    cluster, members = list(range(graph.nodes)), [[node] for node in range(graph.nodes)]
    order = np.argsort(-triangles.data, kind="stable")
    for a, b in zip(triangles.row[order].tolist(), triangles.col[order].tolist(), strict=True):
        kept, gone = cluster[a], cluster[b]
        if kept != gone and len(members[kept]) + len(members[gone]) <= CLUSTER:
            for node in members[gone]:
                cluster[node] = kept
            members[kept] += members[gone]
    return np.array(cluster)
