"""Types, layers and mixing: against the brute-force pairwise model, and against each other."""

from itertools import product

import networkx as nx
import numpy as np
import pytest
from brute import Pairwise
from scipy.integrate import quad
from support import BIMODAL, BY_DEGREE, FIXED, RANDOM, REWIRING, SEIR, SETUPS, SIR, SIS, gap, model

import derive
import runtime

AGES = {"child": 0.25, "adult": 0.75}
CONTACTS = np.array([[6, 3], [1, 4]])
TYPED = "S + I -> I + I : tau*s*neighbour(c)*(1 + 0.5*(t > 1))"
BY_TYPE = {"s": {"child": 0.6, "adult": 1}, "c": {"child": 1.5, "adult": 1}, "gamma": {"child": 1.4, "adult": 0.8}}
LAYERS = {"school": {"contacts": CONTACTS, "factor": "f"}, "home": {"degrees": {1: 0.5, 3: 0.5}, "factor": 2}}


def typed(lines, **more):
    initial = {"I": {"child": 0.04, "adult": 0.01}}
    settings = {"types": AGES, "layers": LAYERS, "initial": initial, "tau": 0.3, "f": 0.7, **BY_TYPE, **more}
    return model(lines, {"nodes": 20_000}, **settings)


def by_hand(recovered, contact=lambda rate: rate):
    """The classes are (type, degree at home)."""
    kind, degree = np.transpose(list(product((0, 1), (1, 3))))
    share, own = np.array([0.25, 0.75])[kind] / 2, {name: np.array([*v.values()])[kind] for name, v in BY_TYPE.items()}
    school = share[:, None] * CONTACTS[np.ix_(kind, kind)] / 2
    links = np.stack([school, np.outer(share * degree, share * degree) / 2], axis=2)
    others = np.ones((4, 2, 2))
    others[:, 1, 1] = 1 - 1 / degree
    rules = [(0, 1, 1, contact(0.3 * np.outer(own["s"], own["c"])[..., None])), (1, None, recovered, own["gamma"])]
    seeds = np.array([0.04, 0.01])[kind]
    return Pairwise(3, rules, share, links, np.array([0.7, 2]), others), np.array([1 - seeds, seeds, 0 * seeds])


@pytest.mark.parametrize(("ending", "methods"), [("R", ("pairwise", "ebcm")), ("S", ("pairwise",))])
def test_equations_and_simulation_against_brute_force(ending, methods):
    ours = typed([TYPED, f"I -> {ending} : gamma"], end=4, points=5)
    brute, start = by_hand(2 * (ending == "R"), lambda rate: lambda t: rate * (1 + 0.5 * (t > 1)))
    nodes, _ = brute.solve(start, ours.times)
    wanted = {"I": nodes[:, 1].sum(axis=1), "I[child]": nodes[:, 1, :2].sum(axis=1) / 0.25}
    simulated = ours.simulate(40, networks=8, seed=1, flows=True)
    for name, curve in wanted.items():
        assert simulated[name] == pytest.approx(curve, abs=0.012)
        for method in methods:
            assert ours.solve(method)[name] == pytest.approx(curve, abs=2e-6)
    for found in (simulated, ours.solve(flows=True)):
        gained = found["S->I[adult]"] - found[f"I->{ending}[adult]"]
        assert gained == pytest.approx(found["I[adult]"] - found["I[adult]"][0], abs=1e-5)


def test_every_figure_against_brute_force():
    found = typed(["S + I -> I + I : tau*s*neighbour(c)", SIR[1]]).analyse()
    brute, start = by_hand(2)
    nodes, _ = brute.solve(start, [0, 200])
    assert found.R0 == pytest.approx(brute.generations([1, 0, 0], [1]))
    assert found.growth_rate == pytest.approx(brute.growth([1, 0, 0], [1]), abs=1e-5)
    assert found.attack_rate_by_type["child"] == pytest.approx(nodes[-1, 2, :2].sum() / 0.25, abs=1e-6)
    assert sum(found.infections_by_layer.values()) == pytest.approx(1)


def test_each_layer_s_share_of_the_infections():
    layers = {"a": {"erdos_renyi": 3}, "b": {"erdos_renyi": 1}}
    for lines in (SIR, SIS):
        assert model(lines, {}, layers=layers).analyse().infections_by_layer == pytest.approx({"a": 0.75, "b": 0.25})


@pytest.mark.parametrize("setup", SETUPS)
@pytest.mark.parametrize("method", ["pairwise", "ebcm", "mean-field", "degree-mean-field"])
def test_types_that_do_not_differ_change_nothing(setup, method):
    plain, split = model(SEIR, *SETUPS[setup]), model(SEIR, *SETUPS[setup], types=AGES)
    assert gap(plain.solve(method), split.solve(method)) < 2e-6


def test_one_module_serves_any_number_of_types_and_layers():
    two = model(SIR, {"contacts": CONTACTS}, types=AGES)
    many = model(SIR, {}, types=dict.fromkeys("abcde", 1), layers={n: {"degrees": {1: 0.5, 4: 0.5}} for n in "xyz"})
    assert two.solver("ebcm") is many.solver("ebcm")
    assert many.solve("ebcm").equations == 2 * 25 * 3 + 2 * 5


def test_parameters_by_type_can_be_set_swept_and_solved_for(netderive, tmp_path):
    plain = model(SIR, {"contacts": CONTACTS}, types=AGES, tau=0.15)
    critical = plain.critical_value("gamma.child")
    assert plain.with_parameters(**{"gamma.child": critical}).analyse().R0 == pytest.approx(1)
    assert plain.sweep({"gamma.child": [1, critical]})["R0"] == pytest.approx([plain.analyse().R0, 1])
    netderive("new", "m.toml", "--population", "ages")
    assert netderive("solve", "m.toml", "--set", "gamma.child=1") == netderive("solve", "m.toml", "--set", "gamma=1")
    assert "unknown type 'baby'" in netderive("solve", "m.toml", "--set", "gamma.baby=1", code=2)


