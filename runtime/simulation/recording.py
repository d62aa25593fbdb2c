"""Keep the events of each run, in memory or in a file, as the blocks of runs come in."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from runtime import limits
from runtime.compiled.random import seed_states
from runtime.interface import Array, Rules
from runtime.output.tables import csv_text
from runtime.simulation.events import HOW, Events, named_columns
from runtime.simulation.interpreting import Spells
from runtime.simulation.job import Job, reported
from runtime.simulation.kernels.log import NEWCOMER, new_log


def record_block(job: Job, block: tuple[int, int, int]) -> tuple[int, Array, list[Spells], list[Array]]:
    """As `switched_block`, with each run's events. A run that outgrows its log is repeated from its seed."""
    graph, seeding, seeds = job.prepare(*block)
    log, counts, spells, events = new_log(4 * graph.nodes), [], [], []
    for at, seed in enumerate(seeds):
        while True:
            log[0, 0] = 0
            found, switched = job.run(graph, seeding, seeds[at : at + 1], log)
            if (count := int(log[0, 0])) < len(log):
                break
            limits.require(count * log.shape[1], limits.STORED_VALUES, "the values in the events of one run")
            log = new_log(count + count // 4)
        states, rows = seed_states(seed, *seeding)[1], log[1 : count + 1]
        (placed,) = np.nonzero(states != job.simulator.susceptible)
        start = np.transpose(np.broadcast_arrays(0.0, placed, -1, states[placed], -1, 0, 0))
        counts.append(found)
        spells += switched
        events.append(np.concatenate([start, rows[np.argsort(rows[:, 0], kind="stable")]]))
    return block[0], reported(job, np.concatenate(counts)), spells, events


class Recorder:
    """Passes the counts on, and holds the events back or hands them to `write` as CSV."""

    def __init__(self, job: Job, rules: Rules, write: Callable[[str], object] | None) -> None:
        self.job, self.rules, self.write = job, rules, write
        self._name = np.array([*(list(rules.reported).index(rules.name_of[state]) for state in rules.states), -1])
        self._kept: list[Array] = []
        self._runs = self._values = 0

    def counts(self, results: Iterator[Any]) -> Iterator[tuple[int, Array, list[Spells]]]:
        for index, counts, spells, runs in results:
            numbers = np.repeat(self._runs + np.arange(len(runs)), list(map(len, runs)))
            rows = np.column_stack([numbers, np.concatenate(runs)])
            rows[:, 3:5] = self._name[rows[:, 3:5].astype(int)]
            rows = rows[(rows[:, 3] != rows[:, 4]) | (rows[:, HOW] >= NEWCOMER)]  # not from stage to stage
            if self.write:
                self.write(csv_text(named_columns(rows, self._labels, self.rules), header=not self._runs))
            else:
                self._kept.append(rows)
                self._values += rows.size
                limits.require(self._values, limits.STORED_VALUES, "the values in the events", "write them to a file")
            self._runs += len(runs)
            yield index, counts, spells

    @cached_property
    def _labels(self) -> tuple[Array, Array, Array]:
        network = self.job.network
        names = network.graph.names if network.graph and network.graph.nodes == network.nodes else None
        layers = network.strata.layers if network.strata else [""]
        nodes, states, kinds = (
            np.array([*each, ""], object) for each in (names or range(network.nodes), self.rules.reported, layers)
        )
        return nodes, states, kinds

    def events(self) -> Events | None:
        return None if self.write else Events(np.concatenate(self._kept), self._labels, self.rules, self.job)
