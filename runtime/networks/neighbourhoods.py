"""The neighbourhoods in which equations take a rate that reads near(): their number, and the rate in each."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from runtime import limits
from runtime.arguments import by_types
from runtime.errors import InputError
from runtime.interface import Array, Equations, Move, Values

_SMALLER = "use fewer degrees, weights or layers, or simulate, which has no such limit"


def _tables(equations: Equations, seen: Any, one_known: bool = False) -> Iterator[tuple[Move, list[str], Any]]:
    """For each such move, the states that it reads and its table, not yet listed. A last part holds the rest."""
    rules = equations.rules
    for each in rules.moves:
        if each.needs == "neighbourhood" and equations.surroundings:
            read = [name for name in rules.reported if f"near({name})" in each.rate]
            rest = len(read) < len(rules.reported)
            yield (
                each,
                read,
                equations.surroundings(seen, len(read) + rest, rest and "near()" not in each.rate, one_known),
            )


def require_neighbourhoods(equations: Equations, seen: Any) -> None:
    """Refuse a table that is too large to sum over."""
    if equations.method != "pairwise":  # effective-degree has an equation for each, and a limit on those
        return
    for each, _, table in (*_tables(equations, seen), *_tables(equations, seen, one_known=True)):
        what = f"the neighbourhoods that '{each}' tells apart"
        limits.require(table.size, limits.COMPOSITIONS, what, _SMALLER)
        cells = table.size * len(seen.share) * len(table.layer)
        limits.require(cells, limits.TABLE_CELLS, f"{what}, times the classes and the kinds of link", _SMALLER)
        # The multinomial coefficients add up to places ** links, which must stay a float.
        most = int(640 / np.log(max(table.parts * len(table.layer), 2)))
        limits.require(seen.degree.max(), most, f"the largest degree, for '{each}'", "simulation has no such limit")


@lru_cache(maxsize=2)
def _listed(equations: Equations, seen: Any) -> list[tuple[Move, list[str], Any]]:
    return [(each, read, table.listed()) for each, read, table in _tables(equations, seen)]


def check_near_rates(equations: Equations, seen: Any, values: Values, t: float) -> None:
    """Stop if a rate is negative or infinite in a neighbourhood that a node can have.

    `values` has the parameters, and the switches and shares at that time. A rate that lacks one of these passes.
    """
    rules, strata = equations.rules, seen.strata if equations.view else None
    for each, read, table in _listed(equations, seen):
        given = dict(by_types(rules, values, strata and strata.types))
        kinds = strata.node_type[table.owner] if strata else np.zeros_like(table.owner)
        given |= {name: given[name][kinds, 0] for name in rules.typed}  # by row and batch member
        with np.errstate(all="ignore"):
            weights = _weights(equations, seen, table, rules.rates(np.float64(t), given)[len(rules.moves) :])
            sums = table.counts @ weights
            near = {f"near({name})": sums[:, at] for at, name in enumerate(read)} | {"near()": sums.sum(axis=1)}
            rate = rules.rates(np.float64(t), given | near)[rules.moves.index(each)]
        rate, *columns = np.broadcast_arrays(rate, *near.values())
        for at in np.argwhere((rate < -1e-12) | np.isinf(rate))[:1]:
            where = (
                f"{name} = {column[*at]:g}" for name, column in zip(near, columns, strict=True) if name in each.rate
            )
            raise InputError(
                f"the rate of '{each}' is {rate[*at]:g} at t = {t:g} for a node with {' and '.join(where)}: "
                "a rate must be finite and not negative"
            )


def _weights(equations: Equations, seen: Any, table: Any, factors: list[Any]) -> Array:
    """What a link adds to near(), by kind and batch member."""
    links, total = (each.reshape(-1, len(table.layer)).sum(axis=0) for each in (seen.links, seen.links * seen.weight))
    by_name = {name: factor for (name, _), factor in zip(equations.rules.factors, factors, strict=True)}
    by_kind = [by_name.get(seen.strata.layers[at], 1.0) if by_name else 1.0 for at in table.layer]
    return (total / np.maximum(links, 1e-300))[:, None] * np.reshape(np.broadcast_arrays(*by_kind), (len(links), -1))
