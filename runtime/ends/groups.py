"""The figures of households and other groups."""

from types import ModuleType
from typing import Any

import numpy as np

from runtime.branching.paths import paths
from runtime.curves.problem import Problem
from runtime.errors import Undefined
from runtime.interface import Array, Values
from runtime.thresholds.figures import group_number, layers_of_groups
from runtime.thresholds.population import present, without_immunity


def group_numbers(module: ModuleType, network: Any, parameters: Values, initial: Values) -> dict[str, float]:
    """R* for each layer of groups that has one."""
    problem = without_immunity(module, network, parameters, initial)
    strata, names = problem.network.strata, layers_of_groups(problem.network)
    disjoint = [name for name in names if (strata.places[:, strata.layers.index(name)] == 1).all()]
    return {name: group_number(problem, name) for name in disjoint or names}


def cases_per_group(problem: Problem, y: Array) -> dict[str, dict[int, list[float]]]:
    """By layer and size, the share of the groups that end with 0, 1, 2, ... members ever infected."""
    assert problem.equations.groups
    rules, (counts, layers) = problem.rules, problem.equations.groups(problem.network)
    infected = np.isin(rules.states, rules.infected)
    after = np.asarray(paths(rules, rules.transitions)[infected].any(axis=0))
    ways_in = [new for each in rules.transitions for old, new in each.steps if not after[rules.states.index(old)]]
    for name in rules.names(
        np.array(rules.states)[after & ~infected & (present(problem) | np.isin(rules.states, ways_in))]
    ):
        raise Undefined(
            f"{name} holds both past cases and others; give those who were never infected a state of their own"
        )
    groups = np.maximum(y[problem.variables - len(layers) : problem.variables], 0)
    sizes, cases = counts.sum(axis=(1, 2)), counts[:, after].sum(axis=(1, 2))
    found: dict[str, dict[int, list[float]]] = {}
    for layer, size in np.unique([layers, sizes], axis=1).T.tolist():
        own = (layers == layer) & (sizes == size)
        shares = np.bincount(cases[own], groups[own], size + 1)
        found.setdefault(problem.network.strata.layers[layer], {})[size] = (shares / shares.sum()).tolist()
    return found
