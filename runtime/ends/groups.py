"""The figures of households and other groups."""

from types import ModuleType
from typing import Any

import numpy as np
from scipy.sparse.linalg import splu

from runtime.branching import spectra
from runtime.branching.paths import paths
from runtime.curves.problem import Problem
from runtime.errors import Undefined
from runtime.interface import Array, Values
from runtime.thresholds.figures import has_jacobian
from runtime.thresholds.linear import Linear
from runtime.thresholds.population import present, without_immunity


def group_numbers(module: ModuleType, network: Any, parameters: Values, initial: Values) -> dict[str, float]:
    """R* for each layer of groups: how many of its groups one infected group infects.

    Infections within such a group belong to its own generation, and every other contact begins the next (Ball,
    Mollison and Scalia-Tomba 1997).
    """
    problem = without_immunity(module, network, parameters, initial)
    if problem.rules.reinfects or not has_jacobian(problem) or not problem.equations.groups:
        raise Undefined("a group can be infected again along the same link, so generations are not defined")
    linear, layers = Linear(problem), problem.equations.groups(problem.network)[1]
    if not linear.losses.diagonal().all():
        raise Undefined("some infected nodes never stop transmitting")
    spent, names = splu(linear.losses).solve, problem.network.strata.layers

    def number(layer: int) -> float:
        own = np.pad(layers == layer, (len(linear.kept) - len(layers), 0))[linear.kept]

        def generation(vectors: Array) -> Array:
            first = linear.gains(spent(vectors.T).T * ~own)
            return first + linear.gains(spent(first.T).T * own)

        return spectra.radius(generation, linear.size)

    return {names[layer]: number(layer) for layer in np.unique(layers)}


def cases_per_group(problem: Problem, y: Array) -> dict[str, dict[int, list[float]]]:
    """By layer and size, the share of the groups that end with 0, 1, 2, ... members ever infected."""
    assert problem.equations.groups
    rules, (counts, layers) = problem.rules, problem.equations.groups(problem.network)
    infected = np.isin(rules.states, rules.infected)
    after = np.asarray(paths(rules, rules.transitions)[infected].any(axis=0))
    ways_in = [each.target for each in rules.transitions if not after[rules.states.index(each.source)]]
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
