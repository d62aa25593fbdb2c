"""Where one wave ends: its attack rate and its final size."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from types import ModuleType
from typing import Any

import numpy as np

from runtime.arguments import rates_by_type
from runtime.combinations import choose
from runtime.curves import memory
from runtime.curves.integration import accurate_course, cuts_of
from runtime.curves.problem import Problem
from runtime.curves.switching import follow
from runtime.ends.course import Course, Switched
from runtime.ends.untimed import untimed_end
from runtime.errors import SolverError, Undefined
from runtime.features import features_of
from runtime.interface import Array, Move, Rules, Values, rules_of, twins
from runtime.networks.network import as_network
from runtime.schedule import last_change
from runtime.thresholds.acting import active
from runtime.thresholds.figures import generation_factor, has_jacobian
from runtime.thresholds.population import has_imports, require_one_strain, seeded

_FEW_CHANCES = 16  # up to which the members of a batch find their fixed points together
_VANISHING = 1e-18  # a seed that changes the end by about 1e-9 at the threshold, and by far less elsewhere


def _ending(
    module: ModuleType, network: Any, parameters: Values, initial: Values, backend: str = "numpy", batch: bool = False
) -> Problem:
    choose(features_of(rules_of(module), network := as_network(network)), "figure", "end state")
    return Problem.of(module, network, parameters, initial, batch, backend=backend)


def autonomous(module: ModuleType, network: Any, parameters: Values, initial: Values) -> Problem:
    if rules_of(module).depends_on_time:
        raise Undefined("the rates depend on time, so the end of the epidemic is not a steady state")
    return _ending(module, network, parameters, initial)


def ever_later(course: Course, depth: float = 1.0, resumed: Array | None = None) -> Iterator[tuple[Array, bool]]:
    """The state after spans that double, and whether something small is still gathering speed in it.

    They start once the rates have stopped changing, from the state `resumed` if one is given. A small `depth`
    lowers the absolute tolerance, to follow the infection through troughs.
    """
    problem = course.problem
    if problem.equations.memories:  # they cannot restart, so there is one long span
        yield from [(_long_after(problem, resumed), False)] * 2
    members = [problem.member(at) for at in range(problem.members)]
    y, now, span = (
        np.tile(problem.start, len(members)) if resumed is None else resumed,
        0.0,
        10 / min(map(_speed, members)),
    )
    smallest = min(problem.seeds, default=1e-12) if resumed is None else _VANISHING
    if problem.rules.depends_on_time:
        now = max(last_change(problem.rules, each.parameters) for each in members)
        if resumed is None:
            stretch = accurate_course(problem, np.array([now]), 1e-8)
            course.add(stretch._replace(flips={name: own[0] for name, own in stretch.flips.items()}))
            y = stretch.states[:, 0].ravel()
            smallest = min(max(float(problem.infected(stretch.states).min()), 1e-40), smallest)
    atol = max(1e-11 * min(smallest * 20, 1) * problem.extinction_margin * depth, 1e-140)
    rise = np.zeros_like(y)
    for _ in range(45):
        before, earlier_rise = y, rise
        course.add(stretch := follow(course.problem, y, np.array([now, now + span]), 1e-9, atol))
        course.require_an_end()
        y = stretch.states[-1]
        y = np.where((y < 0) & (y > -10 * atol), 0.0, y)  # on such dust LSODA may never turn to implicit steps
        now += span if problem.rules.readings else 0.0  # only flips and bad rates need the true time
        # Each span is twice the last, so a count that rises by more than before is not yet coming to rest.
        rise, span = y - before, 2 * span
        yield y, bool(((y < 1e-6) & (rise > np.abs(earlier_rise) + 1e-8 * np.abs(y) + 1e4 * atol)).any())


def _speed(problem: Problem) -> float:
    return max(active(problem, contacts=False).values(), default=0) or min(active(problem).values(), default=1.0)


def _long_after(problem: Problem, resumed: Array | None) -> Array:
    """Long after the last change of a rate, and after any state that nodes can leave has emptied."""
    rules, values = problem.rules, problem.parameters
    now = last_change(rules, values) if rules.depends_on_time else 0.0
    rates = rates_by_type(rules, values, now, problem.types)[: len(rules.transitions)]
    end = now + 1e4 / rates[rates > 0].min(initial=np.inf if rates.any() else 1.0)
    cuts, start = (cuts_of(problem, end), problem.start) if resumed is None else (np.array([now, end]), resumed)
    return memory.states_at(problem, cuts, np.array([end]), start)[0, 0]


def end_together(problem: Problem) -> bool:
    """Whether a batch of such problems can be followed to its end as one: none needs a way of its own."""
    rules, equations = problem.rules, problem.equations
    if rules.recurrent or rules.live or rules.durations or rules.link_rules or equations.directed:
        return False
    return bool(problem.seeds) and problem.extinction_margin == 1


class Wave:
    """Both figures of the end, from one calculation. Those of a batch, which must `end_together`, are arrays."""

    def __init__(
        self, module: ModuleType, network: Any, parameters: Values, initial: Values, backend: str, batch: bool = False
    ) -> None:
        self._backend, self._batch = backend, batch
        self.rules, self._arguments = rules_of(module), (module, network, parameters, initial)

    def final_size(self) -> float:
        if self.rules.recurrent and self.rules.departures:
            raise Undefined("newcomers keep arriving who can be infected, so there is no final size")
        if self.rules.recurrent:
            raise Undefined("nodes can be reinfected, so there is no final size")
        if self._untimed:
            return self._untimed[0]
        if self._mapped is not None:
            return self._mapped
        problem, y = self.integrated
        spared = self.rules.names(self.rules.spared)  # the others are added up, which keeps a small size's digits
        return self._share(sum(share for name, share in problem.shares(y).items() if name not in spared))

    def attack_rate(self) -> float:
        rules = self.rules
        if rules.departures:
            raise Undefined("newcomers replace the nodes, so the cases are no share of one population")
        if rules.reinfects:
            raise Undefined("nodes can be infected twice, so the cases are no share of the nodes")
        if not rules.infected:
            raise Undefined("no state is infected")
        if self._untimed:
            return self._untimed[1]
        if self._is_all_infection:
            others = set(rules.states) - {rules.susceptible, *rules.infected}
            immune = sum(self._problem.mean(self._problem.initial[state]) for state in others)
            return _plain(np.maximum(self.final_size() - immune, 0.0))
        self._problem.equations.require_flows()
        problem, y = self.integrated
        return self._share(problem.ever_infected(y))

    def attack_rate_by_type(self) -> dict[str, float]:
        self.attack_rate()
        if self._untimed:
            return dict(zip(self._arguments[1].types, self._untimed[2:], strict=True))
        problem, y = self.integrated
        if self._is_all_infection and not problem.flows:
            first, last = (problem.shares(each, by_type=True) for each in (problem.start, y))
            spared, infected = self.rules.names(self.rules.spared), self.rules.names(self.rules.infected)
            return {
                kind: self._share(
                    sum(first[name] for name in twins([*spared, *infected], [kind]))
                    - sum(last[name] for name in twins(spared, [kind]))
                )
                for kind in problem.types
            }
        return {kind: self._share(problem.ever_infected(y, kind)) for kind in problem.types}

    def infections_by_layer(self) -> dict[str, float]:
        """Each layer's share of the infections that contacts cause."""
        require_layered_infections(self.rules)
        problem, y = self.integrated
        return {name: self._share(share) for name, share in problem.by_layer(problem.moves(y)).items()}

    def switched(self) -> dict[str, Switched]:
        """What each switch does, however long the epidemic lasts."""
        course, _, is_limit = self._followed
        if is_limit:
            raise Undefined("nobody is infected at the start, so the outbreak has no dates")
        return {name: Switched.of(flips) for name, flips in course.flips.items()}

    def _share(self, value: Any) -> float:
        """From the curves' end, with only the digits that it has."""
        share = _plain(np.clip(value, 0, 1))
        return round(share, 4) if self._problem.equations.memories else share

    @cached_property
    def _untimed(self) -> list[float] | None:
        """The figures of the branching process, for the edge-based models that have no map of their own."""
        if self.rules.live or self.rules.partnerships:  # it knows only the first cases' rates, and links that stay
            return None
        if self.rules.durations or (self._problem.equations.directed and self._problem.equations.smallest_seed):
            with suppress(Undefined):
                return untimed_end(*self._arguments)
        return None

    @property
    def _is_all_infection(self) -> bool:
        """Whether to be infected is the same as to leave the susceptible state."""
        rules = self.rules
        return len(rules.spared) == 1 and all(
            (source == rules.susceptible) == (target in rules.infected and source not in rules.infected)
            and target != rules.susceptible
            for each in rules.transitions
            for source, target in each.steps
        )

    @cached_property
    def _problem(self) -> Problem:
        return _ending(*self._arguments, self._backend, self._batch)

    @cached_property
    def _mapped(self) -> float | None:
        """The final size as a fixed point. With nobody infected at the start, it is the limit of a tiny seed."""
        problem = self._problem
        if not problem.equations.final_size_map or self.rules.depends_on_time or self.rules.partnerships:
            return None
        with np.errstate(all="ignore"):  # rates that are all zero give 0/0, and are left to the integrator
            sizes = _fixed_points(problem)
        return _plain(sizes if self._batch else sizes[0]) if np.isfinite(sizes).all() else None

    @property
    def integrated(self) -> tuple[Problem, Array]:
        """The state at the end."""
        course, y, _ = self._followed
        return course.problem, y

    @cached_property
    def _followed(self) -> tuple[Course, Array, bool]:
        """The last is whether the end is the limit of a vanishing seed."""
        require_true_end(self._problem)
        rules, counted = self.rules, not (self.rules.reinfects or self._is_all_infection)
        counted |= bool(self._problem.equations.view) and not self._batch  # for the infections by layer
        problem = replace(self._problem, flows=counted and bool(self._problem.equations.flows))
        y = at_the_end(course := Course(problem))
        if problem.seeds or not rules.infected or has_imports(problem) or not _may_grow(course.problem, y):
            return course, y, False
        # The limit of a vanishing seed: it takes off only when everything else has come to rest.
        require_one_strain(problem)
        is_empty = (problem.start == 0) & (np.abs(y) < 1e-14)  # implicit steps leave dust where nothing should be
        start = np.where(is_empty, seeded(problem, _VANISHING, rules.infected).start, y)
        after = at_the_end(course, start)
        return course, after if np.abs(after - y).max() > 1e-8 else y, True