def test_coverage_by_type():
    covered = typed(SIR, initial={"I": 0.01, "R": "cover"}, cover={"child": 0, "adult": 0.5})
    assert covered.solve()["R[adult]"][0] == 0.5
    assert covered.analyse().R_effective < covered.analyse().R0


def test_mixing_between_degrees_is_sampled():
    mixed = model(SIR, {"degrees": {2: 0.8, 8: 0.2}, "mixing": [[0.1, 0.9], [0.9, 0.1]], "nodes": 20_000}, RANDOM)
    graph = mixed.network.sample(1)
    assert np.mean(graph.degrees[graph.neighbours[graph.degrees[graph.sources] == 8]] <= 2) == pytest.approx(
        0.9, abs=0.005
    )
    assert gap(mixed.solve(), mixed.simulate(40, seed=1)) < 0.01


@pytest.mark.parametrize("weights", [FIXED, BY_DEGREE, {"kind": "random", "distribution": "w**-0.5", "range": [0, 3]}])
def test_weights_in_a_layer_are_sampled(weights):
    layer = {"weights": weights, "factor": 0.5, **({} if weights is FIXED else BIMODAL)}
    layered = model(SIR, {"nodes": 20_000}, types=AGES, layers={"a": layer, "b": {"erdos_renyi": 1}})
    assert gap(layered.solve("ebcm"), layered.simulate(40, networks=8, seed=1)) < 0.01


@pytest.mark.parametrize("tau", [0.05, 1, 50])
def test_a_density_of_weights(tau):
    weights = {"kind": "random", "distribution": "exp(-w)/sqrt(w)", "range": [0, 20]}
    mean, whole = (
        quad(lambda u, f=f: np.exp(-u * u) * f(u * u), 0, 20**0.5)[0]
        for f in (lambda w: tau * w / (tau * w + 1), np.ones_like)
    )
    assert model(SIR, {"degree": 5}, weights, tau=tau).analyse().R0 == pytest.approx(4 * mean / whole, rel=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        "6,3\n1,4\n",
        "Survey of 2020\n,adult,child\nchild,3,6\nadult,4,1\n",
        "adult;child\n4,0;1\n3;6\n",
        "Adult\t4\t1\nChild\t3\t6\n",
        '"","V1","V2"\n"1",6,3\n"2",1,4\n',
    ],
)
def test_contact_matrices_as_people_have_them(tmp_path, text):
    (tmp_path / "c.csv").write_text(text)
    links = model(SIR, {"contacts": str(tmp_path / "c.csv")}, types=AGES).network.links[..., 0]
    assert links == pytest.approx(np.array([[0.25], [0.75]]) * CONTACTS)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"network": {"contacts": [[1, 2, 3]] * 3}}, r"\[network\] contacts: 2 types need 2 rows"),
        ({"network": {"contacts": [[1, -2], [1, 1]]}}, "row 1, column 2 .*below zero"),
        ({"network": {"degree": 4, "mixing": [[0, 1], [1, 0]]}}, "1 lead from child to adult, but 3 lead back"),
        ({"network": {"degree": {"child": 2, "baby": 1}}}, "unknown type 'baby'"),
        ({"gamma": {"child": 1}}, "gamma: the value for the type 'adult' is missing"),
        ({"initial": {"I": {"kid": 0.1}}}, "unknown type 'kid'"),
        ({"types": {"5": 1}}, "whole number"),
        ({"network": {"degree": 4, "factor": "gamma"}, "gamma": BY_TYPE["gamma"]}, "cannot use gamma"),
        ({"rewiring": {**REWIRING, "radius": 2}, "w": 1}, "not go with types"),
    ],
)
def test_slips_are_refused_with_their_place(changes, message):
    with pytest.raises(derive.ModelError, match=message):
        model(**{"types": AGES, **changes})


def test_measured_layers_with_types(tmp_path):
    graph = nx.stochastic_block_model([1000, 3000], [[0.006, 0.0002], [0.0002, 0.001]], seed=1)
    other = nx.gnm_random_graph(4000, 2000, seed=1)
    (tmp_path / "nodes.csv").write_text(
        "id,type\n" + "".join(f"{n},{'child' if n < 1000 else 'adult'}\n" for n in graph)
    )
    layers = {"school": {"graph": graph, "factor": "f"}, "other": {"graph": other}}
    measured = model(SIR, {"nodes_file": str(tmp_path / "nodes.csv")}, layers=layers, f=0.5, gamma=BY_TYPE["gamma"])
    solved, simulated = measured.solve("ebcm"), measured.simulate(200, seed=1)
    assert gap(solved, measured.solve()) < 2e-6
    assert solved["R[child]"] == pytest.approx(simulated["R[child]"], abs=0.02)
    assert model(SIR, {"graph": graph, "type": "block"}).network.types == ("0", "1")
    with pytest.raises((derive.ModelError, runtime.InputError), match="does not take types"):
        measured.solve("node-pairwise")


def test_the_geometric_mean_for_two_sexes():
    sexes = derive.example("two_sexes").replace(transitions=["S + I -> I + I : tau*s", SIR[1]])
    assert "R0 = sqrt(r_1*r_2*zeta_men*zeta_women)" in repr(sexes.threshold())
    assert sexes.analyse().R0 == pytest.approx((4 * 7 / 3 * 0.8 / 1.8 * 1.6 / 2.6) ** 0.5)
    assert {(claim.status, claim.scope) for claim in sexes.verify()} == {("proved", "every shape"), ("checked", "")}
