"""A system of indexed equations: what every method derives and every later stage reads."""

from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import sympy as sp

from derive.indexed import Array, Entry, Index, derivative, entries, flattened, rename, rewrite, total
from derive.moves import Move
from derive.notation import latex_name, plainest
from derive.printing import Printer, aligned, latex_prose
from derive.process import Process
from derive.structure import Structure


@dataclass(frozen=True)
class Definition:
    """left = right."""

    left: Entry
    right: sp.Expr

    def at(self, entry: Entry) -> sp.Expr:
        """The right-hand side for the indices of another entry of the same array."""
        return rename(self.right, dict(zip(self.left.indices, entry.indices, strict=True)))


@dataclass(frozen=True)
class Term:
    """What one move does to one count: how often it happens, per node and unit of time, and by how much."""

    move: Move
    rate: sp.Expr
    change: sp.Expr | int = 1
    starts_case: bool = False  # whether it begins a new generation of an outbreak

    def rewritten(self, rule: Callable[[Entry], sp.Expr | None]) -> "Term":
        return replace(self, rate=flattened(rewrite(self.rate, rule)), change=rewrite(sp.S(self.change), rule))


def summed(terms: Iterable[Term]) -> sp.Expr:
    return sp.Add(*(each.rate * each.change for each in terms))


@dataclass(frozen=True)
class Equation(Definition):
    """d left/dt is the sum of rate x change over the terms. `infected` marks the variables that measure an outbreak."""

    right: sp.Expr = field(init=False)
    terms: tuple[Term, ...]
    initial: sp.Expr = sp.S.Zero
    infected: bool = False
    mask: sp.Expr = sp.S.One  # where only some entries of the array are infected, 1 for those

    def __post_init__(self) -> None:
        object.__setattr__(self, "right", summed(self.terms))

    @property
    def new_infections(self) -> sp.Expr:
        """The F of the split F - V."""
        return summed(each for each in self.terms if each.starts_case)

    @property
    def transitions(self) -> sp.Expr:
        """Its V."""
        return -summed(each for each in self.terms if not each.starts_case)

    def with_terms(self, terms: Iterable[Term]) -> "Equation":
        return replace(self, terms=(*self.terms, *terms))

    def rewritten(self, rule: Callable[[Entry], sp.Expr | None]) -> "Equation":
        return replace(self, terms=tuple(each.rewritten(rule) for each in self.terms))


@dataclass(frozen=True, kw_only=True)
class Memory(Equation):
    """What a variable passes on when a stay with a law ends, as `methods/memory.py` has it. Its terms are arrivals."""

    of: Entry
    hazard: sp.Expr

    def lines(self, show: Printer) -> list[str]:
        x, (state,) = show(self.of), self.of.array.states
        if show.latex:
            state = latex_name(state)
            lost = rf"\, e^{{-\int_{{t-a}}^t h[{x}]}}" if self.hazard != 0 else ""
            memory = rf"U[{x}] &= T_{{{state}}} \int_0^t A[{x}](t - a) {lost} \, dF_{{{state}}}(a)"
        else:
            lost = f" exp(-int_{{t-a}}^t h[{x}])" if self.hazard != 0 else ""
            memory = f"U[{x}] = T_{state} int_0^t A[{x}](t - a){lost} dF_{state}(a)"
        return [memory, *show.equation(f"A[{x}]", self.right), *(show.equation(f"h[{x}]", self.hazard) if lost else ())]


@dataclass(frozen=True)
class Square:
    """A part of u^T D u: the sum of weight x value^2 over the frame. The value is linear in the probes u."""

    move: Move
    weight: sp.Expr
    value: sp.Expr
    frame: tuple[Index, ...]


