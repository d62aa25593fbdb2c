"""A model over a grid of parameter values: by equations in batches, and by simulation on request."""

import hashlib
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from math import prod
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from runtime import limits
from runtime.arguments import checked_parameters, checked_times, flat
from runtime.ends.final import end_together
from runtime.ends.points import Points, figures_at
from runtime.errors import InputError
from runtime.interface import Array, Values, equations_on, load_source, rules_of, source_of
from runtime.networks.initial import parameters_of, start_of
from runtime.networks.network import Network, as_network
from runtime.output.tables import Table, apart_from
from runtime.parallel import Progress, ordered_map
from runtime.studies.resuming import SavedRows
from runtime.thresholds.figures import require_variable

if TYPE_CHECKING:
    from matplotlib.figure import Figure
_COLUMNS = (
    *("R0", "peak", "final_size", "endemic"),
    *(f"simulated_{name}{end}" for name in ("peak", "final_size", "endemic") for end in ("", "_se")),
    *("attack_rate", "R_effective", "growth_effective", "simulated_attack_rate", "simulated_attack_rate_se"),
)
_LAYOUT = 3  # of the columns and the fingerprint; a file with an earlier one is kept, and its rows are found again


@dataclass(frozen=True, repr=False, eq=False)
class Sweep(Table):
    """A row for each point: the varied parameters, R0, `peak`, `final_size` or `endemic`, the attack rate and more.

    `peak` and `endemic` count all infected states. Simulated columns are the peak of the mean curve on
    the time grid and the value at its last point, each with its standard error.
    """

    varied: Mapping[str, Array]

    def plot(self) -> "Figure":
        """Lines for one varied parameter, heat maps for two."""
        from runtime.output.plots import BLUE, colour_bar, legend, panels, style

        if len(self.varied) > 2:
            raise InputError("a figure shows one or two varied parameters")
        names = [name for name in self.table if name not in self.varied and not name.endswith("_se")]
        names = [name for name in names if np.isfinite(self.table[name]).any()]
        (first, xs), *second = self.varied.items()
        shown = names if second else list(dict.fromkeys(name.removeprefix("simulated_") for name in names))
        with style():
            figure, axes = panels(len(shown))
            for name, ax in zip(shown, axes, strict=True):
                if second:
                    mesh = ax.pcolormesh(xs, second[0][1], self.table[name].reshape(len(xs), -1).T, shading="nearest")
                    mesh.set_rasterized(mesh.get_array().size > 2500)  # or a PDF would hold every cell
                    colour_bar(ax, mesh, name.replace("_", " "))
                elif name in names:
                    ax.plot(xs, self.table[name], color=BLUE, label="equations")
                if not second and (simulated := f"simulated_{name}") in names:
                    ax.errorbar(
                        xs,
                        self.table[simulated],
                        self.table[f"{simulated}_se"],
                        fmt="o",
                        color="0.2",
                        label="simulation",
                    )
                ax.set(xlabel=first, ylabel=second[0][0] if second else name.replace("_", " "))
            if not second and any(name.startswith("simulated_") for name in names):
                legend(figure)
        return figure


@dataclass(frozen=True)
class _Job:
    source: str
    network: Network
    parameters: Values
    initial: Values
    times: Array
    runs: int
    networks: int | None
    seed: int
    backend: str

    @property
    def solves(self) -> bool:
        try:
            return bool(equations_on(load_source(self.source), self.network))
        except InputError:
            return False

    def fingerprint(self, varied: Mapping[str, Array]) -> str:
        """Equal for two sweeps only if their rows are."""
        first = {**self.parameters, **{name: values[0] for name, values in varied.items()}}
        network, start = self.network, start_of(rules_of(load_source(self.source)), self.network, self.initial, first)
        fixed = sorted((name, float(value)) for name, value in self.parameters.items() if name not in varied)
        facts = (
            self.source,
            fixed,
            list(varied),
            self.runs,
            self.networks,
            self.seed,
            network.nodes,
            network.given_clustering,
            network.independent_links,
            *([network.types, network.strata.layers] if network.strata else []),
            [(state, value) for state, value in self.initial.items() if parameters_of({state: value})],
        )
        digest = hashlib.sha256(repr((facts, start.named)).encode())
        graph = (network.graph.starts, network.graph.neighbours, network.graph.weights) if network.graph else ()
        for array in (
            network.share,
            network.degree,
            network.links,
            network.weight,
            *graph,
            *_strata_arrays(network),
            start.shares,
            self.times,
            *varied.values(),
        ):
            digest.update(np.ascontiguousarray(array).tobytes() + b"|")
        return f"{_LAYOUT}:{digest.hexdigest()}"


