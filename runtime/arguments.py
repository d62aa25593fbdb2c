"""Check the parameters and the times that a generated module is given."""

from collections.abc import Mapping, Sequence
from math import inf, isfinite
from typing import Any

import numpy as np

from runtime.errors import InputError
from runtime.interface import Array, Rules, Values

# Each law's parameter, and the range in which its transform is accurate.
_SHAPES = {
    "fixed": ("shape", 1, 1),
    "gamma": ("shape", 0.01, 1e6),
    "weibull": ("shape", 0.2, 1000),
    "lognormal": ("sigma", 0.001, 3),
}


def name_and_type(key: str) -> tuple[str, str]:
    """`gamma.child` is gamma for the type child. A value for all nodes has the type ""."""
    name, _, kind = key.partition(".")
    return name, kind


def flat(parameters: Values) -> dict[str, Any]:
    """With `gamma = {"child": 2}` as `gamma.child`."""
    tables = {name: value for name, value in parameters.items() if isinstance(value, Mapping)}
    by_type = {f"{name}.{kind}": value for name, table in tables.items() for kind, value in table.items()}
    return by_type | {name: value for name, value in parameters.items() if name not in tables}


def parameter_names(rules: Rules, types: Sequence[str]) -> list[str]:
    own = ([f"{name}.{kind}" for kind in types] if name in rules.typed else [name] for name in rules.parameters)
    return [name for names in own for name in names]


def types_in(rules: Rules, parameters: Values) -> list[str]:
    return list(dict.fromkeys(kind for name, kind in map(name_and_type, parameters) if name in rules.typed and kind))


def checked_parameters(
    rules: Rules, parameters: Values, batch: bool = False, types: Sequence[str] | None = None
) -> dict[str, Array]:
    """The module's parameters as numbers; with `batch`, each may be a list of one common length."""
    parameters = flat(parameters)
    if rules.typed and not (types := types_in(rules, parameters) if types is None else types):
        raise InputError(f"'{rules.typed[0]}' has a value for each type, so it needs a network with types")
    values = {name: checked_value(parameters, name, batch) for name in parameter_names(rules, types or ())}
    if len({value.size for value in values.values()} - {1}) > 1:
        raise InputError("the lists of parameter values differ in length")
    if rules.typed or batch and any(value.ndim for value in values.values()) or not _are_rates(rules, values):
        rates_at(rules, values, 0.0)
    if rules.durations:
        shapes_by_type(rules, values, types)
    return values


def shapes_by_type(rules: Rules, parameters: Values, types: Sequence[str] | None) -> dict[str, Array]:
    """For each state with a law: its shape by type and batch member. An axis that nothing varies has length 1."""
    with np.errstate(all="ignore"):
        values = rules.shapes(by_types(rules, parameters, types))
    rows = (np.reshape(value, (len(value) if np.ndim(value) == 3 else 1, -1)) for value in values)
    shapes = dict(zip(rules.durations, rows, strict=True))
    for state, law in rules.durations.items():
        key, low, high = _SHAPES[law]
        for value in shapes[state][~((low <= shapes[state]) & (shapes[state] <= high))]:
            raise InputError(f"the {key} of the {law} law of {state} is {value:g}; it must be from {low:g} to {high:g}")
    return shapes


def _are_rates(rules: Rules, values: Values) -> bool:
    """A quick test for one set of plain values. `rates_at` says what is wrong."""
    with np.errstate(all="ignore"):
        return all(0 <= rate < inf for rate in rules.rates(np.float64(0), values))


def checked_value(parameters: Values, name: str, batch: bool = False) -> Array:
    if name not in parameters and name not in (parameters := flat(parameters)):
        raise InputError(f"the parameter '{name}' has no value")
    if type(parameters[name]) in (float, int) and isfinite(parameters[name]):
        return np.array(parameters[name], dtype=float)
    try:
        value = np.asarray(parameters[name], dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"the parameter '{name}' must be a number") from None
    if not np.isfinite(value).all() or value.ndim > batch or not value.size:
        wanted = "one finite number or a list of them" if batch else "one finite number"
        raise InputError(f"the parameter '{name}' must be {wanted}")
    return value


def by_types(rules: Rules, parameters: Values, types: Sequence[str] | None = None) -> Values:
    """What `rules.rates` takes: a value by type along the first axis, and as the neighbour's along the second."""
    found = dict(parameters)
    for name in rules.typed:
        values = np.array(
            np.broadcast_arrays(*(parameters[f"{name}.{kind}"] for kind in types or types_in(rules, parameters)))
        )
        found[name] = values.reshape(len(values), 1, -1)
        found[f"neighbour({name})"] = values.reshape(1, len(values), -1)
    return found


def rates_by_type(rules: Rules, parameters: Values, t: Any, types: Sequence[str] | None = None) -> Array:
    """By rule, type, the neighbour's type, and time or batch member. An axis that nothing varies has length 1."""
    with np.errstate(all="ignore"):
        values = rules.rates(np.float64(t), by_types(rules, parameters, types))
        *columns, when = np.broadcast_arrays(*values, np.reshape(t, (1, 1, -1)))
    rates = np.array(columns, dtype=float)
    if not (np.isfinite(rates).all() and rates.min() >= -1e-12):
        rule, *at = np.argwhere(~np.isfinite(rates) | (rates < -1e-12))[0]
        moment = f" at t = {when[*at]:g}" if rules.depends_on_time else ""
        raise InputError(
            f"the {'factor' if rule >= len(rates) - len(rules.factors) else 'rate'} of "
            f"'{(*rules.moves, *rules.factors)[rule]}' is {rates[rule, *at]:g}"
            f"{moment}: a rate must be finite and not negative"
        )
    return np.maximum(rates, 0)


def rates_at(rules: Rules, parameters: Values, t: Any) -> Array:
    """The rates, by rule and then by time or batch member; with types, the largest of any."""
    return rates_by_type(rules, parameters, t).max(axis=(1, 2))


def checked_times(times: Any) -> Array:
    """A grid of times; one number stands for 101 points from 0 to it."""
    grid = np.linspace(0, times, 101) if np.ndim(times) == 0 else np.array(times, dtype=float)
    if grid.ndim != 1 or not grid.size or not np.isfinite(grid).all() or grid[0] < 0 or grid[-1] <= 0:
        raise InputError("times must be finite, start at 0 or later, and end after 0")
    if (grid[1:] <= grid[:-1]).any():
        raise InputError("times must increase")
    return grid
