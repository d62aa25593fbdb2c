"""Exact runs with rates that see a node's neighbours, the population and switches; moves of both ends; and tracing.

Attempts are drawn at the ceilings of bins of nodes, and thinned to the true rates (Lewis and Shedler 1979). One that
succeeds changes a link, or else lists the nodes that move, and then moves them. Partnerships have clocks of their
own; without them that argument is None, and their code is not compiled.
"""

import numpy as np

from runtime.compiled import as_int, borrowing, standalone
from runtime.compiled.random import below, exponential, uniform
from runtime.interface import Array
from runtime.simulation.kernels.bins import ROOT, Bins, bin_by_weight
from runtime.simulation.kernels.ceilings import HUGE, blame, bound_pending, keep_in_box, rate_at, sort_touched
from runtime.simulation.kernels.direct import A_GAP, A_LINK
from runtime.simulation.kernels.formulas import TIME, evaluate
from runtime.simulation.kernels.links import NEXT, NODE, Links, are_linked, attach, detach, remove
from runtime.simulation.kernels.log import NEWCOMER, TRACED, record_how
from runtime.simulation.kernels.partners import (
    Partners,
    attempt_change,
    bound_clocks,
    has_room,
    leave_partners,
    start_partnerships,
)
from runtime.simulation.kernels.population import Population, enter, member, new_partner, withdraw
from runtime.simulation.kernels.switches import END, FIRST, RESULT, first_time, may_hold
from runtime.simulation.kernels.tables import HIGH, LOW, LOWER, UPPER, VALUE, Program, Run
from runtime.simulation.kernels.tallies import change_state, count_link, far_half, touch

WHO, TO, BY, LAYER, HOW = range(5)  # of a change
DONE, NO_ROOM, BAD_RATE, BAD_CHANCE, CHATTER = range(5)


@borrowing
def _note(changes: Array, at: int, node: int, target: int, cause: int, layer: int, how: int) -> int:
    row = changes[at]
    row[WHO], row[TO], row[BY], row[LAYER], row[HOW] = node, target, cause, layer, how
    return at + 1


@borrowing
def _look_round(program: Program, run: Run, t: float) -> int:
    """Read the time and the shares, and flip the switches. Gives one that would chatter, or -1."""
    registers, progress, at = run.registers, run.progress[0], 1 + len(program.sees)
    registers[VALUE, TIME], lower, upper = t, registers[LOWER], registers[UPPER]
    for counter in range(len(run.counters)):
        registers[VALUE, at] = lower[at] = upper[at] = run.counters[counter, 0] / run.sizes[counter]
        at += 1
    for switch in range(len(program.conditions)):
        is_on = int(registers[VALUE, at])
        if may_hold(program.steps, program.knots, lower, upper, program.conditions[switch, is_on], t, t):
            if may_hold(program.steps, program.knots, lower, upper, program.conditions[switch, 1 - is_on], t, t):
                return switch
            run.flips[progress.flips, 0], run.flips[progress.flips, 1] = switch, t
            registers[VALUE, at] = registers[LOW, at] = registers[HIGH, at] = 1 - is_on
            progress.flips, progress.is_boxed = progress.flips + 1, False
        at += 1
    return -1


@borrowing
def _next_flip(program: Program, run: Run, t: float, until: float, end: float) -> float:
    lower, upper, first = run.registers[LOWER], run.registers[UPPER], 1 + len(program.sees) + len(run.counters)
    for switch in range(len(program.conditions) if program.conditions_vary else 0):
        formula = program.conditions[switch, int(run.registers[VALUE, first + switch])]
        until = first_time(program.steps, program.knots, lower, upper, formula, t, until, 1e-6 * end)
    return until


