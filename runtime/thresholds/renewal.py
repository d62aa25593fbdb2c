"""A small outbreak where a case's link ends find new partners: dx/dt = (F - V) x, with x counting those ends.

An end is free, or has a partner in some state. When it infects, it stays with its own case, in V, and may infect
again with the next partner; only the ends of the new case are in F. So F V^-1 counts true generations. A new case's
other ends are independent given its last state, as in the pairwise closure.
"""

import numpy as np
from scipy import sparse

from runtime.branching.paths import paths
from runtime.curves.problem import Problem
from runtime.interface import Array
from runtime.thresholds.acting import table
from runtime.thresholds.balance import Balance
from runtime.thresholds.linear import Linear


def obstacle(problem: Problem) -> str | None:
    """Why a case's ends cannot be followed one by one, if they cannot."""
    rules, equations, network = problem.rules, problem.equations, problem.network
    if network.strata and network.strata.groups:
        return "the members of a group compete for the same few cases"
    if equations.closure not in (None, "eames") and (equations.closure, network.degree_kind) != ("classic", "one"):
        return f"the {equations.closure} closure does not follow a node's own links"
    if not network.strata and network.weight_kind == "fixed":
        return "the weights of a node's links are tied to each other"
    if any(each.kind == "near" or each.state in rules.names(rules.infected) for each in rules.readings):
        return "a rate reads the epidemic itself"
    if rules.readings:
        return "a rate reads the shares of the states"
    arises = paths(rules, rules.transitions)[np.isin(rules.states, rules.infected)].any(axis=0)
    own_course = paths(rules, [each for each in rules.transitions if each.needs == "node"])
    left_by_cases = own_course[np.isin(rules.states, rules.infected)].any(axis=0)
    empty = np.array(rules.states)[arises & left_by_cases & ~table(problem).any(axis=0)]
    for each in rules.transitions:
        if each.needs == "trace" or each.changes_both:
            return f"'{each}' ties the courses of two nodes"
        if each.needs == "departure" and each.target in rules.infected:
            return f"'{each}' brings cases that no link has infected"
        if each.neighbour and (each.source in {*rules.infected, *empty} or each.neighbour not in rules.infected):
            return f"'{each}' depends on what the outbreak has already done around a case"
    return None


def _entries(size: tuple[int, int], *terms: tuple[Array, Array, Array]) -> sparse.csr_array:
    """From rows, columns and values that broadcast together."""
    found = sparse.csr_array(size)
    for term in terms:
        rows, columns, values = np.broadcast_arrays(*term)
        found += sparse.csr_array((values[values != 0], (rows[values != 0], columns[values != 0])), shape=size)
    return found


