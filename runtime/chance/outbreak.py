"""The chance that one case starts a large outbreak.

A case's links share its course: given the infectivity B that it gathers over that, each transmits by itself, with
the chance 1 - exp(-w B). So the generating functions are averaged over B, which bond percolation does not do.

The unknowns are the chances that a case's chain of infections never ends, by its class, the layer by which it was
reached, and the state in which it begins. A chain lasts if one of the case's other links starts a chain that lasts.
A group is one more such link, whose chance is unknown for each type of case and each B.
By `share`, a case infects a Poisson number of nodes anywhere, each of which goes on as a first case does (Ball and
Neal 2008).
"""

from dataclasses import dataclass, replace
from math import prod
from types import ModuleType
from typing import Any

import numpy as np
from scipy import sparse

from runtime.branching.fixed_point import largest_fixed_point
from runtime.branching.immunity import returned_to
from runtime.branching.paths import reachable
from runtime.branching.process import Branching, require_branching
from runtime.chance.groups import Group, Member
from runtime.chance.infectivity import VALUES, infectivity, odds_of_entry
from runtime.chance.partners import RenewingCase
from runtime.combinations import choose
from runtime.curves.problem import Problem
from runtime.errors import Undefined
from runtime.features import features_of
from runtime.interface import Array, Values, rules_of
from runtime.networks.initial import start_of
from runtime.networks.network import as_network
from runtime.networks.views import groups_as_links
from runtime.thresholds import acting
from runtime.thresholds.population import at_the_start

_MOST_VALUES = 6 * 10**7
_SMALLEST = 1e-9  # below this, a chance cannot be told from that at the threshold
_WHO_INFECTS = "the state of the first case depends on who infects it; seed one in [initial]"


@dataclass(frozen=True)
class OutbreakChance:
    overall: float
    by_type: dict[str, float | None]  # given the type of the first case
    undefined: dict[str, str]  # why a type has none


def outbreak_chance(module: ModuleType, network: Any, parameters: Values, initial: Values) -> OutbreakChance:
    """For a case placed as `initial` places cases, or else on any node that can be infected."""
    if rules_of(module).partnerships:
        return _with_partnerships(module, network, parameters, initial)
    process, seeds = _at_the_start(module, network, parameters, initial)
    kinds = process.strata.node_type
    first = seeds if seeds.any() else _unseeded(process, seeds, np.ones(len(kinds), bool))
    first_by_type, undefined = {}, {}
    for kind, name in enumerate(process.strata.types):
        own = first * (kinds == kind)[:, None]
        try:
            first_by_type[name] = own if own.any() else _unseeded(process, seeds, kinds == kind)
        except Undefined as error:
            undefined[name] = str(error)
    chances = _from_a_first_case(process, np.flatnonzero(sum(first_by_type.values(), first).any(axis=0)))

    def mean(cases: Array) -> float:
        return float(np.clip(np.average(chances, weights=cases / cases.max()), 0, 1))

    by_type = {name: mean(first_by_type[name]) if name in first_by_type else None for name in process.strata.types}
    return OutbreakChance(mean(first), by_type, undefined)


def _with_partnerships(module: ModuleType, network: Any, parameters: Values, initial: Values) -> OutbreakChance:
    choose(features_of(rules := rules_of(module), as_network(network)), "figure", "outbreak chance")
    case = RenewingCase(at_the_start(module, network, parameters, initial))
    balance, chances = case.balance, case.first_cases()
    sizes, states = balance.network.share[:, None], np.arange(len(rules.states))
    seeds = (
        sizes * acting.table(Problem.of(module, network, parameters, initial)) * np.isin(rules.states, rules.infected)
    )
    exposed = sizes * balance.shares @ np.isin(rules.states, rules.infectable)
    anywhere = np.outer(exposed, seeds.sum(axis=0) if seeds.any() else states == case.entry)

    def mean(classes: Array) -> float | None:
        cases = seeds[classes] if seeds[classes].any() else anywhere[classes]
        found = float(np.average(chances[classes], weights=cases / cases.max())) if cases.any() else None
        return found and min(found, 1.0) * (found >= _SMALLEST)

    by_type = {name: mean(balance.node_type == kind) for kind, name in enumerate(balance.strata.types)}
    undefined = {name: "none of the nodes can be infected" for name, chance in by_type.items() if chance is None}
    return OutbreakChance(mean(balance.node_type >= 0) or 0.0, by_type, undefined)


