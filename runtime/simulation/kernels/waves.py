"""First passage without a queue, when rates are constant and every infection leads to the same state.

A node's course and its links' delays then do not depend on when it is infected, and they come from its own random
streams. So nodes need not take their turns in order: a wave takes all that are due within some width of time, and one
that is then reached sooner has its turn again (Meyer and Sanders 2003). The width decides the work, never the outcome.
"""

import numpy as np

from runtime.compiled import as_index, as_int, borrowing, called, standalone, trailing_zeros
from runtime.compiled.prefetch import CACHED_NODES, prefetch
from runtime.compiled.random import exponential, pick, place_seeds, stream, uniform
from runtime.interface import Array
from runtime.simulation.kernels.first_passage import WORD, accumulate, row_at
from runtime.simulation.kernels.log import record

NODE = np.dtype([("arrival", float), ("cause", np.int32), ("is_pending", np.uint8), ("had_turn", np.uint8)], align=True)
STATE = np.dtype([("spreading", float), ("mean", float), ("next", int), ("branches", int)])
MOVE = np.dtype([("time", float), ("row", np.uint32), ("source", np.uint16), ("target", np.uint16)])
HIT = np.dtype([("time", float), ("node", np.uint32), ("cause", np.int32)])


def room_for_waves(nodes: int) -> tuple[Array, ...]:
    batches = np.empty(WORD, HIT), np.empty(WORD, MOVE)
    return np.empty(nodes, NODE), *batches, np.empty(nodes, np.int8), *np.empty((2, nodes + 1), np.uint32)


def courses(moves: Array, spreading: Array) -> Array:
    """From the rates of a node's own moves, by source and target, and those at which each state infects."""
    table = np.zeros(len(moves), STATE)
    table["spreading"], leaves = spreading, moves.any(axis=1)
    table["mean"][leaves] = 1 / moves[leaves].sum(axis=1)
    table["next"], table["branches"] = moves.argmax(axis=1), np.count_nonzero(moves, axis=1)
    return table


@borrowing
def _stay(rng: np.uint64, table: Array, moves: Array, state: int) -> tuple[np.uint64, float, int]:
    """Its length, and the next state."""
    own = table[as_index(state)]
    if not own.branches:
        return rng, np.inf, state
    rng, wait = exponential(rng)
    if own.branches == 1:
        return rng, wait * own.mean, own.next
    rng, u = uniform(rng)
    return rng, wait * own.mean, pick(moves, state, u * moves[state, -1])


@called
def _arrive(hits: Array, bits: int, people: Array, pending: Array, size: int, first: float) -> tuple[int, float]:
    """The hits with these bits came in time. Gives the number of pending nodes, and the first of their times."""
    while bits:
        hit, bits = hits[as_index(trailing_zeros(bits))], bits & (bits - 1)
        person = people[hit.node]
        person.cause += (hit.cause - person.cause) * (hit.time < person.arrival)
        person.arrival, first = min(person.arrival, hit.time), min(first, hit.time)
        pending[as_index(size)] = hit.node
        size += 1 - as_int(person.is_pending)
        person.is_pending = 1
    return size, first


@borrowing
def _take_due(people: Array, pending: Array, size: int, due: Array, horizon: float) -> tuple[int, float]:
    """Move the nodes that arrive by the horizon. Gives the number of those left, and the first of their times."""
    left, first = 0, np.inf
    for low in range(0, size, WORD):
        bits, batch = 0, min(WORD, size - low)
        for at in range(batch):
            bits |= (people[pending[as_index(low + at)]].arrival > horizon) << at
        for at in range(batch):
            node = pending[as_index(low + at)]
            due[as_index(low + at - left)] = pending[as_index(left)] = node
            left += bits >> at & 1
    for at in range(left):
        first = min(first, people[pending[at]].arrival)
    return left, first


@called
def _tally(made: Array, count: int, times: Array, first_row: Array, flow_column: Array, change: Array) -> None:
    per_time = (len(first_row) - 2) / times[-1]
    for at in range(count):
        made[at].row = row_at(times, first_row, per_time, made[at].time)
    for at in range(count):
        row, source, target = made[at].row, made[at].source, made[at].target
        change[row, source] -= 1
        change[row, target] += 1
        if flow_column[source, target]:
            change[row, flow_column[source, target]] += 1


