"""Whether one strain can invade the state in which the others have settled."""

from dataclasses import dataclass, replace
from types import ModuleType
from typing import Any

import numpy as np

from runtime.arguments import by_types, checked_parameters
from runtime.combinations import choose
from runtime.curves.problem import Problem
from runtime.ends.course import Course
from runtime.ends.final import autonomous
from runtime.ends.steady import burn_out, rounded_shares, settle
from runtime.errors import InputError, SolverError, Undefined
from runtime.features import features_of
from runtime.interface import Array, Values
from runtime.networks.network import as_network
from runtime.thresholds.acting import can_act, occurring, table
from runtime.thresholds.critical import VanishingSearch
from runtime.thresholds.population import possible_states, present, seeded, variables_of, with_table
from runtime.thresholds.vanishing import Vanishing


@dataclass(frozen=True)
class Invasion:
    invader: list[str]  # the infected states of the strain
    resident: dict[str, float]  # the shares that it meets
    growth_rate: float
    critical: dict[str, float | None]  # the values at which it just invades, of the parameters that only it has
    undefined: dict[str, str]  # why a critical value is missing


def invasion(module: ModuleType, network: Any, parameters: Values, initial: Values, invader: str) -> Invasion:
    """The strain is the invader with every infected state that can give rise to it."""
    problem = autonomous(module, network, parameters, initial)
    rules = problem.rules
    if invader not in rules.names(rules.infected):
        raise InputError(f"the invader is one of {', '.join(rules.names(rules.infected))}, not {invader!r:.60}")
    choose(features_of(rules, as_network(network)), "figure", "invasion")
    if problem.equations.is_chain or problem.equations.smallest_seed:
        raise Undefined(f"the {problem.equations.method} method cannot follow a rare strain; use the pairwise method")
    healthy, first = set(rules.states) - set(rules.infected), rules.reported[invader][0]
    residents = [state for state in rules.infected if first not in occurring(problem, {state, *healthy})]
    strain = [state for state in rules.infected if state not in residents]
    if not residents or first in occurring(problem, {*residents, *healthy}):
        raise Undefined(f"there is no other strain to invade: the other infected states give rise to {invader}")
    problem, y = _resident_state(problem, residents, strain)

    def at(**changes: float) -> Vanishing:
        return Vanishing(replace(problem, parameters=checked_parameters(rules, {**parameters, **changes})), strain, y)

    critical, undefined = dict[str, float | None](), {}
    for name in _own_parameters(problem):
        try:
            search = VanishingSearch(name, "the threshold of invasion", 0.0, lambda value, n=name: at(**{n: value}))  # type: ignore[misc]
            critical[name] = search.nearest(float(problem.parameters[name]))
        except (Undefined, SolverError) as error:
            critical[name], undefined[name] = None, str(error)
    return Invasion(rules.names(strain), rounded_shares(problem, y), at().growth(), critical, undefined)


def _resident_state(problem: Problem, residents: list[str], strain: list[str]) -> tuple[Problem, Array]:
    states = problem.rules.states
    shares = table(problem) * ~np.isin(states, strain)
    shares[~shares.any(axis=1), states.index(problem.rules.susceptible)] = 1
    problem = with_table(problem, shares / shares.sum(axis=1, keepdims=True))
    if not present(problem)[np.isin(states, residents)].any():
        problem = seeded(problem, 1e-3, residents)
    # Rounding must not let the invader in early, so only the counts of the states that can arise move.
    confined = replace(problem, moving=variables_of(problem, possible_states(problem)))
    y, stable = settle(confined) if problem.rules.recurrent else (burn_out(Course(confined)), True)
    if not stable:
        raise Undefined("the resident strain cycles, and never settles to a state that could be invaded")
    return problem, y


def _own_parameters(problem: Problem) -> list[str]:
    """Those that change no rate that acts while the invader is absent."""
    rules, possible = problem.rules, possible_states(problem)
    acting = [can_act(each, possible) for each in rules.moves] + [True] * len(rules.factors)
    readings = {each.name: 0.3 for each in rules.readings}  # any value shows which parameters a rate has

    def rates(**changes: Any) -> Array:
        with np.errstate(all="ignore"):
            values = rules.rates(0.0, by_types(rules, {**problem.parameters, **readings, **changes}))
        return np.array(np.broadcast_arrays(*values), dtype=float)[acting]

    return [name for name in problem.parameters if np.array_equal(rates(**{name: np.nan}), rates())]
