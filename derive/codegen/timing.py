"""How formulas depend on time, so that the runtime can cut time where they are not smooth."""

from collections.abc import Iterable
from math import inf

import sympy as sp

from derive.expressions import TIME, modulo, series, step
from derive.indexed import Entry, Sum
from derive.process import Process
from derive.readings import reading_of

_KINKED = (step, sp.Abs, sp.Min, sp.Max)


class Timing:
    """Knots are the times of the series, and those at which a remainder such as t % 7 wraps."""

    def __init__(self, process: Process, formulas: Iterable[sp.Expr]) -> None:
        self._lines = {each.name for each in process.series if each.between == "lines"}
        self._switches = {each.name for each in process.switches}
        parts = {part for each in formulas for part in each.atoms(*_KINKED, modulo) if self._is_of_time_alone(part)}
        self.wraps = sorted({sp.Mul(each.args[0], 1 / each.args[1]) for each in filter(_wraps_evenly, parts)}, key=str)
        self.kinks = sorted({_gap(each) for each in parts if not _wraps_evenly(each)}, key=str)

    def _is_of_time_alone(self, expr: sp.Expr) -> bool:
        is_read = any(reading_of(symbol) or symbol.name in self._switches for symbol in expr.free_symbols)
        return bool(expr.has(TIME)) and not expr.has(Entry) and not is_read

    def degree(self, expr: sp.Expr) -> float:
        """As a polynomial in time between the knots and the zeros of the kinks, if those are linear; or infinity."""
        if expr == TIME or not expr.has(TIME):
            return expr == TIME
        if isinstance(expr, series):
            return expr.args[0].name in self._lines
        degrees = [self.degree(each) for each in expr.args]
        if expr.is_Mul:
            return sum(degrees)
        if expr.is_Add or isinstance(expr, Sum) or not any(degrees):
            return max(degrees)
        if not self._is_of_time_alone(expr):
            return inf
        if isinstance(expr, _KINKED) and len(degrees) < 3 and max(degrees) == 1:
            is_nested = any(inner.has(TIME) for each in expr.args for inner in each.atoms(*_KINKED))
            return inf if is_nested else not isinstance(expr, step)
        return 1 if _wraps_evenly(expr) else inf


def _wraps_evenly(expr: sp.Expr) -> bool:
    if not isinstance(expr, modulo) or expr.args[1].has(TIME):
        return False
    return bool(expr.args[0].is_polynomial(TIME)) and not expr.args[0].diff(TIME).has(TIME)


def _gap(kink: sp.Expr) -> sp.Expr:
    """It changes sign where the function jumps or has a corner."""
    if isinstance(kink, modulo):
        return sp.sin(sp.pi * kink.args[0] / kink.args[1])
    return kink.args[0] - (kink.args[1] if len(kink.args) > 1 else 0)
