"""The algebra of a small outbreak at a model's shape: Jacobian, characteristic polynomial, NGM and R0.

J = F - V, where V is block-diagonal with a block for each kind of link, and F = A B has low rank. So
det(x - J) = det(x + V) det(1 - G(x)), with the small matrix G(x) = B (x + V)^-1 A; G(0) is an NGM.
"""

from collections import Counter
from contextlib import suppress
from functools import cached_property
from itertools import product
from typing import Any

import sympy as sp
from sympy.polys.matrices import DomainMatrix
from sympy.polys.polyerrors import ExactQuotientFailed

from derive import limits
from derive.algebra import Field, determinant, is_zero
from derive.analysis.branching import (
    chances_by_partner,
    entry_states,
    no_branching,
    offspring,
    require_branching,
)
from derive.analysis.disease_free import as_it_occurs, disease_free_shares
from derive.analysis.endemic import Endemic, endemic
from derive.analysis.final_size import final_size_equations
from derive.analysis.forms import factored, irreducible_factors, may_have_linear_factor, shortest
from derive.analysis.general import General
from derive.analysis.linearise import linearise
from derive.analysis.names import Names
from derive.analysis.scalars import Shape
from derive.errors import ModelError, TooLarge
from derive.indexed import Entry
from derive.methods import derive_equations
from derive.methods.ebcm import Links, exit_rate
from derive.process import Process


