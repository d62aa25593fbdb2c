"""Each method against EoN, an exact chain, or another method that must agree with it."""

import EoN
import networkx as nx
import numpy as np
import pytest
import sympy as sp
from chains import KITE, exact_shares
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from support import BIMODAL, BRANCHING, BY_DEGREE, RANDOM, RUMOUR, SEIR, SETUPS, SIR, SIRS, SIS, STRAINS, gap, model

from derive import ModelError, example, triple
from runtime import InputError

GRAPH = nx.random_degree_sequence_graph([2] * 20 + [3] * 10 + [6] * 5, seed=1, tries=100)
DEGREES = {"degrees": {2: 20 / 35, 3: 10 / 35, 6: 5 / 35}}


def eon_solution(name):
    grid, k = {"tmax": 10, "tcount": 21}, np.array([degree for _, degree in GRAPH.degree])
    S, I = 0.95 * len(GRAPH), 0.05 * len(GRAPH)
    # In EoN 2.0 these two start wrongly from a graph: one raises, and one has too many I-I pairs.
    if name == "SIR_homogeneous_meanfield":
        return EoN.SIR_homogeneous_meanfield(S, I, 0, k.mean(), 0.8, 1, **grid)
    if name == "SIS_super_compact_pairwise":
        pairs, moments = (k.sum() * np.array([0.95**2, 0.95 * 0.05, 0.05**2]), [np.mean(k**n) for n in (1, 2, 3)])
        return EoN.SIS_super_compact_pairwise(S, I, *pairs, 0.8, 1, *moments, **grid)
    return (getattr(EoN, f"{name}_from_graph", None) or getattr(EoN, name))(GRAPH, 0.8, 1, rho=0.05, **grid)


@pytest.mark.parametrize("name", ["SIS", "SIR"])
@pytest.mark.parametrize(
    ("method", "closure", "network", "theirs"),
    [
        ("mean-field", None, DEGREES, "homogeneous_meanfield"),
        ("degree-mean-field", None, DEGREES, "heterogeneous_meanfield"),
        ("pairwise", "classic", DEGREES, "homogeneous_pairwise"),
        ("pairwise", "eames", GRAPH, "heterogeneous_pairwise"),
        ("compact-pairwise", None, DEGREES, "compact_pairwise"),
        ("super-compact-pairwise", None, DEGREES, "super_compact_pairwise"),
        ("effective-degree", None, DEGREES, "effective_degree"),
        ("node-mean-field", None, GRAPH, "individual_based"),
        ("node-pairwise", None, GRAPH, "pair_based"),
    ],
)
def test_against_eon(name, method, closure, network, theirs):
    infected = eon_solution(f"{name}_{theirs}")[2] / len(GRAPH)
    ours = model({"SIS": SIS, "SIR": SIR}[name], network, tau=0.8).solve(method, closure)
    assert ours["I"] == pytest.approx(infected, abs=1e-6)


def test_ebcm_against_eon():
    infected = EoN.EBCM_from_graph(GRAPH, 0.8, 1, rho=0.05, tmax=10, tcount=21)[2] / len(GRAPH)
    assert model(SIR, DEGREES, tau=0.8).solve("ebcm")["I"] == pytest.approx(infected, abs=1e-6)


VACCINATED = [*SIR, "S -> V : omega"]
LOCKDOWN = ["S + I -> I + I : tau*(1 - 0.8*(1 < t < 3))", "I -> R : gamma"]


@pytest.mark.parametrize("setup", [*SETUPS.values(), (nx.les_miserables_graph(), None)], ids=[*SETUPS, "measured"])
@pytest.mark.parametrize("process", [SIR, SEIR, BRANCHING, STRAINS, VACCINATED, LOCKDOWN])
def test_pairwise_and_ebcm_agree_from_a_large_partly_immune_start(process, setup):
    both = model(process, *setup, initial={"I": 0.2, "R": 0.3} | ({"J": 0.1} if process is STRAINS else {}))
    assert gap(both.solve(), both.solve("ebcm")) < 1e-6


@pytest.mark.parametrize("weights", [RANDOM, BY_DEGREE])
def test_a_start_that_depends_on_degree(weights):
    hubs = model(SIR, {**BIMODAL, "nodes": 20_000}, weights, initial={"I": {13: 0.3}, "R": lambda k: 0.5 / k})
    assert hubs.solve()["I"][0] == pytest.approx(0.06)
    assert gap(hubs.solve(), hubs.solve("ebcm")) < 1e-6
    assert gap(hubs.solve(), hubs.simulate(20, seed=1)) < 0.005


@pytest.mark.parametrize(("process", "culprit"), [(SIS, "I -> S"), (SIRS, "R -> S"), (RUMOUR, r"I \+ I -> R")])
def test_the_ebcm_names_the_transition_at_fault(process, culprit):
    with pytest.raises(ModelError, match=culprit):
        model(process).equations("ebcm")


def test_a_closure_of_ones_own():
    factor = sp.Symbol("c")
    own = model(SIS, {"degree": 5}, RANDOM, c=0.8)
    assert gap(own.solve(closure=factor * triple.AB * triple.BC / triple.B), own.solve(closure="classic")) < 1e-7


