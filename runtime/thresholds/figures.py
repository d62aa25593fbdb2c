"""R0, the growth rate and critical values, from a generated module."""

from collections.abc import Callable, Mapping
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np
from scipy.sparse.linalg import splu

from runtime.arguments import checked_value, flat, parameter_names, types_in
from runtime.branching import generations as memory
from runtime.branching import spectra
from runtime.branching.paths import paths
from runtime.branching.process import Branching
from runtime.combinations import choose
from runtime.curves.problem import Problem
from runtime.errors import InputError, Undefined
from runtime.features import features_of
from runtime.interface import Array, Values, rules_of
from runtime.networks.initial import parameters_of
from runtime.networks.network import as_network
from runtime.thresholds import renewal
from runtime.thresholds.acting import active, can_act, is_smooth, occurring, table
from runtime.thresholds.critical import Search, VanishingSearch
from runtime.thresholds.linear import Linear
from runtime.thresholds.population import at_the_start, unprotected, without_immunity
from runtime.thresholds.vanishing import Barren, Vanishing

Population = Callable[[ModuleType, Any, Values, Values], Problem | Branching]


def has_jacobian(problem: Problem) -> bool:
    """Not if the equations divide by a count that is zero until the outbreak fills it."""
    rules, divisors = problem.rules, np.isin(problem.rules.states, problem.equations.divides_by)
    if rules.partnerships:  # the ends of a case are followed, or else a vanishing outbreak
        return not renewal.obstacle(problem)
    if not problem.equations.linearisation or not is_smooth(problem):
        return False
    holding = table(problem) > 0
    if holding[:, divisors].all():
        return True
    possible = occurring(problem, [*rules.infected, *np.array(rules.states)[holding.any(axis=0)]])
    by_itself = holding @ paths(rules, active(problem, contacts=False))
    with_outbreak = holding @ paths(rules, [each for each in active(problem) if can_act(each, possible)])
    return not (with_outbreak & ~by_itself & divisors).any()


def _linear(problem: Problem) -> Linear:
    return renewal.Renewal(problem) if problem.rules.partnerships else Linear(problem)


def _why(problem: Problem) -> str:
    if problem.rules.partnerships and (reason := renewal.obstacle(problem)):
        return reason
    kinds = {each.needs for each in problem.rules.transitions}
    if "trace" in kinds:
        return "tracing ties a case's course to those of its infector and of the cases that it makes"
    if "neighbourhood" in kinds:
        return "they follow all of a node's neighbours together, and credit no infection to one of them"
    if problem.rules.readings and not is_smooth(problem):
        return "a rate has no derivative where nobody is infected"
    return "a case's chance to infect depends on what the outbreak has already done around it"


def generation_factor(problem: Problem | Branching) -> float:
    """The spectral radius of F V^-1, which is 1 at the threshold whether or not it is R0."""
    if isinstance(problem, Branching):
        return memory.generation_factor(problem)
    if not has_jacobian(problem):
        raise Undefined(
            f"the {problem.equations.method} equations have no next-generation matrix here: {_why(problem)}"
        )
    return radius_of_generations(problem)


def radius_of_generations(problem: Problem) -> float:
    """For a problem that is known to have a Jacobian."""
    if problem.equations.branching_matrix and not problem.rules.partnerships:
        with np.errstate(all="ignore"):
            matrix = problem.equations.branching_matrix(problem.network, problem.parameters, problem.initial)
        if np.isfinite(matrix).all():
            return spectra.radius(lambda vectors: vectors @ matrix.T, len(matrix))
    return _linear(problem).generations()


def generations(problem: Problem | Branching) -> float:
    if isinstance(problem, Branching):
        return generation_factor(problem)
    if problem.equations.groups:
        raise Undefined("the members of a group compete for the same few cases; R* counts generations of groups")
    if problem.rules.reinfects and problem.equations.remembers_links and _uses_links(problem):
        if not problem.rules.departures or _same_node_twice(problem):
            raise Undefined("nodes can be reinfected along the same link, so generations are not defined")
        if reason := renewal.obstacle(problem):
            raise Undefined(f"with newcomers it follows a case's links one by one, but {reason}")
        return renewal.Renewal(problem).generations()
    return generation_factor(problem)


