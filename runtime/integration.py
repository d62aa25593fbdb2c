"""Integrate a generated module's equations.

LSODA switches by itself between an explicit and an implicit method, and it bounds the error of the
worst component, so each member of a batch is as accurate as a single solve.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from time import perf_counter
from types import ModuleType
from typing import Any

import numpy as np
from scipy.integrate import ODEintWarning, odeint

from runtime import limits
from runtime.errors import InputError, SolverError
from runtime.graph import Array
from runtime.initial import initial_shares
from runtime.modules import Values, as_network, checked_parameters, checked_times, infected_share, support
from runtime.results import Solution
from runtime.schedule import schedule

Derivative = Callable[[float, Array], Array]

# Implicit steps get the Jacobian by differences, then by an imaginary step, then only its diagonal.
_DIFFERENCED, _DENSE = 24, 150  # equations
_ROUNDING = 2e-16  # in 1 - theta
_DEEPEST_TROUGH = 1e-30  # of the infected share, relative to the start, that is still followed


@dataclass(frozen=True)
class Problem:
    """A module with checked arguments."""

    module: ModuleType
    network: Any
    parameters: dict[str, Array]
    initial: dict[str, Array]

    @classmethod
    def of(
        cls, module: ModuleType, network: Any, parameters: Values, initial: Values, batch: bool = False
    ) -> "Problem":
        network = as_network(network)
        problem = cls(
            module,
            support(module, network),
            checked_parameters(module, parameters, batch),
            initial_shares(module, network, initial),
        )
        what = f"the number of {module.METHOD} equations"
        limit = limits.CONFIGURATIONS if module.METHOD == "exact" else limits.EQUATIONS
        limits.require(problem.size, limit, what, "choose a smaller method or a smaller network description")
        return problem

    @cached_property
    def size(self) -> int:
        return self.module.size(self.network)

    @cached_property
    def members(self) -> int:
        return max((value.size for value in self.parameters.values()), default=1)

    @property
    def extinction_margin(self) -> float:
        """A factor on the absolute tolerance, for equations that divide by the infected counts as these run out."""
        return 1.0 if self.module.DIFFERENTIABLE else 1e-5

    def derivative(self, batch: bool = False, negligible: float = 1e-150) -> Derivative:
        return self.module.right_hand_side(self.network, self.parameters, self.initial, batch, negligible)

    @cached_property
    def rhs(self) -> Derivative:
        """For one state or for rows of them."""
        return self.derivative(batch=True)

    @cached_property
    def start(self) -> Array:
        return self.module.initial_state(self.network, self.initial)

    def shares(self, y: Array) -> dict[str, Array]:
        return self.module.observables(y, self.network, self.initial)

    def infected(self, y: Array) -> Array:
        return np.zeros(y.shape[:-1]) + infected_share(self.module, self.shares(y))

    def jacobian(self, y: Array) -> Array:
        return _jacobian(self.rhs, 0.0, y)

    def advance(self, y: Array, times: Array, rtol: float, atol: float) -> Array:
        """The state at each time, from y at the first. The rates must be smooth in between."""
        # A variable that starts at 1, as theta does, is followed as its distance from 1: that
        # distance is all that a small outbreak consists of.
        origin = (y == 1) * 1.0
        shift, first, last = origin.any(), times[0], times[-1]
        edge, negligible = 1e-12 * (last - first), 10 * atol

        def wrapped(function: Derivative) -> Derivative:
            if self.module.DEPENDS_ON_TIME:
                return lambda t, z: function(np.float64(min(max(t, first + edge), last - edge)), z + origin)
            return (lambda t, z: function(t, z + origin)) if shift else function

        options: dict[str, Any] = {"rtol": rtol, "atol": np.maximum(atol, _ROUNDING * origin), "mxstep": 100_000}
        if self.module.BANDWIDTH is not None:
            options |= {"ml": self.module.BANDWIDTH, "mu": self.module.BANDWIDTH}
        elif self.members == 1 and _DIFFERENCED < self.size <= _DENSE:
            batched = cache(lambda: self.derivative(True, negligible))
            options["Dfun"] = wrapped(lambda t, z: _jacobian(batched(), t, z))
        elif self.members > 1 and self.size <= _DIFFERENCED:
            options |= {"ml": self.size - 1, "mu": self.size - 1}
        elif self.size > _DIFFERENCED:
            diagonal = cache(
                lambda: self.module.diagonal(self.network, self.parameters, self.initial, False, negligible)
            )
            options |= {"Dfun": wrapped(lambda t, z: diagonal()(t, z)[None]), "ml": 0, "mu": 0}
        rhs = wrapped(self.derivative(False, negligible))
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore", category=ODEintWarning):
            path, report = odeint(rhs, y - origin, times, tfirst=True, full_output=True, **options)
        if "successful" not in report["message"] or not np.isfinite(path[-1]).all():
            cause = "a value is not finite" if "successful" in report["message"] else report["message"]
            raise SolverError(f"the {self.module.METHOD} equations could not be integrated to t = {last:g}: {cause}")
        if shift:
            path += origin
        return path

    def path(self, grid: Array, rtol: float, atol: float) -> Array:
        """The states by member and time, restarting wherever a rate is not smooth."""
        y, cuts = np.tile(self.start, self.members), _cuts(self, grid[-1])
        rows = []
        for low, high in zip(cuts, cuts[1:], strict=False):
            inside = grid[(grid > low) & (grid <= high)]
            # A point within rounding of a cut takes the state there; LSODA cannot take so short a step.
            stops = np.where(inside - low < 1e-12 * high, low, inside)
            path = self.advance(y, np.concatenate([[low], stops, [high]]), rtol, atol)
            rows.append(path[0 if low == 0 == grid[0] else 1 : -1])
            y = path[-1]
        states = np.concatenate(rows) if rows[1:] else rows[0]
        return states.reshape(len(grid), self.members, -1).swapaxes(0, 1)


def _jacobian(rhs: Derivative, t: float, y: Array) -> Array:
    """Exact to rounding, from one batched call with an imaginary step."""
    return rhs(t, y + 1e-100j * np.eye(len(y))).imag.T * 1e100


def solve(
    module: ModuleType, network: Any, parameters: Values, initial: Values, times: Any, *, tolerance: float = 1e-6
) -> Solution:
    """Integrate from t = 0. `tolerance` is the error allowed in a share. A parameter may be a list of values."""
    problem, grid = Problem.of(module, network, parameters, initial, batch=True), checked_times(times)
    if not 1e-11 <= tolerance <= 0.1:
        raise InputError(f"the tolerance is between 1e-11 and 0.1, not {tolerance}")
    what = "equations times points of time"
    limits.require(problem.size * problem.members * len(grid), limits.STORED_VALUES, what, "ask for fewer points")
    began = perf_counter()
    states = _accurate_path(problem, grid, tolerance)
    states = states if any(value.ndim for value in problem.parameters.values()) else states[0]
    shares = problem.shares(states)
    slack = max(100 * tolerance, 1e-6)
    for state, share in shares.items():
        if not -slack <= share.min() <= share.max() <= 1 + slack:
            raise SolverError(f"the {module.METHOD} equations take {state} outside 0 to 1: they do not fit this model")
    label = module.METHOD + (f" ({module.CLOSURE})" if module.CLOSURE else "")
    shares = {state: np.clip(share, 0, 1) for state, share in shares.items()}
    return Solution(label, grid, shares, perf_counter() - began, module, problem.network, states)


def _accurate_path(problem: Problem, grid: Array, tolerance: float) -> Array:
    """An error made while an outbreak is small grows with it, so its smallest size sets the absolute tolerance."""
    module, rtol = problem.module, max(tolerance / 30, 1e-13)
    seeds = [share.max() for state, share in problem.initial.items() if state in module.INFECTED and share.any()]
    scale, per_equation = min([*seeds, 0.2]), 1 / max(1, problem.size / 10) ** 0.5
    if not (seeds or module.DEPENDS_ON_TIME):
        start = np.tile(problem.start, (problem.members, 1))
        if np.abs(problem.rhs(0.0, start)).max() * grid[-1] < 1e-10:  # else rounding would start an outbreak
            return np.repeat(start[:, None], len(grid), axis=1)
    if module.METHOD == "ebcm" and scale < 2e-10 and not np.any((problem.start > 0) & (problem.start < 1e-9)):
        raise SolverError("so small a seed is lost in the rounding of 1 - theta; use the pairwise method")
    if not (seeds and (module.RECURRENT or module.DEPENDS_ON_TIME)):
        floor = _ROUNDING if module.METHOD == "ebcm" else 1e-150
        return problem.path(grid, rtol, max(rtol * scale * per_equation * problem.extinction_margin, floor))
    # Infection can all but vanish and then return. Look for such a trough, and if there is one start again.
    probes = np.union1d(grid, np.linspace(0, grid[-1], 101)) if problem.size * problem.members < 10**5 else grid
    try:
        states = problem.path(probes, rtol, max(rtol * scale * per_equation, 1e-150))
        lowest = float(problem.infected(states).min())
    except SolverError:
        lowest = 0.0
    if lowest > scale / 10:
        return states[:, np.searchsorted(probes, grid)] if len(probes) > len(grid) else states
    scale = lowest / 10 if lowest > 100 * rtol * scale else scale * _DEEPEST_TROUGH
    return problem.path(grid, max(rtol / 30, 1e-13), max(rtol * scale * per_equation, 1e-150))


def _cuts(problem: Problem, end: float) -> Array:
    if not problem.module.DEPENDS_ON_TIME:
        return np.array([0, end])
    members = [
        {name: np.broadcast_to(value, problem.members)[member] for name, value in problem.parameters.items()}
        for member in range(problem.members)
    ]
    cuts = np.unique(np.concatenate([schedule(problem.module, values, end).bounds for values in members]))
    return np.concatenate([[0], cuts[1:-1][np.diff(cuts)[1:] > 1e-12 * end], [end]])
