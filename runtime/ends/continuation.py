"""Pseudo-arclength continuation of one curve of steady states, with its folds and Hopf points."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.linalg import LinAlgWarning, lu_factor, lu_solve
from scipy.optimize import brentq

from runtime.curves.problem import Problem
from runtime.ends.rightmost import shift_for, stable_growth
from runtime.ends.steady import Plane
from runtime.errors import SolverError
from runtime.interface import Array
from runtime.quiet import ignoring

LONGEST_STEP, VANISHED = 0.03, 1e-5
_FEW_UNKNOWNS = 200  # up to which every eigenvalue is found at every point
_CHECKED = 16  # with more, at one point in so many, and wherever the state is not plainly stable


class Spectrum:
    """Eigenvalues are the costliest part of a step, so they are found only when asked for."""

    def __init__(self, jacobian: Callable[[], Array], known: Array, shift: float | None) -> None:
        self._jacobian, self._held, self._shift = jacobian, [known], shift

    def _matrix(self) -> Array:
        """It is let go after one use, for a long branch has many."""
        return self._held.pop() if self._held else self._jacobian()

    @cached_property
    def all(self) -> Array:
        return np.linalg.eigvals(self._matrix())

    @cached_property
    def followed(self) -> float | None:
        """The growth rate from the rightmost eigenvalues alone, if they show that it is negative."""
        return stable_growth(self._matrix(), self._shift) if self._shift else None

    @property
    def growth(self) -> float:
        """The largest real part."""
        return self.followed or float(self.all.real.max())


@dataclass(frozen=True)
class Point:
    x: Array  # coordinates in the plane, then the parameter in units of its range
    tangent: Array
    spectrum: Spectrum | None  # None far outside the range, where nobody asks
    kind: str = ""

    @property
    def eigenvalues(self) -> Array:
        assert self.spectrum
        return self.spectrum.all

    @property
    def growth(self) -> float:
        assert self.spectrum
        return self.spectrum.growth

    @property
    def unstable(self) -> int:
        return int((self.eigenvalues.real > 0).sum())


class Curve:
    def __init__(self, problem: Problem, name: str, span: float, y: Array, occupied: Array) -> None:
        self._ends = (-np.inf, np.inf)
        self._latest: tuple[Any, Array] | None = None  # the factors of the latest derivatives, and the tangent there
        self._shift: float | None = None  # while only the rightmost eigenvalues are followed
        self.problem, self.name, self.span, self.origin = problem, name, span, y
        self.plane, self.size = Plane(problem, occupied), np.linalg.norm(y)

    def state(self, x: Array) -> Array:
        return self.origin + self.plane.basis @ (self.size * x[:-1])

    def _at(self, value: Array) -> Problem:
        return replace(self.problem, parameters={**self.problem.parameters, self.name: value * self.span})

    def _residual(self, x: Array) -> Array:
        return self.plane.basis.T @ self._at(x[-1]).rhs(0.0, self.state(x)) / self.size

    def _derivatives(self, x: Array) -> Array:
        """Of the residual, by the coordinates and by the parameter."""
        y, step = self.state(x), 1e-6 * max(abs(x[-1]), 1e-3)
        change = self._at(x[-1] + step).rhs(0.0, y) - self._at(x[-1] - step).rhs(0.0, y)
        by_parameter = self.plane.basis.T @ change / (2 * step * self.size)
        return np.column_stack([self._jacobian(x), by_parameter])

    def _jacobian(self, x: Array) -> Array:
        return self.plane.jacobian(self._at(x[-1]), self.state(x))

    def correct(self, x: Array, direction: Array, wanted: Callable[[Array], bool] = lambda x: True) -> Point | None:
        """The point of the curve in the plane through x that is normal to the direction, if it is wanted."""
        # Unlike SciPy's `root`, these steps leave the tangent and the Jacobian, and start from the last point's.
        x = self._nearer(x, direction)
        if not wanted(x) and np.abs(self._residual(x)).max() < 1e-12:
            return None
        for _ in range(10):
            residual, derivatives = self._residual(x), self._derivatives(x)
            with ignoring(LinAlgWarning):  # a singular matrix gives no finite step
                factors = lu_factor(np.vstack([derivatives, direction]), check_finite=False)
            sides = np.column_stack([np.append(residual, 0), np.append(0 * residual, 1)])
            step, tangent = lu_solve(factors, sides, check_finite=False).T
            x = x - step
            if not np.abs(step).max() < 10:
                break
            if np.abs(step).max() < 1e-10:
                self._latest = factors, tangent
                near = self._ends[0] - 3 * LONGEST_STEP < x[-1] < self._ends[1] + 3 * LONGEST_STEP
                spectrum = Spectrum(partial(self._jacobian, x), derivatives[:, :-1], self._shift) if near else None
                return Point(x, tangent / np.linalg.norm(tangent), spectrum)
        return None

    def _nearer(self, x: Array, direction: Array) -> Array:
        """Broyden's steps from the derivatives of the last point, which are cheap, for as long as they shrink."""
        if not self._latest:
            return x
        (factors, tangent), best = self._latest, x
        steps: list[Array] = []
        while not steps or np.abs(steps[-1]).max() > 1e-12:
            step = lu_solve(factors, np.append(self._residual(x), 0), check_finite=False)
            step -= tangent * (direction @ step) / (direction @ tangent)
            for earlier, later in pairwise(steps):
                step += later * (earlier @ step) / (earlier @ earlier)
            if steps:
                step /= 1 - steps[-1] @ step / (steps[-1] @ steps[-1])
            sizes = [np.abs(each).max() for each in steps]
            if not np.abs(step).max() < (0.7 * max(sizes[-4:]) if len(steps) >= 4 else LONGEST_STEP):
                return best
            best, x = x if np.abs(step).max() < min(sizes, default=np.inf) else best, x - step
            steps.append(step)
        return x

    def between(self, start: Point, end: Point, length: float, test: Callable[[Point], float]) -> Point:
        """The point within one step at which a test function changes sign."""
        points = {0.0: start, length: end}

        def along(distance: float) -> float:
            point = points.get(distance) or self.correct(start.x + distance * start.tangent, start.tangent)
            if point is None:  # where two curves cross, the search can get no nearer
                return 0.0
            points[distance] = point
            return test(point)

        root = brentq(along, 0.0, length, xtol=1e-10 * length, disp=False)
        return points[min(points, key=lambda distance: abs(distance - root))]

    def through(self, start: float, ends: tuple[float, float]) -> list[Point]:
        """The whole curve through the origin, where the parameter is at `start`."""
        self._ends = ends
        rising = np.eye(self.plane.basis.shape[1] + 1)[-1]
        with np.errstate(all="ignore"):
            if (point := self.correct(rising * start, rising)) is None:
                return []
            if len(rising) > _FEW_UNKNOWNS:
                self._shift = shift_for(point.eigenvalues)
                points = self._both_ways(point)
                if all(map(_is_confirmed, [each.spectrum for each in points if each.spectrum][::_CHECKED])):
                    return points
                self._shift = None
            return self._both_ways(point)

    def _both_ways(self, point: Point) -> list[Point]:
        latest = self._latest
        backwards = list(self.follow(replace(point, tangent=-point.tangent), self._ends))
        self._latest = latest
        return [*reversed(backwards), point, *self.follow(point, self._ends)]

    def follow(self, point: Point, ends: tuple[float, float]) -> Iterator[Point]:
        """Until the infection vanishes, the curve closes, or it is well outside the range that it may yet re-enter."""
        first, length = point, LONGEST_STEP / 4
        for count in range(3000):
            after = self.correct(point.x + length * point.tangent, point.tangent, self._is_endemic)
            if after is None or after.tangent @ point.tangent < 0.99 or not self._is_endemic(after.x):
                length /= 2
                if length < 1e-7:
                    return
                continue
            yield from sorted(self._events(point, after, length, ends), key=lambda event: event.x @ point.tangent)
            yield (point := after)
            outside = max(ends[0] - point.x[-1], point.x[-1] - ends[1], 0)
            infected = self.problem.infected(self.state(point.x))
            if infected < VANISHED or outside > 10 or (count > 20 and np.linalg.norm(point.x - first.x) < length):
                return
            length = min(1.5 * length, LONGEST_STEP * (1 + 10 * outside))
        raise SolverError("the branch of steady states does not end")

    def _is_endemic(self, x: Array) -> bool:
        y = self.state(x)
        return bool(y.min() > -1e-9 and self.problem.infected(y) >= VANISHED / 10 and x[-1] >= min(self._ends[0], 0))

    def _events(self, point: Point, after: Point, length: float, ends: tuple[float, float]) -> Iterator[Point]:
        for end in ends:
            if (guess := crossing(point, after, end)) is not None:
                yield from filter(None, [self.correct(guess, np.eye(len(guess))[-1])])
        if point.tangent[-1] * after.tangent[-1] < 0:
            yield replace(self.between(point, after, length, lambda p: p.tangent[-1]), kind="fold")
        if point.spectrum and after.spectrum and (test := _hopf_test(point, after)):
            found = self.between(point, after, length, test)
            nearest = min(found.eigenvalues, key=lambda value: abs(value.real) if value.imag else np.inf)
            if abs(nearest.real) < 1e-5 * abs(nearest.imag):
                yield replace(found, kind="hopf")


