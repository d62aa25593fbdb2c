"""The next-generation matrix written out for a few types and layers, with the names and the zeros of the model."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product

import sympy as sp

from derive.analysis.general import General
from derive.indexed import Delta, Entry, Index, Sum
from derive.layers import LAYER_OF, LAYERS, TYPE_OF
from derive.structure import CLASSES, TYPES


@dataclass(frozen=True)
class Pattern:
    types: tuple[str, ...]  # of each class
    layers: tuple[str, ...]
    link_layer: tuple[int, ...]
    weights: Mapping[tuple[int, int, int], float]  # of the (class, class, kind) that have links


class ByType:
    def __init__(self, general: General, pattern: Pattern) -> None:
        self.general, self.pattern, self.names = general, pattern, dict[sp.Symbol, sp.Expr]()
        self.channels = sorted({(a, pattern.link_layer[m]) for a, _, m in pattern.weights})
        blocks, (child, parent) = general.next_generation_matrix, general.channels
        rows = list(product(range(blocks.rows), self.channels))

        def entry(row: int, column: int) -> sp.Expr:
            at = dict(zip((*child, *parent), (*rows[row][1], *rows[column][1]), strict=True))
            return sp.factor(self._value(blocks[rows[row][0], rows[column][0]], at))

        self.matrix = sp.Matrix(len(rows), len(rows), entry)

    @property
    def order(self) -> str:
        return ", ".join(self._label(a, layer).replace("_", " in ") or "all" for a, layer in self.channels)

    def _label(self, a: int, layer: int) -> str:
        layers = self.pattern.layers
        name = layers[layer] + (str(layer + 1) if layers.count(layers[layer]) > 1 else "")
        return "_".join(filter(None, [self._class(a), name if layers[1:] else ""]))

    def _class(self, a: int) -> str:
        types = self.pattern.types
        return types[a] + (str(a + 1) if types.count(types[a]) > 1 else "")

    def _index(self, index: sp.Basic, at: Mapping[Index, int]) -> int:
        if isinstance(index, Index):
            return at[index]
        inner = self._index(index.indices[0], at)
        return {LAYER_OF: self.pattern.link_layer, TYPE_OF: range(len(self.pattern.types))}[index.array][inner]

    def _value(self, expr: sp.Expr, at: Mapping[Index, int]) -> sp.Expr:
        if isinstance(expr, Delta):
            return sp.Integer(self._index(expr.args[0], at) == self._index(expr.args[1], at))
        if isinstance(expr, Sum):
            lengths = {CLASSES: self.pattern.types, TYPES: self.pattern.link_layer, LAYERS: self.pattern.layers}
            ranges = product(*(range(len(lengths[index.axis])) for index in expr.indices))
            return sp.Add(
                *(self._value(expr.body, {**at, **dict(zip(expr.indices, own, strict=True))}) for own in ranges)
            )
        if isinstance(expr, Entry):
            return self._entry(expr, at)
        parts = []
        for part in (
            sorted(expr.args, key=lambda part: part.has(Entry) and not _is_given(part)) if expr.is_Mul else expr.args
        ):
            parts.append(self._value(part, at))
            if expr.is_Mul and parts[-1] == 0:
                return sp.S.Zero  # before a chance is named for a link that is not there
        return expr.func(*parts) if parts else expr

    def _entry(self, entry: Entry, at: Mapping[Index, int]) -> sp.Expr:
        pattern, array, own = self.pattern, entry.array, [self._index(index, at) for index in entry.indices]
        if array.role == "defined":
            formula = self._value(self.general.expand(entry), at)
            symbol = next(
                (s for s, known in self.names.items() if known == formula), sp.Symbol(f"r_{len(self.names) + 1}")
            )
            self.names[symbol] = formula
            return symbol
        if array.axes == (LAYERS,):
            return sp.Integer(repr(pattern.layers[own[0]]) in array.source)
        if array.axes == (CLASSES, LAYERS):
            letter = "zeta" if array.name == "excess" else "k"
            return (
                sp.Symbol("_".join(filter(None, [letter, self._label(*own)])))
                if tuple(own) in self.channels
                else sp.S.Zero
            )
        if len(own) == 1:
            return sp.Symbol(
                f"s_{array.states[0]}_{self._class(own[0])}"
                if array.states
                else f"{array.text[:-3]}_{pattern.types[own[0]]}"
            )
        a, b, m = own
        if (a, b, m) not in pattern.weights:
            return sp.S.Zero
        layer = pattern.link_layer[m]
        if array.name == "w":
            values = sorted({1.0, *pattern.weights.values()}, key=lambda value: value != 1)
            return sp.Symbol(f"w_{number}") if (number := values.index(pattern.weights[a, b, m])) else sp.S.One
        others = [key for key in pattern.weights if key[0] == a and pattern.link_layer[key[2]] == layer]
        return (
            sp.Symbol(f"p_{self._label(a, layer)}_{others.index((a, b, m)) + 1}".replace("__", "_"))
            if others[1:]
            else sp.S.One
        )


def _is_given(expr: sp.Expr) -> bool:
    return isinstance(expr, Entry) and expr.array.role == "given"
