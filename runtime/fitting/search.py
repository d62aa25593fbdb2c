"""The maximum of a likelihood, and the profiles and intervals around it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq, minimize

from runtime.errors import SolverError
from runtime.fitting.likelihood import Likelihood
from runtime.interface import Array, rules_of

DROP = 1.920729410347062  # half the 95% point of chi-squared with one degree of freedom
_HOPELESS = 1e100
_STRIDE = 3.0  # in a logarithm, for one climb: a line search would else leap to rates that make no sense
_EXACT = 1e-9  # the precision of the maximum itself, which alone needs every digit of the gradient
Point = tuple[Array, float]  # coordinates, and the log likelihood there


class Improved(Exception):
    """A profile has found a higher point than the maximum that it started from."""

    def __init__(self, x: Array) -> None:
        self.x = x


def whitening(information: Array) -> Array:
    """Columns are steps of about one standard error, and of about 1 in a direction that the data leave open."""
    values, vectors = np.linalg.eigh(information)
    return vectors / np.sqrt(np.maximum(values, 0) + 1)


def _within_bounds(likelihood: Likelihood, x: Array, basis: Array) -> dict[str, object]:
    room = np.abs(likelihood.bounds - x[:, None])
    room = np.where(likelihood.logged[:, None], np.minimum(room, _STRIDE), room).T.ravel()
    matrix = np.vstack([basis, -basis])
    return {"type": "ineq", "fun": lambda z: matrix @ z + room, "jac": lambda z: matrix}


def _sloped(likelihood: Likelihood, x: Array, basis: Array, precision: float) -> tuple[float, Array]:
    """The value, and its slope along each column of `basis`."""
    gradient = likelihood.with_quick_gradient if precision > _EXACT else likelihood.with_gradient
    value, slope = gradient(x, free=np.abs(basis).sum(axis=1) > 0)
    return value, slope @ basis


def climb(likelihood: Likelihood, x: Array, basis: Array, precision: float, first: tuple[float, Array]) -> Point:
    """The highest point that steps along the columns of `basis` lead to. `first` is `_sloped` at x."""
    best = x, first[0]
    if not basis.size or not np.isfinite(best[1]):
        return best

    def loss(z: Array) -> tuple[float, Array]:
        nonlocal best
        point = np.clip(x + basis @ z, *likelihood.bounds.T)
        value, slope = _sloped(likelihood, point, basis, precision) if z.any() else first
        best = (point, value) if value > best[1] else best
        return (-value, -slope) if np.isfinite(value) else (_HOPELESS, np.zeros(len(z)))

    options = {"ftol": max(precision, likelihood.roughness), "maxiter": 60}
    limits = _within_bounds(likelihood, x, basis)
    minimize(loss, np.zeros(basis.shape[1]), jac=True, method="SLSQP", constraints=limits, options=options)
    return best


def summit(likelihood: Likelihood, x: Array, precision: float = _EXACT) -> tuple[Point, bool]:
    """Climb, and again with steps that suit the new place, until nothing is gained. Says whether that happened."""
    x, value = np.clip(x, *likelihood.bounds.T), -np.inf
    for _ in range(16):
        try:
            basis = whitening(likelihood.information(x))
        except (ValueError, SolverError):
            break
        height, slope = _sloped(likelihood, x, basis, precision)
        # Far from the top, a first step of the usual length would leave all sense behind.
        shorter = np.sqrt(max(np.abs(basis).max() * np.linalg.norm(slope), 1))
        before, (x, value) = value, climb(likelihood, x, basis / shorter, precision, (height, slope / shorter))
        if value - before < max(1e-6, precision, likelihood.roughness):
            return (x, value), True
    return (x, value), False


def maximum(likelihood: Likelihood, starts: int, step: Callable[[], None]) -> Point:
    """From the given values, and from the most likely of many points within a factor of 30 of them.

    The likelihood jumps where a switch gains or loses a flip, so with switches higher ground is sought nearby too.
    """
    rng, count = np.random.default_rng(0), len(likelihood.start)

    def likeliest(centre: Array, factor: float, points: int, kept: int) -> Array:
        tried = centre + rng.uniform(-1, 1, (points, count)) * np.log(factor) * rng.random((points, 1))
        tried = np.clip(tried, *likelihood.bounds.T)
        return tried[np.argsort(-likelihood(tried))[:kept]] if points else tried

    found = []
    for x in (likelihood.start, *likeliest(likelihood.start, 30, 16 * (starts - 1), starts - 1)):
        found.append(summit(likelihood, x, 1e-3)[0])
        step()
    for _ in range(5 if rules_of(likelihood.setting.module).triggers else 0):
        best, height = max(found, key=lambda point: point[1])
        found += [summit(likelihood, x, 1e-3)[0] for x in likeliest(best, 2, 40 * count, 3)]
        if max(point[1] for point in found) < height + 0.1:
            break
    return polished(likelihood, max(found, key=lambda point: point[1])[0])


def polished(likelihood: Likelihood, x: Array) -> Point:
    point, converged = summit(likelihood, x)
    if not (converged and np.isfinite(point[1])):
        at = ", ".join(
            f"{name} = {value:.4g}" for name, value in zip(likelihood.names, likelihood.natural(point[0]), strict=True)
        )
        raise SolverError(f"the fit did not converge; it stopped at {at}. Start from other values, or estimate fewer")
    return point


@dataclass(frozen=True)
class Profile:
    """An end is None if the likelihood does not fall far enough within the range that is searched."""

    points: list[Point]  # in the order of the parameter
    ends: tuple[float | None, float | None]  # as coordinates


def profile(likelihood: Likelihood, top: Point, information: Array, at: int) -> Profile:
    """The likelihood along one coordinate, with the others at their best."""
    others = np.arange(len(top[0])) != at
    basis = np.zeros((len(others), others.sum()))
    basis[others] = whitening(information[others][:, others])
    covariance = (whole := whitening(information)) @ whole.T
    points = {float(top[0][at]): top}

    def best_at(place: float) -> Point:
        near, *further = sorted(points, key=lambda other: abs(other - place))
        apart = [near]
        for other in further:
            if len(apart) < 3 and np.abs(other - np.array(apart)).min() > 0.1 * abs(place - near):
                apart.append(other)
        if apart[1:]:  # the ridge is a line or a parabola through the nearest points
            ahead = np.linalg.solve(np.vander(np.array(apart) - place), [points[each][0] for each in apart])[-1]
        else:
            ahead = points[near][0] + covariance[at] / covariance[at, at] * (place - near)
        guesses = np.clip([ahead, points[near][0]], *likelihood.bounds.T)
        guesses[:, at] = place
        x, first = guesses[0], _sloped(likelihood, guesses[0], basis, 1e-7)
        if not first[0] > points[near][1] - DROP and likelihood(guesses[1:])[0] > first[0]:  # the ridge bends
            x, first = guesses[1], _sloped(likelihood, guesses[1], basis, 1e-7)
        return climb(likelihood, x, basis, 1e-7, first)

    def shortfall(place: float) -> float:
        """The signed root of the deviance is nearly linear, so its zero is quickly found."""
        if place not in points:
            points[place] = best_at(place)
            if points[place][1] > top[1] + 1e-3 + 10 * likelihood.roughness:
                raise Improved(points[place][0])
        return float(np.sqrt(np.clip(top[1] - points[place][1], 0, 1e4)) - np.sqrt(DROP))

    def end(side: int) -> float | None:
        inner, limit = float(top[0][at]), float(likelihood.bounds[at, side])
        length = (2 * side - 1) * 0.55 * np.sqrt(covariance[at, at])
        for count in range(100):
            outer = limit if abs(length) >= abs(limit - inner) else inner + length
            if shortfall(outer) > 0:
                return float(brentq(shortfall, inner, outer, xtol=max(1e-5, 10 * likelihood.roughness) * abs(length)))
            if outer == limit:
                break
            inner, length = outer, length * (1.5 if count > 2 else 1)
        return None if limit == likelihood.sought[at, side] else limit

    ends = end(0), end(1)
    return Profile([points[place] for place in sorted(points)], ends)


def extreme(
    likelihood: Likelihood, top: Point, basis: Array, figure: Callable[[Array], float], x: Array
) -> float | None:
    """The largest value of a figure where the likelihood is within DROP of its top: the end of its profile interval."""

    def at(z: Array) -> Array:
        return np.clip(x + basis @ z, *likelihood.bounds.T)

    def mirrored(points: Array) -> Array:
        above = np.array(list(map(figure, points[: len(points) // 2 + 1])))
        return np.append(above, 2 * above[0] - above[1:])

    def gain(z: Array) -> Array:
        """A figure bends little over a step, so one side serves, if it has all its digits."""
        one_sided = likelihood.is_smooth_about(at(z))
        function = mirrored if one_sided else lambda points: np.array(list(map(figure, points)))
        return likelihood.with_gradient(at(z), function)[1] @ basis

    def room(z: Array) -> float:
        return max(float(likelihood(at(z)[None])[0]) - top[1] + DROP, -_HOPELESS)

    origin = np.zeros(basis.shape[1])
    # In these units the Lagrangian's curvature is about 1, which is SLSQP's first guess.
    scale = np.linalg.norm(gain(origin)) / np.sqrt(2 * DROP)
    if scale < 1e-12:
        return figure(x)
    inside = {"type": "ineq", "fun": room, "jac": lambda z: likelihood.with_quick_gradient(at(z))[1] @ basis}
    result = minimize(
        lambda z: -figure(at(z)) / scale,
        origin,
        jac=lambda z: -gain(z) / scale,
        method="SLSQP",
        constraints=[inside, _within_bounds(likelihood, x, basis)],
        options={"ftol": 1e-4, "maxiter": 60},
    )
    return figure(at(result.x)) if result.success and room(result.x) > -1e-2 else None
