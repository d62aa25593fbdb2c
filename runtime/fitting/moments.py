"""The compiled steps of the filter, which carries the state's mean m and covariance P from count to count.

Between counts dm/dt = f(m) and dP/dt = J P + P J^T + D / N, all from a generated module's loops. At a count,
`counted.py` revises the level that was counted, and the state follows it by regression (linear Bayes).
"""

from typing import Any, NamedTuple

import numpy as np

from runtime.compiled import borrowing, compiled
from runtime.curves.stepper import Program, compiled_margin, run_task
from runtime.fitting.counted import given_count
from runtime.interface import Array

DRAWN = -1  # in place of a law of counting: each level is drawn, and then known exactly
STEP = 0.6  # times the fastest rate; a growth rate is then right to 1 part in 1,000
MOST_STEPS = 100_000
_LEAST = 1e-12  # a level's mean, in nodes


class Followed(NamedTuple):
    """The state is `rows` times the module's y: first the variables at `places`, then a tally for each flow."""

    rows: Array
    twins: Array  # how many entries of a symmetric array each variable stands for
    places: Array
    columns: Array  # each observed column in nodes, as a row on the state
    tallies: Array  # each column's place in the state, or -1 if it is no flow
    nodes: float


class Counts(NamedTuple):
    begin: float
    times: Array
    counts: Array  # (time, column), NaN in a gap
    restarts: Array  # (time, column), whether a flow's next period begins here
    law: int
    pieces: float  # the fewest steps between two cuts


class Members(NamedTuple):
    """What differs between the points of a batch."""

    values: Array  # of the loops
    cuts: Array  # the times at which a rate is not smooth, from 0 to the end
    reported: Array  # by column
    spreads: Array  # by column
    states: Array  # row 0 is the mean, and the others are the covariance; they are overwritten


class Space(NamedTuple):
    jacobian: Array
    probed: Array  # (square, row)
    touched: Array
    slopes: Array  # the four of a Runge-Kutta step, and the state at which one is taken


@borrowing
def _slope(loops: Program, followed: Followed, t: float, state: Array, slope: Array, space: Space) -> None:
    """The loops' variables are y and a probe u. Their results are dy/dt, J^T u, and the squares' weights and values."""
    rows, places, variables, results = followed.rows, followed.places, loops.variables, loops.results
    jacobian, probed, touched = space.jacobian, space.probed, space.touched
    (size, whole), squares, negligible = rows.shape, len(probed), _LEAST / followed.nodes
    for i in range(len(places)):
        variables[places[i]] = state[0, i]
    run_task(loops, 0, t, negligible)
    for i in range(size):
        drift = 0.0
        for j in range(whole):
            variables[whole + j] = rows[i, j] / followed.twins[j]
            drift += rows[i, j] * results[j]
        slope[0, i] = drift
        run_task(loops, 1, t, negligible)
        for j in range(len(places)):
            jacobian[i, j] = results[whole + places[j]] * followed.twins[places[j]]
        for square in range(squares):
            probed[square, i] = results[2 * whole + squares + square]
        for j in range(size):
            slope[1 + i, j] = 0.0
        for k in range(len(places)):
            entry = jacobian[i, k]
            if entry != 0:
                for j in range(size):
                    slope[1 + i, j] += entry * state[1 + k, j]
    for square in range(squares):
        weight = results[2 * whole + square] / followed.nodes
        count = 0
        for i in range(size):
            if probed[square, i] != 0:
                touched[count] = i
                part = weight * probed[square, i]
                slope[1 + i, i] += part * probed[square, i] / 2
                for earlier in range(count):
                    slope[1 + i, touched[earlier]] += part * probed[square, touched[earlier]]
                count += 1
    for i in range(size):  # so far it holds J P and one triangle of D
        for j in range(i + 1):
            slope[1 + i, j] = slope[1 + j, i] = slope[1 + i, j] + slope[1 + j, i]


@compiled
def fastest_rate(jacobian: Array) -> float:
    """About the largest eigenvalue. It moves continuously with the parameters, and so do the steps."""
    largest = 1e-200
    for i in range(jacobian.shape[1]):
        total = 0.0
        for j in range(jacobian.shape[1]):
            total += abs(jacobian[i, j] * jacobian[j, i])
        largest = max(largest, total)
    return float(np.sqrt(largest))


