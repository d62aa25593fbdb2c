"""The partners of a test node: one column for each kind that runs a different course, or acts differently."""

import numpy as np
from scipy import sparse

from runtime.arguments import checked_parameters, rates_by_type
from runtime.branching.process import Branching
from runtime.interface import Array, Values
from runtime.schedule import schedule

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)


class Partners:
    """The last columns, one for each type, act on nobody: they are the nodes of the population themselves."""

    def __init__(self, process: Branching, parameters: Values, end: float) -> None:
        self.process, rules, strata = process, process.rules, process.strata
        self.parameters = checked_parameters(rules, parameters, types=strata.types)
        self.cuts = schedule(rules, self.parameters, end, strata.types).bounds
        number, (own, other, layer, _, chance) = rules.states.index, process.cells
        weight = process.table.weight[process.table.links > 0]  # without the layers' factors, which may vary
        self.source, self.target = np.array([(number(e.source), number(e.target)) for e in rules.transitions]).T
        self.is_contact = np.array([bool(each.neighbour) for each in rules.transitions])
        self.actor = np.array([number(each.neighbour or each.source) for each in rules.transitions])
        self.susceptible = np.unique(self.source[self.is_contact])  # the states of the test node

        tested = strata.node_type[own] if rules.typed else 0 * own
        kinds, place = np.unique([weight, other, layer, tested], axis=1, return_inverse=True)
        self.types, count, states = strata.type_count, kinds.shape[1], len(self.susceptible)
        weights, *whole = np.pad(np.tile(kinds, states), ((0, 0), (0, self.types)))
        partner, self._layer, self._tested = (each.astype(int) for each in whole)
        self.weight, self._tested_state = weights, np.pad(np.repeat(self.susceptible, count), (0, self.types))
        self.kind = np.concatenate([strata.node_type[partner[: -self.types]], np.arange(self.types)])
        self.size = len(self.kind)

        classes, layers = strata.mean_degree.shape
        self._gather = sparse.csr_array((chance, (own * layers + layer, place.ravel())), (classes * layers, count))
        links = np.arange(self.size - self.types)
        rows = np.concatenate([links, len(links) + strata.node_type])
        columns = np.concatenate(
            [partner[links] * (layers + 1) + self._layer[links], np.arange(classes) * (layers + 1) + layers]
        )
        amounts = np.concatenate([np.ones(len(links)), process.table.share / strata.type_share[strata.node_type]])
        self._spread = sparse.csr_array((amounts, (rows, columns)), (self.size, classes * (layers + 1)))

    def gathered(self, passed: Array) -> Array:
        """From a value for each column, its mean over a test node's links: by class, layer and that node's state."""
        by_state = passed[: -self.types].reshape(len(self.susceptible), -1).T
        return (self._gather @ by_state).reshape(*self.process.strata.mean_degree.shape, -1)

    def spread(self, values: Array) -> Array:
        """By state and column, from values by class, layer of arrival (or last, none) and state."""
        return (self._spread @ values.reshape(self._spread.shape[1], -1)).T

    def hazards(self, low: float, high: float) -> Array:
        """Each transition's rate in each column, integrated over some time."""
        rules, count = self.process.rules, len(self.source)
        ends = np.concatenate([[low], self.cuts[(self.cuts > low) & (self.cuts < high)], [high]])
        halves = np.diff(ends)[:, None] / 2
        times, spans = (ends[:-1, None] + halves * (1 + _NODES)).ravel(), (halves * _WEIGHTS).ravel()
        rates = rates_by_type(rules, self.parameters, times, self.process.strata.types)
        named = {each.layer: rate[0, 0] for each, rate in zip(rules.factors, rates[count:], strict=True)}
        factors = [*(named.get(name, 1.0) * spans for name in self.process.strata.layers), spans]
        totals = rates[:count] @ np.transpose(factors)
        totals = np.broadcast_to(totals, (count, self.types, self.types, len(factors)))
        along = totals[:, self._tested, self.kind, self._layer] * self.weight
        along *= self.source[:, None] == self._tested_state
        return np.where(self.is_contact[:, None], along, totals[:, self.kind, 0, -1])