class Renewal(Linear):
    def __init__(self, problem: Problem) -> None:
        self.problem, self.balance = problem, Balance(problem)
        balance, states = self.balance, len(problem.rules.states)
        self.sick = np.flatnonzero(np.isin(problem.rules.states, problem.rules.infected))
        # The places in x, by cell, own state and the partner's; and by class, layer and own state.
        self.linked = np.arange(len(balance.own) * len(self.sick) * states).reshape(-1, len(self.sick), states)
        self.free = self.linked.size + np.arange(balance.all_ends.size * len(self.sick))
        self.free = self.free.reshape(*balance.all_ends.shape, -1)
        self.poisson = balance.strata.poisson if balance.strata else np.zeros(1, bool)
        # In a Poisson layer with exchange, links come and go independently: that to the infector has no successor.
        self.count = self.linked.size + self.free.size
        self.last = self.linked + self.count * (self.poisson & balance.exchanged)[balance.layer, None, None]
        self.all = max(self.count, int(self.last.max(initial=0)) + 1)

        at_once, (cases, ends) = self._new_link_ends(), self._other_ends()
        self._gains = lambda x: (at_once @ x.T + ends @ (cases @ x.T)).T
        losses = sparse.csc_array(-self._changes())
        self.kept = self._reached(self._reached(np.ones(self.all, bool), losses), losses)
        useful = (at_once.sum(axis=0) + cases.sum(axis=0)) > 0
        while (new := ~useful & (losses.T @ useful < 0)).any():
            useful |= new
        self.kept = self.kept & useful if (self.kept & useful).any() else self.kept & (losses.diagonal() > 0)
        self.losses = losses[self.kept][:, self.kept]
        self.size, self.scale = self.losses.shape[0], float(abs(losses).max()) or 1.0
        self._pencil = None

    def _changes(self) -> sparse.csr_array:
        """-V."""
        balance, sick, linked, free = self.balance, self.sick, self.linked, self.free
        kinds, layer, one = balance.node_type, balance.layer, np.eye(linked.shape[2])
        course = balance.staying[:, sick][:, :, sick]
        passes_on = ~balance.changes[layer, None, None] * balance.departures[kinds[balance.other]]
        partner = (balance.staying[kinds[balance.other]] + passes_on)[:, None] + balance.contacts[:, sick]
        partner -= one * (balance.contacts[:, sick].sum(axis=3) + balance.ends[layer, None, None])[..., None]
        parting = (balance.ends[layer, None] + balance.leaving[kinds[balance.other]]) * balance.changes[layer, None]
        own_free, size = free[balance.own, layer][..., None], (self.all, self.all)

        def while_linked(places: Array, used: Array) -> sparse.csr_array:
            used = used[:, None, None, None]
            own = places[:, None], places[:, :, None], used * course[kinds[balance.own], ..., None]
            return _entries(size, own, (places[:, :, None], places[..., None], used * partner))

        found = while_linked(linked, layer >= 0) + while_linked(self.last, self.last[:, 0, 0] >= self.count)
        waits, finding = balance.waits[layer, None, None], balance.finding[:, None]
        found += _entries(
            size,
            (free[:, :, None], free[..., None], course[kinds, None]),
            (own_free, linked, waits * parting[:, None]),
            (linked, own_free, waits * finding),
            (own_free, own_free, waits * -finding),
        )
        freed = _entries(size, (own_free, linked, ~waits * parting[:, None]))
        return found + _entries(size, (linked, own_free, ~waits * finding)) @ freed

    @property
    def _infections(self) -> Array:
        """The rates by cell, the case's state, the partner's, and the infected state that it enters."""
        return self.balance.contacts[:, self.sick][..., self.sick]

    def _sources(self) -> list[tuple[Array, Array]]:
        """The places of linked ends, each with their rates of infection."""
        apart = (self.last >= self.count)[..., None]
        return [(self.linked[..., None], self._infections), (self.last[..., None], apart * self._infections)]

    def _new_link_ends(self) -> sparse.csr_array:
        """The part of F for the end by which a new case was reached."""
        balance = self.balance
        cell = np.zeros(balance.network.links.shape, int)
        cell[balance.own, balance.other, balance.kind] = np.arange(len(balance.own))
        back = self.last[cell[balance.other, balance.own, balance.kind]][:, :, self.sick].transpose(0, 2, 1)
        return _entries((self.all, self.all), *((back[:, :, None], *each) for each in self._sources()))

    def _other_ends(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The rest of F in two factors: the new cases by class, layer, last state and next; and their other ends."""
        balance, layers = self.balance, np.eye(len(self.poisson))
        case = np.arange(balance.free.size * len(self.sick)).reshape(*balance.free.shape, -1)
        made = case[balance.other, balance.layer][:, None]
        cases = _entries((case.size, self.all), *((made, *each) for each in self._sources()))

        mean = balance.all_ends / np.maximum(balance.network.share, 1e-300)[:, None]
        excess = np.where(self.poisson, mean, balance.strata.excess_degree) if balance.strata else mean - 1
        others = mean[:, None] * (1 - layers) + excess[:, None] * layers  # (class, reached by, layer)
        each_node = others[..., None] / np.where(balance.shares > 0, balance.shares, np.inf)[:, None, None]
        with_partner = balance.links / balance.all_ends[balance.own, balance.layer, None, None]
        with_partner = each_node[balance.own, :, balance.layer][..., None, None] * with_partner[:, None, :, None]
        return cases, _entries(
            (self.all, case.size),
            (self.linked[:, None, None], case[balance.own][..., None], with_partner),
            (self.free[:, None, :, None], case[:, :, None], (each_node * balance.free[:, None])[..., None]),
        )
