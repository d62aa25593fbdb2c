"""Take every scenario through the same draws, and gather what comes back."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from runtime.curves.backends import backend_for
from runtime.ends.final import Wave, end_together
from runtime.ends.points import Points
from runtime.ends.steady import endemic_state
from runtime.errors import InputError, SolverError, Undefined
from runtime.interface import Array, Values, equations_on, load_source, rules_of
from runtime.networks.initial import parameters_of
from runtime.networks.network import Network
from runtime.parallel import Progress, ordered_map
from runtime.studies.scenarios.outcomes import THRESHOLDS, Batch, Outcome, Setting, Task, Work, simulated, solved
from runtime.thresholds.figures import reproduction_number

_POINTS = 200  # of a curve, at even steps and again at squared ones
_RUNS_AT_ONCE = 8
_WORTH_COMPILING = 1000  # single solves
_SMALL = 25  # equations, below which a solve spends its time in Python
Builders = Mapping[str, Callable[[Values], Network]]  # for the scenarios whose network depends on the draw


@dataclass
class Gathered:
    """By scenario and figure, a value for each draw or run. A row with a fault in any scenario is not kept in any."""

    count: int
    figures: dict[str, dict[str, Array]]
    faults: dict[int, tuple[str, str]] = field(default_factory=dict)  # the first scenario that failed, and why

    def add(self, outcome: Outcome) -> None:
        own = self.figures[outcome.scenario]
        for rows, found in outcome.found:
            for name, values in found.items():
                if name not in own:
                    own[name] = np.full((self.count, *values.shape[1:]), np.nan)
                own[name][rows] = values
        for row, reason in outcome.faults.items():
            self.faults.setdefault(row, (outcome.scenario, reason))

    @property
    def kept(self) -> Array:
        return np.setdiff1d(np.arange(self.count), list(self.faults))


def grid_for(end: float) -> Array:
    """Squared steps are dense early, where a fast epidemic happens."""
    steps = np.arange(_POINTS + 1)
    return np.union1d(steps * _POINTS, steps**2) * end / _POINTS**2


def wanted_figures(settings: Mapping[str, Setting]) -> tuple[list[str], dict[str, str]]:
    """The figures that the equations can give, tried at each scenario's own values, and why they give no others."""
    reasons: dict[str, dict[str, str]] = {}
    for scenario, setting in settings.items():
        for name, figure in _probes(setting).items():
            try:
                figure()
                reasons.setdefault(name, {})
            except (Undefined, SolverError) as error:
                reasons.setdefault(name, {})[scenario] = str(error)
    if not reasons["attack_rate"]:
        del reasons["infections"]
    varies = rules_of(load_source(next(iter(settings.values())).process)).depends_on_time
    wanted, undefined = ["peak", "peak_time"], {}
    for name, own in reasons.items():
        is_threshold, is_everywhere = name in THRESHOLDS, len(own) == len(settings)
        if not own or (is_threshold and not is_everywhere):  # the other scenarios still have theirs
            wanted.append(name)
        for scenario, reason in list(own.items())[:1]:
            key = f"{name}_at_t0" if is_threshold and varies else name
            undefined[key] = reason if is_everywhere else f"in “{scenario}”, {reason}"
    return wanted, undefined


def _probes(setting: Setting) -> dict[str, Callable[[], Any]]:
    assert setting.equations and setting.thresholds
    module, setup = load_source(setting.equations), (setting.network, setting.parameters, setting.initial)
    threshold = partial(reproduction_number, load_source(setting.thresholds), *setup)
    return {
        "attack_rate": Wave(module, *setup, "numpy").attack_rate,
        "infections": equations_on(module, setting.network).require_flows,
        **({"endemic": partial(endemic_state, module, *setup)} if rules_of(module).recurrent else {}),
        "R0": threshold,
        "R_effective": partial(threshold, effective=True),
    }


