"""Load a generated module, and check the values that it is given."""

from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from runtime.errors import InputError
from runtime.graph import Array
from runtime.network import Network

FORMAT = 1
Values = Mapping[str, Any]


@lru_cache(maxsize=128)
def load_source(source: str) -> ModuleType:
    """The module with this text, which must come from the generator: it is executed."""
    module = ModuleType("netderive_generated")
    module.__dict__["SOURCE"] = source
    exec(compile(source, "<generated module>", "exec"), module.__dict__)
    return module


def source_of(module: ModuleType) -> str:
    """The module's text, which is how it travels to other processes."""
    return getattr(module, "SOURCE", None) or Path(str(module.__file__)).read_text(encoding="utf-8")


def checked_parameters(module: ModuleType, parameters: Values, batch: bool = False) -> dict[str, Array]:
    """The module's parameters as numbers; with `batch`, each may be a list of one common length."""
    if getattr(module, "FORMAT", FORMAT + 1) > FORMAT:
        raise InputError("this is not a module that netderive wrote, or a later release wrote it")
    values = {}
    for name in module.PARAMETERS:
        if name not in parameters:
            raise InputError(f"the parameter '{name}' has no value")
        try:
            values[name] = np.asarray(parameters[name], dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"the parameter '{name}' must be a number") from None
        if not np.isfinite(values[name]).all() or values[name].ndim > batch or not values[name].size:
            raise InputError(f"the parameter '{name}' must be one finite number" + " or a list of them" * batch)
    if len({value.size for value in values.values()} - {1}) > 1:
        raise InputError("the lists of parameter values differ in length")
    rates_at(module, values, 0.0)
    return values


def reported_name(state: str) -> str:
    """The state that a stage such as `I.2` is reported under."""
    return state.partition(".")[0]


def infected_share(module: ModuleType, shares: Values) -> Any:
    """All infected states together, from the shares by reported name."""
    names = set(map(reported_name, module.INFECTED))
    return sum(share for name, share in shares.items() if name in names)


def rule_text(module: ModuleType, number: int) -> str:
    if number >= len(module.TRANSITIONS):
        kind, ends, *_, rate = module.LINK_RULES[number - len(module.TRANSITIONS)]
        return f"{kind} of {ends[0]}-{ends[1]} : {rate}"
    source, neighbour, target, rate = module.TRANSITIONS[number]
    other = f" + {neighbour}" if neighbour else ""
    return f"{source}{other} -> {target}{other} : {rate}"


def rates_at(module: ModuleType, parameters: Values, t: Any) -> Array:
    """The rates, by rule and then by time or batch member. None may be negative."""
    with np.errstate(all="ignore"):
        *columns, when = np.broadcast_arrays(*module.rates(np.float64(t), parameters), np.atleast_1d(t))
    rates = np.array(columns, dtype=float)
    if not (np.isfinite(rates).all() and rates.min() >= -1e-12):
        rule, at = np.argwhere(~np.isfinite(rates) | (rates < -1e-12))[0]
        moment = f" at t = {when[at]:g}" if module.DEPENDS_ON_TIME else ""
        raise InputError(
            f"the rate of '{rule_text(module, rule)}' is {rates[rule, at]:g}{moment}: "
            "a rate must be finite and not negative"
        )
    return np.maximum(rates, 0)


def as_network(network: Any) -> Network:
    """A Network as it is; any graph through its class table."""
    return network if isinstance(network, Network) else Network.from_graph(network)


def support(module: ModuleType, network: Network) -> Any:
    """What the module's functions take as their network, if the module fits this one."""
    if not hasattr(module, "METHOD"):
        raise InputError("this module holds transitions but no equations")
    if module.ON_GRAPH:
        if not network.is_one_graph:
            raise InputError(f"the {module.METHOD} method needs one given graph, such as a network file")
        return network.graph
    if network.degree_kind not in module.DEGREES or network.weight_kind not in module.WEIGHTS:
        raise InputError(
            f"this module is for degrees: {module.DEGREES[-1]}, weights: {module.WEIGHTS[-1]}; "
            f"the network has degrees: {network.degree_kind}, weights: {network.weight_kind}"
        )
    return network


def checked_times(times: Any) -> Array:
    """A grid of times; one number stands for 101 points from 0 to it."""
    grid = np.linspace(0, times, 101) if np.ndim(times) == 0 else np.array(times, dtype=float)
    if grid.ndim != 1 or not grid.size or not np.isfinite(grid).all() or grid[0] < 0 or grid[-1] <= 0:
        raise InputError("times must be finite, start at 0 or later, and end after 0")
    if (np.diff(grid) <= 0).any():
        raise InputError("times must increase")
    return grid
