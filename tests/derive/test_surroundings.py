"""Equations for rates that read a node's neighbours, against contacts, brute force and published results."""

from itertools import product

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import FIXED, RANDOM, SIS, model

import runtime
from runtime.curves.problem import Problem

MIXED = {"degrees": {0: 0.1, 2: 0.5, 3: 0.4}}
LAYERED = {
    "types": {"child": 0.25, "adult": 0.75},
    "layers": {"a": {"degree": {"child": 2, "adult": 1}}, "b": {"degrees": {0: 0.5, 1: 0.5}, "factor": "2 + sin(t)"}},
    "initial": {"I": {"child": 0.2}},
    "tau": {"child": 1.5, "adult": 0.7},
}


def solved(given, method, column="I"):
    return given.solve(method, backend="numpy", tolerance=1e-8)[column]


@pytest.mark.parametrize(
    ("method", "setup"),
    [
        ("pairwise", {"network": {}, "weights": FIXED, "stages": {"I": 2}}),
        ("pairwise", {"network": {}, **LAYERED}),
        ("effective-degree", {"network": {}, **LAYERED}),
    ],
)
def test_a_linear_rate_in_disguise_is_a_contact(method, setup):
    disguised = model(["S -> I : tau*abs(near(I))", SIS[1]], **setup, end=3)
    assert not disguised.process.contacts
    assert solved(disguised, method) == pytest.approx(solved(model(SIS, **setup, end=3), method), abs=1e-7)


@pytest.mark.parametrize(("method", "expected"), [("pairwise", 0.4973837842), ("effective-degree", 0.4808760362)])
def test_reinforcement_matches_the_equations_coded_by_brute_force(method, expected):
    lines = ["S -> I : tau*near(I)**1.5", SIS[1]]
    found = solved(model(lines, {"degree": 5}, initial={"I": 0.1}, tau=0.35, end=5), method)
    assert found[-1] == pytest.approx(expected, abs=1e-7)


def test_pairwise_averages_over_every_link_with_its_weight():
    weights, chances = np.array(RANDOM["values"]), np.array(RANDOM["probabilities"])

    def mean(links, others, known=()):
        value = 0.0
        for drawn in product(np.ndindex(2, 2), repeat=others):
            around = [*drawn, *known]
            part = sum(weights[m] * state for state, m in around) / sum(weights[m] for _, m in around)
            value += np.prod([links[each] for each in drawn]) * 3 * part**2
        return value

    def rhs(t, y):
        spared, (ss, si) = y[0], y[1:].reshape(2, 2)
        links, ii = np.array([ss, si]) / (3 * spared), 3 * chances - ss - 2 * si
        beside_s, beside_i = (np.array([mean(links, 2, [(state, m)]) for m in (0, 1)]) for state in (0, 1))
        pairs = 2 * si - 2 * beside_s * ss, beside_s * ss - beside_i * si - si + ii
        return [1 - spared - mean(links, 3) * spared, *np.ravel(pairs)]

    start = [0.7, *(3 * chances * 0.49), *(3 * chances * 0.21)]
    expected = solve_ivp(rhs, (0, 2), start, rtol=1e-9, atol=1e-11).y[0, -1]
    voters = model(["S -> I : 3*(near(I)/near())**2", SIS[1]], {"degree": 3}, RANDOM, initial={"I": 0.3}, end=2)
    assert solved(voters, "pairwise", "S")[-1] == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(("sign", "needed"), [(">", 4), (">=", 3)])
def test_a_cascade_ends_where_gleeson_and_cahalane_have_it_even_at_a_tie(sign, needed):
    from scipy.stats import binom

    passed = 0.06
    for _ in range(300):
        passed = 0.06 + 0.94 * binom.sf(needed - 1, 9, passed)
    weights = {"kind": "random", "values": [0.7], "probabilities": [1]}
    cascade = model([f"S -> I : near(I) {sign} 0.3*near()"], {"degree": 10}, weights, initial={"I": 0.06}, end=60)
    expected = 0.06 + 0.94 * binom.sf(needed - 1, 10, passed)
    assert solved(cascade, "effective-degree")[-1] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("rate", "same"),
    [
        ("near(I)/near(S) > 1", "near(I) > near(S)"),
        ("near(I)/near() > tau/3", "near(I) > 0.34*near()"),
        ("near(I)/near()**tau", "near(I)/max(near(), 1)"),
    ],
)
def test_quotients_fall_as_in_exact_arithmetic_even_with_no_neighbours(rate, same):
    one, other = (solved(model([f"S -> I : {each}"], MIXED, initial={"I": 0.4}), "pairwise") for each in (rate, same))
    assert one == pytest.approx(other, abs=1e-7)


