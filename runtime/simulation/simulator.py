"""Choose an exact algorithm from the structure of the transitions, and run it on a graph."""

from dataclasses import dataclass

import numpy as np

from runtime import stopping
from runtime.arguments import checked_parameters, shapes_by_type
from runtime.errors import InputError
from runtime.interface import Array, Rules, Values
from runtime.networks.graph import Graph
from runtime.networks.table import ClassTable
from runtime.networks.torus import Torus
from runtime.schedule import schedule
from runtime.simulation.kernels import direct
from runtime.simulation.kernels.clocks import FIXED, Clocks
from runtime.simulation.kernels.first_passage import first_passage, room_for_passage, row_index, shortcuts
from runtime.simulation.kernels.log import COLUMNS
from runtime.simulation.kernels.next_reaction import next_reaction
from runtime.simulation.kernels.thinning import alias_tables, thinning
from runtime.simulation.kernels.waves import courses, room_for_waves, waves
from runtime.simulation.rates import channels_of, clocks_of, on_graph
from runtime.simulation.wiring import Seeding, Wired, Wiring


@dataclass(frozen=True)
class Simulator(Wired):
    """A process at given parameter values, as tables of numbers."""

    channels: direct.Channels
    clocks: Clocks
    uniform: bool  # whether nodes are alike, stays exponential, and links differ in nothing but their weights
    steady: bool  # whether, besides, no rate depends on time

    @classmethod
    def of(cls, rules: Rules, network: ClassTable, parameters: Values, end: float, flows: bool = False) -> "Simulator":
        radii = {rule.radius for rule in rules.link_rules} - {None}
        if len(radii) > 1:
            raise InputError("all rewiring rules with a radius must have the same one")
        values = checked_parameters(rules, parameters, types=network.types)
        plan, shapes = schedule(rules, values, end, network.types), shapes_by_type(rules, values, network.types)
        layers = network.strata.layers if network.strata else ("",)
        clocks = clocks_of(rules, plan, shapes, len(network.types) or 1, layers)
        layered = network.types or rules.factors or layers[1:]
        uniform = not (layered or rules.durations or network.directed or network.replayed)
        susceptible = rules.states.index(rules.susceptible)
        channels, steady = channels_of(rules, clocks, network.strata, flows), uniform and not rules.depends_on_time
        return cls(network, susceptible, next(iter(radii), None), channels, clocks, uniform, steady)

    def _rate_tables(self) -> tuple[Array, Array]:
        """Spontaneous rates by (source, target); contact rates by (neighbour, source, target). Each at its largest."""
        clocks, states = self.clocks, len(self.channels.flow_column)
        moves, contacts = np.zeros((states, states)), np.zeros((states, states, states))
        rates = (clocks.level * clocks.ceilings.max(axis=0)[clocks.profile]).max(axis=(1, 2))
        for (source, other, target), rate in zip(clocks.rules, rates, strict=False):
            (contacts[other] if other >= 0 else moves)[source, target] += rate
        return moves, contacts

    def algorithm(self, graph: Graph) -> str:
        if self.channels.table["links"].any():
            return "direct"
        (moves, contacts), s = self._rate_tables(), self.susceptible
        elsewhere = np.delete(contacts, s, axis=1)
        if not (moves[s].any() or moves[:, s].any() or contacts[s].any() or elsewhere.any()):
            return "first-passage"
        if not self.uniform:
            return "next-reaction"
        # Thinning pays for every attempt, the direct method for every neighbour at each change.
        duration = 1 / np.maximum(moves.sum(axis=1), 1 / self.channels.bounds[-1])
        attempts = (contacts.sum(axis=2).max(axis=1) * duration).max() * graph.weights.sum()
        return "thinning" if self.steady and attempts < 20 * (len(graph.weights) + graph.nodes) else "direct"

    def run(
        self,
        graph: Graph,
        seeding: Seeding,
        times: Array,
        seeds: Array,
        algorithm: str | None = None,
        log: Array | None = None,
    ) -> Array:
        """Counts by run, time and state (then flow, if they are counted), type after type: one run for each seed."""
        if FIXED in self.clocks.law:
            times = times * (1 + 1e-13)  # a stay that ends at one of the times is over by then, whatever the rounding
        counts = self._counts(graph, seeding, times, seeds, algorithm or self.algorithm(graph), log)
        stopping.check()
        return counts

    def _counts(
        self, graph: Graph, seeding: Seeding, times: Array, seeds: Array, algorithm: str, log: Array | None
    ) -> Array:
        if algorithm == "direct":
            wiring, grid = self.wiring(graph), np.concatenate([[0.0], times])
            runs = (self.begin(graph, seeding, seed) for seed in seeds)
            return np.array([self.evolve(wiring, *start, grid, log)[0][1:] for start in runs])
        rows = graph.starts, graph.neighbours, graph.timetable.ceilings if graph.timetable else graph.weights
        flows, types = self.channels.flow_column, self.clocks.level.shape[1]
        # After the states come the moves from x to y, in the column `flows[x, y]` if that is not 0.
        counts = np.zeros((len(seeds), len(times), types * max(len(flows), flows.max() + 1)), np.int32)
        results = counts, np.empty((0, len(COLUMNS))) if log is None else log, stopping.flag()
        moves, contacts = self._rate_tables()
        cumulative, infections, s = moves.cumsum(axis=1), contacts[:, self.susceptible], self.susceptible
        if algorithm == "next-reaction":
            next_reaction(seeds, *rows, graph.sources, seeding, on_graph(self.clocks, graph), times, flows, *results)
        elif algorithm == "first-passage":
            spreading, entries = infections.sum(axis=1), infections.any(axis=0)
            output = times, row_index(times), flows
            if self.steady and entries.sum() <= 1:
                course = int(entries.argmax()), cumulative, courses(moves, spreading)
                waves(seeds, *rows, seeding, s, *course, *output, room_for_waves(graph.nodes), *results)
            else:
                clocks, room = on_graph(self.clocks, graph), room_for_passage(graph.starts)
                plain = shortcuts(clocks)
                stays = clocks if plain[1].min() < 0 else None
                first_passage(seeds, *rows, seeding, s, clocks, plain, stays, spreading, *output, room, *results)
        else:
            strength, table = alias_tables(*rows)
            octave = np.minimum(np.log2((strength.max() + 1e-300) / (strength + 1e-300)), 40).astype(np.int8)
            band = (np.cumsum(np.bincount(octave) > 0) - 1).astype(np.int8)[octave]
            contacts = contacts.cumsum(axis=2).reshape(-1, len(moves))
            thinning(seeds, graph.starts, strength, table, band, seeding, cumulative, contacts, times, flows, *results)
        return counts

    def evolve(
        self, wiring: Wiring, rng: np.uint64, states: Array, torus: Torus, times: Array, log: Array | None = None
    ) -> tuple[Array, Wiring]:
        """The direct method from `times[0]`: the counts, and the graph at the end."""
        graph = *wiring.links, wiring.node_type, torus.starts, torus.nearby
        counts, *links = direct.direct(
            rng, *graph, states, self.channels, wiring.new_weights, times, log, stopping.flag()
        )
        stopping.check()
        return counts, wiring._replace(links=tuple(links))
