"""The compiled loops give what the NumPy modules give."""

import os
import subprocess
import sys

import networkx as nx
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import BIMODAL, BY_DEGREE, RANDOM, REWIRING, SEIR, SETUPS, SIR, SIS, model

import derive
import generated
import runtime
from derive.codegen.catalogue import PROCESSES
from runtime.curves.problem import Problem
from runtime.interface import load_source

GRAPH = nx.Graph((a, b, {"weight": 1 + a}) for a, b in nx.house_graph().edges)
TYPED = {
    "types": {"a": 1, "b": 3},
    "layers": {
        "x": {"groups": {1: 0.5, 3: 0.5}},
        "y": {"degrees": {1: 0.5, 4: 0.5}, "factor": "1 - 0.9*(2 <= t < 2.1)"},
    },
    "gamma": {"a": 1, "b": 0.5},
}
OTHERS = {
    "effective-degree": lambda: model(SIS, {"degree": 3}, RANDOM),
    "compact-pairwise": lambda: model(["S + I -> I + I : tau*(1 + sin(t))*max(t, 1)", SIR[1]]),
    "master-equation": lambda: model(SIS, {"degree": 4, "nodes": 40}),
    "node-pairwise": lambda: model(SIR, GRAPH, initial={"I": [0]}),
    "exact": lambda: model(SIR, GRAPH, initial={"I": [0]}),
    "pairwise": lambda: model(SIS, {"degree": 6}, rewiring=REWIRING, w=1),
    "ebcm": lambda: model(SIR, {}, **TYPED),
}


def assert_same(ours, method, monkeypatch):
    wanted = ours.solve(method, flows=True, tolerance=1e-9, backend="numpy")
    monkeypatch.delattr(Problem, "by_lsoda")
    found = ours.solve(method, flows=True, backend="compiled")
    assert list(found.columns) == list(wanted.columns)
    for name, column in wanted.columns.items():
        assert found[name] == pytest.approx(column, abs=1e-6, rel=1e-6)
    for name, array in wanted.variables.items():
        assert found.variables[name] == pytest.approx(array, abs=2e-6)


@pytest.mark.parametrize("name", generated.__all__)
def test_the_whole_catalogue(name, monkeypatch):
    process, method, weights = name.split("_")
    assert_same(model(PROCESSES[process], *SETUPS.get(weights, (GRAPH,))), method, monkeypatch)


@pytest.mark.parametrize("method", OTHERS)
def test_other_methods_steps_in_time_types_and_groups(method, monkeypatch):
    assert_same(OTHERS[method](), method, monkeypatch)


@pytest.mark.parametrize("method", ["pairwise", "ebcm"])
def test_batches_small_seeds_and_stiff_members(method):
    ours = model(SEIR, BIMODAL, BY_DEGREE)
    for changed, seed in (({"tau": [0, 1, 3]}, 1e-8), ({"sigma": [1, 1e5]}, 0.05), ({"sigma": 1e5}, 0.05)):
        arguments = ours.solver(method), ours.network, ours.parameters | changed, {"I": seed}, 40
        wanted = runtime.solve(*arguments, tolerance=1e-9, backend="numpy")
        assert runtime.solve(*arguments, backend="compiled")["R"] == pytest.approx(wanted["R"], abs=1e-6)


def test_a_long_integration_pauses_and_goes_on():
    ours = model(SIS, {"distribution": "k**-2", "range": [1, 120]}, end=12, tau=0.8)
    assert ours.solve(backend="compiled")["I"] == pytest.approx(ours.solve(backend="numpy")["I"], abs=2e-6)


@pytest.mark.parametrize("backend", ["numpy", "compiled"])
def test_the_errors_are_the_same(backend):
    ours = model()
    with pytest.raises(runtime.InputError, match="must be finite and not negative"):
        runtime.solve(ours.solver(), ours.network, {"tau": -1, "gamma": 1}, {"I": 0.1}, 5, backend=backend)
    with pytest.raises(runtime.SolverError, match="could not be integrated"):
        runtime.solve(ours.solver(), ours.network, {"tau": 1e300, "gamma": 1}, {"I": 0.1}, 5, backend=backend)


def test_a_module_without_loops_is_refused():
    from generated import sir_ebcm_random

    arguments = model().network, {"tau": 1, "gamma": 1}, {"I": 0.1}, 5
    with pytest.raises(runtime.InputError, match="unknown back end 'gpu'"):
        runtime.solve(sir_ebcm_random, *arguments, backend="gpu")
    with pytest.raises(runtime.InputError, match="--backend compiled"):
        runtime.solve(load_source(model().solver().SOURCE + "\n"), *arguments, backend="compiled")


def test_a_written_module_stands_alone(netderive):
    netderive("new", "m.toml")
    module, ours = load_source(netderive("generate", "m.toml", "--backend", "compiled")), derive.load("m.toml")
    start = {"S": 0.9, "I": 0.1}
    arguments = ours.network, ours.parameters, start
    ends = [
        solve_ivp(make(*arguments), (0, 3), module.initial_state(ours.network, start), rtol=1e-9).y[:, -1]
        for make in (module.right_hand_side, module.compiled_right_hand_side)
    ]
    assert np.allclose(*ends, atol=1e-7)


def test_the_cache_with_rivals_and_without_a_folder(tmp_path):
    code = (
        "import derive, sys; m = derive.example('rattana2014_fig7'); a = m.solve('ebcm')['R'][-1];"
        "assert 'runtime.curves.stepper' not in sys.modules;"
        "assert abs(a - m.solve('ebcm', backend='compiled')['R'][-1]) < 2e-6"
    )
    (tmp_path / "file").write_text("")
    folders = [tmp_path / "cache", tmp_path / "cache", tmp_path / "file/cache"]
    started = [
        subprocess.Popen([sys.executable, "-c", code], env=os.environ | {"NETDERIVE_CACHE": str(f)}) for f in folders
    ]
    assert [each.wait() for each in started] == [0, 0, 0]
    assert len(list((tmp_path / "cache/compiled").iterdir())) == 4  # the module's two loops, and the stepper's two
