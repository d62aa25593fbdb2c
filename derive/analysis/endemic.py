"""The endemic state in symbols, for two states on one class of node and one kind of link."""

from dataclasses import dataclass

import sympy as sp

from derive.analysis.forms import factored
from derive.analysis.scalars import Shape
from derive.errors import ModelError
from derive.methods import derive_equations
from derive.process import Process


@dataclass(frozen=True)
class Endemic:
    share: sp.Symbol  # of the infected
    equation: sp.Expr  # a polynomial in that share, which is zero at an endemic state
    roots: list[sp.Expr]  # if it is linear or quadratic; those between 0 and 1 are the endemic states
    rate: sp.Symbol | None  # of the contact
    slope: sp.Expr | None  # d share/d rate at the threshold: the bifurcation is backward where this is negative


def endemic(process: Process, shape: Shape, closure: object = None) -> Endemic:
    """The counts that conservation does not give are eliminated one after another."""
    system = derive_equations(process, shape.structure, closure=closure, full=True)
    keeps_links = all(each.joins for each in process.moves if each.links)
    plain = not any(each.left.indices for each in system.equations) and not process.depends_on_time
    if not (len(process.states) == 2 and process.recurrent and plain and keeps_links):
        raise ModelError("the endemic state is found in symbols for two states, one degree and one weight")
    healthy, (infected,), share = process.susceptible, process.infected, shape.symbol("I")
    own = {
        frozenset(each.left.array.states) if len(each.left.array.states) > 1 else each.left.array.states[0]: each
        for each in system.equations
    }
    mixed, clean, sick = (own[frozenset(states)] for states in ((healthy, infected), (healthy,), (infected,)))
    x, y = sp.Dummy(), sp.Dummy()
    values = {own[healthy].left: 1 - share, own[infected].left: share, mixed.left: x, clean.left: y}
    values[sick.left] = shape.mean_degree - y - 2 * x
    rows = [sp.numer(sp.together(shape.expand(each.right).xreplace(values))) for each in (own[infected], clean, mixed)]
    for unknown in (x, y):
        first, *rows = rows
        linear = [factor for factor, _ in sp.factor_list(first)[1] if factor.has(unknown) and factor != unknown]
        if len(linear) != 1 or sp.degree(linear[0], unknown) != 1:
            raise ModelError("the endemic state has no closed form with this closure")
        rows = [
            sp.numer(sp.together(row.subs(unknown, -linear[0].subs(unknown, 0) / linear[0].diff(unknown))))
            for row in rows
        ]
    factors = [f for f, _ in sp.factor_list(rows[0])[1] if f.has(share) and f.has(*process.parameters)]
    equation = sp.collect(sp.expand(sp.Mul(*factors)), share, factored)
    rate = next((c.rate for c in process.infections if c.rate.is_Symbol), None)
    return Endemic(share, equation, _roots(sp.Poly(equation, share).all_coeffs()), rate, _slope(equation, share, rate))


def _roots(coefficients: list[sp.Expr]) -> list[sp.Expr]:
    match coefficients:
        case [a, b]:
            return [factored(-b / a)]
        case [a, b, c]:
            return [(sign * sp.sqrt(factored(b * b - 4 * a * c)) - b) / factored(2 * a) for sign in (1, -1)]
    return []


def _slope(equation: sp.Expr, share: sp.Symbol, rate: sp.Symbol | None) -> sp.Expr | None:
    if rate is None:
        return None
    factors = [f for f, _ in sp.factor_list(equation.subs(share, 0))[1] if f.has(rate) and f != rate]
    roots = [
        -f.subs(rate, 0) / f.diff(rate)
        for f in factors
        if sp.degree(f, rate) == 1 and len({sp.sign(c) for c in sp.Poly(f).coeffs()}) > 1
    ]
    if len(roots) != 1:
        return None
    return factored((-equation.diff(rate) / equation.diff(share)).subs(share, 0).subs(rate, roots[0]))
