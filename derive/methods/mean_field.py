"""The mean-field model: a pair is its links times the shares of its two states, [AC] = k [A][C]."""

import sympy as sp

from derive.counting import Counts
from derive.process import Process
from derive.structure import K1, MEAN_WEIGHT, Structure
from derive.system import System
from derive.transitions import Transition


def mean_field(process: Process, structure: Structure) -> System:
    counts = Counts(process, structure.without_classes())
    strength = counts.structure.degree(K1) * (1 if structure.weights == "unweighted" else MEAN_WEIGHT)

    def exposure(contact: Transition, neighbour: str) -> sp.Expr:
        return strength * counts.single(contact.source) * counts.single(neighbour)

    equations, flows = tuple(counts.node_equations(exposure)), counts.flows(exposure)
    return System("mean-field", process, structure, equations, counts.shares(), flows, remembers_links=False)
