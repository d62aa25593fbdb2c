"""Many exact simulations, over networks and runs, summarised as they arrive."""

import threading
from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import Any

import numpy as np

from runtime import limits
from runtime.arguments import checked_times
from runtime.errors import InputError
from runtime.interface import Array, Rules, Values, rules_of
from runtime.networks.graph import Graph
from runtime.networks.initial import Start, start_of
from runtime.networks.network import Network
from runtime.networks.sampling import node_classes
from runtime.output.tables import Tabular
from runtime.parallel import Progress, ordered_map
from runtime.simulation.simulator import Seeding, Simulator

_SAMPLING = threading.Lock()  # so that threads that share one graph draw it once
_HISTOGRAM_CELLS = 2**22
ATTACK = "ever->infected "  # a name that no state or flow can have


@dataclass(frozen=True, repr=False, eq=False)
class Ensemble(Tabular):
    """`ensemble["I"]` is a state's mean share over time, and `ensemble["I_se"]` its standard error."""

    times: Array
    shares: Mapping[str, Array]
    flows: Mapping[str, Array]  # the mean moves so far, if they were asked for
    attack: Array | None  # with flows, the share ever infected, if nobody can be twice
    errors: Mapping[str, Array]  # of the shares and the flows
    attack_error: Array | None
    runs: int
    networks: int
    nodes: int
    seed: int
    paths: Mapping[str, Array] | None  # (run, time), if they were kept
    notes: tuple[str, ...]
    _histogram: Array  # (time, state, bin)
    _bin_width: int

    @property
    def columns(self) -> Mapping[str, Array]:
        errors = {f"{state}_se" + "_" * (f"{state}_se" in self.shares): se for state, se in self.errors.items()}
        return {"t": self.times, **self.shares, **self.flows, **errors}

    def quantile(self, state: str, level: float) -> Array:
        """The share that this fraction of the runs do not exceed. Exact to one bin of the histogram."""
        if state not in self.shares or not 0 <= level <= 1:
            raise InputError(f"a quantile needs one of the states and a level from 0 to 1, not {state!r:.40}, {level}")
        below = self._histogram[:, list(self.shares).index(state)].cumsum(axis=1)
        place = (below >= max(level * self.runs, 1)).argmax(axis=1)
        return np.minimum((place * self._bin_width + (self._bin_width - 1) / 2) / self.nodes, 1)

    def plot(self, *states: str, ax: Any = None, band: bool = True, **style: Any) -> Any:
        """Draw the means of these states (all by default), with the middle 90% of the runs."""
        from runtime.output.plots import draw_means

        shown = states or list(self.shares)
        bands = {s: [self.quantile(s, level) for level in (0.05, 0.95)] for s in shown if band and s in self.shares}
        return draw_means(self.times, {**self.shares, **self.flows}, bands, shown, ax, style)


