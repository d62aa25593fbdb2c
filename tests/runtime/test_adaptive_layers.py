"""Link rules on networks with types and layers."""

from collections import Counter
from itertools import permutations

import networkx as nx
import numpy as np
import pytest
from chains import assert_follows
from scipy.integrate import solve_ivp
from scipy.sparse import coo_array
from support import FIXED, RANDOM, REWIRING, SIR, SIS, gap, model

from derive import ModelError
from runtime import InputError, SolverError

TURNOVER = {"deletion": {"between": ["I", "I"], "rate": "w"}, "creation": {"between": ["S", "S"], "rate": 0.001}}
TYPES = {"young": 0.4, "old": 0.6}
HOME_AND_WORK = {
    "home": {"degree": 3},
    "work": {
        "erdos_renyi": {"young": 18, "old": 12},
        "mixing": [[0.8, 0.2], [0.2, 0.8]],
        "factor": "f",
        "weights": RANDOM,
    },
}


def town(process=SIS, layers=HOME_AND_WORK, **more):
    values = {"tau": 0.2, "f": 0.7, "w": {"young": 1.5, "old": 0.3}, "initial": {"I": 0.1}, "end": 5} | more
    return model(process, {"nodes": 3000}, types=TYPES, layers=layers, **values)


@pytest.mark.parametrize(
    ("layer", "weights", "rules"),
    [
        ({"degree": 6}, RANDOM, {"rewiring": {**REWIRING, "to": "*"}}),
        ({}, FIXED, {"rewiring": REWIRING, **TURNOVER}),
    ],
)
def test_one_layer_is_the_plain_model(layer, weights, rules):
    plain = model(SIS, layer, weights, tau=0.5, w=0.7, **rules)
    layered = model(SIS, {}, layers={"all": {**layer, "weights": weights}}, types=TYPES, tau=0.5, w=0.7, **rules)
    assert gap(plain.solve(tolerance=1e-9), layered.solve(tolerance=1e-9)) < 1e-7
    if "creation" not in rules:
        for figure in ("R0", "growth_rate"):
            assert getattr(layered.analyse(), figure) == pytest.approx(getattr(plain.analyse(), figure))


def test_the_simulation_is_the_markov_chain():
    kind, times = "aabb", np.linspace(0, 2, 5)
    first = frozenset([("home", 0, 1, 2.0), ("home", 1, 2, 0.5), ("work", 1, 2, 1.0), ("work", 0, 3, 1.0)])
    tau, gamma, w = {"a": 2, "b": 0.7}, {"a": 0.5, "b": 1.5}, {"a": 4, "b": 1}

    def moves(states, links):
        """(rate, the profile in time that multiplies it, states, links)."""
        for i in (i for i in range(4) if states[i] == "I"):
            yield gamma[kind[i]], 0, f"{states[:i]}S{states[i + 1 :]}", links
        for i, j in permutations(range(4), 2):
            between = {link[0]: link for link in links if {i, j} == {*link[1:3]}}
            if states[i] + states[j] == "SS" and "work" not in between:
                yield w[kind[i]] / 4 / 2, 0, states, links | {("work", *sorted((i, j)), 1.0)}
            for layer, link in between.items() if states[i] + states[j] == "SI" else ():
                yield tau[kind[i]] * link[3], int(layer == "work"), f"{states[:i]}I{states[i + 1 :]}", links
                if layer == "work":
                    yield w[kind[j]], 2 if kind[i] == "a" else 3, states, links - {link}
                    continue
                taken = {i, *(n for each in links if each[0] == layer and i in each[1:3] for n in each[1:3])}
                free = [n for n in range(4) if states[n] == "S" and kind[n] == kind[j] and n not in taken]
                for n in free:
                    yield w[kind[i]] / len(free), 0, states, links - {link} | {(layer, *sorted((i, n)), link[3])}

    found, entries = [("SISS", first)], [[], [], [], []]
    index = {found[0]: 0}
    for at, now in enumerate(found):
        for rate, profile, *after in moves(*now):
            if index.setdefault(tuple(after), len(found)) == len(found):
                found.append(tuple(after))
            entries[profile] += [(rate, index[tuple(after)], at), (-rate, at, at)]
    parts = [
        coo_array((v, (r, c)), shape=(len(found),) * 2).tocsr() for v, r, c in (zip(*e, strict=True) for e in entries)
    ]

    def rhs(t, p):
        return sum(
            x * (part @ p) for x, part in zip([1, 1 + t, np.exp(-0.5 * t), np.exp(-1.5 * t)], parts, strict=True)
        )

    chances = solve_ivp(rhs, (0, 2), np.eye(1, len(found))[0], t_eval=times, rtol=1e-8, atol=1e-11).y
    infected = np.array([[state == "I" for state in states] for states, _ in found]).T @ chances

    layers = {"home": {"graph": nx.Graph()}, "work": {"graph": nx.Graph(), "factor": "1 + t"}}
    for name, layer in layers.items():
        layer["graph"].add_nodes_from((node, {"type": own}) for node, own in enumerate(kind))
        layer["graph"].add_weighted_edges_from(link[1:] for link in first if link[0] == name)
    rules = {
        "rewiring": {**REWIRING, "layer": "home"},
        "deletion": {"between": ["S", "I"], "rate": "neighbour(w)*exp(-gamma*t)", "layer": ["work"]},
        "creation": {"between": ["S", "S"], "rate": "w/4", "layer": "work"},
    }
    small = model(
        SIS, {"type": "type"}, layers=layers, initial={"I": [1]}, end=2, points=5, tau=tau, gamma=gamma, w=w, **rules
    )
    runs = small.simulate(20_000, seed=1)
    assert_follows(runs.shares, runs.errors, {"I": infected.mean(axis=0)})
    assert runs["I[a]"] == pytest.approx(infected[:2].mean(axis=0), abs=0.012)


