"""Ask Z3, if it is installed, for real values that meet some facts about polynomials."""

import operator
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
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
    contexts: list[Any] = []

    def ask() -> Point | bool | None:
        contexts.append(z3.Context())
        try:
            return _solution(z3, contexts[0], problem, symbols, failing)
        finally:
            contexts.clear()  # its finaliser too runs in this thread

    # Z3 is called through ctypes, which turns Ctrl-C into another error or drops it. So the main thread only waits.
    with ThreadPoolExecutor(1) as pool:
        answer = pool.submit(ask)
        try:
            return answer.result()
        finally:
            while wait([answer], 0.01).not_done:  # again and again, for Z3 hears it only while it searches
                for context in contexts:
                    with suppress(z3.Z3Exception):  # the other thread's "canceled"
                        context.interrupt()


def _solution(
    z3: Any, context: Any, problem: Problem, symbols: Sequence[sp.Symbol], failing: bool
) -> Point | bool | None:
    solver, reader = z3.SolverFor("QF_NRA", context), problem.reader
    solver.set(timeout=_MILLISECONDS, ctrl_c=False)  # or it would take the signal, and answer "unknown"
    reals = [z3.Real(f"x{at}", context) for at in range(len(reader.atoms))]

    def term(poly: Poly) -> Any:
        terms = (
            prod(
                (reals[at] for at, power in powers.items() for _ in range(power)),
                start=z3.RealVal(str(number), context),
            )
            for powers, number in poly.monomials
        )
        return sum(terms, z3.RealVal(0, context))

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
