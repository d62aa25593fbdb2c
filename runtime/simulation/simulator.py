"""Choose an exact algorithm from the structure of the transitions, and run it on a graph."""

from dataclasses import dataclass

import numpy as np

from runtime import stopping
from runtime.arguments import checked_parameters
from runtime.compiled.random import seed_states
from runtime.errors import InputError
from runtime.interface import Array, Rules, Values
from runtime.networks.graph import Graph
from runtime.networks.torus import Torus
from runtime.schedule import schedule
from runtime.simulation.kernels import direct
from runtime.simulation.kernels.first_passage import first_passage, row_index
from runtime.simulation.kernels.thinning import alias_tables, thinning

Seeding = tuple[Array, Array, Array, Array]
_KINDS = {"rewiring": direct.REWIRING, "deletion": direct.DELETION, "creation": direct.CREATION}


@dataclass(frozen=True)
class Simulator:
    """A process at given parameter values, as tables of numbers."""

    channels: direct.Channels
    susceptible: int
    radius: float | None

    @classmethod
    def of(cls, rules: Rules, parameters: Values, end: float, flows: bool = False) -> "Simulator":
        number = rules.states.index
        rows = [
            (
                direct.CONTACT if other else direct.SPONTANEOUS,
                number(source),
                number(other or source),
                number(target),
                0,
            )
            for source, other, target, _ in rules.transitions
        ]
        rows += [
            (_KINDS[kind], number(a), number(b), 0, radius is not None)
            for kind, (a, b), _, radius, _ in rules.link_rules
        ]
        partners = np.zeros((len(rows), len(rules.states)), np.int64)
        for row, (_, _, to, _, _) in enumerate(rules.link_rules, len(rules.transitions)):
            partners[row, list(map(number, to))] = 1
        radii = {rule.radius for rule in rules.link_rules} - {None}
        if len(radii) > 1:
            raise InputError("all rewiring rules with a radius must have the same one")
        plan = schedule(rules, checked_parameters(rules, parameters), end)
        flow_column = np.zeros((len(rules.states),) * 2, np.int64)
        for column, (source, target) in enumerate(rules.flows.values() if flows else (), len(rules.states)):
            flow_column[np.ix_(*(list(map(number, rules.reported[name])) for name in (source, target)))] = column
        channels = direct.Channels(
            np.array(rows), partners, plan.bounds, plan.ceilings, plan.series, np.ones(1), flow_column
        )
        return cls(channels, number(rules.susceptible), next(iter(radii), None))

    def _rate_tables(self) -> tuple[Array, Array]:
        """Spontaneous rates by (source, target); contact rates by (neighbour, source, target)."""
        states = self.channels.partners.shape[1]
        moves, contacts = np.zeros((states, states)), np.zeros((states, states, states))
        for (kind, source, other, target, _), rate in zip(self.channels.table, self.channels.ceilings[0], strict=True):
            (contacts[other] if kind == direct.CONTACT else moves)[source, target] += rate
        return moves, contacts

    def algorithm(self, graph: Graph) -> str:
        if self.channels.series.shape[2] > 1 or self.channels.table[:, direct.KIND].max() > direct.CONTACT:
            return "direct"
        (moves, contacts), s = self._rate_tables(), self.susceptible
        elsewhere = np.delete(contacts, s, axis=1)
        if not (moves[s].any() or moves[:, s].any() or contacts[s].any() or elsewhere.any()):
            return "first-passage"
        # Thinning pays for every attempt, the direct method for every neighbour at each change.
        duration = 1 / np.maximum(moves.sum(axis=1), 1 / self.channels.bounds[-1])
        attempts = (contacts.sum(axis=2).max(axis=1) * duration).max() * graph.weights.sum()
        return "thinning" if attempts < 20 * (len(graph.weights) + graph.nodes) else "direct"

    def run(self, graph: Graph, seeding: Seeding, times: Array, seeds: Array, algorithm: str | None = None) -> Array:
        """Counts by run, time and state (then flow, if they are counted): one run for each seed."""
        counts = self._counts(graph, seeding, times, seeds, algorithm or self.algorithm(graph))
        stopping.check()
        return counts

    def _counts(self, graph: Graph, seeding: Seeding, times: Array, seeds: Array, algorithm: str) -> Array:
        stop = stopping.flag()
        if algorithm == "direct":
            links, grid = graph.links(), np.concatenate([[0.0], times])
            runs = (self.begin(graph, seeding, seed) for seed in seeds)
            return np.array([self.evolve(graph, links, *start, grid)[0][1:] for start in runs])
        moves, contacts = (table.cumsum(axis=-1) for table in self._rate_tables())
        flows = self.channels.flow_column
        if algorithm == "first-passage":
            arrays, infections = ((graph.starts, graph.neighbours, graph.weights), contacts[:, self.susceptible].copy())
            return first_passage(
                seeds, *arrays, seeding, self.susceptible, moves, infections, times, row_index(times), flows, stop
            )
        strength, table = alias_tables(graph.starts, graph.neighbours, graph.weights)
        octave = np.minimum(np.log2((strength.max() + 1e-300) / (strength + 1e-300)), 40).astype(np.int8)
        band = (np.cumsum(np.bincount(octave) > 0) - 1).astype(np.int8)[octave]
        return thinning(
            seeds,
            graph.starts,
            strength,
            table,
            band,
            seeding,
            moves,
            contacts.reshape(-1, len(moves)),
            times,
            flows,
            stop,
        )

    def begin(self, graph: Graph, seeding: Seeding, seed: np.uint64) -> tuple[np.uint64, Array, Torus]:
        """The random state, the nodes' states and their places at the start of a run."""
        rng, states = seed_states(seed, *seeding)
        return np.uint64(rng), states, Torus.scatter(graph.nodes, self.radius, seed)

    def evolve(
        self,
        graph: Graph,
        links: tuple[Array, ...],
        rng: np.uint64,
        states: Array,
        torus: Torus,
        times: Array,
    ) -> tuple[Array, ...]:
        """The direct method from `times[0]`. Links that are created draw their weights from the graph's."""
        channels = self.channels._replace(new_weights=graph.weights) if graph.edges else self.channels
        found = direct.direct(rng, *links, torus.starts, torus.nearby, states, channels, times, stopping.flag())
        stopping.check()
        return found