def _strata_arrays(network: Network) -> list[Array]:
    arrays = [each.below for each in network.densities.values()]
    if graph := network.graph:
        if table := graph.timetable:
            arrays += [table.edges, table.heights, np.unique(table.period)]
        arrays += [each for each in (graph.layers, graph.node_type) if each is not None]
    if strata := network.strata:
        arrays += [strata.degrees, strata.chances, strata.poisson, strata.link_layer, strata.node_type]
        arrays += [np.concatenate([[each.weight], each.sizes, each.counts]) for each in strata.groups]
        arrays += [strata.places] * strata.overlap
    return arrays


def _rows(job: _Job, points: Mapping[str, Array]) -> dict[str, Any]:
    module = load_source(job.source)
    found: dict[str, Any] = {}
    if job.solves:
        ending = ("endemic",) if rules_of(module).recurrent else ("final_size", "attack_rate")
        wanted = ("R0", "R_effective", "growth_effective", "peak", *ending)
        setup = module, job.network, job.parameters, job.initial, job.times[-1]
        found = figures_at(*setup, points, wanted, backend=job.backend)
    if job.runs:
        found |= _simulated(module, job, {**job.parameters, **{name: column[0] for name, column in points.items()}})
    names = sorted(found, key=_COLUMNS.index)
    return {**points, **{apart_from(points, name): found[name] for name in names}}


def _simulated(module: ModuleType, job: _Job, values: Values) -> dict[str, list[float]]:
    from runtime.simulation.ensemble import summarise
    from runtime.simulation.job import ATTACK, Job, run_block

    rules = rules_of(module)
    work = Job.of(module, job.network, values, job.initial, job.times, job.runs, job.networks, job.seed, True)
    touched = [at for at, state in enumerate(rules.states) if rules.name_of[state] not in rules.names(rules.spared)]
    stages = {"infected": list(map(rules.states.index, rules.infected)), "touched": touched}
    work = replace(work, stages=stages, flows={name: own for name, own in work.flows.items() if name == ATTACK})
    ensemble = summarise(work, (run_block(work, block) for block in work.blocks()))
    at = ensemble["infected"].argmax()
    ending, last = ("endemic", "infected") if rules.recurrent else ("final_size", "touched")
    found = {
        "simulated_peak": [ensemble["infected"][at]],
        "simulated_peak_se": [ensemble["infected_se"][at]],
        f"simulated_{ending}": [ensemble[last][-1]],
        f"simulated_{ending}_se": [ensemble[f"{last}_se"][-1]],
    }
    if ensemble.attack is not None and ensemble.attack_error is not None:
        found |= {
            "simulated_attack_rate": [ensemble.attack[-1]],
            "simulated_attack_rate_se": [ensemble.attack_error[-1]],
        }
    return found


def sweep(
    module: ModuleType,
    network: Any,
    parameters: Values,
    initial: Values,
    times: Any,
    vary: Mapping[str, Sequence[float] | Array],
    *,
    runs: int = 0,
    networks: int | None = None,
    seed: int = 0,
    path: str | Path | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Progress | None = None,
    backend: str = "auto",
) -> Sweep:
    """Every combination of the values in `vary`, with `runs` simulations at each.

    Rows are saved to `path` as they come, and the same call resumes from what is there.
    """
    varied = {name: np.asarray(values, dtype=float).ravel() for name, values in vary.items()}
    for name in varied:
        require_variable(module, parameters, initial, name)
    total = prod(map(len, varied.values())) if varied else 0
    limits.require(total, limits.SWEEP_POINTS, "the points of a sweep")
    if not total or runs < 0:
        raise InputError("a sweep needs at least one value of one parameter, and zero or more runs")
    job = _Job(
        source_of(module),
        as_network(network),
        flat(parameters),
        initial,
        checked_times(times),
        runs,
        networks,
        seed,
        backend,
    )
    if not runs and not job.solves:
        raise InputError("this model has no equations, so its sweep needs runs of the simulation")
    grid = dict(zip(varied, (axis.ravel() for axis in np.meshgrid(*varied.values(), indexing="ij")), strict=True))
    batch = 1
    if not (runs or varied.keys() & parameters_of(initial)):  # a batch has one start
        checked_parameters(rules_of(module), {**job.parameters, **grid}, True, job.network.types)
        batch = (points := Points(module, job.network, job.parameters, initial, grid, backend)).batch_size
        if not end_together(points.first):  # each point takes its time, so the workers share them
            batch = min(batch, -(-total // 4), 16 if rules_of(module).recurrent else 100)
    rows = SavedRows(Path(path), job.fingerprint(varied)) if path else SavedRows()
    chunks = ({name: axis[at : at + batch] for name, axis in grid.items()} for at in range(len(rows), total, batch))
    with closing(rows), closing(ordered_map(_rows, job, chunks, workers, scheduler)) as results:
        for more in results:
            rows.extend(more)
            if progress:
                progress(len(rows), total)
    return Sweep({name: np.array(values) for name, values in rows.columns.items()}, varied)
