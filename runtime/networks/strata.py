"""What a class table needs besides, once nodes have types and links lie in layers."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement
from math import comb
from typing import Any

import numpy as np

from runtime import limits
from runtime.errors import InputError
from runtime.interface import Array

FEWER_COMPOSITIONS = "use fewer types or stages, or smaller groups; simulation has no such limit"


@dataclass(frozen=True, eq=False)
class GroupLayer:
    """All members of a group are linked. Each node is in one, unless `Strata.memberships` says otherwise."""

    layer: int
    weight: float
    sizes: Array
    counts: Array  # of the groups of each size, per node
    members: Array | None = None  # (size, type), if measured; or else types are mixed at random
    place_share: Array | None = None  # of each type among the members, if not that among the nodes

    @property
    def degree(self) -> float:
        return float(self.counts @ (self.sizes * (self.sizes - 1)))

    @property
    def companions(self) -> Array:
        """The chances that a member of a group has 0, 1, 2, ... others in it."""
        return np.bincount(self.sizes - 1, self.counts * self.sizes) / (self.counts @ self.sizes)

    def by_type(self, type_share: Array) -> tuple[Array, Array]:
        """The members by type of each kind of group, and how many such groups there are per node."""
        from scipy.stats import multinomial

        if self.members is not None:
            return self.members, self.counts
        if (types := len(type_share)) == 1:
            return self.sizes[:, None], self.counts
        kinds = sum(comb(size + types - 1, size) for size in self.sizes.tolist())
        limits.require(kinds, limits.COMPOSITIONS // 10, "the mixes of types in a group", FEWER_COMPOSITIONS)
        mixes = (mix for size in self.sizes for mix in combinations_with_replacement(range(types), size))
        members = np.array([np.bincount(mix, minlength=types) for mix in mixes])
        sizes, type_share = members.sum(axis=1), type_share if self.place_share is None else self.place_share
        return members, self.counts[np.searchsorted(self.sizes, sizes)] * multinomial.pmf(members, sizes, type_share)


@dataclass(frozen=True, eq=False)
class Strata:
    """A node of class a has `degrees[a, l, d]` links in layer l with the chance `chances[a, l, d]`.

    Its degrees in different layers are independent. A layer of fixed weights stands once for each weight.
    """

    types: tuple[str, ...]  # none, if all nodes are of one
    type_share: Array
    node_type: Array  # of each class
    layers: tuple[str, ...]
    link_layer: Array  # of each kind of link
    degrees: Array
    chances: Array
    poisson: Array  # for each layer, whether its links are independent
    groups: tuple[GroupLayer, ...] = ()
    directed: tuple[int, ...] = ()  # the layers of one-way links, where a degree counts those that lead in
    memberships: Array | None = None  # (class, layer): how many groups a node is in, where that is not always one

    @property
    def overlap(self) -> bool:
        return self.memberships is not None

    @cached_property
    def places(self) -> Array:
        """The number of groups that a node is in, by class and layer."""
        grouped = np.isin(range(len(self.layers)), [each.layer for each in self.groups])
        return np.outer(np.ones(len(self.node_type)), grouped) if self.memberships is None else self.memberships

    def clustering(self, share: Array) -> float:
        """The share of the paths of two links that a third closes. In a large network only groups close any."""
        mean = self.mean_degree.sum(axis=1)
        variance = ((self.degrees - self.mean_degree[..., None]) ** 2 * self.chances).sum(axis=(1, 2))
        for each in self.groups:
            others, law, places = np.arange(each.sizes.max()), each.companions, self.places[:, each.layer]
            mean, variance = mean + places * (law @ others), variance + places * (law @ (others - law @ others) ** 2)
        closed = sum(each.counts @ (each.sizes * (each.sizes - 1) * (each.sizes - 2)) for each in self.groups)
        return float(closed and closed / (share @ (variance + mean**2 - mean)))

    @property
    def type_count(self) -> int:
        return len(self.type_share)

    @cached_property
    def mean_degree(self) -> Array:
        return (self.degrees * self.chances).sum(axis=2)

    @property
    def two_way(self) -> Array:
        """For each layer, 1 if the link by which a node is reached counts in its degree, and else 0."""
        return 1.0 - np.isin(range(len(self.layers)), self.directed)

    @cached_property
    def onward(self) -> tuple[Array, Array]:
        """`degrees` and `chances` of a node's other links in the layer by which it was reached."""
        mean = self.mean_degree[..., None]
        counted = self.two_way[:, None] * (mean > 1e-300)
        by_ends = self.degrees * self.chances / np.maximum(mean, 1e-300)
        return np.maximum(self.degrees - counted, 0), np.where(counted, by_ends, self.chances)

    @property
    def excess_degree(self) -> Array:
        return np.multiply(*self.onward).sum(axis=2)

    @property
    def inverse_degree(self) -> Array:
        """For classes of one degree in each layer that is not Poisson."""
        return ~self.poisson * (self.mean_degree > 0) / np.maximum(self.mean_degree, 1)

    @property
    def namesake(self) -> Array:
        """For each layer, the first with its name."""
        return np.array([self.layers.index(name) for name in self.layers])

    def changed_by(self, moves: Iterable[Any]) -> Array:
        """For each layer, whether one of these moves changes its links."""
        named = {name for each in moves if each.links for name in each.layers or self.layers}
        grouped = {each.layer for each in self.groups}
        return np.array([name in named and at not in grouped for at, name in enumerate(self.layers)])

    def for_classes(self, parent: Array) -> "Strata":
        """For new classes that are parts of these."""
        by_class = {name: getattr(self, name) for name in ("node_type", "degrees", "chances", "memberships")}
        return replace(self, **{name: values[parent] for name, values in by_class.items() if values is not None})

    def with_mean_degrees(self, layers: Sequence[int], share: Array, links: Array) -> "Strata":
        """In these layers, each class has the one degree that `links` gives it."""
        mean = links.sum(axis=1) @ np.eye(len(self.layers))[self.link_layer] / share[:, None]
        chosen, first = np.isin(range(len(self.layers)), layers)[:, None], np.arange(self.degrees.shape[2]) == 0
        degrees = np.where(chosen, mean.round(12)[..., None] * first, self.degrees)
        return replace(self, degrees=degrees, chances=np.where(chosen, first, self.chances))

    def type_sizes(self, nodes: int) -> Array:
        """The nodes of each type in a sample: the same in every one."""
        return np.diff(np.rint(np.cumsum(self.type_share) * nodes), prepend=0).astype(np.int64)

    @cached_property
    def _kinds_of_group(self) -> list[Array]:
        parts: list[Any] = [(*each.by_type(self.type_share), each.layer, each.weight) for each in self.groups]
        rows = [(members, *np.broadcast_arrays(*rest)) for members, *rest in parts]
        return [np.concatenate(column) for column in zip(*rows, strict=True)]

    # The kinds of group of all layers, as generated modules read them.
    group_members = property(lambda self: self._kinds_of_group[0])
    overlapping_count = property(lambda self: self._kinds_of_group[1])
    group_layer = property(lambda self: self._kinds_of_group[2])
    group_weight = property(lambda self: self._kinds_of_group[3])

    @property
    def group_count(self) -> Array:
        """Modules that read this take each node to be in one group."""
        if self.overlap:
            raise InputError("this module is for groups that do not overlap; generate it for this network")
        return self._kinds_of_group[1]


def padded_laws(laws: list[list[tuple[Array, Array]]]) -> tuple[Array, Array]:
    """`degrees` and `chances`, from the two arrays of each class and layer."""
    width = max(len(values) for row in laws for values, _ in row)
    degrees, chances = (
        np.array([[np.pad(np.asarray(law[side], float), (0, width - len(law[0]))) for law in row] for row in laws])
        for side in (0, 1)
    )
    return degrees, chances
