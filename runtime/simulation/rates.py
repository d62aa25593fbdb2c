"""A process at given parameter values, as the tables of numbers that the kernels read."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np

from runtime.interface import Array, Move, Rules
from runtime.networks.graph import Graph
from runtime.networks.strata import Strata
from runtime.schedule import Schedule
from runtime.simulation.kernels import direct
from runtime.simulation.kernels.clocks import LAWS, OTHER, Clocks


def channels_of(rules: Rules, clocks: Clocks, strata: Strata | None, flows: bool) -> direct.Channels:
    table = np.array(
        [row for rule in range(len(rules.moves)) for row in _channels(rules, rule, clocks, strata)], direct.CHANNEL
    )
    on_links = table["needs"] == direct.A_LINK
    table["row"] = np.cumsum(on_links) - 1
    highest = np.transpose([clocks.ceilings[:, np.unique(own)].max(axis=1) for own in clocks.profile])
    ceilings = np.ascontiguousarray(highest[:, table["rule"]] * clocks.ceilings[:, table["factor"]])
    rates = clocks.level, clocks.profile, clocks.bounds, ceilings, clocks.series
    return direct.Channels(table, table[on_links], *rates, flow_columns(rules, flows))


def flow_columns(rules: Rules, flows: bool) -> Array:
    """By source and target. With departures the targets stand twice, the second time for newcomers."""
    states = len(rules.states)
    flow_column = np.zeros((states, states * (1 + bool(rules.departures))), np.int64)
    for column, (name, ends) in enumerate(rules.flows.items() if flows else (), states):
        sources, targets = (np.array(list(map(rules.states.index, rules.reported[each]))) for each in ends)
        flow_column[np.ix_(sources, targets + states * ("->new " in name))] = column
    return flow_column


def layers_of(move: Move, strata: Strata | None) -> list[int]:
    """Those in which it acts. Layers with one name count as the first of them."""
    if not (strata and move.neighbour):
        return [0]
    return np.unique(strata.namesake[strata.changed_by([move]) if move.links else slice(None)]).tolist()


def _channels(rules: Rules, rule: int, clocks: Clocks, strata: Strata | None) -> Iterator[tuple[float, ...]]:
    """Those of one move: one for each layer, and unless it needs a link, for each type of its nodes."""
    move, number, types = rules.moves[rule], rules.states.index, range(clocks.level.shape[1])
    needs = direct.NEEDED.index(move.needs), 0, number(move.source), number(move.before[-1])
    changes = number(move.target), move.links, sum(1 << number(state) for state in move.joins), move.radius is not None
    ends = {"node": product(types, [0]), "link": [(0, 0)], "gap": product(types, types)}[move.needs]
    for layer, (own, theirs) in product(layers_of(move, strata), ends):
        factor, scale = clocks.series.shape[1] - 1, 0.5 if move.is_symmetric else 1.0
        if move.neighbour and not move.links:  # it acts through the link's weight
            factor, scale = clocks.layer_profile[layer], clocks.layer_level[layer]
        yield rule, *needs, *changes, layer, own, theirs, factor, scale


def clocks_of(rules: Rules, plan: Schedule, shapes: Mapping[str, Array], types: int, layers: Sequence[str]) -> Clocks:
    """Without what belongs to one graph, which `on_graph` adds."""
    number, count = rules.states.index, len(rules.moves)
    table = np.array(
        [(number(e.source), number(e.neighbour) if e.neighbour else -1, number(e.target)) for e in rules.transitions]
    )
    level, profile = (
        np.broadcast_to(each[:count], (count, types, types)).copy() for each in (plan.level, plan.profile)
    )
    series = np.concatenate([plan.series, np.zeros_like(plan.series[:, :1])], axis=1)
    series[:, -1, 0] = 1  # for the layers without a factor
    if np.abs(series[..., 1:]).max(initial=0) <= 1e-13 * np.abs(series).max():
        series = series[..., :1].copy()  # rates that only step
    ceilings = np.abs(series).sum(axis=2)
    factors = {each.layer: at for at, each in enumerate(rules.factors, count)}
    layer_level = np.array([plan.level[factors[name], 0, 0] if name in factors else 1.0 for name in layers])
    layer_profile = np.array(
        [plan.profile[factors[name], 0, 0] if name in factors else series.shape[1] - 1 for name in layers]
    )
    reach = np.zeros((len(rules.states), types, len(layers), types))
    for rule in np.flatnonzero(table[:, OTHER] >= 0):
        most = (level[rule] * ceilings.max(axis=0)[profile[rule]]).T
        reach[table[rule, OTHER]] += most[:, None] * (layer_level * ceilings.max(axis=0)[layer_profile])[:, None]
    law = np.array([LAWS.index(rules.durations.get(state, "exponential")) for state in rules.states])
    laws = law, np.array([np.ravel(shapes.get(state, 1.0)) * np.ones(types) for state in rules.states])
    rates = table, level, profile, layer_level, layer_profile, plan.bounds, ceilings, series
    no_graph: Any = (
        np.empty(0, np.int16),
        np.empty(0, np.int16),
        np.empty(0, np.int64),
        np.empty(0),
        np.empty(0),
        np.empty(0),
    )
    return Clocks(*rates, reach.reshape(len(reach), types, -1), *laws, *no_graph)


def on_graph(clocks: Clocks, graph: Graph) -> Clocks:
    node_type: Array = np.zeros(graph.nodes, np.int16) if graph.node_type is None else graph.node_type.astype(np.int16)
    kind = node_type[graph.neighbours]
    if graph.layers is not None:
        kind += graph.layers * np.int16(clocks.level.shape[1])
    if table := graph.timetable:
        clocks = clocks._replace(first=table.first, edges=table.edges, heights=table.heights, period=table.period)
    return clocks._replace(node_type=node_type, kind=kind)
