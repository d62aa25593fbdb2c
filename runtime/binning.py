"""Fill the class table from a graph, with as few classes as the answers allow."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from runtime.errors import InputError
from runtime.graph import Array, Graph
from runtime.network import Network, require_table

ALLOWED_ERROR = 0.005
_AIM = ALLOWED_ERROR / 4  # the margin covers other parameter values than those tried
_SMALL_TABLE = 10_000  # cells; below this nothing is gained by binning
_REFERENCE_TABLE = 8 * 10**6
_REFERENCE_CLASSES = 400


def _bins(values: Array, count: int | None) -> Array:
    """A bin for each value: its own if there are few, else equal steps of the logarithm, zero apart."""
    distinct, own = np.unique(values, return_inverse=True)
    if count is None or len(distinct) <= count:
        return own
    if count < 1:
        raise InputError(f"the number of bins is at least 1, not {count}")
    if count == 1:
        return np.zeros_like(own)
    logs = np.log(distinct[distinct > 0])
    steps = count - (distinct[0] == 0)
    place = np.minimum((logs - logs[0]) / (logs[-1] - logs[0]) * steps, steps - 1).astype(int)
    return np.unique(np.concatenate([[-1] * (count - steps), place]), return_inverse=True)[1][own]


def weight_distribution(weights: Array, counts: Array | None, bins: int | None) -> tuple[Array, Array]:
    """The weights that occur, or the means of their bins, and the chance of each."""
    counts = np.ones_like(weights) if counts is None else counts
    weights, counts = weights[counts > 0], counts[counts > 0]
    place = _bins(weights, bins)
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
    return node_class[graph.sources] * (node_class.max() + 1) + node_class[graph.neighbours]


def _rank_in_cell(cell: Array, weights: Array) -> Array:
    """Number the different weights within each pair of classes: the fewest types that lose nothing."""
    own = np.unique(weights, return_inverse=True)[1]
    kinds, kind = np.unique(cell * (own.max() + 1) + own, return_inverse=True)
    owner = kinds // (own.max() + 1)
    return (np.arange(len(kinds)) - np.searchsorted(owner, owner))[kind]


def class_table(graph: Graph, bins: int | None = None, degree_bins: int | None = None) -> Network:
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
    return Network(
        graph.nodes,
        sizes / graph.nodes,
        np.bincount(node_class, graph.degrees) / sizes,
        counts / graph.nodes,
        (sums + sums.transpose(1, 0, 2)) / np.maximum(2 * counts, 1),
        "assortative",
        weight_kind,
        graph=graph,
        node_class=node_class,
    )


def reduce_graph(
    graph: Graph,
    figures: Callable[[Network], Mapping[str, float]],
    bins: int | None = None,
    degree_bins: int | None = None,
    null: str | None = None,
) -> Network:
    """A small table whose `figures` (R0 and the final size) are within 0.5% of the unbinned ones.

    A number of bins that is given is kept. The table's notes report its classes and their error.
    """
    if null == "averaged":
        graph = graph.with_mean_weight()

    def table(weights: int | None, degrees: int | None) -> Network:
        if null == "shuffled" and np.ptp(graph.weights):
            return class_table(graph, 1, degrees).shuffled(weights)
        return class_table(graph, weights, degrees)

    degrees = len(np.unique(graph.degrees))
    finest_k = min(degrees, _REFERENCE_CLASSES)
    weights = len(np.unique(graph.weights))
    if null != "shuffled" and weights > 1:
        weights = 1 + int(_rank_in_cell(_cells(graph, _degree_classes(graph.degrees, finest_k)), graph.weights).max())
    finest_m = None if finest_k**2 * weights <= _REFERENCE_TABLE else _REFERENCE_TABLE // finest_k**2
    reference = table(finest_m, finest_k)
    if bins is None and degree_bins is None and reference.links.size <= _SMALL_TABLE:
        return reference
    if not (wanted := figures(reference)):
        bins, degree_bins = bins or 32, degree_bins or 96

    def errors(network: Network) -> dict[str, float]:
        return {name: abs(value / wanted[name] - 1) if wanted[name] else 0.0 for name, value in figures(network).items()}

    choices = [
        (m, k)
        for m in ([bins] if bins is not None else [m for m in (4, 8, 16, 32, 64, 128) if m < weights] + [finest_m])
        for k in ([degree_bins] if degree_bins is not None else [k for k in (24, 48, 96, 192) if 1.5 * k < finest_k] + [finest_k])
    ]
    for m, k in sorted(choices, key=lambda pair: (pair[0] or weights) * pair[1] ** 2):
        network = table(m, k)
        if max((found := errors(network)).values(), default=0) <= _AIM:
            break
    exact = finest_m is None and finest_k == degrees
    against = "unbinned" if exact else f"finest table's ({finest_k} x {reference.links.shape[2]} classes)"
    note = f"binned to {len(network.share)} degree classes and {network.links.shape[2]} weight classes"
    if found:
        note += ": " + " and ".join(f"{name} is {error:.2%}" for name, error in found.items())
        note += f" from the {against} value"
    return replace(network, notes=(note,))
