"""The linear noise approximation of a module that holds it, in numbers.

A *row* weighs the variables y, as a column of the results does. The covariance of two weighted sums is never kept as a
matrix of all variables: it is asked for rows, and is that of the counts per node times the number of nodes.
"""

from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import Any

import numpy as np

from runtime import limits
from runtime.chance.start import Weights, start_gram
from runtime.curves.problem import Problem
from runtime.errors import InputError
from runtime.interface import Array, Values, twins
from runtime.thresholds.population import table


@dataclass(frozen=True)
class LinearNoise:
    problem: Problem

    @classmethod
    def of(cls, module: ModuleType, network: Any, parameters: Values, initial: Values) -> "LinearNoise":
        problem = Problem.of(module, network, parameters, initial)
        if not problem.equations.squares:
            raise InputError("this module does not hold the noise; generate it with `--spread`")
        remedy = "use fewer degrees (`degree_bins`), types or stages, or `simulate --spread`"
        limits.require(problem.size, limits.SPREAD_EQUATIONS, "the equations for the spread", remedy)
        return cls(problem)

    @property
    def negligible(self) -> float:
        """A count that is far less than one node."""
        return 1e-8 / self.problem.network.nodes

    @cached_property
    def _places(self) -> dict[tuple[str, ...], Array]:
        """Where the entries of each array lie in y, by what it counts."""
        layout = self.problem.equations.layout(self.problem.network)
        places = (each[..., 0] for each in layout.unpack(np.arange(layout.size)))
        return dict(zip(self.problem.equations.counted, places, strict=True))

    @cached_property
    def twins(self) -> Array:
        """How many entries each variable stands for: two, off the diagonal of a symmetric array."""
        return np.bincount(np.concatenate([np.ravel(each) for each in self._places.values()]))

    @cached_property
    def columns(self) -> dict[str, Array]:
        """The row of each state and flow, and of their twins by type."""
        problem, found = self.problem, {}
        parts = {**problem.rules.reported, **{name: (name,) for name in problem.rules.flows}}
        for name, counted in parts.items():
            found[name] = self._row(counted, 1.0)
        for at, kind in enumerate(problem.types):
            strata = problem.network.strata
            of_type = (strata.node_type == at) / strata.type_share[at]
            found |= {twins([name], [kind])[0]: self._row(counted, of_type) for name, counted in parts.items()}
        return found

    def _row(self, counted: tuple[str, ...], weights: Any) -> Array:
        row = np.zeros(self.problem.size)
        for name in counted:
            row[self._places[name,]] = weights
        return row

    @cached_property
    def _functions(self) -> list[Any]:
        problem = self.problem
        assert problem.equations.adjoint and problem.equations.squares
        arguments = problem.network, problem.parameters, problem.initial, self.negligible
        return [problem.equations.adjoint(*arguments), problem.equations.squares(*arguments)]

    def adjoint(self, t: float, y: Array, rows: Array) -> Array:
        """rows J, for the Jacobian J at y."""
        return self._functions[0](t, y, rows / self.twins) * self.twins

    def gram(self, t: float, y: Array, rows: Array) -> Array:
        """rows D rows^T, for the diffusion matrix D at y."""
        found = np.zeros((len(rows), len(rows)))
        for weight, value in self._functions[1](t, y, rows / self.twins):
            if len(rows) == 1:
                found += (weight * value * value).sum()
                continue
            cells = np.broadcast_shapes(np.shape(weight), np.shape(value))[:-1]
            weights = np.broadcast_to(weight, (*cells, 1)).reshape(-1, 1)
            values = np.broadcast_to(value, (*cells, len(rows))).reshape(-1, len(rows))
            for sign in (1, -1):  # a matrix times its own transpose takes half the work
                if (own := sign * weights[:, 0] > 0).any():
                    scaled = values[own] * np.sqrt(sign * weights[own])
                    found += sign * (scaled.T @ scaled)
        return found

    def start_gram(self, rows: Array) -> Array:
        """rows C rows^T, for the covariance C at t = 0."""
        problem, probes = self.problem, (rows / self.twins).T
        network, states = problem.network, problem.rules.states
        classes, _, kinds = network.links.shape
        nodes = np.stack([probes[self._places[state,]] * np.ones((classes, 1)) for state in states], axis=1)
        links = {}
        for (first, second), place in ((key, place) for key, place in self._places.items() if len(key) == 2):
            shape = (*(place.shape[:2] if place.ndim > 1 else (1, 1)), place.shape[-1] if place.ndim % 2 else 1, -1)
            one = np.broadcast_to(probes[place].reshape(shape), (classes, classes, kinds, len(rows)))
            links[states.index(first), states.index(second)] = 2 * one if first == second else one
            links[states.index(second), states.index(first)] = (2 * one if first == second else one).swapaxes(0, 1)
        groups = None
        if problem.equations.groups:
            place = self._places[()]
            groups = (*problem.equations.groups(network), problem.start[place], probes[place])
        return start_gram(network, table(problem), Weights(nodes, links, groups))
