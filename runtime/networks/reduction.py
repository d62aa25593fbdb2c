"""A measured network with as few classes as the answers allow."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, lru_cache
from itertools import product

import numpy as np

from runtime.combinations import choose
from runtime.features import features_of
from runtime.networks.binning import DIRECTED_BINS, joint_classes, unbinned_types
from runtime.networks.graph import Graph
from runtime.networks.network import Network

Size = tuple[int | None, int]  # bins of weights (None for no binning) and of degrees

_AIM = 0.005 / 4  # the margin covers other parameter values than those tried
_LARGE_TABLE = 50_000  # cells; beyond this, most of that margin is given up for speed
_SMALL_TABLE = 10_000  # cells; below this nothing is gained by binning
_REFERENCE_TABLE = 6 * 10**6
_REFERENCE_CLASSES = 400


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
    if null and (graph.directed or graph.timetable):
        choose(features_of(None, Network.from_graph(graph, 1, 1)), "null model", "shuffled or averaged")
    if graph.timetable:
        return Network.from_graph(graph, 1, 1 if graph.layer_names else 200)  # no equations read it
    if graph.layers is not None or graph.directed:
        return _reduce_joint(graph, figures, bins, degree_bins)
    if null == "averaged":
        graph = graph.with_mean_weight()

    @lru_cache(maxsize=2)
    def table(weights: int | None, degrees: int | None) -> Network:
        if null == "shuffled" and np.ptp(graph.weights):
            return Network.from_graph(graph, 1, degrees).shuffled(weights)
        return Network.from_graph(graph, weights, degrees)

    degrees, weights = (
        len(np.unique(graph.degrees)),
        len(np.unique(graph.weights)) if null == "shuffled" else unbinned_types(graph),
    )
    finest_k = min(degrees, _REFERENCE_CLASSES)
    finest_m = None if finest_k**2 * weights <= _REFERENCE_TABLE else _REFERENCE_TABLE // finest_k**2
    exact = finest_m is None and finest_k == degrees
    reference = table(finest_m, finest_k)
    if bins is None and degree_bins is None and reference.links.size <= _SMALL_TABLE:
        return reference

    @cache
    def figures_at(m: int | None, k: int) -> Mapping[str, float]:
        return figures(table(m, k))

    def errors(size: Size, finer: Size = (finest_m, finest_k)) -> dict[str, float]:
        wanted = figures_at(*finer)
        return {
            name: abs(value / wanted[name] - 1) if wanted[name] else 0.0 for name, value in figures_at(*size).items()
        }

    def within(allowed: float, size: Size, finer: Size = (finest_m, finest_k)) -> bool:
        return max(errors(size, finer).values()) <= allowed

    ms = [bins] if bins else [*(m for m in (4, 8, 16, 32, 64) if m < (finest_m or weights)), finest_m]
    ks = [degree_bins] if degree_bins else [*(k for k in (24, 48, 96, 192) if 1.5 * k < finest_k), finest_k]
    size: Size = bins or 32, degree_bins or 96
    if figures_at(finest_m, finest_k):
        # Weights are first judged on few degrees, where that is quick.
        ms = ms[next(at for at, m in enumerate(ms) if within(2 * _AIM, (m, ks[0]), (ms[-1], ks[0]))) :]
        sizes = sorted(product(ms, ks), key=lambda size: (size[0] or weights) * size[1] ** 2)
        fits = (
            s for s in sizes if within(_AIM if (s[0] or weights) * s[1] ** 2 < _LARGE_TABLE else (2 + exact) * _AIM, s)
        )
        size = next(fits, sizes[-1])
    network = table(*size)
    note = f"binned to {len(network.share)} degree classes and {network.links.shape[2]} weight classes"
    if found := errors(size):
        note += ": " + " and ".join(f"{name} is {error:.2%}" for name, error in found.items())
        note += (
            " from the unbinned value"
            if exact
            else " from that of a table with {1} and {2}".format(*reference.links.shape)
        )
    return replace(network, notes=(note,))


def _reduce_joint(
    graph: Graph, figures: Callable[[Network], Mapping[str, float]], bins: int | None, degree_bins: int | None
) -> Network:
    """Classes multiply with types, layers and directions, so the finest quick table is set beside a finer one."""
    weights = len(np.unique(graph.weights))

    def finest(cells: int, bins: int, degree_bins: int | None) -> tuple[int, int | None]:
        kinds = min(bins, weights) * (len(graph.layer_names) or 1)
        options = (degree_bins,) if degree_bins else (None, 48, 24, 16, 12, 8, 6, 4, 3)
        return bins, next(
            (k for k in options if (joint_classes(graph, k).max() + 1) ** 2 * kinds <= cells), options[-1]
        )

    size, finer = finest(_LARGE_TABLE, bins or 8, degree_bins), finest(10 * _LARGE_TABLE, max(bins or 0, 16), None)
    network = Network.from_graph(graph, *size)
    in_and_out = (row for each in (graph.incoming, graph) for row in each.layer_degrees[graph.one_way])
    every_degree = all(len(np.unique(row)) <= DIRECTED_BINS for row in in_and_out)
    if size[1] is None and size[0] >= weights and every_degree:
        return network
    note = f"binned to {len(network.share)} classes of nodes and {network.links.shape[2]} kinds of link"
    reference = Network.from_graph(graph, *finer) if len(network.share) < _REFERENCE_CLASSES else network
    if reference.links.size > network.links.size and (wanted := figures(reference)).get("R0"):
        error = abs(figures(network)["R0"] / wanted["R0"] - 1)
        note += ": R0 is {:.2%} from that of a table with {} and {}".format(error, *reference.links.shape[1:])
    return replace(network, notes=(*network.notes, note))
