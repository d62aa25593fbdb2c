import networkx as nx
import numpy as np
import pytest
from support import RANDOM, REWIRING, SIR, SIRS, SIS, gap, model

from derive import ModelError, example, overlap_chance
from runtime import Network, spatial

LARGE = {"erdos_renyi": 20, "nodes": 3000}


@pytest.mark.parametrize(
    ("process", "weights", "rules"),
    [
        (SIS, RANDOM, {"rewiring": REWIRING}),
        (SIR, None, {"rewiring": {**REWIRING, "to": "*"}}),
        (SIRS, None, {"rewiring": [{**REWIRING, "to": ["S", "R"]}, {**REWIRING, "keep": "R"}]}),
        (
            SIS,
            RANDOM,
            {"deletion": {"between": ["S", "I"], "rate": "w"}, "creation": {"between": ["S", "S"], "rate": 0.001}},
        ),
    ],
)
def test_the_equations_follow_the_simulation(process, weights, rules):
    adaptive = model(process, LARGE, weights, initial={"I": 0.1}, end=5, tau=0.15, w=0.5, **rules)
    simulated = adaptive.simulate(20, seed=1)
    assert gap(adaptive.solve(), simulated) < 0.02
    assert gap(adaptive.with_parameters(w=0).solve(), simulated) > 0.05


def test_static_methods_refuse_rewiring_by_name():
    with pytest.raises(ModelError, match=r"ebcm method does not take links that change \('rewiring of S-I"):
        model(SIR, rewiring=REWIRING, w=1).solve("ebcm")


def test_rewiring_keeps_the_graph_simple_and_every_weight():
    graph = nx.les_miserables_graph()
    history = model(SIS, graph, initial={"I": 0.5}, rewiring=REWIRING, w=3).evolve(seed=1)
    final = history.graph.to_networkx()
    assert nx.number_of_selfloops(final) == 0
    assert sorted(w for *_, w in final.edges(data="weight")) == sorted(w for *_, w in graph.edges(data="weight"))
    assert len(nx.intersection(final, graph).edges) < 200
    assert history["clustering"][[0, -1]] == pytest.approx([nx.transitivity(graph), nx.transitivity(final)])


def test_bistability_of_the_adaptive_model():
    """Setting the equations of Gross et al. to zero gives tau as a function of S."""
    diagram, k, w = example("bistable_sis").bifurcate("tau", 0.05, 3), 20, 30

    endemic = diagram["I"] > 1e-6
    S, I, tau = (diagram[name][endemic] for name in ("S", "I", "tau"))
    SI = I / tau
    assert (1 + w) * S / tau + 2 * SI + tau * SI * (SI / S + 1) == pytest.approx(k, rel=1e-6)
    points = dict(diagram.points)
    grid = np.linspace(1e-4, 1, 10**6)
    assert points["threshold"] == pytest.approx((1 + w) / k)
    assert points["fold"] == pytest.approx(
        (((1 + w) * grid + 2 * (1 - grid) + (1 - grid) ** 2 / grid) / (k - 1 + grid)).min()
    )
    assert set(diagram["stable"][endemic & (diagram["tau"] < 1.5) & (diagram["tau"] > 1)]) == {True, False}


def test_at_a_hopf_point_two_eigenvalues_cross():
    fast = example("bistable_sis").with_parameters(w=300)
    diagram = fast.bifurcate("tau", 0.5, 6)
    (hopf,) = (value for kind, value in diagram.points if kind == "hopf")
    (S,) = diagram["S"][diagram["point"] == "hopf"]

    def gross(y):
        I, SS, II = y
        SI = (20 - SS - II) / 2
        return np.array(
            [hopf * SI - I, 602 * SI - 2 * hopf * SI * SS / (1 - I), 2 * hopf * SI * (SI / (1 - I) + 1) - 2 * II]
        )

    steady = np.array([1 - S, 301 * S / hopf, (1 - S) * ((1 - S) / (hopf * S) + 1)])
    values = np.linalg.eigvals([gross(steady + 1e-30j * row).imag * 1e30 for row in np.eye(3)])
    assert any(abs(values.real) < 1e-4 * abs(values.imag))


def test_a_static_model_has_one_stable_branch():
    diagram = model(SIS, {"degree": 5}).bifurcate("tau", 0.1, 1)
    assert diagram.points == [("threshold", pytest.approx(0.25))]
    tau, S = (diagram[name][diagram["branch"] == 1] for name in ("tau", "S"))
    assert pytest.approx(4 / (20 * tau - 1), abs=1e-6) == S


@pytest.mark.parametrize("selection", ["node", "link"])
def test_unconstrained_rewiring_ends_in_a_binomial_degree_distribution(selection):
    start = Network.from_degrees(10, 100)
    history = spatial.rewire(start, 50**0.5, 5000, selection=selection, points=2, runs=100, seed=1)
    found = history.degrees["S"][-1]
    assert found == pytest.approx(spatial.degree_estimate(start)[: len(found)], abs=0.03)


def test_local_rewiring_clusters_as_estimated():
    history = spatial.rewire(Network.from_degrees(10, 400), (25 / np.pi) ** 0.5, 40_000, points=2, runs=5, seed=1)
    assert history.finals[0].link_lengths().max() <= (25 / np.pi) ** 0.5
    assert history["clustering"][-1] == pytest.approx(
        spatial.clustering_estimate(10, 24, 400, overlap_chance()), abs=0.03
    )
    graph = history.graph
    assert spatial.path_length(graph) == pytest.approx(nx.average_shortest_path_length(graph.to_networkx()))
    assert spatial.small_world_index(graph) > 3


@pytest.mark.parametrize("start", [Network.from_degrees(10, 100), Network.erdos_renyi(10, 100)])
def test_fixed_labels_split_the_network(start):
    history = spatial.rewire(start, 50**0.5, 3000, infected=0.2, points=2, runs=200, seed=1)
    for state in "SI":
        found = history.degrees[state][-1]
        assert found == pytest.approx(spatial.degree_estimate(start, state, 0.2)[: len(found)], abs=0.03)


def test_of_two_strains_only_the_fitter_is_stable():
    diagram = model([*SIS, "S + J -> J + J : 0.6", "J -> S : 1"], {"degree": 5}).bifurcate("tau", 0.05, 1.5)
    for strain, fitter in (("I", diagram["tau"] > 0.6), ("J", diagram["tau"] < 0.6)):
        alone = (diagram[strain] > 1e-3) & (abs(diagram["tau"] - 0.6) > 1e-3)
        assert set(fitter[alone]) == {True, False}
        assert (diagram["stable"] == fitter)[alone].all()


def test_a_branch_on_which_S_has_run_out():
    diagram = model([*SIR, "R + I -> I + I : tau"], {"degree": 5}).bifurcate("tau", 0.3, 1.5)
    tau, R = (diagram[name][diagram["branch"] == 1] for name in ("tau", "R"))
    assert np.ptp(tau) == pytest.approx(1.2)
    assert R == pytest.approx(4 / (20 * tau - 1), abs=1e-6)
