import ast
import subprocess
import sys
from importlib import import_module

import networkx as nx
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import ROOT, SIR, model

import generated
import runtime
from derive.codegen.catalogue import catalogue, differences
from runtime import Network

RATES = {"tau": 1.5, "gamma": 1.0, "sigma": 2.0, "omega": 0.3}
AWKWARD = Network.from_degrees({0: 0.1, 1: 0.3, 2: 0.0, 7: 0.6})
NETWORKS = {
    "unweighted": AWKWARD,
    "random": AWKWARD.with_random_weights([0, 1, 3], [0.4, 0, 0.6]),
    "fixed": Network.from_fixed_weights([0, 1, 3, 2], [2, 0, 3, 1]),
    "degree": AWKWARD.with_degree_weights(lambda i, j: (i + j - 2) / (i * j)),
    "measured": Network.from_graph(np.array([[0, 1, 2, 0], [1, 0, 3, 0], [2, 3, 0, 0], [0, 0, 0, 0]])),
}


def test_the_catalogue_is_what_the_generator_writes():
    sources = catalogue()
    assert differences(ROOT / "generated", sources) == []
    assert differences(ROOT / "generated", sources | {"sir_ebcm_fixed.py": ""}) == ["sir_ebcm_fixed.py"]


@pytest.mark.parametrize("name", generated.__all__)
def test_empty_classes_and_zero_weights(name):
    module, network = import_module(f"generated.{name}"), NETWORKS[name.rpartition("_")[2]]
    for initial in ({"I": 0.1}, {"I": 1.0}, {}):
        solution = runtime.solve(module, network, RATES, initial, 30)
        assert sum(solution.shares.values()) == pytest.approx(1, abs=1e-6)
    assert not solution["I"].round(12).any()
    batch = runtime.solve(module, network, RATES | {"tau": [0, 1.5, 40]}, {"I": 0.1}, 30)
    for member, tau in enumerate([0, 1.5, 40]):
        single = runtime.solve(module, network, RATES | {"tau": tau}, {"I": 0.1}, 30, tolerance=1e-9)
        assert batch["I"][member] == pytest.approx(single["I"], abs=1e-6)


@pytest.mark.parametrize("name", generated.__all__)
def test_numpy_alone_and_no_loop_in_the_equations(name):
    tree = ast.parse((ROOT / f"generated/{name}.py").read_text())
    imports = [node for node in ast.walk(tree) if isinstance(node, ast.Import | ast.ImportFrom)]
    assert {getattr(node, "module", None) or node.names[0].name for node in imports} == {
        "collections.abc",
        "math",
        "typing",
        "numpy",
    }
    (rhs,) = (node for node in tree.body if getattr(node, "name", "") == "right_hand_side")
    assert not any(isinstance(node, ast.For | ast.While) for node in ast.walk(rhs))


def test_a_module_stands_alone(tmp_path):
    sir = model(SIR, {"degree": 5})
    sir.generate(tmp_path / "solver.py")
    code = """import sys, numpy as np, solver
network = solver.Network(np.ones(1), np.full(1, 5), np.full((1, 1, 1), 5), np.ones((1, 1, 1)))
start = {"S": 0.95, "I": 0.05}
print(solver.right_hand_side(network, {"tau": 1, "gamma": 1}, start)(0, solver.initial_state(network, start))[0])
assert not {"derive", "runtime", "scipy", "sympy"} & set(sys.modules)"""
    assert float(subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path)) == pytest.approx(-5 * 0.95 * 0.05)


@pytest.mark.parametrize("method", ["pairwise", "ebcm"])
def test_the_threshold_in_a_module(method):
    module, network = import_module(f"generated.seir_{method}_degree"), NETWORKS["degree"]
    growth = max(np.roots(module.characteristic_polynomial(network, RATES)).real)
    start = {"S": 1.0, "E": 1e-14}
    rhs, y = module.right_hand_side(network, RATES, start), module.initial_state(network, start)
    path = solve_ivp(rhs, (0, 21), y, t_eval=[20, 21], rtol=1e-10, atol=1e-22, max_step=0.1).y.T
    infected = module.observables(path, network, start)["I"]
    assert np.log(infected[1] / infected[0]) == pytest.approx(growth, abs=1e-3)
    R0 = max(abs(np.linalg.eigvals(module.next_generation_matrix(network, RATES))))
    assert pytest.approx(6 * (4.2 / 4.5) * 1.5 * 12 / (1.5 * 12 + 49)) == R0


@pytest.mark.parametrize("method", ["pairwise", "ebcm", "effective-degree", "node-pairwise", "exact"])
def test_a_parameter_may_have_any_name_that_generated_code_uses(method):
    network = nx.cycle_graph(4) if method in ("node-pairwise", "exact") else {"degrees": {3: 0.5, 5: 0.5}}
    plain = model(SIR, network, initial={"I": 0.25})
    code = ast.walk(ast.parse(plain.solver(method).SOURCE))
    names = sorted({node.id for node in code if isinstance(node, ast.Name)} - {"t", "tau", "gamma"})
    groups = [names[at::10] for at in range(10)]
    contacts = [f"S + I -> I + I : tau*{'*'.join(group)}/10" for group in groups]
    named = plain.replace(transitions=[*contacts, SIR[1]], parameters=dict.fromkeys(names, 1) | plain.parameters)
    assert named.solve(method)["I"] == pytest.approx(plain.solve(method)["I"], abs=1e-6)
    if method in ("pairwise", "ebcm"):
        assert runtime.growth_rate(named.solver(method), named.network, named.parameters) == pytest.approx(1.25)
