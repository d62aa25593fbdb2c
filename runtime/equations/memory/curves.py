"""The curves of the edge-based model with memory: halve the step, and extrapolate, until they stop changing."""

from time import perf_counter
from types import ModuleType
from typing import Any, NoReturn

import numpy as np
from scipy.interpolate import make_interp_spline

from runtime.equations.branching import Branching, require_independent_links
from runtime.equations.memory.partners import Partners
from runtime.equations.memory.renewal import Renewal
from runtime.equations.solution import Solution
from runtime.errors import InputError, SolverError, Undefined
from runtime.interface import Array, Rules, Values, rules_of, twins
from runtime.networks.initial import require_layers, start_of
from runtime.networks.network import Network

_AIM, _PROMISE = 1e-5, 1e-4
_MOST_STEPS, _MOST_WORK, _MOST_STORED = 2**16, 3e11, 2e8  # the work is the columns times the square of the steps


def solve_with_memory(
    module: ModuleType,
    network: Network,
    parameters: Values,
    initial: Values,
    times: Array,
    tolerance: float,
    flows: bool,
) -> Solution:
    rules, began = rules_of(module), perf_counter()
    _require_edge_based(rules, network)
    if tolerance < 1e-6:
        raise InputError(f"with durations the curves are accurate to {_PROMISE:g}, and no tolerance below that is met")
    table, by_state = start_of(rules, network, initial, parameters).per_class(network)
    process = Branching.of(rules, table, parameters, np.transpose([*by_state.values()]))
    strata, partners = process.strata, Partners(process, parameters, times[-1])
    start = (process.shares.T * process.table.share) @ np.eye(strata.type_count)[strata.node_type] / strata.type_share
    if 0 < start[np.isin(rules.states, rules.infected)].sum() < 1e-9:
        raise SolverError("so small a seed is lost in the rounding of 1 - theta; use stages and the pairwise method")
    moves, states = _converged(partners, times, max(tolerance, _AIM)), np.arange(len(rules.states))[:, None]
    held = np.clip(start + (1.0 * (states == partners.target) - (states == partners.source)) @ moves, 0, 1)
    columns = {name: held[:, np.isin(rules.states, stages)].sum(axis=1) for name, stages in rules.reported.items()}
    joined = [(rules.name_of[each.source], rules.name_of[each.target]) for each in rules.transitions]
    for name, ends in rules.flows.items():
        columns[name] = np.maximum(moves[:, [each == ends for each in joined]].sum(axis=1), 0)
    overall = {name: by_type @ strata.type_share for name, by_type in columns.items()}
    counted = list(rules.flows) if flows else []
    names = [*rules.reported, *counted]
    return Solution(
        "ebcm",
        times,
        {name: overall[name] for name in rules.reported},
        {name: overall[name] for name in counted},
        {twin: columns[name][:, at] for name in names for at, twin in enumerate(twins([name], strata.types))},
        np.sum([overall[name] for name in rules.ever_infected], axis=0) if flows else None,
        perf_counter() - began,
        partners.size * len(rules.states),
        _no_variables,
    )


def _no_variables() -> NoReturn:
    raise InputError("the edge-based model with memory keeps only the shares and the flows")


def has_curves(rules: Rules, network: Network) -> bool:
    try:
        _require_edge_based(rules, network)
    except Undefined:
        return False
    return True


def _require_edge_based(rules: Rules, network: Network) -> None:
    require_layers(rules, network)
    susceptible = {each.source for each in rules.transitions if each.neighbour}
    try:
        require_independent_links(rules, network)
        for each in (each for each in rules.transitions if each.target in susceptible):
            raise Undefined(f"'{each}' leads to a state that can be infected")
        for state in susceptible.intersection(rules.durations):
            raise Undefined(f"the stay in {state}, which can be infected, has a law")
        if not susceptible:
            raise Undefined("no transition goes through a contact")
    except Undefined as error:
        raise Undefined(f"only the ebcm method takes durations, and it does not apply: {error}") from None


def _converged(partners: Partners, times: Array, aim: float) -> Array:
    """Richardson's extrapolation gains two orders where the laws are smooth, and loses nothing where they are not."""
    end, rules, process = times[-1], partners.process.rules, partners.process
    quickest = process.moves[:, np.isin(rules.states, list(rules.durations))].sum(axis=2).max()
    intervals = len(times) - 1 if len(times) <= 2001 and np.allclose(times, np.linspace(0, end, len(times))) else 1
    steps = intervals * int(np.ceil(max(100, 4 * quickest * end) / max(intervals, 1))) or 100
    coarser = estimate = None
    change = np.inf
    while change > aim and _is_affordable(partners, steps):
        found = _on_grid(partners, times, steps)
        if coarser is not None:
            before, estimate = estimate, found + (found - coarser) / 3
            change = float(np.abs(estimate - (coarser if before is None else before)).max())
        coarser, steps = found, 2 * steps
    if estimate is None or not change < max(aim, _PROMISE):
        raise SolverError(
            f"the edge-based model with memory needs more than {steps:,} steps here; shorten the time, use stages, or "
            "set bins and degree_bins for a measured network"
        )
    return estimate


def _is_affordable(partners: Partners, steps: int) -> bool:
    stored = partners.size * len(partners.process.rules.durations) * steps
    return steps <= _MOST_STEPS and stored <= _MOST_STORED and stored * steps <= _MOST_WORK


def _on_grid(partners: Partners, times: Array, steps: int) -> Array:
    renewal = Renewal(partners, times[-1], steps)
    found: Any = make_interp_spline(np.linspace(0, times[-1], steps + 1), renewal.moves())(times)
    for t, moves in renewal.jumps:
        found[times >= t * (1 - 1e-12)] += moves
    return found
