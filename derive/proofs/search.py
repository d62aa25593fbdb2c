"""The search for a certificate. Nothing here is trusted: the checker replays whatever is found."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import islice
from math import prod

import sympy as sp
from sympy.polys.rings import ring

from derive.proofs.checker import (
    Certificate,
    Factors,
    Problem,
    Reason,
    Region,
    Root,
    Terms,
    discriminant,
    goals,
    is_nonzero,
    root_cases,
)
from derive.proofs.polynomials import ONE, Poly

_REGIONS, _FACTORED_TERMS, _FACTORED_VARIABLES, _SQUARED_TERMS, _SQUARES = 24, 400, 12, 30, 3
_CASES = ("a >= 0 and a^2 - b^2 d >= 0", "b >= 0 and b^2 d - a^2 >= 0", "b >= 0 and a >= 0")
Steps = tuple[tuple[int, int], ...]


def regions(problem: Problem) -> Iterator[tuple[Region, Steps]]:
    """Ways to build the hypotheses in: first the equations, then each inequality in turn."""
    region, steps, roots = Region(len(problem.reader.atoms)), Steps(), problem.reader.roots
    symbols = sorted(set(range(region.count)) - set(roots), key=lambda at: str(problem.reader.atoms[at]), reverse=True)
    for number, fact in enumerate(problem.facts):
        for variable in symbols if fact.relation == "==" else ():
            if solved := region.using(fact, variable):
                region, steps = solved, (*steps, (number, variable))
                break
    bounds = [number for number, fact in enumerate(problem.facts) if fact.relation in (">", ">=")]
    return islice(_bounded(problem, region, steps, bounds), _REGIONS)


def _bounded(problem: Problem, region: Region, steps: Steps, bounds: Sequence[int]) -> Iterator[tuple[Region, Steps]]:
    if not bounds:
        yield region, steps
        return
    fact, options = problem.facts[bounds[0]], []
    poly, paired = region.cleared(fact), {index for pair in region.pairs for index in pair}
    if region.sign(poly, fact.relation == ">") != 1:
        for variable in sorted(poly.variables - paired):
            if _keeps_its_bound(region, poly, variable) and (narrower := region.using(fact, variable)):
                options.append((narrower, (*steps, (bounds[0], variable))))
    for option in options or [(region, steps)]:
        yield from _bounded(problem, *option, bounds[1:])


def _keeps_its_bound(region: Region, poly: Poly, variable: int) -> bool:
    """Whether a variable that is not negative still shows that after the change."""
    rest, slope, *_ = poly.in_powers(variable)
    return variable not in region.slack or not rest or region.sign(rest) * region.sign(slope) == -1


def certificate(problem: Problem, region: Region, steps: Steps) -> Certificate | None:
    solved = sum(problem.facts[number].relation == "==" for number, _ in steps)
    search, reasons = _Search(problem, region, solved), []
    for factors in goals(problem):
        if not (reason := search.product([(each, 1) for each in factors], 0, problem.goal.relation == ">", True)):
            return None
        reasons.append(reason)
    return Certificate(steps, tuple(reasons))


class _Search:
    def __init__(self, problem: Problem, region: Region, solved: int) -> None:
        self.problem, self.region, self.solved = problem, region, solved

    def reason(self, poly: Poly, strict: bool) -> Reason | None:
        """Why a polynomial is not negative; if strict, why it is positive."""
        if roots := poly.variables & self.problem.reader.roots.keys():
            for case, (first, second) in enumerate(root_cases(*self.problem.root_parts(poly, max(roots)))):
                if (one := self.reason(first, False)) and (other := self.reason(second, strict)):
                    return Root(max(roots), case, one, other)
            return self.terms(poly, strict)
        for changes in dict.fromkeys((self.solved, 0)):
            if not (reduced := self.region.apply(poly, changes)):
                return None if strict else Terms()
            if found := self.product(_factored(reduced), changes, strict, False):
                return found
        return self.terms(poly, strict)

    def product(self, factors: list[tuple[Poly, int]], changes: int, strict: bool, further: bool) -> Reason | None:
        """The factors are split `further`, or else must show their sign term by term."""
        if not further or len(factors) > 1:
            signed, flips = list[tuple[Poly, int, Reason | None]](), 0
            for factor, power in factors:
                needed = strict and not is_nonzero(self.problem, factor)
                look = self.reason if further else self.terms
                if power % 2 == 0 and not needed:
                    signed.append((factor, power, None))
                elif found := look(factor, needed):
                    signed.append((factor, power, found))
                elif found := look(-factor, needed):
                    signed.append((-factor, power, found))
                    flips += power
            if len(signed) == len(factors) and flips % 2 == 0:
                return Factors(changes, tuple(signed))
        return self.reason(prod((factor for factor, _ in factors), start=ONE), strict) if further else None

    def terms(self, poly: Poly, strict: bool) -> Terms | None:
        squares = self._squares(self.region.apply(poly), strict, _SQUARES)
        return None if squares is None else Terms(squares)

    def _squares(self, poly: Poly, strict: bool, depth: int) -> tuple[int, ...] | None:
        if self.region.sign(poly, strict) == 1:
            return ()
        for variable in sorted(poly.variables) if depth and len(poly.terms) <= _SQUARED_TERMS else ():
            least = discriminant(self.region, poly, variable)
            if least is not None and (later := self._squares(least, strict, depth - 1)) is not None:
                return (variable, *later)
        return None


def _factored(poly: Poly) -> list[tuple[Poly, int]]:
    """Its irreducible factors and its constant, if it is small enough to factor."""
    variables = sorted(poly.variables)
    if len(poly.terms) > _FACTORED_TERMS or not 0 < len(variables) <= _FACTORED_VARIABLES:
        return [(poly, 1)]
    domain = ring([sp.Dummy() for _ in variables], sp.QQ)[0]
    terms = {
        tuple(powers.get(index, 0) for index in variables): sp.QQ(number.numerator, number.denominator)
        for powers, number in poly.monomials
    }
    constant, factors = domain(terms).factor_list()

    def term(powers: tuple[int, ...], number: sp.Rational) -> Poly:
        start = Poly.constant(Fraction(int(number.numerator), int(number.denominator)))
        return prod((Poly.variable(index) ** n for index, n in zip(variables, powers, strict=True)), start=start)

    found = [(sum((term(*each) for each in factor.items()), Poly({})), power) for factor, power in factors]
    return [*found, (ONE if constant > 0 else -ONE, 1)]


def explained(problem: Problem, reason: Reason) -> str:
    """A reason in words."""
    if isinstance(reason, Root):
        first, second = explained(problem, reason.first), explained(problem, reason.second)
        return f"the difference is a + b sqrt(d), with {_CASES[reason.case]}. First: {first}. Second: {second}"
    if isinstance(reason, Terms):
        return "in the slack of the hypotheses it is a sum of squares and non-negative terms"
    if any(isinstance(inner, Root) for _, _, inner in reason.factors):
        return "; ".join(explained(problem, inner) for _, _, inner in reason.factors if isinstance(inner, Root))
    return (
        f"it is a positive multiple of {_shown(problem, reason)}, where each factor is a square or, "
        "in the slack of the hypotheses, a sum of non-negative terms"
    )


def _shown(problem: Problem, reason: Factors) -> sp.Expr:
    reader = problem.reader
    atoms = [sp.sqrt(atom) if at in reader.roots else atom for at, atom in enumerate(reader.atoms)]

    def shown(factor: Poly, inner: Reason | None) -> sp.Expr:
        if isinstance(inner, Factors):
            return _shown(problem, inner)
        size = len(factor.terms)
        return factor.at(atoms) if size < 9 else sp.Symbol(f"(a polynomial of {size} terms)")

    return sp.Mul(*(shown(factor, inner) ** power for factor, power, inner in reason.factors))
