"""Exact runs with rates that see a node's neighbours, the population and switches; moves of both ends; and tracing.

A channel is a move among the nodes of one type. Its rate at a node is a formula of local terms, which only the node's
links decide, and of shares, switches and time. Nodes whose local terms agree in their leading bits share a bin, and
interval arithmetic gives the bin a ceiling that holds while the shares and the time stay within a box. Attempts are
drawn at the ceilings, and thinned to the true rates (Lewis and Shedler 1979; Thanh, Priami and Zunino 2014).

A move sorts only the node and its neighbours again, and a new box bounds only the bins, so neither costs work in
proportion to the population. Where many attempts fail, the box shrinks or the bins split, whichever was to blame.
"""

from typing import NamedTuple

import numpy as np

from runtime.compiled import as_int, internal, standalone
from runtime.compiled.random import below, exponential, uniform
from runtime.interface import Array
from runtime.simulation.kernels.bins import (
    BINS,
    PENDING,
    ROOT,
    Bins,
    bin_by_weight,
    clear,
    join,
    leave,
    postpone,
    weigh,
)
from runtime.simulation.kernels.direct import A_GAP, A_LINK
from runtime.simulation.kernels.formulas import TIME, enclose, evaluate
from runtime.simulation.kernels.links import NEXT, NODE, Links, are_linked, attach, detach, remove
from runtime.simulation.kernels.log import TRACED, record_how
from runtime.simulation.kernels.population import Population, enter, member, new_partner, withdraw
from runtime.simulation.kernels.switches import END, FIRST, RESULT, first_time, may_hold

CHANNEL = np.dtype(
    [
        ("rule", int),  # the number of its move
        ("needs", int),
        ("other", int),  # the state of the second node
        ("target", int),  # of the first node afterwards
        ("other_target", int),
        ("how", int),  # the log's word for the change of each node
        ("other_how", int),
        ("links", int),  # these four as in the direct method
        ("joins", int),
        ("local", int),
        ("layer", int),
        ("theirs", int),  # the type of the second node, across a gap
        ("column", int),  # of the tally that holds the links which it needs
        ("first", int),  # its steps up to `middle` give the local terms, and the others the rate
        ("middle", int),
        ("end", int),
        ("result", int),
        ("terms", int),  # how many are local
    ]
)
SUM, ERROR, COUNT = range(3)  # of a tally. With the sum's rounding error kept, it does not drift
WHO, TO, BY, LAYER, HOW = range(5)  # of a change
DONE, NO_ROOM, BAD_RATE, BAD_CHANCE, CHATTER = range(5)
_NARROWEST, _NARROW = (
    2.0**-36,
    2.0**-8,
)  # boxes: time stands still in the one, and a negative rate is sought in the other
_MIX = -0x61C8864680B583EB


class Program(NamedTuple):
    """The registers are the time, the columns of a node's tally, the counters, the switches, and then all others."""

    steps: Array
    knots: Array
    channels: Array  # of CHANNEL
    terms: Array  # (channel, term): its register
    slots: Array  # (type, state, slot): a channel, or -1
    looks: Array  # (type, state): whether such a node's rates read its tally
    sees: Array  # (column, state): 1 if links to such neighbours count
    gain: Array  # (column, layer, type, the neighbour's type): what a link adds
    weighted: Array  # (column): whether that is times its weight
    counted: Array  # (counter, type, state): 1 if such nodes count
    conditions: Array  # (switch, on or off, FIRST or END or RESULT)
    traces: Array  # rows of the source and target of the move that is traced from, and those of the traced move
    chances: Array  # (trace, type, the tracing node's type, FIRST or END or RESULT)
    flow_column: Array
    is_directed: bool
    rates_vary: bool  # in time
    conditions_vary: bool


class Run(NamedTuple):
    """The memory of one run. It starts as zeros, but for the states, the sizes and the constants in the registers."""

    states: Array
    node_type: Array
    sizes: Array  # (counter): what it is divided by
    registers: Array  # rows of values; of bounds over the box; and of bounds for the switches
    bits: Array  # the values, as integers
    now: Array  # (type, column): the nodes in each state, and then the flows so far
    counters: Array  # (counter, its count or the least or the most in the box)
    tally: Array  # (node, column, SUM or ERROR or COUNT)
    touched: Array  # the nodes to be sorted again
    is_touched: Array
    changes: Array  # those of one move
    flips: Array  # rows of a switch and a time
    counts: Array  # (time, type, column)


