"""The tables [process], [rewiring], [deletion], [creation] and [parameters]."""

import re
from collections.abc import Iterator, Mapping, Sequence, Set
from difflib import get_close_matches
from typing import Any

from derive.durations import SHAPE_KEYS, Duration
from derive.errors import ModelError
from derive.expressions import NAME, as_expression, normalise
from derive.modelfile.controls import read_tracing, traced
from derive.modelfile.layers import by_type
from derive.modelfile.starts import state_list
from derive.modelfile.tables import Table, at, list_of, mapping, number, text, whole
from derive.moves import Move, reported_name
from derive.process import Process, parse_process, with_duration, with_link_move, with_stages, with_states
from runtime.arguments import name_and_type


def read_process(
    transitions: Any, states: Any, stages: Any, durations: Any, rules: Mapping[str, Any], tracing: Any = None
) -> Process:
    with at("[process] transitions"):
        process = parse_process(list_of(text)(transitions))
    tracing = read_tracing(tracing)
    with at("[process] states"):
        reached = [target for _, moves, _ in tracing for _, target in moves]
        process = with_states(process, [*reached, *state_list(states or [])])
    with at("[process] stages"):
        process = with_stages(process, {normalise(str(s)): whole(n, 1) for s, n in mapping(stages or {}).items()})
    process = traced(process, tracing)
    for kind, tables in rules.items():
        for content in tables if isinstance(tables, list | tuple) else [] if tables is None else [tables]:
            process = _with_rewiring(process, content) if kind == "rewiring" else _with_turnover(process, kind, content)
    with at("[process] durations"):
        laws = mapping(durations or {})
    for state, content in laws.items():
        process = _with_law(process, normalise(str(state)), content)
    return process


def _with_law(process: Process, state: str, content: Any) -> Process:
    table = Table(f"process.durations.{state}", content, ["law", "shape", "sigma"])
    law = table.choice("law", list(SHAPE_KEYS)) or table.need("law", text)
    key = SHAPE_KEYS[law]
    table.only(["law", key or "law"], f"the {law} law")
    duration = Duration(state, law, table.need(key, as_expression)) if key else Duration(state, law)
    with at(table.place):
        return with_duration(process, duration)


def _state(value: Any) -> str:
    return normalise(text(value))


def _layer_names(value: Any) -> tuple[str, ...]:
    if not (names := list_of(text)(value) if isinstance(value, list | tuple) else [text(value)]):
        raise ModelError("name a layer, or leave the key out for every layer of links")
    return tuple(dict.fromkeys(name.strip() for name in names))


def _with_rewiring(process: Process, content: Any) -> Process:
    table = Table("rewiring", content, ["keep", "drop", "to", "rate", "radius", "layer"])
    ends = table.need("keep", _state), table.need("drop", _state)
    to = table.need("to", state_list)
    to = list(process.reported) if to in (["*"], ["any"]) and to[0] not in process.reported else to
    rate, radius = table.need("rate", as_expression), table.get("radius", number)
    if not to or (radius is not None and radius <= 0):
        raise ModelError("[rewiring]: `to` needs a state, and `radius` must be positive")
    move = Move("link", ends, ends, rate, -1, tuple(to), radius, table.get("layer", _layer_names, ()))
    with at("[rewiring]"):
        return with_link_move(process, move)


def _with_turnover(process: Process, kind: str, content: Any) -> Process:
    table = Table(kind, content, ["between", "rate", "layer"])
    ends, rate = tuple(table.need("between", list_of(_state))), table.need("rate", as_expression)
    layers = table.get("layer", _layer_names, ())
    with at(f"[{kind}] between"):
        if len(ends) != 2:
            raise ModelError('expected the states at the two ends of a link, as in ["S", "I"]')
        if kind == "creation":
            return with_link_move(process, Move("gap", ends, ends, rate, links=1, layers=layers))
        return with_link_move(process, Move("link", ends, ends, rate, links=-1, layers=layers))


def parameter_key(words: str) -> str:
    """`gamma` or `gamma.child` in the one spelling that we keep. A type's name stays as it was written."""
    name, kind = name_and_type(words.strip())
    if "." not in words:
        return normalise(name)
    if not kind:
        raise ModelError(f"{words!r:.60} lacks the name of a type after its period")
    return f"{normalise(name)}.{kind}"


def read_parameters(content: Any, types: Sequence[str]) -> dict[str, float]:
    """A value by type stands under a name such as `gamma.child`."""
    given: dict[str, Any] = {}
    with at("[parameters]"):
        for key, value in mapping(content).items():
            name, kind = name_and_type(parameter_key(str(key)))
            if not re.fullmatch(NAME, name) or name in ("t", "pi", "π"):
                raise ModelError(f"{key!r:.60} cannot name a parameter; t is the time and pi the number")
            if kind:  # it changes one type's value
                before = given.get(name, {})
                value = {**(before if isinstance(before, Mapping) else dict.fromkeys(types, before)), kind: value}
            given[name] = value
        values: dict[str, float] = {}
        for name, value in given.items():
            with at(name):
                own = by_type(value, list(types)) if isinstance(value, Mapping) else {"": value}
                values |= {f"{name}.{kind}" if kind else name: number(each) for kind, each in own.items()}
    return values


def typed_names(parameters: Mapping[str, float]) -> set[str]:
    return {name for name, kind in map(name_and_type, parameters) if kind}


def require_values(process: Process, parameters: Mapping[str, float]) -> None:
    values = [*parameters, *typed_names(parameters)]
    with at("[parameters]"):
        used = [symbol.name for symbol in process.parameters]
        for name in used:
            if name not in values and name in process.reported:
                raise ModelError(
                    f"a rate uses the state {name}; write a contact as in 'S + I -> I + I : tau', or use share({name})"
                )
            if name not in values:
                near = get_close_matches(name, [other for other in values if other not in used], n=1, cutoff=0.5)
                hint = f" (is '{near[0]}' meant for it?)" if near else ""
                raise ModelError(f"the parameter '{name}' is missing; give it a value{hint}")


def likely_slips(process: Process, start: Mapping[str, float], unused: Set[str], varied: Set[str]) -> Iterator[str]:
    """The `varied` states have a share at the start that depends on parameters, and may be meant to begin at 0."""
    susceptible = reported_name(process.susceptible)
    if not start[susceptible]:
        yield f"no node starts in {susceptible}: the first state named in the transitions takes the rest"
    entered = {reported_name(target) for _, target in process.steps}
    for state in (
        state for state, share in start.items() if not share and state not in (*entered, *varied, susceptible)
    ):
        yield f"the state {state} starts empty and no transition enters it"
    if process.infected and not any(start[reported_name(state)] for state in process.infected):
        yield "nobody is infected at the start; give a share in [initial]"
    for name in sorted(unused):
        yield f"nothing uses the parameter {name}"
