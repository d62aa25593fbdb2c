"""Prove or refute an identity or an inequality between real expressions, wherever both sides are defined.

A proof is always an exact argument. Numbers are tried only to find a counterexample, and one counts
only if the hypotheses and the statement, evaluated exactly, confirm it.
"""

import random
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Literal

import sympy as sp

from derive.algebra import Field, generators, is_zero
from derive.errors import ModelError, TooLarge
from derive.proofs import smt
from derive.proofs.region import Hypothesis, Region, regions

_REGIONS, _TRIALS, _FACTORED_TERMS = 24, 300, 400


@dataclass(frozen=True, repr=False)
class Claim:
    name: str
    statement: str
    status: Literal["proved", "refuted", "undecided"]
    evidence: str

    def __repr__(self) -> str:
        return f"{self.status}: {self.name}: {self.statement}\n    {self.evidence}"


def _gap(relation: sp.Rel) -> Hypothesis:
    """An order relation as `expr >= 0`, and whether it is strict."""
    if relation.rel_op in ("==", "!="):
        return relation.lhs - relation.rhs, False
    return relation.gts - relation.lts, relation.rel_op in ("<", ">")


def _declared(symbols: Iterable[sp.Symbol]) -> list[sp.Rel]:
    """What symbols such as Symbol("x", positive=True) say of themselves."""
    kinds = (("positive", sp.Gt), ("nonnegative", sp.Ge), ("negative", sp.Lt), ("nonpositive", sp.Le))
    found = (
        [kind(s, 0, evaluate=False) for fact, kind in kinds if s.assumptions0.get(fact)]
        for s in sorted(symbols, key=str)
    )
    return [each[0] for each in found if each]


def prove(statement: sp.Basic, assume: Iterable[sp.Basic] = (), name: str = "claim") -> Claim:
    """Decide a SymPy relation (Eq, <=, <, >=, >) for all real values that meet the relations in `assume`."""
    hypotheses = [each for each in assume if each is not sp.true and each is not True]
    if isinstance(statement, bool):
        raise ModelError("Python's == compares the forms of two expressions; write the relation as Eq(a, b)")
    if statement in (sp.true, sp.false):
        status: Literal["proved", "refuted"] = "proved" if statement else "refuted"
        return Claim(name, str(statement), status, "SymPy evaluates the relation as it is written")
    for each in (statement, *hypotheses):
        if not isinstance(each, sp.Rel) or (each is statement and each.rel_op == "!="):
            raise ModelError(f"expected a SymPy relation such as Eq(a, b) or a <= b, not {each!r:.60}")
    words = f"{statement.lhs} {statement.rel_op.replace('==', '=')} {statement.rhs}"
    words += f", if {', '.join(map(str, hypotheses))}" * bool(hypotheses)
    return Claim(name, words, *decide(statement, hypotheses))


def decide(statement: sp.Rel, hypotheses: Sequence[sp.Rel]) -> tuple[Literal["proved", "refuted", "undecided"], str]:
    """The status and its evidence."""
    statement, *hypotheses = (
        each.func(*(sp.nsimplify(side, rational=True) for side in each.args), evaluate=False)
        if each.has(sp.Float)
        else each
        for each in (statement, *hypotheses)
    )
    symbols = set().union(*(each.free_symbols for each in (statement, *hypotheses)))
    hypotheses = [*_declared(symbols), *hypotheses]
    base = Region()
    for each in hypotheses:
        base = (base.solving(_gap(each)[0]) if each.rel_op == "==" else None) or base
    reason = "found neither a certificate nor a counterexample"
    bounds = [_gap(each) for each in hypotheses if each.rel_op not in ("==", "!=")]
    candidates = [base]
    try:
        if statement.rel_op == "==" and is_zero(base.apply(_gap(statement)[0])):
            return "proved", "the difference, over a common denominator, is the zero polynomial"
        candidates = list(islice(regions(base, bounds), _REGIONS))
        if point := _search(statement, hypotheses, candidates[0], symbols):
            return "refuted", point
        gap, strict = _gap(statement)
        for region in candidates:
            found = [
                _certificate(base.apply(side), region, strict) or _certificate(side, region, strict)
                for side in ([gap, -gap] if statement.rel_op == "==" else [gap])
            ]
            if all(found):
                return "proved", "; conversely, ".join(map(str, found))
    except TooLarge as error:
        if point := _search(statement, hypotheses, candidates[0], symbols):
            return "refuted", point
        return "undecided", str(error)
    except ZeroDivisionError as error:
        return "undecided", f"a denominator vanishes everywhere: {error}"
    answer = smt.decide(statement, hypotheses)
    if answer is True:
        return "proved", "Z3 shows that the hypotheses and the negation have no real solution"
    if answer and (point := _counterexample(statement, hypotheses, answer)):
        return "refuted", point
    return "undecided", reason


