"""Points that meet the hypotheses, and among them counterexamples. Each is confirmed by exact evaluation."""

import random
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction

import sympy as sp

from derive.proofs.checker import Problem, Region

Point = Mapping[sp.Symbol, sp.Expr]
_SIMPLE = (1, 2, 3, 4, 5, Fraction(1, 2))
_WIDE = (0, Fraction(1, 100), Fraction(1, 10), Fraction(1, 2), 1, 2, 5, 30, 100)


def candidates(problem: Problem, region: Region, symbols: Sequence[sp.Symbol]) -> Iterator[Point]:
    """Endless points that are likely to meet the hypotheses: the simple ones first."""
    rng, reader = random.Random(0), problem.reader
    while True:
        for choices in [_SIMPLE] * 12 + [_WIDE] * 288:
            signs = [1 if at in region.slack else rng.choice((1, -1)) for at in range(region.count)]
            values = [Fraction(rng.choice(choices)) * sign for sign in signs]
            for variable, top, bottom in reversed(region.changes):
                values[variable] = Fraction(top.at(values)) / (bottom.at(values) or 1)
            known = {atom: values[at] for at, atom in enumerate(reader.atoms) if at not in reader.roots}
            yield {symbol: sp.Rational(known.get(symbol, rng.choice(choices))) for symbol in symbols}


def is_defined(relation: sp.Rel, point: Point) -> bool:
    return all(part.xreplace(point).is_real for part in (*relation.atoms(sp.Pow), *relation.args))


def truth(relation: sp.Rel, point: Point) -> bool | None:
    """None where a part of the relation is not defined, or its sign is not certain."""
    if not is_defined(relation, point):
        return None
    gap = relation.lhs.xreplace(point) - relation.rhs.xreplace(point)
    gap = gap if gap.is_Rational else sp.expand(gap)
    signs = [sign for sign, known in ((0, gap.is_zero), (1, gap.is_positive), (-1, gap.is_negative)) if known]
    return bool(relation.func(signs[0], 0)) if signs and gap.is_number else None


def meets(hypotheses: Sequence[sp.Rel], point: Point) -> bool:
    """Also what a symbol says of itself, such as being even."""
    for symbol, value in point.items():
        if any(getattr(value, f"is_{fact}") != holds for fact, holds in symbol.assumptions0.items()):
            return False
    return all(truth(each, point) for each in hypotheses)


def described(statement: sp.Rel, point: Point) -> str:
    """With as many digits as it takes to tell the two sides apart."""
    where = ", ".join(f"{symbol.name} = {value}" for symbol, value in point.items())
    for digits in (8, 20, 50):
        left, right = (str(sp.N(side.xreplace(point), digits)) for side in statement.args)
        if left != right or truth(sp.Eq(*statement.args, evaluate=False), point):
            break
    return f"at {where or 'every point'} the two sides are {left} and {right}"
