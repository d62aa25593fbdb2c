"""Steady states followed along a parameter, through folds, by pseudo-arclength continuation."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from types import ModuleType
from typing import Any

import numpy as np

from runtime import limits
from runtime.errors import InputError, SolverError, Undefined
from runtime.graph import Array
from runtime.integration import Problem
from runtime.modules import Values, as_network
from runtime.results import Tabular
from runtime.steady import Plane, settle
from runtime.thresholds import critical_value, growth_rate

_LONGEST_STEP, _VANISHED = 0.03, 1e-5


@dataclass(frozen=True, repr=False, eq=False)
class Bifurcation(Tabular):
    """Rows run along each branch. `point` marks a fold, a Hopf point or the invasion threshold."""

    parameter: str
    infected: Array
    table: Mapping[str, Array]

    @property
    def columns(self) -> Mapping[str, Array]:
        return self.table

    @property
    def points(self) -> list[tuple[str, float]]:
        """Each bifurcation, with the parameter's value there."""
        _, values, *_, kinds = self.table.values()
        return [(str(kind), float(value)) for kind, value in zip(kinds, values, strict=True) if kind]

    def plot(self) -> Any:
        """Stable states as solid lines, unstable ones dashed."""
        from runtime.plots import panels

        figure, (ax,) = panels(1)
        branch, value, *_, stable, _, point = self.table.values()
        # A stretch between two rows is as stable as the row of the two that is no bifurcation.
        solid = np.where(point[:-1] == "", stable[:-1], stable[1:])
        edges = np.flatnonzero((branch[1:-1] != branch[2:]) | (branch[:-2] != branch[1:-1]) | (solid[1:] != solid[:-1])) + 1
        for run in np.split(np.arange(len(solid)), edges):
            if branch[run[0]] == branch[run[0] + 1]:
                rows, kind = slice(run[0], run[-1] + 2), "stable" if solid[run[0]] else "unstable"
                label = None if kind in ax.get_legend_handles_labels()[1] else kind
                ax.plot(value[rows], self.infected[rows], "C0-" if solid[run[0]] else "C3--", label=label)
        for kind, marker in (("threshold", "s"), ("fold", "o"), ("hopf", "D")):
            if (marked := point == kind).any():
                ax.plot(value[marked], self.infected[marked], marker, color="k", fillstyle="none", label=kind.replace("h", "H", kind == "hopf"))
        ax.set(xlabel=self.parameter, ylabel="share infected")
        ax.legend(frameon=False)
        return figure


@dataclass(frozen=True)
class _Point:
    x: Array  # coordinates in the plane, then the parameter in units of its range
    tangent: Array
    eigenvalues: Array
    kind: str = ""

    @property
    def unstable(self) -> int:
        return int((self.eigenvalues.real > 0).sum())


class _Curve:
    def __init__(self, problem: Problem, name: str, span: float, y: Array) -> None:
        self.problem, self.name, self.span, self.origin = problem, name, span, y
        self.plane, self.size = Plane(problem, y), np.linalg.norm(y)

    def state(self, x: Array) -> Array:
        return self.origin + self.size * self.plane.basis @ x[:-1]

    def _linearised(self, x: Array) -> tuple[Array, Array]:
        """The residual, and its derivatives by the coordinates and by the parameter."""
        y, step = self.state(x), 1e-6 * max(abs(x[-1]), 1e-3)
        here, below, above = (
            replace(self.problem, parameters={**self.problem.parameters, self.name: (x[-1] + shift) * self.span})
            for shift in (0, -step, step)
        )
        slope = self.plane.basis.T @ (above.rhs(0.0, y) - below.rhs(0.0, y)) / (2 * step * self.size)
        return self.plane.basis.T @ here.rhs(0.0, y) / self.size, np.column_stack([self.plane.jacobian(here, y), slope])

    def correct(self, x: Array, direction: Array) -> _Point | None:
        """The point of the curve in the plane through x that is normal to the direction."""
        for _ in range(10):
            residual, derivatives = self._linearised(x)
            bordered = np.vstack([derivatives, direction])
            try:
                step, tangent = np.linalg.solve(bordered, np.array([[*residual, 0], [*0 * residual, 1]]).T).T
            except np.linalg.LinAlgError:
                break
            x = x - step
            if not np.abs(step).max() < 10:
                break
            if np.abs(step).max() < 1e-10:
                return _Point(x, tangent / np.linalg.norm(tangent), np.linalg.eigvals(derivatives[:, :-1]))
        return None

    def between(self, start: _Point, length: float, side: Any) -> _Point:
        """Bisect one step for the place where `side` changes."""
        low, high, found = 0.0, length, start
        for _ in range(32):
            if (middle := self.correct(start.x + (low + high) / 2 * start.tangent, start.tangent)) is None:
                break
            low, high = ((low + high) / 2, high) if side(middle) == side(start) else (low, (low + high) / 2)
            found = middle
        return found

    def follow(self, point: _Point, ends: tuple[float, float]) -> Iterator[_Point]:
        """Until the infection vanishes, the curve closes, or it is well outside the range that it may yet re-enter."""
        first, length = point, _LONGEST_STEP / 4
        for count in range(3000):
            after = self.correct(point.x + length * point.tangent, point.tangent)
            infected = self.problem.infected(self.state(after.x)) if after else -1
            if after is None or after.tangent @ point.tangent < 0.99 or infected < _VANISHED / 10 or after.x[-1] < min(ends[0], 0):
                length /= 2
                if length < 1e-7:
                    return
                continue
            yield from sorted(self._events(point, after, length, ends), key=lambda event: event.x @ point.tangent)
            yield (point := after)
            outside = max(ends[0] - point.x[-1], point.x[-1] - ends[1], 0)
            if infected < _VANISHED or outside > 10 or (count > 20 and np.linalg.norm(point.x - first.x) < length):
                return
            length = min(1.5 * length, _LONGEST_STEP * (1 + 10 * outside))
        raise SolverError("the branch of steady states does not end")

    def _events(self, point: _Point, after: _Point, length: float, ends: tuple[float, float]) -> Iterator[_Point]:
        for end in ends:
            if (point.x[-1] - end) * (after.x[-1] - end) < 0:
                guess = point.x + (after.x - point.x) * (end - point.x[-1]) / (after.x[-1] - point.x[-1])
                yield from filter(None, [self.correct(guess, np.eye(len(guess))[-1])])
        if point.tangent[-1] * after.tangent[-1] < 0:
            yield replace(self.between(point, length, lambda p: p.tangent[-1] > 0), kind="fold")
        if abs(point.unstable - after.unstable) >= 2 or _pair_sign(point) != _pair_sign(after):
            found = self.between(point, length, _pair_sign)
            nearest = min(found.eigenvalues, key=lambda value: abs(value.real) if value.imag else np.inf)
            if abs(nearest.real) < 1e-5 * abs(nearest.imag):
                yield replace(found, kind="hopf")


