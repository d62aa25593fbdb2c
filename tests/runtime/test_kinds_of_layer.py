"""Directed, replayed, plain and drawn layers in one population: against an exact chain, and against each other."""

import json
from itertools import product

import numpy as np
import pytest
from scipy.linalg import expm
from support import SIR, SIS

import derive
import runtime

TYPES = ["child", "adult", "adult", "child"]
BY_TYPE = {"s": {"child": 0.5, "adult": 1.2}, "c": {"child": 1.6, "adult": 0.7}, "gamma": {"child": 0.4, "adult": 0.8}}
INFECTION = "S + I -> I + I : tau*s*neighbour(c)"
HOME, CARE = [(0, 1, 0.5), (2, 3, 1)], [(1, 2, 2), (3, 0, 1), (1, 0, 1.5)]
WARD, BUS = [(0, 0, 2), (10, 2, 0), (30, 3, 1), (20, 1, 0)], [(5, 0, 3), (25, 2, 3)]


def written(folder, name, header, rows):
    (folder / name).write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    return name


def four_nodes(folder, recovery, replayed):
    layers = {
        "home": {"file": written(folder, "home.csv", "source,target,weight", HOME), "factor": 0.6},
        "care": {"file": written(folder, "care.csv", "source,target,weight", CARE), "directed": True, "factor": "f"},
    }
    if replayed:
        ward, bus = (written(folder, *each) for each in (("w.csv", "t,i,j", WARD), ("b.csv", "t,i,j", BUS)))
        layers["ward"] = {"file": ward, "replay": {"lasts": 20, "per_unit": 40, "repeat": True}, "factor": 2}
        layers["bus"] = {"file": bus, "replay": {"lasts": 10, "per_unit": 20}, "directed": True, "factor": "3*f"}
    return derive.Model(
        [INFECTION, recovery],
        {"nodes_file": written(folder, "types.csv", "node,type", enumerate(TYPES))},
        layers=layers,
        parameters={"tau": 0.8, "f": 0.7, **BY_TYPE},
        initial={"I": ["0"]},
        time={"end": 3, "points": 13},
        folder=folder,
    )


def acting(t, replayed):
    """By layer, the weight with which the row acts on the column."""
    timed = {
        "ward": [(a, b, 2) for begin, a, b in WARD if replayed and begin <= 40 * t % 50 < begin + 20],
        "bus": [(a, b, 3 * 0.7) for begin, a, b in BUS if replayed and begin <= 5 + 20 * t < begin + 10],
    }
    found = {}
    steady = {"home": [(a, b, 0.6 * w) for a, b, w in HOME], "care": [(a, b, 0.7 * w) for a, b, w in CARE]}
    for name, links in (steady | timed).items():
        matrix = np.zeros((4, 4))
        for a, b, weight in links:
            matrix[a, b] += weight
        found[name] = matrix + matrix.T if name in ("home", "ward") else matrix
    return found


def infected_by_node(after, replayed):
    """The exact chain, whose rates are constant between the times that are reported."""
    s, c, gamma = (np.array([BY_TYPE[name][kind] for kind in TYPES]) for name in BY_TYPE)
    states = list(product("SIR", repeat=4))
    ill, chances = np.array(states) == "I", [np.eye(81)[states.index(tuple("ISSS"))]]
    for t in np.arange(12) / 4 + 0.125:
        rates, weights = np.zeros((81, 81)), sum(acting(t, replayed).values())
        for (at, state), node in product(enumerate(states), range(4)):
            moves = {"S": ("I", 0.8 * s[node] * (c * ill[at]) @ weights[:, node]), "I": (after, gamma[node])}
            target, rate = moves.get(state[node], ("R", 0))
            rates[at, states.index((*state[:node], target, *state[node + 1 :]))] += rate
        chances.append(chances[-1] @ expm((rates - np.diag(rates.sum(axis=1))) / 4))
    return np.array(chances) @ ill


@pytest.mark.parametrize("replayed", [False, True])
@pytest.mark.parametrize(("recovery", "after"), [(SIR[1], "R"), (SIS[1], "S")])
def test_simulation_follows_the_chain(tmp_path, recovery, after, replayed):
    model, wanted = four_nodes(tmp_path, recovery, replayed), infected_by_node(after, replayed)
    found = model.simulate(60_000, seed=1)
    assert found["I[child]"] == pytest.approx(wanted[:, [0, 3]].mean(axis=1), abs=0.007)
    assert found["I[adult]"] == pytest.approx(wanted[:, [1, 2]].mean(axis=1), abs=0.007)


def test_each_infection_uses_a_link_that_its_layer_has_then(tmp_path):
    events = four_nodes(tmp_path, SIR[1], True).simulate(300, seed=1, events=True).events
    rows = [
        row for row in zip(*(events[name] for name in ("time", "neighbour", "node", "layer")), strict=True) if row[1]
    ]
    assert {layer for *_, layer in rows} == {"home", "care", "ward", "bus"}
    assert all(acting(t, True)[layer][int(by), int(node)] for t, by, node, layer in rows)


def test_the_summed_network_keeps_types_layers_and_directions(tmp_path):
    graph = four_nodes(tmp_path, SIR[1], True).network.graph.summed(3)
    wanted = np.mean([acting(t, True)["ward"] for t in np.arange(12) / 4 + 0.125], axis=0)
    own = graph.layers == 2
    assert graph.weights[own] == pytest.approx(wanted[graph.sources[own], graph.neighbours[own]])
    assert (graph.types, graph.edges) == (("adult", "child"), 2 + 3 + 3 + 2)


