"""The moves of the exact chain that read a configuration, or change several nodes at once.

Each way in which such a move can happen is a jump z, from the configuration x(z) to x'(z). It adds
rate_z p_x(z) to the one and takes it from the other. With tracing, each set of traced neighbours is a jump of its own,
whose rate has the factor chance^traced (1 - chance)^missed.
"""

from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from derive.counting import ends
from derive.indexed import Array, Axis, Delta, Entry, Index, total
from derive.moves import Move
from derive.notation import ascii_name, latex_name
from derive.process import Process
from derive.readings import readings_in
from derive.structure import NODES, labelled
from derive.system import Definition, Term

LEGEND = (
    "z1, z2, ...: the jumps, or the ways in which each move leads from a configuration x(z) to x'(z); "
    "n_X(z): the nodes in X before it; w_X(z): the weight of the node's links to them"
)


def traces_of(process: Process, move: Move) -> list[Move]:
    return [each for each in process.traces if move.steps == ((each.before[1], each.after[1]),)]


def needs_jumps(process: Process, move: Move) -> bool:
    return bool(move.changes_both or traces_of(process, move) or readings_in(move.rate))


@dataclass(frozen=True)
class Jumps:
    """Those of one move."""

    process: Process
    move: Move
    chance: Entry  # p_x
    states: Array  # of each node in each configuration

    @cached_property
    def z(self) -> Index:
        name = f"z{self._number}"
        return Index(name, Axis(name.upper(), (name,), (name, f"{name}'"), f"len({self._rows})", long=True))

    @property
    def _number(self) -> int:
        return self.process.transitions.index(self.move) + 1

    @property
    def _rows(self) -> str:
        number, steps = self.process.states.index, self.move.steps or ((self.move.source, self.move.target),)
        before, after = (tuple(map(number, side)) for side in zip(*steps, strict=True))
        traced = [(number(each.source), number(each.target)) for each in traces_of(self.process, self.move)]
        return f"jumps(network, {before}, {after}, {traced})"

    def _given(self, name: str, text: str, latex: str, source: str, values: Axis | None = None) -> Entry:
        """In `source`, #0 is the table of states and #1 that of the jumps."""
        axes = [self.z.axis]
        needs = self.states, Array(f"jumps{self._number}", "", "", axes, "table", source=self._rows)
        labels = f"{name}{self._number}", text, latex
        return Array(*labels, axes, "table" if values else "given", source=source, needs=needs, values=values)[self.z]

    def _counted(self, kind: str, state: str) -> Entry:
        """Before the jump, the weight of the node's links to a state or a stage, or the number of nodes in it."""
        stages = self.process.reported.get(state, (state,)) if state else self.process.states
        inside = f"np.isin(#0, {[self.process.states.index(stage) for stage in stages]})"
        name, latex = (ascii_name(state), latex_name(state)) if state else ("all", r"\mathrm{all}")
        if kind == "share":
            letter, source = "n", f"{inside}.sum(axis=1)[#1[:, 0]]"
        else:
            letter, source = "w", f"({inside} @ weight_matrix(network).T)[#1[:, 0], #1[:, 2]]"
        return self._given(f"{letter}_{name}_", f"{letter}_{state or name}(#0)", f"{letter}_{{{latex}}}(#0)", source)

    @cached_property
    def definitions(self) -> dict[sp.Symbol, Definition]:
        """Of what the rate and the chances read."""
        moves, found = (self.move, *traces_of(self.process, self.move)), {}
        for reading in (reading for each in moves for reading in readings_in(each.rate)):
            kind, state, _ = reading
            name = f"{kind}_{ascii_name(state) or 'all'}_{self._number}"
            latex = rf"\mathrm{{{kind}}}({latex_name(state) if state else ''})"
            left = labelled(name, reading.name, latex, (self.z,), role="defined")
            found[reading.symbol] = Definition(left, self._counted(kind, state) / (NODES if kind == "share" else 1))
        return found

    def _seeing(self, rate: sp.Expr) -> sp.Expr:
        return rate.xreplace({symbol: each.left for symbol, each in self.definitions.items()})

    def _count(self, trace: Move, outcome: str) -> Entry:
        column = 3 + 2 * traces_of(self.process, self.move).index(trace) + (outcome == "missed")
        labels = f"{outcome}({trace.source})_#0", rf"\mathrm{{{outcome}}}({latex_name(trace.source)})_{{#0}}"
        return self._given(f"{outcome}_{ascii_name(trace.source)}_", *labels, f"#1[:, {column}]")

    def _configuration(self, is_after: bool) -> Entry:
        name, label = ("after", "{x'(#0)}") if is_after else ("before", "{x(#0)}")
        return self._given(name, label, label, f"#1[:, {int(is_after)}].copy()", self.chance.array.axes[0])

    @cached_property
    def _flow(self) -> sp.Expr:
        """The chance that passes along each jump, per unit of time."""
        rate = self._seeing(self.move.rate)
        if self.move.changes_both:
            rate *= self._given("weight", "w_#0", "w_{#0}", "network.weights[#1[:, 2]]")
        elif self.move.neighbour:
            rate *= self._counted("near", self.move.neighbour)
        for trace in traces_of(self.process, self.move):
            chance = self._seeing(trace.rate)
            rate *= chance ** self._count(trace, "traced") * (1 - chance) ** self._count(trace, "missed")
        return rate * self.chance.array[self._configuration(False)]

    @property
    def terms(self) -> list[Term]:
        (x,) = self.chance.indices
        arriving, leaving = (total(Delta(self._configuration(end), x) * self._flow, self.z) for end in (True, False))
        return [Term(self.move, arriving), Term(self.move, leaving, -1)]

    @property
    def events(self) -> tuple[Term, ...]:
        counts = [(each, sp.S.One) for each in ends(self.process, self.move)]
        counts += [(trace, self._count(trace, "traced")) for trace in traces_of(self.process, self.move)]
        return tuple(Term(each, total(count * self._flow, self.z) / NODES) for each, count in counts)
