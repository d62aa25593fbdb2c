"""Check the parameters and the times that a generated module is given."""

from typing import Any

import numpy as np

from runtime.errors import InputError
from runtime.interface import Array, Rules, Values


def checked_parameters(rules: Rules, parameters: Values, batch: bool = False) -> dict[str, Array]:
    """The module's parameters as numbers; with `batch`, each may be a list of one common length."""
    values = {name: checked_value(parameters, name, batch) for name in rules.parameters}
    if len({value.size for value in values.values()} - {1}) > 1:
        raise InputError("the lists of parameter values differ in length")
    rates_at(rules, values, 0.0)
    return values


def checked_value(parameters: Values, name: str, batch: bool = False) -> Array:
    if name not in parameters:
        raise InputError(f"the parameter '{name}' has no value")
    try:
        value = np.asarray(parameters[name], dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"the parameter '{name}' must be a number") from None
    if not np.isfinite(value).all() or value.ndim > batch or not value.size:
        wanted = "one finite number or a list of them" if batch else "one finite number"
        raise InputError(f"the parameter '{name}' must be {wanted}")
    return value


def rates_at(rules: Rules, parameters: Values, t: Any) -> Array:
    """The rates, by rule and then by time or batch member. None may be negative."""
    with np.errstate(all="ignore"):
        *columns, when = np.broadcast_arrays(*rules.rates(np.float64(t), parameters), np.atleast_1d(t))
    rates = np.array(columns, dtype=float)
    if not (np.isfinite(rates).all() and rates.min() >= -1e-12):
        rule, at = np.argwhere(~np.isfinite(rates) | (rates < -1e-12))[0]
        moment = f" at t = {when[at]:g}" if rules.depends_on_time else ""
        raise InputError(
            f"the rate of '{(*rules.transitions, *rules.link_rules)[rule]}' is {rates[rule, at]:g}{moment}: "
            "a rate must be finite and not negative"
        )
    return np.maximum(rates, 0)


def checked_times(times: Any) -> Array:
    """A grid of times; one number stands for 101 points from 0 to it."""
    grid = np.linspace(0, times, 101) if np.ndim(times) == 0 else np.array(times, dtype=float)
    if grid.ndim != 1 or not grid.size or not np.isfinite(grid).all() or grid[0] < 0 or grid[-1] <= 0:
        raise InputError("times must be finite, start at 0 or later, and end after 0")
    if (np.diff(grid) <= 0).any():
        raise InputError("times must increase")
    return grid
