"""Where one wave ends: its attack rate and its final size."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from types import ModuleType
from typing import Any

import numpy as np

from runtime.equations.integration import accurate_path
from runtime.equations.memory import final as memory
from runtime.equations.population import active
from runtime.equations.problem import Problem
from runtime.errors import SolverError, Undefined
from runtime.interface import Array, Values, rules_of
from runtime.schedule import last_change


def autonomous(module: ModuleType, network: Any, parameters: Values, initial: Values) -> Problem:
    if rules_of(module).depends_on_time:
        raise Undefined("the rates depend on time, so the end of the epidemic is not a steady state")
    return Problem.of(module, network, parameters, initial)


def ever_later(problem: Problem, depth: float = 1.0) -> Iterator[Array]:
    """The state after spans that double, from ten times the quickest spontaneous transition.

    They start once the rates have stopped changing. A small `depth` lowers the absolute tolerance, to follow
    the infection through troughs.
    """
    speed = max(active(problem, contacts=False).values(), default=0) or min(active(problem).values(), default=1.0)
    y, now, span, smallest = problem.start, 0.0, 10 / speed, 1e-12
    if problem.rules.depends_on_time:
        now, smallest = last_change(problem.rules, problem.parameters), 1e-40
        y = accurate_path(problem, np.array([now]), 1e-8)[0, 0]
    atol = 1e-11 * min(max(float(problem.infected(y)), smallest) * 20, 1) * problem.extinction_margin * depth
    for _ in range(30):
        y = problem.advance(y, np.array([now, now + span]), 1e-9, max(atol, 1e-140))[-1]
        span *= 2
        yield y


class Wave:
    """Both figures of the end, from one calculation."""

    def __init__(self, module: ModuleType, network: Any, parameters: Values, initial: Values, backend: str) -> None:
        self._backend = backend
        self.rules, self._arguments = rules_of(module), (module, network, parameters, initial)

    def final_size(self) -> float:
        if self.rules.recurrent:
            raise Undefined("nodes can be reinfected, so there is no final size")
        if self._mapped is not None:
            return self._mapped
        problem, y = self.integrated
        return min(1 - float(self.rules.share(self.rules.spared, problem.shares(y))), 1.0)

    def attack_rate(self) -> float:
        rules = self.rules
        if rules.reinfects:
            raise Undefined("nodes can be infected twice, so the cases are no share of the nodes")
        if not rules.infected:
            raise Undefined("no state is infected")
        if self._is_all_infection:
            others = set(rules.states) - {rules.susceptible, *rules.infected}
            immune = sum(self._problem.mean(self._problem.initial[state]) for state in others)
            return max(self.final_size() - float(immune), 0.0)
        self._problem.equations.require_flows()
        problem, y = self.integrated
        return float(np.clip(problem.ever_infected(y), 0, 1))

    def attack_rate_by_type(self) -> dict[str, float]:
        self.attack_rate()
        problem, y = self.integrated
        return {kind: float(np.clip(problem.ever_infected(y, kind), 0, 1)) for kind in problem.types}

    def infections_by_layer(self) -> dict[str, float]:
        """Each layer's share of the infections that contacts cause."""
        problem, y = self.integrated
        return problem.by_layer(problem.moves(y))

    @property
    def _is_all_infection(self) -> bool:
        """Whether to be infected is the same as to leave the susceptible state."""
        rules = self.rules
        return len(rules.spared) == 1 and all(
            (each.source == rules.susceptible) == (each.target in rules.infected and each.source not in rules.infected)
            and each.target != rules.susceptible
            for each in rules.transitions
        )

    @cached_property
    def _problem(self) -> Problem:
        return Problem.of(*self._arguments, backend=self._backend)

    @cached_property
    def _mapped(self) -> float | None:
        """The final size as a fixed point. With nobody infected at the start, it is the limit of a tiny seed."""
        problem = self._problem
        if not problem.equations.final_size_map or self.rules.depends_on_time:
            return None
        seeded = any(problem.initial[state].any() for state in self.rules.infected)
        with np.errstate(all="ignore"):  # rates that are all zero give 0/0, and are left to the integrator
            count, advance = problem.equations.final_size_map(problem.network, problem.parameters, problem.initial)
            size = _fixed_point(count, advance, seeded)
        return size if np.isfinite(size) else None

    @cached_property
    def integrated(self) -> tuple[Problem, Array]:
        """The state at the end."""
        rules, counted = self.rules, not (self.rules.reinfects or self._is_all_infection)
        counted |= bool(self._problem.equations.view)
        problem = replace(self._problem, flows=counted and bool(self._problem.equations.flows))
        now, infected, rounding = np.full(2, np.inf), np.inf, 1e-45 if rules.depends_on_time else 1e-14
        for y in ever_later(problem):
            cases = problem.ever_infected(y) if problem.flows else 0.0
            before, now = now, np.array([rules.share(rules.spared, problem.shares(y)), cases])
            earlier, infected = infected, float(problem.infected(y))
            if np.abs(before - now).max() < 1e-10 and infected < 1.001 * abs(earlier) + rounding:
                return problem, y
        raise SolverError("the share of susceptible nodes does not settle")


def wave_of(
    module: ModuleType, network: Any, parameters: Values, initial: Values, backend: str = "numpy"
) -> Wave | memory.Wave:
    if rules_of(module).durations:
        return memory.Wave(module, network, parameters, initial)
    return Wave(module, network, parameters, initial, backend)


def final_size(module: ModuleType, network: Any, parameters: Values, initial: Values) -> float:
    """1 - S at the end. With nobody infected at the start, an edge-based module gives the limit of a tiny seed."""
    return wave_of(module, network, parameters, initial).final_size()


def attack_rate(module: ModuleType, network: Any, parameters: Values, initial: Values) -> float:
    """The share ever infected, the initial cases included."""
    return wave_of(module, network, parameters, initial).attack_rate()


def _fixed_point(size: int, advance: Any, seeded: bool) -> float:
    """Newton's method from above. The map is increasing and concave, so it descends to the largest root."""
    reached = np.full((size, 1), not seeded)
    while (further := reached | (np.reshape(advance(reached / 2)[0], (size, 1)) > 0)).sum() > reached.sum():
        reached = further  # zero weights can cut a part of the network off from the seed
    x = top = reached * (1 - 1e-15)
    for _ in range(200):
        image = np.reshape(advance(x)[0], (size, 1))
        slope = np.reshape(advance(x + 1e-100j * np.eye(size))[0], (size, -1)).imag * 1e100
        try:
            step = np.linalg.solve(np.eye(size) - slope, x - image)
        except np.linalg.LinAlgError:
            step = x - image
        previous, x = x, np.clip(x - step, 0, np.minimum(image, top))
        if (previous - x <= 1e-15 * x).all():
            break
    return float(np.reshape(advance(x)[1], ()))
