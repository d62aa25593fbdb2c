"""Draw a simple graph from a network's description."""

from dataclasses import replace

import numpy as np

from runtime import limits
from runtime.errors import InputError
from runtime.interface import Array
from runtime.networks import pairing
from runtime.networks.cliques import cliques
from runtime.networks.copies import joined_copies
from runtime.networks.graph import Graph
from runtime.networks.matching import close_triangles, pair_at_random, rows_of_links
from runtime.networks.pairing import kernel_seed, rounded_counts, simplified
from runtime.networks.stacking import overlaid
from runtime.networks.table import ClassTable


def sample_graph(network: ClassTable, rng: np.random.Generator) -> Graph:
    limits.require(network.nodes * network.mean_degree / 2, limits.LINKS, "the links of one sampled graph")
    if not network.graph and network.degree_kind == "assortative":
        return _layers(network, rng) if network.strata else _mixed_degrees(network, rng)
    if not network.graph:
        return (_erdos_renyi if network.independent_links else _configuration_model)(network, rng)
    graph = network.graph
    if network.clusters is not None:
        graph = joined_copies(graph, network.clusters, network.nodes // graph.nodes, rng)
    elif network.nodes != graph.nodes:
        graph = _mixed_copies(graph, node_classes(network, graph), network.nodes // graph.nodes, rng)
    if network.drawn and network.strata and graph.node_type is not None:
        drawn = _layers(replace(network.drawn, nodes=graph.nodes), rng)  # its nodes come type by type
        parts = (graph, np.arange(graph.nodes)), (drawn, np.lexsort((rng.random(graph.nodes), graph.node_type)))
        return overlaid(parts, graph.node_type, network.strata.layers, names=graph.names, types=graph.types)
    return graph.with_shuffled_weights(rng) if network.weight_kind == "random" else graph


def node_classes(network: ClassTable, graph: Graph) -> Array:
    """The class of each node of a sample."""
    if graph.node_class is not None:
        return graph.node_class
    if network.node_class is not None:
        return np.tile(network.node_class, graph.nodes // len(network.node_class))
    return np.minimum(np.searchsorted(network.degree, graph.degrees), len(network.degree) - 1)


def _class_sizes(network: ClassTable, rng: np.random.Generator) -> Array:
    """N P(k), rounded up or down at random so that rare degrees have their right mean."""
    sizes = rounded_counts(network.share, network.nodes, rng)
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
    neighbours = simplified(rng, starts, owner, mate, np.empty(0), pool, colours)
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
    if network.densities:
        return network.densities[0].draw(rng, count)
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


def _mixed_degrees(network: ClassTable, rng: np.random.Generator) -> Graph:
    node_class = np.repeat(np.arange(len(network.share)), _class_sizes(network, rng))
    ends = pairing.with_degrees(network.degree.astype(np.int64)[node_class], node_class, network.links.sum(axis=2), rng)
    weights = _weights_between(network, 0, np.arange(network.links.shape[2]), node_class, ends, rng)
    return Graph.from_links(network.nodes, *ends, weights, node_class=node_class)


def _weights_between(
    network: ClassTable, layer: int, kinds: Array, node_class: Array, ends: pairing.Ends, rng: np.random.Generator
) -> Array:
    """Weights are either drawn, whatever the classes, or given by the classes."""
    if layer in network.densities:
        return network.densities[layer].draw(rng, len(ends[0]))
    if len(kinds) > 1:
        chances = network.links.sum(axis=(0, 1))[kinds]
        return rng.choice(network.weight[0, 0, kinds], len(ends[0]), p=chances / chances.sum())
    table = network.weight[..., kinds[0]]
    return table[node_class[ends[0]], node_class[ends[1]]] if np.ptp(table) else np.full(len(ends[0]), table[0, 0])


def _layers(network: ClassTable, rng: np.random.Generator) -> Graph:
    """Each layer is drawn by itself."""
    assert (strata := network.strata)
    within = network.share / strata.type_share[strata.node_type]
    totals = enumerate(strata.type_sizes(network.nodes))
    sizes = np.concatenate([rounded_counts(within[strata.node_type == kind], total, rng) for kind, total in totals])
    node_class = np.repeat(np.arange(len(sizes)), sizes)
    parts = [(np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0), np.empty(0, np.int16))]
    for layer in range(len(strata.layers)):
        kinds = np.flatnonzero(strata.link_layer == layer)
        links, groups = network.links[..., kinds].sum(axis=2), [each for each in strata.groups if each.layer == layer]
        shared: Array | int = 1  # two nodes that share several groups have one link, with the sum of their weights
        if groups:
            places = strata.places[node_class, layer].astype(np.int64)
            ends, shared = pairing.in_groups(places, groups[0].sizes, groups[0].counts, rng)
        elif not links.any():
            continue
        elif strata.poisson[layer]:
            ends = pairing.independent(sizes, links, rng)
        else:
            laws = zip(strata.degrees[:, layer].astype(np.int64), strata.chances[:, layer], sizes, strict=True)
            degrees = [rng.permutation(np.repeat(values, rounded_counts(law, size, rng))) for values, law, size in laws]
            ends = pairing.with_degrees(np.concatenate(degrees), node_class, links, rng)
        weights = _weights_between(network, layer, kinds, node_class, ends, rng) * shared
        parts.append((*ends, weights, np.full(len(weights), layer, np.int16)))
    first, second, weights, layers = (np.concatenate(column) for column in zip(*parts, strict=True))
    starts, neighbours, link = rows_of_links(network.nodes, first, second, layers)
    kinds_of_node = {"types": strata.types, "node_type": strata.node_type[node_class], "node_class": node_class}
    return Graph(starts, neighbours, weights[link], layer_names=strata.layers, layers=layers[link], **kinds_of_node)  # type: ignore[arg-type]


def _mixed_copies(graph: Graph, node_class: Array, copies: int, rng: np.random.Generator) -> Graph:
    """Copy a graph, then deal the link ends out again among the nodes of each degree and class.

    Every link keeps its weight and the degrees of its ends, so the unbinned class table is the same. Groups stay whole.
    """
    if graph.layers is None:
        return Graph(*_dealt_again(graph, node_class, copies, rng))
    assert graph.node_type is not None
    links, layers, parts = graph.links(), graph.link_layers(), []
    for layer in range(len(graph.layer_names)):
        first, second, weights = (column[layers == layer] for column in links)
        if layer in {each.layer for each in cliques(graph)}:
            offsets = graph.nodes * np.arange(copies)[:, None]
            own = (first + offsets).ravel(), (second + offsets).ravel(), np.tile(weights, copies)
        else:
            own = Graph(
                *_dealt_again(Graph.from_links(graph.nodes, first, second, weights), node_class, copies, rng)
            ).links()
        parts.append((*own, np.full(len(own[0]), layer, np.int16)))
    whole = Graph.from_links(graph.nodes * copies, *(np.concatenate(column) for column in zip(*parts, strict=True)))
    return replace(whole, types=graph.types, node_type=np.tile(graph.node_type, copies), layer_names=graph.layer_names)


def _dealt_again(graph: Graph, node_class: Array, copies: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    first, second, weights = (np.tile(column, copies) for column in graph.links())
    kind = graph.degrees * (node_class.max() + 1) + node_class
    return pairing.dealt(
        np.tile(graph.degrees, copies), np.tile(kind, copies), (kind[first], kind[second]), weights, rng
    )
