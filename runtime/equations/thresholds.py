"""R0, the growth rate and critical values, at any size, from a generated module's linearisation.

F has low rank and V is local to each link, so the spectral radius of F (V + x)^-1 costs a sparse
factorisation and a few products. R0 is its value at x = 0; the growth rate is the x that makes it 1.
"""

from collections.abc import Callable
from functools import cached_property
from types import ModuleType
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import brentq
from scipy.sparse.linalg import splu

from runtime.arguments import checked_value, flat, parameter_names, types_in
from runtime.equations import spectra
from runtime.equations.critical import Search, VanishingSearch
from runtime.equations.population import active, at_the_start, occurring, paths, table, without_immunity
from runtime.equations.problem import Problem
from runtime.equations.vanishing import Vanishing
from runtime.errors import InputError, Undefined
from runtime.interface import Array, Values, rules_of
from runtime.networks.initial import parameters_of
from runtime.networks.network import as_network

Population = Callable[[ModuleType, Any, Values, Values], Problem]
_TWO_LINK_PATHS = 2 * 10**7  # of a graph whose F is written out


class _Linear:
    """F and V, on the variables that new infections can reach."""

    def __init__(self, problem: Problem) -> None:
        assert problem.equations.linearisation
        self.problem, self.arguments = problem, (problem.network, problem.parameters, problem.initial)
        size, self._gains, (rows, columns, values) = problem.equations.linearisation(*self.arguments)
        losses = sparse.csc_array((values, (rows, columns)), shape=(size, size))
        self.kept = self._gains(np.ones(size)) > 0
        self.kept |= not self.kept.any()
        while (new := ~self.kept & (losses @ self.kept < 0)).any():
            self.kept |= new
        self.losses = losses if self.kept.all() else losses[self.kept][:, self.kept]
        self.size, self.scale = self.losses.shape[0], float(np.abs(values).max(initial=0)) or 1.0

    def gains(self, vectors: Array) -> Array:
        if self.kept.all():
            return self._gains(vectors)
        whole = np.zeros((*vectors.shape[:-1], len(self.kept)))
        whole[..., self.kept] = vectors
        return self._gains(whole)[..., self.kept]

    @cached_property
    def _pencil(self) -> spectra.Pencil | None:
        """On a graph F has full rank and may have any structure, so it is written out."""
        written_out, graph = self.problem.equations.sparse_gains, self.problem.network
        if not written_out or graph.degrees @ graph.degrees > _TWO_LINK_PATHS:
            return None
        rows, columns, values = written_out(*self.arguments)
        gains, sizes = (
            sparse.csr_array((v, (rows, columns)), shape=self.kept.shape * 2) for v in (values, abs(values))
        )
        gains = gains.multiply(gains > 1e-12 * sizes).tocsr()  # a link's own term cancels only to rounding
        gains.eliminate_zeros()
        return spectra.Pencil(gains[self.kept][:, self.kept], self.losses)

    def radius(self, shift: float) -> float:
        """Infinite where V + shift does not drain by itself, for then the outbreak outgrows the shift."""
        try:
            inverse = splu(self.losses + shift * sparse.eye_array(self.size, format="csc")).solve
        except RuntimeError:
            return np.inf
        if not inverse(np.ones(self.size)).min() > 0:
            return np.inf
        if self._pencil:
            return self._pencil.radius(shift)
        return spectra.radius(lambda vectors: self.gains(inverse(vectors.T).T), self.size)

    def generations(self) -> float:
        """The radius at zero, approached from above: a link of weight 0 to a node that never recovers counts as 0."""
        if self.losses.diagonal().all():
            return self.radius(0.0)
        radius = self.radius(1e-14 * self.scale)
        return radius if radius < 1e9 else np.inf

    def growth(self) -> float:
        if self.size <= spectra.DENSE and not self._pencil:
            return spectra.leading(self.gains(np.eye(self.size)).T - self.losses.toarray())
        high = float(np.median(self.losses.diagonal())) or self.scale
        low = 0.0 if self.radius(0.0) > 1 else -self.losses.diagonal().min()
        while self.radius(high) > 1:
            low, high = high, 4 * high
        low -= 1e-9 * self.scale
        return brentq(lambda x: 1 / max(self.radius(x), 1e-3) - 1, low, high, xtol=1e-12 * high, maxiter=500)


