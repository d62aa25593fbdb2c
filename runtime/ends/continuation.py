"""Pseudo-arclength continuation of one curve of steady states, with its folds and Hopf points."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.linalg import LinAlgWarning, lu_factor, lu_solve
from scipy.optimize import brentq

from runtime.curves.problem import Problem
from runtime.ends.steady import Plane
from runtime.errors import SolverError
from runtime.interface import Array
from runtime.quiet import ignoring

LONGEST_STEP, VANISHED = 0.03, 1e-5


@dataclass(frozen=True)
class Point:
    x: Array  # coordinates in the plane, then the parameter in units of its range
    tangent: Array
    spectrum: Callable[[], Array] | None  # None far outside the range, where nobody asks
    kind: str = ""

    @property
    def eigenvalues(self) -> Array:
        assert self.spectrum
        return self.spectrum()

    @property
    def unstable(self) -> int:
        return int((self.eigenvalues.real > 0).sum())


class Curve:
    def __init__(self, problem: Problem, name: str, span: float, y: Array, occupied: Array) -> None:
        self._ends, self._latest = (-np.inf, np.inf), np.empty(0)  # the range, and the latest derivatives
        self.problem, self.name, self.span, self.origin = problem, name, span, y
        self.plane, self.size = Plane(problem, occupied), np.linalg.norm(y)

    def state(self, x: Array) -> Array:
        return self.origin + self.size * self.plane.basis @ x[:-1]

    def _at(self, value: Array) -> Problem:
        return replace(self.problem, parameters={**self.problem.parameters, self.name: value * self.span})

    def _residual(self, x: Array) -> Array:
        return self.plane.basis.T @ self._at(x[-1]).rhs(0.0, self.state(x)) / self.size

    def _derivatives(self, x: Array) -> Array:
        """Of the residual, by the coordinates and by the parameter."""
        y, step = self.state(x), 1e-6 * max(abs(x[-1]), 1e-3)
        change = self._at(x[-1] + step).rhs(0.0, y) - self._at(x[-1] - step).rhs(0.0, y)
        by_parameter = self.plane.basis.T @ change / (2 * step * self.size)
        return np.column_stack([self.plane.jacobian(self._at(x[-1]), y), by_parameter])

    def correct(self, x: Array, direction: Array) -> Point | None:
        """The point of the curve in the plane through x that is normal to the direction."""
        # Unlike SciPy's `root`, these steps leave the tangent and the Jacobian, and start from the last point's.
        x = self._nearer(x, direction)
        for _ in range(10):
            residual, derivatives = self._residual(x), self._derivatives(x)
            bordered = np.vstack([derivatives, direction])
            try:
                step, tangent = np.linalg.solve(bordered, np.array([[*residual, 0], [*0 * residual, 1]]).T).T
            except np.linalg.LinAlgError:
                break
            x = x - step
            if not np.abs(step).max() < 10:
                break
            if np.abs(step).max() < 1e-10:
                self._latest = derivatives
                near = self._ends[0] - 3 * LONGEST_STEP < x[-1] < self._ends[1] + 3 * LONGEST_STEP
                spectrum = _lazy_spectrum(derivatives[:, :-1]) if near else None
                return Point(x, tangent / np.linalg.norm(tangent), spectrum)
        return None

    def _nearer(self, x: Array, direction: Array) -> Array:
        """Newton's steps with the derivatives of the last point, which are cheap, for as long as they shrink."""
        if not self._latest.size:
            return x
        with ignoring(LinAlgWarning):
            factors = lu_factor(np.vstack([self._latest, direction]), check_finite=False)
        best, last = x, np.inf
        while last > 1e-12:
            step = lu_solve(factors, np.append(self._residual(x), 0), check_finite=False)
            if not np.abs(step).max() < 0.7 * last:
                return best
            best, x, last = x, x - step, np.abs(step).max()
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
            backwards = list(self.follow(replace(point, tangent=-point.tangent), ends))
            return [*reversed(backwards), point, *self.follow(point, ends)]

    def follow(self, point: Point, ends: tuple[float, float]) -> Iterator[Point]:
        """Until the infection vanishes, the curve closes, or it is well outside the range that it may yet re-enter."""
        first, length = point, LONGEST_STEP / 4
        for count in range(3000):
            after = self.correct(point.x + length * point.tangent, point.tangent)
            possible = after and self.state(after.x).min() > -1e-9
            infected = self.problem.infected(self.state(after.x)) if after and possible else -1
            if (
                after is None
                or after.tangent @ point.tangent < 0.99
                or infected < VANISHED / 10
                or after.x[-1] < min(ends[0], 0)
            ):
                length /= 2
                if length < 1e-7:
                    return
                continue
            yield from sorted(self._events(point, after, length, ends), key=lambda event: event.x @ point.tangent)
            yield (point := after)
            outside = max(ends[0] - point.x[-1], point.x[-1] - ends[1], 0)
            if infected < VANISHED or outside > 10 or (count > 20 and np.linalg.norm(point.x - first.x) < length):
                return
            length = min(1.5 * length, LONGEST_STEP * (1 + 10 * outside))
        raise SolverError("the branch of steady states does not end")

    def _events(self, point: Point, after: Point, length: float, ends: tuple[float, float]) -> Iterator[Point]:
        for end in ends:
            if (point.x[-1] - end) * (after.x[-1] - end) < 0:
                guess = point.x + (after.x - point.x) * (end - point.x[-1]) / (after.x[-1] - point.x[-1])
                yield from filter(None, [self.correct(guess, np.eye(len(guess))[-1])])
        if point.tangent[-1] * after.tangent[-1] < 0:
            yield replace(self.between(point, after, length, lambda p: p.tangent[-1]), kind="fold")
        if point.spectrum and after.spectrum and (test := _hopf_test(point, after)):
            found = self.between(point, after, length, test)
            nearest = min(found.eigenvalues, key=lambda value: abs(value.real) if value.imag else np.inf)
            if abs(nearest.real) < 1e-5 * abs(nearest.imag):
                yield replace(found, kind="hopf")


def _lazy_spectrum(jacobian: Array) -> Callable[[], Array]:
    """Eigenvalues are the costliest part of a step, and the matrix is let go once they are known."""
    held = [jacobian]
    return cache(lambda: np.linalg.eigvals(held.pop()))


def _hopf_test(point: Point, after: Point) -> Callable[[Point], float] | None:
    """A function that changes sign between two points, if a pair of eigenvalues may have crossed there."""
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
