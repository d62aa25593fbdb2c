"""The likelihood with the epidemic's own chance in it, by a filter on the derived noise.

The linear noise approximation starts again at each count, from what the counts so far say of the state (Fearnhead,
Giagos and Sherlock 2014). So it follows an outbreak that takes off early or late. `moments.py` has the steps.
"""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import replace
from functools import lru_cache
from types import ModuleType

import numpy as np

from runtime import limits, stopping
from runtime.errors import SolverError, Undefined
from runtime.fitting import moments
from runtime.fitting.counted import LAWS
from runtime.fitting.degrees import with_few_degrees
from runtime.fitting.followed import Following
from runtime.fitting.likelihood import STEP, Likelihood
from runtime.fitting.noise import NOISES
from runtime.fitting.takeoff import run_split, split_time
from runtime.interface import Array, Values, rules_of
from runtime.networks.network import Network
from runtime.schedule import cut_times

_MOST_DEGREES = 8
_BATCH = 4000  # covariances that are followed between two chances to stop
_CLOSE = 0.25  # how far fewer degrees may move an expected count, in standard deviations of its counting
_USUAL_STEPS = moments.MOST_STEPS / 20  # a parameter is not sought where it alone would need more


class Filtered(Likelihood):
    """It has the coordinates of the likelihood beside which it is built. `levels` and `means` remain the curves'."""

    method: str
    _module: ModuleType
    _law: int
    _counts: Array  # these two as in `moments.Counts`
    _restarts: Array
    _following: Callable[..., Following]
    _idle_rng: np.random.Generator  # for runs whose results no draw affects
    _split: float | None  # the time at which the filter is split
    _degrees: int | None  # how many stand for all

    @classmethod
    def beside(cls, likelihood: Likelihood, module: ModuleType, near: Array | None = None) -> "Filtered":
        """`module` holds the noise, and `near` is a likely point, such as the estimate with counting noise alone."""
        self = cls.__new__(cls)
        vars(self).update(vars(likelihood))
        self._module, self.roughness = module, 1e-4
        self._law = LAWS.index(next(name for name, noise in NOISES.items() if noise is self.noise))
        self._following, self._idle_rng = lru_cache(maxsize=16)(self._new_following), np.random.default_rng(0)
        self._counts = np.full((len(self.cases.times), len(self.observed)), np.nan)
        self._restarts = np.zeros(self._counts.shape, bool)
        for at, (each, (counts, rows, since)) in enumerate(zip(self.observed, self.series, strict=True)):
            self._counts[rows, at], self._restarts[[*since[since >= 0], -1], at] = counts, each.is_flow
        near = self.start if near is None else near
        self._degrees = _enough_degrees(likelihood, near)
        self.method = "a filter on the derived noise, restarted at each count"
        if self._degrees:
            self.method += f", with {self._degrees} degrees standing for all"
        near = self._keep_affordable(near)
        ((_, following, values),) = self._groups(near[None])
        one = self._members(following, values, 1, self.cases.times[-1])
        self._split = split_time(following, self._data(), one, self._idle_rng)
        if self._split is not None:
            if (size := len(following.followed.places)) > limits.FILTERED_IN_PARTS:
                raise Undefined(
                    f"the outbreak takes off between counts, and a filter would then follow {size} counts, where its "
                    f"limit is {limits.FILTERED_IN_PARTS}"
                )
            self.method += ", summed over early and late take-offs"
        return self

    def _new_following(self, *apart: float) -> Following:
        """For these values of the parameters that shape the network or the initial shares."""
        values = self.given | dict(zip(np.array(self.names)[self._apart].tolist(), apart, strict=True))
        network = self.setting.network_at(values)
        network = with_few_degrees(network, self._degrees) if self._degrees else network
        end = self.cases.times[-1]
        return Following(self._module, network, values, self.setting.initial, self.observed, end)

    def _groups(self, points: Array) -> Iterator[tuple[list[int], Following, Values]]:
        groups: dict[tuple[float, ...], list[int]] = {}
        for at, apart in enumerate(self.natural(points)[:, self._apart].tolist()):
            groups.setdefault(tuple(apart), []).append(at)
        for apart, members in groups.items():
            following = self._following(*apart)
            at_once = 1 + _BATCH // following.start.size
            for first in range(0, len(members), at_once):
                stopping.check()
                some = members[first : first + at_once]
                yield some, following, self.parameters(points[some])

    def _keep_affordable(self, near: Array) -> Array:
        """Very fast rates need too many steps, so an interval that reaches them is open. Gives a usable point."""

        def steps(x: Array) -> float:
            ((_, following, values),) = self._groups(x[None])
            return following.fastest_rate(values) * self.cases.times[-1] / moments.STEP

        if steps(near) > _USUAL_STEPS and steps(near := self.start) > _USUAL_STEPS:
            raise Undefined(f"its fastest rate acts over {_USUAL_STEPS * moments.STEP:,.0f} times within the data")
        self.bounds, self.sought = self.bounds.copy(), self.sought.copy()
        for at, side in np.ndindex(self.bounds.shape):
            x, inside = near.copy(), near[at]
            x[at] = outside = self.bounds[at, side]
            if self._apart[at] or steps(x) <= _USUAL_STEPS:
                continue
            for _ in range(8):
                x[at] = (inside + outside) / 2
                inside, outside = (x[at], outside) if steps(x) <= _USUAL_STEPS else (inside, x[at])
            self.bounds[at, side] = self.sought[at, side] = inside
        return near

    def _members(self, following: Following, values: Values, count: int, end: float) -> moments.Members:
        rules, cuts = rules_of(self._module), np.tile([0.0, end], (count, 1))
        if rules.depends_on_time:
            own = [{name: np.broadcast_to(value, count)[at] for name, value in values.items()} for at in range(count)]
            found = [cut_times(rules, each, end) for each in own]
            cuts = np.array([np.pad(each, (0, max(map(len, found)) - len(each)), "edge") for each in found])
        reported, spreads = np.ones((2, count, len(self.observed)))
        for at, each in enumerate(self.observed):
            reported[:, at] = values[each.reported] if isinstance(each.reported, str) else each.reported
            spreads[:, at] = values.get(self.spread_name(each), 1.0)
        states = np.repeat(following.start[None], count, axis=0)
        return moments.Members(following.values(values, count), cuts, reported, spreads, states)

    def _data(self) -> moments.Counts:
        rules = rules_of(self._module)
        pieces = 16.0 if rules.depends_on_time and not rules.steps_only else 1.0
        return moments.Counts(0.0, self.cases.times.astype(float), self._counts, self._restarts, self._law, pieces)

    def _run(self, following: Following, batch: moments.Members, rng: np.random.Generator) -> Array:
        if self._split is None:
            return following.run(self._data(), batch, rng)
        return run_split(following, self._data(), batch, self._split, rng)

    def _filtered(self, points: Array) -> Array:
        """As `moments.run_filter` gives them."""
        found = np.empty((len(points), *self._counts.shape, 3))
        for members, following, values in self._groups(points):
            batch = self._members(following, values, len(members), self.cases.times[-1])
            found[members] = self._run(following, batch, self._idle_rng)
        return found

    def __call__(self, points: Array) -> Array:
        try:
            total = self._filtered(points)[..., 0].sum(axis=(1, 2))
        except (ValueError, SolverError):
            return np.array([-np.inf]) if len(points) == 1 else np.concatenate([self(row[None]) for row in points])
        return np.where(np.isfinite(total), total, -np.inf)

    def predictions(self, points: Array) -> tuple[Array, Array]:
        """The mean and variance of each count given those before it, by point and count."""
        _, means, variances = np.moveaxis(self._filtered(points), -1, 0)
        for at, spread in enumerate(self.spreads(points)):
            mean, deviation = means[..., at], np.sqrt(variances[..., at])
            variances[..., at] += sum(self.noise.variance(mean + sign * deviation, spread) for sign in (1, -1)) / 2
        counted = ~np.isnan(self._counts)
        return means[:, counted], variances[:, counted]

    def known(self, points: Array) -> Array:
        """About the mean and the variance of each level once its count is known, by point, row and column."""
        found = np.moveaxis(self._filtered(points), -1, 0)[1:]
        for at, spread in enumerate(self.spreads(points)):
            mean, variance = found[..., at]
            gain = variance / (variance + self.noise.variance(mean, spread))
            mean += gain * (self._counts[:, at] - mean)
            variance[:] = gain * self.noise.variance(mean, spread)
        return found

    def information(self, x: Array) -> Array:
        """That of normal counts with the predicted means and variances."""
        steps = 100 * STEP * np.eye(len(x))
        above, below = (np.clip(x + sign * steps, *self.bounds.T) for sign in (1, -1))
        widths = np.maximum((above - below).diagonal(), STEP)[:, None]
        means, variances = self.predictions(np.vstack([x, above, below]))
        if not np.isfinite(variances).all():
            raise SolverError("the filter on the derived noise cannot follow the counts at these parameters")
        of_mean, of_variance = (np.subtract(*np.split(each[1:], 2)) / widths for each in (means, variances))
        of_variance /= variances[0] + self.noise.whole
        return of_mean / (variances[0] + 1e-6) @ of_mean.T + of_variance @ of_variance.T / 2

    def forecast(self, points: Array, times: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """One future for each point: the reported share of each true level, and a count of it.

        Both are by column, point and time. The times rise from after the data's last row, and a flow is counted since
        the time before. Levels are drawn one after another, each from what is known once those before it are.
        """
        from scipy import stats

        data, flows = self._data(), np.array([each.is_flow for each in self.observed])
        last = data.times[-1]
        usual = max(np.median(np.diff(data.times, prepend=0)), (times[-1] - last) / 2000)
        grid, places = _no_further_apart(np.append(last, times), usual)
        gaps = np.full((len(grid), len(flows)), np.nan)
        future = moments.Counts(last, grid, gaps, np.tile(flows, (len(grid), 1)), moments.DRAWN, data.pieces)
        drawn = np.empty((len(points), *gaps.shape))
        for members, following, values in self._groups(points):
            batch = self._members(following, values, len(members), grid[-1])
            self._run(following, batch, rng)
            drawn[members] = following.run(future, batch, rng)[..., 0]
        if not np.isfinite(drawn).all():
            raise SolverError("the filter on the derived noise could not be carried to the end of the forecast")
        levels = np.where(flows, np.add.reduceat(drawn, np.append(0, places[:-1] + 1), axis=1), drawn[:, places])
        levels = np.moveaxis(levels, -1, 0)
        laws = (self.noise.law(stats, *each) for each in zip(levels, self.spreads(points), strict=True))
        return levels, np.array([law.rvs(levels.shape[1:], random_state=rng) for law in laws], float)


def _no_further_apart(times: Array, length: float) -> tuple[Array, Array]:
    """The times after the first with more between them, and where the given ones stand."""
    pieces = np.maximum(np.round(np.diff(times) / length), 1).astype(int)
    spans = zip(times[:-1], times[1:], pieces, strict=True)
    return np.concatenate([np.linspace(low, high, count + 1)[1:] for low, high, count in spans]), pieces.cumsum() - 1


def _enough_degrees(likelihood: Likelihood, near: Array) -> int | None:
    """The fewest that give the same expected counts, or None if the network is to stay as it is."""
    setting, fewer = likelihood.setting, copy(likelihood)
    network = setting.network_at(likelihood.parameters(near))
    if network.strata:
        most = (network.strata.chances > 0).sum(axis=2)[:, ~network.strata.poisson].max(initial=1)
    else:
        most = len(network.degree)
    for count in range(2, min(most, _MOST_DEGREES + 1)):

        def network_at(values: Values, count: int = count) -> Network:
            return with_few_degrees(setting.network_at(values), count)

        if with_few_degrees(network, count) is network:
            continue
        fewer.setting = replace(setting, network_at=network_at)
        try:
            parts = zip(likelihood.means(near[None]), fewer.means(near[None]), likelihood.spreads(near), strict=True)
        except (ValueError, SolverError):  # as when the first cases are named, or placed by degree
            return None
        gaps = ((a - b) ** 2 / (likelihood.noise.variance(a, spread) + 1) for a, b, spread in parts)
        if max(each.max() for each in gaps) < _CLOSE**2:
            return count
    return None
