"""Fill the class table from a graph."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from runtime.errors import InputError
from runtime.interface import Array
from runtime.networks.graph import Graph
from runtime.networks.table import ClassTable, require_table

_LOG_STEPS = 4096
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
    node_class = _degree_classes(graph.degrees, degree_bins)
    sizes = np.bincount(node_class)
    cell = _cells(graph, node_class)
    kind = _rank_in_cell(cell, graph.weights) if bins is None else _bins(graph.weights, bins)
    shape = (len(sizes), len(sizes), int(kind.max()) + 1)
    require_table(*shape[1:])
    counts, sums = (
        np.bincount(cell * shape[2] + kind, amounts, minlength=np.prod(shape)).reshape(shape)
        for amounts in (None, graph.weights)
    )
    weight_kind = "measured" if np.ptp(graph.weights) else "unweighted" if graph.weights[0] == 1 else "equal"
    return ClassTable(
        graph.nodes,
        sizes / graph.nodes,
        np.bincount(node_class, graph.degrees) / sizes,
        counts / graph.nodes,
        (sums + sums.transpose(1, 0, 2)) / np.maximum(2 * counts, 1),
        "assortative",
        weight_kind,
        graph=graph,
        node_class=node_class,
        link_type=kind.astype(np.int32),
    )


def split_classes(network: AnyTable, labels: Array) -> tuple[AnyTable, Array]:
    """A measured network in which nodes share a class only if they also share a label, and each new class's parent.

    The table then holds the actual links between the labels. Weights keep their types.
    """
    graph, span = network.graph, int(labels.max()) + 1
    assert graph and network.node_class is not None
    kinds, node_class, sizes = np.unique(network.node_class * span + labels, return_inverse=True, return_counts=True)
    parent, types = kinds // span, network.links.shape[2]
    require_table(len(kinds), types)
    cell, shape, before = _cells(graph, node_class), (len(kinds), len(kinds), -1), network.links[np.ix_(parent, parent)]
    if network.weight_kind == "measured":
        counts = np.bincount(cell * types + network.link_type, minlength=before.size).reshape(shape)
    else:
        chances = before / np.maximum(before.sum(axis=2, keepdims=True), 1e-300)
        counts = np.bincount(cell, minlength=len(kinds) ** 2).reshape(shape) * chances
    table = {"links": counts / graph.nodes, "weight": network.weight[np.ix_(parent, parent)]}
    degree = np.bincount(node_class, graph.degrees) / sizes
    return replace(network, share=sizes / graph.nodes, degree=degree, node_class=node_class, **table), parent


def unbinned_types(graph: Graph) -> int:
    """The link types of the table without bins."""
    return 1 + int(_rank_in_cell(_cells(graph, _degree_classes(graph.degrees, None)), graph.weights).max())
