"""Check the parameters and the times that a generated module is given."""

from collections.abc import Mapping, Sequence
from itertools import zip_longest
from math import inf, isfinite
from typing import Any

import numpy as np

from runtime.errors import InputError
from runtime.interface import Array, Rules, Values

_NUMBERS = float, int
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
    tables = {name: own for name, own in parameters.items() if type(own) not in _NUMBERS and isinstance(own, Mapping)}
    if not tables:
        return dict(parameters)
    by_type = {f"{name}.{kind}": value for name, table in tables.items() for kind, value in table.items()}
    return by_type | {name: value for name, value in parameters.items() if name not in tables}


def parameter_names(rules: Rules, types: Sequence[str]) -> list[str]:
    if not rules.typed:
        return list(rules.parameters)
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
    lengths = {value.size for value in values.values() if value.ndim}
    if len(lengths - {1}) > 1:
        raise InputError("the lists of parameter values differ in length")
    if rules.typed or rules.live or lengths or not _are_rates(rules, values):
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
        rates = rules.rates(np.float64(0), values)
    for each, rate in zip_longest(rules.moves, rates):
        if not 0 <= rate < inf or (rate > 1 and each and each.needs == "trace"):
            return False
    return True


def checked_value(parameters: Values, name: str, batch: bool = False) -> Array:
    if name not in parameters and name not in (parameters := flat(parameters)):
        raise InputError(f"the parameter '{name}' has no value")
    if type(parameters[name]) in _NUMBERS and isfinite(parameters[name]):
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
    """What `rules.rates` takes: a value by type along the first axis, and as the neighbour's along the second.

    A reading or a switch that has no value here is NaN.
    """
    found = {**dict.fromkeys(rules.live, np.nan), **parameters}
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
    is_wrong = ~np.isfinite(rates) | (rates < -1e-12)
    for rule, each in enumerate(rules.moves):
        if each.needs == "trace":
            is_wrong[rule] |= rates[rule] > 1 + 1e-12
    unknown = {("value", name) for name in rules.live if name not in parameters}
    for rule, program in enumerate(rules.programs[: len(rates)]):
        if unknown.intersection(program):
            is_wrong[rule] &= ~np.isnan(rates[rule])
    if is_wrong.any():
        rule, *at = np.argwhere(is_wrong)[0]
        raise wrong_rate(rules, rule, rates[rule, *at], when[*at] if rules.depends_on_time or rules.live else None)
    return np.maximum(rates, 0)


def wrong_rate(rules: Rules, rule: int, value: float, t: float | None) -> InputError:
    """`rule` counts the moves, and then the layers' factors."""
    kind = "factor" if rule >= len(rules.moves) else "chance" if rules.moves[rule].needs == "trace" else "rate"
    bounds = "a chance must be from 0 to 1" if kind == "chance" else "a rate must be finite and not negative"
    moment = "" if t is None else f" at t = {t:g}"
    return InputError(f"the {kind} of '{(*rules.moves, *rules.factors)[rule]}' is {value:g}{moment}: {bounds}")


def rates_at(rules: Rules, parameters: Values, t: Any) -> Array:
    """The rates, by rule and then by time or batch member; with types, the largest of any."""
    return rates_by_type(rules, parameters, t).max(axis=(1, 2))


def checked_times(times: Any) -> Array:
    """A grid of times; one number stands for 101 points from 0 to it."""
    grid = np.array(times, dtype=float)
    if grid.ndim == 0:
        grid = np.linspace(0, grid, 101)
    if grid.ndim == 1 and grid.size and grid.item(0) >= 0 and 0 < grid.item(-1) < inf:
        if np.count_nonzero(grid[1:] > grid[:-1]) == grid.size - 1:
            return grid
        if np.isfinite(grid).all():
            raise InputError("times must increase")
    raise InputError("times must be finite, start at 0 or later, and end after 0")
