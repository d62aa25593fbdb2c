"""A layered table with the classes that a method needs. Each view also carries values by class over to its own."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from runtime.errors import InputError
from runtime.interface import Array
from runtime.networks.strata import Strata, padded_laws
from runtime.networks.table import ClassTable, require_table

View = tuple[ClassTable, Callable[[Array], Array]]


def split_by_degree(table: ClassTable, layer: int) -> tuple[ClassTable, Array]:
    """With a class for each degree in one layer, and each new class's parent."""
    assert (strata := table.strata)
    parent, place = np.nonzero(strata.chances[:, layer])
    if len(parent) == len(table.share):
        return table, parent
    require_table(len(parent), len(strata.link_layer), "the edge-based model needs no degree classes")
    chance, degree = strata.chances[parent, layer, place], strata.degrees[parent, layer, place]
    mean = strata.mean_degree[parent, layer]
    ends = np.where(strata.link_layer == layer, (chance * degree / np.maximum(mean, 1e-300))[:, None], chance[:, None])
    own = strata.for_classes(parent)
    own.degrees[:, layer], own.chances[:, layer] = 0, 0
    own.degrees[:, layer, 0], own.chances[:, layer, 0] = degree, 1
    width = np.flatnonzero(own.chances.any(axis=(0, 1)))[-1] + 1
    poisson = strata.poisson & (np.arange(len(strata.layers)) != layer)
    changes = {
        "share": table.share[parent] * chance,
        "degree": table.degree[parent] + degree - mean,
        "links": table.links[np.ix_(parent, parent)] * ends[:, None] * ends,
        "weight": table.weight[np.ix_(parent, parent)],
        "strata": replace(own, degrees=own.degrees[..., :width], chances=own.chances[..., :width], poisson=poisson),
    }
    return replace(table, **changes), parent


def _by_degrees(table: ClassTable, poisson_too: bool = False) -> View:
    assert table.strata
    parent = np.arange(len(table.share))
    for layer in np.flatnonzero(~table.strata.poisson | poisson_too):
        table, nearer = split_by_degree(table, int(layer))
        parent = parent[nearer]
    return table, lambda values: values[parent]


def groups_as_links(table: ClassTable) -> ClassTable:
    """The same numbers of links, but joined at random."""
    assert (strata := table.strata)
    laws = [list(zip(*pair, strict=True)) for pair in zip(strata.degrees, strata.chances, strict=True)]
    links, weight, within = [table.links], [table.weight], table.share / strata.type_share[strata.node_type]
    for each in strata.groups:
        if (members := each.members) is None:
            places = strata.places[:, each.layer]
            ends = table.share * places / (table.share @ places)
            links.append(each.degree * np.outer(ends, ends)[..., None])
            for row, count in zip(laws, places, strict=True):
                law = np.polynomial.polynomial.polypow(each.companions, int(count))
                row[each.layer] = np.flatnonzero(law), law[law > 0]
        else:
            pairs = (members.T * each.counts) @ members - np.diag(each.counts @ members)
            links.append((pairs[np.ix_(strata.node_type, strata.node_type)] * np.outer(within, within))[..., None])
            sizes, place = np.unique(each.sizes, return_inverse=True)
            for row, y in zip(laws, strata.node_type, strict=True):
                row[each.layer] = sizes - 1, np.bincount(place, each.counts * members[:, y]) / strata.type_share[y]
        weight.append(np.full_like(links[-1], each.weight))
    link_layer = np.array([*strata.link_layer, *(each.layer for each in strata.groups)])
    degrees, chances = padded_laws(laws)
    plain = replace(strata, link_layer=link_layer, degrees=degrees, chances=chances, groups=(), memberships=None)
    return replace(table, links=np.concatenate(links, axis=2), weight=np.concatenate(weight, axis=2), strata=plain)


def by_types(table: ClassTable) -> View:
    """One class for each type, with its mean degrees."""
    table = groups_as_links(table)
    assert (strata := table.strata)
    member = 1.0 * (np.arange(strata.type_count)[:, None] == strata.node_type)
    mean = member * table.share / strata.type_share[:, None]
    links, total = (
        np.einsum("ya,zb,abm->yzm", member, member, x, optimize=True) for x in (table.links, table.links * table.weight)
    )
    degrees = (mean @ strata.mean_degree)[..., None]
    merged = replace(strata, node_type=np.arange(len(member)), degrees=degrees, chances=np.ones_like(degrees))
    changes = {"share": strata.type_share, "degree": mean @ table.degree, "links": links, "strata": merged}
    return replace(table, weight=total / np.maximum(links, 1e-300), **changes), lambda values: mean @ values


def _weights_vary(links: Array, weight: Array) -> bool:
    """Whether some kind of link has different weights between different classes."""
    used = np.where(links > 0, weight, np.nan).reshape(-1, links.shape[2])
    return bool(np.any(np.fmax.reduce(used) > np.fmin.reduce(used)))


