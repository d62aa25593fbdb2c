"""Partnerships that form and end, in the pairwise model.

A degree is a capacity, and a free end counts like a partner in the state 0: [A_k 0]_l changes with its node as any
pair does. A partnership ends by itself or by a departure, and frees both its ends. Free ends then meet,

    d[A_k B_k']_m/dt = ... + forms M_{k,k',m} [A_k 0] [B_k' 0] / [0],

where M is the number of links of the full network over what random mixing would give (Kretzschmar and Dietz 1998 for
one partner; Leung, Kretzschmar and Diekmann 2015 for several). In an exchange the ends meet as they are freed.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import sympy as sp

from derive import layers
from derive.counting import FREE, Counts, balance, infects
from derive.indexed import Array, Index, flattened, fresh, total
from derive.layers import L1, LAYER_OF, LAYERS, MEAN_DEGREE
from derive.moves import Move
from derive.notation import ascii_name, latex_name
from derive.structure import CLASSES, K1, K2, M1, SHARE, TYPES, labelled
from derive.system import Definition, Equation, System, Term

LINKED = Array("linked_start", "L_#0(0)", "L_{#0}(0)", [LAYERS], source="initial['linked']")
MIXING = labelled("mixing", "M", "M", (K1, K2, M1), role="defined", symmetric=True)
FREE_OF_CLASS = Array("free_of_class", "[0_#0]_#1", "[0_{#0}]_{#1}", [CLASSES, LAYERS], "defined")
ALL_FREE = Array("all_free", "[0]_#0", "[0]_{#0}", [LAYERS], "defined")
ALL_FREED = Array("all_freed", "Phi_#0", r"\Phi_{#0}", [LAYERS], "defined")

_FREE = "0: no partner, so [A_k 0]_l counts free ends; degrees and E are those with no end free"
_FREED = "Phi^A: the rate at which the ends of nodes in A are freed"


def _ends(a: Index, layer: sp.Basic) -> sp.Expr:
    return SHARE[a] * MEAN_DEGREE[a, layer]


def _freed(state: str) -> Array:
    labels = f"freed_{ascii_name(state)}", f"Phi^{state}_{{#0,#1}}", rf"\Phi^{{{latex_name(state)}}}_{{#0,#1}}"
    return Array(*labels, [CLASSES, LAYERS], "defined")


def added_to(system: System, counts: Counts) -> System:
    """With the moves of partnerships, and what departures do to them."""
    if not (process := system.process).partnerships:
        return system
    turnover = _Turnover(counts)
    forming = any(each.forms for each in process.partnerships)
    exchanged = any(not each.forms for each in process.partnerships) and bool(process.departures)
    equations = [turnover.of_pair(each) if each.left.array.states[1:] else each for each in system.equations]
    equations += map(turnover.of_free_ends, process.states if forming else ())
    return replace(
        system,
        equations=tuple(equations),
        definitions=(*system.definitions, *turnover.definitions(forming, exchanged)),
        legend=(*system.legend, *[_FREE] * forming, *[_FREED] * exchanged),
        view="degrees, evenly mixed" if exchanged and not turnover.all_leave_alike else system.view,
    )


@dataclass(frozen=True)
class _Turnover:
    counts: Counts

    @property
    def all_leave_alike(self) -> bool:
        process = self.counts.process
        rates = {sp.Add(*(each.rate for each in process.departures if each.source == s)) for s in process.states}
        return len(rates) == 1 and all(process.split_rate(each)[1] == 1 for each in process.departures)

    def _leaves(self, each: Move, a: Index) -> sp.Expr:
        process = self.counts.process
        return process.common_rate(each) * layers.by_class(process, each, a)

    def _partnered(self, state: str, partners: tuple[str, ...], each: Move | None = None) -> sp.Expr:
        """The ends of class k in the layer l with partners in these states, or how often those leave by `each`."""
        b, n = fresh(CLASSES), fresh(TYPES)
        rate = self._leaves(each, b) if each else 1
        pairs = (total(rate * self.counts.pair(state, other, K1, b, n), b) for other in partners)
        return sp.Add(*(total(layers.in_layer(n, L1) * each, n) for each in pairs))

    def _freed_by_departures(self, state: str) -> Iterator[tuple[Move, sp.Expr]]:
        """The ends of those who are left behind, and those of the newcomers."""
        process = self.counts.process
        for each in process.departures:
            yield each, self._partnered(state, (each.source,), each)
            if each.target == state:
                yield each, self._leaves(each, K1) * self._partnered(each.source, process.states)

    def of_pair(self, equation: Equation) -> Equation:
        counts, process, layer = self.counts, self.counts.process, LAYER_OF[M1]
        first, second = equation.left.array.states
        terms = [part for each in equation.terms for part in self._shared(each, first, second)]
        for _, ends, forms in process.partnerships:
            here = layers.changed_by(ends, M1)
            terms.append(Term(ends, ends.rate * here * equation.left, -1))
            if forms:
                meetings = counts.free(first, K1, layer) * counts.free(second, K2, layer) / ALL_FREE[layer]
                terms.append(Term(forms, forms.rate * here * MIXING * meetings))
            elif process.departures:
                meetings = _freed(first)[K1, layer] * _freed(second)[K2, layer] / ALL_FREED[layer]
                terms.append(Term(ends, here * MIXING * meetings))
            else:
                chance = counts.single(first, K1) * counts.single(second, K2) / (SHARE[K1] * SHARE[K2])
                terms.append(Term(ends, ends.rate * here * counts.structure.links(K1, K2, M1) * chance))
            # A departure is counted as if the newcomer kept the partner, so this takes that pair back.
            for state, other, a, b in ((first, second, K1, K2), (second, first, K2, K1)):
                for each in (each for each in process.departures if each.target == state):
                    terms.append(Term(each, self._leaves(each, a) * here * counts.pair(each.source, other, a, b), -1))
        linked = LINKED[layer] if any(each.forms for each in process.partnerships) else 1
        return replace(equation, terms=tuple(terms), initial=linked * equation.initial)

    def _shared(self, term: Term, *states: str) -> tuple[Term, ...]:
        """A link that has just passed the infection has two ends that can infect again, and one is the new case's."""
        process = self.counts.process
        if term.change == 1 and set(states) <= set(process.infected) and infects(process, term.move):
            return tuple(replace(term, change=sp.S.Half, starts_case=is_new) for is_new in (True, False))
        return (term,)

    def of_free_ends(self, state: str) -> Equation:
        counts, process, left = self.counts, self.counts.process, self.counts.free(state, K1, L1)
        terms = list(balance(process, state, lambda each: counts.at_end(each, FREE, K1, K2, L1)))
        b, n = fresh(CLASSES), fresh(TYPES)
        on_offer = total(layers.in_layer(n, L1) * total(MIXING.array[K1, b, n] * FREE_OF_CLASS[b, L1], b), n)
        for name, ends, forms in process.partnerships:
            if forms:
                here = layers.is_layer(name)[L1]
                freed = (ends, ends.rate * self._partnered(state, process.states)), *self._freed_by_departures(state)
                terms += (Term(each, here * part) for each, rate in freed for part in sp.Add.make_args(flattened(rate)))
                terms.append(Term(forms, forms.rate * here * left * on_offer / ALL_FREE[L1], -1))
        initial = (1 - LINKED[L1]) * _ends(K1, L1) * counts.structure.initial(state, K1)
        return Equation(left, tuple(terms), initial, state in process.infected)

    def definitions(self, forming: bool, exchanged: bool) -> Iterator[Definition]:
        counts, process, c, layer = self.counts, self.counts.process, fresh(CLASSES), LAYER_OF[M1]
        if forming or exchanged:
            at_random = _ends(K1, layer) * _ends(K2, layer) / total(_ends(c, layer), c)
            yield Definition(MIXING, counts.structure.links(K1, K2, M1) / at_random)
        if forming:
            yield Definition(FREE_OF_CLASS[K1, L1], sp.Add(*(counts.free(state, K1, L1) for state in process.states)))
            yield Definition(ALL_FREE[L1], total(FREE_OF_CLASS[c, L1], c))
        if exchanged:
            rate = sp.Add(*(e.ends.rate * layers.is_layer(e.layer)[L1] for e in process.partnerships if not e.forms))
            for state in process.states:
                by_departures = sp.Add(*(each for _, each in self._freed_by_departures(state)))
                yield Definition(
                    _freed(state)[K1, L1], rate * MEAN_DEGREE[K1, L1] * counts.single(state, K1) + by_departures
                )
            yield Definition(ALL_FREED[L1], total(sp.Add(*(_freed(state)[c, L1] for state in process.states)), c))
