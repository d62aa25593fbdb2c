"""One scenario's figures and curve for a batch of draws: from the equations, or from one exact run for each draw."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from runtime import stopping
from runtime.arguments import checked_parameters
from runtime.curves.integration import solve
from runtime.ends.points import Points, figures_at
from runtime.errors import InputError, SolverError
from runtime.interface import Array, Rules, Values, equations_on, load_source, rules_of, twins
from runtime.networks.initial import start_of
from runtime.networks.network import Network

THRESHOLDS = ("R0", "R_effective")
_ROUNDING = 1e-14  # in a share that is found as 1 less the others
_LEVEL = 1e-5  # a peak that stands less than this above the curve's last value has not been passed


@dataclass(frozen=True)
class Setting:
    """A scenario's model. Modules travel as their source."""

    process: str
    equations: str | None
    thresholds: str | None  # the equations again, or those with the rates of t = 0
    network: Network
    parameters: Values
    initial: Values
    drawn: Mapping[str, str]  # for each parameter that is uncertain here, the column of the draws that it takes


@dataclass(frozen=True)
class Work:
    """What all tasks share."""

    settings: Mapping[str, Setting]
    wanted: tuple[str, ...]
    times: Array
    seed: int
    backend: str
    followed: int  # the first draws, whose cases are counted `by_the_end` time even if there is an attack rate


@dataclass(frozen=True)
class Batch:
    scenario: str
    rows: Array  # the numbers of the draws, or of the runs
    varied: Mapping[str, Array]
    network: Network

    def __getitem__(self, places: Any) -> "Batch":
        varied = {name: column[places] for name, column in self.varied.items()}
        return Batch(self.scenario, self.rows[places], varied, self.network)

    def values(self, setting: Setting, place: int) -> Values:
        return {**setting.parameters, **{name: float(column[place]) for name, column in self.varied.items()}}


@dataclass
class Outcome:
    """`found` has some rows with their figures, among which is the `curve` of the share infected."""

    scenario: str
    found: list[tuple[Array, dict[str, Array]]] = field(default_factory=list)
    faults: dict[int, str] = field(default_factory=dict)


def solved(work: Work, batch: Batch) -> Outcome:
    """If the batch fails, its invalid draws are set aside, and the rest is halved until each fault has its draw."""
    outcome, setting = Outcome(batch.scenario), work.settings[batch.scenario]
    rules = rules_of(load_source(setting.process))

    def is_valid(place: int) -> bool:
        values = batch.values(setting, place)
        try:
            checked_parameters(rules, values, types=batch.network.types)
            start_of(rules, batch.network, setting.initial, values)
        except InputError as error:
            outcome.faults[int(batch.rows[place])] = str(error)
            return False
        return True

    waiting = [batch]
    while waiting:
        stopping.check()
        part = waiting.pop()
        try:
            outcome.found.append((part.rows, _figures(work, setting, part)))
        except (InputError, SolverError) as error:
            places = np.arange(len(part.rows))
            if len(places) == 1 or not part.varied:
                outcome.faults |= dict.fromkeys(part.rows.tolist(), str(error))
            elif part is batch and len(valid := [place for place in places.tolist() if is_valid(place)]) < len(places):
                waiting += [part[valid]] if valid else []
            else:
                waiting += [part[half] for half in np.array_split(places, 2)]
    return outcome


