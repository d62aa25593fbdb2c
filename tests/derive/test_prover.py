"""The prover against exact evaluation and Z3, and the checker against forged certificates."""

import random
from fractions import Fraction
from itertools import product

import pytest
import sympy as sp
import z3

from derive import ModelError, prove
from derive.proofs import search, smt
from derive.proofs.checker import Certificate, Factors, Root, Terms, check
from derive.proofs.polynomials import Poly

x, y, z = sp.symbols("x y z")
EVEN = sp.Symbol("n", even=True)


@pytest.fixture
def without_z3(monkeypatch):
    monkeypatch.setattr(smt, "solution", lambda *_, **__: None)


@pytest.mark.parametrize(
    ("statement", "assume", "status"),
    [
        (sp.Eq((x + y) ** 2, x**2 + 2 * x * y + y**2), [], "proved"),
        (sp.Eq((x + y) ** 2, x**2 + y**2), [], "refuted"),
        (sp.Eq(x**2 - y**2, x - y), [sp.Eq(x + y, 1)], "proved"),
        (x**2 + y**2 >= 2 * x * y, [], "proved"),
        (x**2 + y**2 > 2 * x * y, [], "refuted"),
        (x + 1 / x >= 2, [x > 0], "proved"),
        (x + 1 / x >= 2, [], "refuted"),
        (1 / x**2 > 0, [], "proved"),  # wherever it is defined
        (sp.sqrt(x * y) <= (x + y) / 2, [x >= 0, y >= 0], "proved"),
        (sp.Eq(sp.sqrt(x**2), x), [], "refuted"),
        (sp.Abs(x) >= x, [], "proved"),
        (x**3 + y**3 + z**3 >= 3 * x * y * z, [x >= 0, y >= 0, z >= 0], "proved"),
        (sp.Eq(0.25 * x + 0.1 * y, x / 4 + y / 10), [], "proved"),
        (1.00000001 * x <= x, [x > 0], "refuted"),
        (1.0000000000000002 * x <= x, [x > 0], "undecided"),  # typed, or rounded from 1?
        (sp.Eq(0.1 * x + 0.2 * x, 0.3 * x), [], "undecided"),  # SymPy has made that 0.30000000000000004 x
        (EVEN * (EVEN - 2) >= 0, [], "undecided"),  # it fails only at 1, which is not even
        (sp.exp(x) >= 1 + x, [], "undecided"),
        (sp.Eq(x, y), [sp.Eq(x, y + sp.Piecewise((1, y > 0), (0, True)))], "undecided"),
        (sp.Eq(x, y), [sp.Eq(x, y + sp.floor(y))], "undecided"),
    ],
)
def test_the_prover_alone(without_z3, statement, assume, status):
    assert prove(statement, assume).status == status


@pytest.mark.parametrize(
    ("statement", "assume", "status"),
    [
        (x**4 * y**2 + x**2 * y**4 + 1 >= 3 * x**2 * y**2, [], "proved"),  # Motzkin's: no sum of squares
        ((x - sp.Rational(1234, 1000)) ** 2 >= sp.Rational(1, 10**12), [], "refuted"),  # fails in a sliver
        (sp.sqrt((x - 7) ** 2) > 0, [], "refuted"),
        (x < y, [sp.Eq(x, y + sp.sqrt((y - 1) ** 2) / (y - 1))], "refuted"),
    ],
)
def test_the_prover_with_z3(statement, assume, status):
    assert prove(statement, assume).status == status


@pytest.mark.parametrize(
    ("statement", "assume"),
    [(x > 5, [x > 1, x < 0]), (x > 5, [sp.false]), (sp.sqrt(-1 - x**2) >= 0, []), (sp.Eq(x, y), [sp.Eq(x**2, -1)])],
)
def test_hypotheses_that_cannot_be_met(statement, assume):
    claim = prove(statement, assume)
    assert claim.status == "undecided"
    assert "cannot be met" in claim.evidence


def test_impossible_hypotheses_prove_nothing_without_z3(without_z3):
    assert prove(x > 0, [x > 1, x < 0]).status == "undecided"


def test_the_prover_wants_a_relation():
    with pytest.raises(ModelError, match="relation"):
        prove(x + y)


