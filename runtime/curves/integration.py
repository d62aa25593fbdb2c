"""Solve a generated module's equations over time, to a stated accuracy."""

from time import perf_counter
from types import ModuleType
from typing import Any

import numpy as np

from runtime import limits
from runtime.arguments import checked_times
from runtime.curves import memory
from runtime.curves.problem import ROUNDING, Problem
from runtime.curves.solution import Solution
from runtime.curves.switching import Followed, follow, needs_watching
from runtime.errors import InputError, SolverError
from runtime.interface import Array, Values, twins
from runtime.networks.network import Network, as_network
from runtime.schedule import cut_times

_DEEPEST_TROUGH = 1e-30  # of the infected share, relative to the start, that is still followed


def solve(
    module: ModuleType,
    network: Any,
    parameters: Values,
    initial: Values,
    times: Any,
    *,
    tolerance: float = 1e-6,
    flows: bool = False,
    backend: str = "auto",
) -> Solution:
    """Integrate from t = 0. `tolerance` is the error allowed in a share. A parameter may be a list of values.

    `flows` adds a column `A->B` for each two states that a transition joins: the moves so far, per node.
    """
    network, grid = as_network(network), checked_times(times)
    if not 1e-11 <= tolerance <= 0.1:
        raise InputError(f"the tolerance is between 1e-11 and 0.1, not {tolerance}")
    problem = Problem.of(module, network, parameters, initial, batch=True, flows=flows, backend=backend)
    if problem.equations.memories and tolerance < 1e-6:
        raise InputError(
            f"with durations the curves are accurate to {memory.PROMISE:g}, and no tolerance below that is met"
        )
    what = "equations times points of time"
    limits.require(problem.size * problem.members * len(grid), limits.STORED_VALUES, what, "ask for fewer points")
    began = perf_counter()
    is_batch = any(value.ndim for value in problem.parameters.values())
    states, _, flips = accurate_course(problem, grid, tolerance, brief=True)
    states = states if is_batch else states[0]
    shares, moves = problem.shares(states, by_type=True), problem.moves(states)
    slack, method = max(100 * tolerance, 1e-6), problem.equations.method
    for state, share in shares.items():
        lowest, highest = share.item(share.argmin()), share.item(share.argmax())  # quicker than min and max
        if not 0 <= lowest <= highest <= 1:
            if not -slack <= lowest <= highest <= 1 + slack:
                raise SolverError(f"the {method} equations take {state} outside 0 to 1: they do not fit this model")
            shares[state] = np.clip(share, 0, 1)
    rules, counted = problem.rules, list(problem.rules.flows) if flows else []
    by_type = twins([*rules.reported, *counted], problem.types) if problem.types else []

    def arrays() -> dict[str, Array]:
        whole = states if states.shape[-1] == problem.size else accurate_path(problem, grid, tolerance)
        return _arrays(problem, network, whole.reshape(*states.shape[:-1], -1)[..., : problem.variables])

    return Solution(
        problem.equations.label,
        grid,
        {state: shares[state] for state in rules.reported},
        {name: np.maximum(moves[name], 0) for name in counted},
        {name: np.maximum((shares | moves)[name], 0) for name in by_type},
        problem.ever_infected(states) if flows and not problem.rules.reinfects else None,
        perf_counter() - began,
        problem.variables,
        arrays,
        switched={name: own if is_batch else own[0] for name, own in flips.items()},
    )


def _arrays(problem: Problem, network: Network, states: Array) -> dict[str, Array]:
    """The arrays of the equations, time first, with the classes of the network that was given."""
    layout = problem.equations.layout(problem.network)
    arrays = {name: np.moveaxis(array, -1, 0) for name, array in zip(layout.blocks, layout.unpack(states), strict=True)}
    for _, name, *_ in problem.equations.memories:  # only their means over steps are known
        del arrays[name]
    if not (problem.equations.on_graph or problem.equations.view) and problem.network is not network:
        shapes = problem.equations.layout(network).blocks
        arrays = {name: _merged(problem, network, array, shapes[name].shape) for name, array in arrays.items()}
    return {name: array.reshape(*states.shape[:-1], *array.shape[1:]) for name, array in arrays.items()}


def _merged(problem: Problem, network: Network, array: Array, shape: tuple[int, ...]) -> Array:
    """Named nodes had classes of their own. Counts add up; the chances of an edge-based model are averaged."""
    split, axes = problem.network, [axis for axis, length in enumerate(shape, 1) if array.shape[axis] != length]
    members = np.zeros((len(split.share), len(network.share)))
    if not axes or array.shape[axes[0]] != len(members):
        return array
    members[split.node_class, network.node_class] = 1

    def summed(values: Array) -> Array:
        for axis in axes:
            values = np.moveaxis(np.moveaxis(values, axis, -1) @ members, -1, axis)
        return values

    if not problem.equations.smallest_seed:
        return summed(array)
    links = split.links if array.ndim == 4 else split.links.sum(axis=2)
    weights = ((links.T * problem.initial[problem.rules.susceptible]).T + 1e-100)[None]
    return summed(array * weights) / summed(weights)


