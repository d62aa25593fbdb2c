"""Comparisons that fall as in exact arithmetic: 3 neighbours of 10 are not more than 0.3*near(), however it rounds."""

import sympy as sp

TIE = sp.Rational(1, 10**9)  # sides that differ by less than this part of their size are equal


def with_tie(gap: sp.Expr) -> sp.Expr:
    """What step(gap) compares with zero in floating point, where the gap reads neighbours or shares."""
    return gap + TIE * _size(gap)


def _size(expr: sp.Expr) -> sp.Expr:
    """Its value if nothing cancelled, which sets its rounding error."""
    if expr.is_Add or expr.is_Mul:
        return expr.func(*map(_size, expr.args))
    return abs(expr) if expr.is_Number else sp.Abs(expr, evaluate=False)
