"""Every algorithm against the exact Markov chain, and what an ensemble reports."""

from itertools import permutations

import networkx as nx
import numpy as np
import pytest
from chains import KITE, assert_follows, exact_shares
from scipy.stats import kstest
from support import BIMODAL, BRANCHING, BY_DEGREE, REWIRING, RUMOUR, SEIR, SIR, SIRS, SIS, STRAINS, model

from derive.expressions import evaluate
from runtime.compiled.random import exponential
from runtime.networks.torus import Torus
from runtime.simulation.job import Job

ONE_WAY = ("first-passage", "thinning", "direct")
MUTATING = [
    "S + I -> I + I : tau",
    "S + I -> J + I : tau/3",
    "S + J -> J + J : 2*tau",
    "I -> J : 1",
    "J -> I : 2",
    "J -> R : 1",
]


def chain_of(small, graph, starts, near=None):
    process = small.process
    transitions = [(each.source, each.neighbour, each.target) for each in process.transitions]
    rules = [(str(rule).split()[0], *rule.before, rule.joins) for rule in process.link_rules]

    def rates(t):
        return [evaluate(rate, {**small.parameters, "t": t}) for rate in process.rates]

    constant = rates(0)
    return exact_shares(
        graph, starts, transitions, rates if process.depends_on_time else lambda t: constant, small.times, rules, near
    )


def check(small, counts, exact):
    shares = {state: counts[..., at] / small.network.nodes for at, state in enumerate(small.process.states)}
    errors = {state: share.std(axis=0) / len(counts) ** 0.5 for state, share in shares.items()}
    assert_follows({state: share.mean(axis=0) for state, share in shares.items()}, errors, exact)


def prepared(small, runs):
    job = Job.of(small.solver(None), small.network, small.parameters, small.initial, small.times, runs, 1, 1)
    return job.simulator, *job.prepare(0, 0, runs)


@pytest.mark.parametrize(
    ("process", "algorithms"),
    [
        *((process, ONE_WAY) for process in (SIR[:1], SIR, SEIR, BRANCHING, STRAINS, MUTATING)),
        *(
            (process, ONE_WAY[1:])
            for process in (SIS, SIRS, RUMOUR, [*SIR, "S -> R : 0.3"], [*SIS, "I + S -> S + S : 1"])
        ),
    ],
)
def test_each_algorithm_is_exact(process, algorithms):
    small = model(process, KITE, initial={"I": [0]} | ({"J": [4]} if process is STRAINS else {}), end=3, points=7)
    exact = chain_of(small, KITE, ["ISSSJS" if process is STRAINS else "ISSSSS"])
    simulator, graph, seeding, seeds = prepared(small, 200_000)
    assert simulator.algorithm(graph) == algorithms[0]
    for algorithm in (*algorithms, "next-reaction"):
        some = seeds[:10_000] if algorithm == "direct" else seeds
        check(small, simulator.run(graph, seeding, small.times, some, algorithm), exact)


def test_first_cases_are_placed_uniformly():
    small = model(SIR, KITE, initial={"I": 0.34, "R": 0.17}, end=2, points=5)
    ensemble = small.simulate(100_000, seed=1)
    assert_follows(ensemble.shares, ensemble.errors, chain_of(small, KITE, sorted(set(permutations("IIRSSS")))))


@pytest.mark.parametrize("rate", ["tau*(1 + sin(5*t))", "tau*(0.2 + 8*(1 < t < 1.2))", "t*exp(-t)"])
def test_rates_that_depend_on_time(rate):
    small = model([f"S + I -> I + I : {rate}", "I -> S : gamma/(1 + t)"], KITE, initial={"I": [2]}, end=3, points=7)
    ensemble = small.simulate(15_000, seed=1)
    assert_follows(ensemble.shares, ensemble.errors, chain_of(small, KITE, ["SSISSS"]))


PATH = nx.path_graph(4)
WEIGHTED_PATH = nx.Graph([(0, 1, {"weight": 3.0}), (1, 2, {"weight": 0.5}), (2, 3, {"weight": 1.0})])


@pytest.mark.parametrize(
    ("graph", "rules"),
    [
        (nx.path_graph(5), {"rewiring": REWIRING}),
        (WEIGHTED_PATH, {"rewiring": {**REWIRING, "to": "*"}}),
        (WEIGHTED_PATH, {"rewiring": {"keep": "I", "drop": "I", "to": "S", "rate": "w"}}),
        (PATH, {"deletion": {"between": ["S", "I"], "rate": "w"}, "creation": {"between": ["S", "S"], "rate": 2}}),
        (PATH, {"deletion": {"between": ["I", "I"], "rate": "w"}, "creation": {"between": ["S", "I"], "rate": 1}}),
    ],
)
def test_link_rules_are_exact(graph, rules):
    small = model(SIS, graph, initial={"I": [1]}, end=2, points=5, tau=2, w=3, **rules)
    ensemble = small.simulate(15_000, seed=1)
    assert_follows(ensemble.shares, ensemble.errors, chain_of(small, graph, ["SISSS"[: len(graph)]]))