def redraws_for_ever(problem: Problem) -> Move | None:
    """A move that the pairwise closure lets every node make in the end, as it keeps drawing their neighbours afresh."""
    rules, moves = problem.rules, active(problem)
    if problem.equations.method != "pairwise":
        return None
    lasting = set(rules.states) - {source for each in moves for source, _ in each.steps}
    return next((m for m in moves if m.needs == "neighbourhood" and lasting.intersection(m.causes)), None)


def require_true_end(problem: Problem) -> None:
    if move := redraws_for_ever(problem):
        raise SolverError(
            f"the pairwise equations forget who a node's neighbours are, so in the end all make the move '{move}'; "
            "use the effective-degree method, or simulate"
        )


def require_layered_infections(rules: Rules) -> None:
    for each in rules.transitions:
        if each.causes and not each.neighbour and each.target in rules.infected and each.source not in rules.infected:
            raise Undefined(f"the infections by '{each}' belong to no one layer")


def at_the_end(course: Course, resumed: Array | None = None) -> Array:
    """The state in which one wave ends. A switch may wait for any share."""
    problem, rules, now = course.problem, course.problem.rules, np.array(np.inf)
    for y, is_gathering in ever_later(course, resumed=resumed):
        y = y.reshape(problem.members, -1) if problem.members > 1 else y
        cases, shares = problem.ever_infected(y) if problem.flows else 0.0, problem.shares(y)
        others = shares.values() if rules.triggers else ()
        before, now = now, np.hstack([rules.share(rules.spared, shares), cases, *others])
        if np.abs(before - now).max() < 1e-10 and not is_gathering:
            return y
    raise SolverError("the share of susceptible nodes does not settle")


