"""One step of equations with memory. It treats hazards and laws exactly, and takes arrivals as even over the step.

The module's right-hand side is read at each variable's mean over the step. So the step is of second order, and no
heavy link upsets it. Those who start in a state enter it all at once, and fixed stays keep them together.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from runtime.arguments import rates_by_type, shapes_by_type
from runtime.branching.stays import Stay
from runtime.curves.problem import Problem
from runtime.interface import Array

SAME_TIME = 1 + 1e-10  # two times within this factor are one


@dataclass(frozen=True)
class Law:
    """The entries of y that share a law and a mean, and the entries of their memories."""

    stay: Stay
    mean: float
    counts: Array
    memories: Array


class Functions:
    """A problem's functions, on the variables of all its members in a row."""

    def __init__(self, problem: Problem) -> None:
        self.problem, equations = problem, problem.equations
        arguments = problem.network, problem.parameters, problem.initial, False, 1e-150
        fused = problem.fused() if problem.members == 1 else None
        self.rhs = fused.derivative(problem.parameters, 1e-150) if fused else equations.right_hand_side(*arguments)
        self._diagonal, self._flows = equations.diagonal(*arguments), equations.require_flows()(*arguments)
        layout = equations.layout(problem.network)
        places = layout.unpack(np.arange(problem.members * problem.variables))
        self._places = dict(zip(layout.blocks, places, strict=True))  # the member is the last axis
        self.infected = np.array([self._places[name].ravel() for name in equations.infected_arrays])

    def flows(self, t: float, y: Array) -> Array:
        return self._flows(t, y).ravel()

    def hazards(self, t: float) -> Array:
        """The rate at which each variable is lost, but for the end of a stay with a law."""
        return self._hazards(t) if self.problem.rules.depends_on_time else self._steady

    @cached_property
    def _steady(self) -> Array:
        return self._hazards(0.0)

    def _hazards(self, t: float) -> Array:
        return -self._diagonal(np.float64(t), np.zeros(self.problem.members * self.problem.variables))

    @cached_property
    def laws(self) -> list[Law]:
        problem, rules = self.problem, self.problem.rules
        types = problem.types or None
        rates = rates_by_type(rules, problem.parameters, 0.0, types)[:, :, 0]
        shapes, whole = shapes_by_type(rules, problem.parameters, types), (len(problem.types) or 1, problem.members)
        found: dict[tuple[Stay, float], list[Array]] = {}
        for count, memory, state, axis in problem.equations.memories:
            exits = (rate for e, rate in zip(rules.transitions, rates, strict=False) if e.before == (state,))
            means = np.broadcast_to(1 / np.maximum(sum(exits), 1e-100), whole)
            places = np.array([self._places[count], self._places[memory]])
            for (kind, member), shape in np.ndenumerate(np.broadcast_to(shapes[state], whole)):
                own = places.compress(problem.network.strata.node_type == kind, axis + 1) if types else places
                key = Stay(rules.durations[state], float(shape)), float(means[kind, member])
                found.setdefault(key, []).append(own[..., member].reshape(2, -1))
        return [Law(*key, *np.hstack(parts)) for key, parts in found.items()]


class Cohorts:
    """Those under one law, by the step in which they arrived. Under steady rates a cohort is at last forgotten."""

    def __init__(self, law: Law, negligible: float) -> None:
        self.law, self._negligible = law, negligible
        self._edges, self._staying, self._next = np.zeros(0), np.empty(0), np.empty(0)
        # What the hazard has left of a cohort is its row here times the scale, so that a step need not touch all.
        self._entered, self._scale, self._first = np.zeros((64, len(law.counts))), np.ones(len(law.counts)), 0
        self.together: list[tuple[float, Array]] = []  # since when, and what the hazard has left of them

    def look_ahead(self, low: float, high: float) -> tuple[Array, Array, float]:
        """But for the hazard: those whose stay ends in the step, those who stay, and the share of newcomers who do."""
        stay, mean, edges = self.law.stay, self.law.mean, np.concatenate([self._edges, [low, high]])
        if mean > 1e6 * high:  # the difference below would be mostly rounding
            self._next = stay.beyond((high - (edges[1:] + edges[:-1]) / 2) / mean)[0]
        else:
            tail = stay.beyond((high - edges) / mean)[1]
            self._next = ((tail[1:] - tail[:-1]) * mean / (edges[1:] - edges[:-1])).clip(0, 1)
        rows = self._entered[self._first : self._first + len(self._staying)]
        ending, staying = np.array([self._staying - self._next[:-1], self._next[:-1]]) @ rows * self._scale
        for since, amount in self.together:
            before, after = (1, 1) if stay.law == "fixed" else stay.beyond((edges[-2:] - since) / mean)[0]
            before = 1 if since == low else before  # a singular law loses some at any age above 0
            ending, staying = ending + amount * (before - after), staying + amount * after
        return ending, staying, self._next[-1]

    def advance(self, low: float, entering: Array, left: Array) -> None:
        """Over the step of the last look ahead, in which the hazard has left that share."""
        count = len(self._staying)
        if self._first + count == len(self._entered):
            self._entered, self._first = np.pad(self._entered[self._first :], ((0, count + 64), (0, 0))), 0
        rows = self._entered[self._first : self._first + count + 1]
        self._scale *= left
        if (tiny := self._scale < 1e-100).any():
            rows[:, tiny] *= self._scale[tiny]
            self._scale[tiny] = 1
        rows[-1] = entering / self._scale
        gone = int((self._next > self._negligible).argmax())
        self._edges, self._staying = np.concatenate([self._edges, [low]])[gone:], self._next[gone:]
        self._first += gone
        self.together = [(since, amount * left) for since, amount in self.together]

    @property
    def next_jump(self) -> float:
        return self.together[0][0] + self.law.mean if self.together and self.law.stay.law == "fixed" else np.inf


