"""The disease-free state in symbols: where spontaneous moves take a population without immunity."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import sympy as sp

from derive.errors import ModelError
from derive.moves import following, reported_name
from derive.process import Process


def require_outbreak(process: Process) -> None:
    if not process.infected:
        raise ModelError("no contact spreads a state, so there is no outbreak to grow")
    if process.depends_on_time:
        raise ModelError("the rates depend on time, so no constant threshold exists; a copy with constant ones has one")


def disease_free_shares(
    process: Process, start: Iterable[str] = (), symbol: Callable[[str], sp.Expr] = sp.Symbol
) -> dict[str, sp.Expr]:
    """Each state's share, from nodes that start in these states (by default, all in the susceptible one).

    They end up in groups of states that they never leave. If there are several, each holds a share that is
    the `symbol` for its first state.
    """
    require_outbreak(process)
    for name in [each.name for each in process.readings] + [each.name for each in process.switches]:
        raise ModelError(f"the rates depend on {name}, so the disease-free state is found in numbers only")
    start, moves = list(start) or [process.susceptible], process.spontaneous
    healthy, names = following(start, moves), " or ".join(map(reported_name, start))
    if healthy & set(process.infected):
        raise ModelError(f"nodes in {names} become infected without a contact, so no state is disease-free")
    ahead = {state: following({state}, moves) for state in process.states if state in healthy}
    kept = [state for state in ahead if all(state in ahead[later] for later in ahead[state])]
    groups = list(dict.fromkeys(tuple(each for each in kept if each in ahead[state]) for state in kept))
    if any(not set(group) & set(process.roles.infectable) for group in groups):
        raise ModelError(f"nodes leave {names} for good even without infection, so it is no steady state")
    for each in (each for each in process.moves if each.needs != "node" and set(each.before) <= set(kept)):
        raise ModelError(f"'{each}' acts even without infection, so the start is no steady state")
    shares = dict.fromkeys(process.states, sp.S.Zero)
    for group in groups:
        whole = symbol(group[0]) if groups[1:] else 1
        shares |= {state: whole * share for state, share in _stationary(process, group).items()}
    return shares


def _stationary(process: Process, group: tuple[str, ...]) -> dict[str, sp.Expr]:
    flow = sp.zeros(len(group))
    for each in (each for each in process.spontaneous if each.source in group):
        flow[group.index(each.target), group.index(each.source)] += each.rate
        flow[group.index(each.source), group.index(each.source)] -= each.rate
    (steady,) = flow.nullspace()
    return dict(zip(group, (sp.factor(value / sum(steady)) for value in steady), strict=True))


def as_it_occurs(process: Process, shares: dict[str, sp.Expr]) -> Process:
    """Without the transitions of states that are empty and that no outbreak fills."""
    present = {state for state, share in shares.items() if share != 0}
    occurring = following({*present, *process.infected}, process.transitions)
    kept = tuple(each for each in process.moves if each.links or set(each.before) <= occurring)
    return replace(process, moves=kept, chosen_roles=process.roles)
