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
from scipy.sparse import csr_array

from runtime.compiled import as_index, as_int, borrowing, standalone
from runtime.curves import lanes
from runtime.curves.lanes import WIDTH
from runtime.interface import Array
from runtime.schedule import margin

DONE, PAUSED, GAVE_UP = range(3)
_WORK = 20_000_000  # steps times equations between two pauses, at which Python can be interrupted
_STIFF_STEPS = 3000  # if stability alone would need more, an implicit method is quicker
_ROUNDING = 2e-16
_LAST_TERM = 3000  # its factor x^4 (1 - x)^3 is below 1/100, and a result may err 30 times as much as a step

# The rows of `space` after the 16 slopes. A variable that starts at 1 is followed as z, its distance from that origin.
START, _ORIGIN, _Z, _CHANGE, _SPARE, _SERIES = range(16, 22)
ROWS, NOTES = _SERIES + 7, WIDTH


def _weights() -> Array:
    """Of the slopes, in each stage, in the two estimates of the error, and in the seven terms of the interpolant.

    Stage 12 is the step's end.
    """
    stages = np.vstack([np.pad(np.vstack([DOP853.A, DOP853.B]), ((0, 0), (0, 4))), DOP853.A_EXTRA])
    errors, whole, (first, last) = np.pad([DOP853.E5, DOP853.E3], ((0, 0), (0, 3))), stages[12], np.eye(16)[[0, 12]]
    return np.vstack([stages, errors, whole, first - whole, 2 * whole - first - last, DOP853.D])


_FIFTH, _THIRD, _DENSE = 16, 17, 18
_TABLE = csr_array(_weights())
_FIRST_TERM, _TERM_SLOPE, _TERM_WEIGHT = _TABLE.indptr.astype(np.intp), _TABLE.indices.astype(np.intp), _TABLE.data
_NODES = np.concatenate([DOP853.C, [1.0], DOP853.C_EXTRA])

compiled_margin = borrowing(margin)
load: Any = lanes.load
store: Any = lanes.store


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


_call: Any = _call_address


@borrowing
def run_task(program: Program, task: int, t: float, negligible: float) -> None:
    _call(program.function, task, t, program.addresses, program.sizes, negligible)


@borrowing
def _mean(row: int, space: Array, size: int, i: int) -> Any:
    """The slopes at i, with the weights of one row of the table."""
    mean: Any = 0.0
    for term in range(_FIRST_TERM[row], _FIRST_TERM[row + 1]):
        mean += _TERM_WEIGHT[term] * load(space, _TERM_SLOPE[term] * size + i)
    return mean


@borrowing
def _allowed(space: Array, size: int, i: int, rtol: float, atol: float) -> Any:
    z, floor = load(space, _Z * size + i), max(_ROUNDING * load(space, _ORIGIN * size + i), atol)
    return floor + rtol * max(abs(z), abs(z + load(space, _CHANGE * size + i)))


@borrowing
def _error(h: float, space: Array, size: int, rtol: float, atol: float, side_by_side: bool) -> float:
    """The error of the step as a share of what is allowed, for the worst member; NaN if a value is not finite."""
    fifth: Any = 1e-300
    third: Any = 0.0
    check: Any = 0.0
    for i in range(0, size, WIDTH):
        scale, estimate = 1 / _allowed(space, size, i, rtol, atol), _mean(_FIFTH, space, size, i)
        fifth, third = max(fifth, abs(estimate) * scale), max(third, abs(_mean(_THIRD, space, size, i)) * scale)
        check += 0 * load(space, 12 * size + i) * estimate
    if not side_by_side:
        fifth, third = np.max(fifth), np.max(third)
    ratio = third / fifth
    return np.nan if check else h * np.max(fifth / np.sqrt(1 + 0.01 * ratio * ratio))


@borrowing
def _is_stiff(h: float, space: Array, size: int, side_by_side: bool) -> bool:
    """Whether stability limits the step. Stages 11 and 12 are both at its end, so they estimate h times lambda."""
    excess: Any = 0.0
    for i in range(0, size, WIDTH):
        slopes = load(space, 12 * size + i) - load(space, 11 * size + i)
        states = load(space, _CHANGE * size + i) / h - _mean(11, space, size, i)
        excess += slopes * slopes - 16 * states * states
    return (np.max(excess) if side_by_side else np.sum(excess)) > 0


@borrowing
def _interpolant(h: float, space: Array, size: int, kept: Array, rtol: float, atol: float) -> float:
    """Fill in its coefficients for the kept lanes, and give its last term as a share of what is allowed.

    Near the limit of stability the interpolant errs far more than the step does, and that term shows it.
    """
    error: Any = 0.0
    for at in range(len(kept)):
        i = kept[at]
        for term in range(7):
            store(space, (_SERIES + term) * size + i, h * _mean(_DENSE + term, space, size, i))
        last = abs(load(space, (_SERIES + 6) * size + i))
        error = max(error, last / (_LAST_TERM * _allowed(space, size, i, rtol, atol)))
    return np.max(error)


@borrowing
def _write(x: float, space: Array, size: int, kept: Array, places: Array, out: Array, first: int) -> None:
    """The state after the share x of the step. Each kept number has its place in `out`, after `first`, or -1."""
    for at in range(len(kept)):
        i = kept[at]
        value: Any = 0.0
        for term in range(7):
            value = (value + load(space, (_SERIES + 6 - term) * size + i)) * (1 - x if term & 1 else x)
        store(space, _SPARE * size, load(space, _ORIGIN * size + i) + (load(space, _Z * size + i) + value))
        for lane in range(WIDTH):
            place = places[as_index(at * WIDTH + lane)]
            if place >= 0:
                out[as_index(first + place)] = space[as_index(_SPARE * size + lane)]


