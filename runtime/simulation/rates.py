"""A process at given parameter values, as the tables of numbers that the kernels read."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from runtime.interface import Array, Move, Rules
from runtime.networks.graph import Graph
from runtime.schedule import Schedule
from runtime.simulation.kernels import direct
from runtime.simulation.kernels.clocks import LAWS, OTHER, Clocks


def _kind(move: Move) -> int:
    if move.links:
        return direct.REWIRING if move.joins else direct.CREATION if move.links > 0 else direct.DELETION
    return direct.CONTACT if move.neighbour else direct.SPONTANEOUS


def channels_of(rules: Rules, plan: Schedule, flows: bool) -> direct.Channels:
    """With types, these have the largest rate of any."""
    number = rules.states.index
    rows = [
        (_kind(each), number(each.source), number(each.before[-1]), number(each.target), each.radius is not None)
        for each in rules.moves
    ]
    partners = np.array([np.isin(rules.states, each.joins) for each in rules.moves], np.int64)
    flow_column = np.zeros((len(rules.states),) * 2, np.int64)
    for column, (source, target) in enumerate(rules.flows.values() if flows else (), len(rules.states)):
        flow_column[np.ix_(*(list(map(number, rules.reported[name])) for name in (source, target)))] = column
    level, profile = plan.level[: len(rows)], plan.profile[: len(rows)]
    series = np.ascontiguousarray(plan.series[:, profile[:, 0, 0]] * level[:, 0, :1])
    ceilings = np.ascontiguousarray((plan.ceilings[:, profile] * level).max(axis=(2, 3)))
    return direct.Channels(np.array(rows), partners, plan.bounds, ceilings, series, np.ones(1), flow_column)


def clocks_of(rules: Rules, plan: Schedule, shapes: Mapping[str, Array], types: int, layers: Sequence[str]) -> Clocks:
    """Without what belongs to one graph, which `on_graph` adds."""
    number, count = rules.states.index, len(rules.transitions)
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
    laws = law, np.array([shapes.get(state, 1.0) * np.ones(types) for state in rules.states])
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