@dataclass(frozen=True)
class Job:
    """Everything that a worker needs. Each run's seed follows from its number, wherever it is run."""

    simulator: Simulator
    network: Network
    start: Start
    stages: Mapping[str, list[int]]  # for each share that is reported, the counts that add up to it
    flows: Mapping[str, list[int]]  # the same for counts that may exceed the nodes
    times: Array
    runs: int
    networks: int
    seed: int

    @classmethod
    def of(
        cls,
        module: ModuleType,
        network: Any,
        parameters: Values,
        initial: Values,
        times: Any,
        runs: int,
        networks: int | None,
        seed: int | None,
        flows: bool = False,
    ) -> "Job":
        rules = rules_of(module)
        network = network if isinstance(network, Network) else Network.from_graph(network, 1, 200)
        for name, value in (("runs", runs), ("networks", networks), ("seed", seed)):
            if not isinstance(value, int | np.integer | None):
                raise InputError(f"`{name}` is a whole number, not {value!r:.40}")
        networks = 1 if network.is_one_graph else min(runs, 50) if networks is None else networks
        limits.require(runs, limits.RUNS, "the number of runs")
        if not 1 <= networks <= runs:
            raise InputError(f"there must be at least one run on each network, not {runs} on {networks}")
        if seed is not None and seed < 0:
            raise InputError(f"a seed is a whole number, zero or more, not {seed}")
        grid = checked_times(times)
        return cls(
            Simulator.of(rules, parameters, grid[-1], flows),
            network,
            start_of(rules, network, initial, parameters),
            *_columns(rules, flows),
            grid,
            runs,
            networks,
            int(np.random.default_rng().integers(2**32)) if seed is None else seed,
        )

    def blocks(self) -> Iterator[tuple[int, int, int]]:
        """(network, first run, end of the runs). Enough to share out, and none too large to hold."""
        size = max(1, min(512, -(-self.runs // 8), 2**21 // (len(self.times) * len(self.start.states))))
        for index in range(self.networks):
            count = self.runs // self.networks + (index < self.runs % self.networks)
            yield from ((index, first, min(first + size, count)) for first in range(0, count, size))

    def prepare(self, index: int, first: int, end: int) -> tuple[Any, Any, Array]:
        """The graph with that number, how to seed it, and the seeds of those runs on it."""
        if self.networks == 1:
            with _SAMPLING:
                graph = self._only_graph
        else:
            graph = self._sample(index)
        seeds = np.random.PCG64([self.seed, index, 1]).advance(first).random_raw(end - first)
        if self.start.by_class:
            return graph, self.start.seeding(node_classes(self.network, graph)), seeds
        return graph, self._uniform_seeding, seeds

    def _sample(self, index: int) -> Graph:
        return self.network.sample(np.random.default_rng([self.seed, index, 0]))

    @cached_property
    def _only_graph(self) -> Graph:
        return self._sample(0)

    @cached_property
    def _uniform_seeding(self) -> Seeding:
        return self.start.seeding(np.zeros(self.network.nodes, np.int8))


def _columns(rules: Rules, flows: bool) -> tuple[dict[str, list[int]], dict[str, list[int]]]:
    stages = {name: list(map(rules.states.index, own)) for name, own in rules.reported.items()}
    moves = {name: [column] for column, name in enumerate(rules.flows if flows else (), len(rules.states))}
    if flows and not rules.reinfects:
        moves[ATTACK] = [column for name in rules.ever_infected for column in (stages | moves)[name]]
    return stages, moves


def run_block(job: Job, block: tuple[int, int, int]) -> tuple[int, Array]:
    graph, seeding, seeds = job.prepare(*block)
    counts = job.simulator.run(graph, seeding, job.times, seeds)
    if job.flows and (np.diff(counts[..., len(job.start.states) :].astype(np.int64), axis=1, prepend=0) < 0).any():
        raise InputError("a run has more than 2^31 moves of one kind, too many to count; shorten the time")
    wanted = [*job.stages.values(), *job.flows.values()]
    if wanted != [[column] for column in range(counts.shape[-1])]:
        counts = np.stack([counts[..., columns].sum(axis=-1) for columns in wanted], axis=-1)
    return block[0], counts


class _Spread:
    """The standard error of a mean over groups of unequal size, whose members may be correlated.

    Sums are exact integers, so the result does not depend on how the work was divided.
    """

    def __init__(self) -> None:
        self.groups = self.size = self.size_squares = 0
        self.total = self.squares = self.cross = np.zeros((), object)

    def add(self, sums: Array, size: int) -> None:
        """`sums[g]` is the total of group g, which has `size` members."""
        wide = sums.astype(np.int64 if int(sums.max()) ** 2 * len(sums) < 2**62 else object)
        total = wide.sum(axis=0).astype(object)
        self.groups, self.size = self.groups + len(sums), self.size + size * len(sums)
        self.size_squares += size**2 * len(sums)
        self.total, self.cross = self.total + total, self.cross + size * total
        self.squares = self.squares + (wide * wide).sum(axis=0).astype(object)

    def error(self) -> Array:
        n = self.size
        deviations = n**2 * self.squares - 2 * n * self.total * self.cross + self.total**2 * self.size_squares
        factor = self.groups / (self.groups - 1) if self.groups > 1 else np.nan
        return np.sqrt(deviations.astype(float) * factor) / float(n) ** 2


def summarise(
    job: Job, results: Iterator[tuple[int, Array]], keep: bool = False, progress: Progress | None = None
) -> Ensemble:
    """Runs on one sampled network are correlated, so with several networks each counts as one draw."""
    nodes, shape = job.network.nodes, (len(job.times), len(job.stages))
    names = [*job.stages, *job.flows]
    if keep:
        limits.require(job.runs * shape[0] * len(names), limits.STORED_VALUES, "the values of the runs to keep")
    width = nodes // max(16, min(4096, _HISTOGRAM_CELLS // (shape[0] * shape[1]))) + 1
    histogram = np.zeros((*shape, nodes // width + 1), np.int32)
    offsets = np.arange(shape[0] * shape[1]).reshape(shape) * histogram.shape[2]
    spread, kept, done = _Spread(), [], 0
    group, members = np.zeros((shape[0], len(names)), np.int64), 0
    for index, counts in results:
        np.add.at(histogram.reshape(-1), (offsets + counts[..., : shape[1]] // width).ravel(), np.int32(1))
        if job.networks == 1:
            spread.add(counts, 1)
        else:
            group, members = group + counts.sum(axis=0), members + len(counts)
            if members == job.runs // job.networks + (index < job.runs % job.networks):
                spread.add(group[None], members)
                group, members = np.zeros_like(group), 0
        if keep:
            kept.append(counts)
        done += len(counts)
        if progress:
            progress(done, job.runs)

    def by_name(counts: Array) -> dict[str, Array]:
        return {name: counts[..., column] / nodes for column, name in enumerate(names)}

    means, errors = by_name(spread.total.astype(float) / job.runs), by_name(spread.error())
    paths = {name: runs for name, runs in by_name(np.concatenate(kept)).items() if name != ATTACK} if keep else None
    attack, attack_error = means.pop(ATTACK, None), errors.pop(ATTACK, None)
    return Ensemble(
        job.times,
        {name: means.pop(name) for name in job.stages},
        means,
        attack,
        errors,
        attack_error,
        job.runs,
        job.networks,
        nodes,
        job.seed,
        paths,
        job.start.notes(nodes),
        histogram,
        width,
    )


def simulate(
    module: ModuleType,
    network: Any,
    parameters: Values,
    initial: Values,
    times: Any,
    *,
    runs: int = 1000,
    networks: int | None = None,
    seed: int | None = None,
    keep: bool = False,
    flows: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Progress | None = None,
) -> Ensemble:
    """`runs` exact simulations in all, shared among `networks` sampled graphs (50 by default).

    One seed gives the same numbers on any number of workers. `keep` also stores every run, and
    `flows` adds a column `A->B` for each two states that a transition joins: the moves so far, per node.
    """
    job = Job.of(module, network, parameters, initial, times, runs, networks, seed, flows)
    with closing(ordered_map(run_block, job, job.blocks(), workers, scheduler)) as results:
        return summarise(job, results, keep, progress)