def _course(problem: Problem, grid: Array, rtol: float, atol: float, brief: bool) -> Followed:
    """Each member of a batch flips its switches at its own times, so those that are watched go one by one."""
    if not needs_watching(problem):
        return Followed(_path(problem, grid, rtol, atol, brief), problem, {})
    times, members = np.union1d([0], grid), map(problem.member, range(problem.members))
    found = [follow(each, problem.start, times, rtol, atol, cuts_of(each, grid[-1])) for each in members]
    flips = {name: [each.flips[name] for each in found] for name in found[0].flips}
    return Followed(np.array([each.states[-len(grid) :] for each in found]), found[0].problem, flips)


def _path(problem: Problem, grid: Array, rtol: float, atol: float, brief: bool) -> Array:
    """The states by member and time, restarting wherever a rate is not smooth."""
    cuts = cuts_of(problem, grid[-1])
    if problem.rules.readings and problem.rules.depends_on_time:
        for t in np.union1d(np.linspace(0, grid[-1], 101), (cuts[1:] + cuts[:-1]) / 2):
            problem.require_rates_of_nodes(t)
    if not problem.pools and (fused := problem.fused()):
        batch = problem.start, problem.parameters, problem.members
        states = fused.path(*batch, cuts, grid, rtol, atol, brief, problem.backend)
        if states is not None:
            return states
    y, rows = np.tile(problem.start, problem.members), []
    for low, high in zip(cuts, cuts[1:], strict=False):
        inside = grid[(grid > low) & (grid <= high)]
        # A point within rounding of a cut takes the state there; LSODA cannot take so short a step.
        stops = np.where(inside - low < 1e-12 * high, low, inside)
        path = problem.by_lsoda(y, np.concatenate([[low], stops, [high]]), rtol, atol)
        rows.append(path[0 if low == 0 == grid[0] else 1 : -1])
        y = path[-1]
    states = np.concatenate(rows) if rows[1:] else rows[0]
    return states.reshape(len(grid), problem.members, -1).swapaxes(0, 1)


def accurate_path(problem: Problem, grid: Array, tolerance: float) -> Array:
    return accurate_course(problem, grid, tolerance).states


def accurate_course(problem: Problem, grid: Array, tolerance: float, brief: bool = False) -> Followed:
    """An error made while an outbreak is small grows with it, so its smallest size sets the absolute tolerance.

    The states and the flips are by member, and the problem at the end is the first member's.
    If `brief`, the states need only serve for the shares and the flows.
    """
    if not problem.starts_alike:
        own = [accurate_course(problem.member(at), grid, tolerance) for at in range(problem.members)]
        flips = {name: [each.flips[name][0] for each in own] for name in own[0].flips}
        return Followed(np.concatenate([each.states for each in own]), own[0].problem, flips)
    if problem.equations.memories:
        return Followed(memory.states_at(problem, cuts_of(problem, grid[-1]), grid, problem.start), problem, {})
    rules, smallest, rtol = problem.rules, problem.equations.smallest_seed, max(tolerance / 30, 1e-13)
    seeds = problem.seeds
    scale, per_equation = min([*seeds, 0.2]), 1 / max(1, problem.size / 10) ** 0.5
    if not (seeds or rules.depends_on_time or needs_watching(problem)):
        start = np.tile(problem.start, (problem.members, 1))
        if np.abs(problem.rhs(0.0, start)).max() * grid[-1] < 1e-10:  # else rounding would start an outbreak
            return Followed(np.repeat(start[:, None], len(grid), axis=1), problem, {})
    if scale < smallest and not np.any((problem.start > 0) & (problem.start < 1e-9)):
        raise SolverError("so small a seed is lost in the rounding of 1 - theta; use the pairwise method")
    if not (seeds and (rules.recurrent or rules.depends_on_time or needs_watching(problem))):
        floor = ROUNDING if smallest else 1e-150
        return _course(problem, grid, rtol, max(rtol * scale * per_equation * problem.extinction_margin, floor), brief)
    # Infection can all but vanish and then return. Look for such a trough, and if there is one start again.
    if needs_watching(problem):  # a second pass would cost more than this does
        scale *= 1e-6
    probes = np.union1d(grid, np.linspace(0, grid[-1], 101)) if problem.size * problem.members < 10**5 else grid
    try:
        found = _course(problem, probes, rtol, max(rtol * scale * per_equation, 1e-150), brief)
        lowest = float(problem.infected(found.states).min())
    except SolverError:
        lowest = 0.0
    if lowest > scale / 10:
        return found._replace(states=found.states[:, probes.searchsorted(grid)]) if len(probes) > len(grid) else found
    scale = lowest / 10 if lowest > 100 * rtol * scale else scale * _DEEPEST_TROUGH
    return _course(problem, grid, max(rtol / 30, 1e-13), max(rtol * scale * per_equation, 1e-150), brief)


def cuts_of(problem: Problem, end: float) -> Array:
    if not problem.rules.depends_on_time:
        return np.array([0.0, end])
    rules, members, given = problem.rules, problem.members, problem.parameters
    if rules.steps_only or rules.lines_only:  # few at a time, for each is checked between the cuts of all
        parts = (slice(at, at + 32) for at in range(0, members, 32))
        batches = [{name: each[part] if each.size > 1 else each for name, each in given.items()} for part in parts]
    else:
        batches = [problem.member(at).parameters for at in range(members)]
    cuts = np.unique(np.concatenate([cut_times(rules, values, end) for values in batches]))
    return np.concatenate([[0], cuts[1:-1][np.diff(cuts)[1:] > 1e-12 * end], [end]])
