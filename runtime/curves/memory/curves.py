"""The curves of the edge-based model with memory, their peak, and their end."""

from time import perf_counter
from types import ModuleType
from typing import NoReturn

import numpy as np
from scipy.interpolate import PchipInterpolator

from runtime.arguments import checked_parameters, rates_by_type
from runtime.branching.process import Branching, require_independent_links
from runtime.curves.memory.grids import PROMISE, Path, converged, first_path
from runtime.curves.memory.partners import Partners
from runtime.curves.memory.renewal import SAME_TIME
from runtime.curves.solution import Solution
from runtime.errors import InputError, SolverError, Undefined
from runtime.interface import Array, Rules, Values, rules_of, twins
from runtime.networks.initial import require_layers, start_of
from runtime.networks.network import Network
from runtime.schedule import last_change

_AIM = 2e-5  # for the change at the last halving, which is mostly far above the error
_MOST_STOPS = 2001  # more times than these are interpolated


def _partners(module: ModuleType, network: Network, parameters: Values, initial: Values, end: float) -> Partners:
    rules = rules_of(module)
    _require_edge_based(rules, network)
    table, by_state = start_of(rules, network, initial, parameters).per_class(network)
    shares = np.transpose([*by_state.values()])
    if 0 < table.share @ shares @ np.isin(rules.states, rules.infected) < 1e-15:
        raise SolverError("with durations the smallest seed is 1e-15; use stages and the pairwise method")
    return Partners(Branching.of(rules, table, parameters, shares), parameters, end)


def _held(partners: Partners, moves: Array) -> Array:
    """The shares by time, state and type."""
    process, strata, states = partners.process, partners.process.strata, np.arange(len(partners.process.rules.states))
    start = (process.shares.T * process.table.share) @ np.eye(strata.type_count)[strata.node_type] / strata.type_share
    return np.clip(
        start + (1.0 * (states[:, None] == partners.target) - (states[:, None] == partners.source)) @ moves, 0, 1
    )


def peak(module: ModuleType, network: Network, parameters: Values, initial: Values, end: float) -> float:
    """The largest share infected. It may be at a corner, or just before a jump."""
    partners, rules = _partners(module, network, parameters, initial, end), rules_of(module)

    def infected(path: Path, moves: Array) -> Array:
        both = np.array([moves, moves - np.diff(path.jumps, axis=0, prepend=0)])
        by_type = _held(partners, both)[:, :, np.isin(rules.states, rules.infected)].sum(axis=2)
        return (by_type @ partners.process.strata.type_share).max(axis=0)

    rough = first_path(partners, np.array([end]))
    at = int(infected(rough, rough.moves).argmax())
    near = np.linspace(rough.times[max(at - 2, 0)], rough.times[: at + 3][-1], 61)
    path = first_path(partners, np.union1d(near[near < end], [end]))
    return float(infected(path, converged(partners, path, _AIM)).max())


def at_the_end(module: ModuleType, network: Network, parameters: Values, initial: Values) -> Solution:
    """Long after the last change of a rate, and after any state that nodes can leave has emptied."""
    rules = rules_of(module)
    values = checked_parameters(rules, parameters, types=network.types)
    settled = last_change(rules, values) if rules.depends_on_time else 0.0
    rates = rates_by_type(rules, values, settled, network.types)[: len(rules.transitions)]
    end = settled + 1e4 / rates[rates > 0].min(initial=np.inf if rates.any() else 1.0)
    return solve_with_memory(module, network, parameters, initial, np.array([0, end]), _AIM, True)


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
    partners = _partners(module, network, parameters, initial, times[-1])
    if tolerance < 1e-6:
        raise InputError(f"with durations the curves are accurate to {PROMISE:g}, and no tolerance below that is met")
    stops = np.append(times[:: -(-len(times) // _MOST_STOPS)], times[-1])
    path, strata = first_path(partners, stops), partners.process.strata
    smooth = converged(partners, path, max(tolerance, _AIM)) - path.jumps
    moves = (
        PchipInterpolator(path.times, smooth)(times)
        + path.jumps[path.times.searchsorted(times * SAME_TIME, "right") - 1]
    )
    held = _held(partners, moves)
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
