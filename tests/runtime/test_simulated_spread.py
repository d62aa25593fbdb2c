"""The spread between simulated epidemics, and the verdict on the derived one."""

import networkx as nx
import numpy as np
import pytest
from support import SIR, model

import runtime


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
    shared = [filling.simulate(10, networks=2, seed=s, spread=True, keep=True, workers=1) for s in range(1, 500)]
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
