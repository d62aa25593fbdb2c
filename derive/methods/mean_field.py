"""The mean-field model: a pair is its links times the shares of its two states, [AC] = k [A][C]."""

from dataclasses import replace

import sympy as sp

from derive.counting import Counts
from derive.methods.degree_mean_field import degree_mean_field
from derive.moves import Move
from derive.process import Process
from derive.structure import K1, MEAN_WEIGHT, Structure
from derive.system import System


def mean_field(process: Process, structure: Structure) -> System:
    if structure.layered:  # one class for each type
        return replace(degree_mean_field(process, structure), method="mean-field", view="types")
    counts = Counts(process, structure.without_classes())
    strength = counts.structure.degree(K1) * (1 if structure.weights == "unweighted" else MEAN_WEIGHT)

    def exposure(counts: Counts, contact: Move) -> sp.Expr:
        return strength * counts.single(contact.source) * counts.single(str(contact.neighbour))

    equations, moves = tuple(counts.node_equations(exposure)), counts.events(exposure)
    return System("mean-field", process, structure, equations, counts.shares(), moves, remembers_links=False)
