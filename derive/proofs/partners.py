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
from derive.methods import derive_equations
from derive.methods.ebcm import obstacle
from derive.methods.layered_ebcm import PSI
from derive.methods.partner_ebcm import FREE_SHARE, PAST, POISSON, PartnerLinks
from derive.methods.turnover import ALL_FREE, ALL_FREED, FREE_OF_CLASS, LINKED, MIXING
from derive.moves import Partnerships
from derive.process import Process
from derive.proofs.claims import vanishes
from derive.proofs.general import LayeredChange, Residual, as_rational, with_value
from derive.proofs.prover import Claim
from derive.structure import CLASSES, K1, K2, M1, SHARE, TYPES, Structure
from derive.system import Definition, System

_ENDS = SHARE[K1] * MEAN_DEGREE[K1, L1]


def by_layer(system: System) -> Iterator[tuple[Partnerships | None, System]]:
    """The equations as they read in each layer of partnerships, and in any other."""
    every = system.process.partnerships
    for own in (*every, None):
        known = {layers.is_layer(each.layer): sp.S(int(each == own)) for each in every}
        known[LINKED] = own.forms.rate / (own.forms.rate + own.ends.rate) if own and own.forms else sp.S.One

        def here(entry: Entry, known: dict[Any, sp.Expr] = known) -> sp.Expr | None:
            return known.get(entry.array) if entry.indices in ((L1,), (LAYER_OF[M1],)) else None

        # A layer's factor is read for the other layers too.
        definitions = (
            each if each.left.array == layers.FACTOR else Definition(each.left, rewrite(each.right, here))
            for each in system.definitions
        )
        equations = (replace(each.rewritten(here), initial=rewrite(each.initial, here)) for each in system.equations)
        yield own, replace(system, equations=tuple(equations), definitions=tuple(definitions))


def _over_links(value: sp.Expr) -> sp.Expr:
    """The sum over the links of class k in the layer l."""
    b, n = fresh(CLASSES), fresh(TYPES)
    return total(layers.in_layer(n, L1) * total(rename(value.xreplace({LAYER_OF[M1]: L1}), {K2: b, M1: n}), b), n)


def _given(expr: sp.Expr, parts: list[sp.Expr], whole: sp.Expr, structure: Structure) -> sp.Expr:
    """Where the parts add up to the whole."""
    return with_value(reduced(expr, structure), reduced(parts[-1], structure), whole - sp.Add(*parts[:-1]), structure)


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

    if process.departures:
        freed = [each.array for each in entries(system.formulas[ALL_FREED].right, "defined")]
        change = _given(change, [_over_links(MIXING * each[K2, L1]) for each in set(freed)], ALL_FREED[L1], structure)
        change = system.inline(change, keep=set(system.formulas) - set(freed))
    change = _given(change, [counts.single(state) for state in states], SHARE[K1], structure)
    change = _given(change, [_over_links(structure.links(K1, K2, M1))], _ENDS, structure)
    return _given(change, [_over_links(each) for each in pairs], _ENDS, structure)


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
    evidence = "summed the equations of pairs and of free ends, layer by layer: all terms cancel exactly"
    return Claim(name, statement, "proved", evidence, "every shape")


def has_ebcm(process: Process) -> bool:
    """Whether it has partnerships, and nothing else stands in the way of an edge-based model."""
    static = replace(process, moves=tuple(each for each in process.moves if each.before), chosen_roles=process.roles)
    return bool(process.partnerships) and not obstacle(static)


def equivalence_residuals(process: Process, structure: Structure, closure: Any) -> Iterator[Residual]:
    systems = (
        derive_equations(process, structure, closure=closure, full=True),
        PartnerLinks(process, structure).system(),
    )
    for (own, pairwise), (_, ebcm) in zip(*map(by_layer, systems), strict=True):
        yield from _InLayer(own, pairwise, ebcm).residuals()


