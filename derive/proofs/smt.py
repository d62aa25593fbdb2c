"""Ask Z3, if it is installed, for real values that meet some facts about polynomials."""

import operator
from collections.abc import Sequence
from math import prod
from typing import Any

import sympy as sp

from derive.proofs.checker import Fact, Problem
from derive.proofs.points import Point
from derive.proofs.polynomials import Poly

_MILLISECONDS = 5000
_RELATIONS = {"==": operator.eq, "!=": operator.ne, ">=": operator.ge, ">": operator.gt}


def solution(problem: Problem, symbols: Sequence[sp.Symbol], failing: bool) -> Point | bool | None:
    """A point near one that meets the hypotheses, and where the goal fails if `failing`.

    False if there is no such point, and None if that is not known.
    """
    try:
        import z3
    except ImportError:
        return None
    solver, reader = z3.SolverFor("QF_NRA"), problem.reader
    solver.set("timeout", _MILLISECONDS)
    reals = [z3.Real(f"x{at}") for at in range(len(reader.atoms))]

    def term(poly: Poly) -> Any:
        terms = (
            prod((reals[at] for at, power in powers.items() for _ in range(power)), start=z3.RealVal(str(number)))
            for powers, number in poly.monomials
        )
        return sum(terms, z3.RealVal(0))

    def holds(fact: Fact) -> Any:
        divisors = fact.odd_divisors if ">" in fact.relation else []
        return _RELATIONS[fact.relation](prod(map(term, divisors), start=term(fact.top)), 0)

    solver.add(*map(holds, problem.facts), *(term(divisor) != 0 for divisor in reader.divisors))
    solver.add(*(reals[at] * reals[at] * term(bottom) == term(top) for at, (top, bottom) in reader.roots.items()))
    if failing:
        solver.add(z3.Not(holds(problem.goal)))
    answer = solver.check()
    if answer != z3.sat:
        return False if answer == z3.unsat else None
    point = dict.fromkeys(symbols, sp.S.One)
    for at, atom in enumerate(reader.atoms):
        if at not in reader.roots and atom in point:
            value = solver.model().eval(reals[at], model_completion=True)
            point[atom] = sp.Rational(str((value if z3.is_rational_value(value) else value.approx(20)).as_fraction()))
    return point
