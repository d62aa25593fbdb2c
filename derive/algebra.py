"""Exact arithmetic on rational functions, in sparse polynomial rings.

Denominators stay as lists of factors and no gcd is ever taken, which is what makes this fast where
`simplify` is not. Anything that is not a sum, product or whole power counts as a symbol.
"""

from collections import Counter
from functools import cache
from typing import Any

import sympy as sp
from sympy.polys.rings import PolyElement, ring

from derive import limits
from derive.errors import TooLarge

Fraction = tuple[PolyElement, Counter[PolyElement]]


def _is_compound(expr: sp.Expr) -> bool:
    return bool(expr.is_Add or expr.is_Mul or (expr.is_Pow and expr.exp.is_Integer))


def generators(*exprs: sp.Expr) -> list[sp.Expr]:
    seen: set[sp.Expr] = set()
    waiting = list(exprs)
    while waiting:
        if (expr := waiting.pop()) not in seen:
            seen.add(expr)
            waiting += expr.args if _is_compound(expr) else ()
    return sorted((e for e in seen if not _is_compound(e) and not e.is_Rational), key=sp.default_sort_key)


class Field:
    """The rational functions in the generators of some expressions, with a budget of work."""

    def __init__(self, *exprs: sp.Expr, work: int | None = None) -> None:
        self.symbols = generators(*exprs)
        self.ring, *variables = ring([sp.Dummy() for _ in self.symbols], sp.QQ)
        self._known: dict[sp.Expr, Fraction] = {s: (v, Counter()) for s, v in zip(self.symbols, variables, strict=True)}
        self._work, self._budget = 0, work or limits.POLYNOMIAL_WORK

    def times(self, poly: PolyElement, factors: Counter[PolyElement]) -> PolyElement:
        for factor in factors.elements():
            self._work += len(poly) * len(factor)
            if self._work > self._budget:
                raise TooLarge(f"the polynomials need more than {self._budget:,} products of terms")
            poly = self._product(poly, factor)
        return poly

    def _product(self, first: PolyElement, second: PolyElement) -> PolyElement:
        """In whole numbers if it is large, for every product of two fractions takes a gcd."""
        both = (*first.values(), *second.values())
        if len(first) * len(second) < 4 * len(both) or any(each.denominator != 1 for each in both):
            return first * second
        whole = self.ring.clone(domain=sp.ZZ)
        first, second = (whole.dtype({at: each.numerator for at, each in own.items()}) for own in (first, second))
        return self.ring.dtype({at: sp.QQ(each) for at, each in (first * second).items()})

    def fraction(self, expr: sp.Expr) -> Fraction:
        if expr not in self._known:
            self._known[expr] = self._convert(expr)
        return self._known[expr]

    def _convert(self, expr: sp.Expr) -> Fraction:
        if expr.is_Rational:
            return self.ring(sp.QQ(expr.p, expr.q)), Counter()
        if expr.is_Pow:
            (top, bottom), power = self.fraction(expr.base), abs(int(expr.exp))
            above, below = Counter({top: power}), Counter({factor: n * power for factor, n in bottom.items()})
            if expr.exp < 0 and not top:
                raise ZeroDivisionError(f"{expr.base} is zero")
            above, below = (above, below) if expr.exp > 0 else (below, above)
            return self.times(self.ring.one, above), below
        parts = [self.fraction(part) for part in expr.args]
        below = Counter()
        for _, bottom in parts:
            below = below | bottom if expr.is_Add else below + bottom
        if expr.is_Add:
            return sum((self.times(top, below - bottom) for top, bottom in parts), self.ring.zero), below
        above = Counter(top for top, _ in parts)
        return self.times(self.ring.one, above - below), below - above

    def polynomial(self, expr: sp.Expr) -> PolyElement:
        """For an expression whose denominators cancel."""
        top, bottom = self.fraction(expr)
        return top.exquo(self.times(self.ring.one, bottom)) if bottom else top

    def expression(self, poly: PolyElement) -> sp.Expr:
        return poly.as_expr(*self.symbols)


def is_zero(expr: sp.Expr) -> bool:
    return expr == 0 or not Field(expr).fraction(expr)[0]


def determinant(matrix: sp.Matrix) -> sp.Expr:
    """By minors, each computed once and none multiplied out."""

    @cache
    def minor(columns: tuple[int, ...]) -> Any:
        if not columns:
            return sp.S.One
        row = matrix.rows - len(columns)
        terms = (
            (-1) ** at * matrix[row, column] * minor(columns[:at] + columns[at + 1 :])
            for at, column in enumerate(columns)
            if matrix[row, column] != 0
        )
        return sp.Add(*terms)

    return minor(tuple(range(matrix.cols)))
