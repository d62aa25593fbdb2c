"""SplitMix64 (Steele, Lea and Flood 2014). Its one word of state stays in a register."""

import numpy as np

from runtime.graph import Array
from runtime.kernels import compiled

_STEP, _MIX1, _MIX2 = map(np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB))


@compiled
def uniform(state: np.uint64) -> tuple[np.uint64, float]:
    """The next state, and a number in [0, 1)."""
    state += _STEP
    z = (state ^ (state >> np.uint64(30))) * _MIX1
    z = (z ^ (z >> np.uint64(27))) * _MIX2
    return state, float(np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(11))) * 2.0**-53


@compiled
def below(state: np.uint64, count: int) -> tuple[np.uint64, int]:
    state, u = uniform(state)
    return state, int(u * count)


@compiled
def exponential(state: np.uint64) -> tuple[np.uint64, float]:
    state, u = uniform(state)
    return state, -np.log(1.0 - u)


@compiled
def shuffle(state: np.uint64, values: Array) -> np.uint64:
    for last in range(len(values) - 1, 0, -1):
        state, other = below(state, last + 1)
        values[last], values[other] = values[other], values[last]
    return state


@compiled
def seed_states(state: np.uint64, base: Array, pool: Array, groups: Array, counts: Array) -> tuple[np.uint64, Array]:
    """Copy `base`, and put `counts[g, s]` random nodes of `pool[groups[g]:groups[g + 1]]` in state s."""
    states, left = base.copy(), pool.copy()
    for group in range(len(counts)):
        at = groups[group]
        for target in range(counts.shape[1]):
            for _ in range(counts[group, target]):
                state, offset = below(state, groups[group + 1] - at)
                states[left[at + offset]] = target
                left[at + offset] = left[at]
                at += 1
    return state, states
