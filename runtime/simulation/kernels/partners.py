"""Partnerships that end and form. Each layer of them has two clocks, which are thinned as the nodes' rates are.

A draw that would link a node to itself, or a second time to a partner in that layer, comes to nothing.
"""

from typing import NamedTuple

import numpy as np

from runtime.compiled import as_int, borrowing, called
from runtime.compiled.random import below, uniform
from runtime.interface import Array
from runtime.simulation.kernels.ceilings import HUGE, NARROWEST
from runtime.simulation.kernels.formulas import enclose, evaluate
from runtime.simulation.kernels.links import NEXT, NODE, Links, are_linked, attach, detach, remove
from runtime.simulation.kernels.log import ENDED, FORMED, record_how
from runtime.simulation.kernels.switches import END, FIRST, RESULT
from runtime.simulation.kernels.tables import HIGH, LOW, VALUE, Program, Run
from runtime.simulation.kernels.tallies import count_link, touch

WAITING, EXCHANGE, INDEPENDENT = range(3)  # what freed ends do: wait for partners, find them at once, or vanish
ENDING, FORMING = range(2)  # the clocks
RULE = 3  # after a clock's FIRST, END and RESULT
SPAN = np.dtype(
    [
        ("kind", int),
        ("layer", int),  # the first with its name
        ("first", int),  # its links stand in a row from here, after all those that do not change
        ("links", int),
        ("room", int),
        ("weights_begin", int),
        ("weights_end", int),
    ]
)


class Partners(NamedTuple):
    """The first axis of each table is the span: a layer of partnerships."""

    spans: Array  # of SPAN
    formulas: Array  # (span, clock, FIRST or END or RESULT or RULE)
    ceilings: Array  # (span, clock): of the formula, over the box
    attempts: Array  # (span, clock): their rate
    node_class: Array
    ends: Array  # the node of each end, the free ones first; where links are independent, each node once
    begin: Array  # (span, class and one more): in `ends`
    free: Array  # (span, class): how many of them can be drawn
    openers: Array  # (span, class): running sum of the rates at which a class starts a chain, or an independent link
    mixing: Array  # (span, class, the partner's class): running sum of the chances
    scale: Array  # (span, class, class): a new link weighs this times one of `weights`
    weights: Array
    chances: Array  # their running sum


@called
def _draw(rng: np.uint64, sums: Array, low: int, high: int) -> tuple[np.uint64, int]:
    """A place from `low` and before `high`, by the running sum of the chances."""
    if high - low == 1:
        return rng, low
    rng, u = uniform(rng)
    u, high = u * sums[high - 1], high - 1
    while low < high:
        middle = (low + high) >> 1
        low, high = (low, middle) if sums[middle] > u else (middle + 1, high)
    return rng, low


@borrowing
def _free_share(partners: Partners, span: int, own: int) -> float:
    return partners.free[span, own] / max(partners.begin[span, own + 1] - partners.begin[span, own], 1)


@borrowing
def bound_clocks(program: Program, run: Run, partners: Partners) -> tuple[float, int]:
    """The rate of all attempts, and a move whose rate is infinite or -1. It may give up the box instead."""
    low, high, progress, total = run.registers[LOW], run.registers[HIGH], run.progress[0], 0.0
    for span in range(len(partners.spans)):
        own, ends = partners.spans[span], partners.begin[span, -1] - partners.begin[span, 0]
        ending, forming = float(own.links), partners.openers[span, -1]
        if own.kind == EXCHANGE:
            ending, forming = forming, 0.0
        elif own.kind == WAITING:
            for each in range(partners.free.shape[1]):
                forming = max(forming, _free_share(partners, span, each) * ends / 2)
        for clock in range(2):
            formula = partners.formulas[span, clock]
            if formula[FIRST] < formula[END]:
                enclose(program.steps, program.knots, low, high, formula[FIRST], formula[END])
            # A rate that may be negative is attempted too, so that it is found out.
            ceiling = partners.ceilings[span, clock] = max(high[formula[RESULT]], -low[formula[RESULT]])
            if not ceiling < HUGE:
                if progress.width <= NARROWEST:
                    return total, formula[RULE]
                progress.width, progress.is_boxed = progress.width / 4, False
                return total, -1
            partners.attempts[span, clock] = ceiling * (forming if clock else ending)
            total += partners.attempts[span, clock]
    return total, -1


