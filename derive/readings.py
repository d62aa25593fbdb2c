"""What a rate can read of the epidemic: `near(I)`, `near()`, `share(I)` and `share(I[child])`.

Each is a symbol with that very name. No parameter can have such a name, so formulas carry them as they are.
"""

import re
from typing import NamedTuple

import sympy as sp


class Reading(NamedTuple):
    kind: str  # near or share
    state: str = ""  # as it is reported, so all its stages; near() has none
    type: str = ""

    @property
    def name(self) -> str:
        return f"{self.kind}({self.state}[{self.type}])" if self.type else f"{self.kind}({self.state})"

    @property
    def symbol(self) -> sp.Symbol:
        return sp.Symbol(self.name)


def reading_of(symbol: sp.Basic) -> Reading | None:
    found = re.fullmatch(r"(near|share)\(([^\[]*)(?:\[(.*)\])?\)", symbol.name) if symbol.is_Symbol else None
    return Reading(*found.groups("")) if found else None


def readings_in(formula: sp.Expr, kind: str | None = None) -> list[Reading]:
    found = filter(None, map(reading_of, formula.free_symbols))
    return sorted(each for each in found if kind in (None, each.kind))
