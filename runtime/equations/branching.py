"""An outbreak as a branching process, in numbers: the course of a case, and the links along which it acts."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from runtime.arguments import rates_by_type
from runtime.equations.stays import Stay
from runtime.errors import Undefined
from runtime.interface import Array, Rules, Values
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

    @classmethod
    def of(cls, rules: Rules, table: ClassTable, parameters: Values, shares: Array) -> "Branching":
        require_branching(rules, table)
        table, shares = as_layers(table, shares)
        assert (strata := table.strata)
        types, count, number = strata.type_count, len(rules.states), rules.states.index
        rates = rates_by_type(rules, parameters, 0.0, table.types)[..., 0] * np.ones((types, types))
        moves, contacts = np.zeros((types, count, count)), np.zeros((count, types, count, types, count))
        for each, rate in zip(rules.transitions, rates, strict=False):
            if each.neighbour:
                contacts[number(each.neighbour), :, number(each.source), :, number(each.target)] += rate.T
            else:
                moves[:, number(each.source), number(each.target)] += rate[:, 0]
        named = {
            each.layer: rate[0, 0] for each, rate in zip(rules.factors, rates[len(rules.transitions) :], strict=True)
        }
        factors = np.array([named.get(name, 1.0) for name in strata.layers])
        return cls(rules, table, shares, moves, contacts, factors, [[Stay()] * count for _ in range(types)])

    @property
    def strata(self) -> Strata:
        assert self.table.strata
        return self.table.strata

    @cached_property
    def cells(self) -> tuple[Array, Array, Array, Array, Array]:
        """For each kind of link: the classes at its two ends, its layer, its weight, and its chance for the first."""
        table, (own, other, kind) = self.table, np.nonzero(self.table.links)
        layer = self.strata.link_layer[kind]
        ends = table.share[own] * self.strata.mean_degree[own, layer]
        return (
            own,
            other,
            layer,
            table.weight[own, other, kind] * self.factors[layer],
            table.links[own, other, kind] / ends,
        )

    def escapes(self, lost: Array) -> tuple[Array, Array]:
        """The chance that none of a node's links is lost, and the same without the link by which it was reached.

        `lost` has the chance for one link, by class, layer and any further axes.
        """
        strata, extra = self.strata, (None,) * (lost.ndim - 2)
        degrees, chances = strata.degrees[..., *extra], strata.chances[..., *extra]
        theta = np.maximum(1 - lost, 1e-100)
        powers = chances * np.exp(degrees * np.log(theta)[:, :, None])
        psi, slope = powers.sum(axis=2), (degrees * powers).sum(axis=2) / theta
        mean = np.maximum(strata.mean_degree, 1e-300)[..., *extra]
        others = [np.delete(psi, layer, axis=1).prod(axis=1) for layer in range(psi.shape[1])]
        return psi.prod(axis=1), np.stack(others, axis=1) * np.where(mean > 1e-300, slope / mean, 1)


def require_branching(rules: Rules, table: ClassTable) -> None:
    infected, can_be = set(rules.infected), set(rules.infectable)
    if rules.link_rules or rules.depends_on_time:
        raise Undefined("the links or the rates change in time, so cases do not all run one course")
    if rules.reinfects or not infected:
        raise Undefined("nodes can be reinfected along the same link" if infected else "no state is infected")
    if table.given_clustering or (table.strata and table.strata.groups):
        raise Undefined("cases in a triangle or a group compete for the same nodes, so they do not branch")
    for each in rules.transitions:
        if each.neighbour and not (each.source in can_be and {each.neighbour, each.target} <= infected):
            raise Undefined(f"in '{each}' a contact does something other than infect")
        if not each.neighbour and each.source not in infected and {each.source, each.target} & (can_be | infected):
            raise Undefined(f"'{each}' changes who can be infected, so it matters when a case occurs")
