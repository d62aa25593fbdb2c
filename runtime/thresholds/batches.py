"""R0 and the growth rate for a batch of parameter values.

Most of the work for one value is to find the population, and to see that the figure has a meaning in it. Where nobody
moves without infection and no rate reads the epidemic, both depend only on which rates are zero.
"""

from dataclasses import replace
from types import ModuleType

import numpy as np

from runtime import stopping
from runtime.arguments import checked_parameters, rates_by_type
from runtime.branching.immunity import populations
from runtime.curves.problem import Problem
from runtime.errors import SolverError, Undefined
from runtime.interface import Array, Values, equations_of, rules_of
from runtime.networks.network import Network
from runtime.thresholds.figures import generations, growth, population_for, radius_of_generations


def small_outbreaks(
    figure: str, module: ModuleType, network: Network, parameters: Values, initial: Values
) -> Array | None:
    """R0, R_effective or growth_effective by member, with NaN where it has no meaning. None if they go one by one."""
    rules = rules_of(module)
    drifts = any(each.source in rules.infectable and not (each.neighbour or each.causes) for each in rules.transitions)
    drifts |= not all(np.isin(rules.states, rules.infectable)[own].any() for own in populations(rules))
    if drifts or rules.live or rules.durations or rules.link_rules or rules.departures:
        return None
    values = checked_parameters(rules, parameters, True, network.types)
    members = max((value.size for value in values.values()), default=1)
    acting = (rates_by_type(rules, values, 0.0, network.types) > 0) & np.ones(members, bool)
    pattern = np.unique(acting.reshape(-1, members), axis=1, return_inverse=True)[1].ravel()
    found = np.full(members, np.nan)
    for rows in (np.flatnonzero(pattern == each) for each in range(pattern.max() + 1)):
        own = [
            {name: value[row % value.size, ...] if value.ndim else value for name, value in values.items()}
            for row in rows
        ]
        try:
            first = population_for(module, figure)(module, network, {**parameters, **own[0]}, initial)
            assert isinstance(first, Problem)
            found[rows[0]] = growth(first) if figure == "growth_effective" else generations(first)
        except Undefined:
            if figure == "growth_effective" and not equations_of(module).no_threshold:  # the rates may be the cause
                return None
            continue
        except SolverError:
            return None
        measure = growth if figure == "growth_effective" else radius_of_generations
        for row, each in zip(rows[1:], own[1:], strict=True):
            stopping.check()
            try:
                found[row] = measure(replace(first, parameters=each))
            except (Undefined, SolverError):
                return None
    return found
