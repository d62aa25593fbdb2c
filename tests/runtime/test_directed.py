"""Directed links: against a chain written out by hand, closed forms, and simulation on a large random graph."""

from functools import cache

import networkx as nx
import numpy as np
import pytest
from chains import chain_shares
from scipy import sparse
from support import REWIRING, SEIR, SIR, SIS, gap, model

import derive
import runtime

ARCS = [(0, 1, 2.0), (1, 0, 0.5), (1, 2, 1.5), (2, 3, 1.0), (3, 0, 0.7), (4, 1, 3.0), (2, 0, 1.2)]


def directed(arcs, process=SIR, **more):
    graph = nx.DiGraph((a, b, {"weight": weight}) for a, b, weight in arcs)
    return model(process, {"graph": graph, "directed": True}, **{"initial": {"I": [0]}, "end": 5} | more)


@pytest.mark.parametrize("process", [SIR, SIS])
def test_simulation_and_the_exact_method_against_the_chain(process):
    ours, weights = directed(ARCS, process), np.zeros((5, 5))
    for a, b, weight in ARCS:
        weights[a, b] = weight
    wanted = chain_shares(lambda t: weights, ours.times, recovered=process is SIR)
    assert ours.solve("exact")["I"] == pytest.approx(wanted, abs=1e-6)
    assert ours.simulate(40_000, seed=1)["I"] == pytest.approx(wanted, abs=0.006)


def test_node_pairwise_is_exact_on_a_tree():
    ours = directed([(0, 1, 2), (1, 0, 0.3), (1, 2, 1), (3, 1, 2), (2, 4, 1.5), (4, 2, 0.2)], initial={"I": [0, 4]})
    assert gap(ours.solve("node-pairwise"), ours.solve("exact")) < 2e-6


@pytest.mark.parametrize("method", ["node-mean-field", "node-pairwise"])
def test_links_in_both_directions_are_undirected_ones(method):
    graph = nx.Graph((a, b, {"weight": 1 + a}) for a, b in nx.house_graph().edges)
    both, plain = (model(SIS, given, initial={"I": [0]}) for given in ({"graph": graph, "directed": True}, graph))
    assert gap(both.solve(method), plain.solve(method)) < 1e-9
    assert "act both ways" in " ".join(both.notes)


def test_the_mean_field_follows_the_arrow():
    ours = directed([(0, 1, 2.0)], gamma=0)
    assert ours.solve("node-mean-field")["S"] == pytest.approx(np.exp(-2 * ours.times) / 2, abs=1e-6)
    assert directed([(1, 0, 2.0)], gamma=0).solve("node-mean-field")["S"] == pytest.approx(0.5)


@cache
def random_graph(nodes=30_000):
    """Degrees in and out are (1, 2), (6, 1) and (2, 6), in equal shares."""
    into, out = (np.repeat(np.arange(nodes), np.tile(each, nodes // 3)) for each in ([1, 6, 2], [2, 1, 6]))
    matrix = sparse.csr_array((np.ones(len(out)), (out, np.random.default_rng(1).permutation(into))))
    return runtime.read_graph((matrix > 0) * 1.0, directed=True)


@pytest.mark.parametrize(("process", "laws"), [(SIR, None), (SEIR, None), (SIR, {"I": {"law": "fixed"}})])
def test_class_equations_on_a_large_graph(process, laws):
    ours = model(process, random_graph(), tau=3, durations=laws, end=12)
    assert gap(ours.solve("ebcm"), ours.simulate(40, seed=1)) < 0.006
    chance, found = 1 - np.exp(-3) if laws else 0.75, ours.analyse(simulate=False)
    assert found.R0 == pytest.approx(chance * (2 + 6 + 12) / 9, rel=0.01)
    assert found.attack_rate == pytest.approx(ours.replace(time={"end": 40}).solve("ebcm")["R"][-1], abs=2e-5)


def test_the_chance_of_an_outbreak_follows_the_links_out():
    ours = model(SIR, random_graph(), tau=3, initial={"I": 1 / 30_000}, end=60, points=2)
    took_off = (ours.simulate(1500, seed=1, keep=True).paths["R"][:, -1] > 0.05).mean()
    assert ours.analyse(simulate=False).outbreak_chance == pytest.approx(took_off, abs=0.04)


def test_named_nodes_keep_their_links():
    ours = directed([(0, 1, 1), (0, 2, 1), (3, 0, 1), (2, 4, 1)], gamma=0, end=40)
    assert ours.solve("ebcm")["S"][-1] == pytest.approx(0.2, abs=1e-5)


@pytest.mark.parametrize(
    "text",
    [
        "from,to,weight\na,b,2\nb,a,1\nb,c,3",
        "target,source,weight\nb,a,2\na,b,1\nc,b,3",
        ",a,b,c\na,0,2,0\nb,1,0,3\nc,0,0,0",
        '*Vertices 3\n1 "a"\n2 "b"\n3 "c"\n*Arcs\n1 2 2\n2 1 1\n2 3 3',
        "dl n=3 format=edgelist1\nlabels embedded\ndata:\na b 2\nb a 1\nb c 3",
        *(
            "\n".join(
                write(nx.DiGraph([("a", "b", {"weight": 2}), ("b", "a", {"weight": 1}), ("b", "c", {"weight": 3})]))
            )
            for write in (nx.generate_gml, nx.generate_graphml, nx.generate_gexf)
        ),
    ],
)
def test_files(tmp_path, text):
    (tmp_path / "g").write_text(text)
    graph = runtime.read_graph(tmp_path / "g", directed=True)
    assert set(graph.to_networkx().edges(data="weight")) == {("a", "b", 2), ("b", "a", 1), ("b", "c", 3)}
    assert graph.edges == 3
    with pytest.raises(runtime.InputError, match="or directed = true"):
        runtime.read_graph(tmp_path / "g")


def test_what_cannot_take_directed_links_says_so():
    ours = directed(ARCS)
    for attempt in (
        ours.solve,
        ours.verify,
        ours.threshold,
        ours.network.randomised,
        lambda: ours.solve("mean-field"),
        lambda: ours.replace(weights={"null": "shuffled"}).network,
        lambda: directed(ARCS, SIS, rewiring=REWIRING, w=1),
        lambda: runtime.solve(model(SIR, nx.house_graph()).solver("exact"), ours.network, ours.parameters, {}, 1),
    ):
        with pytest.raises((derive.ModelError, runtime.InputError), match="directed"):
            attempt()


@pytest.mark.parametrize(("target", "method"), [("R", "ebcm"), ("S", "node-pairwise")])
def test_the_commands(netderive, tmp_path, target, method):
    (tmp_path / "g.csv").write_text("\n".join(["from,to,weight", *(",".join(map(str, arc)) for arc in ARCS)]))
    (tmp_path / "m.toml").write_text(
        f'[process]\ntransitions = ["{SIR[0]}", "I -> {target} : 1"]\n[network]\nfile = "g.csv"\ndirected = true\n'
        '[parameters]\ntau = 2\n[initial]\nI = ["0"]'
    )
    assert method in netderive("run", "m.toml", "--runs", 200)
    assert "growth at the start" in netderive("analyse", "m.toml")
    assert netderive("solve", "m.toml") == netderive("solve", "m.toml", "--method", method)
    assert "7" in netderive("network", "m.toml", "--plot", "n.png").splitlines()[1]