def _figures(work: Work, setting: Setting, batch: Batch) -> dict[str, Array]:
    assert setting.equations and setting.thresholds
    module, end = load_source(setting.equations), work.times[-1]
    setup = batch.network, setting.parameters, setting.initial, end, batch.varied
    ends = [name for name in (*work.wanted, "stable") if name not in THRESHOLDS]
    found = figures_at(module, *setup, ends, by_type=True, backend=work.backend, strict=True, grid=work.times)
    is_empty = found["peak"] < _ROUNDING
    found["peak"][is_empty], found["curve"][is_empty] = 0, 0
    is_passed = found["peak"] > found["curve"][:, -1] * (1 + _LEVEL)
    on_grid = work.times[found["curve"].argmax(axis=1)]  # with durations nothing finer is found
    found["peak_time"] = np.where(is_passed, np.where(np.isnan(found["peak_time"]), on_grid, found["peak_time"]), end)
    if (stable := found.pop("stable", None)) is not None:
        found |= {name: np.where(stable, own, np.nan) for name, own in found.items() if name.startswith("endemic")}
    thresholds = figures_at(load_source(setting.thresholds), *setup, set(THRESHOLDS).intersection(work.wanted))
    found |= {f"{name}_at_t0" if rules_of(module).depends_on_time else name: own for name, own in thresholds.items()}
    points = Points(module, *setup[:3], batch.varied, work.backend)
    if "infections" in work.wanted:
        found |= _infections(points, end)
        found["by_the_end"] = found["infections"]
    elif equations_on(module, batch.network).flows and (count := np.count_nonzero(batch.rows < work.followed)):
        found["by_the_end"] = np.full(len(points), np.nan)
        found["by_the_end"][:count] = _infections(points[:count], end)["infections"]
    return found


def _infections(points: Points, end: float) -> dict[str, Array]:
    found: dict[str, Array] = {}
    for rows in points.batches():
        solution = solve(*points[rows].arguments, [end], flows=True, backend=points.backend)
        columns = {**solution.shares, **solution.flows, **solution.by_type}
        for kind in ("", *points.network.types):
            total = _total(columns, rules_of(points.module).ever_infected, kind)
            found.setdefault(_of("infections", kind), np.empty(len(points)))[rows] = total[..., -1]
    return found


def _of(name: str, kind: str) -> str:
    return twins([name], [kind])[0] if kind else name


def _total(columns: Mapping[str, Array], names: Sequence[str], kind: str) -> Array:
    return np.sum([columns[_of(name, kind)] for name in names], axis=0)


def _of_a_run(rules: Rules, columns: Mapping[str, Array], types: Sequence[str], times: Array) -> dict[str, Array]:
    infected = rules.names(rules.infected)
    cases = "infections" if rules.reinfects or rules.departures else "attack_rate"
    found = {"curve": _total(columns, infected, "")}
    for kind in ("", *types):
        curve = _total(columns, infected, kind)
        own = {"peak": curve.max(), "peak_time": times[curve.argmax()]}
        own |= {cases: _total(columns, rules.ever_infected, kind)[-1]}
        own |= {"endemic": curve[-1]} if rules.recurrent else {}
        found |= {_of(name, kind): value for name, value in own.items()}
    return {f"simulated_{name}": value[None] for name, value in found.items()}


def simulated(work: Work, batch: Batch) -> Outcome:
    """A run has a network of its own. Its seed follows from its number, so it is the same in every scenario."""
    from runtime.simulation.job import Job, run_block

    outcome, setting, network = Outcome(batch.scenario), work.settings[batch.scenario], batch.network
    module = load_source(setting.process)
    rules = rules_of(module)
    sizes: Any = network.strata.type_sizes(network.nodes) if network.strata else []
    for place, run in enumerate(batch.rows.tolist()):
        stopping.check()
        seed = int(np.random.SeedSequence([work.seed, run]).generate_state(1, np.uint64)[0])
        try:
            job = Job.of(module, network, batch.values(setting, place), setting.initial, work.times, 1, 1, seed, True)
            counts = run_block(job, (0, 0, 1))[1][0]
        except (InputError, SolverError) as error:
            outcome.faults[run] = str(error)
            continue
        people = dict.fromkeys([*job.stages, *job.flows], float(network.nodes))
        people |= {name: sizes[kind] or np.nan for name, (kind, _) in job.twins.items()}
        columns = {name: column / size for (name, size), column in zip(people.items(), counts.T, strict=True)}
        outcome.found.append((batch.rows[[place]], _of_a_run(rules, columns, network.types, work.times)))
    return outcome


Task = Callable[[Work, Batch], Outcome]
