"""The super-compact pairwise model: a few equations, whatever the degrees (Simon and Kiss 2016).

If nodes only ever leave the susceptible state, its degrees follow exactly from one theta. Otherwise
a state's degree distribution is taken to be P(k) times a linear function of k, fitted to its mean.
"""

from dataclasses import replace

import sympy as sp

from derive.counting import Counts
from derive.indexed import Array, total
from derive.methods.compact_pairwise import pairs_without_classes, weighted_pairs
from derive.methods.ebcm import exit_rate, obstacle
from derive.process import Process
from derive.structure import DEGREE, K1, M1, SHARE, Structure, moment
from derive.system import Definition, Equation, System, Term

THETA = Array("theta", "theta", r"\theta", role="variable")[()]


def super_compact_pairwise(process: Process, structure: Structure) -> System:
    by_degree = replace(structure, degrees="several")
    counts = Counts(process, structure.without_classes())
    equations = list(counts.node_equations())
    definitions: list[Definition] = []

    def linear_fit(centre: str) -> sp.Expr:
        ends = sp.Add(*(total(counts.pair(centre, other), *structure.type(M1)) for other in process.states))
        if not structure.has_classes:
            return (moment(1) - 1) / ends
        slope = (moment(3) - moment(1) * moment(2)) / (moment(2) - moment(1) ** 2)
        squares = moment(2) * counts.single(centre) + slope * (ends - moment(1) * counts.single(centre))
        return (squares - ends) / ends**2

    def exact(centre: str) -> sp.Expr:
        first, second = (each.left for each in definitions)
        return second / first**2

    one_wave = not obstacle(process) and exit_rate(process, process.susceptible) == 0
    if one_wave:
        k, start = DEGREE[K1], SHARE[K1] * by_degree.initial(process.susceptible, K1)
        for order, (factor, marks) in enumerate([(k, "'"), (k * (k - 1), "''")], 1):
            psi = Array(f"psi_{order}", f"psi{marks}", rf"\psi{marks}(\theta)", role="defined")[()]
            definitions.append(Definition(psi, total(start * factor * THETA ** (k - order), K1)))
        pairs = ((c, weighted_pairs(process, structure, c.source, str(c.neighbour))) for c in process.contacts)
        hazards = tuple(Term(c, c.rate * exposed / definitions[0].left, -1) for c, exposed in pairs)
        equations.append(Equation(THETA, hazards, sp.S.One))
    equations += pairs_without_classes(process, by_degree, exact if one_wave else linear_fit)
    return System(
        "super-compact-pairwise",
        process,
        structure,
        tuple(equations),
        counts.shares(),
        counts.events(),
        tuple(definitions),
    ).pruned()
