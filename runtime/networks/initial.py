"""The initial condition, as the equations and as a simulation need it.

For each state the user gives a share of the nodes, a formula for it, either of these for each type, a share for each
degree (a mapping or a function of the degree), or the names of nodes. The first state that is not given takes the rest.
"""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from runtime.arguments import checked_value
from runtime.errors import InputError
from runtime.interface import Array, Move, Rules, Values
from runtime.networks.binning import split_classes
from runtime.networks.network import Network


@dataclass(frozen=True)
class Formula:
    """A share that depends on parameters."""

    text: str
    names: tuple[str, ...]
    function: Callable[[Values], Any]

    def __repr__(self) -> str:
        return repr(self.text)

    def at(self, parameters: Values) -> float:
        values = {name: checked_value(parameters, name, batch=True) for name in self.names}
        for name in (name for name, value in values.items() if value.size > 1):
            raise InputError(f"an initial share depends on '{name}', so it cannot be a list of values; use a sweep")
        return float(np.ravel(self.function(values))[0])


def parameters_of(initial: Values) -> list[str]:
    """Those on which the initial shares depend."""
    parts = (part for value in initial.values() for part in (value.values() if isinstance(value, Mapping) else [value]))
    return list(dict.fromkeys(name for part in parts if isinstance(part, Formula) for name in part.names))


def parameters_of_links(rules: Rules) -> list[str]:
    """Those on which the number of partnerships at t = 0 depends."""
    if not rules.partnerships:
        return []
    places = (at for each in rules.partnerships if each.forms is not None for at in (each.ends, each.forms))
    words = {word for at in places for word in re.findall(r"[^\s()*/+,%<>=!&|~-]+", rules.moves[at].rate)}
    return [name for name in rules.parameters if name in words]


@dataclass(frozen=True)
class Start:
    states: tuple[str, ...]
    rest: int  # the state of every node that is not placed
    shares: Array  # (class, state), placed at random; zero for the rest
    named: dict[int, int]  # node -> state
    nodes: int  # of the graph that has the names

    @property
    def by_class(self) -> bool:
        return bool(np.ptp(self.shares, axis=0).any())

    def _unnamed(self, network: Network) -> Array:
        """The chances by class and state for a node that is not named. A share is one of all nodes."""
        shares = self.shares.copy()
        if self.named and self.by_class:
            assert network.node_class is not None
            sizes = np.bincount(network.node_class)
            taken = np.bincount(network.node_class[list(self.named)], minlength=len(sizes))
            shares *= (sizes / np.maximum(sizes - taken, 1))[:, None]
            shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1)
        elif self.named:
            shares *= self.nodes / max(self.nodes - len(self.named), 1)
        left = 1 - shares.sum(axis=1)
        shares[:, self.rest] += np.where(left > 1e-15, left, 0)
        return shares

    def _named(self, apart: Collection[str] | None) -> dict[int, int]:
        return {node: state for node, state in self.named.items() if apart is None or self.states[state] in apart}

    def per_class(self, network: Network, apart: Collection[str] | None = None) -> tuple[Network, dict[str, Array]]:
        """The class table and the shares in its classes.

        Nodes that are named for a state (of those `apart`) get classes of their own, so that the table holds
        their actual pairs. Other named nodes count as if they were not.
        """
        shares = self._unnamed(network)
        if named := self._named(apart):
            network, parent, state = _with_named_classes(network, tuple(named.items()))
            shares = np.where(state[:, None] < 0, shares[parent], np.eye(len(self.states))[state])
        return network, dict(zip(self.states, shares.T, strict=True))

    def per_node(self, network: Network, apart: Collection[str] | None = None) -> dict[str, Array]:
        shares, named = self._unnamed(network)[network.node_class], self._named(apart)
        shares[list(named)] = np.eye(len(self.states))[list(named.values())]
        return dict(zip(self.states, shares.T, strict=True))

    def notes(self, nodes: int, class_share: Array) -> tuple[str, ...]:
        shares, alike = np.unique(self.shares, axis=0, return_inverse=True)
        most = (shares * np.bincount(alike.ravel(), class_share)[:, None]).max(axis=0)
        lost = [state for state, share in zip(self.states, most, strict=True) if 0 < share * nodes <= 0.5]
        return tuple(f"the initial share of {state} rounds to none of the {nodes} simulated nodes" for state in lost)

    def seeding(self, node_class: Array) -> tuple[Array, Array, Array, Array]:
        """The arguments of `seed_states`: round(share x N) nodes, chosen uniformly from those not named."""
        base = np.full(len(node_class), self.rest, np.int8)
        free = np.ones(len(node_class), bool)
        for node, state in self.named.items():
            base[node :: self.nodes], free[node :: self.nodes] = state, False
        shares, alike = np.unique(self.shares, axis=0, return_inverse=True)  # small classes would round to nothing
        group = alike.ravel().astype(np.int16)[node_class]
        pool = np.flatnonzero(free).astype(np.int32)
        pool = pool[np.argsort(group[pool], kind="stable")]
        room = np.bincount(group[pool], minlength=len(shares))
        wanted = np.rint(shares * np.bincount(group, minlength=len(shares))[:, None]).astype(np.int64)
        counts = np.diff(np.minimum(wanted.cumsum(axis=1), room[:, None]), prepend=0)
        return base, pool, np.concatenate([[0], room.cumsum()]), counts


@lru_cache(maxsize=4)
def _with_named_classes(network: Network, named: tuple[tuple[int, int], ...]) -> tuple[Network, Array, Array]:
    """The split table, each class's parent, and the state that its nodes are named for, or -1."""
    assert network.graph
    labels = np.zeros(network.graph.nodes, np.int64)
    labels[[node for node, _ in named]] = [state + 1 for _, state in named]
    split, parent = split_classes(network, labels)
    state = np.empty(len(parent), np.int64)
    state[split.node_class] = labels - 1
    return split, parent, state


