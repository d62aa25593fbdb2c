"""The chance that one case starts a large outbreak.

A case's links share its course: given the infectivity B that it gathers over that, each transmits by itself, with
the chance 1 - exp(-w B). So the generating functions are averaged over B, which bond percolation does not do.
"""

from collections.abc import Callable
from functools import lru_cache
from types import ModuleType
from typing import Any

import numpy as np
from scipy import sparse

from runtime import stopping
from runtime.equations.branching import Branching
from runtime.equations.population import reachable
from runtime.equations.stays import Stay
from runtime.errors import SolverError, Undefined
from runtime.interface import Array, Values, rules_of
from runtime.networks.initial import start_of
from runtime.networks.network import as_network

# The law of B is kept on zero, a grid that is even in log B, and infinity. What is averaged is smooth in log B.
_STEP, _STENCIL = 0.16, 10
_GRID = np.exp(np.arange(-140, 60) * _STEP)
_MOST_VALUES = 6 * 10**7


def outbreak_chance(module: ModuleType, network: Any, parameters: Values, initial: Values) -> float:
    """For a case at a uniformly chosen node, in the state that `initial` seeds, among the shares at the start."""
    rules, network = rules_of(module), as_network(network)
    start, infected = start_of(rules, network, initial, parameters), np.isin(rules.states, rules.infected)
    seeds = network.share @ start.shares + np.bincount([*start.named.values()], minlength=len(infected)) / start.nodes
    uninfected = [state for state in rules.states if state not in rules.infected]
    process = Branching.among(uninfected, module, network, parameters, initial).outwards()
    entries = np.flatnonzero(process.contacts.any(axis=(0, 1, 2, 3)))
    if not (seeds := seeds * infected).any():
        if len(entries) != 1:
            raise Undefined("nobody is infected at the start, so the state of the first case is not known")
        seeds[entries] = 1
    cases = {state: _Case(process, state, entries) for state in {*entries, *np.flatnonzero(seeds)}}
    shape = (*process.strata.mean_degree.shape, len(entries))

    def onward(x: Array) -> Array:
        return np.stack([cases[state].starts(x.reshape(shape))[1] for state in entries], axis=-1).ravel()

    x = largest_fixed_point(onward, np.ones(shape).ravel()).reshape(shape) if len(entries) else np.zeros(shape)
    chance = sum(seeds[state] * process.table.share @ cases[state].starts(x)[0] for state in np.flatnonzero(seeds))
    return float(np.clip(chance / seeds.sum(), 0, 1)) if x.any() else 0.0


class _Case:
    """A node that enters one state."""

    def __init__(self, process: Branching, state: int, entries: Array) -> None:
        self.process, kind = process, process.strata.node_type
        own, other, layer, weight, chance = process.cells
        laws, profiles = zip(*(_infectivity(process, each, state) for each in range(len(process.moves))), strict=True)
        used = np.abs(laws).max(axis=0) > 1e-15
        self.law, values = np.array(laws)[kind][:, used], np.array([0, *_GRID, 1e200])[used]
        if len(own) * len(values) * len(entries) > _MOST_VALUES:
            raise Undefined("the table of classes is too large for it; set bins and degree_bins")
        self.reach = np.zeros((len(entries), len(own), len(values)))  # that a link makes a case in each state
        for target in np.flatnonzero(process.shares.any(axis=0)):
            rates = np.array(profiles)[kind[own], target, kind[other]][:, entries]
            if rates.any():
                total = rates.sum(axis=1)
                hit = -np.expm1(-np.outer(weight * total, values))
                self.reach += (rates.T * chance * process.shares[other, target] / np.maximum(total, 1e-300))[
                    ..., None
                ] * hit
        self._rows = own * process.strata.mean_degree.shape[1] + layer

    def starts(self, x: Array) -> tuple[Array, Array]:
        """The chance of an outbreak from a first case in each class, and from a later one by class and layer."""
        _, other, layer, _, _ = self.process.cells
        shape, columns = (x.shape[0] * x.shape[1], len(other)), np.arange(len(other))
        lost = np.zeros((shape[0], self.law.shape[1]))
        for entry, reach in enumerate(self.reach):
            lost += sparse.csr_array((x[other, layer, entry], (self._rows, columns)), shape=shape) @ reach
        every, others = self.process.escapes(lost.reshape(*x.shape[:2], -1))
        return ((1 - every) * self.law).sum(axis=1), ((1 - others) * self.law[:, None]).sum(axis=2)