@borrowing
def _relink(
    rng: np.uint64,
    program: Program,
    run: Run,
    links: Links,
    people: Population,
    new_weights: tuple[Array, Array],
    channel: int,
    node: int,
    far: int,
) -> np.uint64:
    """Cut or rewire the link with that far half, or close a gap. Nothing happens if no partner is found."""
    move, progress, joined = program.channels[channel], run.progress[0], -1
    if move.needs == A_GAP:
        rng, u = uniform(rng)
        joined = member(people, move.theirs, move.other, u)
        if joined == node or are_linked(links, move.layer, node, joined):
            return rng
        (pool, starts), link = new_weights, progress.links
        rng, at = below(rng, starts[move.layer + 1] - starts[move.layer])
        links.weights[link], links.layers[link] = pool[starts[move.layer] + at], move.layer
        attach(links.head, links.half, 2 * link, node)
        far, progress.links = 2 * link + 1, link + 1
    else:
        dropped = as_int(links.half[far, NODE])
        if move.joins:
            rng, joined = new_partner(rng, people, links, channel, node, as_int(run.node_type[dropped]))
            if joined < 0:
                return rng
        count_link(program, run, links, far >> 1, as_int(-1))
        detach(links.head, links.half, far)
        touch(run, dropped)
    if joined >= 0:
        attach(links.head, links.half, far, joined)
        count_link(program, run, links, far >> 1, as_int(1))
        touch(run, joined)
    else:
        progress.links -= 1
        remove(links, far, progress.links)
    touch(run, node)
    return rng


@borrowing
def _trace(rng: np.uint64, program: Program, run: Run, links: Links) -> tuple[np.uint64, int, int]:
    """List whom the first change traces. Gives the number of changes; or a neighbour, and its trace that cannot be."""
    node, target, changes, value = run.changes[0, WHO], run.changes[0, TO], as_int(1), run.registers[VALUE]
    for trace in range(len(program.traces)):
        row = program.traces[trace]
        h = as_int(links.head[node]) if row[0] == run.states[node] and row[1] == target else -1
        while h >= 0:
            neighbour = as_int(links.half[h ^ 1, NODE])
            # A neighbour is tried once, even if it is linked in two layers.
            if run.states[neighbour] == row[2] and not (h & program.is_directed or run.is_touched[neighbour]):
                touch(run, neighbour)
                formula = program.chances[trace, run.node_type[neighbour], run.node_type[node]]
                evaluate(program.steps, program.knots, value, formula[FIRST], formula[END])
                if not 0 <= value[formula[RESULT]] <= 1 + 1e-12:
                    return rng, neighbour, trace
                rng, u = uniform(rng)
                if u < value[formula[RESULT]]:
                    layer = as_int(links.layers[h >> 1])
                    changes = _note(run.changes, changes, neighbour, row[3], node, layer, as_int(TRACED))
            h = as_int(links.half[h, NEXT])
    return rng, changes, -1


@borrowing
def _make(program: Program, run: Run, links: Links, people: Population, change: Array, t: float, log: Array) -> None:
    node, target = change[WHO], change[TO]
    source, kind = as_int(run.states[node]), run.node_type[node]
    if len(log):
        record_how(log, t, node, source, target, change[BY], change[LAYER], change[HOW])
    flow = program.flow_column[source, target + len(program.flow_column) * (change[HOW] == NEWCOMER)]
    if flow:
        run.now[kind, flow] += 1
    for counter in range(len(run.counters)):
        run.counters[counter, 0] += program.counted[counter, kind, target] - program.counted[counter, kind, source]
    change_state(program, run, links, node, target)
    if len(people.place):
        withdraw(people, node, source)
        enter(people, node, target)
    else:
        run.now[kind, source] -= 1
        run.now[kind, target] += 1


@borrowing
def _start(program: Program, run: Run, links: Links, people: Population) -> None:
    for node in range(len(run.states)):
        kind, state = run.node_type[node], as_int(run.states[node])
        if len(people.place):
            enter(people, node, state)
        else:
            run.now[kind, state] += 1
        for counter in range(len(run.counters)):
            run.counters[counter, 0] += program.counted[counter, kind, state]
    for link in range(run.progress[0].links):
        count_link(program, run, links, link, as_int(1))
    run.progress[0].width, run.progress[0].dropped_bits = 1.0, 51  # two bins to an octave


