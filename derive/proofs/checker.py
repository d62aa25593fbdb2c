"""The certificate checker. It trusts nothing that the prover found: it reads the statement again and replays each step.

A certificate first rewrites the hypotheses as variables that are merely non-negative: x >= b becomes
x = b + s, and 0 <= x <= b becomes x = b s/(s + s'). A polynomial in those with no negative coefficient is
not negative. Factors, completed squares and rules for a + b sqrt(d) reduce a statement to such polynomials.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import prod
from typing import Any

from derive.proofs.polynomials import ONE, Poly, Reader, add, homogenised, multiplied


@dataclass(frozen=True)
class Fact:
    """top/bottom stands in the relation (==, !=, >= or >) to zero."""

    top: Poly
    bottom: Counter[Poly]
    relation: str

    @property
    def odd_divisors(self) -> list[Poly]:
        """Those that decide the sign."""
        return [factor for factor, power in self.bottom.items() if power % 2]


class Problem:
    """A statement and its hypotheses as facts about polynomials, wherever all of them are defined."""

    def __init__(self, statement: Any, hypotheses: Sequence[Any], opaque: bool = False) -> None:
        self.reader = Reader(opaque)
        self.goal = self._fact(statement)
        given, roots = [self._fact(each) for each in hypotheses], self.reader.roots
        self.facts = [
            *(Fact(Poly.variable(index), Counter(), ">=") for index in roots),
            *given,
            *(Fact(top, Counter(), ">=") for top, _ in roots.values()),
        ]
        self.nonzero = [*self.reader.divisors, *(each.top for each in given if each.relation in ("!=", ">"))]

    def _fact(self, relation: Any) -> Fact:
        left, right = relation.args[::-1] if relation.rel_op in ("<", "<=") else relation.args
        top, bottom = self.reader.read(right)
        return Fact(*add(self.reader.read(left), (-top, bottom)), relation.rel_op.replace("<", ">"))

    def root_parts(self, poly: Poly, root: int) -> tuple[Poly, Poly, Poly]:
        """a, b and a^2 - b^2 r^2, each up to a positive factor, where the polynomial is a + b r."""
        top, bottom = self.reader.roots[root]
        powers = poly.in_powers(root)
        powers += [Poly({})] * (len(powers) % 2)
        a, b = homogenised(powers[::2], top, bottom), homogenised(powers[1::2], top, bottom)
        return a, b, a * a * bottom - b * b * top


@dataclass(frozen=True)
class Region:
    """Every point that meets the hypotheses comes from some values of the variables. The converse may fail."""

    count: int  # of the variables so far
    changes: tuple[tuple[int, Poly, Poly], ...] = ()  # x = top/bottom, with bottom > 0
    slack: frozenset[int] = frozenset()  # zero or more
    positive: frozenset[int] = frozenset()
    pairs: tuple[tuple[int, int], ...] = ()  # not both zero

    def apply(self, poly: Poly, changes: int | None = None) -> Poly:
        """A polynomial of the same sign in the new variables, after all changes or only the first few."""
        for variable, top, bottom in self.changes[:changes]:
            poly = homogenised(poly.in_powers(variable), top, bottom)
        return poly

    def sign(self, poly: Poly, strict: bool = False) -> int:
        """1 or -1 if a polynomial in the new variables has all its terms of that sign, else 0."""
        signs = {1 if number > 0 else -1 for number in poly.terms.values()} or {1}
        if len(signs) > 1:
            return 0
        monomials = [powers for powers, _ in poly.monomials]
        if any(power % 2 and index not in self.slack for each in monomials for index, power in each.items()):
            return 0
        used = set().union(*monomials)
        for choice in product(*(pair for pair in self.pairs if used & set(pair))) if strict else ():
            if not any(each.keys() <= self.positive | set(choice) for each in monomials):
                return 0
        return signs.pop()

    def cleared(self, fact: Fact) -> Poly:
        """A polynomial in the new variables with the sign of an inequality's side."""
        poly = self.apply(fact.top)
        for divisor in map(self.apply, fact.odd_divisors):
            poly = poly * (Poly.constant(sign) if (sign := self.sign(divisor)) else divisor)
        return poly

    def using(self, fact: Fact, variable: int) -> "Region | None":
        """The region with one more fact built in, if that can be solved for the variable."""
        poly = self.apply(fact.top) if fact.relation == "==" else self.cleared(fact)
        if fact.relation == "!=" or len(powers := poly.in_powers(variable)) != 2:
            return None
        rest, slope = powers
        if fact.relation == "==":
            if slope.ratio_to(ONE) or slope.ratio_to(self.apply(multiplied(fact.bottom))):
                return replace(self, changes=(*self.changes, (variable, -rest * slope, slope * slope)))
            return None
        direction = self.sign(slope, strict=True)
        return self._bounded(variable, rest, slope, direction, fact.relation == ">") if direction else None

    def _bounded(self, x: int, rest: Poly, slope: Poly, direction: int, strict: bool) -> "Region":
        """slope x + rest is the new variable s, or in proportion to it if x also has a lower bound."""
        s, other = self.count, self.count + 1
        slack, positive, pairs = {s}, {s} if strict else set(), self.pairs
        if direction > 0:
            top, bottom = Poly.variable(s) - rest, slope
        elif x not in self.slack:
            top, bottom = rest - Poly.variable(s), -slope
        else:
            top, bottom = rest * Poly.variable(other), -slope * (Poly.variable(s) + Poly.variable(other))
            slack, pairs = {s, other}, (*pairs, (s, other))
            positive |= {other} if x in self.positive else set()
        return Region(other + 1, (*self.changes, (x, top, bottom)), self.slack | slack, self.positive | positive, pairs)


