"""R0, the growth rate and critical values, at any size, from a generated module's linearisation.

F has low rank and V is local to each link, so the spectral radius of F (V + x)^-1 costs a sparse
factorisation and a few products. R0 is its value at x = 0; the growth rate is the x that makes it 1.
"""

from collections.abc import Callable
from dataclasses import replace
from types import ModuleType
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import brentq
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs, splu

from runtime.errors import InputError, SolverError, Undefined
from runtime.integration import Problem
from runtime.modules import Values, as_network, checked_parameters, support

_DENSE = 150
_SEED, _SMALL = 1e-40, 1e-20  # a vanishing outbreak, and a bound on every count that it makes


def _arguments(module: ModuleType, network: Any, parameters: Values) -> tuple[Any, Values]:
    if not (network := as_network(network)).mean_degree:
        raise Undefined("the network has no links to spread along")
    values = checked_parameters(module, parameters)
    with np.errstate(all="ignore"):
        if not np.isfinite(list(module.disease_free(values).values())).all():
            raise Undefined("at these rates there is more than one disease-free state")
    return support(module, network), values


class _Outbreak:
    def __init__(self, module: ModuleType, network: Any, parameters: Values) -> None:
        if module.NO_THRESHOLD:
            raise Undefined(module.NO_THRESHOLD)
        arguments = _arguments(module, network, parameters)
        self.size, self.gains, (rows, columns, values) = module.linearisation(*arguments)
        self.losses = sparse.csc_array((values, (rows, columns)), shape=(self.size, self.size))
        self.scale = float(np.abs(values).max(initial=0)) or 1.0

    def radius(self, shift: float) -> float:
        """Infinite where V + shift does not drain by itself, for then the outbreak outgrows the shift."""
        try:
            inverse = splu(self.losses + shift * sparse.eye_array(self.size, format="csc")).solve
        except RuntimeError:
            return np.inf
        ones = np.ones(self.size)
        if not inverse(ones).min() > 0:
            return np.inf
        if self.size <= _DENSE:
            return _radius(self.gains(inverse(np.eye(self.size)).T))
        return _radius(LinearOperator((self.size, self.size), lambda v: self.gains(inverse(v)), dtype=float))

    def generations(self) -> float:
        """The radius at zero, approached from above: a link of weight 0 to a node that never recovers counts as 0."""
        if self.losses.diagonal().all():
            return self.radius(0.0)
        radius = self.radius(1e-14 * self.scale)
        return radius if radius < 1e9 else np.inf

    def growth(self) -> float:
        if self.size <= _DENSE:
            return float(np.linalg.eigvals(self.gains(np.eye(self.size)).T - self.losses.toarray()).real.max())
        high = float(np.median(self.losses.diagonal())) or self.scale
        low = 0.0 if self.radius(0.0) > 1 else -self.losses.diagonal().min()
        while self.radius(high) > 1:
            low, high = high, 4 * high
        return brentq(lambda x: 1 / max(self.radius(x), 1e-3) - 1, low - 1e-12 * self.scale, high, xtol=1e-12 * high)


def _radius(matrix: Any) -> float:
    """The spectral radius of a non-negative matrix, or of a large one given as an operator."""
    if matrix.shape[0] <= _DENSE:
        return float(np.linalg.eigvals(matrix).real.max(initial=0))
    start = matrix @ np.ones(matrix.shape[0])
    if not (matrix @ start).any():
        return 0.0
    try:
        return float(abs(eigs(matrix, 1, v0=start, ncv=10, tol=1e-12, return_eigenvectors=False)[0]))
    except ArpackError as error:
        raise SolverError(f"the leading eigenvalue was not found: {error}") from None


def reproduction_number(module: ModuleType, network: Any, parameters: Values) -> float:
    """R0: the spectral radius of the next-generation matrix in a wholly susceptible population."""
    if module.RECURRENT and not module.NO_THRESHOLD and not module.METHOD.endswith("mean-field"):
        raise Undefined("nodes can be reinfected along the same link, so generations are not defined")
    return _generation_factor(module, network, parameters)


def _generation_factor(module: ModuleType, network: Any, parameters: Values) -> float:
    """The spectral radius of F V^-1, which is 1 at the threshold whether or not it is R0."""
    if hasattr(module, "branching_matrix"):
        arguments = _arguments(module, network, parameters)
        with np.errstate(all="ignore"):
            if np.isfinite(matrix := module.branching_matrix(*arguments)).all():
                return _radius(matrix)
    return _Outbreak(module, network, parameters).generations()