def _pair_sign(point: _Point) -> bool:
    """The sign of the product of all sums of two eigenvalues, which a Hopf point changes and a fold does not."""
    real, pairs = point.eigenvalues[point.eigenvalues.imag == 0].real, point.eigenvalues[point.eigenvalues.imag > 0].real
    return bool((np.triu(real[:, None] + real < 0, 1).sum() + (pairs < 0).sum()) % 2)


def bifurcate(
    module: ModuleType, network: Any, parameters: Values, name: str, low: float, high: float
) -> Bifurcation:
    """The disease-free branch, and every endemic branch that a large outbreak reaches, for `name` from low to high."""
    if name not in module.PARAMETERS:
        raise InputError(f"cannot vary {name!r:.60}; the rates use {', '.join(module.PARAMETERS)}")
    if not low < high:
        raise InputError(f"the range must rise, not go from {low:g} to {high:g}")
    if module.DEPENDS_ON_TIME or not module.RECURRENT:
        raise Undefined("only a model with constant rates and reinfection has endemic states to follow")
    network, span, outbreak = as_network(network), high - low, {module.INFECTED[0].partition(".")[0]: 0.9}
    rows = list(_disease_free(module, network, parameters, name, low, high))
    branches: list[Array] = []
    for value in (high, low, (low + high) / 2, low + span / 4, high - span / 4):
        problem = Problem.of(module, network, {**parameters, name: value}, outbreak)
        limits.require(problem.size, limits.STEADY_EQUATIONS, "the equations to continue", "choose a smaller method")
        try:
            y = settle(problem)[0]
        except SolverError:
            continue  # other starting values may reach the branch
        place = np.array([value / span, problem.infected(y)])
        if not _VANISHED < place[1] < 1 - 1e-9 or any(np.linalg.norm(b - place, axis=1).min() < _LONGEST_STEP for b in branches):
            continue
        curve, ends = _Curve(problem, name, span, y), (low / span, high / span)
        rising = np.eye(curve.plane.basis.shape[1] + 1)[-1]
        with np.errstate(all="ignore"):
            if (start := curve.correct(rising * place[0], rising)) is None:
                continue
            points = [*curve.follow(replace(start, tangent=-start.tangent), ends)][::-1] + [start, *curve.follow(start, ends)]
        branches.append(np.array([(point.x[-1], problem.infected(curve.state(point.x))) for point in points]))
        inside = [ends[0] - 1e-9 <= point.x[-1] <= ends[1] + 1e-9 for point in points]
        for at in np.flatnonzero(inside):
            number = rows[-1][0] + (at == 0 or not inside[at - 1]) if rows else 1
            point, shares = points[at], problem.shares(curve.state(points[at].x))
            rows.append((number, point.x[-1] * span, branches[-1][at, 1], shares, point.eigenvalues.real.max(), point.kind))
    if not rows:
        raise SolverError("found no steady state in that range")
    number, values, infected, shares, leading, kind = zip(*rows, strict=True)
    columns = [("branch", number), (name, values), *((s, [float(row[s]) for row in shares]) for s in module.REPORTED)]
    columns += [("stable", (np.array(leading) < 0) & (np.array(kind) == "")), ("growth", leading), ("point", kind)]
    table: dict[str, Array] = {}
    for label, column in columns:
        table[label + "_" * (label in table)] = np.array(column)
    return Bifurcation(name, np.array(infected), table)


def _disease_free(module: ModuleType, network: Any, parameters: Values, name: str, low: float, high: float) -> Iterator[tuple[Any, ...]]:
    """Branch 0, wherever the module has a threshold."""
    with suppress(Undefined):
        previous = None
        for value in np.linspace(low, high, 41 if module.DIFFERENTIABLE else 9):
            values = {**parameters, name: value}
            growth = growth_rate(module, network, values)
            problem = Problem.of(module, network, values, {module.SUSCEPTIBLE: 1.0})
            shares = problem.shares(settle(problem)[0])
            if previous and previous[1] * growth < 0:
                near = {**parameters, name: (previous[0] + value) / 2}
                yield 0, critical_value(module, network, near, name), 0.0, shares, 0.0, "threshold"
            yield 0, value, 0.0, shares, growth, "threshold" * (abs(growth) < 1e-13)
            previous = value, growth * (abs(growth) >= 1e-13)
