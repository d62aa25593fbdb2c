"""Fill the class table from a graph."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from runtime.errors import InputError
from runtime.interface import Array
from runtime.networks.cliques import cliques
from runtime.networks.graph import Graph
from runtime.networks.strata import Strata
from runtime.networks.table import ClassTable, require_table

_LOG_STEPS = 4096
DIRECTED_BINS = 40  # of the degrees in each direction, for their classes multiply
AnyTable = TypeVar("AnyTable", bound=ClassTable)


def _bins(values: Array, count: int | None, amounts: Array | None = None) -> Array:
    """A bin for each value: its own if there are few, else a stretch of the logarithm, with zero apart.

    A bin's error is its mass times its squared width, so bins are as dense as the cube root of the mass.
    """
    if count is not None and count < 1:
        raise InputError(f"the number of bins is at least 1, not {count}")
    if count == 1:
        return np.zeros(len(values), np.int64)
    if count is None or (len(np.unique(values[:10_000])) <= count and len(np.unique(values)) <= count):
        return np.searchsorted(np.unique(values), values)
    positive = values > 0
    logs = np.log(values[positive])
    step = ((logs - logs.min()) * (_LOG_STEPS / np.ptp(logs))).astype(np.int64)
    mass = (1 + values / np.average(values, weights=amounts)) * (1 if amounts is None else amounts)
    density = np.cbrt(np.convolve(np.bincount(step, mass[positive]), np.ones(_LOG_STEPS // 32), "same"))
    place = np.zeros(len(values), np.int64)
    place[positive] = 1 + ((density.cumsum() - density) / density.sum() * (count - (not positive.all())))[step]
    return (np.cumsum(np.bincount(place) > 0) - 1)[place]


def weight_distribution(weights: Array, counts: Array | None, bins: int | None) -> tuple[Array, Array]:
    """The weights that occur, or the means of their bins, and the chance of each."""
    counts = np.ones_like(weights) if counts is None else counts
    weights, counts = weights[counts > 0], counts[counts > 0]
    place = _bins(weights, bins, counts)
    totals = np.bincount(place, counts)
    return np.bincount(place, counts * weights) / totals, totals / totals.sum()


def _degree_classes(degrees: Array, count: int | None) -> Array:
    """Degrees 0 and 1 keep classes of their own: such nodes pass nothing on."""
    if count is None or len(np.unique(degrees)) <= count:
        return np.unique(degrees, return_inverse=True)[1]
    low = len(np.unique(degrees[degrees < 2]))
    place = degrees.copy()
    place[degrees >= 2] = 2 + _bins(degrees[degrees >= 2], count - low if count > low else min(count, 1))
    return np.unique(place, return_inverse=True)[1]


def _cells(graph: Graph, node_class: Array) -> Array:
    return np.repeat(node_class * (node_class.max() + 1), graph.degrees) + node_class[graph.neighbours]


def _rank_in_cell(cell: Array, weights: Array) -> Array:
    """Number the different weights within each pair of classes: the fewest types that lose nothing."""
    own = np.unique(weights, return_inverse=True)[1]
    kinds, kind = np.unique(cell * (own.max() + 1) + own, return_inverse=True)
    owner = kinds // (own.max() + 1)
    return (np.arange(len(kinds)) - np.searchsorted(owner, owner))[kind]


def class_table(graph: Graph, bins: int | None = None, degree_bins: int | None = None) -> ClassTable:
    """Count links by the classes of their ends and their type. A cell's weight is the mean of its links."""
    if graph.layers is not None:
        return _layered_table(graph, bins, degree_bins)
    node_class = joint_classes(graph, degree_bins)
    sizes, incoming = np.bincount(node_class), graph.incoming
    cell = _cells(incoming, node_class)
    kind = _rank_in_cell(cell, incoming.weights) if bins is None else _bins(incoming.weights, bins)
    weight_kind = "measured" if np.ptp(graph.weights) else "unweighted" if graph.weights[0] == 1 else "equal"
    return ClassTable(
        graph.nodes,
        sizes / graph.nodes,
        np.bincount(node_class, incoming.degrees) / sizes,
        *_counted(incoming, cell, kind, len(sizes)),
        "assortative",
        weight_kind,
        graph=graph,
        node_class=node_class,
        link_type=kind.astype(np.int32),
    )


def _counted(graph: Graph, cell: Array, kind: Array, classes: int) -> tuple[Array, Array]:
    """`links` and `weight`. A slot of kind -1 is left out."""
    shape, kept = (classes, classes, max(int(kind.max()) + 1, 1)), kind >= 0
    require_table(*shape[1:])
    counts, sums = (
        np.bincount((cell * shape[2] + kind)[kept], amounts, minlength=np.prod(shape)).reshape(shape)
        for amounts in (None, graph.weights[kept])
    )
    if graph.directed:
        return counts / graph.nodes, sums / np.maximum(counts, 1)
    return counts / graph.nodes, (sums + sums.transpose(1, 0, 2)) / np.maximum(2 * counts, 1)