def _by_every_degree(table: ClassTable) -> View:
    """For rates that read a node's neighbours: each class has one degree in each layer, and each kind one weight."""
    if table.graph or _weights_vary(table.links, table.weight):
        raise InputError(
            "with near(), the pairwise method takes no measured layers and no weights by degree or type; simulate it"
        )
    return _by_degrees(table, poisson_too=True)


def _evenly_mixed(table: ClassTable) -> View:
    """For ends that are freed at different rates and meet at once.

    They all find partners only if mixing is at random, or at random between two sides.
    """
    assert (strata := table.strata)
    for layer in np.unique(strata.link_layer):
        links = table.links[..., strata.link_layer == layer].sum(axis=2)
        rank = np.linalg.matrix_rank(links, tol=1e-9 * links.max())
        if rank > (1 if links.diagonal().any() else 2):
            raise InputError(
                f"the layer {strata.layers[layer]!r} does not mix at random or between two sides, and nodes leave at "
                "different rates, so no equations keep the degrees in an exchange; give `forms`, or simulate it"
            )
    return _by_degrees(table)


def _for_neighbourhoods(table: ClassTable, typed: bool = False) -> View:
    """With a kind of link for each kind, type at the near end and type at the far end."""
    assert (strata := table.strata)
    if table.types and not typed:
        raise InputError("this module is from a release whose effective-degree method took no types; generate it again")
    require_table(len(table.share), len(strata.link_layer) * strata.type_count**2, "use fewer types")
    member = np.eye(strata.type_count)[strata.node_type]
    links = np.einsum("abm,ay,bz->abmyz", table.links, member, member).reshape(*table.links.shape[:2], -1)
    weight, link_layer = (np.repeat(each, strata.type_count**2, axis=-1) for each in (table.weight, strata.link_layer))
    if table.graph or _weights_vary(links, weight):
        raise InputError("the effective-degree method takes no measured layers and no weights by degree")
    return replace(
        table, links=links, weight=weight, strata=replace(strata, link_layer=link_layer)
    ), lambda values: values


VIEWS: dict[str, Callable[[ClassTable], View]] = {
    "laws": lambda table: (table, lambda values: values),
    "degrees": _by_degrees,
    "degrees, groups as links": lambda table: _by_degrees(groups_as_links(table), poisson_too=True),
    "degrees, evenly mixed": _evenly_mixed,
    "every degree": _by_every_degree,
    "types": by_types,
    "neighbourhoods": _for_neighbourhoods,
    "neighbourhoods by type": lambda table: _for_neighbourhoods(table, typed=True),
}


def _with_changing_links(table: ClassTable, moves: tuple[Any, ...]) -> ClassTable:
    """Layers whose links change keep no degrees, and their links keep their weights wherever they go."""
    assert (strata := table.strata)
    changing, weight = strata.changed_by(moves), table.weight.copy()
    for kind in np.flatnonzero(changing[strata.link_layer]):
        if len(used := weight[..., kind][table.links[..., kind] > 0]):
            if np.ptp(used) > 1e-9 * used.max():
                raise InputError(
                    f"the links of the layer {strata.layers[strata.link_layer[kind]]!r} change, and no equations "
                    "follow weights that are measured or depend on degrees from node to node; simulate it instead"
                )
            weight[..., kind] = used[0]
    link_layer = np.where(changing, strata.namesake, np.arange(len(changing)))[strata.link_layer]
    loose = replace(strata, link_layer=link_layer, poisson=strata.poisson | changing)
    return replace(table, weight=weight, strata=loose)


@lru_cache(maxsize=8)
def view_of(table: ClassTable, name: str, link_rules: tuple[Any, ...] = ()) -> View:
    return VIEWS[name](_with_changing_links(table, link_rules) if link_rules else table)


def as_layers(table: ClassTable, shares: Array) -> tuple[ClassTable, Array]:
    """A plain table as one with strata, and the shares by class and state for it.

    Where links join at random and nothing else tells degrees apart, they become the law of a single class.
    """
    if table.strata:
        return table, shares
    kinds, degrees, chances = table.links.shape[2], table.degree[:, None, None], np.ones((len(table.share), 1, 1))
    link_layer = np.zeros(kinds, np.int64)
    if table.weight_kind == "fixed":
        link_layer, degrees, chances = np.arange(kinds), table.links[0, :, :, None], np.ones((1, kinds, 1))
    elif table.degree_kind == "several" and table.weight_kind != "degree" and not np.ptp(shares, axis=0).any():
        degrees, chances, shares = table.degree[None, None], table.share[None, None], shares[:1]
        merged = {"links": table.links.sum(axis=(0, 1), keepdims=True), "weight": table.weight[:1, :1]}
        table = replace(table, share=np.ones(1), degree=np.array([table.mean_degree]), **merged)
    layers, node_type = ("",) * degrees.shape[1], np.zeros(len(degrees), np.int64)
    strata = Strata((), np.ones(1), node_type, layers, link_layer, degrees, chances, np.zeros(len(layers), bool))
    return replace(table, strata=replace(strata, directed=(0,) if table.directed else ())), shares
