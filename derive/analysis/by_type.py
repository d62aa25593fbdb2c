"""The next-generation matrix written out for a few types and layers, with the names and the zeros of the model."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import sympy as sp

from derive.analysis.general import General
from derive.indexed import Delta, Entry, Index, Sum
from derive.layers import LAYER_OF, LAYERS, TYPE_OF
from derive.notation import latex_name, quoted
from derive.structure import CLASSES, TYPES

_WORD = r"[^\W_]+"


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
        self._meanings: dict[str, Hashable] = {latex_name(name): name for name in general.generations.taken}
        self._plain = f"{_WORD}(_{_WORD})*"  # the names that need no quotes
        if len({"_".join(self._label(*channel)) for channel in self.channels}) < len(self.channels):
            self._plain = _WORD  # the type a_b in the layer c, beside a in b_c
        blocks, (child, parent) = general.next_generation_matrix, general.channels
        rows = list(product(range(blocks.rows), self.channels))

        def entry(row: int, column: int) -> sp.Expr:
            at = dict(zip((*child, *parent), (*rows[row][1], *rows[column][1]), strict=True))
            return sp.factor(self._value(blocks[rows[row][0], rows[column][0]], at))

        self.matrix = sp.Matrix(len(rows), len(rows), entry)

    @property
    def order(self) -> str:
        return ", ".join(" in ".join(self._label(*channel, plain=_WORD)) or "all" for channel in self.channels)

    def _label(self, a: int, layer: int, plain: str = "") -> list[str]:
        layers = self.pattern.layers
        parts = self._one_of(self.pattern.types, a, plain), self._one_of(layers, layer, plain) if layers[1:] else ""
        return [part for part in parts if part]

    def _one_of(self, names: Sequence[str], at: int, plain: str = "") -> str:
        """A class or a layer by its name, and by its number if others have that name too."""
        name = names[at] and quoted(names[at], plain or self._plain)
        return "_".join(filter(None, [name, str(at + 1)])) if names.count(names[at]) > 1 else name

    def _symbol(self, meaning: Hashable, *parts: str) -> sp.Symbol:
        """One symbol for each meaning. It gets a prime if it would look like another, or like a parameter."""
        name = "_".join(filter(None, parts))
        while self._meanings.setdefault(latex_name(name), meaning) != meaning:
            name += "'"
        return sp.Symbol(name)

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
            known = (symbol for symbol, other in self.names.items() if other == formula)
            symbol = next(known, None) or self._symbol(formula, "r", str(len(self.names) + 1))
            self.names[symbol] = formula
            return symbol
        if array.axes == (LAYERS,):
            return sp.Integer(f"== {pattern.layers[own[0]]!r} for" in array.source)
        if array.axes == (CLASSES, LAYERS):
            letter = "zeta" if array.name == "excess" else "k"
            return (
                self._symbol((letter, *own), letter, *self._label(own[0], own[1]))
                if tuple(own) in self.channels
                else sp.S.Zero
            )
        if len(own) == 1 and array.states:
            return self._symbol((array, *own), "s", array.states[0], self._one_of(pattern.types, own[0]))
        if len(own) == 1:
            kind = pattern.types[own[0]]
            return self._symbol((array, kind), array.text.removesuffix("_#0"), quoted(kind, self._plain))
        a, b, m = own
        if (a, b, m) not in pattern.weights:
            return sp.S.Zero
        layer = pattern.link_layer[m]
        if array.name == "w":
            values = sorted({1.0, *pattern.weights.values()}, key=lambda value: value != 1)
            number = values.index(pattern.weights[a, b, m])
            return self._symbol(("w", number), "w", str(number)) if number else sp.S.One
        others = [key for key in pattern.weights if key[0] == a and pattern.link_layer[key[2]] == layer]
        number = others.index((a, b, m)) + 1
        return self._symbol(("p", *own), "p", *self._label(a, layer), str(number)) if others[1:] else sp.S.One


def _is_given(expr: sp.Expr) -> bool:
    return isinstance(expr, Entry) and expr.array.role == "given"
