"""A network and its initial shares as one module sees them, if the module fits."""

from collections.abc import Collection
from functools import lru_cache
from itertools import product
from math import comb
from typing import Any

import numpy as np

from runtime import limits
from runtime.combinations import choose
from runtime.errors import InputError
from runtime.features import features_of
from runtime.interface import Array, Equations, Rules, Values
from runtime.networks.initial import require_layers, start_of
from runtime.networks.neighbourhoods import require_neighbourhoods
from runtime.networks.network import Network
from runtime.networks.strata import FEWER_COMPOSITIONS
from runtime.networks.views import view_of


def support(equations: Equations, network: Network) -> Any:
    """What the module's functions take as their network, if the module fits this one."""
    require_layers(equations.rules, network)
    choose(features_of(equations.rules, network), "method", equations.method)
    if equations.directed != network.directed:
        raise InputError(f"this module is for {'directed' if equations.directed else 'undirected'} links")
    if equations.on_graph:
        if not network.is_one_graph:
            raise InputError(f"the {equations.method} method needs one given graph, such as a network file")
        return network.graph and network.graph.skeleton
    if network.degree_kind not in equations.degrees or network.weight_kind not in equations.weights:
        raise InputError(
            f"this module is for degrees: {equations.degrees[-1]}, weights: {equations.weights[-1]}; "
            f"the network has degrees: {network.degree_kind}, weights: {network.weight_kind}"
        )
    follows_groups = equations.view in ("laws", "degrees", "neighbourhoods")
    if follows_groups and network.strata and bool(network.strata.groups) != bool(equations.groups):
        raise InputError(f"this module is for a network {'with' if equations.groups else 'without'} groups")
    return view_of(network, equations.view, equations.rules.link_rules)[0] if equations.view else network


def size_of(equations: Equations, seen: Any) -> int:
    try:
        return equations.size(seen)
    except OverflowError as error:
        raise InputError(f"the {equations.method} equations are too many: {error}") from None


def require_size(equations: Equations, size: int) -> int:
    limit = limits.CONFIGURATIONS if equations.is_chain else limits.EQUATIONS
    if size > limit:
        what = f"the number of {equations.method} equations"
        limits.require(size, limit, what, "choose a smaller method or a smaller network description")
    return size


def _require_partners(rules: Rules, table: Any, shares: Values) -> None:
    """Equations take it that a rewired link always finds a new partner of the type that it left."""
    assert (strata := table.strata)
    for (kind, name), rule in product(enumerate(strata.types), (each for each in rules.moves if each.joins)):
        ever = {state for state, share in shares.items() if share[strata.node_type == kind].any()}
        while new := {each.target for each in rules.transitions if each.source in ever} - ever:
            ever |= new
        if rule.neighbour in ever and not ever.intersection(rule.joins):
            raise InputError(
                f"'{rule}' seeks a new partner of the old one's type, but no node of the type {name!r} is ever in "
                f"{' or '.join(rules.names(rule.joins))}; add a state to `to`, or simulate"
            )


def situation(
    equations: Equations, network: Network, initial: Values, parameters: Values, apart: Collection[str] | None
) -> tuple[Any, dict[str, Array]]:
    """The network as the module sees it, and the initial shares in it."""
    seen, start = support(equations, network), start_of(equations.rules, network, initial, parameters)
    seen, shares = (seen, start.per_node(network, apart)) if equations.on_graph else start.per_class(network, apart)
    if equations.view:
        seen, carried = view_of(seen, equations.view, equations.rules.link_rules)
        shares = {state: carried(share) for state, share in shares.items()}
        _require_partners(equations.rules, seen, shares)
    if not equations.branching_matrix:  # its figures need no equations, so they have no such limit
        require_size(equations, size_of(equations, seen))
    require_neighbourhoods(equations, seen)
    if equations.groups:
        kinds = (comb(n + len(equations.rules.states) - 1, n) for n in seen.strata.group_members.ravel().tolist())
        count = np.array(list(kinds), float).reshape(-1, seen.strata.type_count).prod(axis=1).sum()
        limits.require(count, limits.COMPOSITIONS, "the compositions of the groups", FEWER_COMPOSITIONS)
    return seen, shares


@lru_cache(maxsize=2)
def plain_situation(
    equations: Equations, network: Network, initial: tuple[tuple[str, float], ...]
) -> tuple[Any, dict[str, Array]]:
    """Many solves in a row mostly differ in their parameters alone."""
    return situation(equations, network, dict(initial), {}, None)
