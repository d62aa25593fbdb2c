"""Run a process whose rates are interpreted: with near, share, switches, moves of both ends, tracing or turnover."""

from dataclasses import dataclass
from math import inf
from typing import cast

import numpy as np

from runtime import limits, stopping
from runtime.arguments import wrong_rate
from runtime.compiled.random import seed_states
from runtime.errors import InputError
from runtime.interface import Array, Rules
from runtime.networks.graph import Graph
from runtime.networks.torus import Torus
from runtime.simulation.kernels.binned import BAD_CHANCE, CHATTER, DONE, NO_ROOM, binned
from runtime.simulation.kernels.bins import Bins
from runtime.simulation.kernels.links import NODE, Links, linked_lists
from runtime.simulation.kernels.log import COLUMNS
from runtime.simulation.kernels.population import Population
from runtime.simulation.kernels.tables import PROGRESS, VALUE, Run
from runtime.simulation.partnerships import Pairing
from runtime.simulation.program import Translation
from runtime.simulation.wiring import Seeding, Wired, Wiring

Spells = dict[str, list[tuple[float, float]]]  # for each switch, the times at which it went on and off in one run


@dataclass(frozen=True)
class Interpreter(Wired):
    translation: Translation

    def run(
        self, graph: Graph, seeding: Seeding, times: Array, seeds: Array, log: Array | None = None
    ) -> tuple[Array, list[Spells]]:
        """The counts as `Simulator.run` gives them, and the spells of each run if there are switches."""
        pairing = Pairing(self.translation, self.network, graph) if self.translation.spans else None
        runs, grid = _Runs(self.translation, self.wiring(graph), pairing), np.concatenate([[0.0], times])
        counts, spells = [], []
        for seed in seeds:
            rng, states = seed_states(seed, *seeding)
            counts.append(runs.make(np.uint64(rng), states, grid, log)[1:])
            if self.translation.switches:
                spells.append(runs.spells())
        return np.array(counts), spells

    def evolve(self, wiring: Wiring, rng: np.uint64, states: Array, torus: Torus, times: Array) -> tuple[Array, Wiring]:
        runs = _Runs(self.translation, wiring)
        return runs.make(rng, states, times, None), wiring._replace(links=runs.last_links())


class _Runs:
    """On one graph. A run that outgrows its memory is repeated with more, which does not change it."""

    def __init__(self, translation: Translation, wiring: Wiring, pairing: Pairing | None = None) -> None:
        self._translation, self._wiring, self._pairing, self._room = translation, wiring, pairing, 1
        first, second, weights, layers = wiring.links
        head, half = linked_lists(len(wiring.node_type), first, second)
        self._links = self._last = Links(head, half, weights, layers)
        self._sizes, self._constants = translation.sizes(wiring.node_type), translation.assembly.constants
        self._changes_links = bool(translation.program.channels["links"].any())
        self._begin = np.cumsum([0, *np.bincount(wiring.node_type, minlength=len(translation.types))])
        self._flips, self._used = np.empty((0, 2)), len(weights)

    def make(self, rng: np.uint64, states: Array, times: Array, log: Array | None) -> Array:
        """Changes `states`, and gives the counts."""
        program, log = self._translation.program, np.empty((0, len(COLUMNS))) if log is None else log
        while True:
            run, log[:1, 0] = self._memory(states.copy(), len(times)), 0
            bins = Bins.with_room(len(states), program.slots.shape[2], program.terms.shape[1], self._room)
            self._last, partners = self._own_links() if self._changes_links else self._links, None
            if self._pairing:
                self._last, partners = self._pairing.start(rng, self._room)
                run.progress["links"] = len(self._pairing.lasting)
            links = self._last, self._people(run), self._wiring.new_weights, partners
            outcome, *details = binned(rng, program, run, bins, *links, times, log, stopping.flag())
            stopping.check()
            if outcome == DONE:
                states[:], self._used = run.states, run.progress[0]["links"]
                self._flips = run.flips[: run.progress[0]["flips"]]
                return run.counts.reshape(len(times), -1)
            if outcome != NO_ROOM:
                raise _fault(self._translation, run.registers[VALUE], outcome, *details)
            self._room *= 2
            limits.require(512 * self._room, limits.STORED_VALUES, "the flips, new links or kinds of node in one run")

    def _memory(self, states: Array, times: int) -> Run:
        program, nodes, registers = self._translation.program, len(states), np.repeat(self._constants[None], 5, axis=0)
        now = np.zeros((len(program.slots), max(len(program.flow_column), program.flow_column.max() + 1)), np.int32)
        progress = np.zeros(1, PROGRESS)
        progress["links"] = len(self._links.weights)
        return Run(
            states,
            self._wiring.node_type,
            self._sizes,
            progress,
            registers,
            registers[VALUE].view(np.int64),
            now,
            np.zeros((len(program.counted), 3), np.int64),
            np.zeros((nodes, len(program.sees), 3)),
            np.empty(nodes, np.int32),
            np.zeros(nodes, np.int8),
            np.empty((nodes + 1, 5), np.int64),
            np.empty((512 * self._room, 2)),
            np.zeros((times, *now.shape), np.int32),
        )

    def _own_links(self) -> Links:
        """A copy, with room for more."""
        head, half, weights, layers = self._links
        room = (len(weights) + len(head)) * (1 + self._room)
        return Links(head.copy(), np.resize(half, (2 * room, 3)), np.resize(weights, room), np.resize(layers, room))

    def _people(self, run: Run) -> Population:
        """The lists from which new partners are drawn."""
        program, nodes = self._translation.program, len(run.states) * self._changes_links
        lists = np.empty((len(program.flow_column), nodes), np.int32), self._begin, np.empty(nodes, np.int32)
        no_torus, unused = (np.empty(0, np.int64), np.empty(0, np.int32)), np.empty(0)
        return Population(
            run.states, run.node_type, run.now, *lists, *no_torus, program.channels, unused, unused, unused
        )

    def last_links(self) -> tuple[Array, ...]:
        ends = self._last.half[: 2 * self._used, NODE]
        return ends[0::2].copy(), ends[1::2].copy(), self._last.weights[: self._used], self._last.layers[: self._used]

    def spells(self) -> Spells:
        found = {}
        for at, name in enumerate(self._translation.switches):
            times = self._flips[self._flips[:, 0] == at, 1].tolist()
            found[name] = list(zip(times[::2], [*times[1::2], inf], strict=False))
        return found


def _fault(translation: Translation, registers: Array, outcome: int, which: int, own: int, theirs: int) -> InputError:
    """Why a run stopped. The registers hold the time, the shares and the node's tally."""
    t, moves = registers[0], len(translation.moves)
    if outcome == CHATTER:
        return InputError(
            f"the switch '{translation.switches[which]}' would chatter for ever: both its `on` and its `off` hold "
            f"at t = {t:g}; leave a gap between them"
        )
    suspects = [(moves + factor, 0) for factor in range(len(translation.factors))]
    suspects += [(which, kind) for kind in translation.types]
    for rule, kind in [(translation.traces[which], theirs)] if outcome == BAD_CHANCE else suspects:
        if not 0 <= (value := translation.assembly.value_of(translation.tree(rule, own, kind), registers)) < inf:
            break
    return wrong_rate(cast(Rules, translation), rule, value, t)  # it reads only the moves and the factors
