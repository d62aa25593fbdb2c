"""Exact simulation and sampling. Both sides get the same graph, and times are for one run."""

import contextlib
import io
import multiprocessing
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import EoN
import networkx as nx
import numpy as np

from benchmarks.measure import Result, race, timed
from derive import Model
from runtime import Graph, Network

PROCESSES = {
    "SIR": ["S + I -> I + I : tau", "I -> R : gamma"],
    "SIS": ["S + I -> I + I : tau", "I -> S : gamma"],
    "SEIR": ["S + I -> E + I : tau", "E -> I : gamma", "I -> R : gamma"],
}
TAU, SEED, END = 4.0, 0.05, 10.0
Peer = Callable[[], float]  # one run, which gives the share that is not susceptible at the end


def bimodal(nodes: int) -> Network:
    return Network.from_degrees({3: 0.8, 13: 0.2}, nodes).with_degree_weights(lambda i, j: (i * j) ** -0.5)


def model_of(process: str, network: Any, tau: float = TAU) -> Model:
    parameters = {"tau": tau, "gamma": 1}
    return Model(PROCESSES[process], network, parameters=parameters, initial={"I": SEED}, time={"end": END})


def eon(process: str, graph: nx.Graph, tau: float, rng: np.random.Generator) -> Peer:
    if process != "SEIR":
        run = partial(getattr(EoN, f"fast_{process}"), graph, tau, 1, rho=SEED, transmission_weight="weight")
    else:
        alone = nx.DiGraph([("E", "I", {"rate": 1}), ("I", "R", {"rate": 1})])
        induced = nx.DiGraph([(("I", "S"), ("I", "E"), {"rate": tau, "weight_label": "weight"})])

        def run(**options: Any) -> Any:
            start = dict(zip(graph, np.where(_seeds(len(graph), rng), "I", "S").tolist(), strict=True))
            return EoN.fast_simple_contagion(graph, alone, induced, start, "SEIR", **options)

    return lambda: 1 - run(tmax=END, rng=rng)[1][-1] / len(graph)


def fastgemf(graph: Graph, rng: np.random.Generator) -> Peer:
    import fastgemf as gemf
    from scipy.sparse import csr_matrix

    schema = gemf.ModelSchema("SEIR").define_compartment(list("SEIR")).add_network_layer("contacts")
    schema.add_node_transition("onset", "E", "I", "sigma").add_node_transition("recovery", "I", "R", "gamma")
    schema.add_edge_interaction("infection", "S", "E", "I", "contacts", "tau")
    model = gemf.ModelConfiguration(schema).add_parameter(tau=TAU, sigma=1.0, gamma=1.0)
    model.get_networks(contacts=csr_matrix(graph.to_scipy()))

    def run() -> float:
        start = {"exact": 2 * _seeds(graph.nodes, rng)}
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            simulation = gemf.Simulation(model, initial_condition=start, stop_condition={"time": END})
            simulation.run()
        return 1 - simulation.get_results()[1][0, -1] / graph.nodes

    return run


def _seeds(nodes: int, rng: np.random.Generator) -> Any:
    return rng.permutation(nodes) < SEED * nodes


def _agreement(ours: Any, theirs: Any, error: float) -> tuple[str, bool]:
    return f"1 - S: {np.mean(ours):.3f}, {np.mean(theirs):.3f}", abs(np.mean(ours) - np.mean(theirs)) < 4 * error