@dataclass(frozen=True)
class Terms:
    """No term is negative, once the square is completed in each of these new variables in turn."""

    squares: tuple[int, ...] = ()


@dataclass(frozen=True)
class Factors:
    """After the first few changes of variables it is a positive multiple of these powers. A square needs no reason."""

    changes: int
    factors: tuple[tuple[Poly, int, "Reason | None"], ...]


@dataclass(frozen=True)
class Root:
    """It is a + b r for a square root r. `case` says which two signs settle that; see `root_cases`."""

    root: int
    case: int
    first: "Reason"
    second: "Reason"


Reason = Terms | Factors | Root  # why a polynomial is not negative, or is positive


@dataclass(frozen=True)
class Certificate:
    steps: tuple[tuple[int, int], ...]  # a fact's number, and the variable to solve it for
    reasons: tuple[Reason, ...]  # for the goal; for an equation, also for its negative


def root_cases(a: Poly, b: Poly, squares: Poly) -> list[tuple[Poly, Poly]]:
    """If the first of a pair is not negative, a + b r has the sign that the second has."""
    return [(a, squares), (b, -squares), (b, a)]


def discriminant(region: Region, poly: Poly, variable: int) -> Poly | None:
    """4ac - b^2, if the polynomial is a x^2 + b x + c with a > 0. That is the sign of its minimum."""
    match poly.in_powers(variable):
        case [c, b, a] if region.sign(a, strict=True) == 1:
            return Poly.constant(4) * a * c - b * b
    return None


def goals(problem: Problem) -> list[list[Poly]]:
    """The factors of each product that must not be negative."""
    goal = problem.goal
    return [[goal.top], [-goal.top]] if goal.relation == "==" else [[goal.top, *goal.odd_divisors]]


def check(statement: Any, hypotheses: Sequence[Any], certificate: Certificate, opaque: bool = False) -> bool:
    """Whether the certificate proves the statement."""
    problem = Problem(statement, hypotheses, opaque)
    region: Region | None = Region(len(problem.reader.atoms))
    for fact, variable in certificate.steps:
        region = region and region.using(problem.facts[fact], variable)
    wanted, strict = goals(problem), problem.goal.relation == ">"
    if region is None or problem.goal.relation == "!=" or len(wanted) != len(certificate.reasons):
        return False
    products = (prod(factors, start=ONE) for factors in wanted)
    return all(_holds(problem, region, *each, strict) for each in zip(products, certificate.reasons, strict=True))


def is_identity(expr: Any) -> bool:
    """Whether an expression is zero wherever it is defined, whatever the values of its functions."""
    return not Reader(opaque=True).read(expr)[0]


def _holds(problem: Problem, region: Region, poly: Poly, reason: Reason, strict: bool) -> bool:
    if any(index >= len(problem.reader.atoms) for index in poly.variables):
        return False  # the changes of variables would capture it
    if isinstance(reason, Root):
        first, second = root_cases(*problem.root_parts(poly, reason.root))[reason.case]
        return _holds(problem, region, first, reason.first, False) and _holds(
            problem, region, second, reason.second, strict
        )
    if isinstance(reason, Factors):
        whole = prod((factor**power for factor, power, _ in reason.factors), start=ONE)
        return (region.apply(poly, reason.changes).ratio_to(whole) or 0) > 0 and all(
            _factor_holds(problem, region, *each, strict) for each in reason.factors
        )
    reduced: Poly | None = region.apply(poly)
    for variable in reason.squares:
        reduced = None if reduced is None else discriminant(region, reduced, variable)
    return reduced is not None and region.sign(reduced, strict) == 1


def is_nonzero(problem: Problem, poly: Poly) -> bool:
    return any(map(poly.ratio_to, problem.nonzero))


def _factor_holds(
    problem: Problem, region: Region, factor: Poly, power: int, reason: Reason | None, strict: bool
) -> bool:
    strict = strict and not is_nonzero(problem, factor)
    if reason is None:
        return power % 2 == 0 and not strict
    return _holds(problem, region, factor, reason, strict)