def _same_node_twice(problem: Problem) -> bool:
    """Whether a node can be infected again, and not only the newcomer in its place."""
    rules = problem.rules
    ahead = paths(rules, [each for each in rules.transitions if each.needs != "departure"])
    infected = np.isin(rules.states, rules.infected)
    return bool(ahead[np.ix_(ahead[infected].any(axis=0) & ~infected, infected)].any())


def _uses_links(problem: Problem) -> bool:
    has_links = problem.equations.on_graph or problem.network.mean_degree > 0
    return has_links and any(each.needs != "node" for each in problem.rules.transitions)


def layers_of_groups(network: Any) -> list[str]:
    return [network.strata.layers[each.layer] for each in network.strata.groups] if network.strata else []


def group_number(problem: Problem, layer: str) -> float:
    """R*: how many groups of a layer one infected group infects.

    Infections within such a group belong to its own generation, and every other contact begins the next (Ball,
    Mollison and Scalia-Tomba 1997).
    """
    if not problem.equations.groups:
        raise Undefined(f"the {problem.equations.method} equations take the groups for links, so they have no R*")
    choose(features_of(problem.rules, problem.network), "figure", "R*")
    if (problem.network.strata.places[:, problem.network.strata.layers.index(layer)] != 1).any():
        raise Undefined(f"R* needs each node in just one group of the layer, and {layer!r} has `memberships`")
    if problem.rules.reinfects or not has_jacobian(problem):
        raise Undefined("a group can be infected again along the same link, so generations are not defined")
    linear, layers = Linear(problem), problem.equations.groups(problem.network)[1]
    if not linear.losses.diagonal().all():
        raise Undefined("some infected nodes never stop transmitting")
    spent, in_layer = splu(linear.losses).solve, layers == problem.network.strata.layers.index(layer)
    own = np.pad(in_layer, (len(linear.kept) - len(layers), 0))[linear.kept]

    def generation(vectors: Array) -> Array:
        first = linear.gains(spent(vectors.T).T * ~own)
        return first + linear.gains(spent(first.T).T * own)

    return spectra.radius(generation, linear.size)


def _layer_meant(network: Any, named: str, goal: float) -> str:
    """The R* of all layers pass 1 together, at the threshold. Any other value is that of one layer."""
    if not (layers := layers_of_groups(network)):
        raise InputError("R_star counts generations of groups, and this network has no groups; ask for R0")
    if named and named not in layers:
        raise InputError(f"{named!r:.60} is no layer of groups; these are: {', '.join(layers)}")
    if not named and layers[1:] and goal != 1:
        raise InputError(
            f"each layer of groups has its own R*; name one of {', '.join(layers)}, as in R_star.{layers[0]}"
        )
    return named or layers[0]


def growth(problem: Problem | Branching) -> float:
    if isinstance(problem, Branching):
        return memory.growth(problem)
    return _linear(problem).growth() if has_jacobian(problem) else Vanishing(problem, problem.rules.infected).growth()


def grows(problem: Problem) -> bool:
    """Whether a vanishingly small outbreak does."""
    try:
        return generation_factor(problem) > 1 + 1e-12 if has_jacobian(problem) else growth(problem) > 0
    except Barren:
        return False


def population_for(module: ModuleType, figure: str | None) -> Population:
    """The one that a figure is for. With durations there is no Jacobian, and it is a branching process."""
    rules = rules_of(module)
    population, states = without_immunity, rules.infectable
    if figure in ("R_effective", "growth_effective"):
        population, states = at_the_start, tuple(state for state in rules.states if state not in rules.infected)
    elif figure == "R0_unprotected":
        population, states = unprotected, rules.spared

    def checked(module: ModuleType, network: Any, parameters: Values, initial: Values) -> Problem | Branching:
        choose(features_of(rules, network := as_network(network)), "figure", "threshold")
        if population is at_the_start and rules.departures and any(m.forms is not None for m in rules.partnerships):
            raise Undefined("departures end partnerships too, so those of t = 0 are not yet at their balance")
        arguments = module, network, parameters, initial
        return Branching.among(states, *arguments) if rules.durations else population(*arguments)

    return checked