@borrowing
def _advance(
    loops: Program, followed: Followed, state: Array, t: float, end: float, cuts: Array, pieces: float, space: Space
) -> int:
    """By the classical Runge-Kutta method. Gives the number of steps."""
    slopes, trial, steps, cut = space.slopes, space.slopes[4], 0, 1
    while t < end and steps <= MOST_STEPS:
        while cuts[cut] <= t:
            cut += 1
        low, high, h = cuts[cut - 1], cuts[cut], 0.0
        edge, stop = compiled_margin(low, high), min(end, high)
        for stage in range(4):
            ahead = h if stage == 3 else h / 2
            for i in range(state.shape[0]):
                for j in range(state.shape[1]):
                    trial[i, j] = state[i, j] + ahead * slopes[stage - 1, i, j] if stage else state[i, j]
            _slope(loops, followed, min(max(t + ahead, low + edge), high - edge), trial, slopes[stage], space)
            if stage == 0:
                h = min(stop - t, STEP / fastest_rate(space.jacobian), (high - low) / pieces)
        for i in range(state.shape[0]):
            for j in range(state.shape[1]):
                state[i, j] += h / 6 * (slopes[0, i, j] + 2 * (slopes[1, i, j] + slopes[2, i, j]) + slopes[3, i, j])
        t, steps = stop if h == stop - t else t + h, steps + 1
    return steps


@borrowing
def _level(state: Array, column: Array, share: float, along: Array) -> tuple[float, float]:
    """The mean and variance of the reported share of a column. `along` gets its covariance with the state."""
    mean, variance = 0.0, 0.0
    for i in range(len(column)):
        along[i] = 0.0
        for j in range(len(column)):
            along[i] += share * state[1 + i, j] * column[j]
        mean, variance = mean + share * column[i] * state[0, i], variance + share * column[i] * along[i]
    if variance <= 1e-10 * mean * mean or mean <= _LEAST:  # it is known, or there is none
        for i in range(len(column)):
            along[i] = 0.0
        mean = max(mean, _LEAST)
        variance = 1e-10 * mean * mean
    return mean, variance


@borrowing
def _revise(state: Array, along: Array, mean: float, variance: float, after: float, left: float, scale: Array) -> None:
    """The level's mean has become `after`, and of its variance `left` remains.

    Regression could take a count below zero, so it bends where the count falls by a far larger factor than the level.
    What the level does not explain of a count's variance grows with that count, as in a branching process.
    """
    size, shift, bend = state.shape[1], after - mean, max(after / (after + mean) / 2, 1e-100)
    for i in range(size):
        ratio = 1 + along[i] / variance * shift / state[0, i] if state[0, i] > 0 else 1.0
        if ratio < bend:
            ratio = bend / 2 * (1 + bend / (3 * bend - 2 * ratio))
        state[0, i] *= ratio
        scale[i] = np.sqrt(ratio)
    for i in range(size):
        for j in range(size):
            explained = along[i] * along[j] / variance
            state[1 + i, j] = (state[1 + i, j] - explained) * scale[i] * scale[j] + explained * left / variance


@compiled
def set_levels(states: Array, column: Array, means: Array, variances: Array) -> None:
    """Revise each state so that the column has this mean and variance."""
    along = np.zeros((2, len(column)))
    for member in range(len(states)):
        mean, variance = _level(states[member], column, 1.0, along[0])
        _revise(states[member], along[0], mean, variance, means[member], variances[member], along[1])


@compiled
def run_filter(program: Any, structure: Any, data: Any, batch: Any, rng: Any) -> Array:
    """By member, time and column: the log chance of the count given those before, its level's mean and variance.

    A level that is drawn stands in the place of the log chance. All are NaN from where the equations fail.
    """
    loops, followed, given, members = Program(*program), Followed(*structure), Counts(*data), Members(*batch)
    (size, whole), columns = followed.rows.shape, len(followed.columns)
    probed, along = np.zeros((len(loops.results) // 2 - whole, size)), np.zeros((2, size))
    jacobian, slopes = np.zeros((size, len(followed.places))), np.zeros((5, size + 1, size))
    space = Space(jacobian, probed, np.zeros(size, np.int64), slopes)
    found = np.full((len(members.values), len(given.times), columns, 3), np.nan)
    for member in range(len(members.values)):
        for i in range(len(loops.values)):
            loops.values[i] = members.values[member, i]
        state, t, steps = members.states[member], given.begin, 0
        for row in range(len(given.times)):
            steps += _advance(loops, followed, state, t, given.times[row], members.cuts[member], given.pieces, space)
            if steps > MOST_STEPS:
                break
            t = given.times[row]
            for column in range(columns):
                mean, variance = _level(state, followed.columns[column], members.reported[member, column], along[0])
                count, result = given.counts[row, column], found[member, row, column]
                result[0], result[1], result[2] = 0.0, mean, variance
                if given.law == DRAWN and np.isfinite(mean + variance):
                    result[0] = rng.standard_gamma(mean * mean / variance) * variance / mean
                    _revise(state, along[0], mean, variance, result[0], 0.0, along[1])
                elif not np.isnan(count):
                    result[0], after, left = given_count(
                        given.law, count, mean, variance, members.spreads[member, column]
                    )
                    _revise(state, along[0], mean, variance, after, left, along[1])
                if given.restarts[row, column]:
                    tally = followed.tallies[column]
                    state[0, tally] = 0.0
                    for i in range(size):
                        state[1 + i, tally] = state[1 + tally, i] = 0.0
    return found
