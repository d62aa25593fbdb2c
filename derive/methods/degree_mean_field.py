"""The mean-field model by degree: [A_k C_q]_m = E_kqm ([A_k] / P(k)) ([C_q] / P(q))."""

import sympy as sp

from derive import layers
from derive.counting import Counts
from derive.indexed import total
from derive.moves import Move
from derive.process import Process
from derive.structure import K1, K2, M1, Structure
from derive.system import System


def degree_mean_field(process: Process, structure: Structure) -> System:
    counts = Counts(process, structure, frozenset(process.states if structure.has_classes else ()))
    equations, moves = tuple(counts.node_equations(_exposure)), counts.events(_exposure)
    system = System("degree-mean-field", process, structure, equations, counts.shares(), moves, remembers_links=False)
    return (
        layers.completed(system, "degrees, groups as links", counts.by_layer(_exposure))
        if structure.layered
        else system
    )


def _exposure(counts: Counts, contact: Move) -> sp.Expr:
    structure = counts.structure
    along = structure.links(K1, K2, M1) * counts.strength(contact, K1, K2, M1)
    strength = total(along if counts.layer is None else along * layers.in_layer(M1, counts.layer), *structure.type(M1))
    pressure = total(strength * counts.single(str(contact.neighbour), K2) / structure.share(K2), *structure.node(K2))
    return counts.single(contact.source) / structure.share(K1) * pressure
