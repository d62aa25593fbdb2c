"""Pseudo-arclength continuation of one curve of steady states, with its folds and Hopf points."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import LinAlgWarning, lu_factor, lu_solve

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

    def _linearised(self, x: Array) -> tuple[Array, Array]:
        """The residual, and its derivatives by the coordinates and by the parameter."""
        y, step = self.state(x), 1e-6 * max(abs(x[-1]), 1e-3)
        here, below, above = (
            replace(self.problem, parameters={**self.problem.parameters, self.name: (x[-1] + shift) * self.span})
            for shift in (0, -step, step)
        )
        slope = self.plane.basis.T @ (above.rhs(0.0, y) - below.rhs(0.0, y)) / (2 * step * self.size)
        return self.plane.basis.T @ here.rhs(0.0, y) / self.size, np.column_stack([self.plane.jacobian(here, y), slope])

    def correct(self, x: Array, direction: Array) -> Point | None:
        """The point of the curve in the plane through x that is normal to the direction."""
        x = self._nearer(x, direction)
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
                self._latest = derivatives
                near = self._ends[0] - 3 * LONGEST_STEP < x[-1] < self._ends[1] + 3 * LONGEST_STEP
                return Point(
                    x, tangent / np.linalg.norm(tangent), _lazy_spectrum(derivatives[:, :-1]) if near else None
                )
        return None

    def _nearer(self, x: Array, direction: Array) -> Array:
        """Newton's steps with the derivatives of the last point, which are cheap, for as long as they shrink."""
        if not self._latest.size:
            return x
        with ignoring(LinAlgWarning):
            factors = lu_factor(np.vstack([self._latest, direction]), check_finite=False)
        best, last = x, np.inf
        while last > 1e-12:
            here = replace(self.problem, parameters={**self.problem.parameters, self.name: x[-1] * self.span})
            residual = self.plane.basis.T @ here.rhs(0.0, self.state(x)) / self.size
            step = lu_solve(factors, np.append(residual, 0), check_finite=False)
            if not np.abs(step).max() < 0.7 * last:
                return best
            best, x, last = x, x - step, np.abs(step).max()
        return x

    def between(self, start: Point, length: float, side: Any) -> Point:
        """Bisect one step for the place where `side` changes."""
        low, high, found = 0.0, length, start
        for _ in range(32):
            if (middle := self.correct(start.x + (low + high) / 2 * start.tangent, start.tangent)) is None:
                break
            low, high = ((low + high) / 2, high) if side(middle) == side(start) else (low, (low + high) / 2)
            found = middle
        return found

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
            yield replace(self.between(point, length, lambda p: p.tangent[-1] > 0), kind="fold")
        if not (point.spectrum and after.spectrum):
            return
        if abs(point.unstable - after.unstable) >= 2 or _pair_sign(point) != _pair_sign(after):
            found = self.between(point, length, _pair_sign)
            nearest = min(found.eigenvalues, key=lambda value: abs(value.real) if value.imag else np.inf)
            if abs(nearest.real) < 1e-5 * abs(nearest.imag):
                yield replace(found, kind="hopf")


def _lazy_spectrum(jacobian: Array) -> Callable[[], Array]:
    """Eigenvalues are the costliest part of a step, and the matrix is let go once they are known."""
    held = [jacobian]
    return cache(lambda: np.linalg.eigvals(held.pop()))


def _pair_sign(point: Point) -> bool:
    """The sign of the product of all sums of two eigenvalues, which a Hopf point changes and a fold does not."""
    real, pairs = (
        point.eigenvalues[point.eigenvalues.imag == 0].real,
        point.eigenvalues[point.eigenvalues.imag > 0].real,
    )
    return bool((np.triu(real[:, None] + real < 0, 1).sum() + (pairs < 0).sum()) % 2)
