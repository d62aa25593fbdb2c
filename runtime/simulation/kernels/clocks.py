"""When a node next moves by itself, and when a link next acts, if rates differ by type, by layer and in time.

A rate that varies is thinned from its ceiling on each segment of time, so every draw is exact.
"""

import math
from typing import NamedTuple

import numpy as np

from runtime.compiled import as_int, borrowing
from runtime.compiled.random import exponential, gamma, normal, uniform
from runtime.interface import Array

SOURCE, OTHER, TARGET = range(3)
LAWS = ("exponential", "fixed", "gamma", "weibull", "lognormal")
EXPONENTIAL, FIXED, GAMMA, WEIBULL, LOGNORMAL = range(5)


class Clocks(NamedTuple):
    rules: Array  # a row for each transition: SOURCE, OTHER (the neighbour's state, or -1), TARGET
    level: Array  # (rule, type, the neighbour's type): a rate is its level times a profile in time
    profile: Array
    layer_level: Array  # the same for each layer's factor
    layer_profile: Array
    bounds: Array  # of the segments of time
    ceilings: Array  # (segment, profile)
    series: Array  # (segment, profile, term), of Chebyshev
    reach: Array  # (state, type, kind of slot): the most that such a node ever does along a link of weight 1
    law: Array  # of the stay in each state
    shape: Array  # (state, type)
    node_type: Array
    kind: Array  # of each slot: its layer times the number of types, plus the type that it leads to
    # Replayed contacts: slot s has the weight `heights[i]` from `edges[i]` on, for i in first[s]:first[s + 1].
    first: Array  # empty, if links are always there
    edges: Array
    heights: Array
    period: Array  # after which a slot's contacts repeat; infinite if they do not


@borrowing
def chebyshev(series: Array, segment: int, row: int, x: float) -> float:
    later, last = 0.0, 0.0
    for term in range(series.shape[2] - 1, 0, -1):
        later, last = series[segment, row, term] + 2 * x * later - last, later
    return series[segment, row, 0] + x * later - last


@borrowing
def _last_before(values: Array, low: int, high: int, t: float) -> int:
    """The last place in low:high whose value is at most t; low - 1 if there is none."""
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if values[middle] <= t else (low, middle)
    return low - 1


@borrowing
def segment_at(clocks: Clocks, t: float) -> int:
    return _last_before(clocks.bounds, as_int(1), len(clocks.bounds) - 1, t)


@borrowing
def profile_at(clocks: Clocks, segment: int, row: int, t: float) -> float:
    if clocks.series.shape[2] == 1:
        return clocks.series[segment, row, 0]
    low, high = clocks.bounds[segment], clocks.bounds[segment + 1]
    return chebyshev(clocks.series, segment, row, 2 * (t - low) / (high - low) - 1)


@borrowing
def _applies(rules: Array, rule: int, source: int, other: int) -> bool:
    """A source of -1 stands for any."""
    return rules[rule, OTHER] == other and (source < 0 or rules[rule, SOURCE] == source)


@borrowing
def _ceiling(clocks: Clocks, segment: int, source: int, other: int, own: int, theirs: int) -> float:
    total = 0.0
    for rule in range(len(clocks.rules)):
        if _applies(clocks.rules, rule, source, other):
            total += clocks.level[rule, own, theirs] * clocks.ceilings[segment, clocks.profile[rule, own, theirs]]
    return total


@borrowing
def _rule_at(clocks: Clocks, segment: int, t: float, source: int, other: int, own: int, theirs: int, x: float) -> int:
    """The rule into whose rate x falls, if they are laid end to end; -1 if it is beyond them."""
    for rule in range(len(clocks.rules)):
        if _applies(clocks.rules, rule, source, other):
            x -= clocks.level[rule, own, theirs] * profile_at(clocks, segment, clocks.profile[rule, own, theirs], t)
            if x < 0:
                return rule
    return -1


