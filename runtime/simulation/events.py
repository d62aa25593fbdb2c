"""Who changed state when, and who caused it."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from runtime import limits
from runtime.errors import InputError, Undefined
from runtime.interface import Array, Move, Rules
from runtime.output.files import require_free, write_file
from runtime.output.tables import Table, Tabular
from runtime.simulation.job import Job
from runtime.simulation.kernels.log import FORMED, NEWCOMER, TRACED, TRANSMITTED

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RUN, TIME, NODE, FROM, TO, CAUSE, LAYER, HOW = range(8)
Labels = tuple[Array, Array, Array]  # of the nodes, the states and the layers; the last of each is empty


def named_columns(rows: Array, labels: Labels, rules: Rules) -> dict[str, Array]:
    (nodes, states, layers), whole = labels, rows.astype(np.int64)
    columns = {
        "run": whole[:, RUN],
        "time": rows[:, TIME],
        "node": nodes[whole[:, NODE]],
        "from": states[whole[:, FROM]],
        "to": states[whole[:, TO]],
        "neighbour": nodes[whole[:, CAUSE]],
        "layer": layers[np.where(whole[:, CAUSE] < 0, -1, whole[:, LAYER])],
    }
    if any(each.needs == "trace" for each in rules.moves):
        columns["traced"] = (whole[:, HOW] == TRACED).astype(int)
    if rules.partnerships or rules.departures:
        columns["event"] = np.array(["move"] * NEWCOMER + ["newcomer", "formed", "ended"], object)[whole[:, HOW]]
    return columns


@dataclass(frozen=True, repr=False, eq=False)
class Events(Tabular):
    """A row for each move, by run and time. A node that does not start susceptible has one at t = 0, from no state.

    With partnerships or newcomers, `event` is move, newcomer, formed or ended. The first partnerships form at t = 0.
    """

    _rows: Array
    _labels: Labels
    _rules: Rules
    _job: Job

    @cached_property
    def columns(self) -> Mapping[str, Array]:
        return named_columns(self._rows, self._labels, self._rules)

    @cached_property
    def _is_case(self) -> Array:
        """For each row, whether a node becomes infected in it."""
        infected = np.isin(self._labels[1], self._rules.names(self._rules.infected))
        before, after = (infected[self._rows[:, at].astype(int)] for at in (FROM, TO))
        return after & (~before | self._infects | (self._rows[:, HOW] == NEWCOMER))  # a contact may infect a case again

    @property
    def _infects(self) -> Array:
        return (self._rows[:, CAUSE] >= 0) & (self._rows[:, HOW] == TRANSMITTED)

    def _people(self, run: int) -> list[Any]:
        """Who each case of a run is: a node's name, or with newcomers that and how many have come in its place."""
        own, arrived, people = self._rows[:, RUN] == run, Counter[int](), []
        own &= self._is_case | (self._rows[:, HOW] == NEWCOMER)
        for (node, how), is_case in zip(
            self._rows[own][:, [NODE, HOW]].astype(int).tolist(), self._is_case[own], strict=True
        ):
            arrived[node] += how == NEWCOMER
            if is_case:
                name = self._labels[0][node]
                people.append((name, arrived[node]) if self._rules.departures else name)
        return people

    @cached_property
    def _cases(self) -> tuple[Array, Array]:
        """The rows in which a node becomes infected, and for each the case that caused it, or -1."""
        is_case, infects = self._is_case, self._infects
        rows, cause = self._rows[is_case], np.where(infects, self._rows[:, CAUSE], -1)[is_case].astype(np.int64)
        run, node = (rows[:, at].astype(np.int64) for at in (RUN, NODE))
        who, by = (run * self._job.network.nodes + each for each in (node, cause))
        order = np.argsort(who, kind="stable")
        # The cause's latest infection before this one: the last case with its key and an earlier row.
        rank, span = np.searchsorted(who[order], who), len(rows) + 1
        keys, wanted = (rank * span + np.arange(len(rows)))[order], np.searchsorted(who[order], by) * span
        source = order[np.searchsorted(keys, wanted + np.arange(len(rows))) - 1]
        return rows, np.where((cause >= 0) & (who[source] == by) & (source < np.arange(len(rows))), source, -1)

    @property
    def _unattributed(self) -> list[Move]:
        """The moves by which cases infect, though no one of them is the infector."""
        rules = self._rules
        cases = [each.name for each in rules.readings if each.state in rules.names(rules.infected)]
        alone = (each for each in rules.transitions if not each.neighbour and each.source not in rules.infected)
        return [each for each in alone if each.target in rules.infected and any(name in each.rate for name in cases)]

    def _require_infectors(self) -> None:
        for move in self._unattributed:
            raise Undefined(f"those infected by '{move}' have no one infector, so it is not known who infected whom")

    def _require_run(self, run: int) -> None:
        if not (isinstance(run, int | np.integer) and 0 <= run < self._job.runs):
            raise InputError(f"the runs are numbered from 0 to {self._job.runs - 1}, not {run!r:.40}")

    def tree(self, run: int = 0) -> Any:
        """Who infected whom, as a networkx DiGraph. Cases have their `time`, and links their `layer`.

        A case is a node's name; where nodes can be infected twice, it is the name and the number of that infection.
        With newcomers, the name is a pair: the node, and 0 for its first holder, 1 for the next, and so on.
        A case with no one infector, such as one by `share` or a threshold on `near`, has no parent.
        """
        import networkx as nx

        self._require_run(run)
        (rows, source), tree, cases, so_far = self._cases, nx.DiGraph(), {}, dict[Any, int]()
        rules = self._rules
        again = rules.reinfects or any(
            e.needs == "link" and not e.changes_both and {e.source, e.target} <= {*rules.infected}
            for e in rules.transitions
        )
        (own,) = np.nonzero(rows[:, RUN] == run)
        named = named_columns(rows[own], self._labels, rules)
        for at, node, time, layer in zip(own, self._people(run), named["time"].tolist(), named["layer"], strict=True):
            so_far[node] = so_far.get(node, 0) + 1
            cases[at] = (node, so_far[node]) if again else node
            tree.add_node(cases[at], time=time)
            if source[at] >= 0:
                tree.add_edge(cases[source[at]], cases[at], layer=layer)
        return tree

    def offspring(self) -> Table:
        """The `share` of all cases that had infected each number of `offspring` by the end time."""
        self._require_infectors()
        if not len(source := self._cases[1]):
            raise Undefined("nobody was infected")
        counts = np.bincount(np.bincount(source[source >= 0], minlength=len(source)))
        return Table({"offspring": np.arange(len(counts)), "share": counts / len(source)})

    def generation_times(self) -> Array:
        """For each transmission in any run, the time since its source was infected."""
        self._require_infectors()
        rows, source = self._cases
        return (rows[:, TIME] - rows[source, TIME])[source >= 0]

    def risk(self) -> Table:
        """Each node's chance to have been infected by the end time, with its standard error."""
        job, rows = self._job, self._cases[0].astype(np.int64)
        if self._rules.departures:
            raise Undefined("with newcomers a node is one person after another, so it has no one risk")
        if job.networks > 1:
            raise Undefined("these runs are on different sampled networks; simulate with networks=1")
        nodes = job.network.nodes
        risk = np.bincount(np.unique(rows[:, RUN] * nodes + rows[:, NODE]) % nodes, minlength=nodes) / job.runs
        error = np.sqrt(risk * (1 - risk) / (job.runs - 1 or np.nan))
        return Table({"node": self._labels[0][:-1], "risk": risk, "risk_se": error})

    def plot(self) -> "Figure":
        """The network coloured by risk, beside the offspring and the generation times."""
        from runtime.simulation.figures import risk_figure

        require_drawable(self._job.network.nodes)
        infectors = () if self._unattributed else (self.offspring()["share"], self.generation_times())
        return risk_figure(self._job.graph_of(0), self.risk()["risk"], *infectors)

    def animate(self, path: str | PathLike[str], run: int = 0) -> None:
        """Save one run as a GIF."""
        from runtime.simulation.figures import animation

        self._require_run(run)
        require_animation(Path(path), self._job.network.nodes)
        rows, states = (
            self._rows[(self._rows[:, RUN] == run) & (self._rows[:, HOW] < FORMED)],
            list(self._rules.reported),
        )
        start = states.index(self._rules.name_of[self._rules.susceptible])
        end = rows[-1, TIME] if len(rows) and rows[-1, TIME] else self._job.times[-1]
        graph, moves = self._job.graph_of(run), rows[:, [NODE, TO, CAUSE]].astype(int)
        is_static = not any(each.links for each in self._rules.moves)
        write_file(Path(path), animation(graph, is_static, states, start, rows[:, TIME], moves, end))


def require_drawable(nodes: int) -> None:
    limits.require(nodes, limits.DRAWN_NODES, "the number of nodes to draw")


def require_animation(path: Path, nodes: int) -> None:
    require_drawable(nodes)
    if path.suffix.lower() != ".gif":
        raise InputError(f"{path}: the name of an animation ends in .gif")
    require_free(path)
