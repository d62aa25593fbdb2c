"""Integrate equations with memory: choose the steps, then halve them and extrapolate until the curves stay."""

from dataclasses import dataclass, replace

import numpy as np

from runtime import stopping
from runtime.branching.process import require_independent_links
from runtime.curves.cohorts import SAME_TIME, Functions, Stepper
from runtime.curves.problem import Problem
from runtime.errors import SolverError, Undefined
from runtime.interface import Array
from runtime.schedule import last_change

PROMISE = 1e-4
_AIM = 5e-5  # for the change at the last halving, which is mostly far above the error
_CHANGE = 0.3  # of a flow's rate, from one step of the first grid to the next
_MOST_STEPS, _MOST_STORED = 30_000, 1e8
_TOO_MUCH = (
    f"the equations with memory do not reach an accuracy of {PROMISE:g} within their limits; use stages, "
    "a shorter time or, on a measured network, fewer bins"
)
_QUARTIC = np.linalg.inv(np.vander(np.linspace(0, 1, 5)))


@dataclass(frozen=True)
class Course:
    """The variables and the flows so far. Between two times they are smooth, and known at five even points."""

    times: Array
    points: Array  # (step, point, member, entry); the first is after any jump, and the last before one

    def at(self, grid: Array) -> Array:
        """By member and time."""
        step = (self.times.searchsorted(grid * SAME_TIME, "right") - 1).clip(0, len(self.points) - 1)
        part = (grid - self.times[step]) / np.diff(self.times)[step]
        weights, start = np.vander(part, 5) @ _QUARTIC, self.points[step, 0]
        rises = (weights[:, at, None, None] * (self.points[step, at] - start) for at in range(1, 5))
        return (start + sum(rises)).swapaxes(0, 1)


def states_at(problem: Problem, cuts: Array, grid: Array, start: Array) -> Array:
    """By member and time, from a start at the first cut. Nobody is taken to have begun a stay before that."""
    if any(np.ptp(value) > 0.01 * np.abs(value).max() for value in problem.parameters.values()):
        return np.concatenate([states_at(each, cuts, grid, start) for each in _members(problem)])
    # Members that differ little share their steps, so that a fit's differences are smooth.
    cuts = np.append(cuts[:-1], cuts[-1] * (1 + 1e-8))  # a jump at the last time counts
    return _course(problem, cuts, grid, start).at(grid)[..., : problem.size]


def peaks(problem: Problem, cuts: Array) -> Array:
    """The largest share infected, for each member. It may be at a corner, or just before a jump."""
    between = np.vander(np.linspace(0, 1, 201), 5) @ _QUARTIC
    courses = (_course(each, cuts, None, problem.start) for each in _members(problem))
    return np.array([(problem.infected(each.points[:, :, 0]) @ between.T).max() for each in courses])


def _members(problem: Problem) -> list[Problem]:
    values = {name: np.broadcast_to(value, problem.members) for name, value in problem.parameters.items()}
    return [replace(problem, parameters={n: v[at] for n, v in values.items()}) for at in range(problem.members)]


