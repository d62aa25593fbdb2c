"""Proofs for partnerships. A link lies in one layer, so each is given for every layer in turn."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import sympy as sp

from derive import layers
from derive.analysis.identities import reduced, simplified
from derive.counting import FREE, Counts
from derive.indexed import Delta, Entry, Reduction, entries, fresh, rename, rewrite, total
from derive.layers import L1, LAYER_OF, MEAN_DEGREE, PER_LINK
from derive.methods.ebcm import obstacle
from derive.methods.layered_ebcm import PSI
from derive.methods.partner_ebcm import PAST, POISSON, PartnerLinks
from derive.methods.turnover import ALL_FREED, FREE_OF_CLASS, MIXING
from derive.moves import Partnerships
from derive.process import Process
from derive.proofs.claims import vanishes
from derive.proofs.general import LayeredChange, Residual, as_rational, with_value
from derive.proofs.prover import Claim
from derive.structure import CLASSES, K1, K2, M1, SHARE, TYPES
from derive.system import Definition, System


def by_layer(system: System) -> Iterator[tuple[Partnerships | None, System]]:
    """The equations as they read in each layer of partnerships, and in any other."""
    every = system.process.partnerships
    for own in (*every, None):
        known = {layers.is_layer(each.layer): sp.S(int(each == own)) for each in every}

        def here(entry: Entry, known: dict[Any, sp.Expr] = known) -> sp.Expr | None:
            return known.get(entry.array) if entry.indices in ((L1,), (LAYER_OF[M1],)) else None

        # A layer's factor is read for the other layers too.
        definitions = (
            each if each.left.array == layers.FACTOR else Definition(each.left, rewrite(each.right, here))
            for each in system.definitions
        )
        yield own, replace(system.rewritten(here), definitions=tuple(definitions))


def _over_links(value: sp.Expr) -> sp.Expr:
    """The sum over the links of class k in the layer l."""
    b, n = fresh(CLASSES), fresh(TYPES)
    return total(layers.in_layer(n, L1) * total(rename(value.xreplace({LAYER_OF[M1]: L1}), {K2: b, M1: n}), b), n)


def _change_of_ends(system: System, own: Partnerships | None) -> sp.Expr:
    """d/dt of the linked and the free ends of class k in the layer l."""
    process, structure = system.process, system.structure
    counts, states = Counts(process, structure, frozenset(process.states)), process.states
    pairs = [counts.pair(first, second) for first in states for second in states]
    change = _over_links(simplified(sp.Add(*map(system.rate_of, pairs)), structure))
    change += sp.Add(*(each.right for each in system.equations if FREE in each.left.array.states))
    change = simplified(system.inline(change, keep=set(system.formulas) - {FREE_OF_CLASS}), structure)
    if not own or own.forms:
        return change

    def given(expr: sp.Expr, parts: list[sp.Expr], whole: sp.Expr) -> sp.Expr:
        """Where the parts add up to the whole."""
        return with_value(expr, simplified(parts[-1], structure), whole - sp.Add(*parts[:-1]), structure)

    ends = SHARE[K1] * MEAN_DEGREE[K1, L1]
    if process.departures:
        freed = [each.array for each in entries(system.formulas[ALL_FREED].right, "defined")]
        change = given(change, [_over_links(MIXING * each[K2, L1]) for each in set(freed)], ALL_FREED[L1])
        change = system.inline(change, keep=set(system.formulas) - set(freed))
    change = given(change, [counts.single(state) for state in states], SHARE[K1])
    change = given(change, [_over_links(structure.links(K1, K2, M1))], ends)
    return given(change, [_over_links(each) for each in pairs], ends)


def _on_one_class(system: System, expr: sp.Expr) -> sp.Expr:
    """With one class, one kind of link and one layer."""
    expr = system.inline(expr).replace(lambda each: isinstance(each, Reduction), lambda each: each.body)
    expr = expr.replace(lambda each: isinstance(each, Delta), lambda _: sp.S.One)
    expr = expr.xreplace({each: each.array[(sp.S.One,) * len(each.indices)] for each in expr.atoms(Entry)})
    one = sp.S.One
    links = system.structure.links(K1, K2, M1).array
    return expr.xreplace({SHARE[one]: one, links[one, one, one]: MEAN_DEGREE[one, one]})


def ends_claim(full: System) -> Claim:
    name = "link ends are conserved"
    statement = "in each layer, the linked and the free ends of each class have a constant sum"
    if any(not each.forms for each in full.process.partnerships):
        statement += "; in an exchange, once nodes and ends are as many as the network has"
        statement += ", and while the mixing gives every freed end a partner" * bool(full.process.departures)
    for own, system in by_layer(full):
        if not vanishes(as_rational(change := _change_of_ends(system, own))):
            where = f"the layer {own.layer}" if own else "a layer without partnerships"
            if vanishes(as_rational(rest := _on_one_class(system, change))):
                return Claim(name, statement, "undecided", f"in {where}, the sums do not cancel")
            return Claim(name, statement, "refuted", f"in {where}, with one class, the sum changes at the rate {rest}")
    evidence = "summed the equations of pairs and of free ends, layer by layer: they cancel as sums"
    return Claim(name, statement, "proved", evidence, "every shape")


def is_exchange(process: Process) -> bool:
    """Whether partners are only exchanged, in a process that has an edge-based model."""
    static = replace(process, moves=tuple(each for each in process.moves if each.before), chosen_roles=process.roles)
    return bool(process.partnerships) and not any(each.forms for each in process.partnerships) and not obstacle(static)


class ExchangeChange(LayeredChange):
    """In a layer of exchange, vartheta psi' = k psi both for x^k and for Poisson's psi, and pi_X = X_k/P(k)."""

    @property
    def links(self) -> PartnerLinks:
        return PartnerLinks(self.ebcm.process, self.ebcm.structure)

    @property
    def closed(self) -> set[Any]:
        return super().closed | {PAST.array}

    def opened(self, expr: sp.Expr) -> sp.Expr:
        process, links = self.ebcm.process, self.links
        ends = {links.ends(state).array: links.nodes(state).array for state in process.states}

        def known(entry: Entry) -> sp.Expr | None:
            at = entry.indices
            if entry.array == PAST.array:
                return MEAN_DEGREE[at] * PSI[0][at] / PSI[1][at]
            return ends[entry.array][at[0]] / SHARE[at[0]] if entry.array in ends else None

        return rewrite(super().opened(expr), known)

    def end_residuals(self) -> Iterator[Residual]:
        """That X_k/P(k) solves the equation of pi_X. A layer is Poisson just where 1/k stands for zero."""
        poisson = {POISSON[L1]: 1 - MEAN_DEGREE[K1, L1] * PER_LINK[K1, L1]}
        ends = [self.links.ends(state) for state in self.ebcm.process.states]
        for system in (system for own, system in by_layer(self.ebcm) if own):
            for each in (each for each in system.equations if each.left in ends):
                rest = self.opened(self.rate_of(each.left) - each.right.xreplace(poisson))
                yield f"d{each.left}/dt", reduced(rest, system.structure)
                yield f"{each.left} at t = 0", self.at_start(each.left) - each.initial