@dataclass(frozen=True)
class Study:
    work: Work
    draws: Mapping[str, Array]
    builders: Builders
    workers: int | None
    scheduler: Any

    def by_equations(self, count: int, progress: Progress | None) -> Gathered:
        sizes = {name: _batch_size(setting) for name, setting in self.work.settings.items()}
        return self._hastened(count)._gathered(solved, np.arange(count), sizes, progress)

    def _hastened(self, count: int) -> "Study":
        """Draws with starts of their own go one by one. Compiling then pays at once, and threads would only queue."""
        apart = [_points(each) for each in self.work.settings.values() if _starts_vary(each)]
        if self.scheduler is not None or count * len(apart) < _WORTH_COMPILING:
            return self
        compiles = all(backend_for(each.first.rules, each.network, self.work.backend) == "auto" for each in apart)
        work = replace(self.work, backend="compiled") if compiles else self.work
        is_small = all(each.first.size < _SMALL for each in apart)
        return replace(self, work=work, workers=self.workers or (1 if is_small else None))

    def by_simulation(self, draw_of_run: Array, progress: Progress | None) -> Gathered:
        return self._gathered(simulated, draw_of_run, dict.fromkeys(self.work.settings, _RUNS_AT_ONCE), progress)

    def _gathered(self, task: Task, draw_of: Array, sizes: Mapping[str, int], progress: Progress | None) -> Gathered:
        gathered = Gathered(len(draw_of), {name: {} for name in self.work.settings})
        batches = (each for name, size in sizes.items() for each in self._batches(name, draw_of, size, task, gathered))
        done = 0
        with closing(ordered_map(task, self.work, batches, self.workers, self.scheduler)) as outcomes:
            for outcome in outcomes:
                gathered.add(outcome)
                done += sum(len(rows) for rows, _ in outcome.found) + len(outcome.faults)
                if progress:
                    progress(done, len(draw_of) * len(sizes))
        return gathered

    def _batches(self, scenario: str, draw_of: Array, size: int, task: Task, gathered: Gathered) -> Iterator[Batch]:
        setting = self.work.settings[scenario]
        varied = {name: self.draws[column][draw_of] for name, column in setting.drawn.items()}
        whole = Batch(scenario, np.arange(len(draw_of)), varied, setting.network)
        if not varied and task is solved:  # one solution then serves all draws
            yield whole
        elif scenario not in self.builders:
            yield from (whole[at : at + size] for at in range(0, len(draw_of), size))
        else:
            for row in range(len(draw_of)):
                try:
                    network = self.builders[scenario](whole.values(setting, row))
                except InputError as error:
                    gathered.add(Outcome(scenario, faults={row: str(error)}))
                    continue
                yield Batch(scenario, whole.rows[[row]], whole[[row]].varied, network)


def _points(setting: Setting) -> Points:
    assert setting.equations
    return Points(load_source(setting.equations), setting.network, setting.parameters, setting.initial, {}, "numpy")


def _starts_vary(setting: Setting) -> bool:
    return not setting.drawn.keys().isdisjoint(parameters_of(setting.initial))


def _batch_size(setting: Setting) -> int:
    """Small where each draw takes its time, so that the workers share them."""
    points = _points(setting)
    is_one_batch = end_together(points.first) and not _starts_vary(setting)
    return points.batch_size if is_one_batch else min(points.batch_size, 32)


def add_differences(figures: dict[str, dict[str, Array]]) -> None:
    """What each scenario averts: the baseline's figure less its own, draw by draw."""
    baseline, *others = figures.values()
    for own in others:
        for name in [name for name in own if name in baseline]:
            prefix = "simulated_" if name.startswith("simulated_") else ""
            figure, bracket, kind = name.removeprefix(prefix).partition("[")
            fall = baseline[name] - own[name]
            if figure == "endemic":
                own[f"{prefix}endemic_fall{bracket}{kind}"] = fall
            elif figure in ("attack_rate", "infections"):
                own[f"{prefix}averted{bracket}{kind}"] = fall
                if not prefix:  # a run that dies out would be the divisor
                    own[f"averted_share{bracket}{kind}"] = fall / np.where(
                        baseline[name] > 1e-9, baseline[name], np.nan
                    )