def crossing(point: Point, after: Point, value: float) -> Array | None:
    """Where the line between two points has a value of the parameter, if it does."""
    if not (point.x[-1] - value) * (after.x[-1] - value) < 0:
        return None
    return point.x + (after.x - point.x) * (value - point.x[-1]) / (after.x[-1] - point.x[-1])


def _is_confirmed(spectrum: Spectrum) -> bool:
    return not spectrum.followed or bool(np.isclose(spectrum.followed, spectrum.all.real.max(), rtol=1e-4, atol=1e-10))


def _hopf_test(point: Point, after: Point) -> Callable[[Point], float] | None:
    """A function that changes sign between two points, if a pair of eigenvalues may have crossed there."""
    if point.growth < 0 and after.growth < 0:
        return None
    if (_least_sum(point) < 0) != (_least_sum(after) < 0):
        return _least_sum
    if abs(point.unstable - after.unstable) >= 2:  # a second sum has changed its sign too
        crossing = -1 - min(point.unstable, after.unstable)
        return lambda each: np.sort(each.eigenvalues.real)[crossing]
    return None


def _least_sum(point: Point) -> float:
    """The least real sum of two eigenvalues, signed as the product of all. Unlike a fold, a Hopf point flips it."""
    values = point.eigenvalues
    real = values[values.imag == 0].real
    sums = np.append((real[:, None] + real)[np.triu_indices(len(real), 1)], 2 * values[values.imag > 0].real)
    return (-1) ** int((sums < 0).sum()) * max(np.abs(sums).min(initial=1e300), 1e-300)
