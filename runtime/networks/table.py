"""The one numeric description of a network that equations, thresholds and simulation all read."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from runtime import limits
from runtime.interface import Array
from runtime.networks.density import Density
from runtime.networks.graph import Graph
from runtime.networks.strata import Strata


@dataclass(frozen=True, eq=False, repr=False)
class ClassTable:
    """K node classes and M link types.

    `links[a, b, m]` counts the ordered links of type m from class a to class b, per node of the
    network, and `weight[a, b, m]` is their weight. A measured network also keeps its `graph`. If that is directed,
    class b acts on class a, and `degree` counts the links that lead in.
    """

    nodes: int
    share: Array
    degree: Array
    links: Array
    weight: Array
    degree_kind: str  # one, several or assortative
    weight_kind: str = "unweighted"  # or equal, random, fixed, degree, measured, layered
    given_clustering: float | None = None
    graph: Graph | None = None
    node_class: Array | None = None  # of each node of the graph
    notes: tuple[str, ...] = ()
    independent_links: bool = False  # as in an Erdős-Rényi graph, rather than a given degree sequence
    link_type: Array | None = None  # of each link of the graph, where weights are measured
    strata: Strata | None = None  # with types or layers; groups then count in `degree`, but not in `links`
    clusters: Array | None = None  # if given, samples are joined copies of the graph that keep these whole
    densities: Mapping[int, Density] = field(default_factory=dict)  # by layer, where weights follow one
    drawn: "ClassTable | None" = None  # the last layers, by type, if each sample draws them on the nodes of `graph`

    @property
    def is_one_graph(self) -> bool:
        """Whether every sample is the same graph."""
        return bool(self.graph and self.nodes == self.graph.nodes and self.weight_kind != "random" and not self.drawn)

    @property
    def directed(self) -> bool:
        return bool(self.graph and self.graph.directed)

    @property
    def replayed(self) -> bool:
        return bool(self.graph and self.graph.timetable)

    @property
    def mean_degree(self) -> float:
        return float(self.share @ self.degree)

    @property
    def mean_weight(self) -> float:
        in_groups = sum(each.degree * each.weight for each in self.strata.groups) if self.strata else 0
        return float(((self.links * self.weight).sum() + in_groups) / (self.mean_degree or 1))

    @property
    def kind_share(self) -> Array:
        """For each kind of link, its share of the links in its layer."""
        assert self.strata
        counts, together = self.links.sum(axis=(0, 1)), self.strata.link_layer[:, None] == self.strata.link_layer
        counts = counts + (together @ counts == 0) * self.weight.any(axis=(0, 1))
        return counts / np.maximum(together @ counts, 1e-300)

    @property
    def types(self) -> tuple[str, ...]:
        return self.strata.types if self.strata else ()

    @property
    def layers(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.strata.layers)) if self.strata else ()

    def spread(self, parent: Array, share: Array) -> Array:
        """`links` between parts of the classes, with these parents and shares, that the links do not tell apart."""
        part = share / self.share[parent]
        return self.links[np.ix_(parent, parent)] * np.outer(part, part)[..., None]

    def _strata_summary(self) -> dict[str, Any]:
        if not (strata := self.strata):
            return {}
        degrees = dict.fromkeys(strata.layers, 0.0)
        for name, degree in zip(strata.layers, self.share @ strata.mean_degree, strict=True):
            degrees[name] += float(degree)
        degrees |= {strata.layers[each.layer]: each.degree for each in strata.groups}
        return {"types": dict(zip(strata.types, strata.type_share.tolist(), strict=False)), "layers": degrees}

    @property
    def clustering(self) -> float:
        if self.graph:
            return self.graph.clustering
        return self.strata.clustering(self.share) if self.strata else self.given_clustering or 0.0

    def summary(self) -> dict[str, Any]:
        one_way = self.graph.layer_degrees[self.graph.one_way].sum() if self.graph else 0
        unlinked = [] if self.mean_degree else ["there are no links, so nodes meet only through share(), well mixed"]
        return {
            "nodes": self.nodes,
            "edges": round((self.nodes * self.mean_degree + one_way) / 2),
            "mean_degree": self.mean_degree,
            "mean_weight": self.mean_weight,
            "clustering": self.clustering,
            "degree_classes": len(self.share),
            "weight_classes": self.links.shape[2],
            **self._strata_summary(),
            "notes": [*(self.graph.notes if self.graph else ()), *self.notes, *unlinked],
        }


def require_table(classes: int, types: int, remedy: str = "") -> None:
    limits.require(classes, limits.CLASSES, "the number of degree classes", remedy or "set degree_bins")
    what = f"the cells of a table of {classes} degree classes and {types} weights"
    limits.require(classes**2 * types, limits.TABLE_CELLS, what, remedy or "set bins to merge similar weights")
