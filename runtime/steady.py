"""Endemic states: integrate until one is near, then find it as a root, with its stability."""

from contextlib import suppress
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from runtime import limits
from runtime.errors import SolverError, Undefined
from runtime.final import autonomous, ever_later
from runtime.graph import Array
from runtime.integration import Problem
from runtime.modules import Values, reported_name
from runtime.thresholds import growth_rate

Settled = tuple[Array, bool]  # a steady state, and whether it is stable


@dataclass(frozen=True)
class SteadyState:
    shares: dict[str, float]
    stable: bool


class Plane:
    """The states that the equations can reach from one: nodes and links are conserved, empty classes stay empty.

    Conserved quantities make the Jacobian singular, so roots and eigenvalues are found within this plane.
    """

    def __init__(self, problem: Problem, occupied: Array) -> None:
        states = np.random.default_rng(0).uniform(0.5, 1.5, (occupied.sum() + 10, len(occupied))) * occupied
        changes = problem.rhs(0.0, states) * occupied
        changes /= np.abs(changes).max(axis=1, keepdims=True) + 1e-300
        _, strength, directions = np.linalg.svd(changes, full_matrices=False)
        self.basis = directions[strength > 1e-11 * strength[0]].T * occupied[:, None]

    def jacobian(self, problem: Problem, y: Array) -> Array:
        return self.basis.T @ problem.jacobian(y) @ self.basis

    def root(self, problem: Problem, y: Array, pull: float = 0.0, anchor: Any = 0.0) -> Array | None:
        """Newton's method for f(y) + pull (anchor - y) = 0."""
        with np.errstate(all="ignore"):
            for _ in range(40):
                slope = self.jacobian(problem, y) - pull * np.eye(self.basis.shape[1])
                residual = self.basis.T @ (problem.rhs(0.0, y) + pull * (anchor - y))
                if not np.isfinite(slope).all() or not np.isfinite(residual).all():
                    break
                step = self.basis @ np.linalg.lstsq(slope, residual)[0]
                y = y - step
                if np.abs(step).max() < 1e-12:
                    return y if y.min() > -1e-10 else None
        return None

    def leading(self, problem: Problem, y: Array) -> tuple[bool, bool, bool]:
        """Whether a steady state is stable, whether solutions turn about it, and whether it is isolated."""
        values = np.linalg.eigvals(self.jacobian(problem, y))
        value = complex(max(values, key=lambda value: value.real, default=0))
        scale = np.abs(values).max(initial=1e-300)
        return bool(value.real < 1e-10 * scale), bool(value.imag), bool(np.all(np.abs(values) > 1e-8 * scale))


def settle(problem: Problem, network: Any) -> Settled:
    """The steady state that the solution approaches, or the unstable one that it circles."""
    invades = _invades(problem, network)
    try:
        return _by_integration(problem, invades)
    except SolverError:
        if problem.size > limits.STEADY_EQUATIONS or not invades:
            raise
    return _by_homotopy(problem)


def _by_integration(problem: Problem, invades: bool) -> Settled:
    before, moved, floor = problem.start, 0.0, min(1e-9, float(problem.infected(problem.start)) / 100)
    for attempt, y in enumerate(ever_later(problem)):
        earlier, moved, before, infected = moved, np.abs(y - before).max(), y, problem.infected(y)
        if invades and infected < floor:
            raise SolverError("found no steady state: between its waves the epidemic all but vanishes")
        if not invades and infected < 1e-8 and moved < 1e-8:
            return y, True
        if problem.size > limits.STEADY_EQUATIONS:
            # Each span is twice the last, so an exponential approach leaves moved (moved/earlier)^2 to go.
            if infected > 1e-6 and (moved < 1e-9 or (moved < 1e-3 * earlier and moved**3 < 1e-10 * earlier**2)):
                return y, True  # it attracts the solution
        elif infected > 1e-9:
            plane = Plane(problem, (y != 0) | (problem.start != 0))
            if (root := plane.root(problem, y)) is not None and problem.infected(root) > 1e-10:
                stable, turning, isolated = plane.leading(problem, root)
                near = np.abs(root - y).max() < (1e-2 if isolated else 1e-8)
                if (stable and near) or (turning and attempt >= 4):
                    return root, stable
    raise SolverError("found no steady state: the solution does not settle")


def _by_homotopy(problem: Problem) -> Settled:
    """A pull towards an early state keeps infection alive and damps its waves. Follow the root as the pull fades."""
    speed = 100 * np.abs(problem.jacobian(problem.start).diagonal()).max()
    y = anchor = problem.advance(problem.start, np.array([0, 10 / speed]), 1e-9, 1e-14)[-1]
    plane, pull, factor = Plane(problem, anchor != 0), speed, 0.3
    while pull and factor < 0.999:
        weaker = pull * factor if pull > 1e-14 * speed else 0.0
        root = plane.root(problem, y, weaker, anchor)
        if root is not None and problem.infected(root) > problem.infected(y) / 100:
            y, pull, factor = root, weaker, max(factor**2, 0.3)
        else:
            factor **= 0.5
    if pull:
        raise SolverError("found no steady state: the solution does not settle")
    return y, plane.leading(problem, y)[0]


def every_strain(module: ModuleType, share: float) -> dict[str, float]:
    """An initial condition with that share spread over the infected states."""
    states = dict.fromkeys(reported_name(state) for state in module.INFECTED)
    return dict.fromkeys(states, share / len(states))


def _invades(problem: Problem, network: Any) -> bool:
    """Whether a small outbreak grows, so that a solution that all but dies out is only in a trough."""
    module, seeded = problem.module, {state for state, share in problem.initial.items() if share.any()}
    entries = {target for _, neighbour, target, _ in module.TRANSITIONS if neighbour and target in module.INFECTED}
    # With several strains, the one that grows may be absent.
    if entries <= seeded or (len(entries) == 1 and seeded.intersection(module.INFECTED)):
        with suppress(Undefined):
            return growth_rate(module, network, problem.parameters) > 1e-12
    return False


def endemic_state(module: ModuleType, network: Any, parameters: Values, initial: Values) -> SteadyState:
    """The steady state that follows from the initial shares. Below the threshold it is free of disease."""
    if not module.RECURRENT:
        raise Undefined("no node is infected twice, so the epidemic ends")
    problem = autonomous(module, network, parameters, initial)
    if problem.infected(problem.start) < 1e-12:
        problem = Problem.of(module, network, parameters, every_strain(module, 1e-3))
    y, stable = settle(problem, network)
    shares = {state: float(share) if share > 1e-8 else 0.0 for state, share in problem.shares(y).items()}
    return SteadyState(shares, stable)
