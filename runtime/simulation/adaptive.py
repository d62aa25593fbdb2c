"""Watch a network change: clustering, degrees by state and link lengths over time, and the final graph."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from runtime.combinations import choose
from runtime.errors import InputError
from runtime.features import features_of
from runtime.interface import Array, Values, rules_of
from runtime.networks.graph import Graph
from runtime.output.tables import Table, apart_from
from runtime.parallel import interruptible

_LENGTH_BINS = 40


@dataclass(frozen=True, eq=False, repr=False)
class Snapshot:
    graph: Graph
    states: Array  # each node's state, by name
    positions: Array | None  # on a torus of side sqrt(N), if space plays a part
    nearby: Array  # for each node, how many others lie within the radius

    def link_lengths(self) -> Array:
        if self.positions is None:
            return np.empty(0)
        first, second, _ = self.graph.links()
        apart = np.abs(self.positions[first] - self.positions[second])
        return np.hypot(*np.minimum(apart, self.graph.nodes**0.5 - apart).T)

    def __repr__(self) -> str:
        return f"Snapshot({self.graph!r})"


@dataclass(frozen=True, eq=False, repr=False)
class History(Table):
    """Means over the runs at each time, and how each run ended.

    The columns are t, the states' shares, clustering, mean degrees and link length.
    """

    degrees: Mapping[str, Array]  # state -> (time, degree): the distribution among nodes in that state
    lengths: Array  # (time, bin): the share of the links in each bin of `length_edges`
    length_edges: Array
    finals: tuple[Snapshot, ...]

    @property
    def graph(self) -> Graph:
        """The final graph of the first run."""
        return self.finals[0].graph


def record(times: Array, states: Sequence[str], runs: Iterable[Iterator[Snapshot]], **extra: Array) -> History:
    """Average the snapshots of some runs, which are taken at the same times."""
    counts, finals = np.zeros((len(states), len(times), 1)), []
    clustering, total_length, lengths = (
        np.zeros(len(times)),
        np.zeros(len(times)),
        np.zeros((len(times), _LENGTH_BINS)),
    )
    for run in runs:
        for row, now in enumerate(run):
            degrees, edges = now.graph.degrees, np.linspace(0, (now.graph.nodes / 2) ** 0.5, _LENGTH_BINS + 1)
            counts = np.pad(counts, ((0, 0), (0, 0), (0, max(degrees.max() + 1 - counts.shape[2], 0))))
            for at, state in enumerate(states):
                counts[at, row] += np.bincount(degrees[now.states == state], minlength=counts.shape[2])
            clustering[row] += now.graph.clustering
            lengths[row] += np.histogram(measured := now.link_lengths(), edges)[0]
            total_length[row] += measured.sum()
        finals.append(now)
    with np.errstate(invalid="ignore"):
        degrees_by_state = dict(zip(states, counts / counts.sum(axis=2, keepdims=True), strict=True))
        figures = {"clustering": clustering / len(finals), **extra}
        figures |= {f"{s}_mean_degree": share @ np.arange(counts.shape[2]) for s, share in degrees_by_state.items()}
        if now.positions is not None:
            figures["mean_link_length"] = total_length / lengths.sum(axis=1)
        lengths /= lengths.sum(axis=1, keepdims=True)
    table = {"t": times, **dict(zip(states, counts.sum(axis=2) / counts.sum(axis=(0, 2)), strict=True))}
    table |= {apart_from(table, name): values for name, values in figures.items()}
    return History(table, degrees_by_state, lengths, edges, tuple(finals))


def evolve(
    module: ModuleType,
    network: Any,
    parameters: Values,
    initial: Values,
    times: Any,
    *,
    runs: int = 1,
    seed: int | None = None,
) -> History:
    """Exact runs of a process with link rules, each on a new sample of the network."""
    from runtime.simulation.job import Job

    job = Job.of(module, network, parameters, initial, times, runs, runs, seed)
    rules = rules_of(module)
    choose(features_of(rules, job.network), "figure", "network history", error=InputError)
    names = np.array([rules.name_of[state] for state in rules.states])

    def snapshots(run: int) -> Iterator[Snapshot]:
        graph, seeding, seeds = job.prepare(run, 0, len(job.times) + 1)
        _, states, torus = job.simulator.begin(graph, seeding, seeds[0])
        wiring = job.simulator.wiring(graph)
        kept = {name: getattr(graph, name) for name in ("names", "types", "node_type", "layer_names")}
        for before, after, rng in zip([0.0, *job.times], job.times, seeds[1:], strict=False):
            # The process has no memory, so each stretch can start afresh from the last one's end.
            _, wiring = job.simulator.evolve(wiring, rng, states, torus, np.array([before, after]))
            first, second, weights, layers = wiring.links
            now = Graph.from_links(graph.nodes, first, second, weights, layers if graph.layer_names else None, **kept)
            yield Snapshot(now, names[states], torus.positions, np.diff(torus.starts))

    return interruptible(lambda: record(job.times, list(rules.reported), map(snapshots, range(runs))))
