"""Endemic states: integrate until one is near, then find it as a root, with its stability."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack, qr

from runtime import limits, stopping
from runtime.branching.paths import paths
from runtime.curves.backends import count_work, require_backend
from runtime.curves.problem import Problem
from runtime.ends.course import Course, Switched
from runtime.ends.final import autonomous, ever_later
from runtime.errors import SolverError, Undefined
from runtime.interface import Array, Values, rules_of, twins
from runtime.thresholds.acting import active, can_act, occurring
from runtime.thresholds.figures import growth
from runtime.thresholds.population import at_rest, possible_states, seeded, variables_of
from runtime.thresholds.vanishing import Vanishing

Settled = tuple[Array, bool]  # a steady state, and whether it is stable
_COSTLY_ROOT = 200  # equations, beyond which to look for a root costs more than to integrate further


@dataclass(frozen=True)
class SteadyState:
    shares: dict[str, float]
    stable: bool
    by_type: dict[str, float] = field(default_factory=dict)  # as in `I[child]`
    by_layer: dict[str, float] | None = None  # each layer's share of the infections, if there are any
    switched: dict[str, Switched] = field(default_factory=dict)  # on the way there
    period: float | None = None  # of the damped waves about it


class Stability(NamedTuple):
    stable: bool
    turning: bool  # whether solutions turn about the steady state
    isolated: bool  # whether no other lies next to it


class Plane:
    """The states that the equations can reach from one: nodes and links are conserved, empty classes stay empty.

    Conserved quantities make the Jacobian singular, so roots and eigenvalues are found within this plane.
    """

    def __init__(self, problem: Problem, occupied: Array) -> None:
        states = np.random.default_rng(0).uniform(0.5, 1.5, (occupied.sum() + 10, len(occupied))) * occupied
        changes = problem.rhs(0.0, states) * occupied
        changes /= np.abs(changes).max(axis=1, keepdims=True) + 1e-300
        directions, triangle, _ = qr(changes.T, mode="economic", pivoting=True)
        strength = np.abs(triangle.diagonal())
        self.basis = directions[:, strength > 1e-11 * strength[0]] * occupied[:, None]

    def jacobian(self, problem: Problem, y: Array) -> Array:
        return self.basis.T @ problem.slopes(y, self.basis.T)

    def root(self, problem: Problem, y: Array, pull: float = 0.0, anchor: Any = 0.0) -> Array | None:
        """Newton's method for f(y) + pull (anchor - y) = 0."""
        # SciPy's `root` descends on |f|, which is small wherever infection is scarce, and not only at a root.
        with np.errstate(all="ignore"):
            for _ in range(40):
                stopping.check()
                slope = self.jacobian(problem, y) - pull * np.eye(self.basis.shape[1])
                residual = self.basis.T @ (problem.rhs(0.0, y) + pull * (anchor - y))
                if not np.isfinite(slope).all() or not np.isfinite(residual).all():
                    break
                step = self.basis @ _least_step(slope, residual)
                y = y - step
                if np.abs(step).max() < 1e-12:
                    return y if y.min() > -1e-10 else None
        return None

    def stability(self, problem: Problem, y: Array) -> Stability:
        values = np.linalg.eigvals(self.jacobian(problem, y))
        value = complex(max(values, key=lambda value: value.real, default=0))
        scale = np.abs(values).max(initial=1e-300)
        isolated = bool(np.all(np.abs(values) > 1e-8 * scale))
        return Stability(bool(value.real < 1e-10 * scale), bool(value.imag), isolated)


def _least_step(slope: Array, residual: Array) -> Array:
    """By elimination, unless the matrix is all but singular, as along a line of steady states."""
    if len(slope) > _COSTLY_ROOT:
        factors, _, step, failed = lapack.dgesv(slope, residual)
        if not failed and lapack.dgecon(factors, np.linalg.norm(slope, 1))[0] > 1e-9:
            return step
    return np.linalg.lstsq(slope, residual)[0]