@borrowing
def _mark(program: Program, run: Run, links: Links, link: int, sign: int, log: Array) -> None:
    """Count a link that has just formed, or is about to end."""
    count_link(program, run, links, link, sign)
    for h in range(2 * link, 2 * link + 2):
        node = as_int(links.half[h, NODE])
        if program.looks[run.node_type[node], run.states[node]]:
            touch(run, node)
    if len(log):
        node, other = as_int(links.half[2 * link, NODE]), as_int(links.half[2 * link + 1, NODE])
        t, state, layer = run.registers[VALUE, 0], as_int(run.states[node]), as_int(links.layers[link])
        record_how(log, t, node, state, state, other, layer, as_int(FORMED if sign > 0 else ENDED))


@called
def _end(program: Program, run: Run, links: Links, partners: Partners, span: int, link: int, log: Array) -> None:
    own = partners.spans[span]
    _mark(program, run, links, link, as_int(-1), log)
    for h in range(2 * link, 2 * link + 2 * (own.kind == WAITING)):
        node = links.half[h, NODE]
        each = partners.node_class[node]
        partners.ends[partners.begin[span, each] + partners.free[span, each]] = node
        partners.free[span, each] += 1
    own.links -= 1
    detach(links.head, links.half, 2 * link)
    remove(links, 2 * link, own.first + own.links)


@called
def _form(
    rng: np.uint64, program: Program, run: Run, links: Links, partners: Partners, span: int, a: int, b: int, log: Array
) -> np.uint64:
    own = partners.spans[span]
    rng, at = _draw(rng, partners.chances, own.weights_begin, own.weights_end)
    link, scale = own.first + own.links, partners.scale[span, partners.node_class[a], partners.node_class[b]]
    links.weights[link], links.layers[link] = scale * partners.weights[at], own.layer
    own.links += 1
    attach(links.head, links.half, 2 * link, a)
    attach(links.head, links.half, 2 * link + 1, b)
    _mark(program, run, links, link, as_int(1), log)
    return rng


@borrowing
def _half_of(rng: np.uint64, links: Links, partners: Partners, span: int, node: int) -> tuple[np.uint64, int]:
    """One of the node's in that span at random, or -1."""
    own, h, chosen, seen = partners.spans[span], as_int(links.head[node]), -1, 0
    while h >= 2 * partners.spans[0].first:
        if own.first <= h >> 1 < own.first + own.links:
            seen += 1
            rng, at = below(rng, seen)
            chosen = chosen if at else h
        h = as_int(links.half[h, NEXT])
    return rng, chosen


@borrowing
def _exchange(
    rng: np.uint64, program: Program, run: Run, links: Links, partners: Partners, span: int, log: Array
) -> np.uint64:
    """A link ends, and one of its ends waits. The other draws a class by the mixing and takes an end of that class from
    its partner, who does the same. The second to draw the class of the waiting end takes that, and closes the chain.

    The classes along it are two whole excursions of a Markov chain, so each end's new partner is independent of its
    old one, and all links are as likely to end. With one class it is a swap between two links.
    """
    classes, layer = partners.free.shape[1], partners.spans[span].layer
    rng, home = _draw(rng, partners.openers[span], as_int(0), classes)
    wanted, waiting, loose, returns = home, -1, -1, 0
    while True:
        if wanted == home and returns >= 2 and loose != waiting and not are_linked(links, layer, loose, waiting):
            return _form(rng, program, run, links, partners, span, loose, waiting, log)
        if partners.free[span, wanted]:
            rng, at = below(rng, partners.free[span, wanted])
            taken = as_int(partners.ends[partners.begin[span, wanted] + at])
            rng, h = _half_of(rng, links, partners, span, taken)
            if h >= 0 and (loose < 0 or not (taken == loose or are_linked(links, layer, loose, taken))):
                left = as_int(links.half[h ^ 1, NODE])
                _end(program, run, links, partners, span, h >> 1, log)
                if loose < 0:
                    waiting = taken
                else:
                    rng = _form(rng, program, run, links, partners, span, loose, taken, log)
                loose = left
        rng, wanted = _draw(rng, partners.mixing[span, partners.node_class[loose]], as_int(0), classes)
        returns += wanted == home