@standalone
def waves(
    seeds: Array,
    starts: Array,
    neighbours: Array,
    weights: Array,
    seeding: tuple[Array, Array, Array, Array],
    susceptible: int,
    infected: int,
    moves: Array,
    table: Array,
    times: Array,
    first_row: Array,
    flow_column: Array,
    room: tuple[Array, ...],
    counts: Array,
    log: Array,
    stop: Array,
) -> None:
    """Fills `counts` by run, time and column.

    A node in state x moves by itself at the rates `moves[x]`, which are cumulative over the target state, and turns
    a `susceptible` neighbour `infected` as its row of the `table` of `courses` says.
    """
    people, hits, made, states, pending, due = room
    end, width = times[-1], times[-1] / 100
    for run in range(len(seeds)):
        rng = place_seeds(seeds[run], seeding, states, pending)
        size, first = as_int(0), 0.0
        for node in range(len(people)):
            person, is_seed = people[node], states[node] != susceptible
            person.arrival, person.is_pending, person.had_turn = end * (not is_seed), is_seed, 0
            pending[size] = node
            size += is_seed
        while size and not stop[0]:
            looked_at, count, bits, repeated = size, 0, as_int(0), 0
            size, first = _take_due(people, pending, size, due, first + width)
            ready = looked_at - size
            for at in range(ready):
                each = due[at]
                if len(people) > CACHED_NODES and at + 8 < ready:
                    prefetch(starts, due[at + 8])
                    prefetch(people, due[at + 8])
                    ahead = starts[due[at + 4]]
                    prefetch(neighbours, ahead)
                    prefetch(weights, ahead)
                    prefetch(weights, ahead + 8)
                person, state = people[each], as_int(states[each])
                t, state = person.arrival, infected if state == susceptible else state
                course, delays = stream(rng, 2 * as_int(each)), stream(rng, 2 * as_int(each) + 1)
                low, high = as_index(starts[each]), as_index(starts[each + 1])
                repeated += person.had_turn * (4 + as_int(high - low))
                person.is_pending, person.had_turn = 0, 1
                while t < end:
                    rate = table[as_index(state)].spreading
                    course, stay, state = _stay(course, table, moves, state)
                    until, slot = t + stay, low if rate > 0 else high
                    while slot < high:
                        delays, wait = exponential(delays)
                        hit, other = hits[as_index(count)], np.uint32(neighbours[slot])
                        when = t + wait / (rate * weights[slot])
                        hit.time, hit.node, hit.cause = when, other, each
                        bits |= (when < min(until, people[other].arrival)) << count
                        count, slot = count + 1, slot + as_index(1)
                        if count == WORD:
                            size, first = _arrive(hits, bits, people, pending, size, first)
                            count, bits = 0, 0
                    t = until
            size, first = _arrive(hits, bits, people, pending, size, first)
            # Narrow waves look at the pending nodes too often, and wide ones repeat too many turns.
            width = width * 0.7 if 5 * repeated > looked_at else min(width * 1.1, end)
        if stop[0]:
            return

        change, count = counts[run], as_int(0)
        change[0, susceptible] = len(people)
        for base in range(0, len(people), WORD):
            bits = 0
            for at in range(min(WORD, len(people) - base)):
                bits |= as_int(people[as_index(base + at)].had_turn) << at
            while bits:
                each, bits = np.uint32(base + trailing_zeros(bits)), bits & (bits - 1)
                t, cause, course = people[each].arrival, as_int(people[each].cause), stream(rng, 2 * as_int(each))
                before, state = susceptible, infected
                if states[each] != susceptible:
                    change[0, susceptible] -= 1
                    change[0, states[each]] += 1
                    before, cause = as_int(states[each]), -1
                    course, t, state = _stay(course, table, moves, before)
                while t < end:
                    move = made[as_index(count)]
                    move.time, move.source, move.target = t, before, state
                    count += 1
                    if count == WORD:
                        _tally(made, count, times, first_row, flow_column, change)
                        count = 0
                    if len(log):
                        record(log, t, as_int(each), before, state, cause, as_int(0))
                    before, cause = state, -1
                    course, stay, state = _stay(course, table, moves, state)
                    t += stay
        _tally(made, count, times, first_row, flow_column, change)
        accumulate(change)
