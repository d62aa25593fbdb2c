"""The tables [switches] and [[tracing]], and the names in the rates that are no parameters."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import sympy as sp

from derive.errors import ModelError, unknown
from derive.expressions import NAME, TIME, as_expression, is_neighbours, normalise, parameter_name, series, step
from derive.modelfile.tables import Table, at, list_of, mapping, text
from derive.moves import Switch
from derive.process import Process, with_tracing
from derive.readings import readings_in
from derive.series import Series
from derive.spelling import formula
from derive.transitions import parse_step

Step = tuple[str, str]


def read_tracing(content: Any) -> list[tuple[Step, list[Step], sp.Expr]]:
    """For each table: the move that sets it off, the neighbours' moves, and their chance."""

    def one_move(words: Any) -> Step:
        return parse_step(text(words))

    def moves(value: Any) -> list[Step]:
        if not (found := list_of(one_move)([value] if isinstance(value, str) else value)):
            raise ModelError('name a move of the neighbours, as in ["I -> Q"]')
        return found

    contents = content if isinstance(content, list | tuple) else [] if content is None else [content]
    tables = [Table("[tracing]", each, ["on", "moves", "chance"]) for each in contents]
    return [(t.need("on", one_move), t.need("moves", moves), t.need("chance", _chance)) for t in tables]


def _chance(value: Any) -> sp.Expr:
    if readings_in(chance := as_expression(value), "near") or chance.has(sp.factorial):
        raise ModelError("a chance cannot use near or factorial")
    return chance


def traced(process: Process, tables: Sequence[tuple[Step, list[Step], sp.Expr]]) -> Process:
    with at("[[tracing]]"):
        for on, moves, chance in tables:
            for move in moves:
                process = with_tracing(process, on, move, chance)
    return process


def read_switches(content: Any) -> tuple[Switch, ...]:
    switches = []
    with at("[switches]"):
        named = {normalise(str(key)): value for key, value in mapping(content or {}).items()}
    for name, levels in named.items():
        if not re.fullmatch(NAME, name) or name in ("t", "pi", "π"):
            raise ModelError(f"[switches]: {name!r:.60} cannot name a switch")
        table = Table(f"switches.{name}", levels, ["on", "off"])
        switches.append(Switch(name, table.need("on", _condition), table.need("off", _condition)))
    return tuple(switches)


def _condition(value: Any) -> sp.Expr:
    condition = as_expression(value)
    if not condition.xreplace(dict.fromkeys(condition.atoms(step), sp.S.One)).is_Integer:
        raise ModelError(f'expected a comparison, as in "share(I) > 0.05", not {value!r:.60}')
    if readings_in(condition, "near") or any(map(is_neighbours, condition.free_symbols)):
        raise ModelError("a switch acts on everybody, so it can read share but no neighbours")
    return condition


def with_controls(
    process: Process, switches: Sequence[Switch], tables: Sequence[Series], parameters: Collection[str]
) -> Process:
    """The process in whose formulas these names are switches and series. Those that nothing uses are left out."""
    names = [each.name for each in switches] + [each.name for each in tables]
    for name in names:
        if names.count(name) > 1 or any(key.partition(".")[0] == name for key in parameters):
            raise ModelError(f"'{name}' is more than one of a parameter, a switch and a series; keep one")
    for each in switches:
        for name in (symbol.name for symbol in (each.on * sp.Dummy() + each.off).free_symbols):
            if any(key.startswith(f"{name}.") for key in parameters):
                raise ModelError(f"[switches.{each.name}]: a switch acts on everybody, so {name} cannot be by type")
            if any(name == other.name for other in switches):
                raise ModelError(f"[switches.{each.name}]: a switch cannot read a switch, such as {name}")
    in_rates = {symbol.name for symbol in process.parameters}
    process = replace(process, switches=tuple(each for each in switches if each.name in in_rates))
    used = tuple(each for each in tables if sp.Symbol(each.name) in process.parameters)
    in_time = {sp.Symbol(each.name): series(sp.Symbol(each.name), TIME) for each in used}
    process = replace(process.with_rates(lambda rate: rate.xreplace(in_time)), series=used, chosen_roles=None)
    for law in process.durations:
        for rate in (law.shape, *(move.rate for move in process.exits(law.state))):
            if rate.has(TIME) or readings_in(rate) or {*map(parameter_name, rate.free_symbols)} & {*names}:
                raise ModelError(
                    f"the stay in {law.state} depends on {formula(rate)}, so it has no one law; use stages"
                )
    return process


def with_known_readings(process: Process, types: Sequence[str]) -> Process:
    """Each reading must name one of the model's states and types."""
    spelt: Mapping[str, str] = {" ".join(normalise(kind).split()): kind for kind in types}
    renamed = {}
    for each in process.readings:
        with at(each.name):
            if each.state and each.state not in process.reported:
                raise unknown("state", each.state, process.reported)
            if each.type and not types:
                raise ModelError("this model has no types")
            if each.type and each.type not in spelt:
                raise unknown("type", each.type, types)
        renamed[each.symbol] = each._replace(type=spelt.get(each.type, "")).symbol
    for rule in process.link_rules:
        if readings_in(rule.rate, "near"):
            raise ModelError(f"the rate of the {rule} cannot use near")
    for layer, factor in process.factors:
        for reading in readings_in(factor):
            raise ModelError(f"the factor of the layer {layer!r} cannot use {reading.name}; use a switch, or the rate")
    return replace(process.with_rates(lambda rate: rate.xreplace(renamed)), chosen_roles=None)