@pytest.mark.parametrize(
    ("process", "layers", "rules"),
    [
        (SIS, {}, {"rewiring": {**REWIRING, "layer": "work"}}),
        (SIR, {"home": {"groups": {3: 1}}}, {"rewiring": {**REWIRING, "to": "*", "rate": "neighbour(w)"}}),
        (SIS, {}, {name: {**rule, "layer": "work"} for name, rule in TURNOVER.items()}),
    ],
)
def test_the_equations_follow_the_simulation(process, layers, rules):
    adaptive = town(process, HOME_AND_WORK | layers, **rules)
    solved, simulated = adaptive.solve(flows=True), adaptive.simulate(20, seed=1, flows=True)
    for column in ("S[young]", "S[old]", "I[young]", "I[old]"):
        assert solved[column] == pytest.approx(simulated[column], abs=0.025)
    assert solved["S->I"] == pytest.approx(simulated["S->I"], rel=0.04, abs=0.01)
    assert gap(adaptive.with_parameters(w=0).solve(), simulated) > 0.05


def test_a_static_layer_keeps_its_degrees():
    layers = {"home": {"degrees": {2: 0.5, 6: 0.5}}, "work": {"erdos_renyi": 3}}
    idle = model(SIR, {}, layers=layers, rewiring={**REWIRING, "layer": "work"}, w=0)
    assert gap(idle.solve(), model(SIR, {}, layers=layers).solve("ebcm")) < 1e-5


def test_rewiring_keeps_the_links_of_each_layer_weight_and_pair_of_types():
    def links(graph):
        return set(zip(*(each.tolist() for each in (graph.link_layers(), *graph.links())), strict=True))

    def census(graph):
        return Counter((layer, *sorted(graph.node_type[[a, b]]), weight) for layer, a, b, weight in links(graph))

    adaptive = town(rewiring={**REWIRING, "layer": "work"})
    before, after = (each.evolve(seed=1).graph for each in (adaptive.with_parameters(w=0), adaptive))
    assert census(before) == census(after)
    assert len({link[:3] for link in links(after)}) == after.edges == before.edges
    assert {after.layer_names[link[0]] for link in links(after) - links(before)} == {"work"}


def test_events_name_the_layer_of_each_infection():
    adaptive = town(rewiring={**REWIRING, "layer": "work"}, end=1)
    for factor, layers in ((0.7, {"", "home", "work"}), (0, {"", "home"})):
        runs = adaptive.with_parameters(f=factor).simulate(1, seed=1, events=True)
        assert set(runs.events["layer"]) == layers
        assert gap(runs, adaptive.with_parameters(f=factor).simulate(1, seed=1)) == 0


def test_a_sweep_varies_the_rate_of_one_type():
    adaptive = town(SIR, rewiring={**REWIRING, "to": "*", "layer": "work"})
    swept = adaptive.sweep({"w.old": [0.1, 2]})
    each = [adaptive.with_parameters(**{"w.old": value}).analyse().R0 for value in (0.1, 2)]
    assert swept["R0"] == pytest.approx(each)
    assert each[0] > each[1]


@pytest.mark.parametrize("rate", [0.1, 2])
def test_equations_stop_where_a_type_runs_out_of_partners(rate):
    adaptive = town(SIR, rewiring={**REWIRING, "layer": "work"}, w={"young": 1.5, "old": rate}, end=100)
    with pytest.raises(SolverError, match=r"S\[young\] runs out"):
        adaptive.solve()
    assert "S[young] runs out" in str(adaptive.analyse())


def test_every_claim_is_proved():
    claims = {claim.name: claim.status for claim in town(rewiring={**REWIRING, "layer": "work"}).verify()}
    assert "links are conserved" in claims
    assert not {name: status for name, status in claims.items() if status in ("refuted", "undecided")}


@pytest.mark.parametrize(
    ("layers", "rule", "message"),
    [
        ({}, {"layer": "school"}, "names the layer 'school'.*home, work"),
        ({}, {"layer": []}, "name a layer"),
        ({"home": {"groups": {3: 1}}}, {"layer": "home"}, "'home' consists of groups"),
        ({}, {"radius": 2}, "radius"),
        (
            {"home": {"degrees": {2: 0.5, 4: 0.5}, "weights": {"kind": "degree", "function": "i*j"}}},
            {},
            "'home' change",
        ),
    ],
)
def test_what_cannot_be_done_is_refused(layers, rule, message):
    with pytest.raises((ModelError, InputError), match=message):
        town(layers=HOME_AND_WORK | layers, rewiring=REWIRING | rule).solve()


def test_equations_refuse_a_type_that_never_offers_a_partner():
    with pytest.raises(InputError, match="no node of the type 'old' is ever in S"):
        town(SIR, rewiring=REWIRING, initial={"I": {"young": 0, "old": 1}}).solve()