def test_the_checker_rejects_forged_certificates():
    X, one = Poly.variable(0), Poly.constant(1)
    assert check(x >= 0, [x >= 1], Certificate(((0, 0),), (Terms(),)))
    assert not check(x >= 0, [], Certificate((), (Terms(),)))
    assert not check(x >= 0, [x >= -1], Certificate(((0, 0),), (Terms(),)))
    assert not check(x > 0, [x >= 0], Certificate(((0, 0),), (Terms(),)))
    assert not check(x >= 0, [sp.Ne(x, 1)], Certificate(((0, 0),), (Terms(),)))
    assert not check(sp.Eq(x, 0), [x >= 0], Certificate(((0, 0),), (Terms(),)))
    assert not check(x >= 0, [], Certificate((), (Factors(0, ((X, 1, None),)),)))
    assert not check(x >= 0, [], Certificate((), (Factors(0, ((X, 2, None),)),)))
    assert not check(-(x**2) >= 0, [], Certificate((), (Factors(0, ((X, 2, None), (one, 1, Terms()))),)))
    assert not check(x**2 > 0, [], Certificate((), (Factors(0, ((X, 2, None),)),)))
    assert not check(x**2 >= x, [], Certificate((), (Terms((0,)),)))
    assert not any(check(sp.sqrt(x) >= 1, [], Certificate((), (Root(1, n, Terms(), Terms()),))) for n in range(3))


def test_nothing_is_proved_that_the_checker_has_not_accepted(without_z3, monkeypatch):
    monkeypatch.setattr(search, "certificate", lambda *_: Certificate((), (Terms(),)))
    assert prove((x - sp.Rational(1234, 1000)) ** 2 >= sp.Rational(1, 10**12)).status == "undecided"


def near_true(rng):
    """A tight inequality or an identity, nudged by a little or not at all."""

    def linear():
        return rng.randint(-3, 3) * x + rng.randint(1, 3) * y + sp.Rational(rng.randint(-40, 40), 7)

    a, b, nudge = linear(), linear(), sp.Rational(rng.choice([0, 0, 1, -1]), 10 ** rng.choice([3, 9, 20]))
    order = rng.choice([sp.Ge, sp.Ge, sp.Gt])
    statement, assume = rng.choice(
        [
            (order(a**2 + b**2, (2 + nudge) * a * b), []),
            (order(a + 1 / a, 2 + nudge), [a > 0]),
            (order(a * b + nudge, 0), [a >= 0, b >= 0]),
            (order(a * b, a**2 + nudge), [a >= 0, a <= b]),
            (order((a + b) / 2, sp.sqrt(a * b) + nudge), [a >= 0, b >= 0]),
            (order(sp.sqrt(a**2 + 1), a + nudge), [b >= 0]),
            (order(z, nudge), [sp.Eq(z, sp.sqrt(a**2) / a + 1)]),
            (sp.Eq((z - a) * (z + a), b * (z + a) * (1 + nudge)), [sp.Eq(z, a + b)]),
            (order(1 / a, 1 / b + nudge), [a > 0, a <= b]),
        ]
    )
    return statement, assume


def z3_finds_a_failure(statement, assume):
    solver = z3.SolverFor("QF_NRA")

    def term(expr):
        if expr.is_Symbol or expr.is_Rational:
            return z3.Real(expr.name) if expr.is_Symbol else z3.Q(expr.p, expr.q)
        if expr.is_Add or expr.is_Mul:
            return (z3.Sum if expr.is_Add else z3.Product)(*map(term, expr.args))
        if expr.exp.is_Integer and expr.exp > 0:
            return z3.Product(*[term(expr.base)] * expr.exp)
        value = z3.Real(str(expr))
        solver.add(value * term(1 / expr) == 1 if expr.exp < 0 else z3.And(value >= 0, value**2 == term(expr.base)))
        return value

    def relation(each):
        return eval(f"left {each.rel_op} right", {"left": term(each.lhs), "right": term(each.rhs)})

    solver.add(*map(relation, assume), z3.Not(relation(statement)))
    return {"sat": True, "unsat": False}[str(solver.check())]


def test_near_true_statements(without_z3):
    rng, counts = random.Random(1), {"proved": 0, "refuted": 0, "undecided": 0}
    grid = [sp.Rational(Fraction(value)) for value in ("-2", "0", "3/7", "5")]
    for _ in range(60):
        statement, assume = near_true(rng)
        status = prove(statement, assume).status
        counts[status] += 1
        if status != "undecided":
            assert z3_finds_a_failure(statement, assume) == (status == "refuted"), (statement, assume)
        for values in product(grid, repeat=2) if status == "proved" and not statement.has(z) else ():
            point = dict(zip((x, y), values, strict=True))
            if all(each.subs(point) for each in assume):
                assert statement.subs(point), (statement, point)
    assert counts["proved"] > 15
    assert counts["refuted"] > 3
