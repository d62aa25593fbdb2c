"""The growth of a vanishingly small outbreak, for equations that have no Jacobian where it starts.

There they are still homogeneous of degree one, dx/dt = g(x), so the outbreak settles into a shape with
g(x) = rate x. It is followed, and scaled back, until it is near that shape; Newton's method in log x does the rest.
"""

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import cached_property

import numpy as np

from runtime.branching.paths import paths
from runtime.curves.problem import Problem
from runtime.errors import InputError, Undefined
from runtime.interface import Array, Derivative
from runtime.thresholds.acting import active, table
from runtime.thresholds.population import seeded, with_table

_SEED, _SMALL = 1e-40, 1e-20  # a vanishing outbreak, and a bound on every count that it makes
_NEWTON = 300  # variables, at most
BARREN = "a small seed cannot start a cascade: one case alone makes no other"
Residual = Callable[[Array, float], Array]  # of log x and one more unknown, z


class Barren(Undefined):
    """One case alone makes no other, and the cases never end."""


class Vanishing:
    """An outbreak of some infected states in a `background` that is held still: by default, the problem's start."""

    def __init__(self, problem: Problem, states: Collection[str], background: Array | None = None) -> None:
        if background is None and problem.rules.partnerships and problem.rules.departures:
            raise Undefined("with both partnerships and newcomers it is found only for plain contacts, and no groups")
        # A state that spontaneous moves are about to fill belongs to the background.
        filling = table(problem) @ paths(problem.rules, active(problem, contacts=False)) > 0
        filling &= ~np.isin(problem.rules.states, list(states))
        self.problem = with_table(problem, np.maximum(table(problem), 1e-12 * filling))
        self.states, self.background = states, self.problem.start if background is None else background
        self.shape: Array | None = None  # log x, once Newton's method has found it

    def _size(self, y: Array) -> float:
        """The share infected; or the new cases, if the old ones stay for good and would hide their decline."""
        problem, names = self.problem, self.problem.rules.names(self.states)
        if not self._moves:
            return float(problem.rules.share(self.states, problem.shares(y)))
        flows = zip(problem.rules.flows.values(), self._moves(0.0, y)[0], strict=False)
        return float(sum(flow for (source, target), flow in flows if target in names and source not in names))

    @cached_property
    def _moves(self) -> Derivative | None:
        problem, own = self.problem, np.isin(self.problem.rules.states, list(self.states))
        if paths(problem.rules, active(problem))[np.ix_(own, ~own)].any(axis=1).all() or not problem.equations.flows:
            return None
        return problem.equations.flows(problem.network, problem.parameters, problem.initial, False, 1e-150)

    @cached_property
    def _start(self) -> Array:
        return np.where(self.background == 0, seeded(self.problem, _SEED, self.states).start, self.background)

    @cached_property
    def _small(self) -> Array:
        """The variables that are of the first order in the size of the outbreak."""
        empty = self.background == 0
        found = empty & (self._start > _SMALL * _SEED)
        while (new := empty & ~found & (self.problem.rhs(0.0, self.background + _SEED * found) > _SMALL * _SEED)).any():
            found |= new
        return found

    def growth(self, precision: float = 1e-8) -> float:
        """The rate, to that precision relative to the fastest one at the start."""
        if not self.problem.rules.share(self.states, self.problem.shares(self._start)) > 0:
            raise Undefined("no node that could be infected is left")
        if not self._size(self._start) > _SMALL * _SEED:
            raise Barren(BARREN)
        if precision < 1e-4 and self._small.sum() <= _NEWTON:
            rough, y = self._followed(1e-4)
            self.shape = self._polished(y, rough)
            if self.shape is not None:
                return float(self._rates(self.shape, self._small).mean())
        return self._followed(precision)[0]

    def _followed(self, precision: float) -> tuple[float, Array]:
        y, rate, empty = self._start, np.inf, self.background == 0
        problem = replace(self.problem, moving=empty)
        speed = max(np.abs(problem.rhs(0.0, y)[empty]).max() / _SEED, 1e-9)
        span = 0.1 / speed
        for _ in range(60):
            before = self._size(y)
            y = problem.advance(y, np.array([0, span]), precision / 100, 1e-6 * precision * _SEED)[-1]
            if not (after := self._size(y)) > 0:
                break
            previous, rate = rate, float(np.log(after / before) / span)
            y = np.where(empty, np.minimum(y * (_SEED / after), _SMALL / 1e5), y)  # scaled back to the seed
            tolerance = precision * min(speed, 100 * abs(rate) + 1e-2 * speed)
            if abs(rate - previous) < tolerance and span * speed > 1:
                return rate, y
            span = min(2 * span, 4 / max(abs(rate), 1e-300))
        raise Undefined("a small outbreak does not settle to a steady rate of growth")

    def _polished(self, y: Array, rate: float) -> Array | None:
        """The shape, if Newton's method finds one with nearly this rate."""
        if not (y[self._small] > 0).all():
            return None
        found = _newton(np.log(y[self._small] / _SEED), rate, lambda logs, z: self._rates(logs, self._small) - z)
        return found[0] if found and abs(found[1] - rate) < 0.05 * abs(rate) else None

    def _rates(self, logs: Array, small: Array) -> Array:
        """g(x)/x, for one log x or for rows of them."""
        y = np.broadcast_to(self.background, (*logs.shape[:-1], len(small))).astype(logs.dtype)
        y[..., small] = _SEED * np.exp(logs)
        return self.problem.rhs(0.0, y)[..., small] / y[..., small]

    def value_for(self, goal: float, value: float, at: Callable[[float], "Vanishing"]) -> float | None:
        """The value of a parameter that lowers the rate to the goal, from this outbreak at that value.

        Counts that only ever grow, such as the recovered, are infinite relative to the infected at a rate of
        zero. So the goal is approached in steps, and the last is a straight line.
        """
        rate = self.growth()
        if self.shape is None:
            return None
        logs, slope, path = self.shape, 0 * self.shape, [(rate, value)]
        for wanted in goal + (rate - goal) * 0.2 ** np.arange(1, 10):
            try:
                found = _newton(logs + slope, value, lambda u, z, w=wanted: at(z)._rates(u, self._small) - w)  # type: ignore[misc]
            except InputError:
                return None
            if not found:
                return None
            slope, (logs, value) = found[0] - logs, found
            path.append((wanted, value))
        (far, before), (near, after) = path[-2:]
        return after + (after - before) * (goal - near) / (near - far)


