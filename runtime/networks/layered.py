"""One class table from types of node and layers of links or groups."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammaln, xlogy

from runtime import limits
from runtime.interface import Array
from runtime.networks.density import Density
from runtime.networks.network import Network
from runtime.networks.strata import GroupLayer, Strata, padded_laws
from runtime.networks.table import ClassTable, require_table
from runtime.networks.views import split_by_degree

Law = tuple[Array, Array]  # degrees, and their chances
NO_LINKS: Law = np.zeros(1), np.ones(1)


@dataclass(frozen=True, eq=False)
class Layer:
    name: str
    laws: Sequence[Law]  # by type
    links: Array  # ordered links per node, between the types
    poisson: bool = False
    weights: Law = (np.ones(1), np.ones(1))  # values, and their chances
    density: Density | None = None
    by_degrees: Callable[[Array, Array], Array] | None = None  # the weight between two degrees
    degree_links: Array | None = None  # without types: ordered links per node, between the degrees of the law
    groups: Law | None = None  # sizes, and the share of the groups of each
    memberships: Sequence[Law] | None = None  # by type: how many groups a node is in, if not always one


def poisson_law(mean: float) -> Law:
    """Without the degrees that together have a chance below 1e-15."""
    limits.require(mean, limits.DEGREE // 100, "the mean degree of a layer")
    degrees = np.arange(int(mean + 12 * mean**0.5 + 25))
    chances = np.exp(xlogy(degrees, mean) - mean - gammaln(degrees + 1))
    kept = degrees == 0
    if mean > 1e-100:  # where links are very rare, degrees 1 and 2 still make the moments
        kept = chances * np.where(degrees < 3, 1 + (degrees / mean) ** 2, 1) > 1e-18
    return degrees[kept], chances[kept] / chances[kept].sum()


def from_layers(types: Mapping[str, float], layers: Sequence[Layer], nodes: int, notes: Sequence[str]) -> Network:
    """Classes are the types, split by memberships, and by degree where a layer's weights or mixing depend on it."""
    share = np.array([*types.values()] or [1.0])
    require_table(len(share), sum(len(each.weights[0]) for each in layers), "use fewer weights")
    links = np.concatenate([each.links[..., None] * each.weights[1] for each in layers], axis=2)
    weight = np.broadcast_to(np.concatenate([each.weights[0] for each in layers]), links.shape)
    strata = Strata(
        tuple(types),
        share,
        np.arange(len(share)),
        tuple(each.name for each in layers),
        np.repeat(np.arange(len(layers)), [len(each.weights[0]) for each in layers]),
        *padded_laws([[each.laws[kind] for each in layers] for kind in range(len(share))]),
        np.array([each.poisson for each in layers]),
        tuple(_groups(at, each, share) for at, each in enumerate(layers) if each.groups),
    )
    degree = strata.mean_degree.sum(axis=1) + sum(each.degree for each in strata.groups)
    densities = {at: each.density for at, each in enumerate(layers) if each.density}
    table = ClassTable(
        nodes, share, degree, links, weight, "assortative", "layered", strata=strata, densities=densities
    )
    for at, each in enumerate(layers):
        if each.by_degrees or each.degree_links is not None:
            table = _resolved(split_by_degree(table, at)[0], at, each)
    for at, each in enumerate(layers):
        if each.memberships:
            table = _split_by_memberships(table, at, each.memberships)
    return Network(**{**vars(table), "notes": tuple(notes)})


def beside(measured: Network, drawn: Network) -> Network:
    """A measured network with more layers, which are drawn at random on its nodes and know only their types."""
    assert (own := measured.strata)
    assert (more := drawn.strata)
    kind, first = own.node_type, len(own.layers)
    require_table(len(kind), len(own.link_layer) + len(more.link_layer))
    laws = [
        [*zip(own.degrees[a], own.chances[a], strict=True), *zip(more.degrees[y], more.chances[y], strict=True)]
        for a, y in enumerate(kind)
    ]
    degrees, chances = padded_laws(laws)
    strata = replace(
        own,
        layers=own.layers + more.layers,
        link_layer=np.append(own.link_layer, first + more.link_layer),
        degrees=degrees,
        chances=chances,
        poisson=np.append(own.poisson, more.poisson),
        groups=own.groups + tuple(replace(each, layer=first + each.layer) for each in more.groups),
    )
    return replace(
        measured,
        degree=measured.degree + drawn.degree[kind],
        links=np.dstack([measured.links, drawn.spread(kind, measured.share)]),
        weight=np.dstack([measured.weight, drawn.weight[np.ix_(kind, kind)]]),
        notes=measured.notes + drawn.notes,
        densities={first + layer: each for layer, each in drawn.densities.items()},
        strata=strata,
        drawn=drawn,
    )


def _groups(at: int, layer: Layer, type_share: Array) -> GroupLayer:
    assert layer.groups
    sizes, shares = (values[layer.groups[1] > 0] for values in layer.groups)
    groups = GroupLayer(at, float(layer.weights[0][0]), sizes.astype(np.int64), shares / (shares @ sizes))
    if not layer.memberships:
        return groups
    places = type_share * [numbers @ chances for numbers, chances in layer.memberships]
    return replace(groups, counts=groups.counts * places.sum(), place_share=places / places.sum())


def _split_by_memberships(table: ClassTable, at: int, laws: Sequence[Law]) -> ClassTable:
    """With a class for each number of groups that a node has in one layer."""
    assert (strata := table.strata)
    numbers, chances = (each[strata.node_type, 0] for each in padded_laws([[law] for law in laws]))
    parent, place = np.nonzero(chances)
    require_table(len(parent), len(strata.link_layer), "use fewer different `memberships`")
    share, places = table.share[parent] * chances[parent, place], strata.places[parent]
    places[:, at] = numbers[parent, place]
    (groups,) = (each for each in strata.groups if each.layer == at)
    return replace(
        table,
        share=share,
        degree=table.degree[parent] + groups.degree * (places[:, at] / (share @ places[:, at]) - 1),
        links=table.spread(parent, share),
        weight=table.weight[np.ix_(parent, parent)],
        strata=replace(strata.for_classes(parent), memberships=places),
    )


def _resolved(table: ClassTable, at: int, layer: Layer) -> ClassTable:
    assert (strata := table.strata)
    degree, own = strata.mean_degree[:, at], strata.link_layer == at
    links, weight = table.links.copy(), table.weight.copy()
    if layer.degree_links is not None:
        place = np.searchsorted(layer.laws[0][0], degree)
        part = table.share / layer.laws[0][1][place]
        between = layer.degree_links[np.ix_(place, place)] * np.outer(part, part)
        links[..., own] = between[..., None] * layer.weights[1]
    if layer.by_degrees:
        weight[..., own] = layer.by_degrees(*np.meshgrid(degree, degree, indexing="ij"))[..., None]
    return replace(table, links=links, weight=weight)