@standalone
def binned(
    rng: np.uint64,
    program: Program,
    run: Run,
    bins: Bins,
    links: Links,
    people: Population,
    new_weights: tuple[Array, Array],
    partners: Partners | None,
    times: Array,
    log: Array,
    stop: Array,
) -> tuple[int, int, int, int]:
    """One run from `times[0]`. `people` lists the nodes only if links change, which draw their partners from it.

    Gives DONE, or why not: with a move, trace or switch, and the types of its two nodes.
    """
    _start(program, run, links, people)
    progress, node_type, t, recorded = run.progress[0], run.node_type, times[0], 0
    if partners is not None:
        start_partnerships(program, run, links, partners, log)
    while not stop[0]:
        if progress.flips + len(program.conditions) > len(run.flips) or not sort_touched(program, run, bins):
            return NO_ROOM, 0, 0, 0
        switch = _look_round(program, run, t)
        if switch >= 0:
            return CHATTER, switch, 0, 0
        keep_in_box(program, run, bins, t, times[-1])
        at = bound_pending(program, run, bins)
        if at >= 0:
            own = bins.table[at]
            return BAD_RATE, program.channels[own.channel].rule, as_int(node_type[bins.pool[own.start]]), 0
        turnover = 0.0
        if partners is not None:
            if not has_room(partners):
                return NO_ROOM, 0, 0, 0
            turnover, rule = bound_clocks(program, run, partners)
            if rule >= 0:
                return BAD_RATE, rule, 0, 0
        if not (progress.is_boxed and progress.is_sorted):
            continue

        rng, wait = exponential(rng)
        total = bins.tree[bins.used[ROOT]] + turnover
        attempt = t + wait / total if total > 0 else np.inf
        t = run.registers[VALUE, TIME] = _next_flip(program, run, t, min(attempt, progress.until), times[-1])
        while recorded < len(times) and times[recorded] <= t:
            for kind in range(run.now.shape[0]):
                for column in range(run.now.shape[1]):
                    run.counts[recorded, kind, column] = run.now[kind, column]
            recorded += 1
        if recorded == len(times):
            break
        if t < attempt:
            continue

        if partners is not None:
            rng, u = uniform(rng)
            if u * total < turnover:
                rng, rule = attempt_change(rng, program, run, links, partners, u * total, log)
                if rule >= 0:
                    return BAD_RATE, rule, 0, 0
                continue

        # Draw a node, and thin its rate.
        rng, u = uniform(rng)
        own = bins.table[bin_by_weight(bins, u)]
        rng, at = below(rng, own.size)
        node, move = as_int(bins.pool[own.start + at]), program.channels[own.channel]
        rng, u = uniform(rng)
        if u * own.ceiling >= own.floor:
            rate = rate_at(program, run, own.channel, node)
            if not 0 <= rate < HUGE:
                return BAD_RATE, move.rule, as_int(node_type[node]), 0
            if u * own.ceiling >= rate:
                blame(program, run, own.channel, u * own.ceiling)
                continue
        progress.spare_in_box += 2
        progress.spare_in_bins += 8

        partner, far, layer, both = -1, -1, 0, move.needs == A_LINK and move.other_target != move.other
        if move.needs == A_LINK:
            rng, u = uniform(rng)  # also if nobody asks which link it was, so that a log does not change the run
            if len(log) or move.links or both:
                far = far_half(program, run, links, move.column, node, u)
                partner, layer = as_int(links.half[far, NODE]), as_int(links.layers[far >> 1])
        if move.links:
            if progress.links == len(links.weights):
                return NO_ROOM, 0, 0, 0
            rng = _relink(rng, program, run, links, people, new_weights, own.channel, node, far)
            continue

        changes = _note(run.changes, as_int(0), node, move.target, partner, layer, move.how)
        if both:
            changes = _note(run.changes, changes, partner, move.other_target, node, layer, move.other_how)
        elif move.how == NEWCOMER:
            if partners is not None:
                leave_partners(program, run, links, partners, node, log)
        else:
            rng, changes, trace = _trace(rng, program, run, links)
            if trace >= 0:
                return BAD_CHANCE, trace, as_int(node_type[changes]), as_int(node_type[node])
        for at in range(changes):
            _make(program, run, links, people, run.changes[at], t, log)
    return DONE, 0, 0, 0