def _weights(x: Array) -> tuple[Array, Array, Array]:
    """The integrals of exp(-x s) over s from 0 to 1, with the weights 1, 1 - s and (1 - s)^2."""
    small, large = x < 1e-2, np.maximum(x, 1e-2)
    third = 1 / 3 - x * (1 / 12 - x * (1 / 60 - x / 360))
    second = np.where(small, (1 - x * third) / 2, (large + np.expm1(-large)) / large**2)
    first = np.where(small, 1 - x * second, -np.expm1(-large) / large)
    return first, second, np.where(small, third, (1 - 2 * second) / large)


class Stepper:
    """`attempt` a step, and `accept` it or attempt a shorter one. No step may pass `next_jump`."""

    def __init__(self, functions: Functions, t: float, y: Array) -> None:
        self.functions, self.t, self.y = functions, t, y.copy()
        negligible = 1e-40 if functions.problem.rules.depends_on_time else 1e-12
        self.cohorts = [Cohorts(law, negligible) for law in functions.laws]
        self._counts, self._memories = np.hstack([[law.counts, law.memories] for law in functions.laws])
        self._means = np.concatenate([np.full(len(law.counts), law.mean) for law in functions.laws])
        self._rates, self._trend, self._step = 0 * y, 0 * y, 1.0  # of the arrivals, to guess the next
        self._enter_at_once(y[self._counts])

    @property
    def next_jump(self) -> float:
        return min(each.next_jump for each in self.cohorts)

    def _enter_at_once(self, amounts: Array) -> None:
        whole = np.zeros_like(self.y)
        whole[self._counts] = amounts
        for each in (each for each in self.cohorts if whole[each.law.counts].max() > 1e-14 * amounts.max()):
            each.together.append((self.t, whole[each.law.counts]))

    def attempt(self, high: float, contacts: bool) -> tuple[Array, bool]:
        """The flows' rates in the step, and whether its arrivals, which depend on each other, were found."""
        functions, counts, memories = self.functions, self._counts, self._memories
        step, middle = high - self.t, np.float64(high + self.t) / 2
        hazards = functions.hazards(middle)
        first, second, third = _weights(loss := hazards * step)
        # Newcomers whose stay ends within the step count only as far as a heavy hazard takes them first.
        briefly = third * loss**2 / (1 + loss**2)
        due, kept, stays = np.zeros(len(first)), self.y.copy(), np.ones(len(first))
        for each in self.cohorts:
            due[each.law.counts], kept[each.law.counts], stays[each.law.counts] = each.look_ahead(self.t, high)
        # The means over the step are known + slope x the rates of arrival. A memory has its count's arrivals.
        known, slope = kept * first + due * second, step * (briefly + stays * (second - briefly))
        known[memories] = (due * first)[counts] * self._means / step
        slope[memories] = ((1 - stays) * (1 - loss * briefly))[counts] * self._means
        if not contacts:
            known[functions.infected] = slope[functions.infected] = 0
        rates = self._rates + self._trend * ((step + self._step) / 2)
        for _ in range(30):
            before, mean = rates, known + slope * rates
            rates = functions.rhs(middle, mean) + hazards * mean
            rates[counts] = rates[memories]
            if found := bool((abs(rates - before) <= 1e-6 * abs(rates) + 1e-12 * abs(rates).max()).all()):
                break
        self._attempted = high, rates, kept, stays, first, np.exp(-loss)
        return functions.flows(middle, known + slope * rates), found

    def accept(self) -> None:
        high, rates, kept, stays, first, left = self._attempted
        step = high - self.t
        entering = rates * step * first
        for each in self.cohorts:
            each.advance(self.t, entering[each.law.counts], left[each.law.counts])
        self.y, self.t = kept * left + entering * stays, high
        self.y[self._memories] = 0
        self._rates, self._trend, self._step = rates, (rates - self._rates) / (step + self._step) * 2, step

    def jump(self) -> Array | float:
        """Move on those whose fixed stay ends now, and give the flows of that. Both are linear in the memories."""
        if self.next_jump > self.t * SAME_TIME:
            return 0.0
        ending, t = np.zeros_like(self.y), np.float64(self.t)
        for each in (each for each in self.cohorts if each.next_jump <= self.t * SAME_TIME):
            ending[each.law.memories] = each.together.pop(0)[1] * each.law.mean
        step = self.y + 1e100 * ending  # so large that all other terms vanish beside it
        change, flows = (function(t, step) / 1e100 for function in (self.functions.rhs, self.functions.flows))
        change[abs(change) < 1e-80] = 0
        self._enter_at_once(change[self._memories])
        change[self._memories] = 0
        self.y = self.y + change
        return flows
