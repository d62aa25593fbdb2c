"""A smooth likelihood through the noisy values of a particle filter, on which a search can work.

A parameter p is followed by (p - c)/(p + c) for a central value c. That is linear in p near zero and in 1/p far out, as
a likelihood is where the data leave an end open. The surface is a Gaussian process there, with a quadratic trend. In
each of a few rounds, new values are taken where the surface so far is high: first with few particles, then with many.
"""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial.distance import cdist

from runtime.errors import SolverError, Undefined
from runtime.fitting.likelihood import Likelihood
from runtime.fitting.particles import ParticleFilter
from runtime.fitting.search import DROP, Improved, profile, summit
from runtime.interface import Array
from runtime.parallel import ordered_map
from runtime.simulation.resuming import TooCostly

ROUNDS = (0.04, 0.04, 0.06, 0.1, 0.3, 0.46)  # each one's share of the work
WORK = 1e10  # of them all
_VARIANCE = 0.001  # of one value in the last round: no more work is done than this needs
_NOISIEST = 0.7  # beyond this variance there, a filter's values are not to be trusted
_REACH = np.log(100)
_DEEP = 8.0  # values that are further below the top only need to be low


@dataclass(frozen=True)
class Regression:
    """A Gaussian process, in coordinates in which the high region is about the unit ball."""

    centre: Array
    basis: Array
    places: Array
    length: float
    height: float
    factor: tuple[Array, bool]  # Cholesky's, of the covariance of the values
    weights: Array
    evidence: float
    top: float

    @classmethod
    def through(cls, points: Array, values: Array, variances: Array, region: Array) -> "Regression":
        """Of several lengths and heights, those under which the values are most likely."""
        top = float((values - np.sqrt(variances)).max())
        depth = top - values
        depth = np.where(depth > _DEEP, _DEEP * (1 + np.log(np.maximum(depth, _DEEP) / _DEEP)), depth)
        noise = np.diag(variances + (depth / _DEEP) ** 4)
        scales, axes = np.linalg.eigh(np.atleast_2d(np.cov(region.T)))
        centre, basis = region.mean(axis=0), axes / np.sqrt(np.maximum(scales, 1e-14))
        places, found = (points - centre) @ basis, []
        for length, height in product((1.0, 2.0, 4.0), (0.2, 1.5, 10.0)):
            factor = cho_factor(_kernel(places, places, length, height) + noise)
            weights = cho_solve(factor, -depth)
            evidence = depth @ weights / 2 - np.log(factor[0].diagonal()).sum()
            found.append(cls(centre, basis, places, length, height, factor, weights, evidence, top))
        return max(found, key=lambda each: each.evidence)

    def __call__(self, points: Array) -> Array:
        """Far from every value that was taken, a trend means nothing, and the surface falls away."""
        places = (points - self.centre) @ self.basis
        beyond = np.maximum(cdist(places, self.places).min(axis=1) - 1 - np.sqrt(places.shape[1]) / 2, 0)
        return self.top + _kernel(places, self.places, self.length, self.height) @ self.weights - 10 * beyond**3

    def error(self, points: Array, signs: Array) -> float:
        """The standard error of a weighted sum of the surface's values at these points."""
        places = (points - self.centre) @ self.basis
        among, across = (signs @ _kernel(places, each, self.length, self.height) for each in (places, self.places))
        return float(np.sqrt(max(among @ signs - across @ cho_solve(self.factor, across), 0)))


def _kernel(one: Array, other: Array, length: float, height: float) -> Array:
    trend = (3 + one @ other.T) ** 2
    return trend + height**2 * np.exp(-cdist(one, other, "sqeuclidean") / (2 * length**2))


