"""Write indexed expressions out for given numbers of degrees and weights, with the network as symbols.

k_a is a degree, e_a the share of link ends at that degree, kbar the mean degree, w a weight, p_m its
probability, and E_abm the share of links between two classes where degrees are correlated.
"""

import re
from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import sympy as sp

from derive import limits
from derive.errors import ModelError, TooLarge
from derive.indexed import Delta, Entry, Index, Reduction, Sum
from derive.structure import CLASSES, TYPES, Structure


def primed(name: str, taken: Container[str]) -> sp.Symbol:
    """Our symbol, with a prime if the user has a parameter of that name."""
    return sp.Symbol(f"{name}'" if name in taken else name)


def _is_all_links(expr: sp.Expr) -> bool:
    """Whether it is the table of links summed over the classes of both ends."""
    if not isinstance(expr, Sum) or not isinstance(expr.body, Entry) or expr.body.array.name != "links":
        return False
    return len(set(expr.body.indices[:2]) & set(expr.indices)) == 2


@dataclass(frozen=True)
class Shape:
    """K degree classes and M link types. A symbol whose name is `taken` by the user gets a prime."""

    structure: Structure
    K: int = 1
    M: int = 1
    taken: frozenset[str] = frozenset()

    def require_small(self) -> None:
        if self.K > limits.SYMBOLIC_CLASSES or self.M > limits.SYMBOLIC_WEIGHTS:
            raise TooLarge(
                f"{self.K} degrees and {self.M} weights are beyond the symbolic limit of "
                f"{limits.SYMBOLIC_CLASSES} degrees and {limits.SYMBOLIC_WEIGHTS} weights"
            )

    def symbol(self, letter: str, *indices: Any) -> sp.Symbol:
        name = letter + ("_" if indices else "") + "".join(map(str, indices))
        return primed(name, self.taken)

    def values_of(self, indices: tuple[Index, ...]) -> Iterator[dict[Index, sp.Integer]]:
        lengths = {CLASSES: self.K, TYPES: self.M}
        if not all(index.axis in lengths for index in indices):
            raise TooLarge("this method's equations are too many to write out in symbols")
        for values in product(*(range(1, lengths[index.axis] + 1) for index in indices)):
            yield dict(zip(indices, map(sp.Integer, values), strict=True))

    def each(self, left: Entry, *rights: sp.Expr) -> Iterator[tuple[Any, ...]]:
        """The scalar entries of an array, each with its value of some expressions. Twins come once."""
        for at in self.values_of(left.indices):
            if not left.array.symmetric or at[left.indices[0]] <= at[left.indices[1]]:
                yield left.xreplace(at), *(self.expand(right, at) for right in rights)

    def expand(self, expr: sp.Expr, at: Mapping[Index, sp.Integer] | None = None) -> sp.Expr:
        at = at or {}
        if isinstance(expr, Entry):
            entry = expr.xreplace(at)
            return self._given(entry) if entry.array.role == "given" and not entry.array.states else entry
        if isinstance(expr, Delta):
            return sp.Integer(len({at.get(side, side) for side in expr.args}) == 1)
        if _is_all_links(expr) and self.structure.weights != "measured":
            types = [at.get(index, index) for index in expr.body.indices[2:] if index not in expr.indices]
            return self.mean_degree * (self.chance(*types) if types else 1)
        if isinstance(expr, Reduction):
            parts = (self.expand(expr.body, {**at, **inner}) for inner in self.values_of(expr.indices))
            return (sp.Add if isinstance(expr, Sum) else sp.Mul)(*parts)
        return expr.func(*(self.expand(part, at) for part in expr.args)) if expr.args else expr

    @property
    def classes(self) -> range:
        return range(1, self.K + 1)

    @property
    def types(self) -> range:
        return range(1, self.M + 1)

    def degree(self, a: int) -> sp.Expr:
        if self.structure.weights == "fixed":
            return sp.Add(*(self.symbol("k", m) for m in self.types))
        return self.symbol("k", a) if self.structure.has_classes else self.symbol("k")

    def ends(self, a: int) -> sp.Expr:
        return self.symbol("e", a) if self.structure.has_classes else sp.S.One

    @property
    def mean_degree(self) -> sp.Expr:
        return self.symbol("kbar") if self.structure.has_classes else self.degree(1)

    def share(self, a: int) -> sp.Expr:
        return self.mean_degree * self.ends(a) / self.degree(a)

    def chance(self, m: int) -> sp.Expr:
        if self.structure.weights == "fixed":
            return self.symbol("k", m) / self.degree(1)
        return self.symbol("p", m) if self.structure.has_types else sp.S.One

    def link_share(self, a: int, b: int, m: int = 1) -> sp.Expr:
        if self.structure.degrees != "assortative":
            return self.ends(a) * self.ends(b) * self.chance(m)
        if self.structure.weights == "measured":
            return self.symbol("E", *sorted((a, b)), m)
        return self.symbol("E", *sorted((a, b))) * self.chance(m)

    def _given(self, entry: Entry) -> sp.Expr:
        at = entry.indices
        match entry.array.name:
            case "w":
                return self.symbol("w", *at)
            case "p":
                return self.chance(*at)
            case "degree":
                return self.degree(*at)
            case "k" | "mean_degree":
                return self.mean_degree
            case "k_m":
                return self.mean_degree * self.chance(*at)
            case "P_e":
                return self.ends(*at)
            case "share":
                return self.share(*at)
            case "links":
                return self.mean_degree * self.link_share(*at)
            case "P_n":
                return self.link_share(*at) / self.ends(at[0])
            case "clustering":
                return self.symbol("phi")
            case "mean_weight":
                return self.symbol("wbar")
            case "k2" | "k3" | "N":
                return self.symbol(entry.array.name)
        raise ModelError(f"{entry} has no symbolic value")

    def constraints(self) -> list[sp.Eq]:
        """What ties the symbols together: chances sum to 1."""
        found = []
        if self.structure.weights == "random":
            found.append(sp.Eq(sp.Add(*map(self.chance, self.types)), 1))
        if self.structure.degrees == "assortative":
            rows = (sp.Add(*(self.link_share(a, b, m) for b in self.classes for m in self.types)) for a in self.classes)
            found += [sp.Eq(self.ends(a), row) for a, row in zip(self.classes, rows, strict=True)]
        if self.structure.has_classes:
            found.append(sp.Eq(sp.Add(*map(self.ends, self.classes)), 1))
            found.append(sp.Eq(self.mean_degree, 1 / sp.Add(*(self.ends(a) / self.degree(a) for a in self.classes))))
        return found

    def legend(self) -> str:
        parts = ["k_m: a node's links of weight w_m"] if self.structure.weights == "fixed" else []
        if self.structure.has_classes:
            parts.append("k_a: the degree of class a; e_a: its share of the link ends")
        if self.structure.degrees == "assortative":
            parts.append("E_ab: the share of links between classes a and b")
        if self.structure.weights == "random":
            parts.append("p_m: the probability of the weight w_m")
        if self.structure.weights_follow_degrees:
            parts.append("w_ab: the weight between classes a and b")
        if any(re.fullmatch(r"[kwpe](_\d+)?", name) for name in self.taken):
            parts.append("a prime tells the network's symbol from your parameter of the same name")
        return "; ".join(parts)
