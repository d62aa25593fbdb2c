"""Prove or refute an identity or an inequality between real expressions, wherever all of them are defined.

The expressions are rational functions of symbols, square roots and absolute values. A proof is a
certificate that `checker.py` accepts, or Z3's exact decision. Numbers are tried only to find a
counterexample, and one counts only if the hypotheses and the statement, evaluated exactly, confirm it.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Literal

import sympy as sp

from derive.errors import ModelError, TooLarge
from derive.expressions import exact_decimals
from derive.proofs import plain, points, search, smt
from derive.proofs.checker import Certificate, Problem, Terms, check
from derive.proofs.polynomials import OutsideTheClass

Status = Literal["proved", "checked", "refuted", "undecided"]  # checked: it holds in numbers, which is no proof
Verdict = tuple[Status, str]  # and its evidence

_FEW, _MANY = 20, 300  # points to try before and after the search for a certificate
_IMPOSSIBLE: Verdict = "undecided", "the hypotheses cannot be met where all is defined, so the statement says nothing"


@dataclass(frozen=True, repr=False)
class Claim:
    name: str
    statement: str
    status: Status
    evidence: str
    scope: str = ""  # of a model's claim: "every shape", or only "this shape" of its network
    appendix: tuple[str, ...] = ()  # the steps of the proof, in LaTeX
    covers: str = ""  # what the claim is about: which equations, printed formulas or generated functions

    @property
    def plain(self) -> str:
        """One sentence with no algebra, which also says if the claim is only checked, refuted or undecided."""
        return plain.sentence(self.name, self.statement, self.status, self.scope, self.covers)

    def __repr__(self) -> str:
        covers = f"\n    covers {self.covers}" if self.covers else ""
        return f"{self.status}: {self.name}: {self.statement}\n    {self.evidence}{covers}"


def prove(statement: sp.Basic, assume: Iterable[sp.Basic] = (), name: str = "claim") -> Claim:
    """Decide a SymPy relation (Eq, <=, <, >=, >) for all real values that meet the relations in `assume`."""
    hypotheses = [each for each in assume if each is not sp.true and each is not True]
    if isinstance(statement, bool):
        raise ModelError("Python's == compares the forms of two expressions; write the relation as Eq(a, b)")
    if any(each is sp.false for each in hypotheses):
        return Claim(name, str(statement), *_IMPOSSIBLE)
    evaluated = statement is sp.true or statement is sp.false
    if evaluated:
        statement = sp.Eq(0, 0 if statement else 1, evaluate=False)
    for each in (statement, *hypotheses):
        if not isinstance(each, sp.Rel) or (each is statement and each.rel_op == "!="):
            raise ModelError(f"expected a SymPy relation such as Eq(a, b) or a <= b, not {each!r:.60}")
    status, evidence = _with_decimals(statement, hypotheses)
    if evaluated and status != "undecided":
        return Claim(name, str(status == "proved"), status, "SymPy evaluated the relation as it was written")
    words = f"{statement.lhs} {statement.rel_op.replace('==', '=')} {statement.rhs}"
    if hypotheses:
        words += f", if {', '.join(map(str, hypotheses))}"
    return Claim(name, words, status, evidence)


def _with_decimals(statement: sp.Rel, hypotheses: Sequence[sp.Rel]) -> Verdict:
    """A float with over 15 digits may be what was typed, or SymPy's rounding of 0.1 + 0.2. Both must agree."""

    def read(number: Callable[[sp.Expr], sp.Expr]) -> list[sp.Rel]:
        return [each.func(*map(number, each.args), evaluate=False) for each in (statement, *hypotheses)]

    typed = read(exact_decimals)
    rounded = read(lambda side: side.xreplace({each: sp.Rational(str(each)) for each in side.atoms(sp.Float)}))
    verdict = decide(typed[0], typed[1:])
    if typed != rounded and decide(rounded[0], rounded[1:])[0] != verdict[0]:
        return "undecided", "the answer rests on the last digits of a float, which may be rounding; write fractions"
    return verdict