def on_one_graph(process: str, graph: Graph, tau: float = TAU, target: float = 50) -> Result:
    runs, their_runs = (2000, 40) if graph.nodes <= 1000 else (16, 1)
    model, rng = model_of(process, graph, tau), np.random.default_rng(1)
    name = "EoN fast_simple_contagion" if process == "SEIR" else f"EoN fast_{process}"
    peers = {name: eon(process, graph.to_networkx(), tau, rng)}
    if process == "SEIR":
        peers["FastGEMF"] = fastgemf(graph, rng)
        name = min(peers, key=lambda name: timed(peers[name], 1 + their_runs // 10)[0])
    ours, peer = partial(model.simulate, runs, seed=1, workers=1), peers[name]
    (seconds, ensemble), (theirs, sizes) = race(ours, lambda: [peer() for _ in range(their_runs)], 1 + their_runs // 10)
    error = ensemble["S_se"][-1] * (1 + runs / their_runs) ** 0.5
    check = _agreement(1 - ensemble["S"][-1], sizes, error)
    return Result(seconds / runs, *check, name, theirs / their_runs, target)


def on_bimodal(process: str, nodes: int) -> Result:
    return on_one_graph(process, bimodal(nodes).sample(1), target={"SIR": 150, "SIS": 100}.get(process, 50))


def on_hubs() -> Result:
    chances = np.arange(2, 1001) ** -2.3
    network = Network.from_degrees(dict(enumerate(chances / chances.sum(), 2)), 10**5)
    first, second, _ = network.sample(1).links()
    weights = 10 ** np.random.default_rng(1).uniform(-2, 2, len(first))
    return on_one_graph("SIR", Graph.from_links(10**5, first, second, weights), tau=1.0, target=30)


def threshold_cascade(nodes: int = 10**4, phi: float = 0.3) -> Result:
    graph, rng = Network.from_degrees({3: 0.6, 6: 0.4}, nodes).sample(1), np.random.default_rng(1)
    moves, their_graph, runs, their_runs = ["S -> A : near(A) > phi*near()"], graph.to_networkx(), 200, 3
    model = Model(moves, graph, parameters={"phi": phi}, initial={"A": SEED}, time={"end": END})

    def rate(graph: nx.Graph, node: int, status: Any, _: Any) -> float:
        if status[node] != "S":
            return 0.0
        neighbours = [status[each] for each in graph.neighbors(node)]
        return float(neighbours.count("A") > phi * len(neighbours))

    def influenced(graph: nx.Graph, node: int, status: Any, _: Any) -> list[int]:
        return [each for each in graph.neighbors(node) if status[each] == "S"]

    def peer() -> float:
        start = dict(enumerate(np.where(_seeds(nodes, rng), "A", "S").tolist()))
        run = EoN.Gillespie_complex_contagion(
            their_graph, rate, lambda *_: "A", influenced, start, ("S", "A"), tmax=END, parameters=(), rng=rng
        )
        return float(run[2][np.searchsorted(run[0], END / 5) - 1] / nodes)  # early, where a wrong speed shows

    ours = partial(model.simulate, runs, seed=1, workers=1)
    (seconds, ensemble), (theirs, sizes) = race(ours, lambda: [peer() for _ in range(their_runs)], 3)
    share, error = (np.interp(END / 5, ensemble.times, ensemble[name]) for name in ("A", "A_se"))
    check = _agreement(share, sizes, error * (1 + runs / their_runs) ** 0.5)
    return Result(seconds / runs, *check, "EoN Gillespie_complex_contagion", theirs / their_runs, 100)


def _networkx_sample(nodes: int, seed: int) -> nx.Graph:
    return nx.configuration_model([3] * (4 * nodes // 5) + [13] * (nodes // 5), seed=seed)


def _eon_on_new_network(seed: int) -> float:
    graph = nx.Graph(_networkx_sample(1000, seed))
    graph.remove_edges_from(list(nx.selfloop_edges(graph)))
    for a, b, link in graph.edges(data=True):
        link["weight"] = (graph.degree[a] * graph.degree[b]) ** -0.5
    run = eon("SIR", graph, TAU, np.random.default_rng(seed))
    return float(np.mean([run() for _ in range(50)]))


def ensemble_on_two_cores() -> Result:
    model = model_of("SIR", bimodal(1000))
    ours = partial(model.simulate, 2500, networks=50, seed=1, workers=2)
    with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
        (seconds, ensemble), (theirs, sizes) = race(ours, lambda: list(pool.map(_eon_on_new_network, range(50))), 3)
    check = _agreement(1 - ensemble["S"][-1], sizes, 2**0.5 * ensemble["S_se"][-1])
    return Result(seconds, *check, "EoN with networkx, two processes", theirs, 80)


def sampling() -> Result:
    network = Network.from_degrees({3: 0.8, 13: 0.2}, 10**5)
    (seconds, ours), (theirs, graph) = race(lambda: network.sample(1), lambda: _networkx_sample(10**5, 1), 2)
    same = sorted(ours.degrees) == sorted(degree for _, degree in graph.degree)
    return Result(seconds, "same degrees", same, "networkx configuration_model", theirs, 30)


ROWS: dict[str, Callable[[], Result]] = {
    **{
        f"weighted {process}, N = 10^{power}": partial(on_bimodal, process, 10**power)
        for process in PROCESSES
        for power in (3, 5)
    },
    "SIR, hubs to 1,000, weights over four decades, N = 10^5": on_hubs,
    "threshold cascade, N = 10^4": threshold_cascade,
    "50 networks x 50 runs, N = 10^3, two cores": ensemble_on_two_cores,
    "sampling a network, N = 10^5": sampling,
}
