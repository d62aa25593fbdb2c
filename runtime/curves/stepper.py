"""An explicit Runge-Kutta integration that stays inside compiled code, around a generated module's loops.

The method is DOP853 (Hairer, Nørsett and Wanner 1993), with SciPy's coefficients. It bounds the error of the worst
component, as LSODA does. It gives up where a problem is stiff or a value is not finite, and the caller then takes
LSODA. docs/performance.md says why no library does this job.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from scipy.integrate import DOP853

from runtime.compiled import borrowing, compiled
from runtime.interface import Array
from runtime.schedule import margin

DONE, PAUSED, GAVE_UP = range(3)
_WORK = 20_000_000  # steps times equations between two pauses, at which Python can be interrupted
_STIFF_STEPS = 3000  # if stability alone would need more, an implicit method is quicker
_ROUNDING = 2e-16
_LAST_TERM = 3000  # its factor x^4 (1 - x)^3 is below 1/100, and a result may err 30 times as much as a step

# Row s has the weights of the earlier slopes in stage s. Stage 12 is the step's end, and later ones serve the output.
_WEIGHTS = np.vstack([np.pad(np.vstack([DOP853.A, DOP853.B]), ((0, 0), (0, 4))), DOP853.A_EXTRA])
_NODES = np.concatenate([DOP853.C, [1.0], DOP853.C_EXTRA])
_ERROR_5, _ERROR_3, _DENSE = DOP853.E5.copy(), DOP853.E3.copy(), DOP853.D.copy()

compiled_margin = borrowing(margin)


class Program(NamedTuple):
    """A generated module's loops and their memory, as one argument."""

    function: int
    addresses: int
    sizes: int
    variables: Array
    results: Array
    values: Array


@intrinsic
def _call_address(context: Any, function: Any, task: Any, t: Any, addresses: Any, sizes: Any, negligible: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments[1:]])
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])

    return types.void(types.intp, types.intp, types.double, types.intp, types.intp, types.double), emit


@borrowing
def run_task(program: Program, task: int, t: float, negligible: float) -> None:
    _call_address(program.function, task, t, program.addresses, program.sizes, negligible)  # type: ignore[call-arg]


@borrowing
def _combine(weights: Array, count: int, slopes: Array, into: Array, length: int) -> None:
    """The weighted sum of the first slopes, in the order of loops that suits the length."""
    if length < 12:
        for i in range(length):
            total = 0.0
            for stage in range(count):
                total += weights[stage] * slopes[stage, i]
            into[i] = total
        return
    for i in range(length):
        into[i] = weights[0] * slopes[0, i]
    first = 1
    while first < count and weights[first] == 0:
        first += 1
    while count - first >= 4:
        a, b, c, d = weights[first], weights[first + 1], weights[first + 2], weights[first + 3]
        for i in range(length):
            into[i] += (
                a * slopes[first, i] + b * slopes[first + 1, i] + c * slopes[first + 2, i] + d * slopes[first + 3, i]
            )
        first += 4
    for stage in range(first, count):
        weight = weights[stage]
        if weight != 0:
            for i in range(length):
                into[i] += weight * slopes[stage, i]


@borrowing
def _stage(rates: Program, task: int, stage: int, t: float, h: float, space: Array, negligible: float) -> None:
    """The slope of one stage. `space` has the 16 slopes, then z, the origin, and the stage's mean slope."""
    size, variables, results = space.shape[1], rates.variables, rates.results
    _combine(_WEIGHTS[stage], stage, space, space[18], size)
    for i in range(len(variables)):
        variables[i] = space[17, i] + (space[16, i] + h * space[18, i])
    run_task(rates, task, t, negligible)
    for i in range(size):
        space[stage, i] = results[i]


@borrowing
def _error(h: float, space: Array, rtol: float, atol: float) -> float:
    """The error of the step as a share of what is allowed; NaN if a value is not finite."""
    size, fifth, third, check = space.shape[1], 0.0, 0.0, 0.0
    _combine(_ERROR_5, 12, space, space[19], size)
    _combine(_ERROR_3, 12, space, space[20], size)
    for i in range(size):
        z = space[16, i]
        scale = 1 / (max(atol, _ROUNDING * space[17, i]) + rtol * max(abs(z), abs(z + h * space[18, i])))
        fifth, third = max(fifth, abs(space[19, i]) * scale), max(third, abs(space[20, i]) * scale)
        check += 0 * space[12, i] * space[19, i]
    return check + (h * fifth / np.sqrt(1 + 0.01 * (third / fifth) ** 2) if fifth else 0.0)


@borrowing
def _is_stiff(space: Array) -> bool:
    """Whether stability limits the step. Stages 11 and 12 are both at its end, so they estimate h times lambda."""
    _combine(_WEIGHTS[11], 11, space, space[19], space.shape[1])
    slopes, states = 0.0, 0.0
    for i in range(space.shape[1]):
        slopes += (space[12, i] - space[11, i]) ** 2
        states += (space[18, i] - space[19, i]) ** 2
    return bool(slopes > 16 * states)