def _newton(logs: Array, z: float, residual: Residual) -> tuple[Array, float] | None:
    """A root in log x, whose sum is held, and in z."""
    # SciPy's `root` weighs all equations alike, and the rates of the rarest counts are larger by many powers of ten.
    with np.errstate(all="ignore"):
        for _ in range(25):
            values, derivatives = _linearised(logs, z, residual)
            scale = np.abs(derivatives).max(axis=1)
            if not np.isfinite(derivatives).all() or not scale.all():
                break
            step = np.linalg.lstsq(derivatives / scale[:, None], values / scale)[0]
            step /= max(1, np.abs(step[:-1]).max() / 2)  # no count changes by more than a factor e^2
            logs, z = logs - step[:-1], z - step[-1]
            if np.abs(step[:-1]).max() < 1e-7 and abs(step[-1]) <= 1e-9 * abs(z):
                return (logs, z) if np.abs(values / scale).max() < 1e-6 else None
    return None


def _linearised(logs: Array, z: float, residual: Residual) -> tuple[Array, Array]:
    """The residual, and its derivatives by log x (in complex steps) and by z. A last row holds the sum of log x."""
    stepped, nudge = residual(logs + 1e-30j * np.eye(len(logs)), z), 1e-7 * (abs(z) or 1)
    values, by_logs = stepped[0].real, stepped.imag.T * 1e30
    by_z = (residual(logs, z + nudge) - values) / nudge
    return np.append(values, 0), np.vstack([np.column_stack([by_logs, by_z]), [*np.ones(len(logs)), 0]])
