"""A threshold's results for any numbers of degrees, weights, types and layers: as sums and moments."""

from collections.abc import Iterator
from functools import cache, cached_property, partial
from typing import Any

import sympy as sp

from derive.analysis import outcomes
from derive.analysis.branching import no_branching
from derive.analysis.forms import factored
from derive.analysis.generations import Generations, Key
from derive.analysis.identities import simplified
from derive.analysis.scalars import primed
from derive.errors import ModelError
from derive.indexed import Array, Delta, Entry, Reduction, free_indices, rename, rewrite, total
from derive.process import Process
from derive.structure import K1, K2, M1, Structure, labelled, moment
from derive.system import Definition


def radius(matrix: sp.Expr) -> sp.Expr:
    return sp.Function("rho")(matrix)


class General:
    """Results are SymPy objects in indexed arrays and in the quantities of `names`; `expand` writes those out."""

    def __init__(self, process: Process, structure: Structure, method: str = "pairwise", closure: Any = None) -> None:
        self.generations = Generations(process, structure, method, closure)
        self.structure, self.eigenvalue, self._process = structure, self.generations.eigenvalue, process
        self.channels = self.generations.ends.channel(), self.generations.ends.channel(primed=True)
        self._named: dict[Array, Definition] = {}
        self._transmissions = cache(self.generations.transmissions)
        self.next_generation_matrix = self._blocks(0)

    @property
    def general(self) -> "General":
        return self

    @property
    def names(self) -> dict[Entry, sp.Expr]:
        return {each.left: each.right for each in self._named.values()}

    def expand(self, result: Any, keep: str = "") -> Any:
        if isinstance(result, sp.MatrixBase):
            return result.applyfunc(lambda value: self.expand(value, keep))
        named = {array: each for array, each in self._named.items() if array.name[0] not in keep}
        return rewrite(result, lambda entry: named[entry.array].at(entry) if entry.array in named else None)

    def _name(self, letter: str, formula: sp.Expr) -> sp.Expr:
        if formula == 0:
            return formula
        if known := next((each.left for each in self._named.values() if each.right == formula), None):
            return known
        count = sum(array.name.startswith(letter) for array in self._named)
        labels = (f"{letter}{count + 1}",) * 2 + (f"{letter}^{{({count + 1})}}",) if count else (letter,) * 3
        entry = labelled(*labels, tuple(i for i in (K1, K2, M1) if i in free_indices(formula)), role="defined")
        self._named[entry.array] = Definition(entry, formula)
        return entry

    def chance(self, into: str, key: Key, back: bool = False, shift: Any = 0) -> sp.Expr:
        """r: a link's transmissions. g: the same, discounted at the rate of growth."""
        return self._name("g" if shift != 0 else "r", self._transmissions(into, back, shift)[key])

    def _blocks(self, shift: Any) -> sp.Matrix:
        """With a block for each pair of states in which an infection begins."""

        def block(into: str, start: str) -> sp.Expr:
            own = self.generations.matrix(into, start, partial(self.chance, shift=shift), *self.channels)
            return self._tidy(own)

        starts = self.generations.entries
        return sp.Matrix([[block(into, start) for start in starts] for into in starts])

    def _tidy(self, expr: sp.Expr) -> sp.Expr:
        expr = simplified(expr, self.structure)
        if self.structure.layered:  # a sum over the child's layer stands only beside a delta of the two layers
            (_, child), (_, parent) = self.channels
            expr = expr.replace(lambda each: isinstance(each, Reduction), lambda each: each.xreplace({child: parent}))
        return factored(expr)

    def _secular(self, blocks: sp.Matrix, x: sp.Expr) -> sp.Expr | None:
        """For a matrix u v + d, of rank one but for its diagonal: the sum that is 1 where x is an eigenvalue."""
        (child, parent), entry = self.channels, blocks[0]
        if blocks.rows > 1 or len(child) > 1:
            return None
        if not child:
            return entry / x
        whole = entry.replace(lambda each: isinstance(each, Delta) and {*each.args} == {*child, *parent}, lambda _: 0)
        if any({*child, *parent} <= free_indices(factor) for factor in sp.Mul.make_args(factored(whole))):
            return None
        on_diagonal, rank_one = (rename(each, {parent[0]: child[0]}) for each in (entry, whole))
        own = self._tidy(on_diagonal - rank_one)
        return total(factored(rank_one) / (x - own), *child) if own != 0 else self._tidy(total(rank_one, *child)) / x

    @property
    def has_rank_one(self) -> bool:
        x = sp.Dummy()
        secular = self._secular(self.next_generation_matrix, x)
        return secular is not None and not (secular * x).has(x)

    @cached_property
    def R0(self) -> sp.Expr:
        """In closed form where the rank allows, or else as the spectral radius rho of the indexed matrix."""
        if self._process.reinfects:
            raise ModelError("nodes can be reinfected along the same link, so generations are not defined")
        matrix = self.next_generation_matrix
        if self.has_rank_one:
            return self._secular(matrix, sp.S.One)
        if not self.channels[0] and (closed := closed_radius(matrix)) is not None:
            return closed
        return radius(primed("NGM", self.generations.taken))

    @property
    def R0_equation(self) -> sp.Eq | None:
        """Whose largest root is R0, where that has no closed form."""
        secular = self._secular(self.next_generation_matrix, primed("R_0", self.generations.taken))
        return None if secular is None or self.has_rank_one else sp.Eq(1, secular, evaluate=False)

    @cached_property
    def discounted_matrix(self) -> sp.Matrix:
        """G(lambda)."""
        return self._blocks(self.eigenvalue)

    @cached_property
    def characteristic_equation(self) -> sp.Eq:
        """Its largest root is the growth rate."""
        secular = self._secular(self.discounted_matrix, sp.S.One)
        return sp.Eq(1, radius(primed("G", self.generations.taken)) if secular is None else secular, evaluate=False)

    @cached_property
    def threshold_equation(self) -> sp.Eq:
        secular = self._secular(self.next_generation_matrix, sp.S.One)
        return sp.Eq(1, radius(primed("NGM", self.generations.taken)) if secular is None else secular, evaluate=False)

    def _solved(self, equation: sp.Eq, symbol: sp.Symbol) -> sp.Expr | None:
        """If the symbol stands in no sum, and the equation is linear in it."""
        if self._process.durations:
            return None
        condition = simplified(self.expand(equation.rhs), self.structure) - 1
        if any(each.has(symbol) for each in condition.atoms(Reduction)):
            return None
        top = sp.expand(sp.numer(factored(condition)))
        slope = top.diff(symbol)
        return None if slope == 0 or slope.has(symbol) else factored(-top.subs(symbol, 0) / slope)

    @property
    def growth_rate(self) -> sp.Expr | None:
        value = self._solved(self.characteristic_equation, self.eigenvalue)
        return value if value is None else sp.collect(sp.expand(value), self._process.parameters, factored)

    @cached_property
    def critical(self) -> dict[sp.Symbol, sp.Expr]:
        """A contact rate's value at the threshold, where that has a closed form."""
        rates = dict.fromkeys(s for each in self._process.infections for s in sorted(each.rate.free_symbols, key=str))
        found = {rate: self._solved(self.threshold_equation, rate) for rate in list(rates)[:3]}
        return {rate: value for rate, value in found.items() if value is not None}

    def for_poisson(self, result: sp.Expr) -> sp.Expr:
        return factored(result.xreplace({moment(2): moment(1) ** 2 + moment(1)}))

    @property
    def is_branching(self) -> bool:
        generations = self.generations
        return not no_branching(generations.process) and generations.ends == generations.true_ends

    @cached_property
    def final_size(self) -> list[sp.Eq]:
        """After a vanishingly small seed; the last equation is for the final size Z."""
        return outcomes.final_size(self.generations, self.chance(*self._only_link()))

    @cached_property
    def outbreak_chance(self) -> list[sp.Eq]:
        """The last equation is for the chance P that one new case starts a large outbreak."""
        self._only_link()
        return outcomes.outbreak_chance(self.generations)

    def _only_link(self) -> tuple[str, Key]:
        process, starts = self.generations.process, self.generations.entries
        if not self.is_branching or starts[1:] or {each.source for each in process.contacts} != {process.susceptible}:
            raise ModelError("it is derived for one susceptible state, and one state in which infections begin")
        if any(each.source == process.susceptible for each in process.spontaneous):
            raise ModelError("it depends on timing")
        return starts[0], (process.susceptible, starts[0], False)

    def used(self, *results: sp.Basic) -> Iterator[Definition]:
        """The named quantities that stand in these."""
        arrays = {entry.array for result in results for entry in result.atoms(Entry)}
        return (each for array, each in self._named.items() if array in arrays)


def closed_radius(matrix: sp.Matrix) -> sp.Expr | None:
    """The spectral radius of a non-negative matrix of rank one, or of two rows."""
    pairs = [(a, b) for a in range(matrix.rows) for b in range(a)]
    minors = (matrix[a, c] * matrix[b, d] - matrix[a, d] * matrix[b, c] for a, b in pairs for c, d in pairs)
    if all(sp.expand(minor) == 0 for minor in minors):
        return factored(matrix.trace())
    if matrix.rows > 2:
        return None
    if matrix.trace() == 0:
        return sp.sqrt(matrix[0, 1] * matrix[1, 0])
    root = sp.sqrt((matrix[0, 0] - matrix[1, 1]) ** 2 + 4 * matrix[0, 1] * matrix[1, 0])
    return sp.Mul(sp.S.Half, matrix.trace() + root, evaluate=False)
