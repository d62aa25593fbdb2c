"""Networks as users make them: from degrees, from weights, or from a graph."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from runtime import limits
from runtime.combinations import choose
from runtime.errors import InputError
from runtime.features import features_of
from runtime.interface import Array
from runtime.networks.binning import class_table, weight_distribution
from runtime.networks.graph import Graph
from runtime.networks.mixing import at_random
from runtime.networks.table import ClassTable, require_table
from runtime.output.words import counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WEIGHTS = {"unweighted": "unweighted", "degree": "weights by degree"}


@dataclass(frozen=True, eq=False, repr=False)
class Network(ClassTable):
    """A class table, with the ways to make one, change it and draw graphs from it."""

    @classmethod
    def from_degrees(
        cls, degrees: int | Mapping[int, float], nodes: int = 1000, clustering: float | None = None
    ) -> "Network":
        """An unweighted configuration model with one degree, or with a share for each degree."""
        table = dict(sorted(degrees.items())) if isinstance(degrees, Mapping) else {degrees: 1.0}
        limits.require(len(table), limits.CLASSES, "the number of different degrees")
        limits.require(nodes, limits.NODES, "the number of nodes")
        limits.require(max(table, default=0), limits.DEGREE, "the largest degree")
        degree, share = (
            checked_counts(list(table), "degrees"),
            checked_chances(list(table.values()), "the shares of the degrees"),
        )
        if nodes < 1:
            raise InputError(f"a network needs at least one node, not {nodes}")
        if clustering is not None and not 0 <= clustering <= 1:
            raise InputError(f"clustering is between 0 and 1, not {clustering}")
        links = at_random(share * degree)[..., None]
        kind = "one" if len(table) == 1 else "several"
        return cls(nodes, share, degree, links, np.ones_like(links), kind, given_clustering=clustering)

    @classmethod
    def erdos_renyi(cls, mean_degree: float, nodes: int = 1000) -> "Network":
        """Each pair of nodes is linked with one chance, so degrees are binomial."""
        from scipy.stats import binom

        limits.require(nodes, limits.NODES, "the number of nodes")
        if not 0 <= mean_degree <= nodes - 1 or nodes < 2:
            raise InputError(f"the mean degree of {nodes} nodes is between 0 and {nodes - 1}, not {mean_degree:g}")
        law = binom(nodes - 1, mean_degree / (nodes - 1))
        degrees = np.arange(max(int(law.ppf(1e-12)), 0), int(law.isf(1e-12)) + 1)
        network = cls.from_degrees(dict(zip(degrees.tolist(), law.pmf(degrees), strict=True)), nodes)
        return replace(network, independent_links=True)

    @classmethod
    def from_fixed_weights(cls, values: Sequence[float], links: Sequence[int], nodes: int = 1000) -> "Network":
        """Every node has `links[m]` links of weight `values[m]`."""
        counts, weight = checked_counts(links, "links"), _weights(values)
        if len(counts) != len(weight):
            raise InputError(f"there are {len(weight)} values but {len(counts)} numbers of links")
        regular = cls.from_degrees(int(counts.sum()), nodes)
        return replace(regular, links=counts.reshape(1, 1, -1), weight=weight.reshape(1, 1, -1), weight_kind="fixed")

    @classmethod
    def from_graph(cls, graph: Any, bins: int | None = None, degree_bins: int | None = None) -> "Network":
        """The class table of anything that `read_graph` takes; by default a type for every weight."""
        from runtime.networks.readers import read_graph

        return cls(**vars(class_table(read_graph(graph), bins, degree_bins)))

    def with_random_weights(self, values: Sequence[float] | Array, probabilities: Sequence[float] | Array) -> "Network":
        """Each link draws its weight, whatever its ends."""
        self._require_plain()
        weight, chances = _weights(values), checked_chances(probabilities, "the probabilities")
        if len(weight) != len(chances):
            raise InputError(f"there are {len(weight)} values but {len(chances)} probabilities")
        require_table(len(self.share), len(weight))
        links = self.links.sum(axis=2, keepdims=True) * chances
        return replace(
            self, links=links, weight=np.broadcast_to(weight, links.shape), weight_kind="random", densities={}
        )

    def with_degree_weights(self, function: Callable[[Array, Array], Any]) -> "Network":
        """A link between degrees i and j has weight `function(i, j)`, for arrays i and j."""
        self._require_plain()
        i, j = np.meshgrid(self.degree, self.degree, indexing="ij")
        links = self.links.sum(axis=2, keepdims=True)
        with np.errstate(all="ignore"):
            weight = np.where(links[..., 0] > 0, function(i, j), 0.0)
        for fault, cause in (
            (~np.isfinite(weight) | (weight < 0), "a weight is a finite number, zero or more"),
            (~np.isclose(weight, weight.T, rtol=1e-9, atol=0), "it must be the same with i and j swapped"),
        ):
            for a, b in np.argwhere(fault)[:1]:
                raise InputError(f"at i = {i[a, b]:g}, j = {j[a, b]:g} the function is {weight[a, b]:g}: {cause}")
        return replace(self, links=links, weight=(weight + weight.T)[..., None] / 2, weight_kind="degree", densities={})

    def shuffled(self, bins: int | None = None) -> "Network":
        """The null model with the same weights placed at random; `bins` merges similar weights."""
        self._require_plain()
        if self.weight_kind in ("unweighted", "equal") or self.densities or not self.links.any():
            return self
        if self.graph:
            return self.with_random_weights(*weight_distribution(self.graph.weights, None, bins))
        return self.with_random_weights(*weight_distribution(self.weight.ravel(), self.links.ravel(), bins))

    def averaged(self) -> "Network":
        """The null model with every weight equal to the mean."""
        self._require_plain()
        if self.weight_kind == "unweighted":
            return self
        links = self.links.sum(axis=2, keepdims=True)
        weight, graph = np.full_like(links, self.mean_weight), self.graph and self.graph.with_mean_weight()
        return replace(self, links=links, weight=weight, weight_kind="equal", graph=graph, densities={})

    def _require_plain(self) -> None:
        if self.strata:
            raise InputError("with types or layers, each layer has its own table `weights`")
        choose(features_of(None, self), "null model", "shuffled or averaged")

    def randomised(self, nodes: int = 20_000) -> "Network":
        """Large random graphs with the class table of a measured network, but none of its other structure."""
        if not self.graph:
            raise InputError("only a measured network can be randomised")
        choose(features_of(None, self), "null model", "randomised")
        return replace(self, nodes=self.graph.nodes * max(2, -(-nodes // self.graph.nodes)))

    def sample(self, seed: int | np.random.Generator | None = None) -> Graph:
        """One simple graph from this description."""
        from runtime.networks.sampling import sample_graph

        return sample_graph(self, np.random.default_rng(seed))

    def plot(self) -> "Figure":
        """A figure of the degrees, the weights, and weight against degree."""
        from runtime.networks.figures import network_figure

        return network_figure(self)

    def __repr__(self) -> str:
        parts = [counted(self.nodes, "node"), f"mean degree {self.mean_degree:.4g}"]
        if self.strata:
            parts += [counted(len(self.types), "type")] * bool(self.types) + [f"layers: {', '.join(self.layers)}"]
        else:
            degrees = self.graph.degrees if self.graph else self.degree
            if not self.directed and degrees.min() < degrees.max():
                parts.append(f"degrees from {degrees.min():g} to {degrees.max():g}")
            parts.append(_WEIGHTS.get(self.weight_kind, f"{self.weight_kind} weights"))
        return f"Network({', '.join(parts)})"


def as_network(network: Any) -> Network:
    """A Network as it is; any graph through its class table."""
    return network if isinstance(network, Network) else Network.from_graph(network)


def _weights(values: Any, what: str = "weights") -> Array:
    array = np.asarray(values, dtype=float)
    if array.ndim != 1 or not array.size:
        raise InputError(f"{what} must be a list with at least one number")
    for value in array[~np.isfinite(array) | (array < 0)][:1]:
        raise InputError(f"{what} must be finite and not negative, but one is {value:g}")
    return array


def checked_counts(values: Any, what: str) -> Array:
    array = _weights(values, what)
    for value in array[array != array.round()][:1]:
        raise InputError(f"{what} must be whole numbers, but one is {value:g}")
    return array


def checked_chances(values: Any, what: str) -> Array:
    array = _weights(values, what)
    if abs(array.sum() - 1) > 1e-6:
        raise InputError(f"{what} sum to {array.sum():.8g}, not 1")
    return array / array.sum()
