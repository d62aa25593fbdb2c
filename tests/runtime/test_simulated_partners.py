"""Simulated partnerships and newcomers, against exact Markov chains and the conservation of ends."""

from collections import Counter
from itertools import combinations, product

import numpy as np
import pytest
from scipy.linalg import expm

from derive import Model
from runtime.errors import InputError, Undefined

SIS = ["S + I -> I + I : 2", "I -> S : 0.5"]
LEAVING = ["S -> new S : 0.2", "I -> new S : 0.4"]


def model(transitions, network, end=2.0, seeds=0.25, **more):
    return Model(transitions, network, initial={"I": seeds}, time={"end": end, "points": 3}, **more)


def rows_of(run):
    columns = run.events.columns
    return list(zip(*(columns[name] for name in ("time", "event", "node", "neighbour", "layer")), strict=True))


def test_four_monogamous_nodes_follow_their_markov_chain():
    pairs = list(combinations(range(4), 2))
    matchings = [frozenset(m) for k in range(3) for m in combinations(pairs, k) if len({*sum(m, ())}) == 2 * k]
    index = {each: at for at, each in enumerate(product(product((0, 1), repeat=4), matchings))}
    rates, start = np.zeros((len(index) + 1,) * 2), np.zeros(len(index) + 1)  # the last counts departures of cases
    for (sick, links), at in index.items():
        free = [node for node in range(4) if not any(node in link for link in links)]
        moves = [(sick, links - {link}, 1) for link in links]
        moves += [(sick, links | {link}, 3 / len(free)) for link in combinations(free, 2)]
        for node in range(4):
            well, ill = ((*sick[:node], state, *sick[node + 1 :]) for state in (0, 1))
            moves += [(well, links, 0.5), (ill, links, 2 * sum(sick[sum(e) - node] for e in links if node in e))]
            moves.append((well, frozenset(e for e in links if node not in e), 0.4 if sick[node] else 0.2))
        for *after, rate in moves:
            rates[at, index[tuple(after)]] += rate
            rates[at, at] -= rate
        rates[at, -1] = 0.4 * sum(sick) / 4
        start[at] = (sum(sick) == 1) / 4 * [1 / 16, 6 / 16 / 6, 9 / 16 / 3][len(links)]
    end = start @ expm(2 * rates)
    network = {"nodes": 4, "degree": 1, "partnerships": {"ends": 1, "forms": 3}}
    run = model(SIS + LEAVING, network).simulate(2000, networks=1, seed=1, workers=1, flows=True)
    assert abs(run["I"][-1] - end[:-1] @ [sum(sick) / 4 for sick, _ in index]) < 4 * run["I_se"][-1]
    assert abs(run["I->new S"][-1] - end[-1]) < 4 * run["I->new S_se"][-1]


def test_exchange_keeps_degrees_and_draws_partners_by_the_mixing():
    mixing = [[0.8, 0.2], [0.2, 0.8]]
    layers = {"a": {"degree": 2, "mixing": mixing, "partnerships": {"ends": "0.5 + t/4"}}}
    run = model(SIS, {"nodes": 2000}, 4, types={"x": 1, "y": 1}, layers=layers).simulate(1, seed=1, events=True)
    links, last, degrees, turns, ended = set(), {}, Counter(), np.zeros((2, 2)), 0
    for time, event, a, b, _ in rows_of(run):
        if event == "move":
            continue
        assert a != b and (frozenset((a, b)) in links) == (event == "ended")
        links ^= {frozenset((a, b))}
        ended += event == "ended"
        for node, other in ((a, b), (b, a)):
            degrees[node] += 1 if event == "formed" else -1
            crosses = int(node // 1000 != other // 1000)
            if event == "ended":
                last[node] = crosses
            elif time:
                turns[last[node], crosses] += 1
    assert set(degrees.values()) == {2}
    assert ended == pytest.approx(2000 * 4, rel=0.08)
    assert turns[:, 1] / turns.sum(axis=1) == pytest.approx([0.2, 0.2], abs=0.03)


def test_two_sexes_and_a_poisson_layer_keep_their_numbers_of_partners():
    layers = {
        "steady": {"degree": 2, "mixing": [[0, 1], [1, 0]], "partnerships": {"ends": 1, "forms": 3}},
        "casual": {"erdos_renyi": 1.5, "partnerships": {"ends": 2}},
    }
    run = model(SIS, {"nodes": 2000}, 4, types={"f": 1, "m": 1}, layers=layers).simulate(1, seed=2, events=True)
    counts, held = Counter(), Counter()
    for _, event, a, b, layer in rows_of(run):
        counts[layer, event] += 1
        if layer == "steady" and event != "move":
            held.update(dict.fromkeys((a, b), 1 if event == "formed" else -1))
            assert a // 1000 != b // 1000 and max(held[a], held[b]) <= 2
    for layer, rate in (("steady", 1), ("casual", 2)):
        assert counts[layer, "ended"] == pytest.approx(1500 * rate * 4, rel=0.05)
        assert counts[layer, "formed"] - counts[layer, "ended"] == pytest.approx(1500, rel=0.1)


def test_a_newcomer_is_a_new_person_and_inherits_static_links():
    transitions = ["S + I -> I + I : 2", "I -> R : 1", "R -> new S : 1", "S -> new S : 1"]
    run = model(transitions, {"nodes": 200, "degree": 4}, 8).simulate(1, seed=1, events=True, flows=True)
    tree, arrivals = run.events.tree(), [(t, node) for t, event, node, *_ in rows_of(run) if event == "newcomer"]
    assert len(arrivals) == round(200 * (run["R->new S"][-1] + run["S->new S"][-1]))
    assert len(tree) == round(200 * (0.25 + run["S->I"][-1])) > 200
    for ((node, holder), _), time in tree.nodes(data="time"):
        assert holder == sum(t < time for t, each in arrivals if each == node)
    with pytest.raises(Undefined, match="newcomers"):
        run.events.risk()


def test_what_cannot_be_simulated_is_refused():
    network = {"nodes": 100, "degree": 2, "partnerships": {"ends": "1 - t"}}
    with pytest.raises(InputError, match="partnerships in network end"):
        model(SIS, network).simulate(1, seed=1)
    with pytest.raises(InputError, match="newcomers"):
        model(SIS + LEAVING, network).simulate(1, seed=1)
    with pytest.raises(InputError, match="partnerships"):
        model(SIS, network, 0.5).evolve()