def _placed(network: Network, state: str, value: Any, parameters: Values) -> list[int] | Array:
    """The nodes that are named, or else the share in each class."""
    if isinstance(value, list | tuple | set):
        return _nodes_named(network, value)
    if isinstance(value, Mapping) and (network.types or any(isinstance(key, str) for key in value)):
        return _by_type(network, state, value, parameters)
    if network.strata and (isinstance(value, Mapping) or callable(value)):
        raise InputError(f"with types or layers, the share of {state} cannot depend on the degree")
    return _shares(network, state, value.at(parameters) if isinstance(value, Formula) else value)


def _by_type(network: Network, state: str, shares: Values, parameters: Values) -> Array:
    """A type that is left out has none."""
    for kind in (kind for kind in shares if kind not in network.types):
        raise InputError(f"{state}: unknown type {kind!r:.40}; the types are {', '.join(network.types) or 'none'}")
    assert network.strata
    values = (shares.get(kind, 0.0) for kind in network.types)
    by_type = [_shares(network, state, each.at(parameters) if isinstance(each, Formula) else each) for each in values]
    if any(map(np.ndim, by_type)):
        raise InputError(f"{state} needs one share for each type")
    return np.array(by_type)[network.strata.node_type]


def given_shares(network: Network, initial: Values, parameters: Values) -> dict[str, float]:
    """The share of all nodes in each state that is given."""
    nodes = network.graph.nodes if network.graph else network.nodes
    placed = {state: _placed(network, state, value, parameters) for state, value in initial.items()}
    return {
        state: len(set(each)) / nodes if isinstance(each, list) else float(np.sum(each * network.share))
        for state, each in placed.items()
    }


def require_layers(rules: Rules, network: Network) -> None:
    """That the network has the layers that the process names."""
    for factor in (factor for factor in rules.factors if factor.layer not in network.layers):
        raise InputError(f"the module has a factor for the layer {factor.layer!r}, which this network lacks")
    for rule in rules.link_rules:
        _require_changeable(rule, network)


def _require_changeable(rule: Move, network: Network) -> None:
    for name in (name for name in rule.layers if name not in network.layers):
        known = f"its layers are {', '.join(network.layers)}" if network.layers else "it has no layers"
        raise InputError(f"'{rule}' names the layer {name!r}, which this network lacks; {known}")
    if not (strata := network.strata):
        return
    changing = strata.changed_by([rule])
    for name in (strata.layers[each.layer] for each in strata.groups):
        if name in rule.layers or not changing.any():
            raise InputError(f"'{rule}' changes links, and the layer {name!r} consists of groups, which stay whole")
    for layer in np.flatnonzero(changing) if rule.links > 0 else ():
        own = strata.link_layer == layer
        if not network.links[..., own].any() and np.ptp(network.weight[..., own]):
            raise InputError(
                f"'{rule}' draws weights from the links of the layer {strata.layers[layer]!r}; it has none"
            )


def start_of(rules: Rules, network: Network, initial: Values, parameters: Values) -> Start:
    shares = np.zeros((len(network.share), len(rules.states)))
    named: dict[int, int] = {}
    for state, value in initial.items():
        if state not in rules.reported:
            raise InputError(f"unknown state {state!r:.60}; the states are {', '.join(rules.reported)}")
        column, placed = rules.states.index(rules.reported[state][0]), _placed(network, state, value, parameters)
        if not isinstance(placed, list):
            shares[:, column] = placed
            continue
        for node in placed:
            if named.setdefault(node, column) != column:
                raise InputError(f"a node is named both for {state} and for {rules.name_of[rules.states[named[node]]]}")
    nodes = network.graph.nodes if network.graph else network.nodes
    filled = shares.sum(axis=1) + len(named) / nodes
    open_states = [state for state in (rules.states[0], rules.susceptible) if rules.name_of[state] not in initial]
    if filled.max() > 1 + 1e-9 or (not open_states and filled.min() < 1 - 1e-9):
        worst = filled.max() if filled.max() > 1 + 1e-9 else filled.min()
        raise InputError(
            f"the initial shares sum to {worst:.8g}; they may sum to at most 1, "
            f"and to less only if {rules.name_of[rules.susceptible]} is left out to take the rest"
        )
    rest = rules.states.index([*open_states, rules.susceptible][0])
    shares[:, rest] = 0
    return Start(rules.states, rest, shares, named, nodes)


def _nodes_named(network: Network, names: Any) -> list[int]:
    if not network.graph:
        raise InputError("nodes have names only on a given graph, such as a network file; give a share")
    index = {name: node for node, name in enumerate(network.graph.names or map(str, range(network.graph.nodes)))}
    for name in names:
        if str(name) not in index:
            raise InputError(f"the network has no node named {name!r:.60}")
    return [index[str(name)] for name in names]


def _shares(network: Network, state: str, value: Any) -> Array:
    if isinstance(value, Mapping):
        for degree in set(value) - set(network.degree.tolist()):
            raise InputError(f"the network has no class of degree {degree!r:.30}")
        value = [value.get(degree, 0.0) for degree in network.degree.tolist()]
    elif callable(value):
        value = [value(degree) for degree in network.degree.tolist()]
    shares = np.asarray(value)
    if shares.dtype.kind not in "fiu" or shares.shape not in ((), network.degree.shape):
        raise InputError(f"{state} needs a share between 0 and 1, or a list of node names, not {value!r:.60}")
    if not ((shares >= 0) & (shares <= 1)).all():
        raise InputError(f"the share of {state} must be between 0 and 1, not {value!r:.60}")
    return shares
