"""What the rates of the exact chain read: near and share, for each node in each configuration of a small graph."""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from runtime.arguments import wrong_rate
from runtime.errors import InputError
from runtime.interface import Array, Rules, Values
from runtime.networks.graph import Graph


@lru_cache(maxsize=2)
def _readings(rules: Rules, graph: Graph) -> dict[int, dict[str, Array]]:
    """For each move that reads anything, the different values that a node which can make it may read."""
    count, nodes = len(rules.states), graph.nodes
    states = np.arange(count**nodes)[:, None] // count ** np.arange(nodes) % count
    weights = np.zeros((nodes, nodes))
    weights[graph.sources, graph.neighbours] = graph.weights
    found = {}
    for at, (move, program) in enumerate(zip(rules.moves, rules.programs, strict=False)):
        if not (read := [each for each in rules.readings if ("value", each.name) in program]):
            continue
        can_move = states == rules.states.index(move.source)
        if move.neighbour:
            can_move &= (states == rules.states.index(move.neighbour)) @ (weights > 0).T
        columns = []
        for each in read:
            inside = np.isin(states, [*map(rules.states.index, rules.reported.get(each.state, rules.states))])
            value = inside @ weights.T if each.kind == "near" else inside.mean(axis=1, keepdims=True)
            columns.append(np.broadcast_to(value, states.shape)[can_move])
        found[at] = dict(zip((each.name for each in read), np.unique(columns, axis=1)[..., None], strict=True))
    return found


def require_chain_rates(rules: Rules, graph: Graph, parameters: Values, times: Iterable[float] = (0.0,)) -> None:
    """Refuse a rate that is negative or infinite in some configuration. The quotient 0/0 is 0."""
    others = dict.fromkeys((each.name for each in rules.readings), np.float64(np.nan))
    for t in (times if rules.depends_on_time else (0.0,)) if others else ():
        for at, read in _readings(rules, graph).items():
            with np.errstate(all="ignore"):
                rate = rules.rates(np.float64(t), {**parameters, **others, **read})[at]
            rate, *columns = np.broadcast_arrays(rate, *read.values())
            most = 1 + 1e-12 if rules.moves[at].needs == "trace" else 1e300
            for place in np.argwhere((rate < -1e-12) | (rate > most))[:1]:
                where = " and ".join(f"{name} = {own[*place]:g}" for name, own in zip(read, columns, strict=True))
                error = wrong_rate(rules, at, rate[*place], t if rules.depends_on_time else None)
                raise InputError(f"where {where}, {error}")
