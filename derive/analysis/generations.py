"""The threshold at the level of indices, for any numbers of degrees, weights, types and layers.

In dx/dt = (F - V) x, V acts on each link by itself, and F = A B: B counts the loose ends that infections make, and A
turns them into links. So det(x + V - F) = det(x + V) det(1 - G(x)), with G(x) = B (x + V)^-1 A (Sylvester).
A link joins a node of class k, which may be infected, to one of class k', and is of kind m.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import sympy as sp

from derive import layers
from derive.algebra import determinant
from derive.analysis.disease_free import as_it_occurs, disease_free_shares
from derive.analysis.ends import Channel, Ends
from derive.analysis.forms import irreducible_factors
from derive.analysis.identities import reduced, simplified
from derive.analysis.linearise import linearise
from derive.analysis.scalars import primed
from derive.counting import Counts
from derive.errors import ModelError, TooLarge
from derive.indexed import Entry, Index, Reduction, entries, free_indices, fresh, rename, total
from derive.methods import derive_equations
from derive.moves import Move
from derive.process import Process
from derive.structure import CLASSES, K1, K2, M1, TYPES, Structure
from derive.system import Definition

Key = tuple[str, str, bool]  # the states at a link's two ends, and whether it is seen from the other end
_MOST = 24  # infected variables of one link


class Generations:
    def __init__(self, process: Process, structure: Structure, method: str = "pairwise", closure: Any = None) -> None:
        if method not in ("pairwise", "ebcm") or structure.grouped:
            raise ModelError(
                "results for every size are derived for the pairwise and edge-based models, without groups"
            )
        self.taken = taken = frozenset(symbol.name for symbol in process.parameters)
        self._uniform = disease_free_shares(process, process.roles.occupied, lambda s: primed(f"s_{s}", taken))
        self.process, self.structure = as_it_occurs(process, self._uniform), structure
        self.system = derive_equations(replace(self.process, durations=()), structure, method, closure)
        self._by_class = structure.layered and sum(share != 0 for share in self._uniform.values()) > 1
        fixed = {state: share for state, share in self._uniform.items() if not (self._by_class and share != 0)}
        self.block = {each.left.array: each for each in linearise(self.system, fixed)}
        self.eigenvalue = primed("lambda", taken)
        self.entries = [s for s in process.infected if any(c.target == s for c in self.process.infections)]
        resolved = frozenset(state for state, share in self.system.observables.items() if share.has(Index))
        seen = structure if resolved or method == "ebcm" else structure.without_classes()
        self._counts, self._is_pairwise = Counts(self.process, seen, resolved), method == "pairwise"
        self.both_ways = bool(resolved & set(process.infected)) and process.reinfects

    def share(self, state: str, b: Index) -> sp.Expr:
        return (
            self.structure.initial(state, b) if self._by_class and self._uniform[state] != 0 else self._uniform[state]
        )

    def rate(self, each: Move, b: Index = K1, a: Index = K2, m: Index = M1) -> sp.Expr:
        """Of a contact on the node of class b."""
        own = self.process.common_rate(each) * self._counts.strength(each, b, a, m)
        return self.system.inline(own)

    @cached_property
    def variables(self) -> dict[Key, Entry]:
        """The infected variables of one link."""
        if not self._is_pairwise:  # theta alone stands for the one infected state
            states = (each.left.array.states or self.process.infected for each in self.block.values())
            lefts = (each.left for each in self.block.values())
            return {(self.process.susceptible, own[0], False): left for own, left in zip(states, lefts, strict=True)}
        found: dict[Entry, Key] = {}
        for array in self.block:
            first, second = sorted(array.states, key=lambda state: state in self.process.infected)
            found[self._counts.pair(first, second, K1, K2)] = first, second, False
            if self.both_ways:
                found.setdefault(self._counts.pair(first, second, K2, K1), (first, second, True))
        if len(found) > _MOST:
            raise TooLarge(f"{len(found)} variables of one link are beyond the symbolic limit of {_MOST}")
        return {key: entry for entry, key in found.items()}

    def _at(self, entry: Entry, part: str) -> sp.Expr:
        equation = self.block[entry.array]
        return Definition(equation.left, getattr(equation, part)).at(entry)

    def _pairs(self, key: Key) -> sp.Expr:
        """The pairs that a variable stands for."""
        entry = self.variables[key]
        if self._is_pairwise:
            return entry
        per_unit = sp.Add(*(self.rate(c) for c in self.process.contacts)) if not entry.array.states else 1
        return self.structure.links(K1, K2, M1) * entry / per_unit

    @cached_property
    def V(self) -> sp.Matrix:
        """On one link."""
        own, rows = {entry: sp.Dummy() for entry in self.variables.values()}, []
        for entry in own:
            loss = self._at(entry, "transitions")
            loss = simplified(loss, self.structure) if loss.has(Reduction) else loss
            if any(entries(each, "variable") for each in loss.atoms(Reduction)) or entries(
                loss.xreplace(own), "variable"
            ):
                raise ModelError("the links of a small outbreak do not run their courses independently here")
            rows.append([loss.xreplace(own).diff(symbol) for symbol in own.values()])
        return sp.Matrix(rows)

    @property
    def det_V(self) -> sp.Expr:
        return sp.Mul(*(determinant(self.V.extract(part, part)) for part in self.V.strongly_connected_components()))

    def transmissions(self, into: str, back: bool = False, shift: Any = 0) -> dict[Key, sp.Expr]:
        """The row t (V + shift)^-1, where t holds the rates at which a link puts its first node (or its other) in a
        state.
        """
        keys, ends = list(self.variables), (K2, K1) if back else (K1, K2)
        unknown, value = {key: sp.Dummy() for key in keys}, {}
        for at, key in enumerate(keys):
            hits = (c for c in self.process.infections if (c.source, c.neighbour, back, c.target) == (*key, into))
            onward = (-self.V[row, at] * unknown[other] for row, other in enumerate(keys) if row != at)
            now, later, bottom = sp.Add(*(self.rate(c, *ends) for c in hits)), sp.Add(*onward), self.V[at, at] + shift
            value[key] = sp.S.Zero if now + later == 0 else self._over_stay(key[1], now, later, bottom)
        for key, symbol in reversed(unknown.items()):
            rest = value[key].xreplace({symbol: 0})
            solved = rest / (1 - value[key].diff(symbol)) if value[key].has(symbol) and rest != 0 else rest
            value = {other: each.xreplace({symbol: solved}) for other, each in value.items()} | {key: solved}
        if any(each.has(sp.zoo, sp.nan) for each in value.values()):
            raise ModelError("some infected nodes never stop being so, so V has no inverse")
        return {key: irreducible_factors(each) if self.process.reinfects else each for key, each in value.items()}

    def _over_stay(self, state: str, now: sp.Expr, later: sp.Expr, ending: sp.Expr) -> sp.Expr:
        """What a link gains from one state of its infected end: at the rate `now` there, and `later` on leaving it.

        `ending` is the rate at which it loses that state, in any way. A stay with a law ends before the other ways
        act with the chance that its Laplace transform gives.
        """
        if not (duration := next((each for each in self.process.durations if each.state == state), None)):
            return (now + later) / ending

        def own(rate: sp.Expr) -> sp.Expr:
            each = Move.of_node(state, state, rate)
            return self.system.inline(self.process.common_rate(each) * layers.by_class(self.process, each, K2))

        leaving = sp.Add(*(own(each.rate) for each in self.process.spontaneous if each.source == state))
        others = sp.factor_terms(sp.expand(ending - leaving))
        outlasts = replace(duration, shape=own(duration.shape)).transform(others / leaving)
        return (now / others * (1 - outlasts) if now != 0 else 0) + outlasts * later / leaving

    def _made(self, ends: Ends, into: str, channel: Channel) -> sp.Expr:
        """B x: the loose ends that infections into a state make, per unit of time."""
        b, a, m, found = fresh(CLASSES), fresh(CLASSES), fresh(TYPES), sp.S.Zero
        for each in (c for c in self.process.infections if c.target == into):
            pairs = rename(self._pairs((each.source, str(each.neighbour), False)), {K1: b, K2: a, M1: m})
            made = self.rate(each, b, a, m) * pairs * ends.onward(b, m, channel)
            found += ends.over_links(made, a if a in free_indices(pairs) else None, b, m)
        return found

    def _gains(self, ends: Ends) -> Iterator[tuple[Entry, sp.Expr, sp.Expr]]:
        """For each variable, F x as the equations have it, and A B x."""
        channel = tuple(fresh(index.axis) for index in ends.channel())
        for key, entry in self.variables.items():
            if not key[2]:
                pairs, wanted = self._pairs(key), sp.S.Zero
                if key[1] in self.entries and key[0] not in self.process.infected:
                    made = ends.leads(channel, K2, K1, M1) * self.share(key[0], K1) * self._made(ends, key[1], channel)
                    unseen = set(ends.structure.node(K2)) - free_indices(pairs)
                    wanted = total(made, *channel, *unseen)
                yield entry, pairs / entry * self._at(entry, "new_infections"), wanted

    @cached_property
    def true_ends(self) -> Ends:
        """As the network has them."""
        structure = self.structure
        return Ends(structure, self.both_ways or structure.weights_follow_degrees or structure.degrees == "assortative")

    @cached_property
    def ends(self) -> Ends:
        """As the equations count them."""
        seen = self._counts.structure
        if seen == self.structure and not any(residual != 0 for _, residual in self.residuals(self.true_ends)):
            return self.true_ends
        if not seen.has_classes:
            gains = [
                [reduced(x, self.structure) for x in sides] for _, *sides in self._gains(Ends(seen, False, sp.S.One))
            ]
            ratios = {sp.cancel(own / unit) for own, unit in gains if unit != 0}
            if len(ratios) == 1 and not (further := ratios.pop()).has(Index) and not entries(further, "variable"):
                ends = Ends(seen, False, sp.factor(further))
                if not any(residual != 0 for _, residual in self.residuals(ends)):
                    return ends
        raise ModelError("with this closure, new infections do not factorise over the links of a new case")

    def residuals(self, ends: Ends) -> Iterator[tuple[str, sp.Expr]]:
        """Of F = A B."""
        for entry, own, wanted in self._gains(ends):
            yield f"the new infections in {entry}", sp.factor(reduced(own - wanted, self.structure))

    def matrix(self, into: str, start: str, chance: Any, child: Channel, parent: Channel) -> sp.Expr:
        """One block of G. `chance(into, key, back)` is an entry of `transmissions`, or a name for it."""
        b, a, m, ends, found = fresh(CLASSES), fresh(CLASSES), fresh(TYPES), self.ends, sp.S.Zero
        for key in (key for key in self.variables if key[1:] == (start, False) and key[0] not in self.process.infected):
            for back in (False, True) if self.both_ways else (False,):
                passed = rename(sp.S(chance(into, key, back)), {K1: b, K2: a, M1: m})
                found += self.share(key[0], b) * passed * ends.onward(a if back else b, m, child)
        return ends.over_links(ends.leads(parent, a, b, m) * found, a, b, m)

    @cached_property
    def on_one_link(self) -> Process:
        """The process with the rates that hold on a link: an infected node is of class k', and any other of class k."""

        def own(each: Move) -> Move:
            a = K2 if each.source in self.process.infected else K1
            typed = layers.by_class(self.process, each, a, K2)
            factor = self.system.inline(layers.factor(self.process, layers.LAYER_OF[M1])) if each.neighbour else 1
            return replace(each, rate=self.process.common_rate(each) * typed * factor)

        return replace(self.process, moves=tuple(map(own, self.process.transitions)), typed=frozenset(), factors=())
