"""Households, heavy links and chance."""

import re
from math import comb

import networkx as nx
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq
from support import BIMODAL, BRANCHING, FIXED, RANDOM, SEIR, SIR, SIS, gap, model

import runtime

HOMES = {"home": {"groups": {1: 0.3, 2: 0.3, 4: 0.4}, "factor": 3}, "out": {"erdos_renyi": 3}}
AGES = {"child": 0.25, "adult": 0.75}


def further_cases(size, rate):
    """The chances of 0, 1, ... further cases in a group with one, by Ball's (1986) triangular equations."""
    n, chances = size - 1, []
    for k in range(size):
        escape = 1 / (1 + rate * (n - k))
        rest = sum(comb(n - j, k - j) * p / escape ** (j + 1) for j, p in enumerate(chances))
        chances.append((comb(n, k) - rest) * escape ** (k + 1))
    return np.array(chances)


def test_R_star_is_that_of_the_household_model():
    sizes = HOMES["home"]["groups"]
    cases = sum(n * share * (1 + further_cases(n, 1.2) @ np.arange(n)) for n, share in sizes.items()) / 2.5
    households = model(SIR, {}, layers=HOMES, tau=0.4)
    assert households.analyse().R_star == {"home": pytest.approx(cases * 3 * 0.4 / 1.4)}
    assert households.with_parameters(tau=households.critical_value("tau")).analyse().R_star["home"] == pytest.approx(1)


def test_a_value_for_R_star(netderive, tmp_path):
    two = model(SIR, {}, layers={**HOMES, "work": {"groups": {5: 1}}}, tau=0.4)
    assert two.critical_value("tau", R_star=1) == pytest.approx(two.critical_value("tau"))
    for layer in ("home", "work"):
        found = two.with_parameters(tau=two.critical_value("tau", R_star={layer: 2})).analyse().R_star
        assert [name for name, value in found.items() if value == pytest.approx(2)] == [layer]
    for wrong, goal, reason in [
        (two, 2, "name one of home, work"),
        (two, {"out": 2}, "no layer"),
        (model(), 1, "no groups"),
    ]:
        with pytest.raises(ValueError, match=reason):
            wrong.critical_value("tau", R_star=goal)
    (tmp_path / "m.toml").write_text(netderive("new", "--population", "households"))
    plain, named = (netderive("analyse", "m.toml", "--target", each) for each in ("R_star=2", "R_star.home=2"))
    assert "R_star=2" in plain.replace(" ", "")
    assert named.replace("R_star.home", "R_star").split() == plain.split()


def test_cases_per_group():
    alone = model(SIR, {"groups": {4: 1}}, initial={"I": 1e-6}).analyse().cases_per_group["network"][4]
    assert np.array(alone[1:]) / sum(alone[1:]) == pytest.approx(further_cases(4, 1), abs=1e-4)


def test_groups_of_two_are_links():
    as_groups, as_links = ({"a": own, "b": {"erdos_renyi": 2}} for own in ({"groups": {2: 1}}, {"degree": 1}))
    for lines in (SEIR, SIS):
        assert gap(model(lines, {}, layers=as_groups).solve(), model(lines, {}, layers=as_links).solve()) < 2e-6


def test_typed_households_with_a_lockdown_follow_the_simulation():
    layers = {**HOMES, "out": {"contacts": [[4, 1.5], [0.5, 2]], "factor": "1 - 0.8*(2 < t < 4)"}}
    rates = {"tau": 0.5, "gamma": {"child": 2, "adult": 1}, "c": {"child": 2, "adult": 1}}
    lines = ["S + I -> I + I : tau*neighbour(c)", SIR[1]]
    mixed = model(lines, {"nodes": 20_000}, types=AGES, layers=layers, initial={"I": {"child": 0.1}}, **rates)
    solved, simulated = mixed.solve("ebcm"), mixed.simulate(60, networks=10, seed=1)
    assert gap(solved, mixed.solve()) < 2e-6
    assert solved["R[child]"] == pytest.approx(simulated["R[child]"], abs=0.01)


