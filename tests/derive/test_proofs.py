from dataclasses import replace

import pytest
from support import BIMODAL, BRANCHING, RANDOM, REWIRING, SEIR, SETUPS, SIR, SIRS, SIS, model

from derive import example, limits, theorems, triple
from derive.analysis.scalars import Shape
from derive.proofs import smt
from derive.proofs.appendix import as_latex
from derive.proofs.claims import conservation_claims
from derive.proofs.theorems import correlated_below_shuffled


def statuses(claims):
    """But for the runs in floats, which are never more than checked."""
    in_floats = [claim for claim in claims if claim.name.startswith("generated code in floats")]
    assert {claim.status for claim in in_floats} <= {"checked"}
    return {claim.name: claim.status for claim in claims if claim not in in_floats}


@pytest.mark.parametrize("setup", ["random", "fixed", "degree"])
@pytest.mark.parametrize("process", [SIR, SEIR])
def test_every_claim_is_proved(process, setup):
    found = statuses(model(process, *SETUPS[setup]).verify())
    assert len(found) == 19
    assert set(found.values()) == {"proved"}


def test_each_claim_says_what_it_covers():
    claims = model(SIR, {"degree": 5}).verify()
    covers = {claim.name: claim.covers for claim in claims}
    assert all(covers.values())
    for words in ("Jacobian", "coefficients", "NGM", "R0", "critical values", "final-size relation"):
        assert words in covers["printed results (pairwise)"].partition("Not covered")[0]
    assert covers["printed sums, written out (ebcm)"].endswith("Not covered: chance of an outbreak")
    assert "compiled loops" in covers["generated code (ebcm)"]
    assert as_latex(claims).count("Covers.") == len(claims)


def test_what_is_too_large_to_multiply_out_is_only_checked(monkeypatch):
    monkeypatch.setattr(limits, "EQUALITY_WORK", 1)
    assert statuses(model(SIR, {"degree": 5}).verify())["printed results (ebcm)"] == "checked"


@pytest.mark.parametrize(("factor", "status"), [("1/3", "proved"), ("1/3 + 1/10**20", "checked")])
def test_a_rounded_constant_refutes_no_code(factor, status):
    rounded = model(["S + I -> I + I : tau", f"I -> R : ({factor})*gamma"], {"degree": 5})
    assert statuses(rounded.verify())["generated code (pairwise)"] == status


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
    assert {claim.name for claim in refuted} == {
        "threshold (pairwise)",
        "pairwise = EBCM",
        "degrees are kept",
        "counts stay positive",
    }
    assert all(" = " in claim.evidence for claim in refuted)


def test_the_printed_RR_equation_is_refuted():
    system = model(SIR, {"degree": 5}, RANDOM).equations(full=True)
    printed = [
        replace(e, terms=tuple(replace(term, rate=term.rate / 2) for term in e.terms))
        if e.left.array.states == ("R", "R")
        else e
        for e in system.equations
    ]
    claims = conservation_claims(replace(system, equations=tuple(printed)), Shape(system.structure, 1, 2))
    assert statuses(claims) == {"nodes are conserved": "proved", "links are conserved": "refuted"}


def test_the_theorems_need_no_smt_solver(monkeypatch):
    monkeypatch.setattr(smt, "solution", lambda *_, **__: None)
    assert [claim.status for claim in theorems()] == ["proved"] * 5
    assert correlated_below_shuffled(hypotheses=False).status == "refuted"


@pytest.mark.parametrize("process", [SIS, SIRS])
def test_rewiring_conserves_links(process):
    claims = model(process, {"degree": 6}, RANDOM, rewiring={**REWIRING, "to": "*"}, w=1).verify()
    assert set(statuses(claims).values()) == {"proved"}
    assert any("rewiring conserves links" in claim.statement for claim in claims)


@pytest.mark.parametrize("error", [1e-8, 1e-14])
def test_a_closure_that_is_slightly_off_is_refuted(error):
    nearly = (1 + error) * (triple.k - 1) / triple.k * triple.AB * triple.BC / triple.B
    assert statuses(model(SIR, {"degree": 5}).verify(nearly))["pairwise = EBCM"] == "refuted"