class Surface(Likelihood):
    """It has the coordinates of the likelihood beside which it stands, within a narrower range."""

    method = "a particle filter on the exact simulator"

    def __init__(self, likelihood: Likelihood, near: Array, step: Callable[[], None]) -> None:
        """`near` is a point that fits the counts. `step` is called after each round."""
        vars(self).update(vars(likelihood))
        self.filter, self.roughness, self.runs = ParticleFilter(likelihood), 1e-6, 0
        self._centre, self._unit = near, np.where(self.logged, 2, 2 * np.maximum(np.abs(near), 1))
        self._narrow()
        rng, size = np.random.default_rng(0), len(near)
        count = min(8 * size + 2 * size**2, 100)
        self._plan(count)
        rough = np.linalg.inv(likelihood.information(near) + 16 * np.eye(size))
        walkers = rng.multivariate_normal(near, 4 * rough + 0.06 * np.eye(size), 400)
        walkers = self._folded(self._warped(walkers))
        taken = np.empty((0, size + 2))
        for number, share in enumerate(ROUNDS):
            points = self._deciding(walkers, count) if number >= len(ROUNDS) - 2 else _spread_out(walkers, count)
            taken = np.vstack([taken, self._values(points, share, number)])
            if len(taken) <= size:
                raise TooCostly
            if number == 2:  # by now the high region is known well enough to put c in its middle
                points, walkers = self._unwarped(taken[:, :size]), self._unwarped(walkers)
                self._centre = np.median(walkers, axis=0)
                taken[:, :size], walkers = self._warped(points), self._warped(walkers)
            for _ in range(2):  # the second time, in the coordinates of the region that the first has found
                self._regression = Regression.through(taken[:, :size], taken[:, -2], taken[:, -1], walkers)
                walkers = self._walk(walkers, rng, 1.5 + 2 / size)
            step()
        high = taken[self._regression(taken[:, :size]).argmax(), :size]
        self.start = self._unwarped(high)

    def _narrow(self) -> None:
        reach = _REACH * self._unit / 2
        around = np.column_stack([self._centre - reach, self._centre + reach])
        if self.noise.spread == "sd":  # with less, whole counts would be likelier than certain
            own = [self.names.index(self.spread_name(each)) for each in self.observed]
            around[own, 0] = np.maximum(around[own, 0], np.log(0.5))
            around[own, 1] = np.maximum(around[own, 1], 1)
        bounds = np.clip(around, self.bounds[:, :1], self.bounds[:, 1:])
        self.sought, self.bounds = np.where(self.bounds == self.sought, bounds, around), bounds

    def _plan(self, count: int) -> None:
        """From a trial, the particles that the last round can afford, or the fewer that it needs."""
        each = ROUNDS[-1] * WORK / count
        x = np.clip(self._centre, *self.bounds.T)
        few, more = (self.filter.estimate(x, n, np.random.default_rng(n), each) for n in (8, 64))
        self.particle_work, self.filter_work = max((more.work - few.work) / 56, more.work / 640), few.work
        self.particles = int((each - few.work) / self.particle_work)
        if self.particles < 100:
            raise TooCostly
        self._count, self._variance = count, np.inf

    def _values(self, points: Array, share: float, number: int) -> Array:
        """Rows of a point, its value and that value's variance. Each point has a seed of its own."""
        most = min(self.particles, self._variance / _VARIANCE, 20_000)
        particles = int(max(most * share / ROUNDS[-1], 50))
        allowed = 5 * (particles * self.particle_work + self.filter_work)

        def value(_: None, at: int) -> tuple[float, ...]:
            try:
                rng = np.random.default_rng([number, at])
                return self.filter.estimate(self._unwarped(points[at]), particles, rng, allowed)
            except (ValueError, SolverError):  # too costly, or no model at all
                return np.nan, np.nan, allowed

        with closing(ordered_map(value, None, range(len(points)), None, None)) as results:
            values, variances, work = np.array(list(results)).T
        if not (found := np.isfinite(values)).any():
            raise TooCostly
        points, values, variances = points[found], values[found], variances[found]
        usual = float(np.median(variances[values >= np.median(values)]))
        if number == len(ROUNDS) - 1 and usual > _NOISIEST:
            raise Undefined(
                "too few runs of a particle filter come near the counts; try negative-binomial noise, or another model"
            )
        self.runs, self._variance = self.runs + particles * len(points), usual * particles
        self.particle_work = max((work.mean() - self.filter_work) / particles, self.particle_work / 2)
        self.particles = int((ROUNDS[-1] * WORK / self._count - self.filter_work) / self.particle_work)
        return np.column_stack([points, values, (variances + usual) / 2 + 1e-6])

    def _deciding(self, walkers: Array, count: int) -> Array:
        """The places that decide the result: the top, the ends of each interval, and others that are as high."""
        heights = self._regression(walkers)
        top = summit(self, self._unwarped(walkers[heights.argmax()]), 1e-3)[0]
        places, information = [top[0]], self.information(top[0])
        for at in range(len(top[0])):
            try:
                points = profile(self, (top[0], top[1] + 0.1), information, at).points
            except Improved as better:
                places.append(better.x)
                continue
            inside = [x for x, value in points if value > top[1] - DROP]
            places += [inside[0], inside[-1]]
        places *= max(count // (2 * len(places)), 1)
        high = walkers[heights >= min(top[1] - DROP - 1, np.sort(heights)[-40])]
        return np.vstack([self._warped(np.array(places)), _spread_out(high, max(count - len(places), 2))])

    def _walk(self, walkers: Array, rng: np.random.Generator, temperature: float) -> Array:
        """Metropolis steps by differential evolution (ter Braak 2006), on the surface made flatter."""
        heights, (low, high) = self._regression(walkers), self._warped(self.bounds.T)
        for _ in range(12):
            stride = rng.uniform(0, 1.7 / np.sqrt(walkers.shape[1]), (len(walkers), 1))
            moved = walkers + stride * (rng.permutation(walkers) - rng.permutation(walkers))
            new = np.where(((moved >= low) & (moved <= high)).all(axis=1), self._regression(moved), -np.inf)
            taken = new - heights > -temperature * rng.exponential(size=len(walkers))
            walkers, heights = np.where(taken[:, None], moved, walkers), np.where(taken, new, heights)
        kept = np.flatnonzero(heights >= min(heights.max() - 5 * temperature - walkers.shape[1], np.sort(heights)[-40]))
        return walkers[np.resize(kept, len(walkers))]

    def _warped(self, x: Array) -> Array:
        return np.tanh((x - self._centre) / self._unit)

    def _unwarped(self, w: Array) -> Array:
        return np.clip(self._centre + self._unit * np.arctanh(w), *self.bounds.T)

    def _folded(self, w: Array) -> Array:
        low, high = self._warped(self.bounds.T)
        return np.clip(np.where(w < low, 2 * low - w, np.where(w > high, 2 * high - w, w)), low, high)

    def __call__(self, points: Array) -> Array:
        return self._regression(self._warped(points))

    def information(self, x: Array) -> Array:
        """The surface's own curvature, where it bends down."""
        steps = 1e-3 * np.eye(len(x))
        corners = [x + a * steps[:, None] + b * steps for a, b in ((1, 1), (1, -1), (-1, 1), (-1, -1))]
        values = self(np.reshape(corners, (-1, len(x)))).reshape(4, len(x), len(x))
        bends, axes = np.linalg.eigh((values[1] + values[2] - values[0] - values[3]) / 4e-6)
        return axes * np.maximum(bends, 0) @ axes.T

    def error(self, points: Array, signs: Array) -> float:
        return self._regression.error(self._warped(points), signs)

    def misfits(self, points: Array) -> Array:
        """How far new values at these points lie from the surface, beyond their own noise; 0 where there is none."""
        taken, found = self._values(warped := self._warped(points), ROUNDS[-1], len(ROUNDS)), np.zeros(len(points))
        for *place, value, variance in taken:
            gap = value - self._regression(np.array([place]))[0]
            found[(warped == place).all(axis=1)] = np.sqrt(max(gap**2 - 4 * variance, 0))
        return found

    def forecast(self, points: Array, times: Array, rng: np.random.Generator) -> Array:
        """Some of the particles of a filter at each point, simulated on after the last count."""
        each = self.particle_work * times[-1] / max(self.cases.times[-1], times[-1] / 100)
        particles = int(np.clip(WORK / 4 / len(points) / each, 64, 512))
        seeds, kept = rng.integers(2**63, size=len(points)), np.arange(32) * particles // 32

        def paths(_: None, at: int) -> Array:
            return self.filter.paths(points[at], particles, np.random.default_rng(seeds[at]), WORK, times)[:, kept]

        with closing(ordered_map(paths, None, range(len(points)), None, None)) as results:
            return np.concatenate(list(results), axis=1)


def _spread_out(walkers: Array, count: int) -> Array:
    """The most central of them, and then each time the one that is furthest from those chosen."""
    scales, axes = np.linalg.eigh(np.atleast_2d(np.cov(walkers.T)))
    places = (walkers - walkers.mean(axis=0)) @ axes / np.sqrt(np.maximum(scales, 1e-14))
    chosen = [int(np.linalg.norm(places, axis=1).argmin()), *range(count // 2)]
    while len(chosen) < count:
        chosen.append(int(cdist(places, places[chosen]).min(axis=1).argmax()))
    return walkers[chosen]
