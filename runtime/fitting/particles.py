"""The chance of the data under the exact epidemic, by a bootstrap particle filter (Gordon, Salmond and Smith 1993).

A particle is a graph with the states of its nodes. All are simulated up to the next count, weighted by the chance of
that count, and drawn again by their weights. The product of the mean weights is an unbiased estimate of the likelihood.
Its variance shows in how unevenly the first particles share the last weights (Chan and Lai 2013).
"""

from typing import Any, NamedTuple

import numpy as np

from runtime.combinations import TABLE, obstacle
from runtime.errors import Undefined
from runtime.features import FEATURES, features_of
from runtime.fitting.likelihood import Likelihood
from runtime.interface import Array, Values, rules_of
from runtime.networks.initial import parameters_of
from runtime.simulation.job import Job, reported
from runtime.simulation.resuming import FAMILIES, Runs, Stock

_GRAPHS = 1000
_LEAST_MEAN = 1e-12  # so that a filter in which no particle explains a count still has a value
_SETUP, _SCHEDULE, _STEP = 1e6, 2e7, 1e5  # the work of starting a filter, of rates in time, and of weighing a count


class Estimate(NamedTuple):
    log_likelihood: float
    variance: float
    work: float


class ParticleFilter:
    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood, setting = likelihood, likelihood.setting
        self._rules, network = rules_of(setting.module), setting.network_at(setting.parameters)
        features = features_of(self._rules, network)
        for name in obstacle(TABLE["simulator"]["resumed"], features):
            reason = f"a particle filter does not take {features[name]}"
            raise Undefined("; ".join(filter(None, [reason, FEATURES[name].remedy])))
        self._between = bool({*parameters_of(setting.initial)} & {*likelihood.names})
        job = self._job(likelihood.given, likelihood.cases.times[-1])
        for note in () if self._between else job.start.notes(network.nodes, network.share):
            raise Undefined(note)
        self._stock = None if setting.shaping else Stock(network, _GRAPHS, np.random.default_rng(0))
        self._counted = self._columns(job)
        self._due: dict[int, list[tuple[int, Any]]] = {}  # by row: each column that has a count, and that count
        for column, (counts, rows, _) in enumerate(likelihood.series):
            for count, row in zip(counts, rows.tolist(), strict=True):
                self._due.setdefault(row, []).append((column, count))

    def _job(self, values: Values, end: float) -> Job:
        setting = self.likelihood.setting
        return Job.of(setting.module, setting.network_at(values), values, setting.initial, [0, end], 1, 1, 0, True)

    def _columns(self, job: Job) -> Array:
        """The matrix from a run's counts to what each column of the data counts."""
        size = (len(job.start.states) + len(self._rules.flows)) * (len(job.network.types) or 1)
        rows = reported(job, np.eye(size, dtype=np.int64)[:, None])[:, 0].T
        named = dict(zip([*job.stages, *job.flows, *job.twins], rows, strict=True))
        return np.array([sum(named[name] for name in each.parts) for each in self.likelihood.observed], float).T

    def estimate(self, x: Array, particles: int, rng: np.random.Generator, allowed: float) -> Estimate:
        """The logarithm of an unbiased estimate is too low by half its variance, which is added."""
        return self._filter(x, particles, rng, allowed, self.likelihood.cases.times)[0]

    def paths(self, x: Array, particles: int, rng: np.random.Generator, allowed: float, times: Array) -> Array:
        """Epidemics given the data: what each column counts, by column, particle and time."""
        grid = np.union1d(times, self.likelihood.cases.times)
        _, levels, parents = self._filter(x, particles, rng, allowed, grid)
        line = np.arange(particles)
        for at in reversed(range(len(grid))):
            line = parents[at][line] if at in parents else line
            levels[at] = levels[at][line]
        return np.transpose(levels)[..., grid.searchsorted(times)]

    def _filter(
        self, x: Array, particles: int, rng: np.random.Generator, allowed: float, grid: Array
    ) -> tuple[Estimate, list[Array], dict[int, Array]]:
        """Also gives the levels at each time of the grid, and the particles that were drawn there."""
        likelihood, values = self.likelihood, self.likelihood.parameters(x)
        job, spreads = self._job(values, grid[-1]), likelihood.spreads(x)
        stock = self._stock or Stock(job.network, FAMILIES, rng)
        runs = Runs(job, stock, particles, rng, allowed, self._between)
        shares = [
            values[each.reported] if isinstance(each.reported, str) else each.reported for each in likelihood.observed
        ]
        row_at = dict(zip(grid.searchsorted(likelihood.cases.times).tolist(), range(len(grid)), strict=False))
        restarts = [
            {*since.tolist()} if each.is_flow else ()
            for each, (*_, since) in zip(likelihood.observed, likelihood.series, strict=True)
        ]
        before, total, levels, parents = np.zeros((particles, len(shares))), 0.0, [], {}
        first_shares = last_shares = np.bincount(runs.family) / particles
        for at, time in enumerate(grid):
            runs.advance(time)
            levels.append(level := runs.counts.reshape(particles, -1) @ self._counted * shares)
            means, row = np.maximum(level - before, _LEAST_MEAN), row_at.get(at)
            for column in (column for column, rows in enumerate(restarts) if row in rows):
                before[:, column] = level[:, column]
            if row not in self._due:
                continue
            logs = np.zeros(particles)
            for column, count in self._due[row]:
                logs += likelihood.noise.log_density(count, means[:, column], spreads[column])
            weights = np.exp(logs - logs.max())
            total += logs.max() + np.log(weights.mean())
            last_shares = np.bincount(runs.family, weights, len(first_shares)) / weights.sum()
            parents[at] = chosen = resampled(weights, particles, rng)
            runs.keep(chosen)
            before = before[chosen]
        variance = -np.log1p(-min(((last_shares - first_shares) ** 2).sum(), 0.95))
        work = runs.work + _SETUP + _SCHEDULE * self._rules.depends_on_time + _STEP * len(grid)
        return Estimate(total + variance / 2, variance, work + (0 if self._stock else stock.work)), levels, parents


def resampled(weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Systematic resampling: evenly spaced places along the sum of the weights."""
    sums = weights.cumsum()
    return np.minimum(sums.searchsorted((np.arange(count) + rng.random()) * sums[-1] / count), len(weights) - 1)