@internal
def _amount(program: Program, run: Run, links: Links, column: int, h: int) -> float:
    """What a link adds to the tally at its half h, if the neighbour's state is right."""
    own, theirs = run.node_type[links.half[h, NODE]], run.node_type[links.half[h ^ 1, NODE]]
    gain = program.gain[column, links.layers[h >> 1], own, theirs]
    return gain * links.weights[h >> 1] if program.weighted[column] else gain


@internal
def _add(tally: Array, node: int, column: int, amount: float, sign: int) -> None:
    before, change = tally[node, column, SUM], sign * amount
    after, count = before + change, tally[node, column, COUNT] + sign
    error = tally[node, column, ERROR] + ((before - (after - (after - before))) + (change - (after - before)))
    tally[node, column, SUM], tally[node, column, ERROR] = (after, error) if count else (0.0, 0.0)
    tally[node, column, COUNT] = count


@internal
def _count_link(program: Program, run: Run, links: Links, link: int, sign: int) -> None:
    """Add a link to the tallies at its ends, or take it away. A directed one acts on its second end."""
    for h in range(2 * link + program.is_directed, 2 * link + 2):
        for column in range(len(program.sees)):
            is_seen = program.sees[column, run.states[links.half[h ^ 1, NODE]]]
            amount = _amount(program, run, links, column, h) if is_seen else 0.0
            if amount > 0:
                _add(run.tally, as_int(links.half[h, NODE]), column, amount, sign)


@internal
def _touch(run: Run, node: int, touched: int) -> int:
    run.touched[touched], touched = node, touched + 1 - run.is_touched[node]
    run.is_touched[node] = 1
    return touched


@internal
def _load(run: Run, node: int) -> None:
    for column in range(run.tally.shape[1]):
        run.registers[0, 1 + column] = run.tally[node, column, SUM] + run.tally[node, column, ERROR]


@internal
def _rate(program: Program, run: Run, channel: int, node: int) -> float:
    move = program.channels[channel]
    _load(run, node)
    evaluate(program.steps, program.knots, run.registers[0], move.first, move.end)
    return run.registers[0, move.result]


@internal
def _sort(program: Program, run: Run, bins: Bins, node: int, dropped_bits: int) -> bool:
    """Put a node in its bins. Tells whether there was room."""
    value = run.registers[0]
    _load(run, node)
    for slot in range(program.slots.shape[2]):
        channel = program.slots[run.node_type[node], run.states[node], slot]
        key, at = (channel + 1) * _MIX, as_int(bins.home[node, slot, 0])
        terms = program.channels[channel].terms if channel >= 0 else 0
        if terms:
            evaluate(
                program.steps, program.knots, value, program.channels[channel].first, program.channels[channel].middle
            )
        for term in range(terms):
            key = (key ^ key >> 29 ^ run.bits[program.terms[channel, term]] >> dropped_bits) * _MIX
        if at < 0 or bins.table[at].key != key:
            leave(bins, node, slot)
            at = join(bins, node, slot, channel, key) if channel >= 0 else 0
            if at < 0:
                return False
        for term in range(terms):
            x, least, most = value[program.terms[channel, term]], bins.hull[at, term, 0], bins.hull[at, term, 1]
            if not least <= x <= most:
                bins.hull[at, term, 0], bins.hull[at, term, 1] = least if least < x else x, most if most > x else x
                bins.table[at].is_bounded = False
                postpone(bins, at)
    return True


@internal
def _far_half(program: Program, run: Run, links: Links, column: int, node: int, u: float) -> int:
    """Of one of the node's links, each by what it adds to a column."""
    left, h, far = u * run.tally[node, column, SUM], as_int(links.head[node]), -1
    while h >= 0 and (left >= 0 or far < 0):
        if h & 1 >= program.is_directed and program.sees[column, run.states[links.half[h ^ 1, NODE]]]:
            amount = _amount(program, run, links, column, h)
            far, left = h ^ 1 if amount > 0 else far, left - amount
        h = as_int(links.half[h, NEXT])
    return far