def town(folder, directed, drawn, **changes):
    """A measured layer of 6000 nodes, in which children act on more nodes than act on them."""
    rng, nodes = np.random.default_rng(0), 6000
    sources = np.repeat(np.arange(nodes), np.where(np.arange(nodes) < 2000, 3, rng.integers(0, 2, nodes)))
    pairs = {tuple(sorted(pair)): pair for pair in zip(sources, rng.integers(0, nodes, len(sources)), strict=True)}
    rows = [(a, b, 1 + (a + b) % 2) for a, b in pairs.values() if a != b]
    school = {"file": written(folder, "school.csv", "source,target,weight", rows), "directed": directed, "factor": "f"}
    kinds = [(node, "child" if node < 2000 else "adult") for node in range(nodes)]
    tables = {
        "parameters": {"tau": 0.3, "f": 1.5, **BY_TYPE},
        "initial": {"I": 0.02},
        "time": {"end": 25, "points": 26},
    }
    network = {"nodes_file": written(folder, "types.csv", "node,type", kinds)}
    layers = {"other": drawn, "school": school}
    return derive.Model([INFECTION, SIR[1]], network, layers=layers, folder=folder, **tables | changes)


COMMUNITY = {"contacts": [[2, 0.5], [1, 1]], "factor": "f/2"}
HOMES = {"groups": {1: 0.3, 3: 0.7}, "factor": 2}
NAMED = {"initial": {"I": [str(node) for node in range(0, 6000, 50)]}}


@pytest.mark.parametrize(
    ("directed", "drawn", "changes"),
    [
        (False, COMMUNITY, {}),
        (False, HOMES, {}),
        (True, HOMES, {}),
        (True, {"degree": {"child": 1, "adult": 3}}, NAMED),
        (True, COMMUNITY, {"durations": {"I": {"law": "gamma", "shape": 3}}}),
    ],
)
def test_the_equations_follow_measured_and_drawn_layers(tmp_path, directed, drawn, changes):
    model = town(tmp_path, directed, drawn, **changes)
    solved, simulated = model.solve("ebcm"), model.simulate(100, networks=20, seed=1)
    assert solved["R"][-1] > 0.2
    for column in ("I", "R[child]", "R[adult]"):
        assert solved[column] == pytest.approx(simulated[column], abs=0.012)


def test_the_figures_of_a_directed_layer_beside_a_plain_one(tmp_path):
    model = town(tmp_path, True, {"degree": {"child": 1, "adult": 3}}, initial={"I": 1 / 6000}, time={"end": 150})
    model = model.with_parameters(tau=0.7)
    found, ends = model.analyse(simulate=False), model.simulate(3000, networks=5, seed=1, keep=True).paths["R"][:, -1]
    assert found.outbreak_chance == pytest.approx((ends > 0.1).mean(), abs=0.03)
    assert found.attack_rate == pytest.approx(ends[ends > 0.1].mean(), abs=0.012)
    # With a law, the figures come from the branching process, and not from the linearised equations.
    branching = model.replace(durations={"I": {"law": "gamma", "shape": 1}}).analyse(simulate=False)
    assert (found.R0, found.growth_rate) == pytest.approx((branching.R0, branching.growth_rate), rel=1e-6)


def test_each_sample_draws_anew_on_the_measured_nodes(tmp_path):
    network = town(tmp_path, False, {"degree": {"child": 1, "adult": 3}}).network
    one, other = network.sample(1), network.sample(2)
    assert one.layer_names == ("school", "other") and one.names == network.graph.names
    assert np.array_equal(one.neighbours[one.layers == 0], network.graph.neighbours)
    assert not np.array_equal(one.neighbours[one.layers == 1], other.neighbours[other.layers == 1])
    assert np.mean(one.layer_degrees[1] == np.where(one.node_type, 1, 3)) > 0.995
    with pytest.raises(derive.ModelError, match="cannot depend on the degrees"):
        town(tmp_path, False, {"erdos_renyi": 2, "weights": {"kind": "degree", "function": "i + j"}})
    with pytest.raises(runtime.InputError, match="undirected"):
        runtime.solve(town(tmp_path, False, COMMUNITY).solver("ebcm"), *town(tmp_path, True, COMMUNITY)._setup)


@pytest.mark.parametrize(
    "layer", ['file = "home.csv"', 'file = "care.csv"\ndirected = true', 'file = "w.csv"\nreplay = { lasts = 20 }']
)
def test_the_commands(netderive, tmp_path, layer):
    four_nodes(tmp_path, SIR[1], True)
    (tmp_path / "m.toml").write_text(
        f'[process]\ntransitions = {SIR}\n[network]\nnodes_file = "types.csv"\n[layers.own]\n{layer}\n'
        "[layers.home]\ndegree = 1\n[parameters]\ntau = 3\ngamma = { child = 1, adult = 2 }\n"
        '[initial]\nI = ["0"]\n[time]\nend = 30'
    )
    assert 0.25 < json.loads(netderive("analyse", "m.toml", "--json"))["simulated"]["attack_rate"] < 1
    assert "simulated_peak" in netderive("sweep", "m.toml", "--vary", "gamma.child=1,2", "--runs", 5)
    netderive("run", "m.toml", "--runs", 50)
    assert "I[child]" in (tmp_path / "m-results" / "simulation.csv").read_text()


@pytest.mark.parametrize("directed", [False, True])
def test_the_chance_of_an_outbreak_with_drawn_households(tmp_path, directed):
    model = town(tmp_path, directed, HOMES, initial={"I": 1 / 6000}, time={"end": 100, "points": 2})
    model = model.with_parameters(tau=0.5)
    ends = model.simulate(2000, networks=5, seed=1, keep=True).paths["R"][:, -1]
    assert model.analyse(simulate=False).outbreak_chance == pytest.approx((ends > 0.1).mean(), abs=0.035)
