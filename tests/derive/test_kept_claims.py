"""Claims are read from disk exactly when they would be proved the same."""

import time
from dataclasses import replace

import pytest
from support import SIR, SIS, model

from derive import example, limits, triple
from derive.model import claims, kept
from derive.proofs.prover import Claim

PROVED = Claim("name", "a = a", "proved", "why", "every shape", ("step",), "all")


@pytest.fixture
def proofs(monkeypatch, tmp_path):
    """The claim of each call of the prover so far."""
    calls = []

    def prove(*_):
        calls.append(replace(PROVED, evidence=f"proof {len(calls)}"))
        return calls[-1:]

    monkeypatch.setattr(claims, "_all_claims", prove)
    monkeypatch.setattr(kept, "folder", lambda: tmp_path / "proofs")
    monkeypatch.setattr(kept, "IMPORTED_AT", time.time() + 1000)
    return calls


def test_only_the_same_model_shares_claims(proofs, monkeypatch):
    school = example("school_closure")
    asked = [
        model(SIR, {"degree": 5}).verify,
        model(SIS, {"degree": 5}).verify,
        model(SIR, {"degrees": {3: 0.5, 5: 0.5}}).verify,
        model(SIR, {"degree": 5}).with_parameters(tau=0.123).verify,
        lambda: model(SIR, {"degree": 5}).verify(triple.AB * triple.BC / triple.B),
        lambda: model(SIR, {"degree": 5}).verify(triple.AB * triple.BC / triple.B / 2),
        school.verify,
        school.replace(network={"nodes": 5000}).verify,
    ]
    for _ in range(2):
        assert [verify()[0] for verify in asked] == proofs
    assert model(SIR, {"degree": 7}).verify() == proofs[:1]
    assert example("school_closure").verify() == [proofs[6]]
    monkeypatch.setattr(limits, "EQUALITY_WORK", 1)
    assert asked[0]() == [proofs[len(asked)]]


def test_other_source_proves_again(proofs, monkeypatch, tmp_path):
    (template := tmp_path / "derive" / "solver.py.jinja").parent.mkdir()
    monkeypatch.setattr(kept, "_ROOT", tmp_path)
    monkeypatch.setattr(kept, "_code", kept._code.__wrapped__)
    for text in "aabba":
        template.write_text(text)
        model(SIR, {"degree": 5}).verify()
    assert len(proofs) == 2


def test_a_damaged_or_unusable_folder_only_costs_time(proofs, monkeypatch):
    verify = model(SIR, {"degree": 5}).verify
    verify()
    (entry,) = kept.folder().iterdir()
    entry.write_bytes(entry.read_bytes().replace(b"proved", b"checked"))
    assert verify() == verify() == [proofs[1]]
    monkeypatch.setattr(kept, "folder", lambda: entry / "within a file")
    assert verify() + verify() == proofs[2:]


def test_what_cannot_be_trusted_later_is_not_kept(proofs, monkeypatch):
    kept.kept_claims("out of time", lambda: [PROVED, replace(PROVED, status="undecided")])
    assert kept.kept_claims({"I": lambda k: 1 / k}, lambda: [PROVED]) == [PROVED]
    monkeypatch.setattr(kept, "IMPORTED_AT", 0)
    kept.kept_claims("edited since it was imported", lambda: [PROVED])
    assert not kept.folder().exists()
