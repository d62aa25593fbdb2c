"""Generated modules for a process, made once and loaded in memory."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import lru_cache, partial
from types import ModuleType
from typing import Any

import numpy as np
import sympy as sp

from derive.closures import choose_closure
from derive.codegen.module import module_source, process_source
from derive.durations import Duration
from derive.errors import ModelError, unknown
from derive.expressions import evaluate, parse_expression
from derive.methods import METHODS, WITH_CLOSURE, derive_equations
from derive.methods.ebcm import beyond_links, restlessness
from derive.methods.noise import WITH_NOISE, with_noise
from derive.methods.pairwise import is_exact_on_trees
from derive.moves import Move
from derive.process import Process
from derive.roles import Roles
from derive.spelling import formula
from derive.structure import Structure
from runtime.arguments import name_and_type
from runtime.combinations import able, choose
from runtime.errors import Undefined
from runtime.features import Features, features_of
from runtime.interface import Array, Equations, Rules, equations_of, load_source, offer_loops, reword, rules_of
from runtime.networks.network import Network


class Refused(ModelError, Undefined):
    """Something does not take one of the model's features. Callers of both packages know it as their own error."""


def features(process: Process, network: Network) -> Features:
    return features_of(rules_of(process_module(process)), network)


def require(process: Process, network: Network, kind: str, name: str) -> None:
    choose(features(process, network), kind, name, error=Refused)


def require_method(process: Process, network: Network, method: str, closure: Any) -> None:
    if method not in METHODS:
        raise unknown("method", method, METHODS)
    require(process, network, "method", method)
    if closure is not None and method not in WITH_CLOSURE:
        raise ModelError(f"the {method} method has no choice of closure")
    if method == "pairwise":
        name = choose_closure(closure, process, structure := structure_of(network)).name
        require(process, network, "closure", name)
        if name == "clustered" and not structure.clustered:
            raise ModelError("the clustered closure needs `clustering` in [network]")


def structure_of(network: Network) -> Structure:
    clustered = not network.strata and (network.given_clustering is not None or network.graph is not None)
    grouped = bool(network.strata and network.strata.groups)
    overlapping = bool(network.strata and network.strata.overlap)
    return Structure(network.degree_kind, network.weight_kind, clustered, grouped, network.directed, overlapping)


def usual_method(process: Process, network: Network) -> str:
    """The pairwise method, unless only another takes the model."""
    methods = able(features(process, network), "method")
    return next((name for name in ("pairwise", "ebcm", "node-pairwise") if name in methods), "pairwise")


def most_compact(process: Process, network: Network, method: str, closure: Any) -> tuple[str, Any]:
    """The method and closure to work with: the edge-based model wherever it is the same model."""
    if method == "pairwise" and closure is None:
        method = usual_method(process, network)
    require_method(process, network, method, closure)
    if method == "ebcm":
        return method, closure
    same = derive_equations(process, structure_of(network), method, closure).equals_ebcm
    return ("ebcm", None) if same and not restlessness(process) else (method, closure)


@lru_cache(maxsize=128)
def solver_module(process: Process, structure: Structure, method: str, closure: Any, compiled: bool) -> ModuleType:
    system = derive_equations(process, structure, method, closure)
    module = _loaded(module_source(system, compiled), process)
    offer_loops(module, partial(module_source, system, True))
    return module


def require_noise(process: Process, network: Network, method: str, closure: Any) -> None:
    require(process, network, "figure", "spread")
    require_method(process, network, method, closure)
    if method not in WITH_NOISE:
        raise Refused(f"the {method} method has no derived spread; these do: {', '.join(WITH_NOISE)}")
    structure = structure_of(network)
    if method == "pairwise" and not is_exact_on_trees(chosen := choose_closure(closure, process, structure), structure):
        raise Refused(f"the {chosen.name} closure has no derived spread; it needs one that keeps each node's links")


@lru_cache(maxsize=32)
def noisy_module(process: Process, structure: Structure, method: str, compiled: bool) -> ModuleType:
    system = with_noise(process, structure, method)
    module = _loaded(module_source(system, compiled), process)
    offer_loops(module, partial(module_source, system, True))
    return module


@lru_cache(maxsize=128)
def process_module(process: Process) -> ModuleType:
    return _loaded(process_source(process), process)


def _loaded(source: str, process: Process) -> ModuleType:
    module = load_source(source)
    reword(module, {str(rate): formula(rate) for rate in process.rates if not rate.is_Symbol})
    return module


def equations_from_moves(rules: Rules, network: Network) -> Equations:
    """For a module with durations that holds no equations. Its own rules give the numbers of its laws."""
    try:
        return _from_moves(rules, structure_of(network))
    except ModelError as error:
        raise Undefined(str(error)) from None


@lru_cache(maxsize=32)
def _from_moves(rules: Rules, structure: Structure) -> Equations:
    def read(printed: str) -> sp.Expr:
        rate = parse_expression(re.sub(r"\b(Min|Max|Abs)\(", lambda call: call[0].lower(), printed))
        return rate if "E" in rules.parameters else rate.subs(sp.Symbol("E"), sp.E)

    process = Process(
        rules.states,
        tuple(Move(**each._asdict() | {"rate": read(each.rate)}) for each in rules.moves),
        Roles(rules.spared, rules.infected, rules.infectable, rules.spared),
        frozenset(rules.typed),
        tuple((layer, read(factor)) for layer, factor in rules.factors),
        tuple(Duration(*each) for each in rules.durations.items()),
    )
    return replace(equations_of(solver_module(process, structure, "ebcm", None, False)), rules=rules)


def binning_figures(
    process: Process, parameters: Mapping[str, float], initial: Mapping[str, Any], times: Array
) -> Callable[[Network], dict[str, float]]:
    """R0 and the final size on a class table, by which its bins are judged.

    A process without them is judged by its first wave: nobody becomes susceptible again, links
    stay, and a rate that varies is at its largest. One with newcomers, or not decided link by link, has none.
    """
    if beyond_links(process) or process.departures:
        return lambda network: {}
    start = process.susceptible

    def is_of_the_first_wave(each: Move) -> bool:
        if each.neighbour:
            return each.source == start and each.neighbour != start
        return each.source != start

    kept = [each for each in process.transitions if is_of_the_first_wave(each)]
    wave = Process(
        (*process.states, "_removed"),
        tuple(
            Move.of_node(
                each.source,
                "_removed" if each.target == start else each.target,
                sp.Symbol(f"rate_{at}"),
                each.neighbour,
            )
            for at, each in enumerate(kept)
        ),
    )

    def figures(network: Network) -> dict[str, float]:
        from runtime.ends.final import final_size
        from runtime.thresholds.figures import reproduction_number

        values = {**_largest_by_type(parameters), "t": times}
        if not {symbol.name for symbol in process.parameters} <= values.keys():
            return {}
        if "ebcm" not in able(features(wave, network), "method"):
            return {}
        module = solver_module(wave, structure_of(network), "ebcm", None, False)
        rates = {f"rate_{at}": np.max(evaluate(each.rate, values)) for at, each in enumerate(kept)}
        equations = equations_of(module)
        found = (
            {} if equations.no_threshold or equations.groups else {"R0": reproduction_number(module, network, rates)}
        )
        if equations.final_size_map:
            found["the final size"] = final_size(module, network, rates, initial)
        return found

    return figures


def _largest_by_type(parameters: Mapping[str, float]) -> dict[str, float]:
    values: dict[str, float] = {}
    for name, value in parameters.items():
        whole = name_and_type(name)[0]
        values[whole] = values[f"neighbour({whole})"] = max(value, values.get(whole, value))
    return values
