"""The disease-free populations in which an outbreak may start. Each follows from the initial shares."""

from collections.abc import Collection
from dataclasses import replace
from types import ModuleType
from typing import Any

import numpy as np

from runtime.branching.immunity import returned_to, set_apart
from runtime.branching.paths import paths
from runtime.curves.problem import Problem
from runtime.curves.switching import settled
from runtime.errors import Undefined
from runtime.interface import Array, Values, equations_of
from runtime.networks.network import as_network
from runtime.thresholds.acting import (
    active,
    can_act,
    moved_to_rest,
    occurring,
    rates_among,
    require_bounded_rates,
    table,
)


def without_immunity(module: ModuleType, network: Any, parameters: Values, initial: Values) -> Problem:
    """All nodes in the states that can be infected, and then where they move by themselves. For R0."""
    rules = equations_of(module).rules
    problem = _among(rules.infectable, module, network, parameters, initial)
    start, ahead = present(problem), paths(rules, active(problem, contacts=False))
    _require_no_imports(problem)
    out_of_reach = ~ahead[:, np.isin(rules.states, rules.infectable)].any(axis=1)  # of every infection, for good
    if (leaving := start & (ahead & out_of_reach).any(axis=1)).any():
        names = " and ".join(rules.names(np.array(rules.states)[leaving]))
        raise Undefined(f"nodes leave {names} for good even without infection, so it is no steady state")
    return at_rest(problem)


def unprotected(module: ModuleType, network: Any, parameters: Values, initial: Values) -> Problem:
    """Each population wholly in its susceptible state. The module must have no spontaneous move out of that."""
    rules = equations_of(module).rules
    return at_rest(_among(rules.spared, module, network, parameters, initial))


def disease_free(module: ModuleType, network: Any, parameters: Values, initial: Values) -> dict[str, float]:
    """Each state's share in the population without immunity."""
    problem = without_immunity(module, network, parameters, initial)
    reported = problem.rules.reported.items()
    return {name: float(sum(problem.mean(problem.initial[stage]) for stage in stages)) for name, stages in reported}


def at_the_start(module: ModuleType, network: Any, parameters: Values, initial: Values) -> Problem:
    """The uninfected states, scaled to sum to 1. For R_effective."""
    rules = equations_of(module).rules
    problem = _among(set(rules.states) - set(rules.infected), module, network, parameters, initial)
    if rules.triggers:  # the initial cases may be enough to flip one
        whole = Problem.of(module, network, parameters, initial)
        problem = replace(problem, parameters=settled(whole, 0.0, whole.start).parameters)
    _require_no_imports(problem)
    return problem


def without_infection(module: ModuleType, network: Any, parameters: Values, initial: Values) -> Problem:
    """Where all nodes move by themselves. It has the conserved totals of the endemic state."""
    return at_rest(_among(equations_of(module).rules.states, module, network, parameters, initial))


def _among(states: Collection[str], module: ModuleType, network: Any, parameters: Values, initial: Values) -> Problem:
    """With all nodes in these states, each in its own population."""
    equations, network = equations_of(module), as_network(network)
    if equations.no_threshold:
        raise Undefined(equations.no_threshold)
    rules = equations.rules
    if not network.mean_degree and not any(each.needs == "node" and each.causes for each in rules.transitions):
        raise Undefined("the network has no links to spread along")
    problem = Problem.of(module, network, parameters, initial, apart=set_apart(states, rules))
    shares = table(problem)
    sizes = np.ones(len(shares)) if equations.on_graph else problem.network.share
    node_type = problem.network.strata.node_type if equations.view else np.zeros(len(shares), int)
    shares = returned_to(states, rules, shares, sizes, node_type)
    if (
        not (equations.on_graph or equations.view)
        and problem.network is not network
        and np.ptp(shares, axis=0).max() < 1e-14
    ):
        problem, shares = replace(problem, network=network), np.tile(shares[0], (len(network.share), 1))
    problem = _switched_by_a_first_case(with_table(problem, shares))
    require_bounded_rates(problem)
    return problem


def _switched_by_a_first_case(problem: Problem) -> Problem:
    if not problem.rules.triggers:
        return problem
    return settled(problem, 0.0, seeded(problem, 1e-30, problem.rules.infected).start)