def unprotected_number(module: ModuleType, network: Any, parameters: Values, initial: Values) -> float:
    """R0 with each population wholly susceptible, for a module with no spontaneous move out of those states."""
    return generations(population_for(module, "R0_unprotected")(module, network, parameters, initial))


def reproduction_number(
    module: ModuleType, network: Any, parameters: Values, initial: Values | None = None, *, effective: bool = False
) -> float:
    """The spectral radius of the next-generation matrix: R0 without immunity, or the `effective` one at the start."""
    population = population_for(module, "R_effective" if effective else "R0")
    return generations(population(module, network, parameters, initial or {}))


def growth_rate(
    module: ModuleType, network: Any, parameters: Values, initial: Values | None = None, *, effective: bool = False
) -> float:
    """The exponential rate at which a small outbreak grows; negative if it shrinks."""
    population = population_for(module, "growth_effective" if effective else "growth")
    return growth(population(module, network, parameters, initial or {}))


def critical_value(
    module: ModuleType,
    network: Any,
    parameters: Values,
    name: str,
    *,
    R0: float | None = None,
    growth: float | None = None,
    R_effective: float | None = None,
    growth_effective: float | None = None,
    initial: Values | None = None,
) -> float:
    """The value of one parameter at the threshold, or the one that gives a wanted figure.

    Of several such values, this is the nearest to the present one, within a factor of 10^8 (or of 100,
    for equations without a Jacobian).
    """
    asked = {"R0": R0, "growth": growth, "R_effective": R_effective, "growth_effective": growth_effective}
    require_variable(module, parameters, initial or {}, name)
    return value_at(module, network, parameters, initial or {}, name, *one_goal(asked))


def one_goal(asked: Mapping[str, Any]) -> tuple[str | None, float]:
    """The figure that is asked for, and its value; with none, the threshold. That of a layer is named `R_star.home`."""
    goals = [(figure, goal) for figure, goal in flat(asked).items() if goal is not None]
    if len(goals) > 1:
        raise InputError(f"ask for one figure, not for both {goals[0][0]} and {goals[1][0]}")
    return goals[0] if goals else (None, 0.0)


def value_at(
    module: ModuleType, network: Any, parameters: Values, initial: Values, name: str, figure: str | None, goal: float
) -> float:
    """The value of a parameter at which a figure, in its own population, meets the goal."""
    return value_for(population_for(module, figure), module, network, parameters, initial, name, figure, goal)


def require_variable(module: ModuleType, parameters: Values, initial: Values, name: str) -> None:
    rules = rules_of(module)
    known = dict.fromkeys([*parameter_names(rules, types_in(rules, flat(parameters))), *parameters_of(initial)])
    if name not in known:
        raise InputError(f"cannot vary {name!r:.60}; the rates and the initial shares use {', '.join(known):.400}")


def value_for(
    population: Population,
    module: ModuleType,
    network: Any,
    parameters: Values,
    initial: Values,
    name: str,
    figure: str | None = None,
    goal: float = 0.0,
) -> float:
    """The value at which a figure of that population meets the goal; without a figure, that at its threshold."""
    network, here = as_network(network), float(checked_value(parameters, name))
    aim = f"{figure} = {goal:g}" if figure else "the threshold"

    def at(value: float) -> Any:
        return population(module, network, {**parameters, name: value}, initial)

    if figure and figure.startswith("R_star"):
        layer = _layer_meant(network, figure.partition(".")[2], goal)
        return Search(name, aim, goal, at, partial(group_number, layer=layer)).nearest(here)
    if figure in ("R0", "R_effective", "R0_unprotected"):
        return Search(name, aim, goal, at, generations).nearest(here)
    rules = rules_of(module)
    leaps = not figure and bool(rules.readings or rules.triggers)
    if not rules.durations and not has_jacobian(at(here)):
        return VanishingSearch(name, aim, goal, lambda value: Vanishing(at(value), rules.infected), leaps).nearest(here)
    if figure and rules.durations and goal >= 0:  # on the way, a heavy tail may have no growth rate
        return Search(name, aim, 1.0, at, partial(memory.generation_factor, discount=goal)).nearest(here)
    if figure:
        return Search(name, aim, goal, at, growth).nearest(here)
    return Search(name, aim, 1.0, at, generation_factor, may_leap=leaps).nearest(here)
