"""SplitMix64 (Steele, Lea and Flood 2014). Its one word of state stays in a register."""

import numpy as np

from runtime.compiled import borrowing, called, compiled
from runtime.interface import Array

_STEP, _MIX1, _MIX2 = map(np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB))


def _ziggurat(tail: float = 7.69711747013104972) -> Array:
    """The right edges of 256 layers of equal area that cover exp(-x) (Marsaglia and Tsang 2000)."""
    edges = [tail + 1, tail]
    for _ in range(254):
        edges.append(-np.log(np.exp(-edges[-1]) + (tail + 1) * np.exp(-tail) / edges[-1]))
    return np.array([*edges, 0.0])


_EDGES = _ziggurat()
_HEIGHTS = np.exp(-_EDGES)


@borrowing
def _bits(state: np.uint64) -> tuple[np.uint64, np.uint64]:
    state += _STEP
    z = (state ^ (state >> np.uint64(30))) * _MIX1
    z = (z ^ (z >> np.uint64(27))) * _MIX2
    return state, z ^ (z >> np.uint64(31))


@borrowing
def _fraction(bits: np.uint64) -> float:
    return float(np.int64(bits >> np.uint64(11))) * 2.0**-53


@borrowing
def uniform(state: np.uint64) -> tuple[np.uint64, float]:
    """The next state, and a number in [0, 1)."""
    state, bits = _bits(state)
    return state, _fraction(bits)


@borrowing
def below(state: np.uint64, count: int) -> tuple[np.uint64, int]:
    state, u = uniform(state)
    return state, int(u * count)


@borrowing
def exponential(state: np.uint64) -> tuple[np.uint64, float]:
    """The next state, and an exponential number with mean 1: nearly always one product, and no logarithm."""
    state, bits = _bits(state)
    layer = np.int64(bits & np.uint64(255))
    x = _fraction(bits) * _EDGES[layer]
    return (state, x) if x < _EDGES[layer + 1] else _at_the_rim(state, layer, x)


@called
def _at_the_rim(state: np.uint64, layer: int, x: float) -> tuple[np.uint64, float]:
    state, u = uniform(state)
    if layer == 0:
        return state, _EDGES[1] - np.log(1.0 - u)
    if _HEIGHTS[layer] + u * (_HEIGHTS[layer + 1] - _HEIGHTS[layer]) < np.exp(-x):
        return state, x
    state, u = uniform(state)
    return state, -np.log(1.0 - u)


@borrowing
def stream(state: np.uint64, number: int) -> np.uint64:
    """The state some 2^32 draws on for each number, so that its own draws can be made at any time, and again."""
    return state + np.uint64(number) * np.uint64(4_294_967_311) * _STEP


@borrowing
def pick(cumulative: Array, row: int, value: float) -> int:
    """The first column whose cumulative rate exceeds the value."""
    column = 0
    while column < cumulative.shape[1] - 1 and cumulative[row, column] <= value:
        column += 1
    return column


@borrowing
def normal(state: np.uint64) -> tuple[np.uint64, float]:
    state, radius = exponential(state)
    state, turn = uniform(state)
    return state, np.sqrt(2 * radius) * np.cos(2 * np.pi * turn)


@called
def gamma(state: np.uint64, shape: float) -> tuple[np.uint64, float]:
    """With scale 1 (Marsaglia and Tsang 2000). A shape below 1 is one above, times a power of a uniform number."""
    d = shape + (shape < 1) - 1 / 3
    while True:
        state, x = normal(state)
        state, wait = exponential(state)
        cube = (1 + x / np.sqrt(9 * d)) ** 3
        if cube > 0 and -wait < x * x / 2 + d * (1 - cube + np.log(cube)):
            break
    state, wait = exponential(state)
    return state, d * cube * (np.exp(-wait / shape) if shape < 1 else 1.0)


@borrowing
def place_seeds(state: np.uint64, seeding: tuple[Array, Array, Array, Array], states: Array, left: Array) -> np.uint64:
    """Fill `states` from `base`, with `counts[g, s]` random nodes of `pool[groups[g]:groups[g + 1]]` in state s."""
    base, pool, groups, counts = seeding
    for node in range(len(base)):
        states[node] = base[node]
    for at in range(len(pool)):
        left[at] = pool[at]
    for group in range(len(counts)):
        at = groups[group]
        for target in range(counts.shape[1]):
            for _ in range(counts[group, target]):
                state, offset = below(state, groups[group + 1] - at)
                states[left[at + offset]] = target
                left[at + offset] = left[at]
                at += 1
    return state


@compiled
def seed_states(state: np.uint64, base: Array, pool: Array, groups: Array, counts: Array) -> tuple[np.uint64, Array]:
    states = np.empty_like(base)
    return place_seeds(state, (base, pool, groups, counts), states, np.empty_like(pool)), states