def with_table(problem: Problem, shares: Array) -> Problem:
    return replace(problem, initial=dict(zip(problem.rules.states, shares.T, strict=True)))


def present(problem: Problem) -> Array:
    """For each state, whether it holds nodes at the start."""
    return np.asarray(table(problem).any(axis=0))


def possible_states(problem: Problem) -> set[str]:
    """Those that hold nodes at the start, or can arise later."""
    return occurring(problem, np.array(problem.rules.states)[present(problem)])


def variables_of(problem: Problem, states: Collection[str]) -> Array:
    """Which variables count nodes in these states and no others."""
    shares = np.isin(problem.rules.states, list(states)) / len(states) + 0 * table(problem)
    return with_table(problem, shares).start != 0


def _require_no_imports(problem: Problem) -> None:
    rules = problem.rules
    infected = paths(rules, active(problem, contacts=False))[:, np.isin(rules.states, rules.infected)].any(axis=1)
    for name in rules.names(np.array(rules.states)[present(problem) & infected]):
        raise Undefined(f"nodes in {name} become infected without a contact, so no state is disease-free")


def has_imports(problem: Problem) -> bool:
    """Whether nodes that are there at the start can become infected without a contact, at any time."""
    rules = problem.rules
    moves = [each for each in rules.transitions if not (each.neighbour or each.causes)]
    ahead = paths(rules, moves if rules.depends_on_time else active(problem, contacts=False))
    return bool(ahead[np.ix_(present(problem), np.isin(rules.states, rules.infected))].any())


def require_one_strain(problem: Problem) -> None:
    """Where nobody is infected at the start, it must not matter in which state the first cases are."""
    rules = problem.rules
    spreading = {state for each in active(problem) if each.target in rules.infected for state in each.causes}
    spreading |= {each.source for each in active(problem) if each.steps[1:] and each.after[1] in rules.infected}
    healthy = set(rules.states) - set(rules.infected)
    arising = {frozenset(occurring(problem, {state, *healthy}) & spreading - healthy) for state in rules.infected}
    if any(not (one <= other or other <= one) for one in arising for other in arising):
        raise Undefined("nobody is infected at the start, and the end depends on which infection comes first")


def at_rest(problem: Problem) -> Problem:
    """With each node where its spontaneous moves take it in the long run, if nothing else happens there."""
    rules, moves = problem.rules, active(problem, contacts=False)
    reached = set(np.array(rules.states)[present(problem) @ paths(rules, moves)]) - set(rules.infected)
    for each in active(problem):
        if each.needs == "neighbourhood" and can_act(each, reached):
            raise Undefined(f"'{each}' acts even without infection, so the start is no steady state")
    if any(problem.initial[each.source].any() for each in moves):
        problem = with_table(problem, moved_to_rest(problem))
        if _switched_by_a_first_case(problem) is not problem:
            raise Undefined("a switch flips even without infection, so the start is no steady state")
    holding = {state for state, share in problem.initial.items() if share.any()}
    for name in rules.names(holding.intersection(rules.infected)):
        raise Undefined(f"nodes never leave {name}, so no state is disease-free")
    steps = {step for each in active(problem, contacts=False) for step in each.steps}
    for each, rate in zip(rules.moves, rates_among(problem, table(problem)), strict=True):
        is_set_off = each.needs != "trace" or (each.before[1], each.after[1]) in steps
        if each.neighbour and rate.any() and is_set_off and {*each.before} <= holding:
            raise Undefined(f"'{each}' acts even without infection, so the start is no steady state")
    return problem


def seeded(problem: Problem, share: float, strains: Collection[str]) -> Problem:
    """With that share of the uninfected nodes spread over the infected states, of these, that each can reach."""
    rules, shares = problem.rules, table(problem)
    entries = [stages[0] for stages in rules.reported.values() if stages[0] in strains]
    moved = paths(rules, rules.transitions) * np.isin(rules.states, entries) * 1.0
    moved[np.isin(rules.states, rules.infected)] = 0
    moved *= share / np.maximum(moved.sum(axis=1, keepdims=True), 1)
    return with_table(problem, shares * (1 - moved.sum(axis=1)) + shares @ moved)