class Threshold:
    """Results are SymPy objects in the quantities of `names`; `expand` writes those out."""

    def __init__(self, process: Process, shape: Shape, method: str = "pairwise", closure: Any = None) -> None:
        shape.require_small()
        self.shape, self._names, self.process = shape, Names(shape), process
        self._closure = closure
        simple = self._names.with_simple_rates(process)
        self.disease_free, self._shares = (
            disease_free_shares(each, process.roles.occupied, lambda state: shape.symbol("s", state))
            for each in (process, simple)
        )
        self.system = derive_equations(as_it_occurs(simple, self._shares), shape.structure, method, closure)
        self.eigenvalue = shape.symbol("lambda")
        block = linearise(self.system, self._shares)
        rows = [row for each in block for row in shape.each(each.left, each.new_infections, each.transitions)]
        if not 0 < len(rows) <= limits.SYMBOLIC_UNKNOWNS:
            raise TooLarge(
                f"{len(rows)} infected variables are beyond the symbolic limit of {limits.SYMBOLIC_UNKNOWNS}"
            )
        self.variables: list[Entry] = [row[0] for row in rows]
        if shape.structure.has_classes and not Links(shape.structure).by_class:
            self._names.name("zeta", sp.Add(*((shape.degree(a) - 1) * shape.ends(a) for a in shape.classes)), False)
        gains, losses = ([_coefficients(row[side]) for row in rows] for side in (1, 2))
        for variable, row in zip(self.variables, losses, strict=True):
            own = sp.expand(row.get(variable, sp.S.Zero)).as_content_primitive()[1]
            if own.is_Add:
                self._names.name("u", own)
        self.F, self.V = (
            sp.Matrix([[self._names.tidy(row.get(x, sp.S.Zero)) for x in self.variables] for row in matrix])
            for matrix in (gains, losses)
        )

    @cached_property
    def general(self) -> General:
        """The same results for any numbers of degrees and weights."""
        return General(self.process, self.shape.structure, self.system.method, self._closure)

    @cached_property
    def endemic(self) -> Endemic:
        if self.system.closure is None or self.system.method != "pairwise":
            raise ModelError("the endemic state is found in symbols for the pairwise model")
        return endemic(self.process, self.shape, self._closure)

    def in_shortest_form(self, result: sp.Expr) -> sp.Expr:
        """As it is, in factors, or with some of its named quantities written out."""
        if sp.count_ops(result) > 120 or any(not power.exp.is_Integer for power in result.atoms(sp.Pow)):
            return result
        written = [self.expand(result, keep) for keep in ("czv", "cz")]
        factors = [factored(each) for each in (result, *written) if sp.count_ops(each) < 150]
        return shortest([result, *factors, *map(self._names.used_in, factors)])

    def grouped(self, coefficient: sp.Expr) -> sp.Expr:
        """In the 1 - R_i of the two classes, as Rattana, Miller and Kiss (2014) print it, if there are such."""
        names, gaps = self.names, {}
        own = {letter: [s for s in names if s.name.startswith(f"{letter}_")] for letter in "Ruv"}
        for R, u, v in product(*own.values()):
            if coefficient.has(v) and is_zero(self.expand(v - u * R)):
                gap = sp.Dummy()
                coefficient, gaps[gap] = coefficient.xreplace({v: u * (1 - gap)}), 1 - R
        if not gaps:
            return coefficient
        terms = sp.Poly(coefficient, *gaps).terms()
        return sp.Add(
            *(factored(c) * sp.Mul(*(x**n for x, n in zip(gaps.values(), powers, strict=True))) for powers, c in terms)
        )

    @property
    def names(self) -> dict[sp.Symbol, sp.Expr]:
        """The named quantities of the results that have been asked for so far."""
        return dict(self._names.formulas)

    def expand(self, result: Any, keep: str = "") -> Any:
        """A result without named quantities, except those whose first letter is in `keep`."""
        return self._names.expand(result, keep)

    @property
    def jacobian(self) -> sp.Matrix:
        return self.F - self.V

    @cached_property
    def low_rank(self) -> tuple[sp.Matrix, sp.Matrix]:
        """F = A B, with a column of A for each set of proportional columns of F."""
        channels: dict[tuple[sp.Expr, ...], dict[int, sp.Expr]] = {}
        for at in range(self.F.cols):
            if powers := [value.as_powers_dict() for value in self.F.col(at) if value != 0]:
                common = sp.Mul(*(base ** min(each.get(base, 0) for each in powers) for base in set().union(*powers)))
                channels.setdefault(tuple(value / common for value in self.F.col(at)), {})[at] = common
        if not 0 < len(channels) <= limits.SYMBOLIC_RANK:
            raise TooLarge(
                f"new infections have rank {len(channels)}, beyond the symbolic limit of {limits.SYMBOLIC_RANK}"
            )
        scales = [[row.get(at, 0) for at in range(self.F.cols)] for row in channels.values()]
        return sp.Matrix(list(channels)).T, sp.Matrix(scales)

    @cached_property
    def _blocks(self) -> tuple[Counter[sp.Expr], dict[sp.Expr, sp.Matrix]]:
        """How often each det(x + V_block) occurs, and the numerators of G over each."""
        spread, gather = self.low_rank
        counts: Counter[sp.Expr] = Counter()
        numerators: dict[sp.Expr, sp.Matrix] = {}
        for block in self.V.connected_components():
            if len(block) > limits.SYMBOLIC_BLOCK:
                raise TooLarge(
                    f"{len(block)} variables of one link are beyond the symbolic limit of {limits.SYMBOLIC_BLOCK}"
                )
            shifted = self.V.extract(block, block) + self.eigenvalue * sp.eye(len(block))
            adjugate, _ = DomainMatrix.from_Matrix(shifted).to_dense().adj_det()
            parts = shifted.strongly_connected_components()
            det = sp.Mul(*(sp.expand(determinant(shifted.extract(part, part))) for part in parts))
            counts[det] += 1
            through = gather[:, block] * adjugate.to_Matrix() * spread[block, :]
            numerators[det] = numerators.get(det, sp.zeros(gather.rows)) + through
        return counts, {det: matrix.applyfunc(self._names.tidy) for det, matrix in numerators.items()}

    def _generations(self, named: bool) -> sp.Matrix:
        """G(x). If `named`, the part of each numerator that is free of x is a quantity v."""

        def compact(value: sp.Expr) -> sp.Expr:
            steady, rest = value.as_independent(self.eigenvalue, as_Add=False)
            return self._names.name("v", steady) * rest if named and steady.is_Mul else value

        terms = [matrix.applyfunc(compact) / det for det, matrix in self._blocks[1].items()]
        return sum(terms[1:], terms[0])

    def _determinant(self, generations: sp.Matrix) -> sp.Expr:
        return determinant(sp.eye(generations.rows) - generations)

    @property
    def det_V(self) -> sp.Expr:
        return sp.Mul(*self._blocks[0].elements()).xreplace({self.eigenvalue: 0})

    @cached_property
    def factored_polynomial(self) -> tuple[sp.Expr, sp.Matrix]:
        """det(x + V) and G(x)."""
        return sp.Mul(*self._blocks[0].elements()), self._generations(named=True)

    def _in_powers(self, expr: sp.Expr, whole: bool) -> list[sp.Expr]:
        field = Field(expr, self.eigenvalue)
        poly = field.polynomial(expr) if whole else field.fraction(expr)[0]
        at = field.symbols.index(self.eigenvalue)
        return [field.expression(poly.coeff_wrt(at, power)) for power in range(poly.degree(at), -1, -1)]

    @cached_property
    def coefficients(self) -> list[sp.Expr]:
        """a1, ..., an in det(x - J) = x^n + a1 x^(n-1) + ... + an."""
        front, generations = self.factored_polynomial
        whole = front * self._determinant(generations)
        # The denominators may cancel only through relations that the names hide, such as v1 v2 = v3 v4.
        for hidden in ("ucvz", "ucz"):
            with suppress(ExactQuotientFailed):
                return self._in_powers(self.expand(whole, keep=hidden), whole=True)[1:]
        return self._in_powers(self.expand(whole), whole=True)[1:]

    @property
    def last_coefficient(self) -> sp.Expr:
        """an, not multiplied out."""
        return self.det_V * self._determinant(self.next_generation_matrix)

    @cached_property
    def next_generation_matrix(self) -> sp.Matrix:
        """From the split F - V, on the range of F. It has the non-zero eigenvalues of F V^-1."""
        if self.det_V == 0:
            raise ModelError("some infected nodes never stop being so, so V has no inverse")
        matrix = self._generations(named=False).xreplace({self.eigenvalue: 0})
        return matrix.applyfunc(lambda value: self._names.tidy(value) if value.is_Mul else value)

    def branching_matrix(self, by: str | None = None) -> sp.Matrix:
        """The NGM of the branching process, typed `by` "degree" or "weight"; r is the chance to transmit."""
        process, shape = self.system.process, self.shape
        require_branching(process)
        starts = entry_states(process)
        weight = Links(shape.structure).weight
        weights = dict.fromkeys(shape.expand(weight, at) for at in shape.values_of(getattr(weight, "indices", ())))

        def block(child: str, parent: str) -> sp.Matrix:
            chance = sp.Function("T")
            frame, formula = offspring(shape.structure, lambda weight, _: chance(weight), by)
            values = [shape.expand(formula, at) for at in shape.values_of(frame)]
            named = {chance(w): self._chance(w, child, parent) for w in weights}
            size = round(len(values) ** 0.5)
            return sp.Matrix(size, size, [self._names.used_in(value.xreplace(named)) for value in values])

        return (
            sp.BlockMatrix([[block(child, parent) for parent in starts] for child in starts]).as_explicit().as_mutable()
        )

    def _chance(self, weight: sp.Expr, child: str, parent: str) -> sp.Expr:
        def named(chance: sp.Expr) -> sp.Expr:
            return self._names.name("r", self._names.used_in(chance))

        return sp.Add(*chances_by_partner(self.system.process, weight, child, parent, self._shares, named))

    @cached_property
    def R0(self) -> sp.Expr | None:
        """In closed form if the NGM has rank one or two rows; None if it is only the largest eigenvalue."""
        if self.system.process.reinfects and self.system.remembers_links:
            raise ModelError("nodes can be reinfected along the same link, so generations are not defined")
        matrix = self.next_generation_matrix
        if self.follows_branching:
            links = Links(self.shape.structure)
            matrix = self.branching_matrix() if links.by_class or links.by_type else self._by_entry_state()
        if matrix.rows > 2:
            return None
        if matrix.rows == 1:
            return matrix[0]
        if matrix[0, 0] == matrix[1, 1] == 0:
            return sp.sqrt(matrix[0, 1] * matrix[1, 0])
        first, second = (self._names.name("R", matrix[at, at]) for at in range(2))
        across = self._names.name("F", matrix[0, 1] * matrix[1, 0], numbered=False)
        return _half(first + second + sp.sqrt((first - second) ** 2 + 4 * across))

    def _by_entry_state(self) -> sp.Matrix:
        """Where links join at random, each block of the NGM has equal columns and so acts as its trace."""
        matrix, count = self.branching_matrix("weight"), len(entry_states(self.system.process))
        size = matrix.rows // count

        def trace(child: int, parent: int) -> sp.Expr:
            return sp.factor_terms(sp.Add(*(matrix[child * size + at, parent * size + at] for at in range(size))))

        return sp.Matrix(count, count, trace)

    @property
    def follows_branching(self) -> bool:
        process = self.system.process
        return self.system.exact_on_trees and not no_branching(process) and bool(entry_states(process))

    @cached_property
    def _reduced(self) -> list[sp.Expr]:
        """The characteristic polynomial without the factors that new infections do not touch.

        It is empty if there are so many kinds of link that nothing would have a closed form.
        """
        if len(self._blocks[1]) > 3:
            return []
        return self._in_powers(self._determinant(self.factored_polynomial[1]), whole=False)

    @cached_property
    def growth_rate(self) -> sp.Expr | None:
        """The largest root, if it is that of a line or a quadratic."""
        match self._reduced:
            case [a, b]:
                return -b / a
            case [a, b, c]:
                b, c = self._names.name("b", b / a), self._names.name("b", c / a)
                return _half(sp.sqrt(b**2 - 4 * c) - b)
        return None

    @property
    def R(self) -> sp.Expr | None:
        """The pairwise threshold 1 + growth/gamma, for one infected state. It crosses 1 with R0, but is not R0."""
        process = self.system.process
        recovery = exit_rate(process, process.infected[0])
        return (
            None
            if process.infected[1:] or recovery == 0 or self.growth_rate is None
            else 1 + self.growth_rate / recovery
        )

    @cached_property
    def critical(self) -> dict[sp.Symbol, sp.Expr]:
        """A contact rate's value at the threshold, where the condition is linear in it."""
        if not self._reduced or sp.count_ops(self._reduced[-1]) > 40:
            return {}
        if not (rates := {c.rate for c in self.process.contacts if c.rate.is_Symbol}):
            return {}
        condition = sp.numer(sp.together(self.expand(self._reduced[-1])))
        found = {}
        for rate in (rate for rate in rates if may_have_linear_factor(condition, rate)):
            factors = [f for f in irreducible_factors(condition).as_powers_dict() if f.has(rate)]
            factors = [f for f in factors if len({sp.sign(c) for c in sp.Poly(f).coeffs()}) > 1]
            if len(factors) == 1 and sp.degree(factors[0], rate) == 1:
                found[rate] = sp.factor(-factors[0].subs(rate, 0) / factors[0].diff(rate))
        return found

    @cached_property
    def final_size(self) -> list[sp.Eq]:
        """Equations for each theta at the end, and last the final size. X_0 is the initial share of state X."""
        if not self.system.equals_ebcm:
            raise ModelError("only the edge-based model and its pairwise twin have final-size equations")
        return final_size_equations(self.process, self.shape, self._names)


def _half(expr: sp.Expr) -> sp.Expr:
    return sp.Mul(sp.S.Half, expr, evaluate=False)


def _coefficients(linear: sp.Expr) -> dict[Entry, sp.Expr]:
    """Of each variable in a linear expression."""
    if isinstance(linear, Entry):
        return {linear: sp.S.One}
    if linear.is_Mul:
        factor, rest = linear.as_independent(Entry, as_Add=False)
        return {entry: factor * value for entry, value in _coefficients(rest).items()}
    found: dict[Entry, sp.Expr] = {}
    for term in linear.args:
        for entry, value in _coefficients(term).items():
            found[entry] = found.get(entry, 0) + value
    return found