def _declared(symbols: Iterable[sp.Symbol]) -> list[sp.Rel]:
    """What symbols such as Symbol("x", positive=True) say of themselves."""
    kinds = (("positive", sp.Gt), ("nonnegative", sp.Ge), ("negative", sp.Lt), ("nonpositive", sp.Le))
    found = ([kind(s, 0, evaluate=False) for fact, kind in kinds if s.assumptions0.get(fact)] for s in symbols)
    return [each[0] for each in found if each]


def decide(statement: sp.Rel, hypotheses: Sequence[sp.Rel], opaque: bool = False) -> Verdict:
    """With `opaque`, other functions are allowed, as unknowns with any real value."""
    symbols = sorted(set().union(*(each.free_symbols for each in (statement, *hypotheses))), key=str)
    try:
        return _Attempt(statement, [*_declared(symbols), *hypotheses], symbols, opaque).verdict()
    except OutsideTheClass as error:
        return "undecided", (
            f"{error.args[0]!s:.80} is outside what is decided here: rational functions of real symbols, "
            "with square roots and absolute values"
        )
    except ZeroDivisionError:
        return "undecided", "a denominator is zero everywhere"
    except TooLarge as error:
        return "undecided", str(error)


def follows(residual: sp.Expr, ties: Sequence[sp.Eq]) -> bool:
    """Whether an expression is the zero polynomial once the equations, which can be met, are solved."""
    statement = sp.Eq(residual, 0, evaluate=False)
    steps = next(search.regions(Problem(statement, ties, opaque=True)))[1]
    return check(statement, ties, Certificate(steps, (Terms(), Terms())), opaque=True)


class _Attempt:
    def __init__(self, statement: sp.Rel, hypotheses: list[sp.Rel], symbols: list[sp.Symbol], opaque: bool) -> None:
        self.statement, self.hypotheses, self.symbols, self.opaque = statement, hypotheses, symbols, opaque
        self.problem = Problem(statement, hypotheses, opaque)
        self.region = next(search.regions(self.problem))[0]
        self.candidates = points.candidates(self.problem, self.region, symbols)

    def verdict(self) -> Verdict:
        goal, region = self.problem.goal, self.region
        plainly_true = goal.relation == "==" and not region.apply(goal.top)
        if not plainly_true and (refutation := self._refutation(islice(self.candidates, _FEW))):
            return refutation
        reason = "found neither a certificate nor a counterexample"
        try:
            if evidence := self._certified():
                return self._unless_vacuous(evidence)
        except TooLarge as error:
            reason = str(error)
        if refutation := self._refutation(islice(self.candidates, _MANY)):
            return refutation
        answer = smt.solution(self.problem, self.symbols, failing=True)
        if answer is False:
            return self._unless_vacuous("Z3 decides, with no certificate, that the negation has no real solution")
        return (isinstance(answer, dict) and self._refutation([answer])) or ("undecided", reason)

    def _refutation(self, candidates: Iterable[points.Point]) -> Verdict | None:
        for point in candidates:
            if points.truth(self.statement, point) is False and points.meets(self.hypotheses, point):
                return "refuted", points.described(self.statement, point)
        return None

    def _certified(self) -> str | None:
        for region, steps in search.regions(self.problem):
            if self.problem.goal.relation == "==" and not region.apply(self.problem.goal.top):
                found: Certificate | None = Certificate(steps, (Terms(), Terms()))
                words = "the difference, over a common denominator, is the zero polynomial"
            elif found := search.certificate(self.problem, region, steps):
                words = "; conversely, ".join(search.explained(self.problem, each) for each in found.reasons)
            if found and check(self.statement, self.hypotheses, found, self.opaque):
                return words
        return None

    def _unless_vacuous(self, evidence: str) -> Verdict:
        """Anything follows from hypotheses that contradict each other, so a proof counts only if they do not."""
        possible = any(
            points.meets(self.hypotheses, point) and points.is_defined(self.statement, point)
            for point in islice(self.candidates, _MANY)
        ) or smt.solution(self.problem, self.symbols, failing=False)
        if possible is False:
            return _IMPOSSIBLE
        if possible is None:
            return "undecided", "it follows from the hypotheses, but they may be impossible: no point found meets them"
        return "proved", evidence
