"""Indexed expressions as NumPy statements.

An array's axes are its indices, then one axis for the batch of parameters. Each sum becomes a
contraction with a name, computed once, and whatever does not change in time moves to the set-up.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from string import ascii_lowercase
from typing import Any

import sympy as sp

from derive.codegen.identifiers import describe, identifier
from derive.errors import ModelError
from derive.expressions import NUMPY_NAMES, TIME, modulo, series, step
from derive.indexed import (
    Array,
    Axis,
    Delta,
    Entry,
    Index,
    Product,
    Reduction,
    entries,
    free_indices,
    fresh,
    is_divisor,
    rename,
)
from derive.readings import reading_of
from derive.system import Definition
from derive.ties import with_tie

Frame = tuple[Index, ...]
WIDTH = 92


@dataclass(frozen=True)
class Statement:
    name: str
    code: str
    shape: str


def frame_of(expr: sp.Basic) -> Frame:
    return tuple(sorted(free_indices(expr), key=lambda index: index.key))


def compared(comparison: step) -> sp.Expr:
    """What the code of a step compares with zero."""
    (gap,) = comparison.args
    return with_tie(gap) if any(map(reading_of, gap.free_symbols)) or entries(gap, "variable", "defined") else gap


def is_long_delta(expr: sp.Expr) -> bool:
    """Whether it ties links to nodes, of which there are too many for a matrix."""
    return isinstance(expr, Delta) and any(_axis_of(side).long for side in expr.args)


def _axis_of(index: Any) -> Axis:
    return index.axis if isinstance(index, Index) else index.array.values


def shape_of(array: Array) -> str:
    return ", ".join(axis.size for axis in array.axes)


class Function:
    """The statements of one generated function: `setup` runs once, `body` for every t and y.

    A function that is `integrated` has the arguments `batch` and `negligible`.
    """

    def __init__(
        self, formulas: Mapping[Array, Definition], variables: Iterable[Array] = (), integrated: bool = False
    ) -> None:
        self.formulas, self._integrated = dict(formulas), integrated
        self.setup: list[Statement] = []
        self.body: list[Statement] = []
        self._names: dict[object, str] = {}
        self._hoisted: dict[sp.Expr, Array] = {}
        self.variables = [self.declare(array, array.name) for array in variables]

    def declare(self, thing: object, wish: str) -> str:
        """An identifier for the thing that is like the wish and collides with nothing."""
        name = self._names[thing] = identifier(wish, self._names.values())
        return name

    def changes(self, expr: sp.Expr) -> bool:
        return bool(
            expr.has(TIME)
            or entries(expr, "variable")
            or any(self.changes(self.formulas[entry.array].right) for entry in entries(expr, "defined"))
        )

    def name(self, array: Array) -> str:
        """The array's identifier; its statement is written when it is first needed."""
        if array in self._names:
            return self._names[array]
        target = self.setup
        if array.role == "defined":
            formula = self.formulas[array]
            target = self.body if self.changes(formula.right) else self.setup
            code = self.statement(formula.right, formula.left.indices, 8 if target is self.body else 4)
        else:
            code = array.source
            if array.needs:
                code = re.sub(r"#(\d)", lambda slot: self.name(array.needs[int(slot[1])]), code)
            if array.role != "table" and not code.endswith("#batch)"):
                code = f"shared({code}#batch)"
            code = ", batch".join(code.rsplit("#batch", 1)) if self._integrated else "".join(code.rsplit("#batch", 1))
        target.append(Statement(self.declare(array, array.name), code, shape_of(array)))
        return self._names[array]

    def statement(self, expr: sp.Expr, frame: Frame, indent: int) -> str:
        """Code for a whole right-hand side, with a line for each term if it is long."""
        if isinstance(expr, Reduction) and set(frame) == free_indices(expr):
            return self._reduction(expr, frame)
        parts = self._terms(self._grouped(expr) if self.changes(expr) else expr, frame)
        if len(parts) == 1 or len(" ".join(parts)) + indent < WIDTH - 16:
            return " ".join(parts)
        return "(\n" + "".join(f"{' ' * (indent + 4)}{part}\n" for part in parts) + " " * indent + ")"

    def _grouped(self, expr: sp.Expr) -> sp.Expr:
        """Collect the terms that share a large array, a x + b x = (a + b) x, to pass over it once."""
        groups: dict[sp.Expr, list[sp.Expr]] = {}
        for term in sp.Add.make_args(expr):
            large = [f for f in sp.Mul.make_args(term) if isinstance(f, Entry) and f.array.role == "variable"]
            shared = max(large, key=lambda entry: len(entry.indices), default=sp.S.One)
            if shared == 1 or len(shared.indices) < 2:
                shared = term
            groups.setdefault(shared, []).append(term)
        collected = []
        for shared, found in groups.items():
            if len(found) == 1:
                collected += found
                continue
            rest = sp.Add(*(self._named_rate(term / shared, shared) for term in found))
            negative = len(groups) > 1 and all(term.as_coeff_Mul()[0].is_negative for term in found)
            collected.append(sp.Mul(-1, shared, -rest) if negative else shared * rest)
        return self._by_rate(collected)

    def _by_rate(self, terms: list[sp.Expr]) -> sp.Expr:
        """With constants a and b: a x + b x = (a + b) x, and then a x + a y = a (x + y)."""
        factors: dict[sp.Expr, sp.Expr] = {}
        for term in terms:
            steady = sp.Mul(*(factor for factor in sp.Mul.make_args(term) if not self.changes(factor)))
            factors[term / steady] = factors.get(term / steady, 0) + steady
        groups: dict[sp.Expr, list[sp.Expr]] = {}
        for part, steady in factors.items():
            steady, sign = (-steady, -1) if steady.could_extract_minus_sign() else (steady, 1)
            groups.setdefault(sp.S.One if part == 1 else steady, []).append(sign * (steady if part == 1 else part))
        return sp.Add(*(steady * sp.Add(*parts) for steady, parts in groups.items()))

    def _named_rate(self, rate: sp.Expr, large: sp.Expr) -> sp.Expr:
        """A rate with fewer indices than the array that it multiplies is computed once, for both ends of a link."""
        sign = sp.sign(rate.as_coeff_Mul()[0])
        if self.changes(rate) and rate.is_Mul and free_indices(rate) < free_indices(large):
            return sign * self._hoist(sign * rate)
        return sign * sp.Mul(*self._named_parts(sign * rate))

    def code(self, expr: sp.Expr, frame: Frame = ()) -> str:
        """Code whose value broadcasts against the axes of the frame."""
        if expr == TIME:
            return "t"
        if expr.is_Symbol:
            if expr not in self._names:
                self.setup.append(Statement(self.declare(expr, expr.name), f"parameter(parameters[{expr.name!r}])", ""))
            return self._names[expr]
        if expr.is_Atom:
            return (
                "np.pi" if expr == sp.pi else str(expr) if expr.is_Integer and abs(expr) < 2**31 else repr(float(expr))
            )
        if isinstance(expr, Entry):
            return self.aligned(self.name(expr.array), expr.indices, frame)
        if isinstance(expr, Reduction):
            return self.code(self._hoist_sum(expr), frame)
        if isinstance(expr, Delta):
            axis = _axis_of(expr.args[0])
            return self.code(Array("delta", "", "", (axis, axis), source=f"np.eye({axis.source})")[expr.args], frame)
        if isinstance(expr, series):
            return f"looked_up({self.table(expr.args[0].name)}, t)"
        if expr.is_Add:
            return " ".join(self._terms(expr, frame))
        if expr.is_Mul or is_divisor(expr):
            return self._product(expr, frame)
        # Variables may carry an imaginary step, which a function of them must pass on.
        may_be_complex = bool(entries(expr, "variable", "defined"))
        if isinstance(expr, step):
            gap = self.code(compared(expr), frame)
            return f"np.heaviside(np.real({gap}), 1.0)" if may_be_complex else f"np.heaviside({gap}, 1.0)"
        parts = [self.code(part, frame) for part in expr.args]
        if may_be_complex and isinstance(expr, sp.Abs):
            return f"np.maximum({parts[0]}, -{_bracketed(parts[0])})"
        if may_be_complex and isinstance(expr, modulo):
            x, y = map(_bracketed, parts)
            return f"({x} - {y} * np.floor(np.real({x} / {y})))"
        if expr.is_Pow:
            if expr.exp.has(Entry):
                exponent = self._hoist(expr.exp) if expr.exp.is_Add else expr.exp
                return f"power({parts[0]}, {self.code(exponent, frame)})"
            return "**".join(map(_bracketed, parts))
        name = NUMPY_NAMES.get(expr.func, expr.func.__name__)
        if expr.func not in NUMPY_NAMES and name not in ("expm1", "log1p"):
            raise ModelError(f"the function {name} cannot be written in NumPy")
        while len(parts) > 2:
            parts[:2] = [f"np.{name}({parts[0]}, {parts[1]})"]
        return f"np.{name}({', '.join(parts)})"

    def table(self, name: str) -> str:
        """Code for the table of a series."""
        return f"TABLES[{name!r}]"

    def aligned(self, name: str, indices: Sequence[sp.Basic], frame: Frame) -> str:
        """An array's entry, with its axes where the frame has them."""
        if len(indices) == 1 and isinstance(lookup := indices[0], Entry):
            return f"{name}[{self.aligned(self.name(lookup.array), lookup.indices, frame)}]"
        for axis, index in enumerate(indices):
            if isinstance(index, Entry):
                name += f".take({self.name(index.array)}, axis={axis})"
        indices = [index.indices[0] if isinstance(index, Entry) else index for index in indices]
        places = [frame.index(index) for index in indices]
        order = sorted(range(len(places)), key=places.__getitem__)
        if order[:2] == [1, 0] and order[2:] == sorted(order)[2:]:
            name += ".swapaxes(0, 1)"
        elif order != sorted(order):
            name = f"np.moveaxis({name}, {order}, {sorted(order)})"
        slots = [":" if place in places else "None" for place in range(min(places, default=len(frame)), len(frame))]
        while slots and slots[-1] == ":":
            slots.pop()
        return f"{name}[{', '.join(slots)}]" if slots else name

    def _terms(self, expr: sp.Expr, frame: Frame) -> list[str]:
        signed = []
        for term in sp.Add.make_args(expr):
            negative = term.as_coeff_Mul()[0].is_negative
            signed.append((bool(negative), self._factor(-term if negative else term, frame)))
        signed.sort(key=lambda pair: pair[0])
        first = ("-" if signed[0][0] else "") + signed[0][1]
        return [first, *(("- " if negative else "+ ") + code for negative, code in signed[1:])]

    def _factor(self, expr: sp.Expr, frame: Frame) -> str:
        return f"({self.code(expr, frame)})" if expr.is_Add else self.code(expr, frame)

    def _product(self, expr: sp.Expr, frame: Frame) -> str:
        if expr.as_coeff_Mul()[0].is_negative:
            return "-" + self._factor(-expr, frame)
        # Small arrays first, so that the large one is multiplied once.
        factors = sorted(self._named_parts(expr), key=lambda factor: len(free_indices(factor)))
        below = [1 / factor for factor in factors if is_divisor(factor)]
        top = " * ".join(self._factor(factor, frame) for factor in factors if not is_divisor(factor)) or "1"
        for divisor in below:
            count, times = divisor.as_base_exp()
            if self._integrated and times.is_Integer and _is_count(count):
                code = self.code(count, frame)
                if any(getattr(self.formulas[entry.array], "infected", False) for entry in entries(count, "variable")):
                    code = f"np.maximum({code}, 0)"  # or an outbreak that has died could restart from below zero
                for _ in range(times):
                    top = f"per({top}, {code}, negligible)"
                continue
            code = self.code(divisor, frame)
            if divisor.has(Entry):
                top = f"divide({top}, {code})"
            else:
                top += f" / {code}" if divisor.is_Atom else f" / ({code})"
        return top

    def _named_parts(self, expr: sp.Expr) -> list[sp.Expr]:
        """The factors of a product, with those that never change multiplied once, in the set-up."""
        factors = list(sp.Mul.make_args(expr))
        if not self.changes(expr):
            return factors
        steady = sp.Mul(*(factor for factor in factors if not self.changes(factor)))
        changing = self._with_ratio([factor for factor in factors if self.changes(factor)], steady != 1)
        if steady == 1:
            return changing
        return [steady if steady.is_Atom or isinstance(steady, Entry) else self._hoist(steady), *changing]

    def _with_ratio(self, factors: list[sp.Expr], scaled: bool) -> list[sp.Expr]:
        """Name a ratio such as sum_n w_n [SI]_n / [S], which every closed triple shares."""
        divisors = [factor for factor in factors if is_divisor(factor) and factor.has(Entry)]
        if len(divisors) != 1:
            return factors
        fits = [f for f in factors if not is_divisor(f) and free_indices(f) <= free_indices(divisors[0])]
        if square := next((f for f in fits if f.is_Pow and f.exp == 2), None):
            factors = [square.base, square.base, *(f for f in factors if f != square)]
            fits = [square.base, *(f for f in fits if f != square)]
        if not fits or len(factors) + scaled < 3:
            return factors
        top = max(reversed(fits), key=lambda factor: isinstance(factor, Reduction))
        factors.remove(top)
        return [self._hoist(top * divisors[0]), *(f for f in factors if f != divisors[0])]

    def _hoist_sum(self, expr: Reduction) -> Entry:
        """A sum over the links of the node at a link's end is computed for every node, then looked up.

        So is one over the groups of a group's layer.
        """
        sides = sorted((side for delta in expr.atoms(Delta) for side in delta.args), key=sp.default_sort_key)
        for side in (side for side in sides if isinstance(side, Entry) and free_indices(side) <= free_indices(expr)):
            general = expr.xreplace({side: (every := fresh(_axis_of(side)))})
            if not free_indices(side) & free_indices(general):
                return self._hoist(general).xreplace({every: side})
        return self._hoist(expr)

    def _hoist(self, expr: sp.Expr) -> Entry:
        """Give an expression an array of its own, or find the one that it has under other index names."""
        frame = frame_of(expr)
        letters = tuple(
            Index(index.axis.free[[other.axis for other in frame[:place]].count(index.axis)], index.axis)
            for place, index in enumerate(frame)
        )
        standard = rename(expr, dict(zip(frame, letters, strict=True)))
        if standard not in self._hoisted:
            array = Array(describe(expr), str(len(self._hoisted)), "", [i.axis for i in frame], "defined")
            self._hoisted[standard] = array
            self.formulas[array] = Definition(array[letters], standard)
        return self._hoisted[standard][frame]

    def _reduction(self, expr: Reduction, frame: Frame) -> str:
        whole = (*frame, *expr.indices)
        if isinstance(expr, Product):
            return f"np.prod({self.code(expr.body, whole)}, axis={len(frame)})"
        if delta := next(filter(is_long_delta, sp.Mul.make_args(expr.body)), None):
            lookup, index = sorted(delta.args, key=lambda side: isinstance(side, Index))
            values = self.code(expr.body / delta, expr.indices)
            return f"scatter({self.name(lookup.array)}, {values}, {index.axis.source})"
        factors = self._named_parts(expr.body)
        if any(map(is_divisor, factors)):
            factors = [sp.Mul(*factors)]
        if len(factors) > 2:  # einsum is quick with two operands, so multiply out those of one shape
            by_shape: dict[Frame, sp.Expr] = {}
            for factor in factors:
                by_shape[frame_of(factor)] = by_shape.get(frame_of(factor), 1) * factor
            factors = list(by_shape.values()) if len(by_shape) > 1 else [sp.Mul(*factors[:-1]), factors[-1]]
        letters = dict(zip(whole, ascii_lowercase, strict=False))
        operands, subscripts = [], []
        for factor in factors:
            plain = isinstance(factor, Entry) and all(isinstance(index, Index) for index in factor.indices)
            own = factor.indices if plain else frame_of(factor)
            operands.append(self.code(factor, own))
            subscripts.append("".join(letters[index] for index in own) + "...")
        result = "".join(letters[index] for index in frame)
        if len(factors) == 2 and len(expr.indices) == 1 and len(frame) < 2:
            vector, other = sorted(factors, key=lambda factor: len(frame_of(factor)))
            if frame_of(vector) == expr.indices and len(frame_of(other)) == len(whole):
                return f"dot({self.code(vector, expr.indices)}, {self.code(other, whole[::-1])})"
        if not frame and subscripts == ["a..."]:
            return f"{_bracketed(operands[0])}.sum(axis=0)"
        return f'np.einsum("{",".join(subscripts)}->{result}...", {", ".join(operands)})'


def _bracketed(code: str) -> str:
    return code if re.fullmatch(r"[\w.]+", code) else f"({code})"


def _is_count(expr: sp.Expr) -> bool:
    """Whether it is made of variables in a way that cannot be negative."""
    signs = (term.as_coeff_Mul()[0] for part in expr.atoms(sp.Add) for term in part.args if entries(term, "variable"))
    return bool(entries(expr, "variable")) and all(sign > 0 for sign in signs) and not expr.as_coeff_Add()[0]
