"""The events of a run tell the same story as its counts, and a possible one."""

import csv

import networkx as nx
import numpy as np
import pytest
from PIL import Image
from support import REWIRING, RUMOUR, SEIR, SIR, SIS, model

import runtime
from runtime.simulation.job import Job

GRAPH = nx.les_miserables_graph()
LAYERS = {"home": {"groups": {3: 1}}, "work": {"degree": 2}}
MODELS = {
    "first-passage": lambda: model(SEIR, GRAPH, stages={"I": 2}, tau=0.3),
    "first-passage, in layers": lambda: model(SIR, {"nodes": 60}, layers=LAYERS),
    "thinning": lambda: model(SIS, GRAPH, tau=0.2),
    "thinning, a rumour": lambda: model(RUMOUR, {"degree": 4, "nodes": 50}, end=1),
    "direct": lambda: model(SIS, {"degree": 4, "nodes": 50}, rewiring=REWIRING, w=0.3),
    "next-reaction": lambda: model(SIS, {"nodes": 60}, layers=LAYERS, durations={"I": {"law": "weibull", "shape": 2}}),
}


@pytest.mark.parametrize("name", MODELS)
def test_events_add_up_to_the_counts_and_change_no_number(name, tmp_path):
    ours, options = MODELS[name](), {"seed": 1, "networks": 3, "keep": True, "flows": True}
    plain, found = ours.simulate(7, **options), ours.simulate(7, events=True, **options)
    job = Job.of(ours.solver(None), *ours._setup, 7, 3, 1)
    assert job.simulator.algorithm(job.graph_of(0)) == name.partition(",")[0]
    assert plain.events is None and found.to_csv() == plain.to_csv()
    table = found.events.to_pandas()
    for run, rows in table.groupby("run"):
        graph = job.graph_of(run)
        names = graph.names or range(graph.nodes)
        layers = np.array(graph.layer_names)[graph.layers] if graph.layer_names else [""] * len(graph.weights)
        links = {
            (names[a], names[b], layer) for a, b, layer in zip(graph.sources, graph.neighbours, layers, strict=True)
        }
        states = dict.fromkeys(names, "S")
        assert rows["time"].is_monotonic_increasing
        for _, t, node, before, after, cause, layer in rows.itertuples(index=False):
            assert states[node] == before if t else before == ""
            assert cause != "" or (before != "S" and not layer)
            if cause != "":
                assert states[cause] == "I" or before != "S"
                assert (cause, node, layer) in links or name == "direct"
            states[node] = after
        for state in found.shares:
            assert [*states.values()].count(state) == round(found.paths[state][run, -1] * graph.nodes)
    assert ours.simulate(7, events=tmp_path / "e.csv", workers=1, **options).events is None
    assert (tmp_path / "e.csv").read_text() == found.events.to_csv()


def test_the_distributions_on_a_chain_of_three():
    events = (
        model(SIR, nx.path_graph(3), initial={"I": [0]}, tau=3, end=50).simulate(20_000, seed=1, events=True).events
    )
    assert events.risk()["risk"] == pytest.approx([1, 0.75, 0.75**2], abs=0.01)
    assert events.generation_times().mean() == pytest.approx(1 / 4, rel=0.02)
    cases = 1 + 0.75 + 0.75**2
    assert events.offspring()["share"] == pytest.approx([1 / cases, 1 - 1 / cases], abs=0.005)


@pytest.mark.parametrize("process", [SIR, SIS])
def test_the_tree(process):
    found = model(process, GRAPH, initial={"I": ["Valjean", "Myriel"]}, tau=0.3).simulate(3, seed=1, events=True)
    table, tree = found.events.to_pandas().query("run == 2"), found.events.tree(2)
    assert nx.is_branching(tree) and len(tree) == (table["to"] == "I").sum() > 20
    assert nx.number_weakly_connected_components(tree) == 2
    for source, case in tree.edges:
        name, start, end = source if process is SIR else source[0], *(tree.nodes[n]["time"] for n in (source, case))
        assert start < end and not ((table["node"] == name) & (table["time"] > start) & (table["time"] < end)).any()


def test_the_command_with_awkward_names(netderive, tmp_path):
    (tmp_path / "g.csv").write_text('source,target\n=1+1,"a,b"\n"a,b",-5')
    (tmp_path / "m.toml").write_text(
        f'[process]\ntransitions = {SIR}\n[network]\nfile = "g.csv"\n'
        '[parameters]\ntau = 99\ngamma = 1\n[initial]\nI = ["-5"]'
    )
    arguments = "simulate", "m.toml", "--runs", 5
    assert netderive(*arguments, "--events", "e.csv", "--animate", "a.gif") == netderive(*arguments)
    rows = list(csv.DictReader((tmp_path / "e.csv").read_text().splitlines()))
    assert {row["node"] for row in rows} == {"'=1+1", "a,b", "-5"}
    assert Image.open(tmp_path / "a.gif").n_frames > 30
    netderive(*arguments, "--events", "e.csv", "--seed", 2)
    assert "did not write it" in netderive(*arguments, "--events", "g.csv", code=2)
    assert "ends in .gif" in netderive(*arguments, "--animate", "a.mp4", code=2)


def test_an_interrupted_file_leaves_nothing(tmp_path):
    def interrupt(done, total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        model().simulate(20, events=tmp_path / "e.csv", progress=interrupt)
    assert not list(tmp_path.iterdir())
    with pytest.raises(runtime.Undefined, match="networks=1"):
        model().simulate(2, events=True).events.risk()


def test_a_second_strain_that_takes_over_a_case_is_in_the_tree():
    lines = ["S + I -> I + I : 0*tau", "S + Y -> Y + Y : tau", "I + Y -> Y + Y : tau"]
    events = (
        model(lines, nx.path_graph(3), initial={"Y": [0], "I": [1]}, end=100).simulate(1, seed=1, events=True).events
    )
    assert list(events.tree().edges) == [(("0", 1), ("1", 2)), (("1", 2), ("2", 1))]