def settle(problem: Problem, known: Sequence[Array] = ()) -> Settled:
    """The steady state that the solution approaches, or the unstable one that it circles. The `known` are stable."""
    if _must_burn_out(problem):
        return burn_out(Course(problem)), True
    invades = cache(lambda: _invades(problem))  # costly, and it matters only once infection is scarce
    try:
        return _by_integration(problem, invades, known)
    except SolverError:
        if not invades():
            raise
    if problem.size <= limits.STEADY_EQUATIONS:
        with suppress(SolverError):
            return _by_homotopy(problem)
    return burn_out(Course(problem)), True


def _must_burn_out(problem: Problem) -> bool:
    """Whether every infected node can go by itself where no node returns from, as in death."""
    rules, possible = problem.rules, possible_states(problem)
    ahead = paths(rules, [each for each in active(problem) if can_act(each, possible)])
    leaks = np.asarray((paths(rules, active(problem, contacts=False)) & ~ahead.T).any(axis=1))
    infected = np.isin(rules.states, list(possible.intersection(rules.infected)))
    return bool(infected.any() and leaks[infected].all())


def burn_out(course: Course) -> Array:
    """Where the solution itself comes to rest, as that of an epidemic that uses up its hosts does, perhaps in waves."""
    problem = course.problem
    before, earlier, strains = problem.start, np.inf, possible_states(problem).intersection(problem.rules.infected)
    for y, is_gathering in ever_later(course, 1e-20 if problem.rules.recurrent else 1.0):
        moved, before, infected = np.abs(y - before).max(), y, abs(float(problem.infected(y)))
        if moved < 1e-10 and not is_gathering and (infected <= 1.001 * earlier or infected < 1e-30):
            if infected < 1e-30 and problem.rules.recurrent and _returns(course.problem, y, strains):
                raise SolverError("found no steady state: between its waves the epidemic all but vanishes")
            return y
        earlier = infected
    raise SolverError("found no steady state: the solution does not settle")


def _returns(problem: Problem, y: Array, strains: set[str]) -> bool:
    """Whether infection that was lost in the integrator's tolerance would have grown again."""
    with suppress(Undefined):
        return Vanishing(problem, strains, np.where(y > 1e-25, y, 0.0)).growth(1e-3) > 0
    return False


def _by_integration(problem: Problem, invades: Callable[[], bool], known: Sequence[Array]) -> Settled:
    before, moved, floor = problem.start, 0.0, min(1e-9, float(problem.infected(problem.start)) / 100)
    for attempt, (y, _) in enumerate(ever_later(Course(problem))):
        for root in (root for root in known if np.abs(root - y).max() < 1e-3 * problem.infected(root)):
            return root, True
        is_fading = problem.infected(y) < problem.infected(before) / 10
        can_wait = attempt < 3 and problem.size > _COSTLY_ROOT and (is_fading or bool(known))
        earlier, moved, before, infected = moved, np.abs(y - before).max(), y, problem.infected(y)
        if infected < floor and invades():
            raise SolverError("found no steady state: between its waves the epidemic all but vanishes")
        if infected < 1e-8 and moved < 1e-8 and not invades():
            return y, True
        if problem.size > limits.STEADY_EQUATIONS:
            if infected > 1e-6 and _has_arrived(moved, earlier):
                return y, True  # it attracts the solution
        elif infected > 1e-9 and not can_wait and (found := _root_near(problem, y, may_circle=attempt >= 4)):
            return found
    raise SolverError("found no steady state: the solution does not settle")


def _has_arrived(moved: float, earlier: float) -> bool:
    """Each span is twice the last, so an exponential approach leaves moved (moved/earlier)^2 to go."""
    return moved < 1e-9 or (moved < 1e-3 * earlier and moved**3 < 1e-10 * earlier**2)


def _root_near(problem: Problem, y: Array, may_circle: bool) -> Settled | None:
    """An endemic state that the solution at y has all but reached, or one about which it turns."""
    occupied = ((y != 0) | (problem.start != 0)) & _not_spent(problem, y)
    plane = Plane(problem, occupied)
    if (root := plane.root(problem, y * occupied)) is None or not problem.infected(root) > 1e-10:
        return None
    stable, turning, isolated = plane.stability(problem, root)
    near = np.abs(root - y).max() < (1e-2 if isolated else 1e-8)
    return (root, stable) if (stable and near) or (turning and may_circle) else None