def _may_grow(problem: Problem, y: Array) -> bool:
    """False if the population has not moved from its start, and is not above the threshold there."""
    if problem.equations.no_threshold or not has_jacobian(problem) or np.abs(y - problem.start).max() > 1e-14:
        return not problem.equations.is_chain
    return generation_factor(replace(problem, flows=False)) > 1 + 1e-12


def wave_of(module: ModuleType, network: Any, parameters: Values, initial: Values, backend: str = "numpy") -> Wave:
    return Wave(module, network, parameters, initial, backend)


def final_size(module: ModuleType, network: Any, parameters: Values, initial: Values) -> float:
    """1 - S at the end. With nobody infected at the start, it is the limit of a tiny seed."""
    return wave_of(module, network, parameters, initial).final_size()


def attack_rate(module: ModuleType, network: Any, parameters: Values, initial: Values) -> float:
    """The share ever infected, the initial cases included."""
    return wave_of(module, network, parameters, initial).attack_rate()


def _plain(value: Any) -> Any:
    return value if np.ndim(value) else float(value)


def _fixed_points(problem: Problem) -> Array:
    """The final size of each member, by Newton's method from above.

    The map is increasing and concave, so that descends to the largest root.
    """
    assert problem.equations.final_size_map
    size, advance = problem.equations.final_size_map(problem.network, problem.parameters, problem.initial)
    members, unit = problem.members, np.eye(size)
    if members > 1 and size > _FEW_CHANCES:
        return np.concatenate([_fixed_points(problem.member(at)) for at in range(members)])

    def onward(x: Array) -> Array:
        return np.reshape(advance(x)[0], (size, -1))

    def slopes(x: Array) -> Array:
        if members == 1:
            return onward(x + 1e-100j * unit).imag[None] * 1e100
        return np.transpose([onward(x + 1e-100j * each[:, None]).imag for each in unit]) * 1e100

    reached = np.full((size, members), not any(problem.initial[state].any() for state in problem.rules.infected))
    while (further := reached | (onward(reached / 2) > 0)).sum() > reached.sum():
        reached = further  # zero weights can cut a part of the network off from the seed
    x = top = reached * (1 - 1e-15)
    falling = np.ones(members, bool)
    for _ in range(200):
        image = onward(x)
        try:
            step = np.linalg.solve(unit - slopes(x), (x - image).T[..., None])[..., 0].T
        except np.linalg.LinAlgError:
            if members > 1:
                return np.concatenate([_fixed_points(problem.member(at)) for at in range(members)])
            step = x - image
        previous, x = x, np.where(falling, np.clip(x - step, 0, np.minimum(image, top)), x)
        if not (falling := falling & (previous - x > 1e-15 * x).any(axis=0)).any():
            break
    return np.reshape(advance(x)[1], members)
