"""The links of a population without infection, where partnerships form and end and newcomers arrive.

With f_a the free share of the ends of class a and f that of all, links a-b form at forms E_ab f_a f_b / f. They last
until they end or either node leaves. A newcomer's ends are free, so the states of partners are not independent.
"""

from functools import cached_property

import numpy as np

from runtime.arguments import rates_by_type
from runtime.curves.problem import Problem
from runtime.errors import Undefined
from runtime.interface import Array
from runtime.thresholds.acting import rates_among, table


class Balance:
    """Each cell is a kind of link: from the class `own` to the class `other`, in a `layer`."""

    def __init__(self, problem: Problem) -> None:
        self.rules, self.network, self.shares = problem.rules, problem.network, table(problem)
        self.problem, network, rules = problem, problem.network, problem.rules
        self.strata = strata = network.strata
        self.own, self.other, self.kind = np.nonzero(network.links)
        self.capacity = network.links[self.own, self.other, self.kind]
        self.layer = strata.link_layer[self.kind] if strata else 0 * self.kind
        self.node_type = strata.node_type if strata else np.zeros(len(self.shares), int)
        self.names = np.array(strata.layers if strata else [""])
        self.all_ends = self.by_class(self.capacity)

        rates = rates_among(problem, self.shares)
        rates = np.broadcast_to(rates, (len(rates), self.node_type.max() + 1))
        self.moves, self.departures = np.zeros((2, rates.shape[1], *(len(rules.states),) * 2))  # (type, from, to)
        for each, rate in zip(rules.moves, rates, strict=True):
            if each.needs in ("node", "departure"):
                into = self.moves if each.needs == "node" else self.departures
                into[:, rules.states.index(each.source), rules.states.index(each.target)] += rate
        self.leaving = self.departures.sum(axis=2)
        self.staying = self.moves - np.eye(len(rules.states)) * (self.moves.sum(axis=2) + self.leaving)[..., None]

        self.ends, self.forms = np.zeros((2, len(self.names)))
        self.changes, self.exchanged = np.zeros((2, len(self.names)), bool)
        for name, ends, forms in rules.partnerships:
            own = self.names == name
            self.changes[own], self.exchanged[own] = True, forms is None
            self.ends[own], self.forms[own] = rates[ends, 0], 0 if forms is None else rates[forms, 0]
        self.waits = self.changes & ~self.exchanged  # the layers with free ends
        self.ends = np.maximum(self.ends, 1e-15 * self.forms + 1e-100 * self.waits)  # so that a balance exists
        self._require_plain_exchange()

    def _require_plain_exchange(self) -> None:
        if self.exchanged.any() and self.rules.departures:
            kinds, shares = self.node_type, self.shares
            arriving = np.einsum("as,ast->at", shares, self.departures[kinds])
            alike = shares * arriving.sum(axis=1, keepdims=True)
            if not all(np.allclose(each, alike, 1e-9, 1e-14) for each in (arriving, shares * self.leaving[kinds])):
                raise Undefined("with exchange it needs all uninfected states to arrive and leave alike; give `forms`")

    def by_class(self, values: Array) -> Array:
        """Sums over the cells, by class and layer."""
        sums = np.zeros((len(self.shares), len(self.names), *values.shape[1:]))
        np.add.at(sums, (self.own, self.layer), values)
        return sums

    def per_end(self, values: Array) -> Array:
        """Of values by cell and state, for one end of the cell's own class."""
        return values / self.all_ends[self.own, self.layer, None]

    def _offers(self, free: Array) -> Array:
        """E_ab f_b / f by cell and the partner's state, times `forms`."""
        overall = np.einsum("al,als->l", self.all_ends, free) / np.maximum(self.all_ends.sum(axis=0), 1e-300)
        rate = self.capacity * (self.forms / np.maximum(overall, 1e-300))[self.layer]
        return rate[:, None] * free[self.other, self.layer]

    @cached_property
    def _lasting(self) -> Array:
        """The time that a new partnership spends in each pair of states, by layer and the two types."""
        one = np.eye(len(self.rules.states))
        both = np.array([[np.kron(a, one) + np.kron(one, b) for b in self.staying] for a in self.staying])
        ending = np.where(self.waits, self.ends, 1.0)[:, None, None, None, None] * np.kron(one, one)
        return np.linalg.inv(ending - both)

    def _links(self, free: Array) -> Array:
        """By cell and the two states."""
        links = self.capacity[:, None, None] * self.shares[self.own, :, None] * self.shares[self.other, None]
        formed = free[self.own, self.layer, :, None] * self._offers(free)[:, None]
        if self.rules.departures:
            lasting = self._lasting[self.layer, self.node_type[self.own], self.node_type[self.other]]
            kept = (formed.reshape(len(formed), 1, -1) @ lasting).reshape(formed.shape)
        else:
            kept = formed / np.where(self.waits, self.ends, 1.0)[self.layer, None, None]
        return np.where(self.waits[self.layer, None, None], kept, links)

    @cached_property
    def free(self) -> Array:
        """The share of the ends of a class in a layer that are free and belong to a node in each state."""
        whole = self.shares[:, None] * self.waits[:, None]
        free = whole
        for _ in range(20_000):
            linked = self.by_class(self.per_end(self._links(free).sum(axis=2)))
            before, free = free, whole * free / np.maximum(free + linked, 1e-300)
            if np.allclose(free, before, rtol=1e-13, atol=1e-30):
                return free
        raise Undefined("the balance of the partnerships was not found")

    @cached_property
    def links(self) -> Array:
        """Per node, by cell and the two states."""
        return self._links(self.free)

    @cached_property
    def finding(self) -> Array:
        """By cell and the partner's state: the rate at which a free end finds one, or in an exchange the chance."""
        at_once = self.capacity[:, None] * self.shares[self.other] * self.exchanged[self.layer, None]
        return self.per_end(self._offers(self.free) + at_once)

    @cached_property
    def contacts(self) -> Array:
        """The rate along a link, by cell, the state of its own node, that of the other, and the other's next."""
        rules, types = self.rules, len(self.moves)
        rates = rates_by_type(rules, self.problem.parameters, 0.0, self.problem.types)[..., 0]
        rates = np.broadcast_to(rates, (len(rates), types, types))
        rates = rates[:, self.node_type[self.other], self.node_type[self.own]]
        weight = self.network.weight[self.own, self.other, self.kind]
        for (layer, _), factor in zip(rules.factors, rates[len(rules.moves) :], strict=True):
            weight = weight * np.where(self.names[self.layer] == layer, factor, 1.0)
        found = np.zeros((len(weight), *(len(rules.states),) * 3))
        for each, rate in zip(rules.moves, rates, strict=False):
            if each.needs == "link":
                own, other, after = map(rules.states.index, (each.before[1], each.source, each.target))
                found[:, own, other, after] += rate * weight
        return found