@standalone
def integrate(
    program: Any, values: Array, cuts: Array, grid: Array, kept: Array, places: Array, out: Array, space: Array,
    task: int, width: int, rtol: float, atol: float,
) -> int:  # fmt: skip
    """Fill out[member, time, column], which is flat. Each row of `values` is for `width` members, side by side.

    Those take the same steps, which the worst of them sets. `space` has ROWS rows, the START among them, and then
    NOTES numbers, which are 0 at first and say where to go on after a pause. The program has a table of addresses
    for each stage, `stride` bytes apart, by which the loops write their results straight into that stage's row.
    """
    function, addresses, sizes, variables, own_values, stride = program
    size, negligible, work = (len(space) - NOTES) // ROWS, 10 * atol, 0
    notes, per_block = ROWS * size, len(out) // len(values)
    block, segment, row = as_int(space[notes]), as_int(space[notes + 1]), as_int(space[notes + 2])
    steps, t, h = as_int(space[notes + 3]), space[notes + 4], space[notes + 5]
    columns, growth, shifted = per_block // (width * len(grid)), 5.0, 0
    for i in range(0, size, WIDTH):
        if load(space, START * size + i) == 1:
            shifted = i + WIDTH  # no origin is 1 from here on
    while block < len(values):
        if steps == 0 and segment == 0:
            for i in range(values.shape[1]):
                own_values[i] = values[block, i]
            _call(function, 0, 0.0, addresses, sizes, negligible)
            for i in range(0, size, WIDTH):
                start = load(space, START * size + i)
                store(space, _ORIGIN * size + i, start == 1)
                store(space, _Z * size + i, start - (start == 1))
        span, end = cuts[segment + 1] - cuts[segment], cuts[segment + 1]
        edge = compiled_margin(cuts[segment], end)
        first, last = cuts[segment] + edge, end - edge
        if steps == 0:
            t, h = cuts[segment], 0.0
        if work > _WORK:
            space[notes], space[notes + 1], space[notes + 2] = block, segment, row
            space[notes + 3], space[notes + 4], space[notes + 5] = steps, t, h
            return PAUSED
        work += size + 50
        reaches = t + 1.05 * h >= end
        h = end - t if reaches else h
        after, error = end if reaches else t + h, 0.0
        # The first pass finds only the slope at the start. The last three stages serve the output alone.
        for stage in range(1 if steps else 0, 16 if steps else 1):
            for i in range(0, size, WIDTH):
                change = h * _mean(stage, space, size, i)
                if stage == 12:
                    store(space, _CHANGE * size + i, change)
                z = load(space, _Z * size + i) + change
                store(variables, i, load(space, _ORIGIN * size + i) + z if i < shifted else z)
            when = t + _NODES[stage] * h
            when = first if when < first else last if when > last else when
            _call(function, task, when, addresses + stage * stride, sizes, negligible)
            if stage == 12:
                error = _error(h, space, size, rtol, atol, width > 1)
                if not (error <= 1 and row < len(grid) and grid[row] <= after):
                    break
            elif stage == 15:
                error = max(error, _interpolant(h, space, size, kept, rtol, atol))
        steps += 1
        if steps == 1:
            speed: Any = 0.0
            for i in range(0, size, WIDTH):
                speed = max(speed, abs(load(space, i)) / (abs(load(space, _Z * size + i)) + atol / rtol))
            h = min(span / 8, max(0.5 * rtol**0.125 / np.max(speed), 1e-6 * span))
            continue
        if h < 1e-13 * span or steps > 100_000:
            return GAVE_UP
        factor = 0.9 * (error + 1e-30) ** -0.125
        if not error <= 1:
            h, growth = h * (factor if factor > 0.2 else 0.2), 1.0
            continue
        if steps % 16 == 0 and end - t > _STIFF_STEPS * h and _is_stiff(h, space, size, width > 1):
            return GAVE_UP
        while row < len(grid) and grid[row] <= after:
            _write((grid[row] - t) / h, space, size, kept, places, out, block * per_block + row * columns)
            row += 1
        for i in range(0, size, WIDTH):
            store(space, _Z * size + i, load(space, _Z * size + i) + load(space, _CHANGE * size + i))
            store(space, i, load(space, 12 * size + i))
        t, h, growth = after, h * min(growth, factor), 5.0
        if reaches:
            steps, segment = 0, segment + 1
            if segment == len(cuts) - 1:
                block, segment, row = block + 1, 0, 0
    return DONE


@standalone
def observe(program: Any, width: int, states: Array, out: Array) -> None:
    """Fill `out` with the results of the loops, along its first axis, for the rows of states, `width` at a time."""
    function, addresses, sizes, variables, results = program
    _call(function, 0, 0.0, addresses, sizes, 0.0)
    size, whole = len(variables) // width, len(states) // WIDTH * WIDTH if width == WIDTH else 0
    for first in range(0, whole, WIDTH):  # a loop of a known length is unrolled
        for i in range(size):
            for lane in range(WIDTH):
                variables[as_index(i * WIDTH + lane)] = states[as_index(first + lane), as_index(i)]
        _call(function, 1, 0.0, addresses, sizes, 0.0)
        for i in range(len(out)):
            store(out[i], first, load(results, i * WIDTH))
    for row in range(whole, len(states)):
        for i in range(size):
            variables[as_index(i * width)] = states[as_index(row), as_index(i)]
        _call(function, 1, 0.0, addresses, sizes, 0.0)
        for i in range(len(out)):
            out[as_index(i), as_index(row)] = results[as_index(i * width)]