class _InLayer(LayeredChange):
    """The change of variables in one layer. It is the static one, and [A_k 0] = P(k) k free_A.

    The pairs without a susceptible node have no image. With free ends they matter only through the ends of the
    nodes in A, linked or free, which are P(k) k pi_A. In an exchange pi_A = A_k/P(k), and vartheta psi' = k psi.
    """

    def __init__(self, own: Partnerships | None, pairwise: System, ebcm: System) -> None:
        process, structure = ebcm.process, ebcm.structure
        self.own, self.pairwise, self.ebcm, self.states = own, pairwise, ebcm, process.states
        self.is_exchange = bool(own and not own.forms)
        self.counts, self.images = Counts(process, structure, frozenset(process.states)), {}
        for left in (each.left for each in pairwise.equations):
            if FREE in (states := left.array.states):
                if own and own.forms:
                    self.images[left.array] = Definition(left, _ENDS * self.links.ends(states[0], free=True))
            elif process.susceptible in states or not states[1:]:
                self.images[left.array] = Definition(left, self.image(left))

    @property
    def links(self) -> PartnerLinks:
        return PartnerLinks(self.ebcm.process, self.ebcm.structure)

    def opened(self, expr: sp.Expr) -> sp.Expr:
        if not self.is_exchange:
            return super().opened(expr)
        nodes = {self.links.ends(state).array: self.links.nodes(state).array for state in self.states}

        def known(entry: Entry) -> sp.Expr | None:
            at = entry.indices
            if entry.array == PAST.array:
                return MEAN_DEGREE[at] * PSI[0][at] / PSI[1][at]
            return nodes[entry.array][at[0]] / SHARE[at[0]] if entry.array in nodes else None

        return super().opened(rewrite(self.ebcm.inline(expr, keep=self.closed | {PAST.array}), known))

    def _partnered(self, state: str) -> list[sp.Expr]:
        return [_over_links(self.counts.pair(state, other)) for other in self.states]

    def _settled(self, expr: sp.Expr) -> sp.Expr:
        """In normal form, where the shares at t = 0 sum to 1 and the links of a class to its ends."""
        structure = self.ebcm.structure
        expr = _given(expr, [structure.initial(state, K1) for state in self.states], sp.S.One, structure)
        return _given(expr, [_over_links(structure.links(K1, K2, M1))], _ENDS, structure)

    def _kept(self, label: str, edges: sp.Expr, right: sp.Expr, start: sp.Expr) -> Iterator[Residual]:
        """That an edge-based quantity changes at the rate `right`, from `start`."""
        rest = self.opened(self.rate_of(edges) - self.mapped(right))
        yield f"d{label}/dt", self._settled(rest)
        yield f"{label} at t = 0", self._settled(self.at_start(edges) - start)

    def _start(self, expr: sp.Expr) -> sp.Expr:
        starts = {each.left.array: Definition(each.left, each.initial) for each in self.pairwise.equations}
        return rewrite(expr, lambda entry: starts[entry.array].at(entry) if entry.array in starts else None)

    def residuals(self) -> Iterator[Residual]:
        links, counts, structure = self.links, self.counts, self.ebcm.structure
        totals = {FREE_OF_CLASS: Definition(FREE_OF_CLASS[K1, L1], _ENDS * FREE_SHARE)}
        for each in (each for each in self.pairwise.equations if each.left.array in self.images):
            right = self.pairwise.inline(each.right, keep=totals)
            right = rewrite(right, lambda entry: totals[entry.array].at(entry) if entry.array in totals else None)
            if FREE in each.left.array.states:
                state = each.left.array.states[0]
                right = _given(right, self._partnered(state), _ENDS * links.ends(state) - each.left, structure)
            yield from self._kept(str(each.left), self.mapped(each.left), right, each.initial)
        if self.is_exchange:  # a layer is Poisson just where 1/k stands for zero
            for each in (each for each in self.ebcm.equations if each.left in map(links.ends, self.states)):
                right = each.right.xreplace({POISSON[L1]: 1 - MEAN_DEGREE[K1, L1] * PER_LINK[K1, L1]})
                rest = self.opened(self.rate_of(each.left) - right)
                yield f"d{each.left}/dt", self._settled(rest)
                yield f"{each.left} at t = 0", self.at_start(each.left) - each.initial
        if self.own and self.own.forms:
            linked = {a: sp.Add(*self._partnered(a)) for a in self.states}
            free = {counts.free(a, K1, L1): _ENDS * links.ends(a) - linked[a] for a in self.states}
            for state in self.states:
                ends = linked[state] + counts.free(state, K1, L1)
                pairs = (_over_links(self.pairwise.rate_of(counts.pair(state, other))) for other in self.states)
                right = sp.Add(*pairs, self.pairwise.rate_of(counts.free(state, K1, L1)))
                right = self.pairwise.inline(right, keep={ALL_FREE, MIXING.array})
                right = simplified(simplified(right, structure).xreplace(free), structure)
                yield from self._kept(f"the ends of {state}", _ENDS * links.ends(state), right, self._start(ends))
            every, idle = (sp.Add(*(links.ends(a, is_free) for a in self.states)) for is_free in (False, True))
            yield from self._kept("the sum of pi", every, sp.S.Zero, sp.S.One)
            # The gap decays at the rate ends + forms, so it stays zero.
            gap, ending, forming = idle - FREE_SHARE, self.own.ends.rate, self.own.forms.rate
            yield from self._kept("the free share", gap, ending * (every - 1) - (ending + forming) * gap, sp.S.Zero)
