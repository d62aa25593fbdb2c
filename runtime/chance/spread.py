"""Standard deviations between epidemics, by the adjoint of the linear noise approximation.

The variance of c . y(T) is u(0) C(0) u(0) + the integral of u D u, where du/dt = -u J and u(T) = c. The u of all
columns and times span few directions, so one backward pass follows a basis of those and keeps no matrix of all counts.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from types import ModuleType
from typing import Any

import numpy as np
from scipy.integrate import LSODA, RK45, OdeSolution
from scipy.interpolate import PchipInterpolator

from runtime import stopping
from runtime.chance.noise import LinearNoise
from runtime.curves.integration import cuts_of
from runtime.curves.solution import Solution
from runtime.errors import SolverError, Undefined
from runtime.interface import Array, Values
from runtime.schedule import last_change, margin
from runtime.thresholds.population import active, seeded

FEW_CASES = 20
_SMALL_SEED = 1e-6
_STIFF_SIZE = 200  # unknowns up to which an implicit method's dense Jacobian is cheap
_MOST_STEPS, _MOST_TIMES = 20_000, 401
_DROPPED = 3e-3  # of a probe's length, at most, when the basis is cut down
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)


def _steps(
    function: Callable[[float, Array], Array], start: float, end: float, y: Array, **options: Any
) -> Iterator[Any]:
    """The integrator after each step over a stretch on which the rates are smooth."""
    low, high = sorted((start, end))
    edge = margin(low, high)

    def inside(t: float, state: Array) -> Array:
        return function(np.float64(min(max(t, low + edge), high - edge)), state)

    solver = (LSODA if len(y) <= _STIFF_SIZE else RK45)(inside, start, y, end, **options)
    for _ in range(_MOST_STEPS):
        stopping.check()
        with np.errstate(all="ignore"):
            solver.step()
        if solver.status == "failed" or not np.isfinite(solver.y).all():
            break
        yield solver
        if solver.status == "finished":
            return
    raise SolverError("the spread could not be integrated, as its rates differ too widely; use `simulate --spread`")


def _mean_path(noise: LinearNoise, cuts: Array) -> OdeSolution:
    rhs, y = noise.problem.derivative(False, noise.negligible), noise.problem.start
    times, pieces = [0.0], []
    for low, high in zip(cuts, cuts[1:], strict=False):
        for solver in _steps(rhs, low, high, y, rtol=1e-7, atol=noise.negligible / 10):
            times.append(solver.t)
            pieces.append(solver.dense_output())
            y = solver.y
    return OdeSolution(times, pieces)


class _Backward:
    """The probes of all results so far are `mix @ basis`. Variables are scaled to the size of their own noise."""

    def __init__(self, noise: LinearNoise, path: OdeSolution, precision: float) -> None:
        self.noise, self.path, self.precision = noise, path, precision
        self.scale = np.sqrt(np.abs(path(path.ts)).max(axis=1) + noise.negligible)
        self.basis, self.mix, self.variances = np.empty((0, len(self.scale))), np.empty((0, 0)), np.empty(0)
        self._step: float | None = None

    def add(self, rows: Array) -> None:
        """Take on more results, and keep only the directions that matter to one of them."""
        basis = np.vstack([self.basis, rows * self.scale])
        mix = np.pad(self.mix, (0, len(rows)))
        mix[len(self.mix) :, len(self.basis) :] = np.eye(len(rows))
        self.variances = np.pad(self.variances, (0, len(rows)))
        lengths, axes = np.linalg.eigh(basis @ basis.T)
        kept = lengths > 1e-14 * lengths.max()
        lengths, axes = np.sqrt(lengths[kept]), axes[:, kept]
        mix = mix @ (axes * lengths)
        relative = mix / np.sqrt((mix**2).sum(axis=1) + np.abs(self.variances) + 1e-300)[:, None]
        weight, directions = np.linalg.eigh(relative.T @ relative)
        directions = directions[:, weight > min(_DROPPED, 10 * self.precision) ** 2]
        self.basis, self.mix = directions.T @ (axes / lengths).T @ basis, mix @ directions

    def gather(self, gram: Array) -> None:
        self.variances += ((self.mix @ gram) * self.mix).sum(axis=1)

    def go(self, start: float, end: float) -> None:
        noise, shape = self.noise, self.basis.shape

        def slope(t: float, flat: Array) -> Array:
            return -(noise.adjoint(t, self.path(t), flat.reshape(shape) / self.scale) * self.scale).ravel()

        gram = np.zeros((shape[0],) * 2)
        options = {"rtol": self.precision, "atol": self.precision / shape[1] ** 0.5 / 3}
        if self._step and self.basis.size > _STIFF_SIZE:
            options["first_step"] = min(2 * self._step, start - end)
        for solver in _steps(slope, start, end, self.basis.ravel(), **options):
            self._step, probes = solver.t_old - solver.t, solver.dense_output()
            for t, weight in zip(solver.t + self._step * (1 + _NODES) / 2, _WEIGHTS * self._step / 2, strict=True):
                gram += weight * noise.gram(t, self.path(t), probes(t).reshape(shape) / self.scale)
            self.basis = solver.y.reshape(shape)
        self.gather(gram)


def deviations(noise: LinearNoise, rows: Array, times: Array, precision: float = 1e-3) -> Array:
    """The standard deviation of each weighted sum of the counts per node, by time and row."""
    cuts = cuts_of(noise.problem, times[-1])
    backward = _Backward(noise, _mean_path(noise, cuts), precision)
    inner = cuts[np.abs(cuts[:, None] - times).min(axis=1) > 1e-9 * times[-1]]
    stops = np.union1d(times, [0, *inner])[::-1]
    for start, end in zip(stops, [*stops[1:], 0], strict=True):
        if start in times:
            backward.add(rows)
        if end < start:
            backward.go(start, end)
    backward.gather(noise.start_gram(backward.basis / backward.scale))
    variances = backward.variances.reshape(len(times), -1)[::-1] / noise.problem.network.nodes
    return np.sqrt(np.where(variances > 1e-18 * variances.max(), variances, 0))  # the rest is rounding


def with_spread(solution: Solution, module: ModuleType, network: Any, parameters: Values, initial: Values) -> Solution:
    """With a column such as `I_sd` for each of its columns. Beyond 401 times, those between are interpolated."""
    noise, times = LinearNoise.of(module, network, parameters, initial), solution.times
    names = [*solution.shares, *solution.flows, *solution.by_type]
    stops = np.union1d(times[:: -(-len(times) // _MOST_TIMES)], times[-1:])
    found = deviations(noise, np.array([noise.columns[name] for name in names]), stops)
    found = found if len(stops) == len(times) else PchipInterpolator(stops, found)(times)
    if times[0] == 0:  # the number of initial cases is fixed, and so is that in each state
        found[0, : len(solution.shares) + len(solution.flows)] = 0
    by_name = dict(zip(names, found.T, strict=True))
    return replace(solution, spread=by_name, notes=tuple(_doubts(noise, solution, by_name)))


def _doubts(noise: LinearNoise, solution: Solution, found: dict[str, Array]) -> Iterator[str]:
    problem, rules = noise.problem, noise.problem.rules
    cases = sum(problem.seeds) * problem.network.nodes
    if 0 < cases < FEW_CASES:
        few = f"only {cases:.0f} first cases" if cases >= 1.5 else "one first case or less"
        yield (
            f"with {few}, outbreaks may die out or start late, "
            "which the spread describes poorly; `simulate --spread` measures it"
        )
        return
    for name in rules.names(rules.infected):
        mean = solution.shares[name]
        if (wide := (found[name] > mean / 2) & (mean > mean.max() / 4)).any():
            yield (
                f"at t = {solution.times[wide][0]:g} the spread of {name} is over half its mean, as happens near the "
                "threshold or among few nodes, so it is only a rough guide; `simulate --spread` measures it"
            )
            return


def _settling_time(noise: LinearNoise, cases: Array) -> float:
    """When the last cases have happened, but for a millionth of them."""
    problem, slowest = noise.problem, min(active(noise.problem).values(), default=1.0)
    end = (last_change(problem.rules, problem.parameters) if problem.rules.depends_on_time else 0) + 30 / slowest
    for _ in range(8):
        path = _mean_path(noise, cuts_of(problem, end))
        so_far = cases @ path(path.ts)
        if (time := path.ts[np.argmax(so_far >= (1 - 1e-6) * so_far[-1])]) < 0.8 * end:
            return float(max(time, path.ts[1]))
        end *= 4
    raise SolverError("the outbreak does not end")


def attack_rate_sd(module: ModuleType, network: Any, parameters: Values, initial: Values, attack_rate: float) -> float:
    """Between large outbreaks. When one takes off does not change its size, so a tiny seed is taken as a small one."""
    noise = LinearNoise.of(module, network, parameters, initial)
    problem, rules, nodes = noise.problem, noise.problem.rules, noise.problem.network.nodes
    if attack_rate * nodes < FEW_CASES:
        raise Undefined(f"there is no large outbreak: fewer than {FEW_CASES} of the {nodes:,} nodes are infected")
    if sum(problem.seeds) * nodes < FEW_CASES and not problem.rules.is_steady_without_infection:
        raise Undefined("with so few first cases, an outbreak's size depends on the day on which it takes off")
    if not problem.seeds:
        noise = LinearNoise(seeded(problem, _SMALL_SEED, rules.infected))
    elif (scale := _SMALL_SEED / sum(problem.seeds)) > 1:
        cases = {state: problem.initial[state] * scale for state in rules.infected}
        noise = LinearNoise(replace(problem, initial=problem.initial | cases))
    row = np.sum([noise.columns[name] for name in rules.ever_infected], axis=0)
    found = float(deviations(noise, row[None], np.array([_settling_time(noise, row)]), 1e-7)[0, 0])
    if found > attack_rate / 3:
        raise Undefined(f"so near the threshold, large and small outbreaks among {nodes:,} nodes cannot be told apart")
    return found
