"""The rates in a population whose shares are known, for rates that read them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from runtime.arguments import by_types, rates_by_type
from runtime.errors import Undefined
from runtime.interface import Array, Rules, Values


class Crowd(NamedTuple):
    rules: Rules
    parameters: Values
    types: Sequence[str]
    sizes: Array  # of the classes
    node_type: Array

    def rates(self, shares: Array) -> Array:
        """By rule, type and the neighbour's type, from shares by class and state. NaN if it reads the neighbours."""
        rules, values = self.rules, dict(self.parameters)
        if not rules.live:
            return rates_by_type(rules, values, 0.0, self.types)[..., 0]
        for each in rules.readings:
            values[each.name] = np.array(np.nan)
            if each.kind == "share":
                own = self.sizes * (self.node_type == self.types.index(each.type) if each.type else 1)
                values[each.name] = (
                    own @ shares[:, np.isin(rules.states, rules.reported[each.state])].sum(1) / own.sum()
                )
        with np.errstate(all="ignore"):
            rates = rules.rates(np.float64(0), by_types(rules, values, self.types))
        found = np.array(np.broadcast_arrays(*rates, np.zeros((1, 1, 1)))[:-1], float)[..., 0]
        found[[at for at, each in enumerate(rules.moves) if each.needs == "neighbourhood"]] = np.nan
        return found

    def per_case(self, shares: Array, rule: int) -> Array:
        """The slope of a rate in the share of all nodes that are cases: by their state, their type and its own."""
        rules, count = self.rules, int(self.node_type.max()) + 1
        slopes, together = np.zeros((len(rules.states), count, count)), shares.copy()
        for state, kind in np.ndindex(len(rules.states), count):
            if rules.states[state] in rules.infected and (own := self.node_type == kind) @ self.sizes:
                cases = np.outer(own / (own @ self.sizes), np.arange(len(rules.states)) == state)
                slopes[state, kind] = self.rates(shares + 1e-60 * cases)[rule, :, 0] * 1e60
                together += 1e-30 * cases
        if not np.allclose(self.rates(together)[rule, :, 0] * 1e30, slopes.sum(axis=(0, 1)), rtol=1e-9, atol=1e-12):
            raise Undefined(f"the rate of '{rules.moves[rule]}' is not in proportion to the first few cases")
        return slopes * (slopes > 1e-25)
