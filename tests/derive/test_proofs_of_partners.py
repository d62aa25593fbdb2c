"""What `verify` proves of partnerships and newcomers, and errors in them that it must find."""

from dataclasses import replace

import pytest
from support import SIR

from derive import Model
from derive.methods import derive_equations, partner_ebcm, turnover
from derive.model.algebra import shape_of
from derive.proofs import verification

BIRTHS = [SIR[0], "I -> new S : gamma", "S -> new S : 0.1"]
EXCHANGE, DORMANT = {"ends": 0.5}, {"ends": 0.5, "forms": 2}
KEPT = {"nodes are conserved", "link ends are conserved", "counts stay positive"}


def model(transitions, partnerships):
    network = {"degrees": {1: 0.5, 3: 0.5}, "partnerships": partnerships}
    return Model(transitions, network, parameters={"tau": 1, "gamma": 1}, initial={"I": 0.05})


def statuses(*given):
    own = model(*given)
    return {each.name: each.status for each in verification.verify(own.process, shape_of(own.process, own.network))}


@pytest.fixture
def afresh(monkeypatch):
    """Equations that are derived under a planted error are not kept."""
    monkeypatch.setattr(verification, "derive_equations", derive_equations.__wrapped__)
    return monkeypatch


@pytest.mark.parametrize(
    ("transitions", "partnerships", "more"),
    [
        (SIR, EXCHANGE, {"pairwise = EBCM"}),
        (SIR, DORMANT, {"pairwise = EBCM"}),
        (BIRTHS, EXCHANGE, set()),
    ],
)
def test_these_claims_hold_and_no_others_are_made(transitions, partnerships, more):
    assert statuses(transitions, partnerships) == dict.fromkeys(KEPT | more, "proved")


def test_the_generated_code_is_checked():
    found = {each.name: each.status for each in model(BIRTHS, DORMANT).verify()}
    assert found == dict.fromkeys(KEPT, "proved") | {"generated code in floats (pairwise)": "checked"}


@pytest.mark.parametrize("partnerships", [EXCHANGE, DORMANT])
def test_a_departure_that_frees_one_end_only_is_refuted(partnerships, afresh):
    right = turnover._Turnover._freed_by_departures
    afresh.setattr(turnover._Turnover, "_freed_by_departures", lambda *given: list(right(*given))[:1])
    assert statuses(BIRTHS, partnerships)["link ends are conserved"] == "refuted"


@pytest.mark.parametrize("partnerships", [EXCHANGE, DORMANT])
def test_partners_that_leave_twice_as_fast_are_not_the_pairwise_model(partnerships, afresh):
    def hasty(*given):
        lost, gained = right(*given)
        return replace(lost, change=-2), gained

    right = partner_ebcm.PartnerLinks._turnover
    afresh.setattr(partner_ebcm.PartnerLinks, "_turnover", hasty)
    assert statuses(SIR, partnerships)["pairwise = EBCM"] != "proved"
