"""The spread between simulated epidemics, and the verdict on the derived one."""

import re
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from support import SIR, model

import runtime
from derive.cli import study
from runtime.studies import bands


def test_the_spread_on_one_link_is_that_of_a_coin():
    found = model(SIR, nx.path_graph(2), initial={"I": [0]}, end=2, points=5).simulate(20_000, seed=1, spread=True)
    infected = (1 - np.exp(-2 * found.times)) / 2
    assert found["S_sd"] == pytest.approx(np.sqrt(infected * (1 - infected)) / 2, rel=0.02)


def test_every_column_has_a_spread_and_every_run_a_network():
    typed = model(SIR, {"contacts": [[3, 1], [1, 2]], "nodes": 200}, types={"a": 1, "b": 1})
    found = typed.simulate(60, seed=1, flows=True, spread=True, keep=True)
    assert found.networks == 60
    assert {"S->I[a]", "R[b]", "I->R", "I"} < found.paths.keys()
    for name, runs in found.paths.items():
        assert found[f"{name}_sd"] == pytest.approx(runs.std(axis=0, ddof=1))
    plain = typed.simulate(60, seed=1, flows=True, networks=60, workers=1)
    assert all(np.array_equal(column, found[name]) for name, column in plain.columns.items())
    assert not plain.spread


def test_runs_that_share_networks_give_the_whole_variance():
    """Half of the nodes start infected and fill their components at once, so the network makes much of the spread."""
    filling = model(["S + I -> I + I : 100*tau"], {"contacts": [[0.7]], "nodes": 30}, initial={"I": 0.5}, points=2)
    whole = filling.simulate(3000, seed=0, spread=True)["I_sd"][-1] ** 2
    shared = [filling.simulate(10, networks=2, seed=s, spread=True, keep=True, workers=1) for s in range(1, 300)]
    assert np.mean([each["I_sd"][-1] ** 2 for each in shared]) == pytest.approx(whole, rel=0.08)
    assert np.mean([each.paths["I"][:, -1].var(ddof=1) for each in shared]) < 0.88 * whole
    with pytest.raises(runtime.InputError, match="one is too few"):
        filling.simulate(40, networks=1, spread=True)


def test_a_state_keeps_a_name_that_a_spread_would_have():
    lines = ["S + I -> I + I : tau", "S -> I_sd : gamma", "I_sd -> I_sd_ : gamma"]
    found = model(lines, {"degree": 3, "nodes": 50}).simulate(5, seed=1, flows=True, spread=True)
    assert len(found.columns) == 1 + 3 * (len(found.shares) + len(found.flows))
    assert found["I_sd"] is found.shares["I_sd"]
    assert found["I_sd__"] is found.spread["I"]
    assert found["S->I_sd_"] is found.spread["S->I"]


@pytest.fixture(scope="module")
def both():
    sir = model(SIR, {"degree": 5, "nodes": 2000}, points=11)
    return sir.solve(spread=True), sir.simulate(1000, networks=50, seed=1, spread=True, keep=True)


@pytest.mark.parametrize(("factor", "words"), [(1, "spread holds"), (1.4, "too wide"), (0.7, "too narrow")])
def test_the_verdict_tells_a_wrong_spread(both, factor, words):
    solution, runs = both
    scaled = replace(solution, spread={state: factor * sd for state, sd in solution.spread.items()})
    assert words in bands.verdict(scaled, runs, mean_departs=False)


def test_the_error_of_a_spread_is_how_it_scatters():
    """Outbreaks that may die out are far from normal."""
    small = model(SIR, {"degree": 4, "nodes": 60}, initial={"I": 1 / 60}, points=2, tau=6)
    samples = [small.simulate(400, networks=20, seed=seed, spread=True, keep=True) for seed in range(40)]
    errors = [bands.spread_error(each, "R")[-1] for each in samples]
    assert np.mean(errors) == pytest.approx(np.std([each["R_sd"][-1] for each in samples], ddof=1), rel=0.3)


@pytest.mark.parametrize(
    ("network", "start", "arguments", "words"),
    [
        ("", 0.05, (), "The derived spread (holds|.*within the sampling error)"),
        ("", 0.001, (), "too narrow.*one first case"),
        ("", 0.05, ("--runs", 10), "takes at least 30 runs"),
        ("", 0.05, ("--networks", 1), "cannot be judged from runs on one sampled network"),
        ("clustering = 0.2", 0.05, (), "Epidemics differ most.*derived spread between epidemics.*clustering"),
    ],
)
def test_run_judges_the_spread(netderive, tmp_path, monkeypatch, network, start, arguments, words):
    monkeypatch.setattr(study, "claims", lambda *_: [])
    lines = ["[process]", f"transitions = {SIR}", "[network]", "degree = 6", "nodes = 1000", network]
    lines += ["[parameters]", "tau = 0.6", "gamma = 1", "[initial]", f"I = {start}", "[time]", "points = 21"]
    (tmp_path / "m.toml").write_text("\n".join(lines))
    assert re.search(words, netderive("run", "m.toml", "--runs", 300, *arguments), re.DOTALL)
    assert re.search(words, (tmp_path / "m-results/report.html").read_text(), re.DOTALL)
    assert (tmp_path / "m-results/spread.png").exists() == (not network and "--networks" not in arguments)
