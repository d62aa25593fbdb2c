"""What a mean hides: how large each run's outbreak was, and how many took off."""

from contextlib import closing
from dataclasses import dataclass, replace
from types import ModuleType
from typing import Any

import numpy as np

from runtime.curves.integration import solve
from runtime.curves.solution import Solution
from runtime.errors import Undefined
from runtime.interface import Array, Rules, Values, rules_of
from runtime.networks.network import Network
from runtime.parallel import ordered_map
from runtime.simulation.ensemble import Ensemble, simulate, summarise
from runtime.simulation.job import Job, run_block

Setup = tuple[Network, Values, Values, Array]  # with the parameters, the initial shares and the times
_FEW_CASES, _WANTED_ERROR = 20, 0.003
_BUDGET = 3e8  # nodes and link ends, over all runs: a few seconds


def reach(rules: Rules, columns: Values) -> Array:
    """The share ever infected; where nodes can be infected twice, the share infected now."""
    names = rules.names(rules.infected) if rules.reinfects else rules.ever_infected
    return 0 * columns[rules.name_of[rules.susceptible]] + sum(columns[name] for name in names)


@dataclass(frozen=True)
class Outbreaks:
    sizes: Array  # each run's reach at the end
    level: float | None  # a run took off if it passed this; None if the equations have no outbreak
    took_off: float | None  # the share of the runs that did
    cases: int  # at the start

    @classmethod
    def of(cls, rules: Rules, ensemble: Ensemble, solution: Solution | None) -> "Outbreaks":
        """A run took off if it made a fifth of the equations' new cases, or of the largest run's if that is less."""
        assert ensemble.paths
        runs, predicted = reach(rules, ensemble.paths), reach(rules, solution.columns)[-1] if solution else 1
        start, top = runs[:, 0].mean(), min(predicted, runs[:, -1].max())
        cases = round(start * ensemble.nodes)
        if top < max(2 * start, start + 0.02):
            return cls(runs[:, -1], None, None, cases)
        level = start + (top - start) / 5
        return cls(runs[:, -1], level, float((runs.max(axis=1) >= level).mean()), cases)

    @property
    def by_chance(self) -> bool:
        """Whether so few cases start it that runs differ in when they take off, and whether."""
        return self.took_off is not None and self.cases <= _FEW_CASES


def aligned(module: ModuleType, setup: Setup, level: float, runs: int, **options: Any) -> Ensemble | None:
    """The runs that pass a level, each shifted in time to pass it when the module's equations do."""
    rules, times = rules_of(module), setup[3]
    parts = -(-400 // (len(times) - 1))
    fine = np.arange(2 * parts * (len(times) - 1) + 1) * times[1] / parts  # to twice the end
    fine = fine[: len(fine) // 2 + 1] if rules.depends_on_time else fine
    job = Job.of(module, *setup[:3], fine, runs, options.get("networks"), options.get("seed"), flows=True)
    due = (reach(rules, solve(module, *setup[:3], fine, flows=True).columns) >= level).argmax()
    names, kept = [*job.stages, *job.flows], []
    with closing(
        ordered_map(run_block, job, job.blocks(), options.get("workers"), options.get("scheduler"))
    ) as results:
        for _, counts in results:
            passed = (
                reach(rules, dict(zip(names, np.moveaxis(counts, -1, 0), strict=False))) >= level * job.network.nodes
            )
            # Rates that depend on time tie every run to the calendar.
            shifts = (passed.argmax(axis=1) - due) * (not rules.depends_on_time)
            rows = np.clip(shifts[:, None] + parts * np.arange(len(times)), 0, len(fine) - 1)
            kept.append(np.take_along_axis(counts, rows[..., None], axis=1)[passed.any(axis=1)])
    if len(whole := np.concatenate(kept)) < 2:
        return None
    found = summarise(replace(job, times=times, runs=len(whole), networks=1), iter([(0, whole)]))
    return replace(found, networks=job.networks)


@dataclass(frozen=True)
class Simulated:
    attack_rate: float
    error: float  # its standard error
    quantiles: dict[str, float]  # of the runs' attack rates
    runs: int


def simulated_attack_rate(module: ModuleType, setup: Setup) -> Simulated:
    """From exact runs to the end of the epidemic: to a standard error of 0.003, or as many as a few seconds allow."""
    rules, (network, *_, times) = rules_of(module), setup
    if rules.reinfects:
        raise Undefined("nodes can be infected twice, so the cases are no share of the nodes")
    most, end = int(max(_BUDGET // (network.nodes * (network.mean_degree + 3)), 4)), times[-1]
    runs = min(200, most)
    for _ in range(16):
        paths = simulate(module, *setup[:3], [0, end], runs=runs, seed=0, keep=True, flows=True).paths or {}
        sizes, infected = reach(rules, paths)[:, -1], rules.share(rules.infected, paths)
        if not np.any(sizes):
            raise Undefined("nobody is infected at the start")
        wanted = min(int(1.2 * sizes.var() / _WANTED_ERROR**2), most)
        if not infected[:, -1].any() and (sizes.var() <= runs * _WANTED_ERROR**2 or runs >= wanted):
            quantiles = {f"{level:g}": float(np.quantile(sizes, level)) for level in (0.05, 0.25, 0.5, 0.75, 0.95)}
            return Simulated(float(sizes.mean()), float(sizes.std(ddof=1) / runs**0.5), quantiles, runs)
        runs, end = (runs, 8 * end) if infected[:, -1].any() else (wanted, 2 * end)
    raise Undefined("in some runs the infection never ends")
