"""Where one wave ends: its final size."""

from collections.abc import Iterator
from types import ModuleType
from typing import Any

import numpy as np

from runtime.errors import SolverError, Undefined
from runtime.graph import Array
from runtime.initial import initial_shares
from runtime.integration import Problem
from runtime.modules import Values, as_network, checked_parameters, rates_at, reported_name, support


def autonomous(module: ModuleType, network: Any, parameters: Values, initial: Values) -> Problem:
    if module.DEPENDS_ON_TIME:
        raise Undefined("the rates depend on time, so the end of the epidemic is not a steady state")
    return Problem.of(module, network, parameters, initial)


def ever_later(problem: Problem) -> Iterator[Array]:
    """The state after spans that double, from ten times the quickest spontaneous transition."""
    rates = rates_at(problem.module, problem.parameters, 0.0)[:, 0]
    alone = [rate for rate, rule in zip(rates, problem.module.TRANSITIONS, strict=False) if rate and not rule[1]]
    y, span = problem.start, 10 / (max(alone) if alone else min(rates[rates > 0], default=1.0))
    atol = 1e-11 * min(max(float(problem.infected(y)), 1e-12) * 20, 1) * problem.extinction_margin
    for _ in range(30):
        y = problem.advance(y, np.array([0, span]), 1e-9, atol)[-1]
        span *= 2
        yield y


def final_size(module: ModuleType, network: Any, parameters: Values, initial: Values) -> float:
    """1 - S at the end. With nobody infected at the start, an edge-based module gives the limit of a tiny seed."""
    if module.RECURRENT:
        raise Undefined("nodes can be reinfected, so there is no final size")
    if hasattr(module, "final_size_map"):
        network = support(module, as_network(network))
        values, shares = checked_parameters(module, parameters), initial_shares(module, network, initial)
        seeded = any(shares[state].any() for state in module.INFECTED)
        with np.errstate(all="ignore"):  # rates that are all zero give 0/0, and are left to the integrator
            count, advance = module.final_size_map(network, values, shares)
            if np.isfinite(size := _fixed_point(count, advance, seeded)):
                return size
    problem = autonomous(module, network, parameters, initial)
    left, infected = np.inf, np.inf
    for y in ever_later(problem):
        before, left = left, float(problem.shares(y)[reported_name(module.SUSCEPTIBLE)])
        earlier, infected = infected, float(problem.infected(y))
        if abs(before - left) < 1e-10 and infected < 1.001 * earlier + 1e-14:
            return min(1 - left, 1.0)
    raise SolverError("the share of susceptible nodes does not settle")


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
