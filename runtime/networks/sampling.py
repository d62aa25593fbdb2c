"""Draw a simple graph from a network's description."""

import numpy as np

from runtime import limits
from runtime.errors import InputError
from runtime.interface import Array
from runtime.networks.graph import Graph
from runtime.networks.matching import close_triangles, make_simple, pair_at_random
from runtime.networks.table import ClassTable


def sample_graph(network: ClassTable, rng: np.random.Generator) -> Graph:
    limits.require(network.nodes * network.mean_degree / 2, limits.LINKS, "the links of one sampled graph")
    if not network.graph:
        return (_erdos_renyi if network.independent_links else _configuration_model)(network, rng)
    graph = network.graph
    if network.nodes != graph.nodes:
        graph = _mixed_copies(graph, node_classes(network, graph), network.nodes // graph.nodes, rng)
    return graph.with_shuffled_weights(rng) if network.weight_kind == "random" else graph


def node_classes(network: ClassTable, graph: Graph) -> Array:
    """The class of each node of a sample."""
    if network.node_class is not None:
        return np.tile(network.node_class, graph.nodes // len(network.node_class))
    return np.minimum(np.searchsorted(network.degree, graph.degrees), len(network.degree) - 1)


def kernel_seed(rng: np.random.Generator) -> np.uint64:
    return rng.integers(2**64, dtype=np.uint64)


def _class_sizes(network: ClassTable, rng: np.random.Generator) -> Array:
    """N P(k), rounded up or down at random so that rare degrees have their right mean."""
    edges = np.floor(np.cumsum(network.share) * network.nodes + rng.uniform(1e-6, 1 - 1e-6))
    sizes = np.diff(edges, prepend=0).astype(np.int64)
    odd = network.degree % 2 == 1
    if sizes @ network.degree % 2 and (even := network.share * ~odd).any():
        # Stubs come in pairs, so one node trades an odd degree for an even one.
        sizes[rng.choice(len(sizes), p=sizes * odd / (sizes @ odd))] -= 1
        sizes[rng.choice(len(sizes), p=even / even.sum())] += 1
    return sizes


def _configuration_model(network: ClassTable, rng: np.random.Generator) -> Graph:
    """Stubs are paired at random, within one layer for each weight if the weights are fixed."""
    node_class = np.repeat(np.arange(len(network.share), dtype=np.int32), _class_sizes(network, rng))
    layered = network.weight_kind == "fixed"
    stubs = (network.links[0] if layered else network.degree[:, None]).round().astype(np.int32)[node_class]
    for layer in np.flatnonzero(stubs.sum(axis=0) % 2):
        stubs[rng.choice(np.flatnonzero(stubs[:, layer])), layer] -= 1  # an odd stub has no mate
    degrees = stubs.sum(axis=1)
    if degrees.max() >= network.nodes:
        raise InputError(f"a degree of {degrees.max()} needs more than {network.nodes} nodes; raise `nodes`")
    starts = np.concatenate([[0], np.cumsum(degrees)])
    owner = np.repeat(np.arange(network.nodes, dtype=np.int32), degrees)
    colours = np.concatenate([[0], np.cumsum(stubs.sum(axis=0))])
    if layered:
        layer_of = np.repeat(np.tile(np.arange(stubs.shape[1]), network.nodes), stubs.ravel())
        pool = np.argsort(layer_of, kind="stable").astype(np.int32)
    else:
        pool = np.arange(len(owner), dtype=np.int32)
    mate = pair_at_random(kernel_seed(rng), pool, colours)
    neighbours = _simple(rng, starts, owner, mate, np.empty(0), pool, colours)
    if network.given_clustering:
        _add_triangles(network, rng, starts, owner, mate, neighbours)
    if layered:
        weights = network.weight[0, 0][layer_of]
    elif network.weight_kind == "degree":
        weights = network.weight[..., 0].ravel()[node_class[owner] * len(network.share) + node_class[neighbours]]
    elif network.weight_kind == "random":
        weights = _drawn_weights(network, rng, len(mate))[np.minimum(mate, np.arange(len(mate), dtype=np.int32))]
    else:
        weights = np.full(len(mate), network.weight.flat[0])
    return Graph(starts, neighbours, weights)


def _drawn_weights(network: ClassTable, rng: np.random.Generator, count: int) -> Array:
    chances = network.links.sum(axis=(0, 1))
    return rng.choice(network.weight[0, 0], count, p=chances / chances.sum()) if count else np.empty(0)


def _erdos_renyi(network: ClassTable, rng: np.random.Generator) -> Graph:
    nodes, pairs = network.nodes, network.nodes * (network.nodes - 1) // 2
    chosen = rng.choice(pairs, rng.binomial(pairs, min(network.mean_degree / (nodes - 1), 1)), replace=False)
    # Pair number p joins a node to the one p // nodes + 1 places after it, round a circle.
    first = chosen % nodes
    second = (first + chosen // nodes + 1) % nodes
    graph = Graph.from_links(nodes, first, second, _drawn_weights(network, rng, len(chosen)))
    if network.weight_kind != "degree":
        return graph
    node_class = node_classes(network, graph)
    return Graph(
        graph.starts, graph.neighbours, network.weight[node_class[graph.sources], node_class[graph.neighbours], 0]
    )


def _simple(
    rng: np.random.Generator, starts: Array, owner: Array, mate: Array, weights: Array, pool: Array, colours: Array
) -> Array:
    neighbours = owner[mate]
    if not make_simple(kernel_seed(rng), starts, owner, mate, neighbours, weights, pool, colours):
        raise InputError(f"found no simple graph with these degrees on {len(starts) - 1} nodes; raise `nodes`")
    return neighbours


def _add_triangles(
    network: ClassTable, rng: np.random.Generator, starts: Array, owner: Array, mate: Array, neighbours: Array
) -> None:
    degrees = np.diff(starts)
    per_unit = degrees @ (degrees - 1) / 6
    missing = (network.clustering - Graph(starts, neighbours, np.empty(0)).clustering) * per_unit
    missing = close_triangles(kernel_seed(rng), starts, owner, mate, neighbours, missing)
    if missing > 0.01 * per_unit:
        reached = network.clustering - missing / per_unit
        raise InputError(f"rewiring reached a clustering of {reached:.2f} with these degrees, not {network.clustering}")


def _mixed_copies(graph: Graph, node_class: Array, copies: int, rng: np.random.Generator) -> Graph:
    """Copy a graph, then deal the link ends out again among the nodes of each degree and class.

    Every link keeps its weight and the degrees of its ends, so the unbinned class table is the same.
    """
    degrees = np.tile(graph.degrees, copies)
    starts = np.concatenate([[0], np.cumsum(degrees)])
    owner = np.repeat(np.arange(len(degrees), dtype=np.int32), degrees)
    first, second, weight = (np.tile(column, copies) for column in graph.links())
    kind = graph.degrees * (node_class.max() + 1) + node_class
    end_kinds = kind[np.concatenate([first, second])]
    pool = np.argsort(np.tile(kind, copies)[owner], kind="stable").astype(np.int32)
    order = rng.permutation(len(owner))
    slot = np.empty_like(pool)
    slot[order[np.argsort(end_kinds[order], kind="stable")]] = pool
    mate, weights = np.empty_like(pool), np.empty(len(pool))
    mate[slot], weights[slot] = np.roll(slot, len(first)), np.tile(weight, 2)
    colours = np.concatenate([[0], np.cumsum(np.unique(end_kinds, return_counts=True)[1])])
    return Graph(starts, _simple(rng, starts, owner, mate, weights, pool, colours), weights)