@borrowing
def _meet(
    rng: np.uint64, program: Program, run: Run, links: Links, partners: Partners, span: int, log: Array
) -> np.uint64:
    """A free end of class a meets one of class b at forms * P(b | a) * f_b / f. Independent links need no ends."""
    own, free, classes = partners.spans[span], partners.free[span], partners.free.shape[1]
    if own.kind == WAITING:
        a, count, most = 0, 0, 0.0
        for each in range(classes):
            count, most = count + free[each], max(most, _free_share(partners, span, each))
        rng, i = below(rng, count)
        while i >= free[a]:
            a, i = a + 1, i - free[a]
    else:
        most = 1.0
        rng, a = _draw(rng, partners.openers[span], as_int(0), classes)
        rng, i = below(rng, free[a])
    rng, b = _draw(rng, partners.mixing[span, a], as_int(0), classes)
    rng, u = uniform(rng)
    if u * most >= _free_share(partners, span, b):
        return rng
    rng, j = below(rng, free[b])
    i, j = i + partners.begin[span, a], j + partners.begin[span, b]
    first, second = as_int(partners.ends[i]), as_int(partners.ends[j])
    if first == second or are_linked(links, own.layer, first, second):
        return rng
    if own.kind == WAITING:
        for each, at in ((a, i), (b, j)) if i > j else ((b, j), (a, i)):  # the later first, as the last end fills in
            free[each] -= 1
            partners.ends[at] = partners.ends[partners.begin[span, each] + free[each]]
    return _form(rng, program, run, links, partners, span, first, second, log)


@borrowing
def attempt_change(
    rng: np.uint64, program: Program, run: Run, links: Links, partners: Partners, height: float, log: Array
) -> tuple[np.uint64, int]:
    """By the clock at that height among the attempts. Gives a move whose rate cannot be, or -1."""
    span = clock = 0
    for at in range(partners.attempts.size):
        if height >= 0 and partners.attempts[at >> 1, at & 1] > 0:
            span, clock, height = at >> 1, at & 1, height - partners.attempts[at >> 1, at & 1]
    own, formula, value = partners.spans[span], partners.formulas[span, clock], run.registers[VALUE]
    evaluate(program.steps, program.knots, value, formula[FIRST], formula[END])
    if not 0 <= value[formula[RESULT]] < HUGE:
        return rng, formula[RULE]
    rng, u = uniform(rng)
    if u * partners.ceilings[span, clock] >= value[formula[RESULT]]:
        return rng, -1
    if clock == FORMING:
        return _meet(rng, program, run, links, partners, span, log), -1
    if own.kind == EXCHANGE:
        return _exchange(rng, program, run, links, partners, span, log), -1
    rng, at = below(rng, own.links)
    _end(program, run, links, partners, span, own.first + at, log)
    return rng, -1


@borrowing
def has_room(partners: Partners) -> bool:
    fits = True
    for span in range(len(partners.spans)):
        fits &= partners.spans[span].links < partners.spans[span].room
    return fits


@borrowing
def start_partnerships(program: Program, run: Run, links: Links, partners: Partners, log: Array) -> None:
    for span in range(len(partners.spans)):
        own = partners.spans[span]
        for link in range(own.first, own.first + own.links):
            _mark(program, run, links, link, as_int(1), log)


@borrowing
def leave_partners(program: Program, run: Run, links: Links, partners: Partners, node: int, log: Array) -> None:
    """A node's partnerships lead its list of links, for the others were attached first and never move."""
    while links.head[node] >= 2 * partners.spans[0].first:
        link, span = as_int(links.head[node] >> 1), len(partners.spans) - 1
        while partners.spans[span].first > link:
            span -= 1
        _end(program, run, links, partners, span, link, log)
