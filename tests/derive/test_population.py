"""Rates that see the population, in every method, and the exact chain of the wider moves."""

from itertools import product

import networkx as nx
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from derive import Model, ModelError
from derive.model.solvers import binning_figures, most_compact
from runtime import InputError

TIME = {"end": 8, "points": 5}
CASUAL = ["S + I -> I + I : tau", "I -> R : gamma", "S -> I : beta*share(I)"]
RATES = {"tau": 0.3, "beta": 0.5, "gamma": 1.0}
DEGREES = {"degrees": {3: 0.6, 6: 0.4}}
AGES = {"child": 0.3, "adult": 0.7}


def model(transitions, network, **more):
    return Model(transitions, network, **{"parameters": RATES, "initial": {"I": 0.01}, "time": TIME} | more)


def solved(rhs, start, times):
    return solve_ivp(rhs, (0, times[-1]), start, t_eval=times, rtol=1e-11, atol=1e-13).y


@pytest.mark.parametrize(
    ("method", "more"),
    [
        ("pairwise", {}),
        ("effective-degree", {}),
        ("ebcm", {}),
        ("ebcm", {"types": AGES}),
        ("pairwise", {"types": AGES}),
    ],
)
def test_casual_contacts_follow_the_published_equations(method, more):
    """S = xi psi(theta), with phi_I from the recoveries (Kiss, Miller and Simon 2017)."""
    psi = np.polynomial.Polynomial([0, 0, 0, 0.6, 0, 0, 0.4])

    def rhs(t, y):
        theta, xi, recovered = y
        phi = theta - xi * psi.deriv()(theta) / psi.deriv()(1) - (1 - theta) / 0.3
        infected = 1 - xi * psi(theta) - recovered
        return [-0.3 * phi, -0.5 * infected * xi, infected]

    casual = model(CASUAL, DEGREES, **more)
    theta, xi, recovered = solved(rhs, [1, 0.99, 0], casual.times)
    solution = casual.solve(method, backend="numpy")
    assert solution["S"] == pytest.approx(xi * psi(theta), abs=1e-6)
    assert solution["R"] == pytest.approx(recovered, abs=1e-6)


@pytest.mark.parametrize("more", [{}, {"types": AGES}])
def test_the_edge_based_threshold_counts_both_routes(more):
    chance, mean, excess = 0.3 / 1.3, 4.2, (0.6 * 6 + 0.4 * 30) / 4.2
    expected = np.linalg.eigvals([[chance * excess, chance * mean], [0.5, 0.5]]).max()
    assert model(CASUAL, DEGREES, **more).analyse("ebcm", simulate=False).R0 == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("method", ["pairwise", "ebcm", "mean-field", "effective-degree"])
def test_without_links_types_mix_by_their_shares(method):
    moves = ["S -> I : c*share(I[child]) + a*share(I[adult])", "I -> R : 1"]
    values = {"c": {"child": 2.0, "adult": 0.5}, "a": {"child": 0.4, "adult": 1.1}}
    ages = model(moves, {"degree": 0}, types=AGES, parameters=values)

    def rhs(t, y):
        new = y[:2] * (np.array([[2.0, 0.4], [0.5, 1.1]]) @ y[2:])
        return [*-new, *(new - y[2:])]

    expected, solution = solved(rhs, [0.99, 0.99, 0.01, 0.01], ages.times), ages.solve(method, backend="numpy")
    for column, share in zip(("S[child]", "S[adult]", "I[child]", "I[adult]"), expected, strict=True):
        assert solution[column] == pytest.approx(share, abs=1e-6)
    graph = ages.network.sample(1)
    assert not graph.degrees.any()
    assert np.bincount(graph.node_type).tolist() == [300, 700]


@pytest.mark.parametrize(
    "extra", ["S -> I : beta*share(I)", "S -> I : beta*(near(I) >= 2)", "(I, I) -> (R, R) : beta"], ids=range(3)
)
def test_the_plain_edge_based_model_stands_in_for_no_wider_one(extra):
    wider = model([*CASUAL[:2], extra], {"degree": 3})
    assert most_compact(wider.process, wider.network, "pairwise", None) == ("pairwise", None)
    assert not wider.equations().exact_on_trees
    assert binning_figures(wider.process, RATES, {"I": 0.01}, wider.times)(wider.network) == {}
    if "share" not in extra:
        with pytest.raises(ModelError, match="ebcm method does not take"):
            wider.equations("ebcm")