def _not_spent(problem: Problem, y: Array) -> Array:
    """The variables without those of uninfected states that have run out for good, where closures are 0/0."""
    rules, shares = problem.rules, problem.shares(y)
    left = occurring(problem, [s for s in rules.states if s in rules.infected or shares[rules.name_of[s]] > 1e-10])
    if left >= possible_states(problem) or problem.equations.is_chain:
        return np.ones(len(y), bool)
    return variables_of(problem, left)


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
    return y, plane.stability(problem, y).stable


def _invades(problem: Problem) -> bool:
    """Whether a small outbreak grows, so that a solution that all but dies out is only in a trough."""
    rules, possible = problem.rules, possible_states(problem)
    if problem.equations.no_threshold or not (strains := possible.intersection(rules.infected)):
        return False
    with suppress(Undefined):
        healthy = at_rest(replace(problem, moving=None))
        # With several strains, the one that grows may be absent.
        return (growth(healthy) if strains == set(rules.infected) else Vanishing(healthy, strains).growth(1e-6)) > 1e-12
    return False


def _wave_period(problem: Problem, y: Array) -> float | None:
    """2 pi/Im of the least damped pair of eigenvalues that leads, or that turns faster than it decays.

    Slow real modes, such as the ageing of links, may outlast the waves without hiding them.
    """
    if problem.size > limits.STEADY_EQUATIONS or problem.rules.triggers or not problem.infected(y) > 1e-10:
        return None
    with np.errstate(all="ignore"):
        jacobian = Plane(problem, (y != 0) & _not_spent(problem, y)).jacobian(problem, y)
    if not jacobian.size or not np.isfinite(jacobian).all():
        return None
    values = np.linalg.eigvals(jacobian)
    waves = values[values.imag > np.where(values.real == values.real.max(), 1e-3, 1) * np.abs(values.real) + 1e-12]
    return float(2 * np.pi / waves[waves.real.argmax()].imag) if len(waves) else None


def rounded_shares(problem: Problem, y: Array) -> dict[str, float]:
    return {state: float(share) if share > 1e-8 else 0.0 for state, share in problem.shares(y).items()}


def endemic_state(
    module: ModuleType, network: Any, parameters: Values, initial: Values, *, backend: str = "auto"
) -> SteadyState:
    """The steady state that follows from the initial shares. It has no infection if the epidemic dies out."""
    if not rules_of(module).recurrent:
        raise Undefined("no node is infected again and again")
    require_backend(backend)
    problem = replace(autonomous(module, network, parameters, initial), backend=backend)
    if problem.size > limits.STEADY_EQUATIONS:  # it will be found by a long integration
        count_work(problem.equations, 5000, problem.size)
    if problem.infected(problem.start) < 1e-12:
        # An endemic state forgets the seed, but the end of an epidemic that burns out does not.
        larger = seeded(problem, 1e-3, problem.rules.infected)
        problem = seeded(problem, 1e-12, problem.rules.infected) if _must_burn_out(larger) else larger
    course = Course(problem)  # a root says nothing of the switches, which depend on the way to it
    y, stable = (burn_out(course), True) if problem.rules.triggers else settle(problem)
    problem, switched = course.problem, {name: Switched.of(flips) for name, flips in course.flips.items()}
    period = _wave_period(problem, y) if stable else None
    if not problem.equations.view:
        return SteadyState(rounded_shares(problem, y), stable, switched=switched, period=period)
    shares, by_layer = problem.shares(y, by_type=True), None
    if problem.infected(y) > 1e-8:
        moves = problem.equations.require_flows()(problem.network, problem.parameters, problem.initial, False, 1e-150)
        with suppress(Undefined):
            by_layer = problem.by_layer(dict(zip(problem.counted, moves(0.0, y)[0], strict=True)))
    by_type = {name: max(float(shares[name]), 0.0) for name in twins(problem.rules.reported, problem.types)}
    return SteadyState(rounded_shares(problem, y), stable, by_type, by_layer, switched, period)