def test_measured_cliques_are_groups():
    layers = {"home": {"graph": nx.caveman_graph(1000, 4)}, "out": {"graph": nx.gnm_random_graph(4000, 2000, seed=1)}}
    measured = model(SIR, {}, layers=layers)
    assert any("taken as groups" in note for note in measured.notes)
    assert gap(measured.solve(), measured.simulate(200, seed=1)) < 0.01


def test_groups_that_are_too_large_are_refused():
    with pytest.raises(runtime.InputError, match="above the limit"):
        model(SEIR, {"groups": {400: 1}}).solve()


def test_effective_degree_holds_where_pairwise_departs():
    weights = {"kind": "random", "values": [10, 0.11], "probabilities": [0.09, 0.91]}
    heavy = model(SIS, {"degree": 10, "nodes": 20_000}, weights, tau=0.5, end=6)
    simulated = heavy.simulate(20, seed=1)
    assert gap(heavy.solve("effective-degree"), simulated) < 0.04 < 0.12 < gap(heavy.solve(), simulated)


@pytest.mark.parametrize(
    "setup",
    [
        {"network": {"degrees": {2: 0.5, 4: 0.5}}, "weights": RANDOM},
        {"network": {}, "weights": FIXED},
        {"network": {}, "layers": {"a": {"degree": 1, "factor": "tau + 1"}, "b": {"degrees": {1: 0.5, 3: 0.5}}}},
    ],
)
def test_effective_degree_is_exact_for_sir(setup):
    sir = model(SIR, **setup)
    assert gap(sir.solve("effective-degree"), sir.solve("ebcm")) < 2e-6


TYPED = {
    "types": AGES,
    "layers": {
        "a": {"degree": {"child": 3, "adult": 2}, "mixing": [[0.6, 0.4], [0.2, 0.8]]},
        "b": {"degree": 1, "factor": 2},
    },
    "initial": {"I": {"child": 0.1}},
    "s": {"child": 1.5, "adult": 0.7},
    "c": {"child": 0.5, "adult": 1},
    "gamma": {"child": 2, "adult": 1},
}
BY_TYPE = "S + I -> I + I : tau*s*neighbour(c)"


def test_effective_degree_with_types_is_exact_for_sir():
    sir = model([BY_TYPE, SIR[1], "R -> D : gamma/2"], {}, **TYPED)
    effective, exact = sir.solve("effective-degree"), sir.solve("ebcm")
    for column in ("S", "I[child]", "R[adult]", "D[child]"):
        assert effective[column] == pytest.approx(exact[column], abs=2e-6)


def test_effective_degree_with_types_is_nearer_to_simulated_sis_than_pairwise():
    sis = model([BY_TYPE, SIS[1]], {"nodes": 20_000}, **TYPED, tau=1.5, end=6)
    simulated = sis.simulate(20, networks=5, seed=1)
    effective, pairwise = (gap(sis.solve(method), simulated) for method in ("effective-degree", "pairwise"))
    assert effective < pairwise / 2


def test_effective_degree_with_types_is_that_with_a_state_for_each_type():
    rates = {key: TYPED[key] for key in ("s", "c", "gamma")}
    typed = model([BY_TYPE, SIS[1]], {"degree": 3}, types=AGES, initial={"I": {"child": 0.2}}, **rates, tau=2)
    lines = [f"S{a} + I{b} -> I{a} + I{b} : {2 * rates['s'][a] * rates['c'][b]}" for a in AGES for b in AGES]
    lines += [f"I{a} -> S{a} : {rates['gamma'][a]}" for a in AGES]
    by_states = model(lines, {"degree": 3}, initial={"Schild": 0.2, "Ichild": 0.05, "Sadult": 0.75})
    one, other = typed.solve("effective-degree"), by_states.solve("effective-degree")
    for kind, share in AGES.items():
        assert share * one[f"I[{kind}]"] == pytest.approx(other[f"I{kind}"], abs=2e-6)


def test_effective_degree_with_equal_types_is_that_with_one():
    network = {"degrees": {2: 0.5, 4: 0.5}}
    one, two = (model(SIS, network, **more).solve("effective-degree") for more in ({}, {"types": AGES}))
    assert two["I[child]"] == pytest.approx(one["I"], abs=2e-6)


