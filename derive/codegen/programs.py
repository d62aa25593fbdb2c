"""Formulas in postfix, for the simulator's compiled interpreter."""

from typing import Any

import sympy as sp

from derive.codegen.lowering import compared
from derive.errors import ModelError
from derive.expressions import TIME, evaluate, modulo, series, step

_OPERATIONS = {
    **{kind: kind.__name__.lower() for kind in (sp.Add, sp.Mul, sp.Pow, sp.Min, sp.Max, sp.Abs, step)},
    **{kind: kind.__name__ for kind in (sp.exp, sp.log, sp.sin, sp.cos, sp.tanh)},
    modulo: "mod",
}


def postfix(expr: sp.Expr) -> tuple[Any, ...]:
    """Each operation takes one value or two."""
    if expr == TIME:
        return (("t",),)
    if expr.is_Symbol:
        return (("value", expr.name),)
    if isinstance(expr, series):
        return (("series", expr.args[0].name),)
    if not expr.free_symbols:
        return (float(evaluate(expr, {})),)
    if expr.func not in _OPERATIONS:
        raise ModelError(f"the function {expr.func.__name__} cannot be written in NumPy")
    first, *others = map(postfix, [compared(expr)] if isinstance(expr, step) else expr.args)
    operation = (_OPERATIONS[expr.func],)
    return (*first, *(token for other in others or [()] for token in (*other, operation)))
