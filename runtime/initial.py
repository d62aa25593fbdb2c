"""The initial condition, as the equations and as a simulation need it.

For each state the user gives a share of the nodes, a share for each degree (a mapping or a function
of the degree), or the names of nodes. The first state that is not given takes the rest.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from runtime.errors import InputError
from runtime.graph import Array
from runtime.modules import Values, reported_name
from runtime.network import Network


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

    def _with_rest(self, shares: Array) -> dict[str, Array]:
        shares[:, self.rest] += np.maximum(1 - shares.sum(axis=1), 0)
        return dict(zip(self.states, shares.T, strict=True))

    def per_class(self) -> dict[str, Array]:
        """Named nodes count as a share of all nodes: the equations place states at random."""
        named = np.bincount(list(self.named.values()), minlength=len(self.states)) / self.nodes
        return self._with_rest(self.shares + named)

    def per_node(self, node_class: Array) -> dict[str, Array]:
        shares = self.shares[node_class] * self.nodes / max(self.nodes - len(self.named), 1)
        shares[list(self.named)] = np.eye(len(self.states))[list(self.named.values())]
        return self._with_rest(shares)

    def notes(self, nodes: int) -> tuple[str, ...]:
        lost = [
            state for state, share in zip(self.states, self.shares.max(axis=0), strict=True) if 0 < share * nodes <= 0.5
        ]
        return tuple(f"the initial share of {state} rounds to none of the {nodes} simulated nodes" for state in lost)

    def seeding(self, node_class: Array) -> tuple[Array, Array, Array, Array]:
        """The arguments of `seed_states`: round(share x N) nodes, chosen uniformly from those not named."""
        base = np.full(len(node_class), self.rest, np.int8)
        free = np.ones(len(node_class), bool)
        for node, state in self.named.items():
            base[node :: self.nodes], free[node :: self.nodes] = state, False
        group = node_class if self.by_class else np.zeros(len(node_class), np.int8)
        shares = self.shares if self.by_class else self.shares[:1]
        pool = np.flatnonzero(free).astype(np.int32)
        pool = pool[np.argsort(group[pool], kind="stable")]
        room = np.bincount(group[pool], minlength=len(shares))
        wanted = np.rint(shares * np.bincount(group, minlength=len(shares))[:, None]).astype(np.int64)
        counts = np.diff(np.minimum(wanted.cumsum(axis=1), room[:, None]), prepend=0)
        return base, pool, np.concatenate([[0], room.cumsum()]), counts


def start_of(module: ModuleType, network: Network, initial: Values) -> Start:
    shares = np.zeros((len(network.share), len(module.STATES)))
    named: dict[int, int] = {}
    for state, value in initial.items():
        if state not in module.REPORTED:
            raise InputError(f"unknown state {state!r:.60}; the states are {', '.join(module.REPORTED)}")
        column = module.STATES.index(module.REPORTED[state][0])
        if isinstance(value, list | tuple | set):
            for node in _nodes_named(network, value):
                if named.setdefault(node, column) != column:
                    raise InputError(f"a node is named both for {state} and for {module.STATES[named[node]]}")
        else:
            shares[:, column] = _shares(network, state, value)
    nodes = network.graph.nodes if network.graph else network.nodes
    placed = shares.sum(axis=1) + len(named) / nodes
    open_states = [s for s in (module.STATES[0], module.SUSCEPTIBLE) if reported_name(s) not in initial]
    if placed.max() > 1 + 1e-9 or (not open_states and placed.min() < 1 - 1e-9):
        worst = placed.max() if placed.max() > 1 + 1e-9 else placed.min()
        raise InputError(
            f"the initial shares sum to {worst:.8g}; they may sum to at most 1, "
            f"and to less only if {module.SUSCEPTIBLE} is left out to take the rest"
        )
    rest = module.STATES.index([*open_states, module.SUSCEPTIBLE][0])
    shares[:, rest] = 0
    return Start(module.STATES, rest, shares, named, nodes)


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


def initial_shares(module: ModuleType, network: Network, initial: Values) -> dict[str, Array]:
    """The `initial` argument of a generated module's functions."""
    start = start_of(module, network, initial)
    return start.per_node(network.node_class) if module.ON_GRAPH else start.per_class()  # type: ignore[arg-type]