def test_run_names_the_method_that_holds(netderive, tmp_path):
    text = (
        netderive("new", "--process", "sis", "--weights", "fixed")
        .replace("[2.0, 0.5]", "[8, 0.6]")
        .replace("[2, 4]", "[1, 4]")
    )
    (tmp_path / "m.toml").write_text(text.replace("nodes = 1000", "nodes = 10000"))
    assert "The effective-degree method holds" in netderive("run", "m.toml", "--runs", 40)


def test_the_chance_of_an_outbreak_is_not_the_final_size():
    def escaped(q, links):
        return quad(lambda t: np.exp(-t) * (q + (1 - q) * np.exp(-t)) ** links, 0, np.inf)[0]

    found = model(SIR, {"degree": 5}, initial={"I": 1e-9}).analyse()
    assert found.outbreak_chance == pytest.approx(
        1 - escaped(brentq(lambda q: escaped(q, 4) - q, 0, 0.99), 5), abs=1e-8
    )
    assert found.outbreak_chance < found.final_size - 0.1
    assert model(SIR, {"degree": 5}, tau=0.33).analyse().outbreak_chance == 0


@pytest.mark.parametrize(
    "setup",
    [
        {"transitions": BRANCHING, "network": {"nodes": 3000}, "weights": FIXED},
        {"transitions": [*SIR, "V + I -> I + I : tau/3"], "network": {**BIMODAL, "nodes": 3000}, "initial": {"V": 0.3}},
        {
            "network": {"nodes": 3000},
            "types": AGES,
            "gamma": {"child": 0.5, "adult": 3},
            "layers": {"a": {"contacts": [[3, 1.5], [0.5, 1]]}, "b": {"degree": 2}},
        },
    ],
)
def test_the_chance_of_an_outbreak_against_simulation(setup):
    one = model(**{**setup, "initial": {**setup.get("initial", {}), "I": 1 / 3000}}, end=60, points=2)
    sizes = one.simulate(6000, seed=1, keep=True).paths["R"][:, -1]
    assert np.mean(sizes > 0.05) == pytest.approx(one.analyse().outbreak_chance, abs=0.025)


def test_with_one_case_the_runs_that_took_off_are_the_judge(netderive, tmp_path):
    text = (
        netderive("new", "--weights", "none").replace("I = 0.05", "I = 0.0002").replace("nodes = 1000", "nodes = 5000")
    )
    (tmp_path / "m.toml").write_text(text)
    summary = netderive("run", "m.toml", "--runs", 400)
    assert re.search("only 1 initial case.*compared with the runs that reached.*each shifted in time", summary)
    assert "follows the simulation" in summary
    assert (tmp_path / "m-results/outbreaks.png").exists()


def test_on_a_measured_network_analyse_leads_with_simulation():
    caves = model(SIR, nx.connected_caveman_graph(40, 5))
    found = caves.analyse()
    assert found.simulated.error <= 0.003
    assert found.simulated.attack_rate == pytest.approx(
        caves.replace(time={"end": 80}).simulate(4000, seed=1)["R"][-1], abs=0.012
    )
    assert [label for label, _ in found.rows()[:2]] == ["simulated attack rate", "warning"]
    assert caves.analyse(simulate=False).simulated is None


@pytest.mark.parametrize(
    ("graph", "blames_triangles"), [(nx.connected_caveman_graph(60, 5), True), (nx.grid_2d_graph(20, 20), False)]
)
def test_only_causes_that_matter_are_named(netderive, tmp_path, graph, blames_triangles):
    nx.write_edgelist(nx.convert_node_labels_to_integers(graph), tmp_path / "links.txt", data=False)
    text = (
        netderive("new", "--weights", "none")
        .replace("nodes = 1000", "")
        .replace("degrees = {", 'file = "links.txt" # ')
    )
    (tmp_path / "m.toml").write_text(text)
    causes = netderive("run", "m.toml", "--runs", 200).partition("the gap comes from")[2].splitlines()[0]
    assert ("triangles" in causes) == blames_triangles