def _infectivity(process: Branching, kind: int, state: int) -> tuple[Array, Array]:
    """The law of B for a case of one type, and its rates per unit of B by (state acted on, type, next state)."""
    moves, rates = process.moves[kind], process.contacts[:, kind]
    ahead = reachable(moves)[state]
    strength, leaving = rates.sum(axis=(1, 2, 3)) * ahead, moves.sum(axis=1)
    acting, law = np.flatnonzero(strength), np.zeros((len(moves), len(_GRID) + 2))
    law[:, 0] = 1
    if not len(acting):
        return law[state], 0 * rates[state]
    profile = rates[acting] / strength[acting, None, None, None]
    if np.abs(profile - profile[0]).max() > 1e-12:
        raise Undefined("the infected states differ in whom they infect, and not only in how strongly")
    unit = (strength[acting] / np.where(leaving > 0, leaving, np.inf)[acting]).max() or 1.0
    added = {
        own: _after_a_stay(process.stays[kind][own], strength[own] / leaving[own] / unit if leaving[own] else np.inf)
        for own in acting
    }
    for _ in range(100_000):  # each sweep follows the course one step further, and relapses make it endless
        before = law.copy()
        for own in np.flatnonzero(ahead)[::-1]:
            later = moves[own] @ law / leaving[own] if leaving[own] else np.eye(law.shape[1])[0]
            law[own] = later @ added[own] if own in added else later
        if np.abs(law - before).max() < 1e-13:
            return law[state], profile[0] * unit
    raise SolverError("the course of a case does not end")


@lru_cache(maxsize=64)
def _after_a_stay(stay: Stay, mean: float) -> Array:
    """From each value of B, the law of B once a stay has added so much in the mean. Types mostly share it."""
    lengths, chances = stay.points
    gathered = lengths * mean if mean < np.inf else np.full(len(lengths), np.inf)
    before = np.array([0, *_GRID, np.inf])
    return np.asarray(sum(_on_grid(before + b) * p for b, p in zip(gathered, chances, strict=True)))


def _on_grid(values: Array) -> Array:
    """For each value, weights on the grid that give a smooth function's value there (Lagrange)."""
    found = np.zeros((len(values), len(_GRID) + 2))
    found[values < _GRID[0], 0], found[np.isinf(values), -1] = 1, 1
    (rows,) = np.nonzero((values >= _GRID[0]) & np.isfinite(values))
    place = np.minimum(np.log(values[rows] / _GRID[0]) / _STEP, len(_GRID) - 1)
    first = np.clip(place.astype(int) - _STENCIL // 2 + 1, 0, len(_GRID) - _STENCIL)
    for at in range(_STENCIL):
        others = np.delete(np.arange(_STENCIL), at)
        found[rows, first + at + 1] = (((place - first)[:, None] - others) / (at - others)).prod(axis=1)
    return found


def largest_fixed_point(step: Callable[[Array], Array], x: Array) -> Array:
    """From above. Near the threshold the steps shrink slowly, and Aitken's extrapolation sums them."""
    for _ in range(1000):
        stopping.check()
        second = step(first := step(x))
        before, after = np.abs(first - x).max(), np.abs(second - first).max()
        ratio = after / before if after < before else 0.0
        if second.max() < 1e-9:
            return 0 * x
        if after < 1e-15 or (after < before and after < 1e-11 * (1 - ratio)):
            return second
        x = np.clip(step(np.clip(second + (second - first) * ratio / (1 - ratio), second / 4, 1)), 0, 1)
    raise SolverError("the fixed point of the branching process was not found")
