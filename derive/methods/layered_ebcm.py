"""The edge-based model with types and layers (Miller and Volz 2013).

A node's degrees in different layers are independent, so it escapes infection with the product, over the layers, of
the generating functions psi of its degrees. theta needs only the classes at a link's ends, and not their degrees.
"""

from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from derive import layers
from derive.counting import balance, events, infections
from derive.indexed import Array, Axis, Delta, Entry, Index, derivative, fresh, product, total
from derive.layers import EXCESS_DEGREE, L1, LAYER_OF, LAYERS, MEAN_DEGREE
from derive.methods.groups import Groups
from derive.moves import Move
from derive.notation import ascii_name, latex_name
from derive.process import Process
from derive.structure import CLASSES, K1, K2, M1, SHARE, TYPES, Structure, labelled
from derive.system import Definition, Equation, System, Term

_DEGREES = Axis("D", ("d",), ("d",), "network.strata.degrees.shape[2]")
_LAW = [CLASSES, LAYERS, _DEGREES]
_DEGREE = Array("degree", "#2", "#2", _LAW, source="network.strata.degrees")
_CHANCE = Array("P", "P_{#0,#1}(#2)", "P_{#0,#1}(#2)", _LAW, source="network.strata.chances")
PARTNER = Array("P_n", "P_n(#0,#1,#2)", "P_n(#0,#1,#2)", [CLASSES, CLASSES, TYPES], source="partners(network)")
_TWO_WAY = Array("two_way", "[#0 is two-way]", r"[#0 \text{ is two-way}]", [LAYERS], source="network.strata.two_way")
LINK = (K1, K2, M1)

THETA = labelled("theta", "theta", r"\theta", LINK, role="variable")
MEAN_THETA = labelled("theta_mean", "theta", r"\theta", (K1, L1), role="defined")
PSI = [
    labelled(name, "psi" + "'" * n, r"\psi" + "'" * n, (K1, L1), role="defined").array
    for n, name in enumerate(("psi", "psi1", "psi2"))
]
ESCAPE = labelled("escape", "Psi", r"\Psi", (K1,), role="defined")
UNTOUCHED = labelled("xi", "xi", r"\xi", (K1,), role="variable")  # by its own moves, and by its groups
_AT_THETA_ONE = {
    **dict.fromkeys((MEAN_THETA.array, ESCAPE.array, PSI[0]), sp.S.One),
    PSI[1]: MEAN_DEGREE[K1, L1],
    PSI[2]: MEAN_DEGREE[K1, L1] * EXCESS_DEGREE[K1, L1],
}
_LEGEND = "P_{k,l}(d): the chance of degree d in layer l; P_n(k,q,m): that such a link is of kind m and leads to q"


def measures_outbreak(process: Process, state: str) -> bool:
    """Whether the nodes in a state drive an outbreak themselves, and not only through the phi of their links."""
    return state in process.infected and any(each.causes and not each.neighbour for each in process.transitions)


