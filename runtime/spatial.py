"""Rewiring within a radius (Rattana's thesis, chapter 4): the experiments, and the estimates to set beside them.

Nodes have unit density, so a circle that holds n nodes on average has the radius sqrt(n / pi).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from types import ModuleType
from typing import Any

import numpy as np

from runtime import stopping
from runtime.arguments import checked_times
from runtime.errors import InputError
from runtime.interface import Array, Values, rules_of
from runtime.networks.graph import Graph
from runtime.networks.network import Network
from runtime.networks.torus import Torus
from runtime.output.tables import Table
from runtime.parallel import interruptible, ordered_map
from runtime.simulation.adaptive import History, Snapshot, record

__all__ = ["clustering_estimate", "degree_estimate", "path_length", "rewire", "small_world_index", "survival"]


def rewire(
    network: Network,
    radius: float,
    steps: int,
    *,
    selection: str = "node",
    infected: float | None = None,
    points: int = 21,
    runs: int = 1,
    seed: int | None = None,
) -> History:
    """Rewiring without an epidemic. Each step picks a "node" or a "link", and the result's `t` counts steps.

    With a share `infected` of fixed I labels, S nodes trade I partners for S ones; without, any link may move.
    """
    from runtime.networks.pairing import kernel_seed
    from runtime.simulation.kernels.local_rewiring import rewire as kernel

    if selection not in ("node", "link"):
        raise InputError(f"the selection is 'node' or 'link', not {selection!r:.40}")
    if min(steps, runs, points - 1) < 1 or not 0 <= (infected or 0) <= 1:
        raise InputError("rewiring needs a step, a run, two points, and a share between 0 and 1")
    rng, names = np.random.default_rng(seed), ["S"] if infected is None else ["S", "I"]
    grid = np.unique(np.linspace(0, steps, points).round().astype(int))
    rewired = np.zeros(len(grid))

    def snapshots() -> Iterator[Snapshot]:
        graph = network.sample(rng)
        torus = Torus.scatter(graph.nodes, radius, rng)
        states = (rng.permutation(graph.nodes) < round((infected or 0) * graph.nodes)).astype(np.int8)
        first, second, weights = graph.links()
        for row, count in enumerate(np.diff(grid, prepend=0)):
            arguments = torus.starts, torus.nearby, states, len(names) - 1, selection == "link", count
            first, second, done = kernel(kernel_seed(rng), first, second, *arguments, stopping.flag())
            stopping.check()
            rewired[row:] += done / runs
            now = Graph.from_links(graph.nodes, first, second, weights)
            yield Snapshot(now, np.array(names)[states], torus.positions, np.diff(torus.starts))

    return interruptible(lambda: record(grid, names, (snapshots() for _ in range(runs)), rewired=rewired))


def clustering_estimate(degree: Any, nearby: Any, nodes: int, q: float) -> float:
    """Clustering once rewiring has run its course: Eq. 4.2 where a node has more links than nodes nearby, else 4.3.

    Give mean values, or an array with each node's own. `q` is the chance that two points of a circle
    lie within its radius of each other, which `derive.overlap_chance` derives.
    """
    k, B = np.broadcast_arrays(np.atleast_1d(degree) * 1.0, np.minimum(nearby, nodes - 1) * 1.0)
    k, B = k[k > 1], B[k > 1]
    with np.errstate(all="ignore"):
        long_range = (k - B) / ((nodes - 1) * (1 - (B + 1) / nodes))
        anywhere = (k + 1) / (nodes - 1) - (B + 1) / (nodes * (nodes - 1))
        closed = B * (B - 1) * (q + long_range * (1 - q)) + anywhere * (2 * B + k - B - 1) * (k - B)
        return float(np.where(k > B, closed / (k * (k - 1)), float(q) * (k - 1) / (B - 1)).mean())


def degree_estimate(network: Network, state: str | None = None, infected: float = 0.0, cut: float = 1.0) -> Array:
    """The degree distribution after rewiring, from degree 0: binomial without labels (Eq. 4.4).

    For the fixed labels "S" and "I" it is Eqs. 4.7-4.8, or 4.9-4.10 from a regular start. `infected`
    is the share of I labels, and `cut` the share of the S-I links that have been rewired.
    """
    from scipy.stats import binom

    if state not in (None, "S", "I"):
        raise InputError(f"the label is 'S' or 'I', not {state!r:.40}")
    nodes, k = network.nodes, network.mean_degree
    change = {None: 0.0, "S": infected * cut * k, "I": -(1 - infected) * cut * k}[state]
    trials, kept = nodes - 1, 0
    if state and network.degree_kind == "one":
        # Eq. 4.9 is for the links that an S node gains, on top of its k.
        trials, kept = (round((1 - infected) * nodes) - 1, round(k)) if state == "S" else (round(k), 0)
    return binom.pmf(np.arange(nodes) - kept, trials, (k + change - kept) / trials)


def path_length(graph: Graph) -> float:
    """The mean number of links between two connected nodes, from all nodes or from 1000 evenly spread ones."""
    from scipy.sparse.csgraph import shortest_path

    matrix, total, pairs = replace(graph, weights=np.ones(len(graph.weights))).to_scipy(), 0.0, 0
    for origins in np.array_split(
        np.arange(0, graph.nodes, -(-graph.nodes // 1000)), 1 + min(graph.nodes // 10_000, 499)
    ):
        lengths = shortest_path(matrix, unweighted=True, indices=origins)
        lengths = lengths[np.isfinite(lengths) & (lengths > 0)]
        total, pairs = total + lengths.sum(), pairs + len(lengths)
    return total / pairs if pairs else np.nan


def small_world_index(graph: Graph, seed: int | None = 0) -> float:
    """Clustering over path length, relative to ten random graphs with as many nodes and links on average."""
    rng = np.random.default_rng(seed)
    peers = [Network.erdos_renyi(2 * graph.edges / graph.nodes, graph.nodes).sample(rng) for _ in range(10)]
    expected = np.mean([peer.clustering for peer in peers]) / np.mean([path_length(peer) for peer in peers])
    return float(graph.clustering / path_length(graph) / expected) if expected else np.nan


@dataclass(frozen=True, repr=False, eq=False)
class Survival(Table):
    """For each mean number n of nodes nearby: the share of runs still infected at the end, and the mean prevalence."""

    @property
    def critical(self) -> float | None:
        """n*: the largest n at which a run survived, if there was a larger one at which none did."""
        alive = self.table["n"][self.table["surviving"] > 0]
        return float(alive.max()) if len(alive) and alive.max() < self.table["n"].max() else None


def survival(
    module: ModuleType,
    network: Any,
    parameters: Values,
    initial: Values,
    times: Any,
    sizes: Sequence[float],
    *,
    runs: int = 200,
    seed: int | None = None,
) -> Survival:
    """Run a model that rewires within a radius at several sizes of the neighbourhood, to the last of the times."""
    from runtime.simulation.job import Job, run_block

    job = Job.of(module, network, parameters, initial, checked_times(times)[-1:], runs, runs, seed)
    if job.simulator.radius is None:
        raise InputError("this model has no rewiring within a radius")
    rules = rules_of(module)
    job = replace(job, stages={"infected": list(map(rules.states.index, rules.infected))})
    left = []
    for size in sizes:
        sized = replace(job, simulator=replace(job.simulator, radius=(max(size, 0) / np.pi) ** 0.5))
        left.append(
            np.concatenate([counts.ravel() for _, counts in ordered_map(run_block, sized, job.blocks(), None, None)])
        )
    prevalence = np.array(left) / job.network.nodes
    return Survival(
        {"n": np.array(sizes), "surviving": (prevalence > 0).mean(axis=1), "prevalence": prevalence.mean(axis=1)}
    )
