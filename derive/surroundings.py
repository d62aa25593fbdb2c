"""Rates that read a node's neighbours, and their mean if the neighbours are independent given the node's state.

A link of a node in state A then leads to state X by kind m with the chance p_X(m) = [AX]_m / (k [A]), so the
neighbourhoods c are multinomial, in each layer apart, and the mean rate is sum_c P_c rate(c). Given one neighbour,
the other k - 1 links are so, and that neighbour's weight is added (Gleeson 2013, the pair approximation). For a rate
that is linear in near(X) this is the closure (k - 1)/k [DA] [AX] / [A].
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import sympy as sp

from derive import layers
from derive.indexed import Array, Axis, Delta, Entry, Index, Monomial, Role, fresh, product, total
from derive.moves import Move, reported_name
from derive.notation import ascii_name, latex_name
from derive.process import Process
from derive.readings import readings_in
from derive.structure import CLASSES, K1, M1, TYPES, Structure, labelled
from derive.system import Definition, System

LEGEND = (
    "c: a neighbourhood, with n_X neighbours in state X and n_* in the states that the rate does not read; "
    "P_c: its chance; W(c): its multinomial coefficient; p_X: the chance that a link leads to X; F: the mean rate; "
    "F^X: the same given one neighbour in X, where u lists the other links"
)
TINY = Array("tiny", "1e-100", "10^{-100}", source="1e-100")[()]
LACKS = "; lacks(u,m): 1 if the link that u leaves out can be of kind m"


class Counts(Protocol):
    """What this needs of `counting.Counts`, which calls it."""

    @property
    def process(self) -> Process: ...
    @property
    def structure(self) -> Structure: ...
    def classes(self, state: str, a: Index) -> tuple[Index, ...]: ...
    def single(self, state: str, a: Index) -> Entry: ...
    def pair(self, first: str, second: str, a: Index, b: Index, m: Index) -> Entry: ...


def near_moves(process: Process) -> list[Move]:
    return [each for each in process.transitions if each.needs == "neighbourhood"]


def states_read(each: Move) -> dict[str | None, sp.Symbol]:
    """The symbol near(X) of each state X that a rate reads. None stands for near()."""
    return {reading.state or None: reading.symbol for reading in readings_in(each.rate, "near")}


def rate_with(process: Process, each: Move, own_type: sp.Basic, near: Callable[[str | None], sp.Expr]) -> sp.Expr:
    """A move's whole rate for a node of that type, with a value for each near(X)."""
    rate = layers.by_type(process, replace(each, rate=each.rate.replace(_divides, _guarded)), own_type)
    return rate.xreplace({symbol: near(state) for state, symbol in states_read(each).items()})


def _divides(part: sp.Expr) -> bool:
    return bool(part.is_Pow and part.exp.as_coeff_Mul()[0].is_negative and readings_in(part.base, "near"))


def _guarded(divisor: sp.Pow) -> sp.Expr:
    """So that 0/0 is 0, and yet 1/0 is larger than all else, as min(1/near(I), 2) needs."""
    return 1 / (divisor.base**-divisor.exp + TINY)


def near_entry(state: str | None, c: Index, mark: str = "") -> Entry:
    """near(X) in the neighbourhood c."""
    shown = f"near{mark}({state or ''})", rf"\mathrm{{near{mark}}}({latex_name(state) if state else ''})"
    return labelled(f"near{mark}_{ascii_name(state or 'all')}", *shown, (c,), role="defined")


def weight(process: Process, structure: Structure, m: Index) -> sp.Expr:
    """What a link of kind m adds to near()."""
    by_kind = replace(structure, weights="random") if structure.layered else structure
    return by_kind.weight(K1, K1, m) * layers.factor(process, layers.LAYER_OF[m])


def mean_rate(counts: Counts, move: Move, a: Index, known: tuple[str, Index, Index] | None = None) -> sp.Expr:
    """For a node of class a. `known` has the state, the class and the kind of link of one of its neighbours."""
    around = _Around(counts, move)
    return around.mean(a, reported_name(known[0]), known[2]) if known else around.mean(a)


def added_to(system: System, counts: Counts) -> System:
    """With the definitions of the mean rates."""
    if not (moves := near_moves(system.process)):
        return system
    definitions = (each for move in moves for each in _Around(counts, move).definitions())
    return replace(
        system,
        definitions=(*system.definitions, *definitions),
        view=system.view and "every degree",
        legend=(*system.legend, LEGEND + (LACKS if counts.structure.weights in ("fixed", "layered") else "")),
    )