def _search(statement: sp.Rel, hypotheses: Sequence[sp.Rel], region: Region, symbols: set[sp.Symbol]) -> str | None:
    rng = random.Random(0)
    formulas = {symbol: region.apply(symbol) for symbol in sorted(symbols, key=str)}
    variables = sorted(
        set().union(*(each.free_symbols for each in formulas.values())),
        key=lambda s: (str(s), getattr(s, "dummy_index", 0)),
    )
    simple, wide = (
        [1, 2, 3, 4, 5, sp.S.Half],
        [0, sp.Rational(1, 100), sp.Rational(1, 10), sp.S.Half, 1, 2, 5, 30, 100],
    )
    for trial in range(20 if statement.rel_op == "==" else _TRIALS):
        values = {
            s: sp.S(rng.choice(simple if trial < 12 else wide)) * (1 if s in region.slack else rng.choice((1, -1)))
            for s in variables
        }
        if found := _counterexample(statement, hypotheses, {s: each.xreplace(values) for s, each in formulas.items()}):
            return found
    return None


def _counterexample(statement: sp.Rel, hypotheses: Sequence[sp.Rel], point: Mapping[sp.Symbol, sp.Expr]) -> str | None:
    def truth(relation: sp.Rel) -> bool | None:
        gap, strict = _gap(relation)
        if not (value := gap.xreplace(point)).is_number or not value.is_real:
            return None
        if relation.rel_op in ("==", "!="):
            return None if value.is_zero is None else value.is_zero == (relation.rel_op == "==")
        return value.is_positive if strict else value.is_nonnegative

    for symbol, value in point.items():
        if not value.is_real or any(
            getattr(value, f"is_{fact}") != holds for fact, holds in symbol.assumptions0.items()
        ):
            return None
    if truth(statement) is not False or not all(map(truth, hypotheses)):
        return None
    where = ", ".join(f"{s.name} = {value}" for s, value in point.items())
    sides = (sp.N(side.xreplace(point), 8) for side in statement.args)
    return f"at {where or 'every point'} the two sides are {' and '.join(map(str, sides))}"


def _certificate(gap: sp.Expr, region: Region, strict: bool = False) -> str | None:
    """Why an expression is never negative (if strict: always positive) in the region."""
    roots = [each for each in generators(gap) if each.is_Pow and each.exp == sp.S.Half]
    if not roots:
        return _by_factors(gap, region, strict)
    root, mark = max(roots, key=sp.count_ops), sp.Dummy()
    marked = gap.xreplace({root: mark})
    rational, factor = marked.xreplace({mark: sp.S.Zero}), marked.diff(mark)
    if factor.has(mark):
        return None
    squares = rational**2 - factor**2 * root.base
    for words, (first, second) in {
        "a >= 0 and a^2 - b^2 d >= 0": (rational, squares),
        "b >= 0 and b^2 d - a^2 >= 0": (factor, -squares),
        "b >= 0 and a >= 0": (factor, rational),
    }.items():
        if (one := _certificate(first, region)) and (other := _certificate(second, region, strict)):
            return f"the difference is a + b sqrt(d), with {words}. First: {one}. Second: {other}"
    return None


def _by_factors(gap: sp.Expr, region: Region, strict: bool) -> str | None:
    numbers = Field(gap)
    top, bottom = numbers.fraction(gap)
    if is_zero(region.apply(gap)):
        return None if strict else "it is zero"
    constant, factors = (1, [(top, 1)])
    if len(top) <= _FACTORED_TERMS and 0 < len(numbers.symbols) <= 12:
        constant, factors = top.factor_list()
    sign, shown = (1 if constant > 0 else -1), []
    for poly, power in [*factors, *((poly, -power) for poly, power in bottom.items())]:
        factor = numbers.expression(poly)
        needed = strict and power > 0
        own = 1 if power % 2 == 0 and not needed else _sign(region.apply(factor), region, needed)
        if own is None:
            return None
        sign *= own ** (power % 2) if own else 1
        shown.append(
            ((own or 1) * factor if len(poly) < 9 else sp.Symbol(f"(a polynomial of {len(poly)} terms)")) ** power
        )
    if sign < 0:
        return None
    return (
        f"it is a positive multiple of {sp.Mul(*shown)}, where each factor is a square or, "
        "in the slack of the hypotheses, a sum of non-negative terms"
    )


def _sign(expr: sp.Expr, region: Region, strict: bool, depth: int = 3) -> int | None:
    """By its terms, or else by completing the square in one variable."""
    if (plain := region.sign(expr, strict)) is not None or not depth:
        return plain
    numbers = Field(expr)
    top, bottom = numbers.fraction(expr)
    below = region.sign(sp.Mul(*(numbers.expression(poly) ** power for poly, power in bottom.items())))
    for at in range(len(numbers.symbols) if below and len(top) <= 30 else 0):
        if top.degree(at) == 2:
            a, b, c = (numbers.expression(top.coeff_wrt(at, power)) for power in (2, 1, 0))
            if (side := region.sign(a, strict=True)) and _sign(4 * a * c - b**2, region, strict, depth - 1) in (0, 1):
                return side * (below or 1)
    return None