@borrowing
def _interpolant(h: float, space: Array, kept: Array, series: Array, rtol: float, atol: float) -> float:
    """Fill in its coefficients for the kept components, and give its last term as a share of what is allowed.

    Near the limit of stability the interpolant errs far more than the step does, and that term shows it.
    """
    error = 0.0
    for at in range(len(kept)):
        i = kept[at]
        series[0, at] = space[20, i]
        series[1, at] = h * space[0, i] - series[0, at]
        series[2, at] = 2 * series[0, at] - h * (space[12, i] + space[0, i])
        for row in range(4):
            total = 0.0
            for stage in range(16):
                total += _DENSE[row, stage] * space[stage, i]
            series[3 + row, at] = h * total
        series[7, at] = z = space[16, i]
        allowed = max(atol, _ROUNDING * space[17, i]) + rtol * max(abs(z), abs(z + space[20, i]))
        error = max(error, abs(series[6, at]) / (_LAST_TERM * allowed))
    return error


@compiled
def integrate(
    program: Any, start: Array, values: Array, cuts: Array, grid: Array, kept: Array, rtol: float, atol: float,
    out: Array, space: Array, place: Array,
) -> int:  # fmt: skip
    """Fill out[member, time] with the kept components. `space` and `place` hold all that is needed after a pause.

    A variable that starts at 1 is followed as z, its distance from that origin. Flows follow the variables.
    """
    rates, size, negligible = Program(*program), len(start), 10 * atol
    task, series, work = 1 + (size > len(rates.variables)), np.empty((8, len(kept))), 0
    member, segment, row, steps, t, h = int(place[0]), int(place[1]), int(place[2]), int(place[3]), place[4], place[5]
    while member < len(values):
        if steps == 0 and segment == 0:
            for i in range(len(rates.values)):
                rates.values[i] = values[member, i]
            run_task(rates, 0, 0.0, negligible)
            for i in range(size):
                space[17, i] = start[i] == 1
                space[16, i] = start[i] - space[17, i]
        span, end = cuts[segment + 1] - cuts[segment], cuts[segment + 1]
        edge = compiled_margin(cuts[segment], end)
        first, last = cuts[segment] + edge, end - edge
        if steps == 0:
            t, speed = cuts[segment], 0.0
            for i in range(len(rates.variables)):
                rates.variables[i] = space[17, i] + space[16, i]
            run_task(rates, task, first, negligible)
            for i in range(size):
                space[0, i] = rates.results[i]
                speed = max(speed, abs(space[0, i]) / (abs(space[16, i]) + atol / rtol))
            h = min(span / 8, max(0.5 * rtol**0.125 / speed, 1e-6 * span))
        growth = 5.0
        while t < end:
            work += size + 50
            if work > _WORK and steps > 0:
                place[0], place[1], place[2], place[3], place[4], place[5] = member, segment, row, steps, t, h
                return PAUSED
            steps += 1
            reaches = t + 1.05 * h >= end
            h = end - t if reaches else h
            for stage in range(1, 13):
                _stage(rates, task, stage, min(max(t + _NODES[stage] * h, first), last), h, space, negligible)
            error = _error(h, space, rtol, atol)
            if h < 1e-13 * span or steps > 100_000:
                return GAVE_UP
            if not error <= 1:
                h, growth = h * (max(0.2, 0.9 * error**-0.125) if error > 1 else 0.2), 1.0
                continue
            if steps % 16 == 0 and end - t > _STIFF_STEPS * h and _is_stiff(space):
                return GAVE_UP
            after = end if reaches else t + h
            for i in range(size):
                space[20, i] = h * space[18, i]
            if row < len(grid) and grid[row] <= after:
                for stage in range(13, 16):
                    _stage(rates, task, stage, min(max(t + _NODES[stage] * h, first), last), h, space, negligible)
                error = max(error, _interpolant(h, space, kept, series, rtol, atol))
                if error > 1:
                    h, growth = h * max(0.2, 0.9 * error**-0.125), 1.0
                    continue
            while row < len(grid) and grid[row] <= after:
                x = (grid[row] - t) / h
                for at in range(len(kept)):
                    value = (series[6, at] * x + series[5, at]) * (1 - x)
                    value = ((value + series[4, at]) * x + series[3, at]) * (1 - x)
                    value = (((value + series[2, at]) * x + series[1, at]) * (1 - x) + series[0, at]) * x
                    out[member, row, at] = space[17, kept[at]] + (series[7, at] + value)
                row += 1
            for i in range(size):
                space[16, i] += space[20, i]
                space[0, i] = space[12, i]
            t, h, growth = after, h * min(growth, 0.9 * (error + 1e-30) ** -0.125), 5.0
        steps, segment = 0, segment + 1
        if segment == len(cuts) - 1:
            member, segment, row = member + 1, 0, 0
    return DONE


@compiled
def observe(program: Any, states: Array) -> Array:
    """The results of the loops, along the first axis, for each row of states."""
    shares = Program(*program)
    out = np.empty((len(shares.results), len(states)))
    run_task(shares, 0, 0.0, 0.0)
    for row in range(len(states)):
        for i in range(len(shares.variables)):
            shares.variables[i] = states[row, i]
        run_task(shares, 1, 0.0, 0.0)
        for i in range(len(out)):
            out[i, row] = shares.results[i]
    return out