# In floats 0.1 + 0.2 is above 0.3, which is half of node 0's weight. Node 4 has no link.
LINKS = [(0, 1, 0.1), (0, 2, 0.2), (0, 3, 0.3), (1, 2, 1.5)]
GRAPH = nx.Graph()
GRAPH.add_weighted_edges_from(LINKS)
GRAPH.add_node(4)


def ways_on(states):
    """(rate, the new state of each node that changes), by the definitions of the moves."""
    share = states.count("I") / len(states)
    for node, state in enumerate(states):
        tenths = {other: round(10 * link["weight"]) for other, link in GRAPH[node].items()}
        near = sum(weight for other, weight in tenths.items() if states[other] == "I")
        if state == "S":
            yield 2 * (2 * near > sum(tenths.values())) + share**2 + near / (sum(tenths.values()) or 1), {node: "I"}
        if state == "R":
            yield from ((0.09 * w, {node: "S", other: "I"}) for other, w in tenths.items() if states[other] == "S")
        if state != "I":
            continue
        yield from ((0.07 * w, {node: "S", other: "S"}) for other, w in tenths.items() if states[other] == "I")
        found = [other for other in tenths if states[other] != "R"]
        for outcome in product((True, False), repeat=len(found)):
            chances = [share if states[other] == "I" else 0.25 for other in found]
            chance = np.prod([p if traced else 1 - p for p, traced in zip(chances, outcome, strict=True)])
            yield (
                0.8 * chance,
                {node: "R"} | {other: "R" for other, traced in zip(found, outcome, strict=True) if traced},
            )


def test_the_exact_chain_takes_every_wider_move_at_once():
    moves = [
        "S -> I : 2*(near(I) > near()/2) + share(I)^2 + near(I)/near()",
        "(I, I) -> (S, S) : 0.7",
        "I -> R : 0.8",
        "(R, S) -> (S, I) : 0.9",
    ]
    tracing = [
        {"on": "I -> R", "moves": ["I -> R"], "chance": "share(I)"},
        {"on": "I -> R", "moves": ["S -> R"], "chance": 0.25},
    ]
    chain = model(moves, GRAPH, tracing=tracing, parameters={}, initial={"I": [1, 2]}, time={"end": 2, "points": 3})
    every = list(product("SIR", repeat=len(GRAPH)))
    generator = np.zeros((len(every),) * 2)
    for at, states in enumerate(every):
        for rate, changes in ways_on(states):
            generator[every.index(tuple(changes.get(*each) for each in enumerate(states))), at] += rate
            generator[at, at] -= rate
    chances = np.array([expm(generator * t)[:, every.index(tuple("SIISS"))] for t in chain.times])
    solution = chain.solve("exact", backend="numpy", flows=True)
    for state in "SIR":
        assert solution[state] == pytest.approx(chances @ (np.array(every) == state).mean(axis=1), abs=1e-7)
    assert solution["I->R"] + solution["S->R"] - solution["R->S"] == pytest.approx(solution["R"], abs=1e-7)
    assert solution["S->I"] - solution["I->R"] - solution["I->S"] == pytest.approx(solution["I"] - 0.4, abs=1e-7)


def test_the_exact_chain_refuses_a_rate_that_is_negative_in_some_configuration():
    wrong = model(["S + I -> I + I : 1", "I -> S : 1 - 1.1*share(I)"], GRAPH, parameters={}, initial={"I": [1]})
    with pytest.raises(InputError, match=r"where share\(I\) = 1, the rate of 'I -> S.* is -0.1"):
        wrong.solve("exact", backend="numpy")


def test_the_exact_chain_refuses_tracing_with_too_many_jumps():
    tracing = [{"on": "I -> S", "moves": ["I -> S"], "chance": 0.5}]
    large = model(["S + I -> I + I : 1", "I -> S : 1"], nx.complete_graph(17), tracing=tracing, parameters={})
    with pytest.raises(InputError, match="jumps between configurations"):
        large.solve("exact", backend="numpy")


def test_a_limited_capacity_does_not_drain_a_share_below_zero():
    """The cap never binds, since I only falls from 0.01, so the final size solves S = 0.99 exp(-0.8 (1 - S))."""
    capped = model(["S -> I : 0.8*share(I)", "I -> R : min(1, 0.01/share(I))"], {"degree": 0}, parameters={})
    figures = capped.analyse(simulate=False)
    assert figures.R0 == pytest.approx(0.8)
    assert 1 - figures.final_size == pytest.approx(0.99 * np.exp(-0.8 * figures.final_size), abs=1e-7)
