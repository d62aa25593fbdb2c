"""Simulations with near, share, switches, moves of both ends and tracing, against exact Markov chains."""

from itertools import permutations, product

import networkx as nx
import numpy as np
import pytest
from chains import KITE

from derive import Model
from runtime.errors import InputError, Undefined
from runtime.simulation.formulas import TIME, Assembly, apply
from runtime.simulation.kernels.formulas import enclose, evaluate

END, STEPS, RUNS = 2, 400, 4000
T = (np.arange(STEPS) + 0.5) * END / STEPS


def chain(start, moves):
    """The configurations, and their chances at five times. `moves` gives rates, over T if they vary, and results."""
    found, index, entries = [start], {start: 0}, []
    for at, each in enumerate(found):
        for rate, after in moves(each):
            if np.any(rate):
                if index.setdefault(after, len(found)) == len(found):
                    found.append(after)
                entries.append((at, index[after], rate + 0 * T))
    sources, targets, rates = map(np.array, zip(*entries, strict=True))
    chances = [np.eye(1, len(found))[0]]
    for rate in rates.T:
        term = total = chances[-1]
        for order in range(1, 6):
            flow = rate * term[sources] * END / STEPS / order
            term = np.bincount(targets, flow, len(found)) - np.bincount(sources, flow, len(found))
            total = total + term
        chances.append(total)
    return found, np.array(chances[:: STEPS // 4])


def assert_exact(ensemble, found, chances, nodes=slice(None), suffix=""):
    for name in ensemble.shares:
        shares = np.array([each[0][nodes].count(name) / len(each[0][nodes]) for each in found])
        mean = chances @ shares
        error = np.sqrt(np.maximum(chances @ shares**2 - mean**2, 0) / ensemble.runs)
        assert np.all(np.abs(ensemble[name + suffix] - mean) <= 4.5 * error + 1e-4), name


def put(states, changes):
    return "".join(changes.get(node, state) for node, state in enumerate(states))


def small(lines, network, initial, **tables):
    return Model(lines, network, initial=initial, time={"end": END, "points": 5}, **{"parameters": {}} | tables)


def test_near_and_share_that_cannot_be_parted():
    lines = [
        "S -> I : 3*(near(I) > (0.6 - share(I))*near()) + share(I)",
        "I -> S : (1 + sin(4*t))*exp(-share(S)*near(I)) + near(S)/near()",
    ]

    def moves(configuration):
        (states,) = configuration
        for node, state in enumerate(states):
            near = {s: sum(link["weight"] for b, link in KITE[node].items() if states[b] == s) for s in "SI"}
            total, share = sum(near.values()), states.count("I") / 6
            if state == "S":
                yield 3 * (near["I"] > (0.6 - share) * total) + share, (put(states, {node: "I"}),)
            else:
                rate = (1 + np.sin(4 * T)) * np.exp(-(1 - share) * near["I"]) + near["S"] / (total or 1)
                yield rate, (put(states, {node: "S"}),)

    assert_exact(small(lines, KITE, {"I": [0]}).simulate(RUNS, seed=1), *chain(("ISSSSS",), moves))


def test_all_the_moves_with_types_and_layers():
    kinds, s = "abab", {"a": 0.5, "b": 2}
    ring, chord = nx.cycle_graph(4), nx.Graph([(0, 1, {"weight": 2}), (0, 2, {"weight": 0.5})])
    nx.set_node_attributes(ring, dict(enumerate(kinds)), "kind")
    layers = {"ring": {"graph": ring, "type": "kind"}, "chord": {"graph": chord, "factor": "(1 - shut)*level"}}
    lines = [
        "S + I -> I + I : s*neighbour(s)*(1 + share(I[b]))",
        "S -> I : near(I)**2/4",
        "(I, I) -> (S, Z) : 0.4*s",
        "I -> D : 1 + shut",
    ]
    ours = small(
        lines,
        {},
        {"I": [0]},
        layers=layers,
        parameters={"s": s},
        switches={"shut": {"on": "share(I) > 0.6", "off": "share(I) < 0.3"}},
        series={"level": {"t": [0, 1, 1.5], "values": [2, 0, 1], "between": "lines"}},
        tracing={"on": "I -> D", "moves": ["I -> S", "S -> D"], "chance": "s*share(I)/2"},
    )
    level, own = np.interp(T, [0, 1, 1.5], [2, 0, 1]), [s[kind] for kind in kinds]
    rings, chords = (nx.to_numpy_array(nx.compose(nx.empty_graph(4), each), range(4)) for each in (ring, chord))

    def moves(configuration):
        states, shut = configuration
        cases = [node for node in range(4) if states[node] == "I"]

        def after(changes):
            count = (new := put(states, changes)).count("I")
            return new, 1 if count > 2 else 0 if count < 2 else shut

        def weight(a, b):
            return rings[a, b] + chords[a, b] * (1 - shut) * level

        for a in (node for node in range(4) if states[node] == "S"):
            force = own[a] * sum(own[b] * weight(a, b) for b in cases) * (1 + states[1::2].count("I") / 2)
            yield force + sum(weight(a, b) for b in cases) ** 2 / 4, after({a: "I"})
        for a, b in permutations(cases, 2):
            yield 0.4 * own[a] * weight(a, b), after({a: "S", b: "Z"})
        for a in cases:
            chance = {b: own[b] * len(cases) / 8 for b in range(4) if rings[a, b] + chords[a, b] and states[b] in "SI"}
            for hits in product([0, 1], repeat=len(chance)):
                traced = {b: "S" if states[b] == "I" else "D" for b, hit in zip(chance, hits, strict=True) if hit}
                rate = (1 + shut) * np.prod([p if b in traced else 1 - p for b, p in chance.items()])
                yield rate, after({a: "D"} | traced)

    runs, (found, chances) = ours.simulate(RUNS, seed=1), chain(("ISSS", 0), moves)
    assert_exact(runs, found, chances, slice(0, None, 2), "[a]")
    assert_exact(runs, found, chances, slice(1, None, 2), "[b]")
    is_on = [[any(on <= t < off for on, off in run) for t in runs.times] for run in runs.switched["shut"]]
    assert np.mean(is_on, axis=0) == pytest.approx(chances @ [shut for _, shut in found], abs=0.03)


def test_directed_links():
    graph = nx.DiGraph([(0, 1), (1, 2), (2, 0), (0, 3), (3, 2)])
    lines = ["S -> I : 3*near(I)/near()", "(S, I) -> (I, Z) : 0.5", "I -> R : 1"]
    tracing = {"on": "I -> R", "moves": ["S -> R"], "chance": 1}

    def moves(configuration):
        (states,) = configuration
        for a in graph:
            cases = [b for b in graph.predecessors(a) if states[b] == "I"]
            if states[a] == "S":
                yield 3 * len(cases) / graph.in_degree(a), (put(states, {a: "I"}),)
            if states[a] == "I":
                yield 1, (put(states, {a: "R"} | {b: "R" for b in graph[a] if states[b] == "S"}),)
            yield from ((0.5, (put(states, {a: "I", b: "Z"}),)) for b in cases if states[a] == "S")

    ours = small(lines, {"graph": graph, "directed": True}, {"I": [0]}, tracing=tracing)
    assert_exact(ours.simulate(RUNS, seed=1), *chain(("ISSS",), moves))


def test_links_that_change():
    rules = {
        "rewiring": {"keep": "S", "drop": "I", "to": ["S"], "rate": "4*share(I)"},
        "deletion": {"between": ["I", "I"], "rate": 2},
        "creation": {"between": ["S", "I"], "rate": "share(S)"},
    }

    def moves(configuration):
        states, links = configuration
        share = states.count("I") / 4
        for a in range(4):
            near = sum(states[b] == "I" for b in range(4) if frozenset((a, b)) in links)
            yield (
                (1, (put(states, {a: "S"}), links))
                if states[a] == "I"
                else (2 * near**2, (put(states, {a: "I"}), links))
            )
        for a, b in permutations(range(4), 2):
            link, ends = frozenset((a, b)), states[a] + states[b]
            if link in links and ends == "II":
                yield 1, (states, links - {link})
            if link not in links and ends == "SI":
                yield 1 - share, (states, links | {link})
            if link in links and ends == "SI":
                free = {frozenset((a, c)) for c in range(4) if c != a and states[c] == "S"} - links
                yield from ((4 * share / len(free), (states, links - {link} | {new})) for new in free)

    ours = small(["S -> I : 2*near(I)**2", "I -> S : 1"], nx.path_graph(4), {"I": [1]}, **rules)
    start = "SISS", frozenset(map(frozenset, nx.path_graph(4).edges))
    assert_exact(ours.simulate(RUNS, seed=1), *chain(start, moves))


def test_a_large_population_against_its_birth_and_death_chain():
    """Here the shares range over boxes, which in a tiny graph are points."""
    lines = ["S -> I : 6*share(I)**2 + 0.1", "I -> S : 0.3/max(share(I), 0.1)"]

    def moves(configuration):
        cases = configuration[0].count("I")
        yield (200 - cases) * (6 * (cases / 200) ** 2 + 0.1), (("I" * (cases + 1)).ljust(200, "S"),)
        yield cases * 0.3 / max(cases / 200, 0.1), (("I" * (cases - 1)).ljust(200, "S"),)

    ours = small(lines, nx.path_graph(200), {"I": 0.25})
    assert_exact(ours.simulate(1000, seed=1), *chain(("I" * 50 + "S" * 150,), moves))


def test_a_switch_flips_on_time_where_nobody_moves():
    switches = {"open": {"on": "t % 0.002 > 0.0015", "off": "t % 0.002 < 0.001"}}
    ours = small(["S -> I : open*share(I)/1000000"], KITE, {"I": [0]}, switches=switches)
    (spells,) = ours.simulate(1, seed=1).switched["open"]
    assert np.array(spells[:999]) == pytest.approx(0.002 * np.arange(999)[:, None] + [0.0015, 0.002], abs=1e-9)


def test_sums_of_weights_do_not_drift_across_a_tie():
    star = nx.Graph([(0, leaf, {"weight": 0.1}) for leaf in range(1, 4)] + [(0, 4, {"weight": 1e9})])
    lines = ["S -> A : (near(I) > 0.3)*(near(I) < 1)*100", "I -> J : 500", "J -> I : 500"]
    assert not small(lines, star, {"I": [1, 2, 3, 4]}).simulate(5, seed=1)["A"].any()


@pytest.mark.parametrize(
    ("line", "tables", "words"),
    [
        ("S -> I : (1 - t)*share(I)/1000", {}, r"rate of 'S -> I : .*' is -\S+ at t = 1(\.00\d*)?:"),
        ("S -> I : near(I)**2 - 0.5", {}, r"is -0\.\d+ at t = 0:"),
        ("S -> I : 1/share(R)", {}, "is inf at t = 0:"),
        ("S -> I : 0.1", {"switches": {"c": {"on": "share(I) > 0.1", "off": "t > 0"}}}, "'c' would chatter"),
        (
            "S -> I : 0.1",
            {"tracing": {"on": "S -> I", "moves": "S -> R", "chance": "9*share(I)"}},
            "chance of .* is 1.5",
        ),
    ],
)
def test_what_cannot_be_simulated_stops_with_its_cause(line, tables, words):
    ours = small([line, "I -> R : " + ("c" if "switches" in tables else "1") + "/1000000"], KITE, {"I": [0]}, **tables)
    with pytest.raises(InputError, match=words):
        ours.simulate(50, seed=1)


def test_events_tell_tracing_and_casual_infection_from_transmission():
    lines = ["S + I -> I + I : 2", "S -> I : share(I)", "I -> D : 1", "S + Q -> I + Q : 0.1", "(Q, Q) -> (D, D) : 1"]
    tracing = {"on": "I -> D", "moves": ["I -> Q"], "chance": 0.7}
    ours, options = small(lines, nx.karate_club_graph(), {"I": [0]}, tracing=tracing), {"seed": 1, "flows": True}
    plain, found = ours.simulate(9, workers=2, **options), ours.simulate(9, events=True, workers=1, **options)
    assert plain.to_csv() == found.to_csv()
    table = found.events.to_pandas()
    for name, flow in found.flows.items():
        assert (table["from"] + "->" + table["to"] == name).sum() == round(flow[-1] * 34 * 9)
    traced = table[table["traced"] == 1]
    assert len(traced) == (table["to"] == "Q").sum() > 0
    diagnoses = table[(table["from"] == "I") & (table["to"] == "D")]
    assert set(zip(traced["time"], traced["neighbour"], strict=True)) <= set(
        zip(diagnoses["time"], diagnoses["node"], strict=True)
    )
    infections = table[(table["from"] == "S") & (table["run"] == 0)]
    known = infections[infections["neighbour"] != ""]
    assert set(found.events.tree().edges) == set(zip(known["neighbour"], known["node"], strict=True))
    with pytest.raises(Undefined, match="no one infector"):
        found.events.offspring()


def test_intervals_enclose_every_value():
    rng, x = np.random.default_rng(1), apply("add", TIME, -1.0)
    trees = [apply(name, x) for name in ("step", "abs", "exp", "log", "tanh", "sin", "cos")]
    trees += [
        apply(name, x, other) for name in ("mul", "min", "max", "pow", "mod") for other in (2.0, -1.0, -2.0, 0.5, TIME)
    ]
    for tree in trees:
        code = Assembly((1, 0, 0, 0), {})
        first, end, result = code.formula(tree)
        for _ in range(20):
            low, high, value = (code.constants for _ in range(3))
            low[0], high[0] = np.sort(rng.normal(1, 3, 2))
            enclose(code.steps, code.knots, low, high, first, end)
            for value[0] in np.linspace(low[0], high[0], 0 if np.isnan(low[result]) else 15):
                evaluate(code.steps, code.knots, value, first, end)
                assert low[result] <= value[result] <= high[result], tree
