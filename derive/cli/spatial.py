"""The figures of a model that rewires within a radius, for which there are no equations."""

from collections.abc import Iterator

import numpy as np

from derive.analysis.overlap import overlap_chance
from derive.model.model import Model
from runtime.simulation.adaptive import History


def spatial_figures(model: Model, history: History) -> Iterator[tuple[str, str]]:
    from runtime import spatial

    network, q, finals = model.network, overlap_chance(), history.finals
    size = np.pi * max(rule.radius or 0 for rule in model.process.link_rules) ** 2
    by_means = spatial.clustering_estimate(network.mean_degree, size - 1, network.nodes, float(q))
    by_nodes = np.mean(
        [spatial.clustering_estimate(end.graph.degrees, end.nearby, network.nodes, float(q)) for end in finals]
    )
    yield "people within the radius", f"{size:.3g}"
    yield "overlap, q", f"{float(q):.4f}: the chance that two people within one's radius are within each other's"
    yield ("clustering", f"{history['clustering'][0]:.3f} at the start, {history['clustering'][-1]:.3f} at the end")
    yield (
        "its estimate",
        f"{by_means:.3f} from the mean degree, {by_nodes:.3f} from each node's (Rattana's Eqs. 4.2, 4.3)",
    )
    yield (
        "mean link length",
        f"{history['mean_link_length'][0]:.3g} at the start, {history['mean_link_length'][-1]:.3g} at the end",
    )
    yield "path length", f"{np.mean([spatial.path_length(end.graph) for end in finals]):.3g}"
    if network.nodes <= 2000:
        yield ("small-world index", f"{np.mean([spatial.small_world_index(end.graph) for end in finals[:5]]):.3g}")