@dataclass(frozen=True)
class _Around:
    """The neighbours of the nodes that can make one move. The part "*" holds the states that its rate does not read."""

    counts: Counts
    move: Move

    @property
    def structure(self) -> Structure:
        return self.counts.structure

    @cached_property
    def parts(self) -> dict[str, tuple[str, ...]]:
        reported = self.counts.process.reported
        read = {name: stages for name, stages in reported.items() if name in states_read(self.move)}
        rest = tuple(stage for name, stages in reported.items() if name not in read for stage in stages)
        return read | ({"*": rest} if rest else {})

    @property
    def merges_rest(self) -> bool:
        """Without near(), the kinds of the links to the rest do not matter."""
        return "*" in self.parts and None not in states_read(self.move)

    @cached_property
    def number(self) -> str:
        moves = near_moves(self.counts.process)
        return str(moves.index(self.move) + 1) if moves[1:] else ""

    def _defined(self, letter: str, part: str, *indices: Any) -> Entry:
        name = letter + self.number
        labels = name, name, rf"\mathit{{{name}}}" if self.number else name
        if part:
            word, above = _spellings(part)
            labels = f"{name}_{word}", f"{name}^{part}", f"{labels[2]}^{{{above}}}"
        return labelled(*labels, indices, role="defined")

    def mean(self, a: Index, known: str = "", m: Index = M1) -> Entry:
        if not known:
            return self._defined("F", "", *self.structure.node(a))
        return self._defined(
            "F", known if known in self.parts else "*", *self.structure.node(a), *self.structure.type(m)
        )

    def _chance(self, part: str) -> Entry:
        indices, (word, below) = (*self.structure.node(K1), *self.structure.type(M1)), _spellings(part)
        name, at = f"p{self.number}", ("", "(#0)", "(#0,#1)")[len(indices)]
        labels = f"{name}_{word}", f"{name}_{part}{at}", rf"\mathit{{{name}}}_{{{below}}}{at}"
        return Array(*labels, [index.axis for index in indices], "defined")[indices]

    def _chance_of_link(self, part: str, m: Index) -> sp.Expr:
        counts, structure, source, b = self.counts, self.structure, self.move.source, fresh(CLASSES)
        pairs = (total(counts.pair(source, state, K1, b, m), *counts.classes(state, b)) for state in self.parts[part])
        if structure.layered:
            per_link: sp.Expr = layers.PER_LINK[K1, layers.LAYER_OF[m]]
        else:
            per_link = 1 / (structure.links(K1, K1, m) if structure.weights == "fixed" else structure.degree(K1))
        return per_link * sp.Add(*pairs) / counts.single(source, K1)

    def _chance_of_rest(self) -> sp.Expr:
        """That a link in the layer of m leads to none of the states that the rate reads."""
        read = sp.Add(*(self._chance(part) for part in self.parts if part != "*"))
        if not self.structure.has_types or self.structure.weights == "fixed":
            return 1 - read
        n = fresh(TYPES)
        in_layer = layers.in_layer(n, layers.LAYER_OF[M1]) if self.structure.layered else 1
        return 1 - total(in_layer * read.xreplace({M1: n}), n)

    def definitions(self) -> Iterator[Definition]:
        for part in self.parts:
            is_rest = part == "*" and self.merges_rest
            yield Definition(self._chance(part), self._chance_of_rest() if is_rest else self._chance_of_link(part, M1))
        yield from self._means(one_known=False)
        yield from self._means(one_known=True)

    def _means(self, one_known: bool) -> Iterator[Definition]:
        """The sums over the neighbourhoods of all a node's links, or of all but one."""
        process, structure, n = self.counts.process, self.structure, fresh(TYPES)
        recipe = f"Surroundings(network, {len(self.parts)}, merged={self.merges_rest}, one_known={one_known})"
        letters = ("U", ("u",), ("v", "v'")) if one_known else ("C", ("c",), ("d", "d'"))
        c = Index(letters[1][0], Axis(*letters, f"{recipe}.size"))
        table, kinds = Array("table", "", "", [], "table", source=f"{recipe}.listed()"), structure.type(n)

        def given(name: str, text: str, latex: str, source: str, *more: Index, values: Axis | None = None) -> Entry:
            role: Role = "table" if values else "given"
            at, axes = "(#0,#1)" if more else "(#0)", [index.axis for index in (c, *more)]
            return Array(name, text + at, latex + at, axes, role, source=source, needs=(table,), values=values)[
                c, *more
            ]

        def count(part: str) -> Entry:
            word, below = _spellings(part)
            source = f"#0.counts[:, {list(self.parts).index(part)}{'' if kinds else ', 0'}]"
            return given(f"n_{word}", f"n_{part}", f"n_{{{below}}}", source, *kinds)

        near = {state: near_entry(state, c, self.number) for state in states_read(self.move)}
        for state, entry in near.items():
            members = count(state) if state else sp.Add(*map(count, self.parts))
            yield Definition(entry, total(weight(process, structure, n) * members, *kinds))

        own_class = given("class_of_row", "k", "k", "#0.owner", values=CLASSES)
        own_type = given("type_of_row", "y", "y", "network.strata.node_type[#0.owner]", values=layers.NODE_TYPES)
        powers = sp.Mul(*(self._chance(part).xreplace({K1: own_class, M1: n}) ** count(part) for part in self.parts))
        own_chance = self._defined("P", "", c)
        ways = given("ways", "W", "W", "#0.ways")
        yield Definition(own_chance, ways * (product(powers, n, kind=Monomial) if kinds else powers))

        chance: sp.Expr = own_chance * (Delta(own_class, K1) if structure.has_classes else 1)
        if not one_known:
            yield Definition(
                self.mean(K1), total(chance * rate_with(process, self.move, own_type, near.__getitem__), c)
            )
            return
        if structure.weights in ("fixed", "layered"):
            chance *= given("lacks", "lacks", r"\mathrm{lacks}", "#0.lacks", M1)
        link = weight(process, structure, M1)
        for part in self.parts:
            values = {state: entry + (link if state in (part, None) else 0) for state, entry in near.items()}
            rate = rate_with(process, self.move, own_type, values.__getitem__)
            yield Definition(self.mean(K1, part), total(chance * rate, c))


def _spellings(part: str) -> tuple[str, str]:
    """In code and in LaTeX."""
    return ("rest", "*") if part == "*" else (ascii_name(part), latex_name(part))
