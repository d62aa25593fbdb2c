"""What a worker needs for its share of the runs, and the work itself."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import Any

import numpy as np

from runtime import limits
from runtime.arguments import checked_parameters, checked_times
from runtime.combinations import choose
from runtime.errors import InputError
from runtime.features import features_of
from runtime.interface import Array, Rules, Values, rules_of
from runtime.networks.graph import Graph
from runtime.networks.initial import Start, require_layers, start_of
from runtime.networks.network import Network
from runtime.networks.sampling import node_classes
from runtime.simulation.interpreting import Interpreter, Spells
from runtime.simulation.program import Translation
from runtime.simulation.simulator import Simulator
from runtime.simulation.wiring import Seeding

ATTACK = "ever->infected "  # a name that no state or flow can have
SHARED_NETWORKS = 50  # among which the runs are shared by default
_SAMPLING = threading.Lock()  # so that threads that share one graph draw it once


@dataclass(frozen=True)
class Job:
    """Everything that a worker needs. Each run's seed follows from its number, wherever it is run."""

    simulator: Simulator | Interpreter
    network: Network
    start: Start
    stages: dict[str, list[int]]  # for each share that is reported, the counts that add up to it
    flows: dict[str, list[int]]  # the same for counts that may exceed the nodes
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
        spread: bool = False,
    ) -> "Job":
        rules = rules_of(module)
        network = network if isinstance(network, Network) else Network.from_graph(network, 1, 200)
        for name, value in (("runs", runs), ("networks", networks), ("seed", seed)):
            if not isinstance(value, int | np.integer | None):
                raise InputError(f"`{name}` is a whole number, not {value!r:.40}")
        if network.is_one_graph:
            networks = 1
        elif networks is None:
            networks = min(runs, limits.NETWORKS if spread else SHARED_NETWORKS)
        elif spread and networks == 1 < runs:
            raise InputError("the spread is between epidemics on new networks, so one is too few; leave `networks` out")
        limits.require(runs, limits.RUNS, "the number of runs")
        limits.require(networks, limits.NETWORKS, "the number of sampled networks")
        if not 1 <= networks <= runs:
            raise InputError(f"there must be at least one run on each network, not {runs} on {networks}")
        if seed is not None and seed < 0:
            raise InputError(f"a seed is a whole number, zero or more, not {seed}")
        grid = checked_times(times)
        if table := network.graph and network.graph.timetable:
            turns = grid[-1] / table.period.min()
            limits.require(turns, limits.REPEATS, "the repeats of the recording", "end sooner, or check `per_unit`")
        choose(features_of(rules, network), "simulator", "stochastic")
        require_layers(rules, network)
        return cls(
            _simulator(rules, network, parameters, grid[-1], flows),
            network,
            start_of(rules, network, initial, parameters),
            *_columns(rules, flows),
            grid,
            runs,
            networks,
            int(np.random.default_rng().integers(2**32)) if seed is None else seed,
        )

    @property
    def twins(self) -> dict[str, tuple[int, list[int]]]:
        """For each column by type: the type, and the counts that add up to it."""
        columns = ((name, own) for name, own in (self.stages | self.flows).items() if name != ATTACK)
        return {f"{name}[{kind}]": (at, own) for name, own in columns for at, kind in enumerate(self.network.types)}

    def blocks(self, largest: int = 512) -> Iterator[tuple[int, int, int]]:
        """(network, first run, end of the runs). Enough to share out, and none too large to hold."""
        counts = len(self.times) * len(self.start.states) * (len(self.network.types) or 1)
        size = max(1, min(largest, -(-self.runs // 8), 2**21 // counts))
        for index in range(self.networks):
            count = self.runs_on(index)
            yield from ((index, first, min(first + size, count)) for first in range(0, count, size))

    def graph_of(self, run: int) -> Graph:
        """For a run's number among all runs."""
        index = np.searchsorted(np.cumsum(list(map(self.runs_on, range(self.networks)))), run, "right")
        return self.prepare(int(index), 0, 0)[0]

    def runs_on(self, index: int) -> int:
        return self.runs // self.networks + (index < self.runs % self.networks)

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

    def run(self, graph: Graph, seeding: Seeding, seeds: Array, log: Array | None = None) -> tuple[Array, list[Spells]]:
        if isinstance(self.simulator, Interpreter):
            return self.simulator.run(graph, seeding, self.times, seeds, log)
        return self.simulator.run(graph, seeding, self.times, seeds, log=log), []

    def _sample(self, index: int) -> Graph:
        return self.network.sample(np.random.default_rng([self.seed, index, 0]))

    @cached_property
    def _only_graph(self) -> Graph:
        return self._sample(0)

    @cached_property
    def _uniform_seeding(self) -> Seeding:
        return self.start.seeding(np.zeros(self.network.nodes, np.int8))


def _simulator(rules: Rules, network: Network, parameters: Values, end: float, flows: bool) -> Simulator | Interpreter:
    turnover = rules.partnerships or rules.departures
    if not (rules.live or turnover or any(e.needs == "trace" or e.changes_both for e in rules.moves)):
        return Simulator.of(rules, network, parameters, end, flows)
    translation = Translation(rules, network, checked_parameters(rules, parameters, types=network.types), flows)
    return Interpreter(network, rules.states.index(rules.susceptible), None, translation)


def _columns(rules: Rules, flows: bool) -> tuple[dict[str, list[int]], dict[str, list[int]]]:
    stages = {name: list(map(rules.states.index, own)) for name, own in rules.reported.items()}
    moves = {name: [column] for column, name in enumerate(rules.flows if flows else (), len(rules.states))}
    if flows and not rules.reinfects:
        moves[ATTACK] = [column for name in rules.ever_infected for column in (stages | moves)[name]]
    return stages, moves


def run_block(job: Job, block: tuple[int, int, int]) -> tuple[int, Array]:
    return switched_block(job, block)[:2]


def switched_block(job: Job, block: tuple[int, int, int]) -> tuple[int, Array, list[Spells]]:
    """With the spells of each run, if there are switches."""
    graph, seeding, seeds = job.prepare(*block)
    counts, spells = job.run(graph, seeding, seeds)
    return block[0], reported(job, counts), spells


def reported(job: Job, counts: Array) -> Array:
    """From a kernel's columns, those of the shares, the flows and their twins."""
    by_type = counts.reshape(*counts.shape[:2], len(job.network.types) or 1, -1)
    if job.flows and (np.diff(by_type[..., len(job.start.states) :].astype(np.int64), axis=1, prepend=0) < 0).any():
        raise InputError("a run has more than 2^31 moves of one kind, too many to count; shorten the time")
    wanted = [*job.stages.values(), *job.flows.values()]
    if wanted == [[column] for column in range(counts.shape[-1])] and not job.twins:
        return counts
    columns = [by_type[..., own].sum(axis=(2, 3)) for own in wanted]
    return np.stack(columns + [by_type[:, :, kind, own].sum(axis=2) for kind, own in job.twins.values()], axis=-1)