def _at_the_start(module: ModuleType, network: Any, parameters: Values, initial: Values) -> tuple[Branching, Array]:
    """The process among the uninfected, and the initial cases by class and state, as shares of all nodes."""
    rules, network = rules_of(module), as_network(network)
    require_branching(rules, groups_as_links(network) if network.strata else network)  # groups branch as wholes
    table, by_state = start_of(rules, network, initial, parameters).per_class(network)
    shares = np.transpose([*by_state.values()])
    seeds = shares * np.isin(rules.states, rules.infected)
    node_type = table.strata.node_type if table.strata else np.zeros(len(table.share), int)
    uninfected = returned_to(set(rules.states) - set(rules.infected), rules, shares, table.share, node_type)
    process = Branching.of(rules, table, parameters, np.hstack([uninfected, seeds]))  # classes stay apart for either
    uninfected, seeds = np.hsplit(process.shares, 2)
    return replace(process, shares=uninfected).outwards(), process.table.share[:, None] * seeds


def _unseeded(process: Branching, seeds: Array, classes: Array) -> Array:
    """First cases by class and state, spread evenly over the nodes of these classes that can be infected.

    Each begins in a seeded state that its node can reach, or else as an infection of that node would.
    """
    first = np.zeros_like(seeds)
    for kind in np.unique(process.strata.node_type[classes]):
        own = classes & (process.strata.node_type == kind)
        infections = (process.contacts + process.casual)[:, :, :, kind]
        ahead = reachable(process.moves[kind] + infections.sum(axis=(0, 1)))
        for state in np.flatnonzero(process.shares[own].any(axis=0) & infections.any(axis=(0, 1, 3))):
            begins = seeds.sum(axis=0) * ahead[state]
            if not begins.any():
                begins = odds_of_entry(infections[:, :, state], _WHO_INFECTS)
            first[own] += np.outer((process.table.share * process.shares[:, state])[own], begins / begins.sum())
    if not first.any():
        raise Undefined("none of the nodes can be infected")
    return first


def _from_a_first_case(process: Branching, states: Array) -> Array:
    """The chance of an outbreak by the first case's class and state, for these states."""
    entries = np.flatnonzero(process.routes.any(axis=(0, 1, 2, 3)))
    chances, strata = np.zeros_like(process.shares), process.strata
    if not len(entries):
        return chances
    groups = [Group(process, each, entries) for each in strata.groups]
    cases = {state: _Case(process, state, entries, groups) for state in {*entries, *states}}
    new_cases = [cases[state] for state in entries]
    classes, layers = strata.mean_degree.shape
    shapes = [(classes, layers + int(process.casual.any()), len(entries))]  # a last layer is for casual infections
    shapes += [(len(groups), strata.type_count, case.law.shape[1]) for case in new_cases]
    ends = np.cumsum([prod(shape) for shape in shapes])

    def one_generation(unknowns: Array) -> tuple[Array, list[Array]]:
        """That the chain of a case made along a link lasts, and the law of the carriers in each layer of groups."""
        lasting, *by_groups = map(np.reshape, np.split(unknowns, ends[:-1]), shapes)
        both = [case.lasts(lasting, own) for case, own in zip(new_cases, by_groups, strict=True)]
        arrivals = (np.concatenate([lasts, first[:, None]], axis=1)[:, : shapes[0][1]] for first, lasts in both)
        later = list(zip(new_cases, arrivals, strict=True))
        carriers = [
            group.carriers([Member(case.law, lasts[:, group.layer], case.infects[group]) for case, lasts in later])
            for group in groups
        ]
        return np.stack([(lasts * case.law[:, None]).sum(axis=-1) for case, lasts in later], axis=-1), carriers

    def step(unknowns: Array) -> Array:
        lasting, carriers = one_generation(unknowns)
        return np.concatenate([lasting, *(case.by_groups(carriers) for case in new_cases)], axis=None)

    lasting, carriers = one_generation(largest_fixed_point(step, np.ones(ends[-1])))
    for state in states:
        case = cases[state]
        chances[:, state] = (case.lasts(lasting, case.by_groups(carriers))[0] * case.law).sum(axis=-1)
    return np.where(chances < _SMALLEST, 0.0, chances)