@dataclass(frozen=True)
class Noise:
    """The diffusion matrix D, as `methods/noise.py` derives it."""

    probes: tuple[Entry, ...]  # one for each equation
    jumps: tuple[Square, ...]  # each move's rate and mean change: the sum of weight x value is u . dy/dt
    scatter: tuple[Square, ...]  # the variance of the change, from the neighbours
    traces: tuple[Square, ...]  # how often a node is traced, and the variance from the chance that it is
    definitions: tuple[Definition, ...]
    adjoint: tuple[sp.Expr, ...]  # J^T u, for each equation
    slopes: tuple[Definition, ...]  # which only the adjoint uses

    @property
    def squares(self) -> tuple[Square, ...]:
        return (*self.jumps, *self.scatter, *self.traces)

    def lines(self, show: Printer) -> list[str]:
        form = sp.Add(*(total(each.weight * each.value**2, *each.frame) for each in self.squares))
        lines = show.equation(r"u^T D\, u" if show.latex else "u^T D u", form)
        return lines + [line for each in self.definitions for line in show.equation(show(each.left), each.right)]


@dataclass(frozen=True, repr=False)
class System:
    """Equations for the expected counts per node. They print as text, and as LaTeX in a notebook."""

    method: str
    process: Process
    structure: Structure
    equations: tuple[Equation, ...]
    observables: Mapping[str, sp.Expr]  # each state's share; with layers, these and the events are by class
    events: tuple[Term, ...]  # how often each move of a node happens; one of both ends is here once for each
    definitions: tuple[Definition, ...] = ()
    closure: str | None = None
    on_graph: bool = False  # it reads one graph, not a table of classes
    disease_free: Mapping[Array, sp.Expr] = field(default_factory=dict)  # of defined arrays, where known
    no_threshold: str | None = None  # why the equations have no threshold, if they have none
    linearisable: bool = True  # False where the infected variables are not whole arrays
    exact_on_trees: bool = False  # whether a small outbreak is the branching process of the transitions
    edge_based: bool = False  # whether its variables are the chances of links, so that it has a final-size map
    equals_ebcm: bool = False  # whether it is the edge-based model, in whatever variables
    remembers_links: bool = True  # False where a link is drawn afresh for each contact, as in a mean field
    smallest_seed: float = 0.0  # below this, an outbreak is lost in the rounding of the variables
    is_chain: bool = False  # whether each equation is for one configuration of all the nodes
    bandwidth: int | None = None  # of the Jacobian, if it is banded
    divides_by: tuple[str, ...] = ()  # states whose counts stand in a denominator, where the symbols do not show it
    view: str | None = None  # with layers, the classes that it needs: a key of runtime.networks.views.VIEWS
    by_layer: sp.Expr = sp.S.Zero  # with layers, the infections through each, per node and unit of time
    legend: tuple[str, ...] = ()
    noise: Noise | None = None

    @property
    def title(self) -> str:
        closure = f", {self.closure} closure" if self.closure else ""
        return f"{self.method} equations{closure} ({'one graph' if self.on_graph else self.structure})"

    @cached_property
    def flows(self) -> dict[tuple[str, str], sp.Expr]:
        """The moves from one state to another, per node and unit of time. Departures stand apart."""
        steps = dict.fromkeys(each.move.flows[0] for each in self.events)
        return {step: summed(each for each in self.events if each.move.flows[0] == step) for step in steps}

    @property
    def memories(self) -> list[Memory]:
        return [each for each in self.equations if isinstance(each, Memory)]

    @property
    def outputs(self) -> list[sp.Expr]:
        return [*self.observables.values(), *self.flows.values(), self.by_layer]

    @cached_property
    def formulas(self) -> dict[Array, Definition]:
        """The equation or definition of each array."""
        return {each.left.array: each for each in (*self.equations, *self.definitions)}

    @cached_property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        """Those of the process, then any that the closure brings."""
        found = set().union(*(each.right.free_symbols for each in self.formulas.values()))
        brought = sorted(filter(self.process.is_parameter, found), key=str)
        return tuple(dict.fromkeys((*self.process.parameters, *brought)))

    def inline(self, expr: sp.Expr, keep: Container[Array] = ()) -> sp.Expr:
        """Replace defined arrays by their formulas, but for those to `keep`."""

        def formula(entry: Entry) -> sp.Expr | None:
            if entry.array.role != "defined" or entry.array in keep:
                return None
            return self.inline(self.formulas[entry.array].at(entry), keep)

        return rewrite(expr, formula)

    def rate_of(self, expr: sp.Expr, change: Callable[[Entry], sp.Expr] | None = None) -> sp.Expr:
        """d expr/dt along the equations, or when the variables change at the rates `change` instead."""

        def rate(entry: Entry) -> sp.Expr:
            if entry.array.role == "defined":
                return derivative(self.formulas[entry.array].at(entry), rate)
            if entry.array.role != "variable":
                return sp.S.Zero
            return change(entry) if change else self.formulas[entry.array].at(entry)

        return derivative(expr, rate)

    def rewritten(self, rule: Callable[[Entry], sp.Expr | None]) -> "System":
        return replace(
            self,
            equations=tuple(each.rewritten(rule) for each in self.equations),
            events=tuple(each.rewritten(rule) for each in self.events),
            by_layer=rewrite(self.by_layer, rule),
        )

    def needed(self, roots: Iterable[sp.Expr]) -> set[Array]:
        """The variables and defined arrays on which the roots depend, however indirectly."""
        found: set[Array] = set()
        waiting = list(roots)
        while waiting:
            for array in {entry.array for entry in entries(waiting.pop(), "variable", "defined")} - found:
                found.add(array)
                waiting.append(self.formulas[array].right)
        return found

    def pruned(self, keep: set[Array] | None = None) -> "System":
        """Only these arrays; by default, those that the outputs need."""
        keep = keep or self.needed(self.outputs)
        return replace(
            self,
            equations=tuple(each for each in self.equations if each.left.array in keep),
            definitions=tuple(each for each in self.definitions if each.left.array in keep),
        )

    def size(self, **lengths: int) -> sp.Expr:
        """The number of scalar equations, in terms of K degrees and M weights or at given lengths."""
        count = sp.S.Zero
        for equation in self.equations:
            shape = [lengths.get(axis.size, sp.Symbol(axis.size)) for axis in equation.left.array.axes]
            if equation.left.array.symmetric:
                shape[1] = (shape[1] + 1) * sp.S.Half
            count += sp.Mul(*shape)
        return count

    def lines(self, latex: bool = False, as_written: bool = True) -> list[str]:
        show = Printer(latex, {symbol.name for symbol in self.parameters}, self.process.states, as_written)
        rate = r"\frac{d}{dt}%s" if latex else "d%s/dt"
        sides = [(rate % show(each.left), each.right) for each in self.equations if each not in self.memories]
        sides += [(show(each.left), each.right) for each in self.definitions]
        lines = [line for left, right in sides for line in show.equation(left, right)]
        lines += [line for each in self.process.switches for line in show.switch(each.name, each.on, each.off)]
        lines += self.noise.lines(show) if self.noise else []
        return lines + [line for each in self.memories for line in each.lines(show)]

    @property
    def _notes(self) -> tuple[str, ...]:
        return (*self.legend, *map(str, self.process.series))

    def latex(self) -> str:
        """An amsmath `align*` environment, with long equations broken."""
        return "\n\n".join(
            [plainest(aligned(self.lines(latex=True))), *(f"\\noindent {latex_prose(line)}" for line in self._notes)]
        )

    def _text(self, as_written: bool) -> str:
        return "\n".join([*self.lines(as_written=as_written), *(f"where {line}" for line in self._notes)])

    def __repr__(self) -> str:
        return self._text(as_written=True)

    def _repr_latex_(self) -> str:
        return f"$${plainest(aligned(self.lines(latex=True), 'aligned'))}$$"
