"""Ask Z3, if it is installed, whether a statement about real polynomials and square roots can fail."""

import operator
from collections.abc import Sequence
from functools import reduce
from typing import Any

import sympy as sp

_MILLISECONDS = 5000
_RELATIONS = {
    "==": operator.eq,
    "!=": operator.ne,
    ">=": operator.ge,
    ">": operator.gt,
    "<=": operator.le,
    "<": operator.lt,
}


def decide(statement: sp.Rel, hypotheses: Sequence[sp.Rel]) -> bool | dict[sp.Symbol, sp.Expr] | None:
    """True if it always holds, a candidate counterexample, or None."""
    try:
        import z3
    except ImportError:
        return None
    solver, reals = z3.SolverFor("QF_NRA"), dict[sp.Expr, Any]()
    solver.set("timeout", _MILLISECONDS)

    def term(expr: sp.Expr) -> Any:
        if expr.is_Rational:
            return z3.Q(expr.p, expr.q)
        if expr.is_Add or expr.is_Mul:
            return reduce(operator.add if expr.is_Add else operator.mul, map(term, expr.args))
        if expr.is_Pow and expr.exp.is_Integer and expr.exp > 0:
            return reduce(operator.mul, [term(expr.base)] * int(expr.exp))
        if expr not in reals:
            value = reals[expr] = z3.Real(f"x{len(reals)}")
            if expr.is_Pow and expr.exp.is_Rational and expr.exp < 0:
                solver.add(value * term(1 / expr) == 1)
            elif expr.is_Pow and expr.exp == sp.S.Half:
                solver.add(value >= 0, value * value == term(expr.base))
        return reals[expr]

    def relation(each: sp.Rel) -> Any:
        return _RELATIONS[each.rel_op](term(each.lhs), term(each.rhs))

    solver.add(*map(relation, hypotheses), z3.Not(relation(statement)))
    answer = solver.check()
    if answer != z3.sat:
        return True if answer == z3.unsat else None
    values = {expr: solver.model().eval(real, model_completion=True) for expr, real in reals.items() if expr.is_Symbol}
    return {s: sp.Rational(str(v if z3.is_rational_value(v) else v.approx(20))) for s, v in values.items()}
