"""The largest share infected and its time, for each member of a batch."""

from types import ModuleType

import numpy as np

from runtime import limits
from runtime.curves import memory
from runtime.curves.integration import cuts_of, solve
from runtime.curves.problem import Problem
from runtime.interface import Array, Values, twins
from runtime.networks.network import Network

_POINTS = 400  # on a stretch, at first
_MOST_STRETCHES = 8  # between jumps of the rates; with more, a finer grid finds the corners
_BETWEEN = np.linspace(-2, 2, 2001)
_QUARTIC = np.vander(_BETWEEN, 5) @ np.linalg.inv(np.vander(np.arange(-2, 3), 5))


def peaks(
    module: ModuleType,
    network: Network,
    values: Values,
    initial: Values,
    end: float,
    types: tuple[str, ...],
    backend: str,
    grid: Array,
) -> tuple[Array, Array]:
    """The heights and the times, by all nodes and then each of these types, by member; and the curves on `grid`.

    A flip or a jump of a rate leaves a corner in the curve, often at its peak, so each stretch between two is searched
    apart. With durations the curves may jump, and only the height for all nodes is found.
    """
    problem = Problem.of(module, network, values, initial, batch=True, backend=backend)
    rules, found = problem.rules, np.full((2, 1 + len(types), problem.members), np.nan)
    on_grid = np.empty((problem.members, len(grid)))
    if problem.equations.memories:
        found[0, 0] = memory.peaks(problem, cuts_of(problem, end))
        if len(grid):
            on_grid[:] = rules.share(rules.infected, solve(module, network, values, initial, grid).shares)
        return found, on_grid
    infected = rules.names(rules.infected)
    columns = [infected, *(twins(infected, [kind]) for kind in types)]

    def of(members: Array) -> Values:
        return {name: value[members] if np.ndim(value) else value for name, value in values.items()}

    def search(todo: Array, bounds: Array) -> None:
        """On a grid that is refined for the members whose peak it does not resolve."""
        size = problem.size * (len(bounds) - 1)
        for points in (_POINTS, 10 * _POINTS, 100 * _POINTS):
            # Squared steps are dense early, where a fast epidemic peaks.
            stretches = bounds[:-1, None] + np.linspace(0, 1, points + 1) ** 2 * np.diff(bounds)[:, None]
            times, places = np.unique(np.append(stretches, grid), return_inverse=True)
            rough = []
            for members in np.array_split(todo, min(len(todo), -(-len(todo) * size * points // 10**7))):
                solution = solve(module, network, of(members), initial, times, backend=backend)
                shares, nobody = {**solution.shares, **solution.by_type}, np.zeros((len(members), len(times)))
                curves = np.array([sum((shares[name] for name in names), nobody) for names in columns])
                on_grid[members] = curves[0][:, places[stretches.size :]]
                curves = curves[..., places[: stretches.size]].reshape(len(columns), len(members), -1, points + 1)
                found[..., members] = fine = _highest(curves, bounds)
                rough.append((np.abs(fine[0] - _highest(curves[..., ::2], bounds)[0]) > 2e-6).any(axis=0))
            todo = todo[np.concatenate(rough)]
            if not len(todo) or 10 * points * size > limits.STORED_VALUES:
                break

    if not rules.triggers:
        cuts = cuts_of(problem, end)
        search(np.arange(problem.members), cuts if len(cuts) <= _MOST_STRETCHES + 1 else cuts[[0, -1]])
    for at in range(problem.members) if rules.triggers else ():
        switched = solve(module, network, of(np.array(at)), initial, [end], backend=backend).switched
        flips = [min(time, end) for periods in switched.values() for period in periods for time in period]
        search(np.array([at]), np.unique([0, *flips, end]))
    return found, on_grid


def _highest(curves: Array, bounds: Array) -> Array:
    """Of curves by stretch and point, from a quartic through the five points around each stretch's largest one."""
    at = np.clip(curves.argmax(axis=-1), 2, curves.shape[-1] - 3)
    between = np.take_along_axis(curves, at[..., None] + np.arange(-2, 3), axis=-1) @ _QUARTIC.T
    heights, places = between.max(axis=-1), (at + _BETWEEN[between.argmax(axis=-1)]) / (curves.shape[-1] - 1)
    times = np.where(np.ptp(curves, axis=-1) > 0, bounds[:-1] + places**2 * np.diff(bounds), bounds[:-1])
    return np.take_along_axis(np.array([heights, times]), heights.argmax(axis=-1)[None, ..., None], axis=-1)[..., 0]