def joint_classes(graph: Graph, degree_bins: int | None) -> Array:
    """Nodes share a class if they share their type and, in each layer of links, the bin of their degree.

    In a directed layer, they share the bins of their degrees in and out.
    """
    node_class = np.zeros(graph.nodes, np.int64) if graph.node_type is None else graph.node_type
    grouped = {each.layer for each in cliques(graph)} if graph.layer_names else ()
    for at, both in enumerate(zip(graph.incoming.layer_degrees, graph.layer_degrees, strict=True)):
        count = min(degree_bins or DIRECTED_BINS, DIRECTED_BINS) if graph.one_way[at] else degree_bins
        for degrees in () if at in grouped else both[: 1 + graph.one_way[at]]:
            place = _degree_classes(degrees, count)
            node_class = np.unique(node_class * (place.max() + 1) + place, return_inverse=True)[1]
    return node_class


def _layered_table(graph: Graph, bins: int | None, degree_bins: int | None) -> ClassTable:
    assert graph.node_type is not None
    node_class, groups = joint_classes(graph, degree_bins), cliques(graph)
    sizes, incoming, layers = np.bincount(node_class), graph.incoming, range(len(graph.layer_names))
    cell = _cells(incoming, node_class)
    kind, link_layer = np.full(len(cell), -1), list[int]()
    for layer in sorted(set(layers) - {each.layer for each in groups}):
        if np.any(own := incoming.layers == layer):
            weights = incoming.weights[own]
            rank = _rank_in_cell(cell[own], weights) if bins is None else _bins(weights, bins)
            kind[own] = len(link_layer) + rank
            link_layer += [layer] * (int(rank.max()) + 1)
    links, weight = _counted(incoming, cell, kind, len(sizes))
    class_type, type_share = np.empty(len(sizes), np.int64), np.bincount(graph.node_type) / graph.nodes
    class_type[node_class] = graph.node_type
    no_laws, poisson = np.zeros((len(sizes), len(layers), 1)), np.zeros(len(layers), bool)
    strata = Strata(
        graph.types,
        type_share,
        class_type,
        graph.layer_names,
        np.array(link_layer or [0]),
        no_laws,
        no_laws,
        poisson,
        groups,
        tuple(np.flatnonzero(graph.one_way).tolist()),
    )
    notes = tuple(
        f"the layer {graph.layer_names[each.layer]!r} consists of cliques, and is taken as groups" for each in groups
    )
    share, degree = sizes / graph.nodes, np.bincount(node_class, incoming.degrees) / sizes
    measured = {"graph": graph, "node_class": node_class, "link_type": kind.astype(np.int32), "notes": notes}
    strata = strata.with_mean_degrees(layers, share, links)
    return ClassTable(graph.nodes, share, degree, links, weight, "assortative", "layered", strata=strata, **measured)  # type: ignore[arg-type]


def split_classes(network: AnyTable, labels: Array) -> tuple[AnyTable, Array]:
    """A measured network in which nodes share a class only if they also share a label, and each new class's parent.

    The table then holds the actual links between the labels. Weights keep their types.
    """
    assert network.graph and network.node_class is not None
    graph, span = network.graph.incoming, int(labels.max()) + 1
    kinds, node_class, sizes = np.unique(network.node_class * span + labels, return_inverse=True, return_counts=True)
    parent, types = kinds // span, network.links.shape[2]
    require_table(len(kinds), types)
    cell, shape, before = _cells(graph, node_class), (len(kinds), len(kinds), -1), network.links[np.ix_(parent, parent)]
    if network.weight_kind in ("measured", "layered") and (kind := network.link_type) is not None:
        counts = np.bincount((cell * types + kind)[kind >= 0], minlength=before.size).reshape(shape)
    else:
        chances = before / np.maximum(before.sum(axis=2, keepdims=True), 1e-300)
        counts = np.bincount(cell, minlength=len(kinds) ** 2).reshape(shape) * chances
    table: dict[str, Any] = {"links": counts / graph.nodes, "weight": network.weight[np.ix_(parent, parent)]}
    share, degree = sizes / graph.nodes, np.bincount(node_class, graph.degrees) / sizes
    if strata := network.strata:
        measured, strata = range(len(graph.layer_names)), strata.for_classes(parent)
        if network.drawn:
            table["links"][..., strata.link_layer >= len(measured)] = network.drawn.spread(strata.node_type, share)
            degree += network.drawn.degree[strata.node_type]
        table["strata"] = strata.with_mean_degrees(measured, share, table["links"])
    return replace(network, share=share, degree=degree, node_class=node_class, **table), parent


def unbinned_types(graph: Graph) -> int:
    """The link types of the table without bins."""
    return 1 + int(_rank_in_cell(_cells(graph, _degree_classes(graph.degrees, None)), graph.weights).max())
