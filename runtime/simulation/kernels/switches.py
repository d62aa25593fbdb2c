"""When the condition of a switch comes to hold, while no node moves."""

from runtime.compiled import called
from runtime.interface import Array
from runtime.simulation.kernels.formulas import TIME, enclose

FIRST, END, RESULT = range(3)  # of a formula: its steps, and its register


@called
def may_hold(steps: Array, knots: Array, low: Array, high: Array, formula: Array, since: float, until: float) -> bool:
    """Exact, if the two times are one."""
    low[TIME], high[TIME] = since, until
    enclose(steps, knots, low, high, formula[FIRST], formula[END])
    return high[formula[RESULT]] != 0


@called
def first_time(
    steps: Array, knots: Array, low: Array, high: Array, formula: Array, t: float, until: float, finest: float
) -> float:
    """The first time at which it holds, to the last digit, or else `until`. A spell below `finest` may be missed."""
    span = until - t
    while t < until:
        later = min(t + span, until)
        if not may_hold(steps, knots, low, high, formula, t, later):
            t, span = later, 2 * span
        elif span > finest:
            span /= 2
        elif may_hold(steps, knots, low, high, formula, later, later):
            while t < (t + later) / 2 < later:
                middle = (t + later) / 2
                holds = may_hold(steps, knots, low, high, formula, middle, middle)
                t, later = (t, middle) if holds else (middle, later)
            return later
        else:
            t = later
    return until
