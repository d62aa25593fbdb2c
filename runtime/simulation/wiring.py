"""The start of a run, for the kernels whose links can change."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from runtime.compiled.random import seed_states
from runtime.interface import Array
from runtime.networks.graph import Graph
from runtime.networks.table import ClassTable
from runtime.networks.torus import Torus

Seeding = tuple[Array, Array, Array, Array]


class Wiring(NamedTuple):
    """A graph as a list of links."""

    links: tuple[Array, ...]  # their two ends, their weights and their layers
    node_type: Array
    new_weights: tuple[Array, Array]  # those that a created link draws from, and where each layer's begin


@dataclass(frozen=True)
class Wired:
    """What all simulators share."""

    network: ClassTable
    susceptible: int
    radius: float | None

    def begin(self, graph: Graph, seeding: Seeding, seed: np.uint64) -> tuple[np.uint64, Array, Torus]:
        """The random state, the nodes' states and their places at the start of a run."""
        rng, states = seed_states(seed, *seeding)
        return np.uint64(rng), states, Torus.scatter(graph.nodes, self.radius, seed)

    def wiring(self, graph: Graph) -> Wiring:
        """Created links draw their weights from those of their layer; if it has none, they have the layer's weight."""
        (first, second, weights), strata = graph.links(), self.network.strata
        layers = strata.namesake[graph.link_layers()] if strata else np.zeros(len(first))
        pools = [weights[layers == layer] for layer in range(len(strata.layers) if strata else 1)]
        for layer in (layer for layer, pool in enumerate(pools) if not len(pool)):
            own = self.network.weight[..., strata.link_layer == layer] if strata else np.ones(1)
            pools[layer] = np.array([own.max(initial=0.0)])
        new_weights = np.concatenate(pools), np.cumsum([0, *map(len, pools)])
        node_type = np.zeros(graph.nodes) if graph.node_type is None else graph.node_type
        return Wiring((first, second, weights, layers.astype(np.int16)), node_type.astype(np.int16), new_weights)
