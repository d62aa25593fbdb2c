"""An outbreak as a branching process, in numbers: the course of a case, and the links along which it acts."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from types import ModuleType
from typing import Any

import numpy as np

from runtime.arguments import checked_parameters, shapes_by_type
from runtime.branching.immunity import returned_to, set_apart
from runtime.branching.readings import Crowd
from runtime.branching.stays import Stay
from runtime.combinations import choose
from runtime.errors import Undefined
from runtime.features import features_of
from runtime.interface import Array, Move, Rules, Values, rules_of
from runtime.networks.initial import start_of
from runtime.networks.network import as_network
from runtime.networks.strata import Strata
from runtime.networks.table import ClassTable
from runtime.networks.views import as_layers


@dataclass(frozen=True)
class Branching:
    rules: Rules
    table: ClassTable
    shares: Array  # (class, state)
    moves: Array  # (type, state, next state)
    contacts: Array  # (state of the one who acts, its type, state acted on, that node's type, next state)
    factors: Array  # of each layer
    stays: list[list[Stay]]  # by type and state
    casual: Array  # as `contacts`, for infections of anybody at all: the rate per share of all nodes that act

    @classmethod
    def among(
        cls, states: Collection[str], module: ModuleType, network: Any, parameters: Values, initial: Values
    ) -> "Branching":
        """With all nodes in these states, each in its own population."""
        rules, network = rules_of(module), as_network(network)
        require_branching(rules, network)
        table, by_state = start_of(rules, network, initial, parameters).per_class(network, set_apart(states, rules))
        node_type = table.strata.node_type if table.strata else np.zeros(len(table.share), int)
        shares = returned_to(states, rules, np.transpose([*by_state.values()]), table.share, node_type)
        return cls.of(rules, table, parameters, shares)

    @classmethod
    def of(cls, rules: Rules, table: ClassTable, parameters: Values, shares: Array) -> "Branching":
        """With the rates at t = 0."""
        parameters = checked_parameters(rules, parameters, types=table.types)
        table, shares = as_layers(table, shares)
        assert (strata := table.strata)
        types, count, number = strata.type_count, len(rules.states), rules.states.index
        crowd = Crowd(rules, parameters, table.types, table.share, strata.node_type)
        healthy = shares[:, :count] * ~np.isin(rules.states, rules.infected)
        rates = crowd.rates(healthy + 1e-60 * np.isin(rules.states, rules.infected)) * np.ones((types, types))
        if rules.readings:
            rates *= rates > 1e-25  # what needs many cases does not happen among the first few
        moves, contacts = np.zeros((types, count, count)), np.zeros((count, types, count, types, count))
        casual = np.zeros_like(contacts)
        for at, (each, rate) in enumerate(zip(rules.transitions, rates, strict=False)):
            if _awaits_cases(rules, each):
                if each.target in rules.infected:
                    casual[:, :, number(each.source), :, number(each.target)] += crowd.per_case(healthy, at)
            elif each.neighbour:
                contacts[number(each.neighbour), :, number(each.source), :, number(each.target)] += rate.T
            else:
                moves[:, number(each.source), number(each.target)] += rate[:, 0]
        named = {
            each.layer: rate[0, 0] for each, rate in zip(rules.factors, rates[len(rules.transitions) :], strict=True)
        }
        factors = np.array([named.get(name, 1.0) for name in strata.layers])
        stays = [[Stay()] * count for _ in range(types)]
        for state, shapes in shapes_by_type(rules, parameters, table.types).items():
            for row, shape in zip(stays, shapes[:, 0] * np.ones(types), strict=True):
                row[number(state)] = Stay(rules.durations[state], float(shape))
        return cls(rules, table, shares, moves, contacts, factors, stays, casual)

    @property
    def routes(self) -> Array:
        """`contacts` and then `casual`, along the axis of the states acted on."""
        return np.concatenate([self.contacts, self.casual], axis=2)

    def outwards(self) -> "Branching":
        """With the first class of each kind of link as the one that acts. That matters only if links are directed."""
        table = self.table
        links, weight = table.links.swapaxes(0, 1), table.weight.swapaxes(0, 1)
        strata = self.strata.with_mean_degrees(self.strata.directed, table.share, links)
        return replace(self, table=replace(table, links=links, weight=weight, strata=strata))

    @property
    def strata(self) -> Strata:
        assert self.table.strata
        return self.table.strata

    @cached_property
    def cells(self) -> tuple[Array, Array, Array, Array, Array]:
        """For each kind of link: the classes at its two ends, its layer, its weight, and its chance for the first."""
        table, strata = self.table, self.strata
        ends = table.share[:, None] * strata.mean_degree[:, strata.link_layer]  # none, if links are all but absent
        own, other, kind = np.nonzero(table.links * (ends > 0)[:, None])
        layer = strata.link_layer[kind]
        weight = table.weight[own, other, kind] * self.factors[layer]
        return own, other, layer, weight, table.links[own, other, kind] / ends[own, kind]

    def escapes(self, lost: Array) -> tuple[Array, Array]:
        """The chance that none of a node's links is lost, and the same without the link by which it was reached.

        `lost` has the chance for one link, by class, layer and any further axes.
        """
        strata, extra = self.strata, (None,) * (lost.ndim - 2)
        log_theta = np.log(np.maximum(1 - lost, 1e-100))[:, :, None]
        psi, onward = (
            (chances[..., *extra] * np.exp(degrees[..., *extra] * log_theta)).sum(axis=2)
            for degrees, chances in ((strata.degrees, strata.chances), strata.onward)
        )
        others = [np.delete(psi, layer, axis=1).prod(axis=1) for layer in range(psi.shape[1])]
        return psi.prod(axis=1), np.stack(others, axis=1) * onward


def _awaits_cases(rules: Rules, move: Move) -> bool:
    """Whether it moves healthy nodes by the share of cases. Unless it infects them, the first cases do not feel it."""
    return bool(move.awaits) and move.source not in rules.infected and set(move.awaits) <= set(rules.infected)


def require_branching(rules: Rules, table: ClassTable) -> None:
    if rules.depends_on_time:
        raise Undefined("the links or the rates change in time, so cases do not all run one course")
    require_independent_links(rules, table)
    kept = {*rules.infected, *rules.infectable}
    for each in rules.transitions:
        is_spontaneous = not each.neighbour and not _awaits_cases(rules, each)
        if is_spontaneous and each.source not in rules.infected and {each.source, each.target} & kept:
            raise Undefined(f"'{each}' changes who can be infected, so it matters when a case occurs")


def require_independent_links(rules: Rules, table: ClassTable) -> None:
    infected = set(rules.infected)
    choose(features_of(rules, table), "figure", "outbreak chance")
    if rules.link_rules:
        raise Undefined("the links or the rates change in time, so cases do not all run one course")
    if (rules.reinfects and any(each.neighbour for each in rules.transitions)) or not infected:
        raise Undefined("nodes can be reinfected along the same link" if infected else "no state is infected")
    if table.given_clustering or (table.strata and table.strata.groups):
        raise Undefined("cases in a triangle or a group compete for the same nodes, so they do not branch")
    for each in rules.transitions:
        if each.neighbour and not (each.source in rules.infectable and {each.neighbour, each.target} <= infected):
            raise Undefined(f"in '{each}' a contact does something other than infect")