@borrowing
def _stay(rng: np.uint64, law: int, shape: float) -> tuple[np.uint64, float]:
    """With mean 1."""
    if law == FIXED:
        return rng, 1.0
    if law == GAMMA:
        rng, x = gamma(rng, shape)
        return rng, x / shape
    if law == LOGNORMAL:
        rng, x = normal(rng)
        return rng, math.exp(shape * x - shape * shape / 2)
    rng, x = exponential(rng)
    return rng, x if law == EXPONENTIAL else x ** (1 / shape) / math.gamma(1 + 1 / shape)


@borrowing
def next_move(rng: np.uint64, clocks: Clocks, state: int, own: int, t: float) -> tuple[np.uint64, float, int]:
    """The time, and the next state, for a node of type `own` that enters a state at t."""
    segment, no_neighbour, anyone = segment_at(clocks, t), as_int(-1), as_int(0)
    while segment < len(clocks.ceilings):
        top, until = _ceiling(clocks, segment, state, no_neighbour, own, anyone), clocks.bounds[segment + 1]
        if top > 0:
            rng, wait = _stay(rng, clocks.law[state], clocks.shape[state, own])
            if t + wait / top <= until or clocks.law[state] != EXPONENTIAL:  # a law goes with constant rates
                t += wait / top
                rng, u = uniform(rng)
                rule = _rule_at(clocks, segment, min(t, until), state, no_neighbour, own, anyone, u * top)
                if rule >= 0:
                    return rng, t, clocks.rules[rule, TARGET]
                continue
        t, segment = until, segment + 1
    return rng, np.inf, state


@borrowing
def _presence(clocks: Clocks, slot: int, t: float) -> tuple[float, float]:
    """A replayed link's weight at t, and the time at which that changes."""
    period = clocks.period[slot]
    begun = 0.0 if period == np.inf else np.floor(t / period) * period
    low, high = clocks.first[slot], clocks.first[slot + 1]
    at = _last_before(clocks.edges, low, high, t - begun)
    change = begun + (clocks.edges[at + 1] if at + 1 < high else period)
    return clocks.heights[at] if at >= low else 0.0, max(change, t * (1 + 4e-16))


@borrowing
def contact_at(
    clocks: Clocks, slot: int, source: int, acting: int, theirs: int, weight: float, t: float, x: float
) -> int:
    """The rule by which a link acts at t, or -1, for an x that is uniform below a ceiling of its rate."""
    layer, own = divmod(np.int64(clocks.kind[slot]), clocks.level.shape[1])
    segment = segment_at(clocks, t)
    if len(clocks.first):
        weight = _presence(clocks, slot, t)[0]
    weight *= clocks.layer_level[layer] * profile_at(clocks, segment, clocks.layer_profile[layer], t)
    return _rule_at(clocks, segment, t, source, acting, own, theirs, x / weight) if weight > 0 else -1


@borrowing
def next_contact(
    rng: np.uint64,
    clocks: Clocks,
    slot: int,
    source: int,
    acting: int,
    theirs: int,
    weight: float,
    t: float,
    end: float,
) -> tuple[np.uint64, float, int]:
    """The time after t, and the rule, at which a node in the state `acting` and of type `theirs` acts along a slot."""
    layer, own = divmod(np.int64(clocks.kind[slot]), clocks.level.shape[1])
    rng, wait = exponential(rng)
    end = min(end, clocks.bounds[-1])  # with fixed stays, the last time lies a rounding beyond the last segment
    while t < end:
        segment = segment_at(clocks, t)
        top = clocks.layer_level[layer] * clocks.ceilings[segment, clocks.layer_profile[layer]]
        top *= _ceiling(clocks, segment, source, acting, own, theirs)
        now, until = _presence(clocks, slot, t) if len(clocks.first) and top > 0 else (weight, end)
        top, until = top * now, min(until, end, clocks.bounds[segment + 1])
        if wait >= top * (until - t):
            wait, t = wait - top * (until - t), until
            continue
        t += wait / top
        rng, u = uniform(rng)
        rule = contact_at(clocks, slot, source, acting, theirs, weight, t, u * top)
        if rule >= 0:
            return rng, t, rule
        rng, wait = exponential(rng)
    return rng, np.inf, -1