@internal
def _note(changes: Array, at: int, node: int, target: int, cause: int, layer: int, how: int) -> int:
    changes[at, WHO], changes[at, TO], changes[at, BY], changes[at, LAYER], changes[at, HOW] = (
        node,
        target,
        cause,
        layer,
        how,
    )
    return at + 1


@internal
def _change(program: Program, run: Run, links: Links, node: int, target: int, touched: int) -> int:
    """A node's new state, with the tallies of those who see it."""
    source = run.states[node]
    for column in range(len(program.sees)):
        sign = program.sees[column, target] - program.sees[column, source]
        h = as_int(links.head[node]) if sign else -1
        while h >= 0:
            amount = 0.0 if h & program.is_directed else _amount(program, run, links, column, h ^ 1)
            if amount > 0:
                neighbour = as_int(links.half[h ^ 1, NODE])
                _add(run.tally, neighbour, column, amount, sign)
                if program.looks[run.node_type[neighbour], run.states[neighbour]]:
                    touched = _touch(run, neighbour, touched)
            h = as_int(links.half[h, NEXT])
    run.states[node] = target
    return _touch(run, node, touched)


@standalone
def binned(
    rng: np.uint64,
    program: Program,
    run: Run,
    bins: Bins,
    links: Links,
    used: int,
    people: Population | None,
    new_weights: tuple[Array, Array],
    times: Array,
    log: Array,
    stop: Array,
) -> tuple[int, int, int, int]:
    """One run from `times[0]`, on the first `used` links. They change only if there are `people` to draw partners from.

    Gives DONE, with the numbers of flips and links; or why not, with a move or switch and the types of its nodes.
    """
    steps, knots, states, node_type, now, counters = (
        program.steps,
        program.knots,
        run.states,
        run.node_type,
        run.now,
        run.counters,
    )
    value, low, high = run.registers[0], run.registers[1], run.registers[2]
    lower, upper = run.registers[3], run.registers[4]
    nodes, first_counter = len(states), 1 + len(program.sees)
    first_switch, t, end = first_counter + len(counters), times[0], times[-1]
    for node in range(nodes):
        if people is not None:
            enter(people, node, as_int(states[node]))
        else:
            now[node_type[node], states[node]] += 1
        for counter in range(len(counters)):
            counters[counter, 0] += program.counted[counter, node_type[node], states[node]]
    for link in range(used):
        _count_link(program, run, links, link, as_int(1))

    touched, recorded, flips = as_int(0), 0, 0
    width, dropped_bits, until = 1.0, as_int(51), end
    is_sorted = is_boxed = False
    spare_in_box = spare_in_bins = 0  # the attempts that may yet fail by the fault of each
    while not stop[0]:
        if not is_sorted:
            clear(bins)
            for node in range(nodes):
                touched = _touch(run, node, touched)
            is_sorted, spare_in_bins = True, 64 + nodes
        for at in range(touched):
            run.is_touched[run.touched[at]] = 0
            if not _sort(program, run, bins, as_int(run.touched[at]), dropped_bits):
                return NO_ROOM, 0, 0, 0
        touched, value[TIME] = as_int(0), t

        is_outside = t >= until
        for counter in range(len(counters)):
            count, at = counters[counter, 0], first_counter + counter
            value[at] = lower[at] = upper[at] = count / run.sizes[counter]
            is_outside |= not counters[counter, 1] <= count <= counters[counter, 2]
        if is_outside and is_boxed:
            width, is_boxed = min(2 * width, 1.0), False
        for switch in range(len(program.conditions)):
            at, is_on = first_switch + switch, int(value[first_switch + switch])
            if may_hold(steps, knots, lower, upper, program.conditions[switch, is_on], t, t):
                if may_hold(steps, knots, lower, upper, program.conditions[switch, 1 - is_on], t, t):
                    return CHATTER, switch, 0, 0
                if flips == len(run.flips):
                    return NO_ROOM, 0, 0, 0
                run.flips[flips, 0], run.flips[flips, 1], flips = switch, t, flips + 1
                value[at] = low[at] = high[at] = 1 - is_on
                is_boxed = False

        if not is_boxed:
            width = max(width, _NARROWEST)
            until = min(t + width * end / 16, end) if program.rates_vary else end
            low[TIME], high[TIME] = t, until if width > _NARROWEST else t
            for counter in range(len(counters)):
                count, at = counters[counter, 0], first_counter + counter
                slack = int(width * min(count, run.sizes[counter] - count if run.sizes[counter] > 1 else count) / 8)
                counters[counter, 1], counters[counter, 2] = count - slack, count + slack
                low[at], high[at] = (count - slack) / run.sizes[counter], (count + slack) / run.sizes[counter]
            for at in range(bins.used[BINS]):
                bins.table[at].is_bounded = False
                postpone(bins, at)
            is_boxed, spare_in_box = True, 16 + bins.used[BINS]
        while bins.used[PENDING] and is_boxed and is_sorted:
            at = bins.pending[bins.used[PENDING] - 1]
            own = bins.table[at]
            if own.size and not own.is_bounded:
                move = program.channels[own.channel]
                for term in range(move.terms):
                    register = program.terms[own.channel, term]
                    low[register], high[register] = bins.hull[at, term, 0], bins.hull[at, term, 1]
                enclose(steps, knots, low, high, move.middle, move.end)
                # A rate that may be negative is attempted too, so that it is found out.
                own.floor, own.ceiling, own.is_bounded = (
                    low[move.result],
                    max(high[move.result], -low[move.result]),
                    True,
                )
                if not (own.floor >= 0 and own.ceiling < 1e290):
                    node, is_finite = as_int(bins.pool[own.start]), own.ceiling < 1e290
                    if not 0 <= _rate(program, run, own.channel, node) < 1e290:
                        return BAD_RATE, move.rule, as_int(node_type[node]), 0
                    is_wide = program.rates_vary and width > (_NARROW if is_finite else _NARROWEST)
                    for counter in range(len(counters)):
                        is_wide |= counters[counter, 1] < counters[counter, 2]
                    if is_wide:
                        width, is_boxed = width / 4, False
                    elif not is_finite:
                        if not dropped_bits:
                            return BAD_RATE, move.rule, as_int(node_type[node]), 0
                        dropped_bits, is_sorted = max(dropped_bits - 2, 0), False
                    if not (is_boxed and is_sorted):
                        break
            own.is_pending = False
            bins.used[PENDING] -= 1
            weigh(bins, at)
        if not (is_boxed and is_sorted):
            continue

        rng, wait = exponential(rng)
        total = bins.tree[bins.used[ROOT]]
        attempt = t + wait / total if total > 0 else np.inf
        later = min(attempt, until)
        for switch in range(len(program.conditions) if program.conditions_vary else 0):
            formula = program.conditions[switch, int(value[first_switch + switch])]
            later = first_time(steps, knots, lower, upper, formula, t, later, 1e-6 * end)
        t = value[TIME] = later
        while recorded < len(times) and times[recorded] <= t:
            for kind in range(now.shape[0]):
                for column in range(now.shape[1]):
                    run.counts[recorded, kind, column] = now[kind, column]
            recorded += 1
        if recorded == len(times):
            break
        if t < attempt:
            continue

        # Draw a node, and thin its rate.
        rng, u = uniform(rng)
        own = bins.table[bin_by_weight(bins, u)]
        rng, at = below(rng, own.size)
        node, move = as_int(bins.pool[own.start + at]), program.channels[own.channel]
        rng, u = uniform(rng)
        if u * own.ceiling >= own.floor:
            rate = _rate(program, run, own.channel, node)
            if not 0 <= rate < np.inf:
                return BAD_RATE, move.rule, as_int(node_type[node]), 0
            if u * own.ceiling >= rate:
                for term in range(move.terms):
                    register = program.terms[own.channel, term]
                    low[register] = high[register] = value[register]
                enclose(steps, knots, low, high, move.middle, move.end)
                if u * own.ceiling < high[move.result]:
                    spare_in_box -= 1
                    width, is_boxed = (width, True) if spare_in_box > 0 else (width / 2, False)
                elif spare_in_bins > 0:
                    spare_in_bins -= 1
                elif dropped_bits:
                    dropped_bits, is_sorted = max(dropped_bits - 2, 0), False
                continue
        spare_in_box, spare_in_bins = spare_in_box + 2, spare_in_bins + 8

        partner, far, layer = -1, -1, move.layer
        if move.needs == A_LINK:
            rng, u = uniform(rng)
            if len(log) or move.links or move.other_target != move.other:
                far = _far_half(program, run, links, move.column, node, u)
                partner, layer = as_int(links.half[far, NODE]), as_int(links.layers[far >> 1])
        if people is not None:  # noqa: SIM102  (by itself, so that it is compiled only where links change)
            if move.links:
                if move.needs == A_GAP:
                    rng, u = uniform(rng)
                    partner = member(people, move.theirs, move.other, u)
                    if partner == node or are_linked(links, layer, node, partner):
                        continue
                joined = partner if move.links > 0 else -1
                if move.joins:
                    rng, joined = new_partner(rng, people, links, own.channel, node, as_int(node_type[partner]))
                    if joined < 0:
                        continue
                if move.links < 0:
                    _count_link(program, run, links, far >> 1, as_int(-1))
                    detach(links.head, links.half, far)
                elif used == len(links.weights):
                    return NO_ROOM, 0, 0, 0
                else:
                    pool, starts = new_weights
                    rng, at = below(rng, starts[layer + 1] - starts[layer])
                    links.weights[used], links.layers[used] = pool[starts[layer] + at], layer
                    attach(links.head, links.half, 2 * used, node)
                    far, used = 2 * used + 1, used + 1
                if joined >= 0:
                    attach(links.head, links.half, far, joined)
                    _count_link(program, run, links, far >> 1, as_int(1))
                    touched = _touch(run, joined, touched)
                else:
                    used -= 1
                    remove(links, far, used)
                touched = _touch(run, partner, _touch(run, node, touched))
                continue

        # List the changes, all from the states before the move.
        both = move.needs == A_LINK and move.other_target != move.other
        changes = _note(run.changes, as_int(0), node, move.target, partner, layer, move.how)
        if both:
            changes = _note(run.changes, changes, partner, move.other_target, node, layer, move.other_how)
        h = -1
        for trace in range(len(program.traces)):
            if program.traces[trace, 0] == states[node] and program.traces[trace, 1] == move.target and not both:
                h = as_int(links.head[node])
        while h >= 0:
            neighbour = as_int(links.half[h ^ 1, NODE])
            if not h & program.is_directed and not run.is_touched[neighbour]:  # once, even if linked in two layers
                touched = _touch(run, neighbour, touched)
                for trace in range(len(program.traces)):
                    row = program.traces[trace]
                    if row[0] == states[node] and row[1] == move.target and row[2] == states[neighbour]:
                        formula = program.chances[trace, node_type[neighbour], node_type[node]]
                        evaluate(steps, knots, value, formula[FIRST], formula[END])
                        if not 0 <= value[formula[RESULT]] <= 1 + 1e-12:
                            return BAD_CHANCE, trace, as_int(node_type[neighbour]), as_int(node_type[node])
                        rng, u = uniform(rng)
                        if u < value[formula[RESULT]]:
                            layer = as_int(links.layers[h >> 1])
                            changes = _note(run.changes, changes, neighbour, row[3], node, layer, as_int(TRACED))
                            break
            h = as_int(links.half[h, NEXT])

        for at in range(changes):
            change = run.changes[at]
            node, target = change[WHO], change[TO]
            source, kind = as_int(states[node]), node_type[node]
            if len(log):
                record_how(log, t, node, source, target, change[BY], change[LAYER], change[HOW])
            if program.flow_column[source, target]:
                now[kind, program.flow_column[source, target]] += 1
            for counter in range(len(counters)):
                counters[counter, 0] += program.counted[counter, kind, target] - program.counted[counter, kind, source]
            touched = _change(program, run, links, node, target, touched)
            if people is not None:
                withdraw(people, node, source)
                enter(people, node, target)
            else:
                now[kind, source] -= 1
                now[kind, target] += 1
    return DONE, flips, used, 0