def test_rewiring_within_a_radius_is_exact():
    graph = nx.path_graph(5)
    small = model(SIS, graph, initial={"I": [1]}, end=2, points=5, tau=2, w=3, rewiring={**REWIRING, "radius": 1.0})
    torus = Torus.scatter(5, 1.0, 3)
    apart = np.abs(torus.positions[:, None] - torus.positions)
    near = (np.minimum(apart, 5**0.5 - apart) ** 2).sum(axis=2) <= 1
    assert 5 < near.sum() < 25
    simulator, sample, _, seeds = prepared(small, 15_000)
    start, links = np.array([0, 1, 0, 0, 0], np.int8), simulator.wiring(sample)
    counts = [simulator.evolve(links, seed, start.copy(), torus, small.times)[0] for seed in seeds]
    check(small, np.array(counts), chain_of(small, graph, ["SISSS"], near))


def test_waiting_times_are_exponential():
    state, waits = np.uint64(1), []
    for _ in range(200_000):
        state, wait = exponential(np.uint64(state))
        waits.append(wait)
    assert kstest(waits, "expon").pvalue > 0.01
    assert np.sum(np.array(waits) > 7.7) == pytest.approx(200_000 * np.exp(-7.7), rel=0.35)  # the ziggurat's tail


@pytest.mark.parametrize("process", [SIR, SIS])
def test_one_seed_gives_one_result_on_any_number_of_threads(process):
    sir = model(process, BIMODAL, BY_DEGREE)
    one, three, other = (sir.simulate(70, networks=3, seed=s, workers=w).to_csv() for s, w in ((1, 1), (1, 3), (2, 1)))
    assert one == three != other


def test_errors_and_bands_come_from_the_runs():
    sir = model(SIR, {"degrees": {1: 0.7, 9: 0.3}, "nodes": 40})
    ensemble = sir.simulate(4000, networks=8, seed=1, keep=True)
    runs = ensemble.paths["R"]
    assert ensemble["R"] == pytest.approx(runs.mean(axis=0))
    assert ensemble["R_se"] == pytest.approx(runs.reshape(8, 500, -1).mean(axis=1).std(axis=0, ddof=1) / 8**0.5)
    assert ensemble.quantile("R", 0.9) == pytest.approx(np.quantile(runs, 0.9, axis=0, method="inverted_cdf"))
    assert sir.simulate(10).paths is None


@pytest.mark.parametrize("ending", ["R", "S"])
def test_types_and_layers_are_exact(ending):
    """In the judge's chain each type has states of its own, and the second layer's link adds to the first's."""
    kinds, s, c, gamma = "abab", {"a": 0.5, "b": 2}, {"a": 3, "b": 1}, {"a": 1, "b": 0.3}
    ring, chord = nx.cycle_graph(4), nx.Graph([(0, 1), (0, 2)])
    nx.set_node_attributes(ring, dict(enumerate(kinds)), "kind")
    lines = ["S + I -> I + I : s*neighbour(c)*(1 + sin(3*t))", f"I -> {ending} : gamma*(1 + (t > 1))"]
    layers = {"ring": {"graph": ring, "type": "kind"}, "chord": {"graph": chord, "factor": "f"}}
    small = model(lines, {}, layers=layers, initial={"I": [0]}, end=2, points=5, s=s, c=c, gamma=gamma, f=0.25)
    summed = nx.Graph([(0, 1, {"weight": 1.25}), (0, 2, {"weight": 0.25}), (1, 2), (2, 3), (3, 0)])
    pairs = [(a, b) for a in "ab" for b in "ab"]
    rules = [(f"S{a}", f"I{b}", f"I{a}") for a, b in pairs] + [(f"I{a}", None, f"{ending}{a}") for a in "ab"]

    def rates(t):
        return [s[a] * c[b] * (1 + np.sin(3 * t)) for a, b in pairs] + [gamma[a] * (1 + (t > 1)) for a in "ab"]

    exact = exact_shares(summed, [["Ia", "Sb", "Sa", "Sb"]], rules, rates, small.times)
    found = small.simulate(200_000, seed=1)
    assert_follows(found, found.errors, {f"{name[0]}[{name[1]}]": 2 * share for name, share in exact.items()})
