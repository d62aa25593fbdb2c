"""Households and other groups (House and Keeling 2008; Volz, Miller, Galvani and Meyers 2011).

G_c counts the groups whose members have the composition c. Members act on each other exactly. Whatever else acts
on a member, they feel as a hazard: the mean rate at which the other layers move the nodes of its state and type.
The links feel the groups in the same way, so this adds to the pairwise and to the edge-based model alike.

Where groups overlap (Newman 2009; Miller 2009), a node of class k is in M_{k,l} groups of layer l, and feels each. A
member is of a class in proportion to that number, and its hazard from outside includes its M - 1 other groups there.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp

from derive import layers
from derive.counting import Flux
from derive.indexed import Array, Delta, Entry, Index, fresh, total
from derive.layers import L1, LAYERS, NODE_TYPES, TYPE_OF, Y1
from derive.methods.compositions import Compositions
from derive.moves import Move
from derive.process import Process
from derive.structure import CLASSES, K1, labelled
from derive.system import Definition, Equation, System, Term

LEGEND = (
    "G_c: groups with n_X(c,y) members of type y in state X; H: the hazard from the groups of a layer; h: that from {}"
)
_OUTSIDE = "the links and a member's other groups; M_{k,l}: a node's groups in layer l, each of which gives H"
MEMBERSHIPS = Array("memberships", "M_{#0,#1}", "M_{#0,#1}", [CLASSES, LAYERS], source="network.strata.places")


@dataclass(frozen=True)
class Groups:
    process: Process
    overlapping: bool = False

    @cached_property
    def rows(self) -> Compositions:
        return Compositions(self.process, NODE_TYPES, "network.strata.group_members")

    @property
    def count(self) -> Entry:
        return labelled("G", "G", "G", (self.rows.c,), role="variable")

    @property
    def layer(self) -> Entry:
        source = "network.strata.group_layer[#0.parent]"
        return self.rows.given("layer_of_group", "l(#0)", "l(#0)", source, values=LAYERS)[self.rows.c]

    def _named(self, letter: str, each: Move, *indices: Index) -> Entry:
        number = self.process.contacts.index(each) + 1 if self.process.contacts[1:] else ""
        labels = f"{letter}{number}", f"{letter}{number}", f"{letter}^{{{number}}}"
        return labelled(*labels, indices, role="defined")

    def _from_groups(self, each: Move, y: sp.Basic, layer: sp.Basic | None = None) -> sp.Expr:
        within, g = self._named("H", each, L1, Y1).array, fresh(LAYERS)
        return total(within[g, y], g) if layer is None else within[layer, y]

    def hazard(self, each: Move, a: Index, layer: Index | None = None) -> sp.Expr:
        """On a node of a class, from the groups of one layer or of all."""
        g = fresh(LAYERS) if layer is None else layer
        within = self._from_groups(each, TYPE_OF[a], g) * (MEMBERSHIPS[a, g] if self.overlapping else 1)
        return total(within, g) if layer is None else within

    def _felt(self, each: Move, y: Index) -> sp.Expr:
        """On a member of type y, from outside its group."""
        if self.overlapping:
            return self._named("h", each, L1, Y1).array[self.layer, y]
        return self._named("h", each, y) + self._from_groups(each, y) - self._from_groups(each, y, self.layer)

    def _outside(self, each: Move, moved: sp.Expr, present: sp.Expr) -> Definition:
        """h, from the nodes of each class that are in the move's state, and those of them that links move."""
        counted, indices = Delta(TYPE_OF[K1], Y1), [Y1]
        if self.overlapping:
            counted, indices = counted * MEMBERSHIPS[K1, L1], [L1, Y1]
            moved += present * (self.hazard(each, K1) - self._from_groups(each, TYPE_OF[K1], L1))
        mean = total(counted * moved, K1) / total(counted * present, K1)
        return Definition(self._named("h", each, *indices), mean)

    def force(self, each: Move, y: Index, state: str) -> sp.Expr:
        """On a member of type y from the others, if the composition counts that member in `state`."""
        z, rows = fresh(NODE_TYPES), self.rows
        if not each.neighbour:
            return layers.by_type(self.process, each, y)
        weight = rows.given("w_group", "w_#0", "w_{#0}", "network.strata.group_weight[#0.parent]")[rows.c]
        others = total(layers.by_type(self.process, each, y, z) * rows.count(each.neighbour, z), z)
        if state == each.neighbour:
            others -= layers.by_type(self.process, each, y, y)
        return weight * layers.factor(self.process, self.layer) * others

    def _equation(self) -> Equation:
        rows, count, terms = self.rows, self.count, []
        for each in (each for each in self.process.transitions if each.steps):
            y, rate = fresh(NODE_TYPES), self.process.common_rate(each)
            origin, ways = rows.before(each, y)
            arriving, leaving = ways * count.array[origin], rows.count(each.source, y) * count
            casual = not each.neighbour and each in self.process.infections  # from anybody, so from outside
            terms.append(Term(each, rate * total(arriving * self.force(each, y, each.target), y), 1, casual))
            terms.append(Term(each, rate * total(leaving * self.force(each, y, each.source), y), -1, casual))
            if each.neighbour:
                felt = self._felt(each, y)
                terms.append(Term(each, rate * total(arriving * felt, y), starts_case=True))
                terms.append(Term(each, rate * total(leaving * felt, y), -1, starts_case=True))
        start = rows.given("G_start", "G_#0(0)", "G_{#0}(0)", "initial_groups(#0, network, initial)")[rows.c]
        cases = [self.process.states.index(state) for state in self.process.infected]
        mask = rows.given("has_case", "", "", f"#0.counts[:, {cases}].any(axis=(1, 2))")[rows.c]
        return Equation(count, tuple(terms), start, True, mask)

    def added_to(self, system: System, through_links: Flux, nodes: Callable[[str], sp.Expr]) -> System:
        """`through_links` and `nodes` are by class."""
        definitions, c = [], self.rows.c
        for each in self.process.contacts:
            members = Delta(self.layer, L1) * self.rows.count(each.source, Y1) * self.count
            within = total(members * self.force(each, Y1, each.source), c) / total(members, c)
            definitions.append(Definition(self._named("H", each, L1, Y1), within))
            definitions.append(self._outside(each, through_links(each), nodes(each.source)))
        sources = tuple(dict.fromkeys(each.source for each in self.process.contacts))
        return replace(
            system,
            equations=(*system.equations, self._equation()),
            definitions=(*system.definitions, *definitions),
            disease_free={**system.disease_free, **{each.left.array: sp.S.Zero for each in definitions}},
            linearisable=all(each in self.process.infections for each in self.process.contacts),
            divides_by=sources,
            legend=(*system.legend, LEGEND.format(_OUTSIDE if self.overlapping else "the links")),
        )
