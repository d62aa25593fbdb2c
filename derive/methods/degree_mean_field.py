"""The mean-field model by degree: [A_k C_q]_m = E_kqm ([A_k] / P(k)) ([C_q] / P(q))."""

import sympy as sp

from derive.counting import Counts
from derive.indexed import total
from derive.process import Process
from derive.structure import K1, K2, M1, Structure
from derive.system import System
from derive.transitions import Transition


def degree_mean_field(process: Process, structure: Structure) -> System:
    counts = Counts(process, structure, frozenset(process.states if structure.has_classes else ()))
    strength = total(structure.links(K1, K2, M1) * structure.weight(K1, K2, M1), *structure.type(M1))

    def exposure(contact: Transition, neighbour: str) -> sp.Expr:
        pressure = total(strength * counts.single(neighbour, K2) / structure.share(K2), *structure.node(K2))
        return counts.single(contact.source) / structure.share(K1) * pressure

    equations, flows = tuple(counts.node_equations(exposure)), counts.flows(exposure)
    return System("degree-mean-field", process, structure, equations, counts.shares(), flows, remembers_links=False)