def test_a_rate_may_read_neighbours_and_shares_at_once():
    near = model(["S -> I : abs(near(I)*(1 - share(I)))", SIS[1]], {"degree": 3})
    contact = model(["S + I -> I + I : 1 - share(I)", SIS[1]], {"degree": 3})
    assert solved(near, "pairwise") == pytest.approx(solved(contact, "pairwise"), abs=1e-7)


def test_only_a_lone_neighbour_counts_when_an_outbreak_is_small():
    setup = {"network": MIXED, "weights": {**RANDOM, "values": [4, 1]}}
    reinforced = model(["S -> I : tau*near(I)**1.5", SIS[1]], **setup)
    plain = model(SIS, **setup | {"weights": {**RANDOM, "values": [8, 1]}})
    found = []
    for each in (reinforced, plain):
        module = each.solver()
        problem = Problem.of(module, each.network, each.parameters, {"S": 1.0})
        size, gains, (rows, columns, values) = module.linearisation(each.network, each.parameters, problem.initial)
        matrix = np.reshape(gains(np.eye(size)), (size, size)).T.copy()
        np.subtract.at(matrix, (rows, columns), values)
        found += [np.linalg.eigvals(jacobian).real.max() for jacobian in (problem.jacobian(problem.start), matrix)]
    assert found == pytest.approx([found[-1]] * 4)
    assert found[-1] > 0.1


def test_compiled_loops_give_the_same_rates():
    given = model(["S -> I : tau*near(I)**1.5*(near(I) >= near()/3)"], MIXED, RANDOM)
    module = given.solver(backend="compiled")
    arguments = given.network, given.parameters, {"S": 0.7, "I": 0.3}
    y = module.initial_state(given.network, arguments[2])
    expected = module.right_hand_side(*arguments)(0.0, y)
    assert module.compiled_right_hand_side(*arguments)(0.0, y) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    ("method", "rate", "words"),
    [("pairwise", "(2 - near(I))**3", r"-1 at t = 0 .* near\(I\) = 3"), ("effective-degree", "1/near(I)", "inf")],
)
def test_a_rate_must_be_one_in_every_neighbourhood(method, rate, words):
    with pytest.raises(runtime.InputError, match=f"S -> I.* is {words}"):
        model([f"S -> I : {rate}", SIS[1]], {"degree": 3}).solve(method)


def test_too_many_neighbourhoods_are_refused_with_their_number():
    with pytest.raises(runtime.InputError, match="1,373,701 is above the limit"):  # 203 choose 3
        model(["S -> I : near(I) > near()/2"], {"degree": 200}, RANDOM).solve()


@pytest.mark.parametrize("weights", [None, {"kind": "fixed", "values": [1, 1 + 1e-12], "links": [1, 2]}])
def test_dimers_cover_a_tree_as_evans_found(weights):
    """Evans 1984: the share left is (1 + (k - 2)(1 - exp(-rate t)))^(-k/(k - 2)), and the rate of a link is 2."""
    dimers = model(["(A, A) -> (Z, Z) : 1"], {} if weights else {"degree": 3}, weights, initial={"A": 1}, end=2)
    expected = (2 - np.exp(-2 * np.linspace(0, 2, 21))) ** -3
    assert solved(dimers, "effective-degree", "A") == pytest.approx(expected, abs=1e-7)


def test_both_ends_of_a_lone_link_change_as_in_its_own_chain():
    from scipy.linalg import expm

    lines = ["(S, I) -> (I, R) : 2", "R + I -> S + I : 1"]  # the pairs SI, IR and nothing else
    chain = expm(np.array([[-2, 1], [2, -1]])) @ [0.42, 0]
    found = solved(model(lines, {"degree": 1}, initial={"I": 0.3}, end=1), "effective-degree", "R")
    assert found[-1] == pytest.approx(chain[1] / 2, abs=1e-7)


def test_both_ends_with_types_are_as_with_a_state_for_each_type():
    own, other, setup = {"a": 0.5, "b": 2}, {"a": 1, "b": 0.3}, {"network": {"degree": 2}, "end": 2}
    lines = ["(S, I) -> (I, S) : c*neighbour(s)", "(I, I) -> (S, I) : c"]
    typed = model(lines, **setup, types={"a": 0.4, "b": 0.6}, initial={"I": {"a": 0.5}}, c=own, s=other)
    lines = [f"(S{x}, I{y}) -> (I{x}, S{y}) : {own[x] * other[y]}" for x in own for y in own]
    lines += [f"I{x} + I{y} -> S{x} + I{y} : {own[x]}" for x in own for y in own]
    by_states = model(lines, **setup, initial={"Sa": 0.2, "Ia": 0.2, "Sb": 0.6})
    expected = solved(by_states, "effective-degree", "Ib") / 0.6
    assert solved(typed, "effective-degree", "I[b]") == pytest.approx(expected, abs=1e-7)
