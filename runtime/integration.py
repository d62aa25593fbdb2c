"""Integrate a generated module's equations.

LSODA switches by itself between an explicit and an implicit method, and it bounds the error of the
worst component, so each member of a batch is as accurate as a single solve.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from time import perf_counter
from types import ModuleType
from typing import Any

import numpy as np
from scipy.integrate import ODEintWarning, odeint

from runtime import limits
from runtime.errors import InputError, SolverError
from runtime.graph import Array
from runtime.initial import initial_shares
from runtime.modules import Values, as_network, checked_parameters, checked_times, support
from runtime.results import Solution
from runtime.schedule import schedule

_DENSE = 300  # equations; beyond, implicit steps use the Jacobian's diagonal
_BANDED = 24  # the same for each member of a batch


@dataclass(frozen=True)
class Problem:
    """A module with checked arguments."""

    module: ModuleType
    network: Any
    parameters: dict[str, Array]
    initial: dict[str, Array]

    @classmethod
    def of(cls, module: ModuleType, network: Any, parameters: Values, initial: Values, batch: bool = False) -> "Problem":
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

    @cached_property
    def rhs(self) -> Callable[[float, Array], Array]:
        return self.module.right_hand_side(self.network, self.parameters, self.initial)

    @cached_property
    def start(self) -> Array:
        return self.module.initial_state(self.network, self.initial)

    def shares(self, y: Array) -> dict[str, Array]:
        return self.module.observables(y, self.network, self.initial)

    def infected(self, y: Array) -> Array:
        names = {state.partition(".")[0] for state in self.module.INFECTED}
        return sum((share for name, share in self.shares(y).items() if name in names), np.zeros(y.shape[:-1]))

    def jacobian(self, t: float, y: Array) -> Array:
        """Exact to rounding, from one batched call with an imaginary step."""
        return self.rhs(t, y + 1e-100j * np.eye(len(y))).imag.T * 1e100

    def advance(self, y: Array, times: Array, rtol: float = 1e-9, atol: float = 1e-12) -> Array:
        """The state at each time, from y at the first. The rates must be smooth in between."""
        # A variable that starts at 1, as theta does, is followed as its distance from 1: that
        # distance is all that a small outbreak consists of.
        origin = (y == 1) * 1.0
        rhs, first, last = self.rhs, times[0], times[-1]
        shift = origin.any()
        edge = 1e-12 * (last - first)

        def wrapped(function: Callable[[float, Array], Array]) -> Callable[[float, Array], Array]:
            if self.module.DEPENDS_ON_TIME:
                return lambda t, z: function(np.float64(min(max(t, first + edge), last - edge)), z + origin)
            return (lambda t, z: function(t, z + origin)) if shift else function

        options: dict[str, Any] = {}
        if self.module.BANDWIDTH is not None:
            options = {"ml": self.module.BANDWIDTH, "mu": self.module.BANDWIDTH}
        elif self.members == 1 and self.size <= _DENSE:
            options = {"Dfun": wrapped(self.jacobian)}
        elif self.size <= _BANDED:
            options = {"ml": self.size - 1, "mu": self.size - 1}
        else:
            diagonal = self.module.diagonal(self.network, self.parameters, self.initial)
            options = {"Dfun": wrapped(lambda t, z: diagonal(t, z)[None]), "ml": 0, "mu": 0}
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore", category=ODEintWarning):
            path, report = odeint(
                wrapped(rhs), y - origin, times, rtol=rtol, atol=atol, tfirst=True, full_output=True, mxstep=200_000, **options
            )  # fmt: skip
        if "successful" not in report["message"] or not np.isfinite(path).all():
            cause = "a value is not finite" if "successful" in report["message"] else report["message"]
            raise SolverError(f"the {self.module.METHOD} equations could not be integrated to t = {last:g}: {cause}")
        return path + origin if shift else path


def solve(
    module: ModuleType, network: Any, parameters: Values, initial: Values, times: Any, *, tolerance: float = 1e-6
) -> Solution:
    """Integrate from t = 0. `tolerance` is the error allowed in a share. A parameter may be a list of values."""
    problem, grid = Problem.of(module, network, parameters, initial, batch=True), checked_times(times)
    if not 1e-11 <= tolerance <= 0.1:
        raise InputError(f"the tolerance is between 1e-11 and 0.1, not {tolerance}")
    what = "equations times points of time"
    limits.require(problem.size * problem.members * len(grid), limits.STORED_VALUES, what, "ask for fewer points")
    # An error made while the outbreak is small grows with it, so the smallest seed sets the scale.
    seeds = [share.max() for state, share in problem.initial.items() if state in module.INFECTED and share.any()]
    rtol = max(tolerance / 300, 1e-13)
    atol = rtol * min(seeds, default=1.0) / max(1, problem.size / 10) ** 0.5
    if (problem.start == 1).any():
        atol = max(atol, 2e-16)  # rounding in 1 - theta
    began = perf_counter()
    y = np.tile(problem.start, problem.members)
    cuts, rows = _cuts(problem, grid[-1]), [y[None]] if grid[0] == 0 else []
    for low, high in zip(cuts, cuts[1:], strict=False):
        inside = grid[(grid > low) & (grid <= high)]
        # A point within rounding of a cut takes the state there; LSODA cannot take so short a step.
        stops = np.where(inside - low < 1e-12 * high, low, inside)
        path = problem.advance(y, np.concatenate([[low], stops, [high]]), rtol, max(atol, 1e-150))
        rows.append(path[1:-1])
        y = path[-1]
    states = np.concatenate(rows).reshape(len(grid), problem.members, -1).swapaxes(0, 1)
    states = states if any(value.ndim for value in problem.parameters.values()) else states[0]
    shares = problem.shares(states)
    slack = max(100 * tolerance, 1e-6)
    for state, share in shares.items():
        if not -slack <= share.min() <= share.max() <= 1 + slack:
            raise SolverError(f"the {module.METHOD} equations take {state} outside 0 to 1: they do not fit this model")
    label = module.METHOD + (f" ({module.CLOSURE})" if module.CLOSURE else "")
    shares = {state: np.clip(share, 0, 1) for state, share in shares.items()}
    return Solution(label, grid, shares, perf_counter() - began, module, problem.network, states)


def _cuts(problem: Problem, end: float) -> Array:
    if not problem.module.DEPENDS_ON_TIME:
        return np.array([0, end])
    members = [
        {name: np.broadcast_to(value, problem.members)[member] for name, value in problem.parameters.items()}
        for member in range(problem.members)
    ]
    cuts = np.unique(np.concatenate([schedule(problem.module, values, end).bounds for values in members]))
    return np.concatenate([[0], cuts[1:-1][np.diff(cuts)[1:] > 1e-12 * end], [end]])
