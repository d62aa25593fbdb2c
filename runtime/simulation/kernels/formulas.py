"""An interpreter of formulas, at a point or over intervals, so that no model needs a compilation of its own.

A step is a row (operation, result, a, b) of registers. A series is its step's b: the row of `knots` that tells how many
points (time, value) follow, which are joined by lines.
"""

import math

import numpy as np

from runtime.compiled import borrowing, called
from runtime.interface import Array

OPERATIONS = tuple("add mul step min max abs exp log tanh factor pow mod sin cos series".split())  # noqa: SIM905
ADD, MUL, STEP, MIN, MAX, ABS, EXP, LOG, TANH, FACTOR, POW, MOD, SIN, COS, SERIES = range(len(OPERATIONS))
TIME = 0  # its register
_ROUNDING = 1e-13  # terms that cancel to this share of their size sum to 0, so 1 - 0.9 - 0.1 is no negative rate


def outcome(operation: int, a: float, b: float) -> float:
    """A quotient 0/0 is 0. FACTOR passes on a layer's factor, unless it is negative."""
    if operation == ADD:
        return 0.0 if abs(a + b) < _ROUNDING * abs(a) else a + b
    if operation == MUL:
        return 0.0 if a == 0 or b == 0 else a * b
    if a != a or b != b:
        return math.nan
    if operation == STEP:
        return 1.0 if a >= 0 else 0.0
    if operation == ABS:
        return abs(a)
    if operation == MIN:
        return a if a < b else b
    if operation == MAX:
        return a if a > b else b
    if operation == POW:
        return 1 / (a + 0.0) if b == -1 else (a + 0.0) ** b
    if operation == MOD:
        return a % b
    if operation == FACTOR:
        return a if a >= 0 else math.nan
    if operation == EXP:
        return np.exp(a)
    if operation == LOG:
        return np.log(a)
    if operation == TANH:
        return np.tanh(a)
    return np.sin(a) if operation == SIN else np.cos(a)


_inlined_outcome, _outcome = borrowing(outcome), called(outcome)


@called
def _read(knots: Array, head: int, t: float) -> tuple[float, int]:
    """A series at t, and the row of its first point after t."""
    low, end = head + 1, head + 1 + int(knots[head, 0])
    high = end
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if knots[middle, 0] <= t else (low, middle)
    before = max(low - 1, head + 1)
    if low in (before, end):
        return knots[before, 1], low
    way = (t - knots[before, 0]) / (knots[low, 0] - knots[before, 0])
    return knots[before, 1] + way * (knots[low, 1] - knots[before, 1]), low


@called
def evaluate(steps: Array, knots: Array, value: Array, first: int, end: int) -> None:
    for at in range(first, end):
        operation, result, a, b = steps[at, 0], steps[at, 1], steps[at, 2], steps[at, 3]
        if operation == SERIES:
            value[result] = _read(knots, b, value[a])[0]
        else:
            value[result] = _inlined_outcome(operation, value[a], value[b])


@borrowing
def _reaches(low: float, high: float, phase: float) -> bool:
    return np.floor((high - phase) / (2 * np.pi)) >= np.ceil((low - phase) / (2 * np.pi))


@called
def enclose(steps: Array, knots: Array, low: Array, high: Array, first: int, end: int) -> None:
    """Bounds on each result from those on its operands; both NaN if it may have no value."""
    for at in range(first, end):
        operation, result, a, b = steps[at, 0], steps[at, 1], steps[at, 2], steps[at, 3]
        a0, a1 = low[a], high[a]
        if operation == SERIES:
            (p, after), (q, until) = _read(knots, b, a0), _read(knots, b, a1)
            p, q = min(p, q), max(p, q)
            for row in range(after, until):
                p, q = min(p, knots[row, 1]), max(q, knots[row, 1])
            low[result], high[result] = p, q
            continue
        b0, b1 = low[b], high[b]
        if operation == FACTOR and a0 < 0 <= a1:
            a0 = 0.0
        p, q = _outcome(operation, a0, b0), _outcome(operation, a1, b1)
        r, s = p, q  # the other candidates for an extreme
        if operation in (MUL, POW):
            r, s = _outcome(operation, a0, b1), _outcome(operation, a1, b0)
            if operation == POW and a0 < 0:
                if b0 != b1 or (b0 < 0 <= a1):
                    r = math.nan
                elif a1 > 0:
                    r = _outcome(operation, 0.0, b0)
        elif operation == ABS and a0 < 0 < a1:
            r = 0.0
        elif operation == MOD and (b0 != b1 or np.floor(a0 / b0) != np.floor(a1 / b0)):
            r, s = min(b0, 0.0), max(b1, 0.0)
        elif operation in (SIN, COS):
            peak = np.pi / 2 if operation == SIN else 0.0
            r, s = -1.0 if _reaches(a0, a1, peak + np.pi) else p, 1.0 if _reaches(a0, a1, peak) else q
        if p != p or q != q or r != r or s != s:
            low[result] = high[result] = math.nan
        else:
            low[result], high[result] = min(min(p, q), min(r, s)), max(max(p, q), max(r, s))
