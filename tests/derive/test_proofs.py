from dataclasses import replace

import pytest
import sympy as sp
from support import BIMODAL, BRANCHING, BY_DEGREE, RANDOM, REWIRING, SEIR, SETUPS, SIR, SIRS, SIS, model

from derive import ModelError, example, prove, theorems, triple
from derive.analysis.scalars import Shape
from derive.proofs import smt
from derive.proofs.claims import conservation_claims
from derive.proofs.theorems import correlated_below_shuffled

x, y, z = sp.symbols("x y z")
EVEN = sp.Symbol("n", even=True)


def statuses(claims):
    return {claim.name: claim.status for claim in claims}


@pytest.mark.parametrize("setup", ["random", "fixed", "degree"])
@pytest.mark.parametrize("process", [SIR, SEIR])
def test_every_claim_is_proved(process, setup):
    found = statuses(model(process, *SETUPS[setup]).verify())
    assert len(found) == 6
    assert set(found.values()) == {"proved"}


def test_a_branching_infection_is_proved():
    assert set(statuses(model(BRANCHING, {"degree": 5}, RANDOM).verify()).values()) == {"proved"}


def test_rank_one_gives_the_equivalence_and_more_gives_the_first_zero():
    assert example("rattana2014_shuffled").verify()[0].statement.endswith("a3 = 0 <=> R0 = 1")
    statement = example("rattana2014_fig7").verify()[0].statement
    assert "first zero" in statement
    assert "<=>" not in statement


def test_a_wrong_closure_factor_is_refuted():
    wrong = (triple.k - 2) / triple.k * triple.AB * triple.BC / triple.B
    claims = model(SIR, BIMODAL, RANDOM).verify(wrong)
    refuted = [claim for claim in claims if claim.status == "refuted"]
    assert {claim.name for claim in refuted} == {"threshold (pairwise)", "pairwise = EBCM"}
    assert all("tau = " in claim.evidence for claim in refuted)


def test_the_printed_RR_equation_is_refuted():
    system = model(SIR, {"degree": 5}, RANDOM).equations(full=True)
    printed = [replace(e, right=e.right / 2) if e.left.array.states == ("R", "R") else e for e in system.equations]
    claims = conservation_claims(replace(system, equations=tuple(printed)), Shape(system.structure, 1, 2))
    assert statuses(claims) == {"nodes are conserved": "proved", "links are conserved": "refuted"}


def test_the_theorems_need_no_smt_solver(monkeypatch):
    monkeypatch.setattr(smt, "decide", lambda *_: None)
    assert [claim.status for claim in theorems()] == ["proved"] * 5
    assert correlated_below_shuffled(hypotheses=False).status == "refuted"


@pytest.mark.parametrize("process", [SIS, SIRS])
def test_rewiring_conserves_links(process):
    claims = model(process, {"degree": 6}, RANDOM, rewiring={**REWIRING, "to": "*"}, w=1).verify()
    assert set(statuses(claims).values()) == {"proved"}
    assert any("rewiring conserves links" in claim.statement for claim in claims)


def test_a_large_shape_is_undecided_and_says_why():
    claims = model(SIR, {"distribution": "k**-2", "range": [1, 50]}, BY_DEGREE).verify()
    assert claims[0].status == "undecided"
    assert "symbolic limit" in claims[0].evidence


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
        (sp.sqrt(x * y) <= (x + y) / 2, [x >= 0, y >= 0], "proved"),
        (sp.Eq(sp.sqrt(x**2), x), [], "refuted"),
        (x**3 + y**3 + z**3 >= 3 * x * y * z, [x >= 0, y >= 0, z >= 0], "proved"),
        (x**4 * y**2 + x**2 * y**4 + 1 >= 3 * x**2 * y**2, [], "proved"),  # Motzkin's: no sum of squares
        ((x - sp.Rational(1234, 1000)) ** 2 >= sp.Rational(1, 10**12), [], "refuted"),  # fails in a sliver
        (sp.Eq(0.1 * x + 0.2 * x, 0.3 * x), [], "proved"),
        (sp.sqrt((x - 7) ** 2) > 0, [], "refuted"),
        (EVEN * (EVEN - 2) >= 0, [], "undecided"),  # it fails only at 1, which is not even
        (sp.exp(x) >= 1 + x, [], "undecided"),
    ],
)
def test_the_prover(statement, assume, status):
    assert prove(statement, assume).status == status


def test_the_prover_wants_a_relation():
    with pytest.raises(ModelError, match="relation"):
        prove(x + y)