def test_the_clustered_closure_is_keelings():
    k, phi, tau = 6, 0.3, 0.6

    def keeling(t, y):
        S, I, SS, SI, II = y
        SSI = (k - 1) / k * SS * SI / S * (1 - phi + phi * SI / (k * S * I))
        ISI = (k - 1) / k * SI * SI / S * (1 - phi + phi * II / (k * I * I))
        return [-tau * SI, tau * SI - I, -2 * tau * SSI, tau * (SSI - ISI - SI) - SI, 2 * tau * (ISI + SI) - 2 * II]

    clustered = model(SIR, {"degree": k, "clustering": phi, "nodes": 5000}, tau=tau)
    start = [0.95, 0.05, k * 0.95**2, k * 0.95 * 0.05, k * 0.05**2]
    typed = solve_ivp(keeling, (0, 10), start, t_eval=clustered.times, rtol=1e-10, atol=1e-13).y
    assert clustered.solve()["I"] == pytest.approx(typed[1], abs=1e-6)
    simulated = clustered.simulate(60, networks=6, seed=1)
    assert gap(clustered.solve(), simulated) < gap(clustered.solve(closure="classic"), simulated) / 2


def test_the_master_equation():
    n = np.arange(41)
    up, down = 0.7 * 4 * n * (40 - n) / 39, 1.0 * n
    generator = np.diag(up[:-1], -1) + np.diag(down[1:], 1) - np.diag(up + down)
    small = model(SIS, {"degree": 4, "nodes": 40}, tau=0.7)
    mean = [n @ expm(generator * t)[:, 2] / 40 for t in small.times]
    assert small.solve("master-equation")["I"] == pytest.approx(mean, abs=1e-6)


def test_the_exact_method_is_the_markov_chain():
    small = model(SIRS, KITE, initial={"I": [2]}, end=3)
    rules = [("S", "I", "I"), ("I", None, "R"), ("R", None, "S")]
    assert gap(small.solve("exact"), exact_shares(KITE, ["SSISSS"], rules, lambda t: [1, 1, 0.3], small.times)) < 1e-6
    with pytest.raises(InputError, match="limit of 200,000"):
        model(SIR, nx.path_graph(40)).solve("exact")


def test_node_pairwise_is_exact_on_a_tree():
    tree = nx.Graph()
    tree.add_weighted_edges_from([(0, 1, 2), (1, 2, 0.5), (1, 3, 1), (3, 4, 3), (3, 5, 0.2)])
    small = model(SIR, tree, initial={"I": [0]}, end=3)
    exact = exact_shares(tree, ["ISSSSS"], [("S", "I", "I"), ("I", None, "R")], lambda t: [1, 1], small.times)
    assert gap(small.solve("node-pairwise"), exact) < 1e-6


def test_stages_are_a_chain_reported_as_one_state():
    typed = ["S + I -> I + I : tau", "S + J -> I + J : tau", "I -> J : 2*gamma", "J -> R : 2*gamma"]
    staged, by_hand = model(SIR, stages={"I": 2}).solve(), model(typed).solve()
    assert list(staged.shares) == ["S", "I", "R"]
    assert staged["I"] == pytest.approx(by_hand["I"] + by_hand["J"], abs=1e-6)


@pytest.mark.parametrize(
    "network",
    [
        {"degree": 4},
        {"degrees": {2: 0.5, 4: 0.5}},
        {"distribution": "k**-2 * exp(-k/30)", "range": [1, 20]},
        {"distribution": "10**k / factorial(k)", "range": [0, 25]},
        {"distribution": "(20 - k)**-2 * exp(-(20 - k)/30)", "range": [0, 19]},
    ],
)
def test_the_finding_of_thesis_chapter_5(network):
    sis = example("power_law_sis").replace(network=network, time={"end": 10, "points": 101})
    simulated, shang = sis.simulate(200, networks=20, seed=1), sis.solve("binomial-moments", "shang")
    compact, effective = (gap(sis.solve(method), simulated) for method in ("compact-pairwise", "effective-degree"))
    assert effective < 0.05
    assert compact < gap(shang, simulated) / 4
    if sis.network.mean_degree < 5:
        assert gap(shang, simulated) > 0.4
    else:  # too early by a little, but at the right level
        assert abs(shang["I"] - simulated["I"])[10:].max() < 0.02


def test_one_derivation_leaves_nothing_in_the_next():
    """SymPy's cache would swap an index or an array for an equal one of another method."""
    from derive.indexed import Array, Axis, Index

    one, other = (Axis("C", ("c",), ("d",), source) for source in ("2", "3"))
    assert (2 * Array("x", "x", "x", [one])[Index("c", one)]).atoms(Index).pop().axis == one
    assert (2 * Array("x", "x", "x", [other])[Index("c", other)]).atoms(Index).pop().axis == other
    assert Array("w", "w", "w", [one, one], symmetric=True) != Array("w", "w", "w", [one, one])
