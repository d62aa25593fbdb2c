"""The key `partnerships` of [network] or a layer, as moves."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import sympy as sp

from derive.errors import ModelError
from derive.expressions import as_expression, is_neighbours
from derive.modelfile.tables import Table
from derive.moves import Move
from derive.process import Process
from derive.readings import readings_in


def with_partnerships(process: Process, layers: Mapping[str, Table]) -> Process:
    """`layers` has each layer's table by its name."""
    moves = []
    for name, layer in layers.items():
        if "partnerships" in layer:
            table = Table(f"{layer.place[1:-1]}.partnerships", layer.content["partnerships"], ["ends", "forms"])
            moves.append(Move("partnership", (), (), table.need("ends", _rate), links=-1, layers=(name,)))
            if "forms" in table:
                moves.append(Move("free ends", (), (), table.need("forms", _rate), links=1, layers=(name,)))
    return replace(process, moves=(*process.moves, *moves))


def _rate(value: Any) -> sp.Expr:
    rate = as_expression(value)
    if readings_in(rate) or any(map(is_neighbours, rate.free_symbols)) or rate.has(sp.factorial):
        raise ModelError("this rate can use parameters, t and series, but not near, share, neighbour or factorial")
    return rate


def require_common_rates(process: Process) -> None:
    """Both sides of a partnership end it and form it together, and the start follows from the rates at t = 0."""
    for each in (each for each in process.moves if not each.before):
        for symbol in each.rate.free_symbols:
            if symbol.name in process.typed:
                raise ModelError(f"{each}: {symbol} cannot be by type, as both partners share it; use layers")
            if any(symbol.name == switch.name for switch in process.switches):
                raise ModelError(f"{each}: partnerships do not take a switch in their own rates")