def growth_rate(module: ModuleType, network: Any, parameters: Values) -> float:
    """The exponential rate at which a small outbreak grows; negative if it shrinks."""
    if module.DIFFERENTIABLE:
        return _Outbreak(module, network, parameters).growth()
    return _growth_by_rescaling(module, network, parameters)


def _growth_by_rescaling(module: ModuleType, network: Any, parameters: Values) -> float:
    """For equations without a Jacobian at the disease-free state.

    Near that state they are still homogeneous of degree one, so a vanishingly small outbreak settles
    into a fixed shape that grows exponentially. Follow one, scaling it back, until its rate is steady.
    """
    _, values = _arguments(module, network, parameters)
    problem, free = Problem.of(module, network, parameters, {}), module.disease_free(values)
    seeded = {
        state: free[state] + _SEED * (state in module.INFECTED) + 0 * own for state, own in problem.initial.items()
    }
    problem = replace(problem, initial=seeded)
    y, rate = problem.start, np.inf
    speed = max(np.abs(problem.rhs(0.0, y)[y < _SMALL]).max() / _SEED, 1e-9)
    span = 0.1 / speed
    for _ in range(60):
        before = problem.infected(y)
        y = problem.advance(y, np.array([0, span]), 1e-10, 1e-14 * _SEED)[-1]
        if not (after := problem.infected(y)) > 0:
            break
        previous, rate = rate, float(np.log(after / before) / span)
        if abs(rate - previous) < 1e-8 * speed:
            return rate
        y = np.where(np.abs(y) < _SMALL, np.minimum(y * (_SEED / after), _SMALL / 1e5), y)
        span = min(2 * span, 4 / max(abs(rate), 1e-300))
    raise Undefined(f"{module.NO_THRESHOLD}, and a small outbreak does not settle to a steady rate of growth")


def critical_value(
    module: ModuleType,
    network: Any,
    parameters: Values,
    name: str,
    *,
    R0: float | None = None,
    growth: float | None = None,
) -> float:
    """The value of one parameter at the threshold, or the one that gives a wanted R0 or growth rate.

    Of several such values, this is the nearest to the present one, within a factor of 10^8 (or of 100,
    for equations without a Jacobian).
    """
    if name not in module.PARAMETERS:
        raise InputError(f"unknown parameter {name!r:.60}; the parameters are {', '.join(module.PARAMETERS)}")
    if R0 is not None and growth is not None:
        raise InputError("ask for an R0 or for a growth rate, not both")
    network = as_network(network)
    measure: Callable[[ModuleType, Any, Values], float]
    if R0 is not None:
        measure, goal, aim = reproduction_number, R0, f"R0 = {R0:g}"
    elif growth is not None or not module.DIFFERENTIABLE:
        measure, goal, aim = growth_rate, growth or 0.0, f"a growth rate of {growth or 0:g}"
    else:
        measure, goal, aim = _generation_factor, 1.0, "the threshold"

    def excess(value: float) -> float:
        return min(measure(module, network, {**parameters, name: value}), 1e12) - goal

    here = float(checked_parameters(module, parameters)[name])
    last = dict.fromkeys((-1, 1), (here, excess(here)))
    if last[1][1] == 0:
        return here
    for factor in (1.5, 3, 10, 100, 1e4, 1e8) if module.DIFFERENTIABLE else (1.5, 3, 10, 100):
        for side, (known, gap) in list(last.items()):
            value, new_gap = _furthest(excess, known, (here or 1e-4) * factor**side)
            # Far away, a gap within rounding of zero is an asymptote and no root.
            if gap * new_gap <= 0 and (factor < 100 or abs(new_gap) > 1e-10 * abs(gap)):
                precision = 1e-12 if module.DIFFERENTIABLE else 1e-7
                root = brentq(excess, known, value, xtol=1e-14 * abs(value - known), rtol=precision, disp=False)
                if abs(excess(root)) < 1e-4 * min(max(abs(gap), abs(new_gap)), 1e3):  # else it is a jump
                    return root
            if gap * new_gap > 0:
                last[side] = value, new_gap
    raise Undefined(f"no value of {name} gives {aim}" + " within a factor of 100" * (not module.DIFFERENTIABLE))


def _furthest(excess: Callable[[float], float], known: float, wanted: float) -> tuple[float, float]:
    """Go from a valid value towards another, as far as the model stays valid: a chance cannot pass 1."""
    best, trial = None, wanted
    for _ in range(30):
        try:
            best, known = (trial, excess(trial)), trial
        except (Undefined, SolverError):
            break
        except InputError:
            wanted = trial
        if known == wanted:
            break
        trial = (known + wanted) / 2
    return best or (known, np.nan)
