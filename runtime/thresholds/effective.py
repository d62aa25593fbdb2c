"""The effective R over time: the spectral radius of F V^-1 in the state of each moment, with that moment's rates.

F - V is the Jacobian of the equations for the links to cases, at the solution with those links taken out. So F counts
only the neighbours who are still susceptible, and cases do not compete for them, just as in R0. With nobody left to
infect, F vanishes and the same Jacobian is -V. For SIR on a configuration network this gives
tau/(tau + gamma) psi''(theta)/psi'(1).
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from runtime import stopping
from runtime.arguments import rates_by_type
from runtime.branching import spectra
from runtime.curves.integration import accurate_course, cuts_of
from runtime.curves.problem import Problem
from runtime.errors import Undefined
from runtime.interface import Array, Derivative, Rules

_NOISE = 1e-11  # a count below this is lost in the integration, and a ratio of two such could be anything
_TOLERANCE = 1e-9  # of counts, as R weighs the last susceptible hubs by the square of their degree
_NOBODY = 1e-40
_INSTANT = 1e-7  # of the shortest stay
_WORK = 10**6  # moments times variables; more would take longer than the rest of a study
_PROBED = 600  # variables whose V is found column by column
_WITHIN_A_PIECE = 8  # moments, where the rates are not constant there


def obstacle(rules: Rules, has_links: bool, has_groups: bool) -> str | None:
    """Why the state of a moment has no next-generation matrix here, if it has none."""
    if not rules.infected:
        return "nothing spreads"
    if has_groups:
        return "the members of a group compete for the same few cases, so generations of people are not defined"
    if rules.reinfects and has_links:
        return "people can be infected again along the same link, so generations are not defined"
    if rules.durations:
        return "it needs differential equations, which a model with durations lacks; use stages"
    if rules.link_rules or rules.partnerships:
        return "it is derived only for links that stay"
    for each in rules.moves:
        infects = each.source not in rules.infected and each.neighbour in rules.infected and not each.changes_both
        if each.needs in ("trace", "neighbourhood") or (each.needs == "link" and not infects):
            return f"with '{each}' a case's links do not transmit independently"
    return None


def effective_numbers(problem: Problem, arrays: Sequence[tuple[str, ...]], times: Array) -> tuple[Array, Array]:
    """The moments and R at each. A time at which R jumps is there twice, with the value before and the one after.

    `arrays` has the states that each array of the pairwise equations counts. Of the edge-based ones, only the phi of
    infected states have any.
    """
    outbreak, end = _Outbreak(problem, arrays), times[-1]
    tolerance = 1e-6 if outbreak.by_edges else _TOLERANCE
    flips = accurate_course(problem, times[[0, -1]], tolerance)[2] if problem.rules.triggers else {}
    switched = {name: own[0] for name, own in flips.items()}
    cuts = np.union1d(cuts_of(problem, end), [min(t, end) for own in switched.values() for pair in own for t in pair])
    grid = times
    if problem.rules.depends_on_time and not problem.rules.steps_only:
        within = np.arange(_WITHIN_A_PIECE) / _WITHIN_A_PIECE if len(cuts) < 300 else 0
        grid = np.union1d(grid, cuts[:-1, None] + np.diff(cuts)[:, None] * within)
    is_apart = cuts.searchsorted(grid - 1e-9 * end) == cuts.searchsorted(grid + 1e-9 * end)
    grid = np.union1d(grid[is_apart], cuts)
    grid = grid[np.append(np.diff(grid) > 1e-9 * end, True)]
    if (len(grid) + len(cuts)) * max(outbreak.size, 300) > _WORK:
        raise Undefined(f"it would be slow, with {outbreak.size:,} kinds of link to a case at {len(grid):,} times")
    rows: list[tuple[float, float]] = []
    for t, y in zip(grid, accurate_course(problem, grid, tolerance)[0][0], strict=True):
        stopping.check()
        nudge = 1e-11 * end
        sides = [each for each in (t - nudge, t + nudge) if 0 < each < end] if t in cuts else [t]
        values = [outbreak.number(when, y, _switches_at(switched, when)) for when in sides]
        rows += [(float(f"{t:.12g}"), value) for value in (values if np.ptp(values) > 1e-6 else values[-1:])]
    moments, numbers = np.transpose(rows)
    return moments, numbers


def _switches_at(switched: Mapping[str, Any], t: float) -> dict[str, Array]:
    return {name: np.array(float(any(on <= t < off for on, off in own))) for name, own in switched.items()}


class _Outbreak:
    """The variables in which a few more cases would show."""

    def __init__(self, problem: Problem, arrays: Sequence[tuple[str, ...]]) -> None:
        rules, self.problem = problem.rules, problem
        places = problem.equations.layout(problem.network, False).positions()[1].values()  # type: ignore[call-arg]
        self.casual = np.array([bool(each.awaits) and each.source not in rules.infected for each in rules.moves])
        self.by_edges = problem.equations.method == "ebcm"

        def where(count: int, infected: int) -> list[Array]:
            return [
                np.unique(place)
                for states, place in zip(arrays, places, strict=True)
                if len(states) == count and sum(state in rules.infected for state in states) == infected
            ]

        def joined(parts: list[Array]) -> Array:
            return np.concatenate([np.zeros(0, int), *parts])

        self.healthy_nodes, self.healthy_pairs = joined(where(1, 0)), joined(where(2, 0))
        nodes = where(1, 1) if self.by_edges or self.casual.any() else []
        links = where(2, 1) if problem.network.mean_degree else []
        self.arrays, self.cases = nodes + links, len(joined(nodes))
        self.block, self.size = joined(self.arrays), len(joined(self.arrays))
        self.emptied = np.concatenate([self.block, joined(where(2, 1) + where(2, 2))])
        if not self.size:
            raise Undefined("the network has no links to spread along")
        if self.size > _PROBED and not self.by_edges:
            raise Undefined(f"it would be slow, with {self.size:,} kinds of link to a case")
        self._derivatives: dict[tuple[Any, ...], Derivative] = {}
        self._inverse: tuple[Array, Callable[[Array], Array]] | None = None

    def number(self, t: float, y: Array, switches: dict[str, Array]) -> float:
        rates = self._rates(t, y, switches)
        now = self._without_cases(t, y, switches, _INSTANT / (rates.max() or 1))
        spent = now.copy()
        spent[self.healthy_pairs] = 0
        if self.casual.any():
            spent[self.healthy_nodes] = _NOBODY
        jacobian, remainder = self._slopes(t, now, switches, False), self._slopes(t, spent, switches, self.by_edges)
        inverse = self._inverted(remainder, rates)

        def generation(vectors: Array) -> Array:
            """F V^-1 = (F - V) V^-1 + 1."""
            return jacobian(inverse(np.atleast_2d(vectors).T).T).reshape(vectors.shape) + vectors

        born = generation(np.ones(self.size)) > 1e-12  # the states in which cases begin

        def among_the_born(vectors: Array) -> Array:
            whole = np.zeros((*vectors.shape[:-1], self.size))
            whole[..., born] = vectors
            found = generation(whole)[..., born]
            return found * (np.abs(found) > 1e-14 * np.abs(vectors).max())

        return spectra.radius(among_the_born, int(born.sum())) if born.any() else 0.0

    def _without_cases(self, t: float, y: Array, switches: dict[str, Array], instant: float) -> Array:
        """A state that only begins to fill, as with a vaccine, has no neighbours to count until an instant later."""
        now, nodes, pairs = y.copy(), y[self.healthy_nodes], y[self.healthy_pairs]
        now[self.emptied] = 0
        now[self.healthy_nodes] = np.where(np.abs(nodes) < 1e-5 * _NOISE, 0, np.maximum(nodes, _NOISE))
        now[self.healthy_pairs] = np.where(pairs > _NOISE, pairs, 0)
        rules, healthy = self.problem.rules, np.concatenate([self.healthy_nodes, self.healthy_pairs])
        for _ in range(0 if self.by_edges else len(rules.states) - len(rules.infected) - 1):
            now[healthy] += instant * self._derivative(switches, False)(np.float64(t), now[None])[0, healthy]
        return now

    def _derivative(self, switches: dict[str, Array], nobody: bool) -> Derivative:
        problem, key = self.problem, (nobody, *map(float, switches.values()))
        if key not in self._derivatives:
            initial = {state: share * (_NOBODY if nobody else 1) for state, share in problem.initial.items()}
            own = replace(problem, parameters=problem.parameters | switches, initial=initial)
            self._derivatives[key] = own.derivative(batch=True)
        return self._derivatives[key]

    def _slopes(self, t: float, y: Array, switches: dict[str, Array], nobody: bool) -> Callable[[Array], Array]:
        """The Jacobian's block times each row, by an imaginary step."""
        derivative = self._derivative(switches, nobody)

        def times(rows: Array) -> Array:
            states = np.tile(y + 0j, (len(rows), 1))
            states[:, self.block] = 1e-100j * rows
            with np.errstate(all="ignore"):
                slopes = derivative(np.float64(t), states).imag[:, self.block] * 1e100
            if not np.isfinite(slopes).all():
                raise Undefined("a rate has no finite slope where nobody is infected")
            return slopes

        return times

    def _rates(self, t: float, y: Array, switches: dict[str, Array]) -> Array:
        """Those of the moment. Casual infection is linearised, so it must be all that reads the epidemic."""
        rules, shares = self.problem.rules, self.problem.shares(y, by_type=True) if self.problem.rules.readings else {}

        def rates(infected: float, others: float) -> Array:
            read = {
                each.name: shares[f"{each.state}[{each.type}]" if each.type else each.state]
                * (infected if each.state in rules.names(rules.infected) else others)
                for each in rules.readings
            }
            return rates_by_type(rules, self.problem.parameters | switches | read, t, self.problem.types)

        own = rates(1, 1)
        if self.casual.any():
            halved = own.copy()
            halved[np.flatnonzero(self.casual)] /= 2
            if not np.allclose(rates(0.5, 0.25), halved, rtol=1e-9, atol=0):
                raise Undefined("with casual infection, it needs rates that are in proportion to the cases or fixed")
        return own

    def _inverted(self, remainder: Callable[[Array], Array], rates: Array) -> Callable[[Array], Array]:
        """V^-1, which is found again only when a rate has changed."""
        if self._inverse and np.array_equal(self._inverse[0], rates):
            return self._inverse[1]
        if self.by_edges:  # a link keeps its kind, so one probe for each state finds all
            probes = np.eye(len(self.arrays)).repeat(kinds := len(self.arrays[0]), axis=1)
            found = -remainder(probes).reshape(len(probes), len(probes), kinds)
            losses = sparse.block_array([[sparse.diags_array(each) for each in row] for row in found.swapaxes(0, 1)])
        else:
            dense = -remainder(np.eye(self.size)).T
            dense[: self.cases, self.cases :] = 0  # a link that makes a case belongs to F
            losses = sparse.csc_array(dense * (np.abs(dense) > 1e-25))
        try:
            self._inverse = rates, splu(sparse.csc_array(losses)).solve
        except RuntimeError:
            raise Undefined("at some time, some cases never stop transmitting") from None
        return self._inverse[1]
