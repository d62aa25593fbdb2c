"""The fitted curves and the forecast, with their bands."""

from typing import NamedTuple, Protocol

import numpy as np

from runtime.fitting.filtered import Filtered
from runtime.fitting.likelihood import Likelihood
from runtime.fitting.particles import resampled
from runtime.fitting.search import DROP, Point, whitening
from runtime.interface import Array

_DRAWS = 64  # of the parameters, for a forecast with chance in it


class Curve(NamedTuple):
    """One column's expected counts, with their 95% range and where 95% of counts would fall."""

    times: Array
    mean: Array
    band: tuple[Array, Array]
    scatter: tuple[Array, Array]


class Forecast(Protocol):
    def __call__(self, points: Array, times: Array, rng: np.random.Generator) -> Array:
        """Epidemics given the data, as many for each point: what the columns count, by column, epidemic and time.

        NaN stands where a method cannot tell.
        """


def fixed_curves(likelihood: Likelihood, top: Point, region: Array, end: float) -> dict[str, Curve]:
    """The solution at the top, and its range over points near the edge of the region that is within DROP of it."""
    from scipy import stats

    ways = np.random.default_rng(0).normal(size=(100, len(top[0])))
    ways *= 0.98 * np.sqrt(2 * DROP) / np.linalg.norm(ways, axis=1, keepdims=True)
    more = np.clip(top[0] + ways @ whitening(likelihood.information(top[0])).T, *likelihood.bounds.T)
    points, found = np.vstack([top[0], region, more[likelihood(more) > top[1] - DROP]]), {}
    grid, periods = _periods(likelihood, np.linspace(0, end, 201))
    parts = likelihood.observed, likelihood.levels(points, grid), periods, likelihood.spreads(top[0])
    for each, level, (ends, begins), spread in zip(*parts, strict=True):
        means = level[:, ends] - each.is_flow * level[:, begins]
        low, high = (np.maximum(each, 1e-12) for each in (means.min(axis=0), means.max(axis=0)))
        least, most = (likelihood.noise.law(stats, m, spread).ppf(q) for m, q in ((low, 0.025), (high, 0.975)))
        found[each.column] = Curve(grid[ends], means[0], (low, high), (np.maximum(least, 0), most))
    return found


def chance_curves(likelihood: Likelihood, forecast: Forecast, top: Array, end: float) -> dict[str, Curve]:
    """Over epidemics that are drawn given the data, each with parameters that are drawn by their likelihood."""
    from scipy import stats

    rng, found = np.random.default_rng(0), {}
    points = _likely(likelihood, top, rng)
    rows = likelihood.cases.times
    grid, periods = _periods(likelihood, np.union1d(np.linspace(0, end, 41).round(9), rows), rows[-1])
    levels = forecast(points, grid, rng)
    spreads = likelihood.spreads(np.repeat(points, levels.shape[1] // len(points), axis=0))
    for each, level, (ends, begins), spread in zip(likelihood.observed, levels, periods, spreads, strict=True):
        means = np.maximum(level[:, ends] - each.is_flow * level[:, begins], 1e-12)
        known = ~np.isnan(means[0])
        ends, means = ends[known], means[:, known]
        counts = np.maximum(likelihood.noise.law(stats, means, spread).rvs(random_state=rng), 0)
        band, scatter = (np.quantile(drawn, [0.025, 0.975], axis=0, method="inverted_cdf") for drawn in (means, counts))
        found[each.column] = Curve(grid[ends], means.mean(axis=0), tuple(band), tuple(scatter))
    return found


def filtered_levels(filtered: Filtered, points: Array, times: Array, rng: np.random.Generator) -> Array:
    """A `Forecast`. Within the data, a level is drawn from what its own count and the earlier ones say of it."""
    rows, each_point = filtered.cases.times, 8
    levels = np.full((len(filtered.observed), len(points) * each_point, len(times)), np.nan)
    (later,) = np.nonzero(times > rows[-1])
    if len(later):
        levels[..., later] = filtered.forecast(np.repeat(points, each_point, axis=0), times[later], rng)[0]
    known = np.repeat(filtered.known(points), each_point, axis=1)
    for at, (each, (_, own, _)) in enumerate(zip(filtered.observed, filtered.series, strict=True)):
        means, variances = np.maximum(known[:, :, own, at], 1e-12)
        drawn = rng.gamma(means**2 / variances, variances / means)
        if each.is_flow:  # as the moves so far
            so_far = np.pad(drawn.cumsum(axis=1), ((0, 0), (1, 0)))
            levels[at][:, later] = so_far[:, -1:] + levels[at][:, later].cumsum(axis=1)
            told = np.isin(times, [0, *rows])
            levels[at][:, told] = so_far[:, rows[own].searchsorted(times[told], "right")]
        else:
            levels[at][:, times.searchsorted(rows[own])] = drawn
    return levels


def _likely(likelihood: Likelihood, top: Array, rng: np.random.Generator) -> Array:
    """By importance sampling from a normal law that is wider than the likelihood."""
    steps = rng.normal(size=(4 * _DRAWS, len(top)))
    points = top + 1.4 * steps @ whitening(likelihood.information(top)).T
    inside = (points == np.clip(points, *likelihood.bounds.T)).all(axis=1)
    points, steps = np.vstack([top, points[inside]]), np.vstack([0 * top, steps[inside]])
    logs = likelihood(points) + (steps**2).sum(axis=1) / 2
    order = np.argsort(steps[:, 0])
    return points[order][resampled(np.exp(logs - logs.max())[order], _DRAWS, rng)]


def _periods(likelihood: Likelihood, moments: Array, after: float = 0) -> tuple[Array, list[tuple[Array, Array]]]:
    """All the times that are needed, and for each column the places among them where its periods end and begin.

    A state is counted at the moments. A flow is counted over the data's own periods, and then over their usual length,
    from the last count or from `after`.
    """
    periods, end = [], moments[-1]
    for each, (_, rows, since) in zip(likelihood.observed, likelihood.series, strict=True):
        ends = begins = moments
        if each.is_flow:
            ends, begins = likelihood.cases.times[rows], np.where(since < 0, 0, likelihood.cases.times[since])
            usual = max(np.median(ends - begins), end / 2000)
            later = np.arange(max(ends[-1], after), end + usual / 1000, usual)
            ends, begins = np.concatenate([ends, later[1:]]), np.concatenate([begins, later[:-1]])
        periods.append((ends, begins))
    grid = np.unique(np.concatenate([times for pair in periods for times in pair]))
    return grid, [(grid.searchsorted(ends), grid.searchsorted(begins)) for ends, begins in periods]
