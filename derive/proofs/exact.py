"""Equalities at one shape: refuted by one point in exact fractions, and proved as polynomials within a budget."""

import random
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from itertools import islice

import sympy as sp

from derive import limits
from derive.algebra import Field
from derive.analysis.scalars import Shape
from derive.errors import TooLarge
from derive.indexed import Entry, entries
from derive.proofs.checker import is_identity
from derive.proofs.equivalence import split_powers
from derive.proofs.general import Residual, as_rational
from derive.proofs.plain import all_equal
from derive.proofs.prover import Claim
from derive.system import System

Form = Callable[[sp.Expr], sp.Expr]  # writes out some of the named quantities


@cache
def ties(shape: Shape) -> dict[sp.Symbol, sp.Expr]:
    """The shape's constraints, each solved for one symbol."""
    solved: dict[sp.Symbol, sp.Expr] = {}
    for tie in filter(lambda each: each is not sp.true, shape.constraints()):
        if tie.lhs.is_Symbol and tie.lhs not in solved:
            symbol, value = tie.lhs, tie.rhs.xreplace(solved)
        else:
            rest = sp.expand((tie.lhs - tie.rhs).xreplace(solved))
            symbol = max(rest.free_symbols, key=str)
            value = -rest.subs(symbol, 0) / rest.diff(symbol)
        solved = {other: each.xreplace({symbol: value}) for other, each in solved.items()} | {symbol: value}
    return solved


def sample(symbol: sp.Symbol) -> sp.Rational:
    """A whole number for a degree. All else is so small that shares sum to less than 1."""
    draw = random.Random(symbol.name)
    if degree := re.fullmatch(r"k(?:_(\d+))?'?", symbol.name):
        return sp.Integer(3 + 2 * int(degree[1] or 1))
    return sp.Rational(draw.randrange(100, 1000), 150_001 if symbol.name.startswith("E_") else 10_007)


def _is_proved(residual: sp.Expr, forms: Sequence[Form] = (sp.S,)) -> bool:
    """Whether some form is zero, both in SymPy's rings and in the checker's own arithmetic. Later ones are larger."""
    with suppress(TooLarge):
        for form in forms:
            expr = form(residual)
            if next(islice(sp.preorder_traversal(expr), limits.EQUALITY_WORK // 5, None), None) is not None:
                break  # merely reading it would spend the budget
            expr = as_rational(split_powers(expr))
            if not Field(expr, work=limits.EQUALITY_WORK).fraction(expr)[0]:
                return is_identity(expr)
    return False


def settled(
    claim: Claim, rows: Iterable[Residual], shape: Shape, forms: Sequence[Form] = (sp.S,), rounding: float = 0
) -> Claim:
    """`claim` if each residual is zero in one of the `forms`, the last of which has no named quantities.

    One whose polynomials are too large, and which is zero at the point, leaves the claim `checked`. So does one that
    is within the `rounding` of the constants in generated code.
    """

    def tied(expr: sp.Expr) -> sp.Expr:
        return sp.S(forms[-1](expr)).xreplace(ties(shape))

    count, unproved = 0, dict[str, None]()
    for label, residual in rows:
        count += 1
        if residual == 0:
            continue
        meanings = {symbol: tied(symbol) for symbol in residual.free_symbols}
        symbols = set().union(*(each.free_symbols for each in meanings.values()))
        point = {symbol: sample(symbol) for symbol in sorted(symbols, key=str)}
        value = sp.S(residual.xreplace({symbol: each.xreplace(point) for symbol, each in meanings.items()}))
        if not value.is_finite:
            return replace(claim, status="undecided", evidence=f"{label} is not defined where it was tried", scope="")
        if abs(value.evalf(30)) > (rounding if value.is_Rational else max(rounding, 1e-25)):
            where = ", ".join(f"{symbol} = {number}" for symbol, number in point.items())
            evidence = f"{label} is off by {value.evalf(4)}" + (f" at {where}" if where else "")
            return replace(claim, status="refuted", evidence=evidence, scope="")
        if label not in unproved and not _is_proved(residual, [*forms, tied]):
            unproved[label] = None
    if unproved:
        evidence = "too large to multiply out, or with a rounded constant, and so compared only at one point: "
        evidence += ", ".join(unproved)
        return replace(claim, status="checked", evidence=f"{evidence}. All else is exactly equal")
    return replace(claim, evidence=f"{claim.evidence}: {all_equal(count)}")


def at_shares(expr: sp.Expr, shares: Mapping[str, sp.Expr]) -> sp.Expr:
    """With the same initial shares in every class."""
    return sp.S(sp.S(expr).xreplace({each: shares[each.array.states[0]] for each in entries(sp.S(expr), "given")}))


def jacobian(system: System, shape: Shape, shares: Mapping[str, sp.Expr], variables: Sequence[Entry]) -> sp.Matrix:
    """Of the equations written out, where nodes have these shares. It uses nothing of `analysis.linearise`."""
    rest = {left: at_shares(start, shares) for e in system.equations for left, start in shape.each(e.left, e.initial)}
    arrays = {each.array for each in variables}
    rights = {
        left: at_shares(right, shares)
        for each in system.equations
        if each.left.array in arrays
        for left, right in shape.each(each.left, system.inline(each.right))
    }

    @cache
    def expansion(expr: sp.Expr) -> tuple[sp.Expr, dict[Entry, sp.Expr]]:
        """The value at rest, and the slope in each variable."""
        if isinstance(expr, Entry):
            return rest[expr], {expr: sp.S.One} if expr.array in arrays else {}
        if not expr.has(Entry):
            return expr, {}
        values, slopes = map(list, zip(*map(expansion, expr.args), strict=True))
        if expr.is_Pow and not expr.exp.is_number and _is_proved((values[0] - 1).xreplace(ties(shape))):
            values[0] = sp.S.One
        found: dict[Entry, sp.Expr] = {}
        for at, own in enumerate(slopes):
            outer = _partial(expr, values, at) if own else 0
            for variable, slope in own.items():
                found[variable] = found.get(variable, 0) + outer * slope
        return expr.func(*values), found

    return sp.Matrix([[expansion(rights[row])[1].get(column, 0) for column in variables] for row in variables])


def _partial(expr: sp.Expr, values: Sequence[sp.Expr], at: int) -> sp.Expr:
    """The derivative of an operation by one of its arguments, where they have these values."""
    if expr.is_Add:
        return sp.S.One
    if expr.is_Mul:
        return sp.Mul(*values[:at], *values[at + 1 :])
    x = sp.Dummy()
    return sp.powsimp(expr.func(*values[:at], x, *values[at + 1 :]).diff(x)).xreplace({x: values[at]})