@dataclass(frozen=True)
class LayeredLinks:
    process: Process
    structure: Structure

    @cached_property
    def _groups(self) -> Groups | None:
        return Groups(self.process, self.structure.overlapping) if self.structure.grouped else None

    @property
    def has_untouched(self) -> bool:
        return self.structure.grouped or any(
            each.source == self.process.susceptible and not each.neighbour for each in self.process.transitions
        )

    def susceptible(self, a: Index) -> sp.Expr:
        """The chance that a node of a class is."""
        untouched = UNTOUCHED.array[a] if self.has_untouched else 1
        return self.structure.initial(self.process.susceptible, a) * untouched * ESCAPE.array[a]

    def spared(self, a: Index, m: Index) -> sp.Expr:
        """The same for the node at the end of a link of kind m, if that link has not transmitted.

        A directed link to the test node is none of those that lead in, so there none is left out.
        """
        layer = LAYER_OF[m]
        back = _TWO_WAY[layer] if self.structure.directed else 1
        return self.susceptible(a) * (1 - back + back * PSI[1][a, layer] / (PSI[0][a, layer] * MEAN_DEGREE[a, layer]))

    def phi(self, state: str) -> Entry:
        labels = f"phi_{ascii_name(state)}", f"phi^{state}", rf"\phi^{{{latex_name(state)}}}"
        if state == self.process.susceptible:
            return labelled(*labels, (K2, M1), role="defined", states=(state,))
        return labelled(*labels, LINK, role="variable", states=(state,))

    def nodes(self, state: str) -> Entry:
        role = "defined" if state == self.process.susceptible else "variable"
        return labelled(ascii_name(state), state, f"{{{latex_name(state)}}}", (K1,), role=role, states=(state,))

    def _along(self, each: Move) -> sp.Expr:
        """The rate at which a link transmits to its test node."""
        return layers.strength(self.process, self.structure, each, *LINK) * self.phi(str(each.neighbour))

    def _pull(self, each: Move) -> Entry:
        """The mean of that over the links of one layer."""
        number = self.process.contacts.index(each) + 1 if self.process.contacts[1:] else ""
        return labelled(f"pull{number}", f"u{number}", f"u^{{{number}}}", (K1, L1), role="defined")

    @cached_property
    def definitions(self) -> tuple[Definition, ...]:
        def mean(value: sp.Expr) -> sp.Expr:
            return total(layers.in_layer(M1, L1) * total(PARTNER[LINK] * value, K2), M1)

        d, g, susceptible = fresh(_DEGREES), fresh(LAYERS), self.process.susceptible
        degree = _DEGREE[K1, L1, d]
        powers = [sp.Mul(*(degree - n for n in range(order))) * MEAN_THETA ** (degree - order) for order in range(3)]
        return (
            Definition(MEAN_THETA, mean(THETA)),
            *(
                Definition(psi[K1, L1], total(_CHANCE[K1, L1, d] * power, d))
                for psi, power in zip(PSI, powers, strict=True)
            ),
            Definition(ESCAPE, product(PSI[0][K1, g], g)),
            Definition(self.nodes(susceptible), SHARE[K1] * self.susceptible(K1)),
            Definition(self.phi(susceptible), self.spared(K2, M1)),
            *(Definition(self._pull(each), mean(self._along(each))) for each in self.process.contacts),
        )

    def _through_links(self, quantity: Entry, each: Move, layer: Index | None = None) -> sp.Expr:
        """What a contact takes from S or phi_S, by the chain rule."""
        formula = next(own.at(quantity) for own in self.definitions if own.left.array == quantity.array)

        def change(entry: Entry) -> sp.Expr:
            if entry.array == ESCAPE.array:
                g = fresh(LAYERS)
                return entry * total(change(psi := PSI[0][entry.indices[0], g]) / psi, g)
            if entry.array not in PSI:
                return sp.S.Zero
            only = 1 if layer is None else Delta(entry.indices[1], layer)
            return only * PSI[PSI.index(entry.array) + 1][entry.indices] * self._pull(each).array[entry.indices]

        return quantity * sp.Add(*(term / formula for term in sp.Add.make_args(derivative(formula, change))))

    def _own(self, each: Move, a: Index, layer: Index | None = None) -> sp.Expr:
        if not each.neighbour:
            return layers.by_class(self.process, each, a)
        return self._groups.hazard(each, a, layer) if self._groups else sp.S.Zero

    def _flux(self, quantity: Entry, each: Move, a: Index, layer: Index | None = None) -> sp.Expr:
        own = quantity * self._own(each, a, layer)
        return own + self._through_links(quantity, each, layer) if each.neighbour else own

    def system(self, no_threshold: str | None) -> System:
        process, structure = self.process, self.structure

        def link_flux(each: Move) -> sp.Expr:
            return self._flux(self.phi(each.source), each, K2)

        def node_flux(each: Move, layer: Index | None = None) -> sp.Expr:
            return self._flux(self.nodes(each.source), each, K1, layer)

        others = [state for state in process.states if state != process.susceptible]
        transmitted = tuple(Term(each, process.common_rate(each) * self._along(each), -1) for each in process.contacts)
        equations = [Equation(THETA, transmitted, sp.S.One)]
        for state in others:
            terms = (*balance(process, state, link_flux), *(t for t in transmitted if t.move.neighbour == state))
            equations.append(Equation(self.phi(state), terms, structure.initial(state, K2), state in process.infected))
        for state in others:
            start = SHARE[K1] * structure.initial(state, K1)
            terms = balance(process, state, node_flux)
            equations.append(Equation(self.nodes(state), terms, start, measures_outbreak(process, state)))
        touched = balance(process, process.susceptible, lambda each: UNTOUCHED * self._own(each, K1))
        equations.append(Equation(UNTOUCHED, touched, sp.S.One))
        system = System(
            "ebcm",
            process,
            structure,
            tuple(equations),
            {state: self.nodes(state) for state in process.states},
            events(process, node_flux),
            self.definitions,
            disease_free=_AT_THETA_ONE,
            no_threshold=no_threshold,
            exact_on_trees=True,
            equals_ebcm=True,
            smallest_seed=2e-10,
        )
        by_layer = infections(process, lambda each: node_flux(each, L1))
        system = layers.completed(system, "laws", total(by_layer, K1), _LEGEND)
        if self._groups:
            system = self._groups.added_to(
                system, lambda each: self._through_links(self.nodes(each.source), each), self.nodes
            )
        return system
