"""The infectivity B that a case gathers over its course: the sum of each stay's length times its strength.

The law of B is kept as weights on zero, a grid that is even in log B, and infinity. They give the mean of any
function that is smooth in log B, and may be negative.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from runtime import stopping
from runtime.branching.paths import reachable
from runtime.branching.process import Branching
from runtime.branching.stays import Stay
from runtime.errors import SolverError, Undefined
from runtime.interface import Array

_STEP, _STENCIL = 0.16, 10
_GRID = np.exp(np.arange(-140, 60) * _STEP)
VALUES = np.array([0, *_GRID, 1e200])  # of B; the last stands for infinity
_NOTHING = 1.0 * (VALUES == 0)  # the law of B = 0


@dataclass(frozen=True)
class Infectivity:
    law: Array  # a weight for each of VALUES
    rates: Array  # of a link of weight 1 for each unit of B, by (state acted on, that node's type, its next state)
    casual: Array  # the same for anybody at all


def infectivity(process: Branching, kind: int, state: int) -> Infectivity:
    """Of a case of one type, from when it enters a state."""
    moves, rates = process.moves[kind], process.routes[:, kind]
    course, leaving = reachable(moves)[state], moves.sum(axis=1)
    strength = rates.sum(axis=(1, 2, 3)) * course
    acting = np.flatnonzero(strength).tolist()
    if not acting:
        return Infectivity(_NOTHING, *np.split(np.zeros_like(rates[state]), 2))
    whom = rates[acting] / strength[acting, None, None, None]
    if np.abs(whom - whom[0]).max() > 1e-12:
        raise Undefined("the infected states differ in whom they infect, and not only in how strongly")
    gathered = {own: strength[own] / leaving[own] if leaving[own] else np.inf for own in acting}
    unit = max((mean for mean in gathered.values() if mean < np.inf), default=1.0)
    stays = {own: _adding_a_stay(process.stays[kind][own], mean / unit) for own, mean in gathered.items()}
    return Infectivity(_laws_from_each_state(moves, course, stays)[state], *np.split(whom[0] * unit, 2))


def odds_of_entry(rates: Array, reason: str) -> Array:
    """From the rates into each state (last axis) with each kind of infector. If these disagree, `reason` is why not."""
    rates = rates[rates.any(axis=-1)]
    odds = rates / rates.sum(axis=1, keepdims=True)
    if np.ptp(odds, axis=0).max() > 1e-12:
        raise Undefined(reason)
    return odds[0]


def _laws_from_each_state(moves: Array, course: Array, stays: dict[int, Array]) -> Array:
    """B from a state is what its stay adds to B from the next. Each sweep follows the relapses once more."""
    laws, leaving = np.tile(_NOTHING, (len(moves), 1)), moves.sum(axis=1)
    for _ in range(100_000):
        stopping.check()
        before = laws.copy()
        for state in np.flatnonzero(course)[::-1]:
            later = moves[state] @ laws / leaving[state] if leaving[state] else _NOTHING
            laws[state] = later @ stays[state] if state in stays else later
        if np.abs(laws - before).max() < 1e-13:
            return laws
    raise SolverError("the course of a case does not end")


@lru_cache(maxsize=64)
def _adding_a_stay(stay: Stay, mean: float) -> Array:
    """From each value of B (rows), the law of B once a stay has added so much in the mean. Types mostly share it."""
    if mean == np.inf:
        return _on_grid(np.full(len(VALUES), np.inf))
    lengths, chances = stay.points
    return np.asarray(
        sum(chance * _on_grid(VALUES + mean * length) for length, chance in zip(lengths, chances, strict=True))
    )


def _on_grid(values: Array) -> Array:
    """For each value, the weights on VALUES that give a smooth function's value there (Lagrange)."""
    weights = np.zeros((len(values), len(VALUES)))
    nothing, endless = values < _GRID[0], values >= VALUES[-1]
    weights[nothing, 0], weights[endless, -1] = 1, 1
    rows = np.flatnonzero(~nothing & ~endless)
    place = np.minimum(np.log(values[rows] / _GRID[0]) / _STEP, len(_GRID) - 1)
    first = np.clip(place.astype(int) - _STENCIL // 2 + 1, 0, len(_GRID) - _STENCIL)
    for at in range(_STENCIL):
        others = np.delete(np.arange(_STENCIL), at)
        weights[rows, 1 + first + at] = (((place - first)[:, None] - others) / (at - others)).prod(axis=1)
    return weights
