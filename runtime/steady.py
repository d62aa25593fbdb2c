"""Where an epidemic ends: the final size of one wave, or the endemic state."""

from collections.abc import Iterator
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from runtime import limits
from runtime.errors import SolverError, Undefined
from runtime.graph import Array
from runtime.initial import initial_shares
from runtime.integration import Problem
from runtime.modules import Values, as_network, checked_parameters, rates_at, support


def _autonomous(module: ModuleType, network: Any, parameters: Values, initial: Values) -> Problem:
    if module.DEPENDS_ON_TIME:
        raise Undefined("the rates depend on time, so the end of the epidemic is not a steady state")
    return Problem.of(module, network, parameters, initial)


def _ever_later(problem: Problem) -> Iterator[Array]:
    """The state after spans that double, from ten times the slowest transition."""
    rates = rates_at(problem.module, problem.parameters, 0.0)[:, 0]
    alone = [rate for rate, rule in zip(rates, problem.module.TRANSITIONS, strict=False) if rate and not rule[1]]
    y, span = problem.start, 10 / min(alone or rates[rates > 0], default=1.0)
    atol = 1e-11 * min(max(float(problem.infected(y)), 1e-12) * 20, 1)
    for _ in range(24):
        y = problem.advance(y, np.array([0, span]), 1e-9, atol)[-1]
        span *= 2
        yield y


def final_size(module: ModuleType, network: Any, parameters: Values, initial: Values) -> float:
    """1 - S at the end. With nobody infected at the start, an edge-based module gives the limit of a tiny seed."""
    if module.RECURRENT:
        raise Undefined("nodes can be reinfected, so there is no final size")
    if hasattr(module, "final_size_map"):
        network = support(module, as_network(network))
        values, shares = checked_parameters(module, parameters), initial_shares(module, network, initial)
        with np.errstate(all="ignore"):  # rates that are all zero give 0/0, and are left to the integrator
            if np.isfinite(size := _fixed_point(*module.final_size_map(network, values, shares))):
                return size
    problem = _autonomous(module, network, parameters, initial)
    left, infected = np.inf, np.inf
    for y in _ever_later(problem):
        before, left = left, float(problem.shares(y)[module.SUSCEPTIBLE.partition(".")[0]])
        earlier, infected = infected, float(problem.infected(y))
        if abs(before - left) < 1e-9 and infected < 1.001 * earlier + 1e-14:
            return min(1 - left, 1.0)
    raise SolverError("the share of susceptible nodes does not settle")


def _fixed_point(size: int, advance: Any) -> float:
    """Newton's method from above. The map is increasing and concave, so it descends to the largest root."""
    top = 1 - 1e-15
    x = np.full((size, 1), top)
    for _ in range(200):
        image = np.reshape(advance(x)[0], (size, 1))
        slope = np.reshape(advance(x + 1e-100j * np.eye(size))[0], (size, -1)).imag * 1e100
        try:
            step = np.linalg.solve(np.eye(size) - slope, x - image)
        except np.linalg.LinAlgError:
            step = x - image
        previous, x = x, np.clip(x - step, 0, np.minimum(image, top))
        if (previous - x <= 1e-15 * x).all():
            break
    return float(np.reshape(advance(x)[1], ()))


@dataclass(frozen=True)
class SteadyState:
    shares: dict[str, float]
    stable: bool
    eigenvalue: complex | None  # the one with the largest real part, where the system is small enough


class Plane:
    """The states that the equations can reach from one: nodes and links are conserved, empty classes stay empty.

    Conserved quantities make the Jacobian singular, so roots and eigenvalues are found within this plane.
    """

    def __init__(self, problem: Problem, y: Array) -> None:
        occupied = y != 0
        states = np.random.default_rng(0).uniform(0.5, 1.5, (occupied.sum() + 10, len(y))) * occupied
        changes = problem.rhs(0.0, states) * occupied
        changes /= np.abs(changes).max(axis=1, keepdims=True) + 1e-300
        _, strength, directions = np.linalg.svd(changes, full_matrices=False)
        self.basis = directions[strength > 1e-11 * strength[0]].T * occupied[:, None]

    def jacobian(self, problem: Problem, y: Array) -> Array:
        return self.basis.T @ problem.jacobian(y) @ self.basis

    def root(self, problem: Problem, y: Array) -> Array | None:
        for _ in range(40):
            step = self.basis @ np.linalg.lstsq(self.jacobian(problem, y), self.basis.T @ problem.rhs(0.0, y))[0]
            y = y - step
            if not np.isfinite(y).all():
                break
            if np.abs(step).max() < 1e-12:
                return y if y.min() > -1e-10 else None
        return None


def settle(problem: Problem) -> tuple[Array, bool, complex | None]:
    """The steady state that the solution approaches, or the unstable one that it circles."""
    before, moved = problem.start, 0.0
    for attempt, y in enumerate(_ever_later(problem)):
        earlier, moved, before = moved, np.abs(y - before).max(), y
        if problem.infected(y) < 1e-12 and moved < 1e-9:
            return y, True, None
        if problem.size > limits.STEADY_EQUATIONS:
            # Each span is twice the last, so an exponential approach leaves moved (moved/earlier)^2 to go.
            if moved < 1e-9 or (attempt and moved < 1e-3 * earlier and moved**3 < 1e-10 * earlier**2):
                return y, True, None  # it attracts the solution
            continue
        if problem.infected(y) < 1e-9:
            continue
        plane = Plane(problem, y)
        with np.errstate(all="ignore"):
            root = plane.root(problem, y)
        if root is None or problem.infected(root) < 1e-10:
            continue
        values = np.linalg.eigvals(plane.jacobian(problem, root))
        leading = complex(max(values, key=lambda value: value.real, default=0))
        stable = bool(leading.real < 1e-10 * np.abs(values).max(initial=1))
        if (stable and np.abs(root - y).max() < 1e-2) or (leading.imag and attempt >= 4):
            return root, stable, leading
    raise SolverError("found no steady state: the solution does not settle")


def endemic_state(module: ModuleType, network: Any, parameters: Values, initial: Values) -> SteadyState:
    """The steady state that follows from the initial shares. Below the threshold it is free of disease."""
    if not module.RECURRENT:
        raise Undefined("no node is infected twice, so the epidemic ends")
    problem = _autonomous(module, network, parameters, initial)
    if not problem.infected(problem.start):
        problem = Problem.of(module, network, parameters, {module.INFECTED[0].partition(".")[0]: 1e-3})
    y, stable, leading = settle(problem)
    shares = {state: float(share) if share > 1e-11 else 0.0 for state, share in problem.shares(y).items()}
    return SteadyState(shares, stable, leading)