def _course(problem: Problem, cuts: Array, grid: Array | None, start: Array) -> Course:
    """Accurate at the times of the grid, or else at all. Richardson's correction is interpolated within a step."""
    require_independent_links(problem.rules, problem.network)
    functions, y = Functions(problem), np.tile(start[: problem.variables], problem.members)
    with np.errstate(all="ignore"):
        times, over, points = _first_path(functions, cuts, cuts if grid is None else grid, y)
        wanted = slice(None) if grid is None else np.unique(times[1:-1].searchsorted(grid))
        row, change, parts = [points], np.inf, 2
        while change > _AIM or parts <= 4:
            if parts * len(times) > _MOST_STEPS or parts * len(times) * len(y) > _MOST_STORED:
                if change > PROMISE or parts <= 4:
                    raise SolverError(_TOO_MUCH)
                break
            rougher, points = points, _path(functions, times, over, y, parts)
            coarser, row = row, [points[:, [0, -1]]]
            for order, value in zip((2, 2 + _least_shape(functions)), coarser, strict=False):
                row.append(row[-1] + (row[-1] - value) / (2**order - 1))
            finer, before = (_results(problem, each[-1][wanted]) for each in (row, coarser))
            change, parts = np.abs(finer - before).max(), 2 * parts
    if not np.isfinite(change):
        raise SolverError("the equations with memory could not be integrated: a value is not finite")
    # The correction's bulge in mid-step follows that of the last halving.
    halving = (points[:, ::2] - rougher[:, :: rougher.shape[1] // 2]) / 3
    bulge = halving[:, 1] - (halving[:, 0] + halving[:, 2]) / 2
    points += np.einsum("p,s...->sp...", [0, 0.75, 1, 0.75, 0], bulge)
    points += np.einsum("pe,se...->sp...", np.linspace([1, 0], [0, 1], 5), row[-1] - row[0])
    points[..., problem.variables : len(start)] += start[problem.variables :]
    return Course(times, points)


def _results(problem: Problem, states: Array) -> Array:
    return np.array([*problem.shares(states, by_type=True).values(), *np.moveaxis(states, -1, 0)[problem.variables :]])


def _least_shape(functions: Functions) -> float:
    """Below 1 a density is infinite at the age 0, as t^(shape - 1). That adds the order 2 + shape to the error."""
    return min([2.0, *(law.stay.shape for law in functions.laws if law.stay.law in ("gamma", "weibull"))])


def _state(stepper: Stepper, moves: Array | float) -> Array:
    problem = stepper.functions.problem
    moves = moves + np.zeros(problem.members * len(problem.counted))
    return np.hstack([stepper.y.reshape(problem.members, -1), moves.reshape(problem.members, -1)])


def _path(functions: Functions, times: Array, over: float, y: Array, parts: int) -> Array:
    """With each step in so many parts."""
    stepper, moves, points = Stepper(functions, times[0], y), np.zeros(1), []
    for low, high in zip(times, times[1:], strict=False):
        stopping.check()
        points.append([_state(stepper, moves)])
        for count, t in enumerate(np.linspace(low, high, parts + 1)[1:], 1):
            moves = moves + stepper.attempt(t, low < over)[0] * (t - stepper.t)
            stepper.accept()
            if 4 * count % parts == 0:
                points[-1].append(_state(stepper, moves))
        moves = moves + stepper.jump()
    return np.array(points)


def _first_path(functions: Functions, cuts: Array, grid: Array, y: Array) -> tuple[Array, float, Array]:
    """Times that follow the flows, the time from which contacts are negligible, and the states at each step's ends."""
    stepper, laws, settled = Stepper(functions, cuts[0], y), functions.laws, _settled(functions.problem)
    end, shortest = cuts[-1], min(law.mean for law in laws)
    fixed = sorted({law.mean for law in laws if law.stay.law == "fixed"})
    # With one fixed stay the steps repeat with its length, so that a cohort leaves in one step.
    period = (fixed[0] + fixed[-1]) / 2 if fixed and fixed[-1] < 1.01 * fixed[0] else np.inf
    corners = _corners(cuts, fixed)
    times, points, moves, over = [cuts[0]], [], np.zeros(1), np.inf
    step, smooth_steps, before, top_rate, top_infected = np.inf, 0, np.zeros(1), 0.0, 0.0
    sudden, infected = True, 0.0
    while (low := times[-1]) < end:
        stopping.check()
        if len(times) > _MOST_STEPS / 4 or len(times) * len(y) > _MOST_STORED / 4:
            raise SolverError(_TOO_MUCH)
        stop = min(corner := min(_after(corners, low), stepper.next_jump), end)
        if sudden:  # a law may be singular at the age 0, so no result is interpolated in this step
            fastest = max(functions.hazards((low + min(stop, low + shortest)) / 2).max(), 1 / shortest)
            step = min(step, (0.1 if _least_shape(functions) >= 1 else 1e-4) / fastest, _after(grid, low) - low)
        if before.max() >= 1e-3 * top_rate and low < over:
            stop = min(stop, _after(np.array(times) + period, low))
        if fixed and period == np.inf:  # several fixed stays make more corners than are listed
            stop = min(stop, _after(grid[:: len(grid) // 2000 + 1], low))
        stop = end if stop * SAME_TIME > end else stop
        high = stop if low + 1.2 * step >= stop else min(low + step, (low + stop) / 2)
        rates, found = stepper.attempt(high, low < over)
        change = 0.0
        if smooth_steps:
            floor = 0.1 * rates.max() + 1e-3 * top_rate + 0.05 * infected / max(law.mean for law in laws) + 1e-200
            change = (np.abs(rates - before) / (np.maximum(rates, before) + floor)).max() * 2 / (high - times[-2])
        is_rough = smooth_steps > 1 and change * (high - low) > 2 * _CHANGE and high - low > 1e-4 * shortest
        if (is_rough or not found) and high - low > 1e-7 * high:
            step = (high - low) / 3
            continue
        first = _state(stepper, moves)
        stepper.accept()
        moves = moves + rates * (high - low)
        points.append([first, _state(stepper, moves)])
        sudden = min(stepper.next_jump, _after(cuts, low)) <= high * SAME_TIME
        moves = moves + stepper.jump()
        times.append(high)
        smooth_steps, before = 0 if corner <= high * SAME_TIME else smooth_steps + 1, rates
        step = max(step * np.clip(_CHANGE / max(change * step, 1e-9), 0.5, 2 if change else 1.5), 1e-7 * high)
        # The chance that a link has an infected partner, and may yet transmit.
        can_transmit = functions.hazards(high)[functions.infected] > 0
        infected = (stepper.y[functions.infected] * can_transmit.any(axis=0)).max()
        if high > settled:
            top_rate, top_infected = max(top_rate, rates.max()), max(top_infected, infected)
            over = min(over, high) if infected <= min(1e-10, 1e-3 * top_infected) else over
        step = min(step, shortest / 2 if over == np.inf else end)  # while cases matter, a step resolves their stays
    return np.array(times), over, np.array(points)


def _corners(cuts: Array, fixed: list[float]) -> Array:
    """Where a rate jumps, and where fixed stays repeat that."""
    corners = cuts
    for _ in range(6):
        if len(corners) < 100:
            corners = np.union1d(corners, np.add.outer(corners, fixed))
    return corners


def _after(times: Array, now: float) -> float:
    """The first of these that is later."""
    at = times.searchsorted(now * SAME_TIME, "right")
    return float(times[at]) if at < len(times) else np.inf


def _settled(problem: Problem) -> float:
    if not problem.rules.depends_on_time:
        return 0.0
    try:
        return max(last_change(problem.rules, each.parameters) for each in _members(problem))
    except Undefined:
        return np.inf
