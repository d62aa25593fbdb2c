"""What `verify` proves of the wider moves, and errors in them that it must find."""

from dataclasses import replace

import pytest
import sympy as sp
from support import SIR

from derive import Model, counting
from derive.codegen.module import module_source
from derive.methods import METHODS, derive_equations
from derive.model.algebra import shape_of
from derive.model.claims import _table
from derive.proofs import general, verification
from derive.proofs.floats import in_floats
from derive.structure import Structure

KEPT = {"nodes are conserved", "links are conserved", "degrees are kept", "counts stay positive"}
CLOSED = {"closed": {"on": "share(I) > 0.06", "off": "share(I) < 0.02"}}
LEVEL = {"level": {"t": [0, 30, 70], "values": [1, 0.3, 0.8], "between": "lines"}}
MODELS = {
    "near": (["S -> I : tau*(near(I) > 0.3*near())", "I -> S : gamma"], {}),
    "share": (["S -> I : 1 - exp(-tau*share(I))", "I -> R : min(gamma, 0.01/share(I))"], {}),
    "both ends": ([SIR[0], "(I, I) -> (R, R) : gamma"], {}),
    "tracing": (SIR, {"tracing": [{"on": "I -> R", "moves": ["S -> R"], "chance": 0.4}]}),
    "controls": ([f"{SIR[0]}*level*(1 - closed/2)*(t % 7 < 5)", SIR[1]], {"switches": CLOSED, "series": LEVEL}),
}


def model(name):
    transitions, tables = MODELS[name]
    return Model(transitions, {"degree": 4}, parameters={"tau": 1, "gamma": 1}, initial={"I": 0.05}, **tables)


def statuses(name):
    own = model(name)
    return {each.name: each.status for each in verification.verify(own.process, shape_of(own.process, own.network))}


@pytest.fixture
def afresh(monkeypatch):
    """Equations that are derived under a planted error are not kept."""
    monkeypatch.setattr(verification, "derive_equations", derive_equations.__wrapped__)
    return monkeypatch


@pytest.mark.parametrize("name", MODELS)
def test_counts_are_kept_and_positive_and_no_branching_process_is_claimed(name):
    found = {each.name: each.status for each in model(name).verify()}
    assert {each: found[each] for each in KEPT} == dict.fromkeys(KEPT, "proved")
    assert found["generated code in floats (pairwise)"] == "checked"
    assert {*found.values()} == {"proved", "checked"}
    assert not any(each.startswith("threshold") or "EBCM" in each for each in found)


@pytest.mark.parametrize("name", ["both ends", "tracing"])
def test_a_link_that_does_not_change_at_both_ends_is_refuted(name, afresh):
    right = counting.Counts._joint_terms
    afresh.setattr(counting.Counts, "_joint_terms", lambda *given: (e for e in right(*given) if e.change < 0))
    assert statuses(name)["links are conserved"] == "refuted"


def test_a_mean_rate_that_forgets_the_known_neighbour_is_refuted(afresh):
    def forgetful(*given, **form):
        system = right(*given, **form)
        mean = next(each.left for each in system.definitions if each.left.array.name == "F")
        return system.rewritten(lambda entry: mean if entry.array.name == "F_I" else None)

    right = METHODS["pairwise"]
    afresh.setitem(METHODS, "pairwise", forgetful)
    assert statuses("near")["degrees are kept"] != "proved"


def test_positivity_needs_a_chance_of_at_most_one():
    process = model("tracing").process
    for chance, is_positive in ((1, True), (sp.Rational(11, 10), False)):
        moves = tuple(replace(m, rate=sp.S(chance)) if m in process.traces else m for m in process.moves)
        system = derive_equations(replace(process, moves=moves), Structure("one"), unclosed=True, full=True)
        assert any(general.unexplained_losses(system)) != is_positive


@pytest.mark.parametrize(
    ("right", "wrong", "where"),
    [
        ('(between == "lines")', '(between != "lines")', "right_hand_side"),
        ("('mod',)", "('min',)", "PROGRAMS"),
        ("return [(1 - np.heaviside(0.06", "return [(1 - np.heaviside(0.6", "conditions"),
    ],
)
def test_errors_in_the_code_of_series_and_switches_are_refuted(right, wrong, where):
    own = model("controls")
    system = own.equations()
    source = module_source(system, compiled=True)
    assert right in source
    table, words = _table(system, source, own.network)
    claim = in_floats(system, source.replace(right, wrong), table, own.parameters, words)
    assert claim.status == "refuted" and where in claim.evidence
