"""One weighted graph, as compressed sparse rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from runtime.errors import InputError
from runtime.interface import Array
from runtime.networks.timetable import Timetable


@dataclass(frozen=True, eq=False, repr=False)
class Graph:
    """A simple graph. Node i acts along the slots `starts[i]:starts[i + 1]`, so an undirected link has two."""

    starts: Array  # int64
    neighbours: Array  # int32
    weights: Array  # float64
    names: Sequence[str] | None = None
    notes: tuple[str, ...] = ()  # what was merged, dropped or assumed on reading
    attributes: Mapping[str, Sequence[str | None]] = field(default_factory=dict)  # of the nodes, as the file has them
    # With types or layers. Two nodes may then be linked once in each layer.
    types: tuple[str, ...] = ()
    node_type: Array | None = None
    layer_names: tuple[str, ...] = ()
    layers: Array | None = None  # of each slot
    node_class: Array | None = None  # of a sample, where its degrees do not tell
    directed: bool = False  # whether some slots lack their reverse
    two_way: tuple[int, ...] = ()  # the layers of a directed graph that are not directed themselves
    timetable: Timetable | None = None  # of replayed contacts; `weights` are then the means over the recording

    @classmethod
    def from_links(
        cls, nodes: int, first: Array, second: Array, weights: Array, layers: Array | None = None, **details: Any
    ) -> "Graph":
        """From each link listed once."""
        sources, targets = np.concatenate([first, second]), np.concatenate([second, first])
        order = np.argsort(sources.astype(np.int64) * nodes + targets)
        starts = np.concatenate([[0], np.cumsum(np.bincount(sources, minlength=nodes))])
        both = np.tile(np.asarray(weights, dtype=float), 2)
        if layers is not None:
            details["layers"] = np.tile(layers, 2)[order]
        return cls(starts.astype(np.int64), targets[order].astype(np.int32), both[order], **details)

    @classmethod
    def from_slots(cls, nodes: int, sources: Array, targets: Array, weights: Array, **details: Any) -> "Graph":
        """From each direction listed by itself, in the order of the sources."""
        starts = np.concatenate([[0], np.cumsum(np.bincount(sources, minlength=nodes))])
        return cls(starts.astype(np.int64), targets.astype(np.int32), np.asarray(weights, float), **details)

    @property
    def nodes(self) -> int:
        return len(self.starts) - 1

    @property
    def one_way(self) -> Array:
        """For each layer, whether its links are directed. A plain graph is one layer."""
        return np.array([self.directed and at not in self.two_way for at in range(len(self.layer_names) or 1)])

    @property
    def edges(self) -> int:
        slots = [len(self.neighbours)] if self.layers is None else np.bincount(self.layers, minlength=len(self.one_way))
        return int((slots // (2 - self.one_way)).sum())

    @property
    def degrees(self) -> Array:
        return np.diff(self.starts)

    @property
    def layer_degrees(self) -> Array:
        """By layer and node."""
        if self.layers is None:
            return self.degrees[None]
        sources = self.sources
        return np.array(
            [np.bincount(sources[self.layers == at], minlength=self.nodes) for at in range(len(self.layer_names))]
        )

    @property
    def sources(self) -> Array:
        return np.repeat(np.arange(self.nodes, dtype=np.int32), self.degrees)

    def links(self) -> tuple[Array, Array, Array]:
        """Each link once: its two ends and its weight."""
        sources = self.sources
        once = self.directed | (sources < self.neighbours)
        return sources[once], self.neighbours[once], self.weights[once]

    def link_layers(self) -> Array | None:
        """The layer of each of those."""
        return None if self.layers is None else self.layers[self.directed | (self.sources < self.neighbours)]

    def flattened(self) -> "Graph":
        """With the links between two nodes in all layers as one, which has the sum of their weights."""
        if self.layers is None:
            return self
        matrix = self.to_scipy()
        return Graph(matrix.indptr.astype(np.int64), matrix.indices, matrix.data, self.names, directed=self.directed)

    @property
    def incoming(self) -> "Graph":
        """With each node's slots leading to those who act on it."""
        return self._reversed if self.directed else self

    @cached_property
    def _reversed(self) -> "Graph":
        order = np.argsort(self.neighbours, kind="stable")
        return self._with_slots(order, self.neighbours, self.sources, self.weights)

    def _with_slots(self, chosen: Array, sources: Array, targets: Array, weights: Array) -> "Graph":
        """The same nodes and layers, with links that are always there."""
        rows = Graph.from_slots(self.nodes, sources[chosen], targets[chosen], weights[chosen])
        layers = None if self.layers is None else self.layers[chosen]
        return replace(
            self, starts=rows.starts, neighbours=rows.neighbours, weights=rows.weights, layers=layers, timetable=None
        )

    @cached_property
    def skeleton(self) -> "Graph":
        """`incoming`, with a slot of weight 0 wherever a link lacks its reverse."""
        if not self.directed:
            return self
        sources, targets = self.sources.astype(np.int64), self.neighbours.astype(np.int64)
        pairs = np.concatenate([targets * self.nodes + sources, sources * self.nodes + targets])
        slots, place = np.unique(pairs, return_inverse=True)
        weights = np.bincount(place[: len(sources)], self.weights, len(slots))
        return Graph.from_slots(self.nodes, *np.divmod(slots, self.nodes), weights)

    def summed(self, end: float) -> "Graph":
        """Links that are always there, with as much contact by the end as the replayed ones have."""
        assert self.timetable
        weights = self.timetable.totals(end) / end
        if not (kept := weights > 0).any():
            raise InputError(f"the recording has no contact before t = {end:g}")
        return replace(self._with_slots(kept, self.sources, self.neighbours, weights), notes=())

    def scaled(self, factor: float) -> "Graph":
        table = self.timetable and replace(self.timetable, heights=self.timetable.heights * factor)
        return replace(self, weights=self.weights * factor, timetable=table)

    def with_shuffled_weights(self, rng: np.random.Generator) -> "Graph":
        first, second, weights = self.links()
        return Graph.from_links(self.nodes, first, second, rng.permutation(weights), names=self.names)

    def with_mean_weight(self) -> "Graph":
        return replace(self, weights=np.full_like(self.weights, self.weights.mean()))

    def to_scipy(self) -> Any:
        from scipy.sparse import csr_array

        matrix = csr_array((self.weights, self.neighbours, self.starts), shape=(self.nodes, self.nodes), copy=True)
        matrix.sum_duplicates()
        return matrix

    def to_networkx(self) -> Any:
        import networkx as nx

        names = self.names or range(self.nodes)
        graph = nx.DiGraph() if self.directed else nx.Graph()
        graph.add_nodes_from(names)
        links = zip(*(column.tolist() for column in self.flattened().links()), strict=True)
        graph.add_weighted_edges_from((names[a], names[b], weight) for a, b, weight in links)
        if self.types and self.node_type is not None:
            nx.set_node_attributes(graph, {names[n]: self.types[kind] for n, kind in enumerate(self.node_type)}, "type")
        return graph

    @cached_property
    def clustering(self) -> float:
        """Transitivity: three times the triangles over the connected triples."""
        from scipy.sparse import csr_array

        if (simple := self.skeleton.flattened()) is not self:
            return simple.clustering
        degrees = self.degrees
        # Links point to the end of higher degree, which keeps the paths through hubs few.
        rank = np.argsort(np.argsort(degrees, kind="stable"))
        sources = self.sources
        up = rank[sources] < rank[self.neighbours]
        upward = csr_array((np.ones(up.sum()), (sources[up], self.neighbours[up])), shape=(self.nodes,) * 2)
        triangles = 0.0
        for start in range(0, self.nodes, 10_000):
            rows = upward[start : start + 10_000]
            triangles += (rows @ upward).multiply(rows).sum()
        return float(6 * triangles / max(degrees @ (degrees - 1), 1))

    def __repr__(self) -> str:
        return f"Graph({self.nodes} nodes, {self.edges} {'directed ' if self.directed else ''}links)"
