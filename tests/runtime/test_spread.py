"""The derived noise, against exact runs, published variances, and the equations that it is the noise of."""

import networkx as nx
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from support import BIMODAL, BY_DEGREE, FIXED, RANDOM, SEIR, SIR, SIS, model

import derive
from runtime.chance.noise import LinearNoise
from runtime.chance.spread import deviations

AGES = {"child": 0.3, "adult": 0.7}
TYPED = ["S + I -> I + I : tau*s*neighbour(s)", "I -> R : gamma"]
LAYERS = {
    "school": {"contacts": [[4, 1.4], [0.6, 1]], "factor": "1 - 0.5*(t > 1.3)"},
    "work": {"degrees": {1: 0.5, 4: 0.5}},
}
HOMES = {"home": {"groups": {2: 0.5, 4: 0.5}, "factor": 3}, "out": {"erdos_renyi": 3}}
SUSCEPTIBILITY = {"child": 1.3, "adult": 0.8}
N = {"nodes": 3000}
CASES = {
    "degrees": lambda **more: model(SIR, BIMODAL | N, tau=0.5, **more),
    "poisson": lambda **more: model(SIR, {"erdos_renyi": 3} | N, **more),
    "random": lambda **more: model(SEIR, {"degree": 5} | N, RANDOM, **more),
    "fixed": lambda **more: model(SIR, N, FIXED, **more),
    "by degree": lambda **more: model(SIR, BIMODAL | N, BY_DEGREE, **more),
    "layers": lambda **more: model(TYPED, N, types=AGES, layers=LAYERS, s=SUSCEPTIBILITY, tau=0.7, **more),
    "groups": lambda **more: model(SIR, N, layers=HOMES, tau=0.5, **more),
    "typed groups": lambda **more: model(TYPED, N, types=AGES, layers=HOMES, s=SUSCEPTIBILITY, tau=0.5, **more),
    "recurrent": lambda **more: model(SIS, {"degree": 8} | N, tau=0.35, **more),
    "measured": lambda **more: model(SIR, nx.fast_gnp_random_graph(3000, 0.001, seed=1), **more),
}


def noise_of(one, method="pairwise"):
    return LinearNoise.of(one._noisy_solver(method), *one._setup[:3])


@pytest.mark.parametrize("name", CASES)
def test_against_exact_runs(name):
    """The closure leaves a few percent, and 1,200 runs a standard error of 2%."""
    one = CASES[name](initial={"I": 0.05} if name == "recurrent" else {"I": 0.05, "R": 0.1}, end=6, points=7)
    solved = one.solve(flows=True, spread=True)
    paths = one.simulate(1200, networks=1200, seed=1, flows=True, keep=True).paths
    for column, runs in paths.items():
        if column in solved.columns:
            measured = runs.std(axis=0, ddof=1)
            assert solved[f"{column}_sd"] == pytest.approx(measured, rel=0.12, abs=0.03 * measured.max()), column


@pytest.mark.parametrize("name", ["by degree", "layers", "fixed"])
def test_the_adjoint_is_the_transposed_jacobian(name):
    noise = noise_of(CASES[name]())
    y = noise.problem.advance(noise.problem.start, np.array([0, 1.0]), 1e-8, 1e-12)[-1]
    assert noise.adjoint(0.0, y, np.eye(len(y))) == pytest.approx(noise.problem.jacobian(y), abs=1e-9)


@pytest.mark.parametrize("name", ["degrees", "groups"])
def test_the_backward_pass_gives_the_covariance_equation(name):
    noise, times = noise_of(CASES[name]()), np.linspace(0, 4, 9)
    size, rows = noise.problem.size, np.array(list(noise.columns.values()))
    every = np.eye(size)

    def slopes(t, both):
        y, covariance = both[:size], both[size:].reshape(size, size)
        moved = noise.problem.jacobian(y) @ covariance
        return np.append(noise.problem.rhs(t, y), moved + moved.T + noise.gram(t, y, every))

    start = np.append(noise.problem.start, noise.start_gram(every))
    covariances = solve_ivp(slopes, (0, 4), start, t_eval=times, rtol=1e-7, atol=1e-10).y[size:].T
    wanted = np.einsum("ci,tij,cj->tc", rows, covariances.reshape(-1, size, size), rows) / 3000
    assert deviations(noise, rows, times)[1:] == pytest.approx(wanted[1:] ** 0.5, rel=5e-3)
    whole = rows[:3].sum(axis=0)
    assert np.abs(covariances.reshape(-1, size, size) @ whole).max() < 1e-6


def test_the_final_size_of_a_well_mixed_epidemic():
    """Its variance is s(1 - s)(1 + R0^2 s)/(1 - R0 s)^2 / N, with s the share spared (Andersson and Britton 2000)."""
    spared = brentq(lambda s: s - np.exp(-2 * (1 - s)), 0, 0.9)
    wanted = (spared * (1 - spared) * (1 + 4 * spared) / 10**5) ** 0.5 / (1 - 2 * spared)
    for seed in (0, 1e-12, 1e-5):
        mixed = model(SIR, {"degree": 10, "nodes": 10**5}, initial={"I": seed}, tau=0.2)
        assert mixed.analyse("mean-field").attack_rate_sd == pytest.approx(wanted, rel=1e-3)


def test_independent_deaths_are_binomial():
    dying = model(["S + I -> I + I : 0", "I -> R : gamma"], BIMODAL, initial={"I": 0.3}, end=3).solve(spread=True)
    alive = np.exp(-dying["t"])
    assert dying["I_sd"] == pytest.approx((0.3 * alive * (1 - alive) / 1000) ** 0.5, rel=2e-3)
    assert not dying["S_sd"].any()


def test_it_says_where_it_fails():
    assert "3 first cases" in model(initial={"I": 0.003}).solve(spread=True).notes[0]
    assert "near the threshold" in model(SIS, {"degree": 4}, tau=0.33, end=60).solve(spread=True).notes[0]
    assert model().solve(spread=True).notes == ()
    below = model(SIR, {"degree": 4}, initial={"I": 0.001}, tau=0.1).analyse()
    assert below.attack_rate_sd is None and "no large outbreak" in below.undefined["attack_rate_sd"]
    campaign = model([*SIR, "S -> V : omega"], initial={"I": 0.002}, omega=0.01).analyse()
    assert campaign.attack_rate_sd is None and "day on which it takes off" in campaign.undefined["attack_rate_sd"]


@pytest.mark.parametrize(
    ("more", "options", "words"),
    [
        ({}, {"method": "ebcm"}, "ebcm method has no derived spread"),
        ({}, {"closure": "poisson"}, "poisson closure has no derived spread"),
        ({"durations": {"I": {"law": "fixed"}}}, {"method": "ebcm"}, "durations"),
        ({"deletion": {"between": ["S", "I"], "rate": 1}}, {}, "links that change"),
    ],
)
def test_the_rest_is_refused_by_name(more, options, words):
    with pytest.raises(derive.ModelError, match=words):
        model(**more).solve(spread=True, **options)


def test_the_commands(netderive, tmp_path):
    netderive("new", "m.toml")
    assert "u^T D u =" in netderive("equations", "m.toml", "--spread")
    assert r"u^T D\, u &=" in netderive("equations", "m.toml", "--spread", "--latex")
    assert "def squares(" in netderive("generate", "m.toml", "--spread")
    assert netderive("solve", "m.toml", "--spread").splitlines()[0].endswith("S_sd,I_sd,R_sd")
    assert '"attack_rate_sd": 0.0' in netderive("analyse", "m.toml", "--json")
