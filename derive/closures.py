"""Closures: a triple [ABC], with centre B and links of types m and n, in terms of pairs and singles.

A closure is a SymPy expression in the symbols of `triple`. To add one, add a line to CLOSURES, and a row to the
combinations.
"""

from collections.abc import Callable
from dataclasses import dataclass

import sympy as sp

from derive import layers
from derive.counting import FREE, Counts
from derive.errors import unknown
from derive.expressions import own_formula
from derive.indexed import Delta, Entry, fresh, total
from derive.process import Process
from derive.structure import CLASSES, CLUSTERING, K1, M1, TYPES, Structure
from derive.surroundings import near_moves


class triple:
    """The symbols in which a closure is written. Counts are per node of the network.

    A, B, C: nodes. AB, BC: the triple's two pairs. AC: all links between the states of its ends.
    k: the centre's degree. k_m: its mean number of links of the type of AB.
    delta: 1 if the two links are of one type. phi: the network's clustering.
    """

    A, B, C, AB, BC, AC, k, k_m, delta, phi = map(sp.Dummy, "A B C AB BC AC k k_m delta phi".split())  # noqa: SIM905


INDEPENDENT = triple.AB * triple.BC / triple.B
EXCESS = (triple.k - 1) / triple.k


@dataclass(frozen=True)
class Closure:
    name: str
    formula: sp.Expr
    by_degree: bool = False  # whether it keeps nodes of different degrees apart
    keeps_degrees: Callable[[Structure], bool] = lambda structure: True  # False where it is known not to

    @property
    def bilinear(self) -> bool:
        """Whether it may be summed over the classes of the two end nodes."""
        return not sp.cancel(self.formula / INDEPENDENT).has(triple.A, triple.C, triple.AB, triple.BC, triple.AC)


CLOSURES = {
    closure.name: closure
    for closure in (
        Closure("classic", EXCESS * INDEPENDENT, keeps_degrees=lambda s: s.weights != "fixed"),
        Closure(
            "weight-split",
            (1 - triple.delta / triple.k_m) * INDEPENDENT,
            keeps_degrees=lambda s: s.weights != "random",
        ),
        Closure("eames", EXCESS * INDEPENDENT, by_degree=True, keeps_degrees=lambda s: s.weights != "fixed"),
        Closure("poisson", INDEPENDENT, keeps_degrees=lambda s: False),
        Closure(
            "clustered",
            EXCESS * INDEPENDENT * (1 - triple.phi + triple.phi * triple.AC / (triple.k * triple.A * triple.C)),
            keeps_degrees=lambda s: False,
        ),
    )
}


def default_closure(process: Process, structure: Structure) -> str:
    if process.link_rules and not structure.layered:
        return "poisson"
    if structure.clustered and structure.degrees != "assortative" and not near_moves(process):
        return "clustered"
    if structure.weights == "fixed":
        return "weight-split"
    return "eames" if structure.has_classes else "classic"


def choose_closure(choice: str | sp.Expr | None, process: Process, structure: Structure) -> Closure:
    """The closure with that name or formula."""
    if isinstance(choice, sp.Expr):
        return Closure("custom", own_formula(choice), by_degree=not process.link_rules)
    if (name := choice or default_closure(process, structure)) not in CLOSURES:
        raise unknown("closure", choice, CLOSURES)
    return CLOSURES[name]


def close(entry: Entry, formula: sp.Expr, counts: Counts) -> sp.Expr | None:
    """The closure's value for an entry that is a triple."""
    if entry.array.role != "triple":
        return None
    structure, (first, centre, last) = counts.structure, entry.array.states
    classes = (index for index in entry.indices if index.axis == CLASSES)
    a, b, c = (next(classes) if state in counts.resolved else K1 for state in entry.array.states)
    m, n = entry.indices[-2:] if structure.has_types else (M1, M1)
    anyone, any_type = fresh(CLASSES), fresh(TYPES)
    if first == FREE:  # m is then a layer
        formula = formula / EXCESS * (1 - layers.in_layer(n, m) * layers.PER_LINK[b, m])
    elif structure.layered:
        formula = formula / EXCESS * layers.OTHER_LINKS.left.array[b, m, n]
    return formula.xreplace(
        {
            triple.A: counts.single(first, a),
            triple.B: counts.single(centre, b),
            triple.C: counts.single(last, c),
            triple.AB: counts.pair(first, centre, a, b, m),
            triple.BC: counts.pair(centre, last, b, c, n),
            triple.AC: total(counts.pair(first, last, a, c, any_type), *structure.type(any_type)),
            triple.k: structure.degree(b),
            triple.k_m: total(structure.links(b, anyone, m), *structure.node(anyone)) / structure.share(b),
            triple.delta: Delta(m, n) if structure.has_types else sp.S.One,
            triple.phi: CLUSTERING,
        }
    )