def has_jacobian(problem: Problem) -> bool:
    """Not if the equations divide by a count that is zero until the outbreak fills it."""
    rules, divisors = problem.rules, np.isin(problem.rules.states, problem.equations.divides_by)
    if not problem.equations.linearisation:
        return False
    holding = table(problem) > 0
    if holding[:, divisors].all():
        return True
    possible = occurring(problem, [*rules.infected, *np.array(rules.states)[holding.any(axis=0)]])
    by_itself = holding @ paths(rules, active(problem, contacts=False))
    with_outbreak = holding @ paths(rules, [each for each in active(problem) if each.neighbour in (None, *possible)])
    return not (with_outbreak & ~by_itself & divisors).any()


def generation_factor(problem: Problem) -> float:
    """The spectral radius of F V^-1, which is 1 at the threshold whether or not it is R0."""
    if not has_jacobian(problem):
        raise Undefined(
            f"the {problem.equations.method} equations have no next-generation matrix here: a case's chance to infect "
            "depends on what the outbreak has already done around it"
        )
    if problem.equations.branching_matrix:
        with np.errstate(all="ignore"):
            matrix = problem.equations.branching_matrix(problem.network, problem.parameters, problem.initial)
        if np.isfinite(matrix).all():
            return spectra.radius(lambda vectors: vectors @ matrix.T, len(matrix))
    return _Linear(problem).generations()


def generations(problem: Problem) -> float:
    if problem.equations.groups:
        raise Undefined("the members of a group compete for the same few cases; R* counts generations of groups")
    if problem.rules.reinfects and problem.equations.remembers_links:
        raise Undefined("nodes can be reinfected along the same link, so generations are not defined")
    return generation_factor(problem)


def growth(problem: Problem) -> float:
    return _Linear(problem).growth() if has_jacobian(problem) else Vanishing(problem, problem.rules.infected).growth()


def reproduction_number(
    module: ModuleType, network: Any, parameters: Values, initial: Values | None = None, *, effective: bool = False
) -> float:
    """The spectral radius of the next-generation matrix: R0 without immunity, or the `effective` one at the start."""
    population = at_the_start if effective else without_immunity
    return generations(population(module, network, parameters, initial or {}))


def growth_rate(
    module: ModuleType, network: Any, parameters: Values, initial: Values | None = None, *, effective: bool = False
) -> float:
    """The exponential rate at which a small outbreak grows; negative if it shrinks."""
    population = at_the_start if effective else without_immunity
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
    require_variable(module, parameters, initial or {}, name)
    asked = {"R0": R0, "growth": growth, "R_effective": R_effective, "growth_effective": growth_effective}
    goals = [(figure, goal) for figure, goal in asked.items() if goal is not None]
    if len(goals) > 1:
        raise InputError(f"ask for one figure, not for both {goals[0][0]} and {goals[1][0]}")
    figure, goal = goals[0] if goals else (None, 0.0)
    population = at_the_start if figure in ("R_effective", "growth_effective") else without_immunity
    return value_for(population, module, network, parameters, initial or {}, name, figure, goal)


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

    def at(value: float) -> Problem:
        return population(module, network, {**parameters, name: value}, initial)

    if figure in ("R0", "R_effective"):
        return Search(name, aim, goal, at, generations).nearest(here)
    if not has_jacobian(at(here)):
        return VanishingSearch(name, aim, goal, lambda value: Vanishing(at(value), rules_of(module).infected)).nearest(
            here
        )
    return (Search(name, aim, goal, at, growth) if figure else Search(name, aim, 1.0, at, generation_factor)).nearest(
        here
    )