class _Case:
    """A node that enters one state."""

    def __init__(self, process: Branching, state: int, entries: Array, groups: list[Group]) -> None:
        self.process, kind = process, process.strata.node_type
        own, other, _, weight, chance = process.cells
        by_type = [infectivity(process, each, state) for each in range(process.strata.type_count)]
        laws, rates = np.array([each.law for each in by_type]), np.array([each.rates for each in by_type])
        used = np.abs(laws).max(axis=0) > 1e-15
        if len(own) * used.sum() * len(entries) > _MOST_VALUES:
            raise Undefined("the table of classes is too large for it; set bins and degree_bins")
        self.law = laws[:, used][kind]  # (class, B)
        self.values = VALUES[used]
        # The casual cases for each unit of B, by the type of this case, and their class and first state.
        casual = np.array([each.casual for each in by_type])[:, :, kind][..., entries]
        self.casual = np.einsum("ksce,cs,c->kce", casual, process.shares, process.table.share)
        self.infects = {group: group.infects(rates, VALUES[used]) for group in groups}
        # That a link is of one kind, and makes a case that begins in one state: (entry, kind of link, B).
        self.transmits = np.zeros((len(entries), len(own), used.sum()))
        for target in np.flatnonzero(process.shares.any(axis=0) & rates.any(axis=(0, 2, 3))):
            into = rates[kind[own], target, kind[other]][:, entries].T
            total = into.sum(axis=0)
            odds = into / np.where(total > 0, total, 1)
            infects = -np.expm1(-np.outer(weight * total, VALUES[used]))
            self.transmits += (odds * chance * process.shares[other, target])[..., None] * infects

    def by_groups(self, carriers: list[Array]) -> Array:
        """That it infects a carrier, by layer of groups, its type and B."""
        return np.array([np.einsum("yj,yjb->yb", *pair) for pair in zip(carriers, self.infects.values(), strict=True)])

    def lasts(self, lasting: Array, by_groups: Array) -> tuple[Array, Array]:
        """That its chain lasts for each B, given that chance for the cases that it makes and for its groups.

        As the first case, by class; and as a later one, by class and the layer by which it was reached.
        """
        (own, other, layer, _, _), (classes, layers) = self.process.cells, self.process.strata.mean_degree.shape
        places, size = (own * layers + layer, np.arange(len(own))), (classes * layers, len(own))
        by_one_link = np.zeros((classes * layers, self.law.shape[1]))
        for entry, transmits in enumerate(self.transmits):
            by_one_link += sparse.csr_array((lasting[other, layer, entry], places), shape=size) @ transmits
        by_the_group = np.zeros((classes, layers, self.law.shape[1]))
        for group, chance in zip(self.infects, by_groups, strict=True):
            by_the_group[:, group.layer] = chance[self.process.strata.node_type]
        casual = np.outer(np.tensordot(self.casual, lasting[:, -1])[self.process.strata.node_type], self.values)
        return _by_any_link(self.process, by_one_link.reshape(by_the_group.shape), by_the_group, casual)


def _by_any_link(process: Branching, by_one_link: Array, by_the_group: Array, casual: Array) -> tuple[Array, Array]:
    """One less `Branching.escapes`, for chances by (class, layer, B), without losing the digits of small ones.

    `casual` is the mean number of casual cases whose chains last, by class and B.
    """
    degrees, chances = process.strata.degrees, process.strata.chances

    def log_of_not(chance: Array) -> Array:
        return np.log1p(-np.minimum(chance, 1 - 1e-16))

    def log_of_none(links: Array, law: Array) -> Array:
        some = -np.expm1(links[..., None] * log_of_not(by_one_link)[:, :, None])
        return log_of_not(np.einsum("cld,cldb->clb", law, some))

    places, one_group = process.strata.places[..., None], log_of_not(by_the_group)
    in_layer = log_of_none(degrees, chances) + places * one_group
    in_all = in_layer.sum(axis=1, keepdims=True) - casual[:, None]
    further = log_of_none(*process.strata.onward) + np.maximum(places - 1, 0) * one_group
    return -np.expm1(in_all[:, 0]), -np.expm1(in_all - in_layer + further)
