"""Many exact runs of a Markov process that stop at a time, are copied or dropped, and go on.

`work` counts their cost, in units of about a nanosecond. It is never a measured time, so what is decided by it is the
same on every machine.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from runtime import stopping
from runtime.errors import Undefined
from runtime.interface import Array
from runtime.networks.graph import Graph
from runtime.networks.network import Network
from runtime.networks.sampling import node_classes
from runtime.networks.torus import Torus
from runtime.simulation.job import Job
from runtime.simulation.kernels.attempts import Graphs, attempts, placed
from runtime.simulation.kernels.clocks import OTHER, SOURCE, Clocks
from runtime.simulation.kernels.well_mixed import well_mixed
from runtime.simulation.simulator import Simulator
from runtime.simulation.wiring import Seeding

FAMILIES = 64  # where it is costly to start a run, so many groups of runs each share a graph and a seeding
_SLOTS = 4_000_000  # of all the graphs in a stock
# The work of an event or attempt; at each stop, of a node, a link, a run and a call; and of a seeding and a graph.
_EVENT, _ATTEMPT = 30, 80
_NODE, _LINK, _RUN, _CALL = 4, 60, 160, 60_000
_SEEDING, _SAMPLE = 150_000, 400_000


class TooCostly(Undefined):
    """The runs need more work than they were allowed."""

    def __init__(self, reason: str = "a particle filter would take too long") -> None:
        super().__init__(reason)


def is_mixed(network: Network) -> bool:
    """Whether every two nodes are linked, and all alike."""
    is_complete = abs(network.mean_degree - (network.nodes - 1)) < 1e-9
    return is_complete and network.weight_kind in ("unweighted", "equal") and not network.strata


class Stock:
    """Graphs that were drawn from one network, for runs to pick from. A given graph is the only one."""

    def __init__(self, network: Network, wanted: int, rng: np.random.Generator) -> None:
        self._network, self._rng, self.is_mixed = network, rng, is_mixed(network)
        self.is_one, slots = network.is_one_graph or self.is_mixed, network.nodes * (network.mean_degree + 1)
        self.size = 1 if self.is_one else int(np.clip(_SLOTS // slots, min(FAMILIES, wanted), wanted))
        self._slots, self.work = self.size * slots, 0 if self.is_mixed else self.size * (_SAMPLE + _LINK * slots)
        if not self.is_mixed:
            self.packed  # noqa: B018  (now, so that threads that share it do not each draw it)

    @cached_property
    def graphs(self) -> list[Graph]:
        if self._slots > 4 * _SLOTS:
            raise TooCostly("the network is too large for a particle filter")
        return [self._network.sample(self._rng) for _ in range(self.size)]

    @cached_property
    def packed(self) -> Graphs:
        graphs, sums = self.graphs, []
        for graph in graphs:
            running = np.concatenate([[0], graph.weights.cumsum()])
            sums.append(running[1:] - running[graph.starts[graph.sources]])
        offsets, so_far = np.cumsum([0, *map(len, sums)]), np.concatenate(sums)
        layers = [np.zeros(len(each.weights), np.int16) if each.layers is None else each.layers for each in graphs]
        types = [np.zeros(each.nodes) if each.node_type is None else each.node_type for each in graphs]
        return Graphs(
            np.array([each.starts for each in graphs]) + offsets[:-1, None],
            np.concatenate([each.neighbours for each in graphs]).astype(np.int32),
            so_far,
            np.concatenate(layers).astype(np.int16),
            np.array(types, np.int16),
            float(so_far.max(initial=0)),
        )


class Runs:
    """`counts` is by run, type and column, as in the kernels. Runs of one `family` have not started independently.

    The first cases are a whole number. With `between`, it is rounded up or down at random, and so has the given mean.
    """

    def __init__(
        self, job: Job, stock: Stock, count: int, rng: np.random.Generator, allowed: float, between: bool = False
    ) -> None:
        if not isinstance(job.simulator, Simulator):
            raise Undefined("a particle filter takes neither partnerships, newcomers nor the wider moves")
        self._simulator, self._stock, self._rng, self._allowed = job.simulator, stock, rng, allowed
        self.time = self.work = 0.0
        alike = not (job.start.by_class or between)
        apart = alike and (stock.is_one or stock.size > FAMILIES)
        families = count if apart else min(FAMILIES, count)
        self.family = np.arange(count) * families // count
        graphs = np.sort(np.resize(rng.permutation(stock.size), families))
        self._graph, seeds = graphs[self.family], rng.bit_generator.random_raw(count)
        if alike:
            self._states = placed(seeds, *job.start.seeding(np.zeros(job.network.nodes, np.int8)))
        else:
            shifts = (rng.permutation(families) + rng.random()) / families - 0.5 if between else np.zeros(families)
            seedings = (self._seeding(job, graph, shift) for graph, shift in zip(graphs, shifts, strict=True))
            self._states = np.vstack([placed(seeds[self.family == at], *each) for at, each in enumerate(seedings)])
            self.work += families * _SEEDING
        channels = job.simulator.channels
        columns = max(len(channels.flow_column), channels.flow_column.max() + 1)
        self.counts = np.zeros((count, channels.level.shape[1], columns), np.int64)
        self._ceilings, self._wirings = _ceilings(job.simulator.clocks), []
        if channels.table["links"].any():
            wirings = {graph: job.simulator.wiring(stock.graphs[graph]) for graph in set(graphs)}
            self._wirings = [wirings[graph] for graph in self._graph]
            self.work += len(wirings) * _CALL
        elif stock.is_mixed:
            for state in range(len(channels.flow_column)):
                self.counts[:, 0, state] = (self._states == state).sum(axis=1)
            self.work += _NODE * self._states.size
            self._states, self._ceilings = self._states[:, :0], _mixed_ceilings(job.simulator.clocks, job.network)

    def _seeding(self, job: Job, graph: int, shift: float) -> Seeding:
        """With `shift` nodes more in each group that is seeded, before that number is rounded."""
        network, stock, shares = job.network, self._stock, job.start.shares
        classes = np.zeros(network.nodes, int) if stock.is_mixed else node_classes(network, stock.graphs[graph])
        if shift:
            group = np.unique(shares, axis=0, return_inverse=True)[1].ravel()
            sizes = np.maximum(np.bincount(group[classes], minlength=len(shares)), 1)
            shares = shares + (shares > 0) * shift / sizes[group, None]
        return replace(job.start, shares=shares).seeding(classes)

    def advance(self, until: float) -> None:
        self.work += _CALL + len(self._states) * (_RUN + _NODE * self._states.shape[1])
        if self._wirings:
            self._advance_with_links(until)
        else:
            if self._stock.is_mixed:
                kernel, each, runs = well_mixed, _EVENT, [self.counts]
            else:
                kernel, each, runs = attempts, _ATTEMPT, [self._stock.packed, self._graph, self._states, self.counts]  # type: ignore[list-item]
            rates = self._simulator.clocks, self._ceilings, self._simulator.channels.flow_column
            seed, most = np.uint64(self._rng.bit_generator.random_raw()), int((self._allowed - self.work) / each) + 2
            self.work += each * kernel(seed, *runs, *rates, (self.time, float(until)), most, stopping.flag())
            stopping.check()
        if self.work > self._allowed:
            raise TooCostly
        self.time = float(until)

    def _advance_with_links(self, until: float) -> None:
        """By the direct method, one run at a time, for each has links of its own."""
        self.work += sum(_CALL + 2 * _LINK * len(wiring.links[0]) for wiring in self._wirings)
        if self.work > self._allowed:
            return
        torus, span = Torus.scatter(self._states.shape[1], None, 0), np.array([self.time, until], float)
        kinds = len(self._simulator.channels.flow_column)
        self.counts[..., :kinds] = 0
        for run, seed in enumerate(self._rng.bit_generator.random_raw(len(self._wirings))):
            counts, self._wirings[run] = self._simulator.evolve(
                self._wirings[run], seed, self._states[run], torus, span
            )
            self.counts[run] += counts[-1].reshape(self.counts.shape[1:])

    def keep(self, chosen: Array) -> None:
        """These runs go on, each as often as it is named."""
        self._states, self.counts = self._states[chosen], self.counts[chosen]
        self._graph, self.family = self._graph[chosen], self.family[chosen]
        self._wirings = self._wirings and [self._wirings[run] for run in chosen]


def _ceilings(clocks: Clocks) -> tuple[Array, Array]:
    """For each state, the largest rate of a node's own moves, and of its contacts along a weight of 1."""
    highest, alone = clocks.ceilings.max(axis=0), np.zeros(clocks.reach.shape[:2])
    for rule in np.flatnonzero(clocks.rules[:, OTHER] < 0):
        alone[clocks.rules[rule, SOURCE]] += (clocks.level[rule] * highest[clocks.profile[rule]])[:, 0]
    return alone.max(axis=1), clocks.reach.max(axis=(1, 2))


def _mixed_ceilings(clocks: Clocks, network: Network) -> tuple[Array, Array]:
    """The most of each transition's rate, for one node or one pair, and of each profile in time."""
    highest, count = clocks.ceilings.max(axis=0), len(clocks.rules)
    weight = np.where(clocks.rules[:, OTHER] < 0, 1, network.mean_weight)
    return weight * (clocks.level * highest[clocks.profile])[:count, 0, 0], highest
