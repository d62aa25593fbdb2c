"""The edge-based model with partnerships (Miller, Slim and Volz 2012).

theta belongs to an end of the test node, whatever partners it has had. A node's ends are still independent, so S is
the static model's, and so is the hazard h of the node at an end from all but that end. But partners come and go, so
phi_S needs an equation, and so does pi_X: the chance that an end belongs to a node in state X.

    neighbour exchange        phi_X gains  ends (theta pi_X - phi_X)
    dynamic variable degree   the same with 1 for theta, as a new link of a Poisson layer has no past
    dormant contacts          phi_X gains  forms phi_0 free_X/free - ends phi_X

phi_0 is the chance that an end has not transmitted and is free, and free_X that it is free and its node in state X.
All ends of a layer are freed and taken at the same rates, so the free share is the same for all classes.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp

from derive import layers
from derive.counting import balance
from derive.indexed import Array, Entry, Index
from derive.layers import L1, LAYER_OF, LAYERS, MEAN_DEGREE
from derive.methods.layered_ebcm import LINK, MEAN_THETA, PSI, LayeredLinks
from derive.moves import Move, Partnerships
from derive.notation import ascii_name, latex_name
from derive.structure import K1, K2, M1, labelled
from derive.system import Definition, Equation, System, Term

END = (K1, L1)
SPARED = labelled("spared", "s", "s", END, role="defined")
PAST = labelled("theta_past", "vartheta", r"\vartheta", END, role="defined")
IDLE = labelled("phi_free", "phi^0", r"\phi^0", END, role="variable")
FREE_SHARE = labelled("free_share", "free", r"\mathrm{free}", (L1,), role="variable")
POISSON = Array("poisson", "[#0 is Poisson]", r"[#0 \text{ is Poisson}]", [LAYERS], source="network.strata.poisson")

_NO_THRESHOLD = "with partnerships the pairwise equations give the thresholds; use the pairwise method"
_LEGEND = (
    "s: the chance that the node at an end is susceptible, if that end has not transmitted; "
    "pi^X: that an end's node is in X; vartheta: theta, or 1 where links come and go independently"
)
_FREE_LEGEND = "phi^0: the chance that an end is free and has not transmitted; free^X: that it is free, at a node in X"


def _acts_in(each: Move) -> sp.Expr:
    return layers.is_layer(each.layers[0])[L1]


@dataclass(frozen=True)
class PartnerLinks(LayeredLinks):
    def phi(self, state: str) -> Entry:
        return self._of_state("phi", r"\phi", state, LINK, "variable")

    def ends(self, state: str, free: bool = False) -> Entry:
        labels = ("free", r"\mathrm{free}") if free else ("pi", r"\pi")
        return self._of_state(*labels, state, END, "defined" if state == self.process.susceptible else "variable")

    @staticmethod
    def _of_state(text: str, latex: str, state: str, indices: tuple[Index, ...], role: str) -> Entry:
        labels = f"{text}_{ascii_name(state)}", f"{text}^{state}", f"{latex}^{{{latex_name(state)}}}"
        return labelled(*labels, indices, role=role, states=(state,))

    def _hazard(self, each: Move) -> Entry:
        number = self.process.contacts.index(each) + 1 if self.process.contacts[1:] else ""
        return labelled(f"end_hazard{number}", f"v{number}", f"v^{{{number}}}", END, role="defined")

    @property
    def _dormant(self) -> list[tuple[Move, Move]]:
        return [(each.ends, each.forms) for each in self.process.partnerships if each.forms]

    @property
    def _independent(self) -> sp.Expr:
        """1 in the layers whose links come and go independently."""
        return POISSON[L1] * sp.Add(*(_acts_in(each.ends) for each in self.process.partnerships if not each.forms))

    @cached_property
    def _static(self) -> tuple[Definition, ...]:
        """With Poisson's psi in closed form where links are independent: theta has no lower bound there."""
        new, degree, found = self._independent, MEAN_DEGREE[END], []
        for each in super().definitions:
            if each.left.array in PSI:
                poisson = degree ** PSI.index(each.left.array) * sp.exp(new * degree * (MEAN_THETA - 1))
                each = Definition(each.left, (1 - new) * each.right.xreplace({MEAN_THETA: PAST}) + new * poisson)
            found += [each] if each.left.array.role == "defined" else []
        return tuple(found)

    @cached_property
    def definitions(self) -> tuple[Definition, ...]:
        susceptible, new = self.process.susceptible, self._independent
        return (
            *self._static,
            Definition(PAST, new + (1 - new) * MEAN_THETA),
            Definition(SPARED, self.spared(K1, M1).xreplace({LAYER_OF[M1]: L1})),
            Definition(self.ends(susceptible), SPARED * PAST),
            Definition(self.ends(susceptible, free=True), SPARED * IDLE),
        )

    def _flux(self, quantity: Entry, each: Move, a: Index, layer: Index | None = None) -> sp.Expr:
        if each.neighbour and quantity == self.phi(each.source):
            return quantity * self._hazard(each).array[K2, LAYER_OF[M1]]
        return super()._flux(quantity, each, a, layer)

    def _turnover(self, state: str, each: Partnerships) -> tuple[Term, Term]:
        """What the partnerships of one layer take from phi_X, and bring to it."""
        layer, here = LAYER_OF[M1], layers.changed_by(each.ends, M1)
        if each.forms:
            new = IDLE.array[K1, layer] * self.ends(state, free=True).array[K2, layer] / FREE_SHARE.array[layer]
        else:
            new = PAST.array[K1, layer] * self.ends(state).array[K2, layer]
        forms = each.forms or each.ends
        return Term(each.ends, each.ends.rate * here * self.phi(state), -1), Term(forms, forms.rate * here * new)

    def _freed(self, free: Entry, whole: sp.Expr) -> Iterator[Term]:
        for ends, forms in self._dormant:
            yield Term(ends, ends.rate * _acts_in(ends) * (whole - free))
            yield Term(forms, forms.rate * _acts_in(forms) * free, -1)

    def _end_equations(self) -> Iterator[Equation]:
        process = self.process
        # 1 in the other layers, where nothing reads it.
        idle = 1 - sp.Add(*(_acts_in(ends) * forms.rate / (forms.rate + ends.rate) for ends, forms in self._dormant))

        def free_flux(each: Move, free: bool = True) -> sp.Expr:
            return self.ends(each.source, free) * (self._hazard(each) if each.neighbour else self._own(each, K1))

        def flux(each: Move) -> sp.Expr:
            """An end that is linked may itself bring the infection."""
            itself = SPARED * (1 - self._independent) * self._pull(each) if each.neighbour else 0
            return free_flux(each, free=False) + itself

        for state in (state for state in process.states if state != process.susceptible):
            start, ends, free = self.structure.initial(state, K1), self.ends(state), self.ends(state, free=True)
            yield Equation(ends, balance(process, state, flux), start)
            yield Equation(free, (*balance(process, state, free_flux), *self._freed(free, ends)), idle * start)
        yield Equation(IDLE, tuple(self._freed(IDLE, MEAN_THETA)), idle)
        yield Equation(FREE_SHARE, tuple(self._freed(FREE_SHARE, sp.S.One)), idle)

    def system(self, no_threshold: str | None = None) -> System:
        process, static = self.process, super().system(no_threshold or _NO_THRESHOLD)
        susceptible, phis = process.susceptible, {self.phi(state): state for state in process.states}
        losses = balance(process, susceptible, lambda each: self._flux(self.phi(susceptible), each, K2))
        linked = 1 - sp.Add(*(layers.changed_by(e, M1) * e.rate / (f.rate + e.rate) for e, f in self._dormant))

        def changing(equation: Equation) -> Equation:
            if equation.left not in phis:
                return equation
            terms = (term for each in process.partnerships for term in self._turnover(phis[equation.left], each))
            return replace(equation.with_terms(terms), initial=linked * equation.initial)

        equations = (
            *static.equations,
            Equation(self.phi(susceptible), losses, self.structure.initial(susceptible, K2)),
        )
        hazards = (
            Definition(
                self._hazard(each), sp.Add(*(t / SPARED for t in sp.Add.make_args(self._flux(SPARED, each, K1))))
            )
            for each in process.contacts
        )
        return replace(
            static,
            equations=(*map(changing, equations), *self._end_equations()),
            definitions=(*static.definitions, *hazards),
            legend=(*static.legend, _LEGEND, *[_FREE_LEGEND] * bool(self._dormant)),
        )
