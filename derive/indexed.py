"""Indexed expressions: entries of named arrays, and sums over symbolic ranges.

Equations are built from these, so their size does not depend on the number of degree or weight
classes. Everything else in an equation is ordinary SymPy.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from itertools import count
from typing import Any, ClassVar, Literal

import sympy as sp

from derive.expressions import step

Role = Literal["variable", "defined", "given", "table", "triple"]


@dataclass(frozen=True)
class Axis:
    """A range of indices. Free and summed indices take their letters from separate lists."""

    size: str
    free: tuple[str, ...]
    bound: tuple[str, ...]
    source: str  # NumPy for the length
    long: bool = False  # too long for a matrix of deltas


class _Keyed(sp.Atom):
    """An atom that is ordered by `key`. SymPy caches by equality, so `details` has all else that tells two apart."""

    key: str
    details: str

    def _hashable_content(self) -> tuple[str, str]:
        return self.key, self.details

    def _sympystr(self, printer: object) -> str:
        return self.key


class Index(_Keyed):
    name: str
    axis: Axis

    def __new__(cls, name: str, axis: Axis) -> "Index":
        self = super().__new__(cls)
        self.name, self.axis, self.key = name, axis, f"{axis.size}:{name}"
        self.details = axis.source
        return self


class Array(_Keyed):
    """A named array. In `text` and `latex`, #0, #1, ... stand for its indices.

    A `variable` has a differential equation and a `defined` array a formula. A `given` array is read
    from the network or the initial shares by the NumPy in `source`, where #0, #1, ... stand for the
    arrays in `needs`; one whose source says #batch adds the axis of the batch itself. A `table` is a given array of
    integers; its entries can serve as indices.
    """

    name: str
    text: str
    latex: str
    axes: tuple[Axis, ...]
    role: Role
    symmetric: bool  # in its first two indices
    states: tuple[str, ...]
    source: str
    needs: tuple["Array", ...]
    values: Axis | None  # what a table's entries index
    __iter__ = None  # indexing must not make SymPy take it for a sequence

    def __new__(
        cls,
        name: str,
        text: str,
        latex: str,
        axes: Iterable[Axis] = (),
        role: Role = "given",
        *,
        symmetric: bool = False,
        states: tuple[str, ...] = (),
        source: str = "",
        needs: tuple["Array", ...] = (),
        values: Axis | None = None,
    ) -> "Array":
        self = super().__new__(cls)
        self.name, self.text, self.latex, self.axes, self.role = name, text, latex, tuple(axes), role
        self.symmetric, self.states, self.source, self.needs = symmetric, states, source, needs
        self.values = values
        self.key = "|".join((text, name, role, *states, *(axis.size for axis in self.axes), source))
        self.key += "".join(each.key for each in needs)
        self.details = repr((symmetric, [axis.source for axis in self.axes], values and values.source))
        return self

    def __getitem__(self, indices: Any) -> "Entry":
        return Entry(self, *(indices if isinstance(indices, tuple) else (indices,)))


class Node(sp.Expr):
    is_commutative = True
    is_number = False
    printers: ClassVar[dict[str, Callable[[sp.Basic], str]]] = {}  # `derive.printing` supplies them

    def _sympystr(self, printer: object) -> str:
        return self.printers["text"](self)

    def _latex(self, printer: object) -> str:
        return self.printers["latex"](self)


class Entry(Node):
    """One entry of an array. An index is an Index, an integer, or an entry of a table."""

    def __new__(cls, array: Array, *indices: sp.Basic) -> "Entry":
        if array.symmetric:
            indices = (*sorted(indices[:2], key=lambda index: index.sort_key()), *indices[2:])
        return super().__new__(cls, array, *indices)

    @property
    def array(self) -> Array:
        return self.args[0]

    @property
    def indices(self) -> tuple[Any, ...]:
        return self.args[1:]


class Delta(Node):
    """1 where its two indices are equal, else 0."""

    def __new__(cls, first: sp.Basic, second: sp.Basic) -> Any:
        return sp.S.One if first == second else super().__new__(cls, first, second)


class Reduction(Node):
    @property
    def body(self) -> sp.Expr:
        return self.args[0]

    @property
    def indices(self) -> tuple[Index, ...]:
        return self.args[1:]


class Sum(Reduction):
    """Made by `total`, which keeps sums in a normal form."""


class Product(Reduction):
    """Made by `product`."""


class Monomial(Product):
    """A product whose factors may be zero, so that its derivative must not divide by them."""


_serial = count()


def fresh(axis: Axis) -> Index:
    """An index to sum over, different from every other. `total` gives it a letter."""
    return Index(f"~{next(_serial):09}", axis)


def free_indices(expr: sp.Basic) -> set[Index]:
    if isinstance(expr, Index):
        return {expr}
    if isinstance(expr, Reduction):
        return free_indices(expr.body) - set(expr.indices)
    return set().union(*map(free_indices, expr.args))


def entries(expr: sp.Basic, *roles: Role) -> list[Entry]:
    """The entries in an expression that have one of the roles, in a fixed order."""
    return sorted((e for e in expr.atoms(Entry) if e.array.role in roles), key=lambda e: e.sort_key())


def is_divisor(factor: sp.Expr) -> bool:
    return bool(factor.is_Pow and factor.exp.is_negative)


def total(expr: sp.Expr, *indices: Index) -> sp.Expr:
    """The sum over the indices, term by term, with every factor that does not depend on them in front."""
    if not indices or expr == 0:
        return expr
    if expr.is_Add:
        return sp.Add(*(total(term, *indices) for term in expr.args))
    factors = sp.Mul.make_args(expr)
    for position, factor in enumerate(factors):
        rest = sp.Mul(*factors[:position], *factors[position + 1 :])
        if factor.is_Add and factor.has(Delta):
            return sp.Add(*(total(rest * term, *indices) for term in factor.args))
        if isinstance(factor, Delta):
            for summed, other in (factor.args, factor.args[::-1]):
                if summed in indices and summed not in free_indices(other):
                    return total(rename(rest, {summed: other}), *(i for i in indices if i != summed))
    inside = [factor for factor in factors if free_indices(factor) & set(indices)]
    outside = [factor for factor in factors if factor not in inside]
    return sp.Mul(*outside) * _bind(Sum, sp.Mul(*inside), indices)


def product(expr: sp.Expr, *indices: Index, kind: type[Reduction] = Product) -> sp.Expr:
    return expr if expr == 1 else _bind(kind, expr, indices)


def _bind(kind: type[Reduction], body: sp.Expr, indices: tuple[Index, ...]) -> sp.Expr:
    """Give the summed indices the first letters not in use, so that equal sums look equal."""
    taken = body.atoms(Index) - set(indices)
    letters = {}
    for index in indices:
        letter = next(i for i in (Index(name, index.axis) for name in index.axis.bound) if i not in taken)
        letters[index] = letter
        taken.add(letter)
    return kind(body.xreplace(letters), *sorted(letters.values(), key=lambda index: index.key))


def rewrite(expr: sp.Basic, rule: Callable[[Entry], sp.Expr | None]) -> sp.Expr:
    """Replace each entry for which the rule gives a value, and put the sums back in normal form."""
    if isinstance(expr, Entry):
        value = rule(expr)
        return expr if value is None else sp.S(value)
    if isinstance(expr, Reduction):
        body, indices = opened(expr)
        body = rewrite(body, rule)
        return total(body, *indices) if isinstance(expr, Sum) else product(body, *indices, kind=type(expr))
    return expr.func(*(rewrite(part, rule) for part in expr.args)) if expr.has(Entry) else expr


def opened(reduction: Reduction) -> tuple[sp.Expr, tuple[Index, ...]]:
    """The body of a sum with fresh indices, which nothing substituted into it can capture."""
    indices = {index: fresh(index.axis) for index in reduction.indices}
    return reduction.body.xreplace(indices), tuple(indices.values())


def rename(expr: sp.Basic, names: Mapping[Index, Any]) -> sp.Expr:
    """Replace free indices."""
    if isinstance(expr, Reduction):
        body, indices = opened(expr)
        return _bind(type(expr), rename(body, names), indices)
    if not expr.has(Reduction):
        return expr.xreplace(names)
    return expr.func(*(rename(part, names) for part in expr.args))


def terms(expr: sp.Expr, *roles: Role) -> list[sp.Expr]:
    """Multiply out the brackets that hold arrays with these roles. Rates keep the form that they had."""
    if expr.is_Add and entries(expr, *roles):
        return [term for part in expr.args for term in terms(part, *roles)]
    if not expr.is_Mul:
        return [expr]
    found = [sp.S.One]
    for factor in expr.args:
        found = [left * right for left in found for right in terms(factor, *roles)]
    return found


def flattened(expr: sp.Expr) -> sp.Expr:
    """Write `rate * (a + b)` as `rate * a + rate * b`, as equations are printed."""
    if expr.is_Add:
        return sp.Add(*map(flattened, expr.args))
    rate, rest = expr.as_independent(Entry, as_Add=False)
    return sp.Add(*(flattened(rate * term) for term in rest.args)) if rest.is_Add else expr


def derivative(expr: sp.Expr, change: Callable[[Entry], sp.Expr]) -> sp.Expr:
    """The rate of change of an expression when each entry changes at the rate `change(entry)`."""
    if isinstance(expr, Entry):
        return sp.S(change(expr))
    if not expr.has(Entry) or isinstance(expr, Delta):
        return sp.S.Zero
    if isinstance(expr, Reduction):
        body, indices = opened(expr)
        inner = derivative(body, change)
        if isinstance(expr, Monomial):
            factor, (other,) = opened(expr)
            but_one = factor + Delta(indices[0], other) * (1 - factor)
            return total(inner * product(but_one, other, kind=Monomial), *indices)
        return (
            total(inner, *indices)
            if isinstance(expr, Sum)
            else expr * total(sp.powsimp(inner / body, combine="exp"), *indices)
        )
    if expr.is_Pow and derivative(expr.exp, change) == 0:
        return expr.exp * expr.base ** (expr.exp - 1) * derivative(expr.base, change)
    slots = [sp.Dummy(real=True) for _ in expr.args]
    outer, filled = expr.func(*slots), dict(zip(slots, expr.args, strict=True))
    rates = {slot: derivative(part, change) for slot, part in filled.items()}
    return sp.Add(*(_slope(outer, slot).xreplace(filled) * rate for slot, rate in rates.items() if rate != 0))


def _slope(outer: sp.Expr, slot: sp.Symbol) -> sp.Expr:
    """With the corners of abs, min and max as steps, which code can be written for."""
    return outer.diff(slot).replace(sp.sign, lambda x: 2 * step(x) - 1).replace(sp.Heaviside, lambda x, _: step(x))
