"""The keys that give degrees, and the formulas in them."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from derive.errors import ModelError, unknown
from derive.expressions import as_expression, evaluate
from derive.modelfile.tables import Table, list_of, mapping, number, whole
from runtime import limits


def degree_law(table: Table, form: str, parameters: Mapping[str, float]) -> dict[int, float]:
    """The share of each degree, from the key `degree`, `degrees` or `distribution`."""
    if form == "degree":
        return {table.need("degree", whole): 1.0}
    if form == "degrees":
        return table.need("degrees", degree_table)
    span = table.need("range", degree_range)
    return table.need("distribution", lambda value: normalised(span, formula_of(value, ["k"], parameters)(k=span)))


def formula_of(value: Any, own: list[str], parameters: Mapping[str, float]) -> Callable[..., Any]:
    if _is_function(value):
        return lambda **arguments: value(*arguments.values())
    formula = as_expression(value)
    for symbol in formula.free_symbols:
        if symbol.name not in (*own, *parameters):
            raise unknown("name", symbol.name, [*own, *parameters])
    return lambda **arguments: evaluate(formula, {**parameters, **arguments})


def degree_table(value: Any, what: str = "degree") -> dict[int, float]:
    table = {}
    for key, share in mapping(value).items():
        if not str(key).isascii() or not str(key).isdigit() or len(str(key)) > 18 or int(key) in table:
            raise ModelError(f"each {what} is a whole number that stands once, not {key!r:.30}")
        table[int(key)] = number(share)
    return table


def degree_range(value: Any) -> Any:
    ends = list_of(whole)(value)
    if len(ends) != 2 or ends[0] > ends[1]:
        raise ModelError(f"expected the smallest and the largest degree, as in [1, 20], not {value!r:.60}")
    limits.require(ends[1] - ends[0] + 1, limits.CLASSES, "the number of different degrees")
    limits.require(ends[1], limits.DEGREE, "the largest degree")
    return np.arange(ends[0], ends[1] + 1)


def normalised(degrees: Any, values: Any) -> dict[int, float]:
    values = np.broadcast_to(values, degrees.shape)
    for place in np.flatnonzero(~np.isfinite(values) | (values < 0))[:1]:
        raise ModelError(
            f"it is {values[place]:g} at k = {degrees[place]}; it must be finite and not negative in the range"
        )
    if not values.any():
        raise ModelError("it is zero in the whole range")
    values = values / values.max()
    return dict(zip(degrees.tolist(), values / values.sum(), strict=True))


def _is_function(value: Any) -> bool:
    return callable(value) and not hasattr(value, "free_symbols")


def symbols_of(value: Any) -> set[str]:
    return set() if _is_function(value) else {symbol.name for symbol in as_expression(value).free_symbols}
