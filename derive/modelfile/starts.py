"""The table [initial], and the roles of the states that follow from it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from derive.errors import ModelError, unknown
from derive.expressions import TIME, as_expression, evaluate, normalise
from derive.modelfile.tables import at, list_of, mapping, number, text
from derive.process import Process
from derive.roles import find_roles
from runtime.networks.initial import Formula, given_shares, parameters_of
from runtime.networks.network import Network


def read_initial(
    content: Any, process: Process, parameters: Mapping[str, float] | None, types: Sequence[str]
) -> dict[str, Any]:
    initial = {}
    with at("[initial]"):
        for key, value in mapping(content or {}).items():
            if (state := normalise(str(key))) not in process.reported:
                raise unknown("state", state, process.reported)
            with at(state):
                initial[state] = _by_type(value, parameters, types)
    return initial


def _by_type(value: Any, parameters: Mapping[str, float] | None, types: Sequence[str]) -> Any:
    """A formula in a parameter by type is a share by type."""
    if isinstance(value, str) and any(
        f"{s}.{kind}" in (parameters or ()) for s in as_expression(value).free_symbols for kind in types
    ):
        value = dict.fromkeys(types, value)
    if isinstance(value, Mapping):
        return {kind: _share(share, parameters, kind) for kind, share in value.items()}
    return _share(value, parameters)


def _share(value: Any, parameters: Mapping[str, float] | None, kind: object = None) -> Any:
    """A share may be a formula in the parameters; the runtime checks all else."""
    if not (isinstance(value, str) or hasattr(value, "free_symbols")):
        return value
    formula = as_expression(value)
    if formula.has(TIME):
        raise ModelError("a share at the start cannot depend on the time t")
    own = (symbol for symbol in formula.free_symbols if f"{symbol}.{kind}" in (parameters or ()))
    formula = formula.xreplace({symbol: type(symbol)(f"{symbol}.{kind}") for symbol in own})
    names = tuple(sorted(symbol.name for symbol in formula.free_symbols))
    for name in names:
        if parameters is not None and name not in parameters:
            as_node = f'; to name a node, write ["{name}"]' if re.fullmatch(r"\w+", str(value)) else ""
            raise ModelError(f"{unknown('parameter', name, parameters)}{as_node}")
    return Formula(str(formula), names, partial(evaluate, formula)) if names else number(str(formula))


def with_stand_ins(initial: Mapping[str, Any], parameters: Mapping[str, float]) -> dict[str, Any]:
    """A small share in place of each formula that has no value yet."""
    unset = (state for state, value in initial.items() if {*parameters_of({state: value})} - {*parameters})
    return {**initial, **dict.fromkeys(unset, 1e-3)}


def with_roles(
    process: Process,
    network: Network,
    initial: Mapping[str, Any],
    parameters: Mapping[str, float],
    susceptible: Any,
    infected: Any,
) -> Process:
    with at("[initial]"):
        shares = given_shares(network, initial, parameters)
    for state in (state for state, value in initial.items() if parameters_of({state: value})):
        shares[state] = max(shares[state], 1e-300)  # it holds nodes at other values of the parameters
    named = []
    for key, value in (("susceptible", susceptible), ("infected", infected)):
        with at(f"[process] {key}"):
            named.append(state_list([] if value is None else value))
    with at("[process]"):
        return replace(process, chosen_roles=find_roles(process.states, process.transitions, shares, *named))


def state_list(value: Any) -> list[str]:
    """One state's name, or a list of them."""
    return [normalise(name) for name in list_of(text)([value] if isinstance(value, str) else value)]
