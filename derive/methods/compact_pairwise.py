"""The compact pairwise model (House and Keeling 2011): nodes by degree, pairs without.

A node's share of its state's pairs is in proportion to its degree: [A_k B] = [AB] k [A_k] / sum_q q [A_q].
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import sympy as sp

from derive.closures import close, triple
from derive.counting import Counts
from derive.indexed import Entry, total
from derive.moves import Move
from derive.process import Process
from derive.structure import DEGREE, K1, M1, Structure
from derive.system import Equation, System


def pairs_without_classes(
    process: Process, structure: Structure, factor: Callable[[str], sp.Expr]
) -> Iterator[Equation]:
    """The pair equations, closed by [ABC] = factor(B) [AB] [BC]."""
    counts = Counts(process, structure.without_classes())

    def closed(entry: Entry) -> sp.Expr | None:
        if entry.array.role == "triple":
            return close(entry, factor(entry.array.states[1]) * triple.AB * triple.BC, counts)
        return None

    return (each.rewritten(closed) for each in counts.pair_equations(structure))


def weighted_pairs(process: Process, structure: Structure, first: str, second: str) -> sp.Expr:
    pair = Counts(process, structure.without_classes()).pair(first, second)
    return total(structure.weight(K1, K1, M1) * pair, *structure.type(M1))


def compact_pairwise(process: Process, structure: Structure) -> System:
    by_degree = replace(structure, degrees="several")
    counts, k = Counts(process, by_degree, process.exposed), DEGREE[K1]

    def stubs(state: str) -> sp.Expr:
        return total(k * counts.single(state), K1)

    def exposure(counts: Counts, contact: Move) -> sp.Expr:
        neighbour = str(contact.neighbour)
        pairs = weighted_pairs(process, structure, contact.source, neighbour)
        return k * counts.single(contact.source) / stubs(contact.source) * pairs

    def factor(centre: str) -> sp.Expr:
        return total(k * (k - 1) * counts.single(centre), K1) / stubs(centre) ** 2

    equations = (*counts.node_equations(exposure), *pairs_without_classes(process, by_degree, factor))
    return System("compact-pairwise", process, structure, equations, counts.shares(), counts.events(exposure)).pruned()
